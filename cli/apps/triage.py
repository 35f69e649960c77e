"""`dtn triage`: tag casualties, and list them."""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from cli.apps._position import POSITION, at_option, gps_option, locate
from cli.apps._triage_export import export
from cli.context import Columns, Context, Failure, Row, pass_context
from cli.file_io import reading
from cli.params import PATH, Parsed
from dtnd.apps.common.formats import UPGRADE
from dtnd.apps.common.gps import Fix
from dtnd.apps.common.positions import Position
from dtnd.apps.triage import Casualty, Colour, Transport, casualties, find_casualty, history, parse_tag, photos
from dtnd.apps.triage.colours import parse_colour
from dtnd.apps.triage.findings import FINDINGS, parse_age
from dtnd.apps.triage.protocols import DISCLAIMER, PROTOCOLS, parse_protocol
from dtnd.apps.triage.report import Report, new_tag, parse_text
from dtnd.units import format_time

Command = Callable[..., None]
TAG = Parsed("id", parse_tag)
TEXT = Parsed("text", parse_text)
COLOUR = Parsed("colour", parse_colour)
no_seal_option = click.option("--no-seal", is_flag=True, help="Let the whole team read names, findings and photos.")


def _position(row: Row) -> str | None:
    if row["lat"] is None:
        return None
    age = "age unknown" if row["fix_age"] is None else f"{format_time(row['fix_age'])} old"
    return f"{row['lat']:.5f},{row['lon']:.5f}" + (f" (last fix, {age})" if row["fix"] == "last" else "")


def _remarks(row: Row) -> str:
    remarks = [f"CONFLICT: also {', '.join(row['conflict'])}"] if row["conflict"] else []
    remarks += [row["transport"]] if row["transport"] != Transport.ON_SCENE else []
    remarks += [f"suggested {row['suggested']}"] if row.get("suggested", row["colour"]) != row["colour"] else []
    remarks += [f"safer reading: {row['safer']}"] if row.get("safer", row["colour"]) != row["colour"] else []
    remarks += ["REVOKED author"] if row["revoked"] else []
    remarks += [f"details {UPGRADE}"] if row["newer"] else []
    return "; ".join(remarks)


CASUALTIES: Columns = {
    "tag": lambda row: row["tag"],
    "colour": lambda row: row["colour"] or "unknown",
    "name": lambda row: row.get("name") or ("(sealed)" if row["sealed"] else None),
    "position": _position,
    "by": lambda row: row["source"],
    "assessed": lambda row: f"{format_time(row['assessed_ago'])} ago",
    "state": lambda row: row["state"],
    "remarks": _remarks,
}


@click.group(epilog=DISCLAIMER)
def triage() -> None:
    """Tag casualties, and list them by priority.

    \b
    Examples:
      dtn triage new
      dtn triage import casualties.xlsx
      dtn triage list
    """


triage.add_command(export)


