"""Commands for peers that are dialled by address, and for static routes."""

import click

from cli.context import Columns, Context, pass_context
from cli.params import Parsed
from convergence.address import Address

_ADDRESS = Parsed("address", lambda text: str(Address.parse(text)))


@click.group(invoke_without_command=True)
@click.pass_context
def peer(ctx: click.Context) -> None:
    """Dial peers by address, where discovery cannot find them."""
    if ctx.invoked_subcommand is None:
        ctx.invoke(peer_list)


@peer.command("add")
@click.argument("address", type=_ADDRESS, metavar="HOST:PORT")
@click.option("--trusted", is_flag=True, help="Take unsigned bundles from this host, even in a team.")
@pass_context
def peer_add(context: Context, address: str, trusted: bool) -> None:
    """Keep dialling a peer, also after a restart.

    With tcp://, mtcp:// or udp:// in front, the peer may be other DTN software.

    \b
    Examples:
      dtn peer add 192.0.2.7:4556
      dtn peer add mtcp://192.0.2.9:4224 --trusted
    """
    context.emit(context.client.call("peer_add", address=address, trusted=trusted), f"dialling {address}")


@peer.command("remove")
@click.argument("address", type=_ADDRESS, metavar="HOST:PORT")
@pass_context
def peer_remove(context: Context, address: str) -> None:
    """Stop dialling a peer, and end the contact.

    \b
    Example:
      dtn peer remove 192.0.2.7:4556
    """
    context.emit(context.client.call("peer_remove", address=address), f"removed {address}")


@peer.command("list")
@pass_context
def peer_list(context: Context) -> None:
    """List the peers, and why any is not reached."""
    columns: Columns = {
        "address": lambda row: row["address"],
        "trusted": lambda row: "yes" if row["trusted"] else "no",
        "state": lambda row: "connected" if row["connected"] else row["problem"] or "dialling",
    }
    context.table(context.client.call("peers")["peers"], columns, "there are no peers; add one with `dtn peer add`")


@click.group(invoke_without_command=True)
@click.pass_context
def route(ctx: click.Context) -> None:
    """Send bundles for some endpoints to a plain BPv7 peer."""
    if ctx.invoked_subcommand is None:
        ctx.invoke(route_list)


@route.command("add")
@click.argument("pattern")
@click.argument("address", type=_ADDRESS, metavar="PEER")
@pass_context
def route_add(context: Context, pattern: str, address: str) -> None:
    """Route the endpoints that match PATTERN, where * is any text. The longest matching pattern wins.

    \b
    Examples:
      dtn route add 'ipn:9.*' udp://192.0.2.9:4556
      dtn route add 'dtn://base/*' mtcp://192.0.2.9:4224
    """
    context.emit(context.client.call("route_add", pattern=pattern, peer=address), f"{pattern} goes to {address}")


@route.command("remove")
@click.argument("pattern")
@pass_context
def route_remove(context: Context, pattern: str) -> None:
    """Remove a route."""
    context.emit(context.client.call("route_remove", pattern=pattern), f"removed the route for {pattern}")


@route.command("list")
@pass_context
def route_list(context: Context) -> None:
    """List the routes."""
    columns: Columns = {"pattern": lambda row: row["pattern"], "peer": lambda row: row["peer"]}
    context.table(context.client.call("routes")["routes"], columns, "there are no routes; add one with `dtn route add`")
