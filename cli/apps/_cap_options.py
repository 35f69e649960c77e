"""What `dtn alert` and `dtn sos` share: options in CAP's vocabulary, and writing a CAP file."""

import sys
from pathlib import Path

import click

from cli.apps._declaring import Words
from cli.context import Context
from cli.file_io import writing
from cli.params import PATH
from dtnd.apps.alerts.model import Alert, Category, Severity, Status, Urgency
from dtnd.apps.alerts.reader import decode

category_option = click.option("--category", type=Words(*Category), help="The kind of event.")
severity_option = click.option("--severity", type=Words(*Severity), help="How grave it is.")
urgency_option = click.option("--urgency", type=Words(*Urgency), help="How soon to act.")
status_option = click.option(
    "--status",
    type=Words(Status.ACTUAL, Status.EXERCISE, Status.TEST),
    default="actual",
    help="Actual unless given; the others are marked as not real.",
)
output_option = click.option("-o", "--output", type=PATH, metavar="FILE", help="Write it here, not to standard output.")


def write_document(
    context: Context, alert: Alert, data: bytes, output: Path | None, encoding: str | None = None
) -> None:
    row = {"identifier": alert.identifier, "status": alert.status}
    if output and str(output) != "-":
        with writing(output) as file:
            file.write(data)
        context.emit(row | {"file": str(output)}, f"wrote {output}")
    elif context.as_json or sys.stdout.isatty():
        text = decode(data, encoding)[0]
        context.emit(row | {"xml": text}, *text.expandtabs().splitlines())
    else:
        sys.stdout.buffer.write(data)
