"""`dtn report`: photo reports."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import click

from cli.apps._declaring import AppGroup, Words
from cli.apps._position import at_option, gps_option, locate
from cli.apps._report_model import classify, download, photo_in, train
from cli.apps._watching import looks, note_newer
from cli.context import Columns, Context, Failure, Row, pass_context
from cli.file_io import writing
from cli.params import PATH, TIME
from dtnd.apps.common.positions import Position
from dtnd.apps.incidents import actions
from dtnd.apps.incidents.desks import Action, Desk, Kind, ReportError, State
from dtnd.apps.incidents.dispatch import Dispatcher
from dtnd.apps.incidents.reports import INTERESTS, Inbox, Report
from dtnd.client import Client
from dtnd.units import format_time

_WAIT_RECHECK = 1.0
"""A receipt changes how a report stands, with no arrival to tell of it."""
DESK = Words(*Desk)
id_argument = click.argument("report_id", metavar="ID")
desk_option = click.option("--desk", type=DESK, help="Which desk decides, if this node has several with the report.")
note_option = click.option("--note", default="", metavar="TEXT", help="For the reporter; the whole team can read it.")


@click.group(cls=AppGroup, errors=(ReportError,), commands=[classify, download, train])
def report() -> None:
    """Send a photo of an incident to the police, fire and ambulance desks.

    \b
    Examples:
      dtn report send smoke.jpg --kind fire
      dtn report list --desk fire
      dtn report confirm 3fa9 --desk fire
    """


def _row(client: Client, found: Report) -> Row:
    suggestion = found.suggestion
    return {
        "id": found.id,
        "reporter": found.reporter,
        "outcome": found.outcome,
        "standing": found.standing,
        "desks": found.desks,
        "chosen": sorted(found.chosen),
        "suggested": sorted(suggestion.kinds) if suggestion else None,
        "suggestion": suggestion and str(suggestion),
        "sure": suggestion and suggestion.sure,
        "scores": suggestion and suggestion.scores,
        "lat": found.position and found.position.lat,
        "lon": found.position and found.position.lon,
        "place": found.place,
        "fix": found.fix or None,
        "time": found.time,
        "age": found.holder.age,
        "text": found.text(client),
        "decisions": [asdict(each) for each in found.decisions],
    }


REPORTS: Columns = {
    "id": lambda row: row["id"][:12],
    "standing": lambda row: row["standing"],
    "age": lambda row: format_time(row["age"]),
    "reporter": lambda row: row["reporter"],
    "chosen": lambda row: ", ".join(row["chosen"]),
    "suggested": lambda row: row["suggestion"] or "not classified",
    "position": lambda row: row["place"],
    "text": lambda row: row["text"][:60],
}


def _tell(context: Context, row: Row) -> None:
    notes = [f"{each['desk']}: {each['note']}" for each in row["decisions"] if each["note"]]
    context.emit(row, "  ".join([row["id"][:12], row["standing"], *notes[-1:]]))


@report.command()
@click.argument("photo", type=PATH, metavar="PHOTO|-")
@click.option("--kind", "kinds", type=Words(*Kind), multiple=True, help="What you see; repeat it for more.")
@click.option("--text", default="", help="A few words for the desk.")
@at_option
@gps_option
@pass_context
def send(
    context: Context, photo: Path, kinds: tuple[Kind, ...], text: str, at: Position | None, gps: str | None
) -> None:
    """Send a photo to the base. With no fix, the position is the photo's own.

    \b
    Examples:
      dtn report send IMG_0412.jpg
      dtn report send lorry.jpg --kind accident --kind fire --text 'Driver still inside' --at 35.2274,-80.838
    """
    sent = actions.send(context.client, photo_in(photo), locate(context, at, gps), kinds, text)
    found = Inbox.read(context.client).find(sent.id)
    if found.position is None:
        context.note("neither this node nor the photo has a position, so it goes without; --at gives one")
    _tell(context, _row(context.client, found))


@report.command("list")
@click.option("--desk", type=DESK, help="Only those that wait for this desk.")
@pass_context
def list_reports(context: Context, desk: Desk | None) -> None:
    """List the reports that this node sent or was sent, those that wait first.

    \b
    Example:
      dtn report list --desk ambulance
    """
    inbox = Inbox.read(context.client)
    shown = [each for each in inbox.reports if desk is None or each.desks.get(desk) is State.PENDING]
    context.table((_row(context.client, each) for each in shown), REPORTS, "there are no reports")
    note_newer(context, context.client.objects(INTERESTS))
    if inbox.is_base and any(each.suggestion is None and each.outcome is State.PENDING for each in shown):
        context.note("some are not classified; `dtn report dispatch` or `dtn console` does that")


@report.command()
@id_argument
@click.option("-o", "--output", type=PATH, metavar="FILE", help="Write its photo here.")
@pass_context
def show(context: Context, report_id: str, output: Path | None) -> None:
    """Show a report and each desk's decisions.

    \b
    Example:
      dtn report show 3fa9 -o photo.jpg
    """
    found = Inbox.read(context.client).find(report_id)
    if output:
        with writing(output) as file:
            file.write(found.photo(context.client))
        if str(output) == "-":
            return
    row = _row(context.client, found)
    facts: list[tuple[str, object]] = [(name, cell(row)) for name, cell in REPORTS.items() if name != "text"]
    facts += [("taken", found.taken), ("text", row["text"]), *found.desks.items()]
    context.details(row, facts + [("decision", each) for each in found.decisions])


@report.command()
@id_argument
@click.option("--timeout", type=TIME, help="Give up after this long.")
@pass_context
def wait(context: Context, report_id: str, timeout: float | None) -> None:
    """Follow a report until a desk confirms it, or it is cancelled.

    \b
    Example:
      dtn report wait 3fa9 --timeout 30m
    """

    def look(client: Client) -> list[Row]:
        return [_row(client, Inbox.read(client).find(report_id))]

    told = None
    for row in looks(context, INTERESTS, look, timeout, _WAIT_RECHECK):
        if told != (told := row["standing"]):
            _tell(context, row)
        if row["outcome"] is not State.PENDING:
            return
    raise Failure(f"no outcome after {format_time(timeout or 0)}; it still stands, so look again later")


def _decision(command: Callable[..., None]) -> click.Command:
    return report.command()(id_argument(desk_option(note_option(pass_context(command)))))


@_decision
def confirm(context: Context, report_id: str, desk: Desk | None, note: str) -> None:
    """Take a report on.

    \b
    Example:
      dtn report confirm 3fa9 --desk fire --note 'Engine 13 is coming'
    """
    _tell(context, _row(context.client, actions.decide(context.client, report_id, desk, Action.CONFIRM, note=note)))


@_decision
@click.option("--to", type=DESK, required=True, help="The desk that should have it.")
def forward(context: Context, report_id: str, desk: Desk | None, note: str, to: Desk) -> None:
    """Pass a report to another desk. One that is confirmed stays so.

    \b
    Example:
      dtn report forward 3fa9 --desk fire --to ambulance
    """
    _tell(context, _row(context.client, actions.decide(context.client, report_id, desk, Action.FORWARD, to, note)))


@_decision
def cancel(context: Context, report_id: str, desk: Desk | None, note: str) -> None:
    """Turn a report down. What every other desk cancels goes to the police.

    \b
    Example:
      dtn report cancel 3fa9 --desk fire --note 'A bonfire'
    """
    _tell(context, _row(context.client, actions.decide(context.client, report_id, desk, Action.CANCEL, note=note)))


@report.command()
@click.argument("desk", type=DESK, required=False)
@click.argument("node", required=False)
@pass_context
def desk(context: Context, desk: Desk | None, node: str | None) -> None:
    """Show where the desks are. At a base, seat one at NODE, or with `base` take it back.

    \b
    Example:
      dtn report desk fire station13
    """
    if desk and node:
        actions.assign(context.client, desk, node)
    roster = Inbox.read(context.client).roster
    rows = ({"desk": each, "node": roster.get(each, "base")} for each in Desk if desk in (None, each))
    context.table(rows, {"desk": lambda row: row["desk"], "node": lambda row: row["node"]}, "")


@report.command()
@click.option("--once", is_flag=True, help="Do what is due now, and stop.")
@pass_context
def dispatch(context: Context, once: bool) -> None:
    """At a base, classify reports and send them on to desks at other nodes.

    \b
    Example:
      dtn report dispatch
    """
    dispatcher = Dispatcher(context.client.home, context.note)

    def look(client: Client) -> list[Row]:
        return [_row(client, each) for each in dispatcher.step(client)]

    for row in look(context.client) if once else looks(context, INTERESTS, look):
        _tell(context, row)
