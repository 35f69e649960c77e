"""The `dtnd` command."""

from pathlib import Path
from typing import Any

import click

from bundle.store.schema import StoreError
from cli.context import Failure, run
from cli.params import Parsed
from convergence.address import Address
from convergence.link import LinkError
from dtnd import config, daemon
from dtnd.errors import NodeError
from dtnd.home import own_home


def _setting(key: str, metavar: str) -> Parsed:
    return Parsed(metavar, config.SETTINGS[key])


@click.command(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option("--home", type=click.Path(path_type=Path), metavar="DIR", help="The node's folder; else $DTN_HOME.")
@click.option("--name", type=_setting("name", "name"), help="What other nodes call this one. It is remembered.")
@click.option("--base/--no-base", default=None, help="Be a base: keep and receipt what is sent to `base`.")
@click.option(
    "--listen",
    type=Parsed("host:port", lambda text: Address.parse(text, listening=True)),
    multiple=True,
    help="Where to listen; port 4556 on all interfaces if not given. Repeat it to add mtcp:// or udp://.",
)
@click.option(
    "--peer", "peers", type=Parsed("host:port", Address.parse), multiple=True, help="A peer to keep dialling."
)
@click.option(
    "--discovery", type=_setting("discovery", "mdns,ble|none"), help="How to find neighbours; both if not given."
)
@click.option("--ble-adapter", metavar="NAME", help="Such as hci1; the first that is on and free if not given.")
@click.option("--routing", type=_setting("routing", "router"), help="The router; `dtn routing` lists them.")
@click.option("--store-limit", type=_setting("store_limit", "size"), help="How much to store; 4GB if not given.")
@click.option("--open/--no-open", default=None, help="With no team, talk to anyone, unencrypted.")
@click.option(
    "--ipn", type=click.IntRange(1, 2**32 - 2), metavar="NUMBER", help="A node number, for other DTN software."
)
@click.option("--status-reports/--no-status-reports", default=None, help="Send status reports for bundles that ask.")
@click.version_option(package_name="dtnd")
def dtnd(home: Path | None, **flags: Any) -> None:
    """Run a delay-tolerant networking node in the foreground, until SIGTERM, SIGHUP or Ctrl-C.

    Flags override dtnd.toml in the home folder. Operate the node with `dtn`.

    \b
    Examples:
      dtnd --name medic1
      dtnd --name hq --base
      dtnd --open --discovery none --listen 127.0.0.1:4557 --peer 127.0.0.1:4556
    """
    given = {key: value for key, value in flags.items() if value is not None and (value != () or key == "discovery")}
    try:
        daemon.run(config.load(own_home(home).absolute(), given))
    except* (NodeError, LinkError, StoreError) as failures:
        first: BaseException = failures
        while isinstance(first, BaseExceptionGroup):
            first = first.exceptions[0]
        raise Failure(str(first)) from None


def main() -> None:
    run(dtnd)


if __name__ == "__main__":
    main()
