"""`dtn alert`: public warnings."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from cli.apps._cap_options import (
    category_option,
    output_option,
    severity_option,
    status_option,
    urgency_option,
    write_document,
)
from cli.apps._declaring import AppGroup, Words, stack
from cli.apps._position import at_option, gps_option, locate
from cli.apps._watching import changes, note_newer, ring
from cli.commands.subscriptions import count_option, timeout_option
from cli.context import Columns, Context, Row, pass_context
from cli.file_io import reading
from cli.params import PATH, TIME, Parsed
from dtnd.apps.alerts import board, exchange, issuing, reader, writer
from dtnd.apps.alerts.areas import parse_circle, parse_polygon
from dtnd.apps.alerts.board import Entry
from dtnd.apps.alerts.exchange import Document, Shelf
from dtnd.apps.alerts.model import Alert, CapError, Certainty, Response, Status
from dtnd.apps.common import gps as receiver
from dtnd.apps.common.positions import Position
from dtnd.client import Client
from dtnd.units import format_time

_PLACES = {True: "inside", False: "elsewhere", None: "unknown"}
_LANGUAGE = Parsed("language", reader.language_tag)


COLUMNS: Columns = {
    "id": lambda row: row["id"],
    "state": lambda row: row["state"],
    "severity": lambda row: row["severity"],
    "area": lambda row: _PLACES[row["inside"]],
    "left": lambda row: format_time(row["expires_in"]) if row["state"] == "active" else "",
    "headline": lambda row: row["headline"] if len(row["headline"]) <= 100 else row["headline"][:99] + "…",
}
id_argument = click.argument("alert_id", metavar="ID")
reader_options = stack(
    click.option("--lang", "languages", type=_LANGUAGE, multiple=True, help="Yours, best first; else the locale's."),
    at_option,
    gps_option,
)
text_options = stack(
    click.option("--description", help="What is happening."),
    click.option("--instruction", help="What to do."),
    click.option("--event", help="The kind of event in a word or two; else the headline."),
    category_option,
    severity_option,
    urgency_option,
    click.option("--certainty", type=Words(*Certainty), help="How sure it is."),
    click.option("--response", type=Words(*Response), help="The action that is called for."),
    click.option("--circle", "circles", type=Parsed("'lat,lon km'", parse_circle), multiple=True, help="Where."),
    click.option("--polygon", "polygons", type=Parsed("'lat,lon ...'", parse_polygon), multiple=True, help="Where."),
    click.option("--area", help="The area in words. With no circle or polygon, every node shows the alert."),
    click.option("--lang", "language", type=_LANGUAGE, help="The language of the text; else the locale's."),
    click.option(
        "--expires", "duration", type=TIME, help="How long it holds: a day, or for an update as long as before."
    ),
)


@click.group(cls=AppGroup, errors=(CapError,))
def alert() -> None:
    """Spread and read public warnings (CAP).

    \b
    Examples:
      dtn alert import warning.cap
      dtn alert list --lang es
    """


def _entries(
    context: Context, languages: Sequence[str] = (), at: Position | None = None, gps: str | None = None
) -> list[Entry]:
    fix = locate(context, at, gps)
    return board.entries(
        Shelf().held(context.client), fix.position if fix else None, languages or board.system_languages()
    )


def _line(row: Row) -> str:
    return "  ".join(filter(None, (str(cell(row)) for cell in COLUMNS.values())))


def _spread(context: Context, documents: Sequence[Document]) -> None:
    shelf, fix = Shelf(), locate(context, None, None)
    outcomes = exchange.spread(context.client, documents, shelf)
    found = board.entries(shelf.held(context.client), fix.position if fix else None, board.system_languages())
    for alert_id, is_new in outcomes:
        entry = board.find(found, alert_id)
        row = entry.to_json() | {"new": is_new}
        context.emit(row, f"{'sent' if is_new else 'known'}  {_line(row)}")
        for each in entry.spared:
            context.note(f"it does not end {each.id}, which {each.object.source} spread; import it there or at a base")


def _document(path: Path, encoding: str | None, share: bool) -> Document:
    with reading(path) as (file, _):
        return Document.imported(str(path), file.read(reader.MAX_BYTES + 1), encoding, share)


@alert.command("import")
@click.argument("files", type=PATH, nargs=-1, required=True, metavar="FILE...")
@click.option("--encoding", metavar="NAME", help="The files' encoding, if they state it wrongly.")
@click.option("--share", is_flag=True, help="Spread it even if its scope is Restricted or Private.")
@pass_context
def import_(context: Context, files: tuple[Path, ...], encoding: str | None, share: bool) -> None:
    """Spread CAP 1.0, 1.1 or 1.2 files to every node. If one cannot be read, none is sent.

    \b
    Example:
      dtn alert import warning.cap update.xml
    """
    documents = [_document(path, encoding, share) for path in files]
    _spread(context, documents)
    for path, document in zip(files, documents, strict=True):
        if document.encoding and not encoding:
            context.note(f"{path} does not state its encoding rightly, and was read as {document.encoding}")


@alert.command("list")
@click.option("--all", "everything", is_flag=True, help="Also those for elsewhere, superseded or long expired.")
@reader_options
@pass_context
def list_(context: Context, /, everything: bool, **reader_is: Any) -> None:
    """List the alerts for this place, the gravest real ones first.

    \b
    Example:
      dtn alert list --at 46.05,9.01 --lang it
    """
    found = _entries(context, **reader_is)
    shown = [entry for entry in found if everything or entry.listed]
    context.table((entry.to_json() for entry in shown), COLUMNS, "there is no alert for this place")
    note_newer(context, context.client.objects(exchange.INTERESTS))
    if len(shown) < len(found) and not context.as_json:
        fix = locate(context, None, None)
        context.note(f"{len(found) - len(shown)} more with --all" + (f"; this node is at {fix}" if fix else ""))


def _paragraphs(label: str, text: str) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(filter(None, text.expandtabs().splitlines())):
        yield "" if number else label, line


@alert.command()
@id_argument
@reader_options
@pass_context
def show(context: Context, /, alert_id: str, **reader_is: Any) -> None:
    """Show an alert in full. ID is the start of its id, or CAP's identifier.

    \b
    Example:
      dtn alert show 5c1e --lang fr
    """
    entry = board.find(_entries(context, **reader_is), alert_id)
    row, later = entry.to_json(), entry.replaced_by
    lines = [
        ("headline", row["headline"]),
        ("state", row["state"] + (f" by {later.id}, from {later.object.source}" if later else "")),
        *_paragraphs("reason", board.plain(later.alert.note) if later else ""),
        ("id", f"{row['id']} ({row['identifier']})"),
        ("sender", f"{row['sender']} at {writer.format_time(entry.held.alert.sent)}, spread by {row['source']}"),
        ("this node", _PLACES[row["inside"]]),
        *_paragraphs("note", row["note"]),
    ]
    for info, parsed in zip(row["info"], entry.infos, strict=True):
        kind = f"{info['event']} ({', '.join(info['categories'])}; {info['language']})"
        lines += _paragraphs("event", kind)
        lines += [(name, info[name]) for name in ("severity", "urgency", "certainty")]
        lines += [(name, writer.format_time(getattr(parsed, name))) for name in ("effective", "onset", "expires")]
        lines += _paragraphs("area", "\n".join(info["areas"]))
        lines += [("response", ", ".join(info["responses"]))]
        for name in ("description", "instruction", "audience", "contact", "web"):
            lines += _paragraphs(name, info[name])
    context.details(row, lines)


@alert.command()
@reader_options
@count_option
@timeout_option
@pass_context
def watch(
    context: Context,
    languages: Sequence[str],
    at: Position | None,
    gps: str | None,
    count: int | None,
    timeout: float | None,
) -> None:
    """Print each real warning for this place as it is raised, and when it ends. Tests are never printed.

    \b
    Example:
      dtn alert watch --gps gpsd
    """
    locate(context, at, gps)
    shelf, standing, turns = Shelf(), set[str](), Counter[str]()

    def look(client: Client) -> Iterator[tuple[Hashable, Row]]:
        fix = receiver.Fix(at) if at else receiver.locate(client.home, None, gps)[0]
        for entry in board.entries(
            shelf.held(client), fix.position if fix else None, languages or board.system_languages()
        ):
            if entry.raised != (entry.held.id in standing):
                standing.symmetric_difference_update({entry.held.id})
                turns[entry.held.id] += 1
                yield (entry.held.id, turns[entry.held.id]), entry.to_json()

    for row in changes(context, exchange.INTERESTS, look, count, timeout):
        if row["raised"]:
            ring()
        context.emit(row, _line(row))


def _send(context: Context, own: Alert) -> None:
    _spread(context, [Document.of(own)])


@alert.command()
@click.argument("headline")
@text_options
@status_option
@pass_context
def new(context: Context, /, status: Status, **given: Any) -> None:
    """Issue an alert of this node's own.

    \b
    Example:
      dtn alert new 'Gas leak' --severity severe --circle '41.39,2.17 0.5' --instruction 'Leave on foot'
    """
    given["language"] = given["language"] or next(iter(board.system_languages()), None)
    _send(context, issuing.issue(context.client.status()["name"], issuing.Changes(**given), status))


@alert.command()
@id_argument
@click.argument("headline", required=False)
@text_options
@pass_context
def update(context: Context, /, alert_id: str, **given: Any) -> None:
    """Replace an alert that this node spread, or at a base any. What is not given stays as it was.

    With --lang, the text in that language is changed, or added as a translation.

    \b
    Examples:
      dtn alert update 5c1e --circle '41.39,2.17 2' --expires 6h
      dtn alert update 5c1e 'Fuga de gas' --lang es --instruction 'Salga a pie'
    """
    entry, node = board.find(_entries(context), alert_id), context.client.status()
    _send(context, issuing.update(node["name"], node["base"], entry, issuing.Changes(**given)))


@alert.command()
@id_argument
@click.argument("reason", default="")
@pass_context
def cancel(context: Context, alert_id: str, reason: str) -> None:
    """Withdraw an alert that this node spread, or at a base any.

    \b
    Example:
      dtn alert cancel 5c1e 'The leak is sealed'
    """
    entry, node = board.find(_entries(context), alert_id), context.client.status()
    _send(context, issuing.cancel(node["name"], node["base"], entry, reason))


@alert.command()
@id_argument
@output_option
@click.option("--original", is_flag=True, help="The bytes that were imported, with any signature.")
@pass_context
def export(context: Context, alert_id: str, output: Path | None, original: bool) -> None:
    """Write an alert as CAP 1.2. For a call for help, see `dtn sos export`.

    \b
    Example:
      dtn alert export 5c1e -o leak.cap
    """
    held = board.find(_entries(context), alert_id).held
    if original:
        data, encoding = context.client.read(held.object.id), held.object.attributes.get("encoding")
        write_document(context, held.alert, data, output, encoding)
    else:
        write_document(context, held.alert, writer.write(held.alert), output)
