"""`dtn doctor`."""

import errno
import socket
from collections.abc import Iterator

import click

from cli.context import Columns, Context, Failure, Row, pass_context
from dtnd.client import NotRunningError
from dtnd.home import find_home


def _problem(check: str, text: str) -> Row:
    return {"check": check, "result": "problem", "text": text}


def _without_a_daemon(context: Context, why: str) -> Iterator[Row]:
    """What would keep one from starting."""
    from dtnd import config
    from dtnd.errors import NodeError

    yield _problem("daemon", why)
    try:
        addresses = config.load(find_home(context.home), {}).listen
    except NodeError as error:
        yield _problem("config", str(error))
        return
    for address in addresses:
        kind = socket.SOCK_DGRAM if address.scheme == "udp" else socket.SOCK_STREAM
        with socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET, kind) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                trial.bind((address.host, address.port))
            except OSError as error:
                cause = (
                    "is taken by another program"
                    if error.errno == errno.EADDRINUSE
                    else f"cannot be used: {error.strerror}"
                )
                yield _problem("port", f"port {address.port} {cause}; stop that, or start dtnd with another --listen")


@click.command()
@pass_context
def doctor(context: Context) -> None:
    """Say why no neighbour is found, and how to mend it. The status is 1 if something is wrong.

    \b
    Example:
      dtn doctor
    """
    try:
        findings = context.client.call("doctor")["findings"]
    except NotRunningError as error:
        findings = list(_without_a_daemon(context, str(error)))
    columns: Columns = {
        "check": lambda row: row["check"],
        "result": lambda row: row["result"],
        "": lambda row: row["text"],
    }
    context.table(findings, columns, "")
    if problems := [row["text"] for row in findings if row["result"] == "problem"]:
        raise Failure(
            problems[-1] if len(problems) == 1 else f"{len(problems)} things need mending; the last: {problems[-1]}"
        )
