"""Commands for plain bundles, as other DTN software sends and expects them."""

from pathlib import Path
from typing import Any

import click
import pybase64

from bundle import eid
from cli.commands.objects import write_payload
from cli.commands.subscriptions import arrivals, count_option, timeout_option
from cli.context import Context, Failure, pass_context
from cli.file_io import reading
from cli.params import PATH, PRIORITY, TIME, Parsed
from dtnd.client import Interest

_REPORTS = click.Choice(["received", "forwarded", "delivered", "deleted"])
_INLINE = 2**20


@click.command()
@click.argument("endpoint", type=Parsed("eid", lambda text: eid.parse(text).text), metavar="EID")
@click.argument("file", type=PATH, default="-", metavar="[FILE|-]")
@click.option("--source", metavar="SERVICE", help="The service of this node that it comes from.")
@click.option("--lifetime", type=TIME, help="How long it is carried; 7 days if not given.")
@click.option("--priority", type=PRIORITY, default="normal", help="Its place in this node's queues.")
@click.option(
    "--report", "reports", type=_REPORTS, multiple=True, help="Ask for a status report; `dtn ls dtn.report` lists them."
)
@pass_context
def send(context: Context, /, endpoint: str, file: Path, **options: Any) -> None:
    """Send a plain bundle to an endpoint.

    \b
    Examples:
      echo hello | dtn send ipn:9.1
      dtn send dtn://ward/inbox scan.png --report delivered
    """
    with reading(file) as (source, size), context.progress("sending", size) as advance:
        sent = context.client.send(endpoint, source, progress=advance, **options)
    context.emit(sent.to_json(), f"{sent.id}  {sent.state}")


def _own_endpoint(context: Context, text: str) -> str:
    status = context.client.status()
    if ":" not in text:
        text = f"ipn:{status['ipn']}.{text}" if text.isdigit() and status["ipn"] else status["node_id"] + text
    try:
        endpoint = eid.parse(text)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    if endpoint.node not in (status["name"], f"ipn:{status['ipn']}"):
        raise Failure(
            f"{endpoint} is not an endpoint of this node, which is {status['node_id']}; for ipn, start dtnd with --ipn"
        )
    return endpoint.text


@click.command()
@click.argument("endpoint")
@count_option
@timeout_option
@click.option("-o", "--output", type=PATH, metavar="FILE", help="Write one payload here, and stop.")
@pass_context
def recv(context: Context, endpoint: str, count: int | None, timeout: float | None, output: Path | None) -> None:
    """Receive the bundles for one of this node's endpoints, each once, and write their payloads.

    ENDPOINT is a service's name or number, or a whole endpoint ID. With --json, each payload of up to 1 MiB is in
    `payload`, in base64.

    \b
    Examples:
      dtn recv inbox
      dtn recv ipn:7.1 -o scan.png --timeout 1m
    """
    name = _own_endpoint(context, endpoint)
    with context.client.subscribe([Interest("dtn.destination", name)], name=name) as subscription:
        for found in arrivals(subscription, 1 if output else count, timeout):
            if output or not context.as_json:
                write_payload(context, found.id, found.size, output)
            if context.as_json:
                inline = pybase64.b64encode_as_string(context.client.read(found.id)) if found.size <= _INLINE else None
                context.emit(found.to_json() | {"payload": inline})
            context.client.ack(name, found.id)
