"""What `dtn alert` and `dtn sos` share: options in CAP's vocabulary, and writing a CAP file."""

import sys
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Any, TypeVar

import click

from cli.context import Context, Failure
from cli.params import PATH, writing
from dtnd.apps.alerts.model import Alert, CapError, Category, Severity, Status, Urgency
from dtnd.apps.alerts.reader import decode
from dtnd.apps.help.model import HelpError

F = TypeVar("F", bound=Callable[..., Any])


class CapGroup(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (CapError, HelpError) as error:
            raise Failure(str(error)) from None


def stack(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    """Several options as one decorator."""

    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


class Words(click.Choice[Any]):
    """An enum's values, in any letter case."""

    def __init__(self, *members: StrEnum) -> None:
        super().__init__(members, case_sensitive=False)

    def normalize_choice(self, choice: Any, ctx: click.Context | None) -> str:
        return str(choice).lower()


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


def write_document(context: Context, alert: Alert, data: bytes, output: Path | None) -> None:
    row = {"identifier": alert.identifier, "status": alert.status}
    if output and str(output) != "-":
        with writing(output) as file:
            file.write(data)
        context.emit(row | {"file": str(output)}, f"wrote {output}")
    elif context.as_json or sys.stdout.isatty():
        text = decode(data)[0]
        context.emit(row | {"xml": text}, *text.expandtabs().splitlines())
    else:
        sys.stdout.buffer.write(data)
