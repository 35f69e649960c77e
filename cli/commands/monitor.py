"""Commands that watch a node at work."""

import sys
import time
from collections.abc import Iterator

import click

from cli.commands.node import NEIGHBOURS, format_ttr
from cli.context import Columns, Context, Failure, Row, format_table, pass_context
from cli.params import TIME
from dtnd.text import printable
from dtnd.units import format_size, format_time

_TRANSFERS: Columns = {
    "id": lambda row: row["id"][:12],
    "": lambda row: row["direction"],
    "neighbour": lambda row: row["neighbor"],
    "done": lambda row: f"{format_size(row['done'])} of {format_size(row['size'])}",
}
_GAUGES = {
    "neighbors": "Neighbours in contact.",
    "objects": "Objects held.",
    "waiting": "This node's objects that no other node has.",
    "store_used": "Bytes in the store.",
    "store_limit": "The store's limit in bytes.",
    "ttr": "Seconds to return; negative when overdue.",
    "uptime": "Seconds since the daemon started.",
}
_UNITS = {"store_used": "_bytes", "store_limit": "_bytes", "ttr": "_seconds", "uptime": "_seconds"}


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


@click.command()
@click.argument("node")
@click.option("--timeout", type=TIME, default="30s", help="How long to wait: 30s.")
@pass_context
def ping(context: Context, node: str, timeout: float) -> None:
    """Send an empty object to a node, or to `base`, and time its receipt.

    It travels as any object does, so with a long --timeout it tests a path through carriers.

    \b
    Examples:
      dtn ping hq
      dtn ping base --timeout 1h
    """
    if node in ("all", "interested"):
        raise click.UsageError("name one node, or base")
    with context.client.watch(["state"]) as changes:
        began = time.monotonic()
        sent = context.client.publish({"type": "ping"}, to=node, priority="high", lifetime=max(timeout, 1))
        while sent.state != "delivered":
            event = changes.receive(began + timeout - time.monotonic())
            if event is None:
                raise Failure(f"no receipt from {node} within {format_time(timeout)}; see `dtn show {sent.id[:12]}`")
            sent = event.object if event.object and event.object.id == sent.id else sent
        seconds = time.monotonic() - began
    by = context.client.call("show", id=sent.id)["receipt_by"]
    context.emit(
        {"id": sent.id, "receipt_by": by, "seconds": round(seconds, 4)},
        f"receipt from {by} after {1000 * seconds:.0f} ms",
    )


def _metric(name: str, kind: str, meaning: str, samples: dict[str, float]) -> Iterator[str]:
    yield from (f"# HELP dtnd_{name} {meaning}", f"# TYPE dtnd_{name} {kind}")
    yield from (f"dtnd_{name}{labels} {value}" for labels, value in samples.items())


@click.command()
@pass_context
def metrics(context: Context) -> None:
    """Print the node's figures in Prometheus's text format.

    \b
    Example:
      dtn metrics > /var/lib/prometheus/node-exporter/dtnd.prom
    """
    status, lines = context.client.status(), list[str]()
    for key, meaning in _GAUGES.items():
        lines += _metric(key + _UNITS.get(key, ""), "gauge", meaning, {} if status[key] is None else {"": status[key]})
    lines += _metric("problems", "gauge", "Things that need mending.", {"": len(status["problems"])})
    queues = {f'{{priority="{priority}"}}': count for priority, count in status["queues"].items()}
    lines += _metric("queued", "gauge", "Objects that are being carried.", queues)
    for what, count in status["counters"].items():
        lines += _metric(f"{what}_total", "counter", f"Objects {what}.", {"": count})
    context.emit(status, *lines)
