"""Commands about the node and who is around it."""

import sys
import time

import click

from cli.context import Columns, Context, Row, format_table, pass_context
from cli.params import Parsed
from dtnd.units import format_size, format_time, parse_time


def format_ttr(ttr: float | None) -> str:
    return "not set" if ttr is None else format_time(ttr) if ttr >= 0 else f"OVERDUE by {format_time(ttr)}"


@click.command()
@pass_context
def status(context: Context) -> None:
    """Show the node's state, and anything that needs mending.

    \b
    Example:
      dtn status
    """
    row = context.client.status()
    counters = row["counters"]
    team = f"{row['team']} ({row['role']})" if row["team"] else "none; open to anyone" if row["open"] else "none"
    store = f"{format_size(row['store_used'])} of {format_size(row['store_limit'])}"
    context.details(
        row,
        [
            ("node", f"{row['name']}  {row['node_id']}{'  base' if row['base'] else ''}"),
            ("team", team),
            ("routing", row["routing"]),
            ("time to return", None if row["base"] else format_ttr(row["ttr"])),
            ("listening", ", ".join(row["listen"])),
            ("neighbours", row["neighbors"]),
            ("objects", f"{row['objects']} ({store}); {row['waiting']} on this node only"),
            ("for a base", None if row["base"] else f"{row['unreceipted']} without a receipt"),
            ("lost here", ", ".join(f"{counters[key]} {key}" for key in ("dropped", "expired") if counters[key])),
            ("clock", None if row["clock_believable"] else "not set; records are marked as having no sure time"),
            *(("problem", problem) for problem in row["problems"]),
        ],
    )


def _remarks(row: Row) -> str:
    return " ".join(key for key in ("base", "plain", "clone", "neighbor", "revoked") if row.get(key))


NEIGHBOURS: Columns = {
    "name": lambda row: row["name"],
    "link": lambda row: "+".join(sorted(row["links"], key=lambda kind: kind != row["link"])),
    "address": lambda row: row["address"],
    "ttr": lambda row: format_ttr(row["ttr"]),
    "last seen": lambda row: f"{format_time(row['last_seen'])} ago",
    "sent": lambda row: format_size(row["bytes_sent"]),
    "received": lambda row: format_size(row["bytes_received"]),
    "": _remarks,
}
_NOBODY = "no neighbour is in contact; `dtn doctor` says why"


@click.command()
@click.option("--watch", is_flag=True, help="Follow them live, until Ctrl-C.")
@pass_context
def neighbors(context: Context, watch: bool) -> None:
    """List the neighbours that are in contact now.

    \b
    Examples:
      dtn neighbors
      dtn neighbors --watch
    """
    if not watch:
        context.table(context.client.call("neighbors")["neighbors"], NEIGHBOURS, _NOBODY)
        return
    with context.client.watch(["neighbor"]) as events:
        if context.as_json or not sys.stdout.isatty():
            for row in context.client.call("neighbors")["neighbors"]:
                context.emit({**row, "present": True}, f"{row['name']} is in contact over {row['link']}")
            for event in events:
                row = {"link": None, "ttr": None, **(event.neighbor or {}), "present": event.present}
                context.emit(row, f"{row['name']} is {'in contact over ' + row['link'] if event.present else 'gone'}")
        while True:
            rows = context.client.call("neighbors")["neighbors"]
            click.clear()
            click.echo("\n".join([time.strftime("%H:%M:%S"), *(format_table(rows, NEIGHBOURS) if rows else [_NOBODY])]))
            events.receive(timeout=1)


@click.command()
@pass_context
def nodes(context: Context) -> None:
    """List every node that this one has heard of, and who is overdue.

    \b
    Example:
      dtn nodes
    """
    columns: Columns = {
        "name": lambda row: row["name"],
        "ttr": lambda row: format_ttr(row["ttr"]),
        "as of": lambda row: f"{format_time(row['age'])} ago",
        "": _remarks,
    }
    context.table(context.client.call("nodes")["nodes"], columns, "this node has heard of no other yet")


@click.command()
@click.argument(
    "time",
    type=Parsed("TIME|off", lambda text: "off" if text.lower() == "off" else parse_time(text)),
    metavar="[TIME|off]",
    required=False,
)
@pass_context
def ttr(context: Context, time: float | str | None) -> None:
    """Show or set the time until this node is back at the base.

    Records for the base move toward whoever is back soonest, and the base shows who is overdue.

    \b
    Examples:
      dtn ttr 1h30m
      dtn ttr off
    """
    row = context.client.call("ttr", **({} if time is None else {"ttr": None if time == "off" else time}))
    context.emit(row, f"time to return: {format_ttr(row['ttr'])}")


@click.command()
@click.argument("router", required=False)
@pass_context
def routing(context: Context, router: str | None) -> None:
    """Show or change the router. The choice outlasts a restart.

    \b
    Examples:
      dtn routing
      dtn routing prop2ttr
    """
    row = context.client.call("routing", routing=router)
    context.details(row, [("routing", row["routing"]), ("available", None if router else ", ".join(row["routers"]))])
