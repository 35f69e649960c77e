"""`dtn ping`."""

import time

import click

from cli.context import Context, Failure, pass_context
from cli.params import TIME
from dtnd.units import format_time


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
                # Else the node would keep it for good, as a record that no one else has.
                context.client.call("drop", id=sent.id, force=True)
                raise Failure(f"no receipt from {node} within {format_time(timeout)}; see `dtn doctor` and `dtn nodes`")
            sent = event.object if event.object and event.object.id == sent.id else sent
        seconds = time.monotonic() - began
    by = context.client.call("show", id=sent.id)["receipt_by"]
    context.emit(
        {"id": sent.id, "receipt_by": by, "seconds": round(seconds, 4)},
        f"receipt from {by} after {1000 * seconds:.0f} ms",
    )
