"""`dtn metrics`."""

from collections.abc import Iterator

import click

from cli.context import Context, pass_context

_GAUGES = {
    "neighbors": "Neighbours in contact.",
    "objects": "Objects held.",
    "waiting": "This node's objects that no other node has.",
    "unreceipted": "Objects for a base that are held and have no receipt.",
    "store_used": "Bytes in the store.",
    "store_limit": "The store's limit in bytes.",
    "ttr": "Seconds to return; negative when overdue.",
    "uptime": "Seconds since the daemon started.",
}
_UNITS = {"store_used": "_bytes", "store_limit": "_bytes", "ttr": "_seconds", "uptime": "_seconds"}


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
