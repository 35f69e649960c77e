"""The `dtn` command."""

import importlib
from pathlib import Path

import click

from cli.context import Context, run
from dtnd.text import suggest

_COMMANDS = {
    "Try it": {"demo": "demo", "sim": "sim"},
    "The node": dict.fromkeys(("status", "neighbors", "nodes", "ttr", "routing"), "node")
    | {"doctor": "doctor", "peer": "peers", "team": "team", "store": "store"},
    "Objects": dict.fromkeys(("publish", "ls", "show", "get", "drop"), "objects")
    | dict.fromkeys(("subscribe", "subscriptions"), "subscriptions")
    | dict.fromkeys(("export", "import"), "files"),
    "Watching and setting up": {name: name for name in ("top", "ping", "metrics", "service", "completion")},
    "Other DTN software": {"send": "plain", "recv": "plain", "route": "peers", "inspect": "inspect"},
}
"""By section of the help: each command, with its module in `cli.commands`."""


def _sections() -> dict[str, dict[str, str]]:
    built_in = {
        title: {name: f"cli.commands.{module}" for name, module in section.items()}
        for title, section in _COMMANDS.items()
    }
    apps = sorted(path.stem for path in Path(__file__).with_name("apps").glob("[!_]*.py"))
    return built_in | {"Apps": {name: f"cli.apps.{name}" for name in apps}}


def _modules() -> dict[str, str]:
    return {name: module for section in _sections().values() for name, module in section.items()}


class _Lazy(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_modules())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name = {"neighbours": "neighbors"}.get(cmd_name, cmd_name)
        if (module := _modules().get(name)) is None:
            return None
        found = vars(importlib.import_module(module)).values()
        return next(each for each in found if isinstance(each, click.Command) and each.name == name)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if not ctx.resilient_parsing and not args[0].startswith("-") and self.get_command(ctx, args[0]) is None:
            ctx.fail(f"there is no command {args[0]!r}; {suggest(args[0], _modules())}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in _sections().items():
            commands = ((name, self.get_command(ctx, name)) for name in section)
            if rows := [(name, command.get_short_help_str(80)) for name, command in commands if command]:
                with formatter.section(title):
                    formatter.write_dl(rows)


@click.group(cls=_Lazy, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option("--home", type=click.Path(path_type=Path), metavar="DIR", help="The node's folder; else $DTN_HOME.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON Lines, for scripts.")
@click.version_option(package_name="dtnd")
@click.pass_context
def dtn(ctx: click.Context, home: Path | None, as_json: bool) -> None:
    """Operate a dtnd node: publish and fetch records, and see where they are.

    \b
    Examples:
      dtn demo
      dtn status
      dtn triage new --tag T17 --colour red
    """
    ctx.obj = Context(home, as_json)


def main() -> None:
    run(dtn)


if __name__ == "__main__":
    main()