def _entry_options(command: Command) -> Command:
    options = [
        click.option("--name", type=TEXT, help="The casualty's name."),
        click.option("--age", type=Parsed("age", parse_age), help="Years, child or adult."),
        click.option("--injury", "injuries", type=TEXT, multiple=True, help="Such as 'left leg: open fracture'."),
        click.option("--medication", type=TEXT, multiple=True, help="Such as 'morphine 10 mg IM'."),
        click.option("--notes", "--note", type=TEXT, help="Anything else."),
        click.option("--photo", type=PATH, metavar="FILE", help="JPEG, PNG or WebP; it follows the tag."),
        click.option(
            "--transport",
            type=click.Choice([str(each) for each in Transport], case_sensitive=False),
            help="How far the casualty has got.",
        ),
        no_seal_option,
        *(
            click.option(
                f"--{name.replace('_', '-')}", type=Parsed("n" if it.limits else "yes|no", it.parse), help=it.question
            )
            for name, it in FINDINGS.items()
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _report(tag: str, transport: str | None, **options: Any) -> Report:
    findings = {name: value for name in FINDINGS if (value := options.pop(name)) is not None}
    return Report(tag, findings=findings, transport=Transport(transport) if transport else None, **options)


def _read_photo(path: Path | None) -> bytes | None:
    if path is None:
        return None
    with reading(path) as (file, _):
        photo = file.read(photos.LARGEST_PHOTO + 1)
    try:
        photos.media_type(photo)
    except ValueError as error:
        raise Failure(f"{path}: {error}") from None
    return photo


def _publish(context: Context, report: Report, known: Casualty | None, photo: bytes | None, seal: bool) -> None:
    client = context.client
    if report != Report(report.tag):
        try:
            client.publish_many([report.draft(known, seal)])
        except ValueError as error:
            raise Failure(str(error)) from None
    if photo:
        client.publish(photos.photo_attributes(report.tag), photo, **photos.photo_options(seal))
    if saved := find_casualty(client, report.tag):
        context.table([saved.to_json()], CASUALTIES, "")


def _decided(report: Report) -> Report:
    """Asks on a terminal for whatever the options leave open."""
    if report.colour:
        return report
    if (suggestion := report.suggestion).decided:
        return replace(report, colour=suggestion.colour)
    if sys.stdin.isatty():
        from cli.apps._wizard import assess

        return assess(report)
    if not report.findings:
        raise click.UsageError("give --colour or findings such as --walks, or run it on a terminal to be asked")
    options = ", ".join(f"--{name.replace('_', '-')}" for name in suggestion.needed)
    raise Failure(f"{report.rules.title} cannot decide while findings are missing; give {options}, or --colour")


@triage.command(epilog=DISCLAIMER)
@click.option("--tag", type=TAG, help="The paper tag's id; else asked for, or made up.")
@click.option("--colour", "--color", type=COLOUR, help="Your decision: red, yellow, green, grey or black.")
@click.option(
    "--protocol", type=Parsed("name", parse_protocol), help=f"{', '.join(PROTOCOLS)}; else START or JumpSTART, by age."
)
@at_option
@gps_option
@_entry_options
@pass_context
def new(
    context: Context,
    /,
    tag: str | None,
    at: Position | None,
    gps: str | None,
    photo: Path | None,
    no_seal: bool,
    **options: Any,
) -> None:
    """Assess a casualty, or assess one again. With no colour or findings, it asks step by step.

    \b
    Examples:
      dtn triage new
      dtn triage new --tag T17 --colour red --at 35.2274,-80.8380 --photo leg.jpg
      dtn triage new --tag T18 --age 6 --walks no --breaths 50
    """
    client, picture, report = context.client, _read_photo(photo), _report(tag or new_tag(), **options)
    if tag is None and sys.stdin.isatty() and not report.colour and not report.suggestion.decided:
        from cli.apps._wizard import ask_tag

        report = replace(report, tag=ask_tag())
    # Read before the questions: an assessment that arrives during them has not been seen, and must not be superseded.
    known = find_casualty(client, report.tag)
    for entry in known.standing("colour") if known and sys.stderr.isatty() else ():
        context.note(f"{entry.tag} was {entry.colour} by {history.byline(entry)}")
    if known and report.age is None:
        report = replace(report, age=known.age)
    report = replace(_decided(report), fix=locate(context, at, gps))
    _publish(context, report, known, picture, not no_seal)


def _known(context: Context, tag: str) -> Casualty:
    if (known := find_casualty(context.client, tag)) is None:
        raise Failure(f"this node holds nothing on tag {tag}; see `dtn triage list`")
    return known


@triage.command()
@click.argument("tag", type=TAG)
@click.option("--at", type=POSITION, help="A new position.")
@_entry_options
@pass_context
def add(context: Context, /, tag: str, at: Position | None, photo: Path | None, no_seal: bool, **options: Any) -> None:
    """Add to a tag without changing its colour. This node need not hold the tag's earlier entries.

    \b
    Examples:
      dtn triage add T17 --heart-rate 118 --systolic 95 --medication 'tranexamic acid 1 g'
      dtn triage add T17 --transport picked-up
    """
    report, picture = _report(tag, fix=Fix(at) if at else None, **options), _read_photo(photo)
    if report == Report(tag) and not picture:
        raise click.UsageError("there is nothing to add; give an option such as --notes")
    if (known := find_casualty(context.client, tag)) is None:
        context.note(f"this node holds nothing else on tag {tag}; check the id")
    _publish(context, report, known, picture, not no_seal)


@triage.command("import", epilog=DISCLAIMER)
@click.argument("file", type=PATH, metavar="FILE|-")
@click.option("--encoding", metavar="NAME", help="For a file in a code page, such as cp1250; else it is guessed.")
@no_seal_option
@pass_context
def import_file(context: Context, file: Path, encoding: str | None, no_seal: bool) -> None:
    """Publish the casualties in a CSV or xlsx file: all or none, and none twice.

    The file has a tag column, and any of colour, lat, lon, name, age, walks, breaths, pulse, refill and responds.
    With no colour, START decides, or JumpSTART up to age 8.

    \b
    Example:
      dtn triage import casualties.csv
    """
    from dtnd.apps.common.tables import TableError, read_table
    from dtnd.apps.triage import importing

    try:
        with reading(file) as (source, _):
            table = read_table(source, importing.COLUMNS, ["tag"], encoding)
        imported = importing.import_reports(context.client, importing.read_reports(table), not no_seal)
    except TableError as error:
        raise Failure(f"{file}: {error}. Nothing was imported") from None
    if table.guessed_encoding:
        context.note(f"read as {table.guessed_encoding}; if names look wrong, import it again with --encoding")
    if table.ignored:
        context.note(f"columns not used: {', '.join(table.ignored)}")
    context.table((each.to_json() for each in imported.casualties), CASUALTIES, "")
    if not context.as_json:
        context.note(f"{imported.new} imported, {len(imported.casualties) - imported.new} known already")


@triage.command("list")
@click.option("--colour", "--color", "colours", type=COLOUR, multiple=True, help="Only these.")
@pass_context
def list_casualties(context: Context, colours: tuple[Colour, ...]) -> None:
    """List the casualties that this node holds, reds first.

    \b
    Examples:
      dtn triage list
      dtn --json triage list --colour red
    """
    rows = (each.to_json() for each in casualties(context.client) if not colours or each.colour in colours)
    context.table(rows, CASUALTIES, "no casualty has that colour" if colours else "there are no casualties")


@triage.command()
@click.argument("tag", type=TAG)
@pass_context
def show(context: Context, tag: str) -> None:
    """Show a tag's history, oldest entry first. `dtn get ID` fetches a photo.

    \b
    Example:
      dtn triage show T17
    """
    known = _known(context, tag)
    row = known.to_json()
    lines = [f"{known.tag}  {(known.colour or 'unknown').upper()}  {_remarks(row)}".rstrip()]
    for entry in known.entries:
        colour = f" {entry.colour}" if entry.colour else ""
        superseded = " (superseded)" if history.is_superseded(known, entry) else ""
        lines += [
            "",
            f"{entry.object_id[:12]}  {entry.kind}{colour}{superseded} by {history.byline(entry)}, {entry.state}",
        ]
        lines += [f"  {label:<11} {text}" for label, text in history.facts(entry)]
    context.emit(row | {"history": [entry.to_json() for entry in known.entries]}, *lines)
