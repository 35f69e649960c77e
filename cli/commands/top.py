"""`dtn top`."""

import sys
import time
from collections.abc import Iterator

import click

from cli.commands.node import NEIGHBOURS, format_ttr
from cli.commands.objects import SHORT_ID
from cli.context import Columns, Context, Row, format_table, pass_context
from dtnd.text import printable
from dtnd.units import format_size

_TRANSFERS: Columns = {
    "id": lambda row: row["id"][:SHORT_ID],
    "": lambda row: row["direction"],
    "neighbour": lambda row: row["neighbor"],
    "done": lambda row: f"{format_size(row['done'])} of {format_size(row['size'])}",
}


def _screen(status: Row, neighbours: list[Row], transfers: list[Row]) -> Iterator[str]:
    yield click.style(f"{status['name']}  {status['routing']}  time to return: {format_ttr(status['ttr'])}", bold=True)
    yield f"{status['objects']} objects, {format_size(status['store_used'])} of {format_size(status['store_limit'])}"
    yield "to carry: " + ", ".join(f"{count} {priority}" for priority, count in status["queues"].items())
    yield ", ".join(f"{count} {what}" for what, count in status["counters"].items())
    yield from (click.style(printable(problem), fg="red") for problem in status["problems"])
    queued: Columns = {"to send": lambda row: row["sending"], "to come": lambda row: row["receiving"]}
    yield from ("", *format_table(neighbours, {**queued, **NEIGHBOURS})) if neighbours else ("", "no neighbours")
    yield from ("", *format_table(transfers, _TRANSFERS)) if transfers else ()


@click.command()
@click.option(
    "--count", type=click.IntRange(1), metavar="N", help="Stop after N rounds; one, if the output is no terminal."
)
@pass_context
def top(context: Context, count: int | None) -> None:
    """Follow neighbours, queues and transfers live, until Ctrl-C.

    \b
    Example:
      dtn top
    """
    client, is_live = context.client, sys.stdout.isatty()
    for number in range(count or (sys.maxsize if is_live else 1)):
        time.sleep(1 if number else 0)
        status, neighbours, transfers = (
            client.status(),
            client.call("neighbors")["neighbors"],
            client.call("transfers")["transfers"],
        )
        if context.as_json:
            context.emit({"status": status, "neighbors": neighbours, "transfers": transfers})
        else:
            click.clear()
            click.echo("\n".join(_screen(status, neighbours, transfers)))
