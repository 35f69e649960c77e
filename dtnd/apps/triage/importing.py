"""Casualty files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dtnd.apps.common import formats
from dtnd.apps.common.gps import Fix
from dtnd.apps.common.positions import Position, parse_latitude, parse_longitude, parse_position
from dtnd.apps.common.tables import Columns, Row, Table, TableError
from dtnd.apps.triage.casualty import Casualty
from dtnd.apps.triage.colours import parse_colour
from dtnd.apps.triage.entries import LARGEST_DETAILS, Entry, parse_tag, tag_key
from dtnd.apps.triage.findings import FINDINGS, parse_age
from dtnd.apps.triage.protocols import parse_protocol
from dtnd.apps.triage.recording import read_register
from dtnd.apps.triage.report import Report, parse_text
from dtnd.client import Client, Draft

MOST_CASUALTIES = 10_000
_MOST_BYTES = 7 * 2**20
"""All or nothing means one request, and the API limits a request's size."""
_UNKNOWN = {"-", "?", "n/a", "na", "unknown", "null", "#n/a"}
COLUMNS: Columns = {
    **dict.fromkeys(("name", "age", "injuries", "medication", "protocol", "position", *FINDINGS), ()),
    "tag": ("tag id", "tag no", "tag number"),
    "colour": ("color", "triage colour", "triage color"),
    "lat": ("latitude",),
    "lon": ("longitude", "lng", "long"),
    "notes": ("note", "comment", "comments"),
    "walks": ("walking", "can walk"),
    "breaths": ("respiratory rate", "rr", "breaths/min"),
    "refill": ("capillary refill", "crt"),
    "heart_rate": ("hr",),
}


def _position(row: Row) -> Position | None:
    lat, lon = row.get("lat", parse_latitude), row.get("lon", parse_longitude)
    if lat is not None and lon is not None:
        return Position(lat, lon)
    if lat is not None or lon is not None:
        raise row.error("lat" if lat is None else "lon", "it is empty; give both lat and lon, or neither")
    return row.get("position", parse_position)


def _report(given: Row) -> Report:
    row = replace(
        given,
        cells={
            name: it
            for name, it in given.cells.items()
            if it.casefold() not in _UNKNOWN or name in ("tag", "name", "notes")
        },
    )
    if (tag := row.get("tag", parse_tag)) is None:
        raise row.error("tag", "it is empty; every casualty needs a tag's id")
    position = _position(row)
    report = Report(
        tag,
        colour=row.get("colour", parse_colour),
        findings={name: it for name in FINDINGS if (it := row.get(name, FINDINGS[name].parse)) is not None},
        protocol=row.get("protocol", parse_protocol),
        fix=Fix(position) if position else None,
        name=row.get("name", parse_text),
        age=row.get("age", parse_age),
        injuries=list(filter(None, [row.get("injuries", parse_text)])),
        medication=list(filter(None, [row.get("medication", parse_text)])),
        notes=row.get("notes", parse_text),
    )
    if report.colour:
        return report
    if not (suggestion := report.suggestion).decided:
        column = suggestion.needed[0] if report.findings else "colour"
        raise row.error(column, f"{report.rules.title} cannot decide while it is empty; give the findings or a colour")
    return replace(report, colour=suggestion.colour)


def read_reports(table: Table) -> list[Report]:
    if not 0 < len(table.rows) <= MOST_CASUALTIES:
        raise TableError(f"it has {len(table.rows)} casualties under its header; one file takes 1 to {MOST_CASUALTIES}")
    reports: dict[str, tuple[int, Report]] = {}
    for row in table.rows:
        report = _report(row)
        if len(formats.encode(report.details())) > LARGEST_DETAILS:
            raise TableError(f"row {row.number} has over {LARGEST_DETAILS // 1024} KiB of text; shorten it")
        first_row, first = reports.setdefault(tag_key(report.tag), (row.number, report))
        if replace(report, tag=first.tag) != first:
            raise row.error("tag", f"{report.tag} is in row {first_row} too, with other values; keep one of them")
    return [report for _, report in reports.values()]


def _says_the_same(entry: Entry, report: Report) -> bool:
    places = [fix and str(fix.position) for fix in (entry.fix, report.fix)]
    same_details = entry.details == formats.decode(formats.encode(report.details()))
    return entry.colour == report.colour and places[0] == places[1] and same_details


def _draft(report: Report, known: Casualty | None, seal: bool) -> Draft | None:
    entries = known.entries if known else ()
    if any(_says_the_same(entry, report) for entry in entries):
        return None
    # Whoever filled in the file had not seen what other nodes wrote, so it does not supersede that.
    own = [entry for entry in entries if entry.own]
    return report.draft(Casualty.of(own) if own else None, seal)


@dataclass(frozen=True, slots=True)
class Imported:
    casualties: Sequence[Casualty]
    """Those in the file, reds first."""
    new: int


def import_reports(client: Client, reports: Sequence[Report], seal: bool = True) -> Imported:
    """Publish all the reports that this node does not hold already, or none."""
    register = read_register(client, [report.tag for report in reports])
    drafts = [draft for report in reports if (draft := _draft(report, register.get(report.tag), seal))]
    if sum(len(each.payload) * 4 // 3 + len(ascii(each.attributes)) + 120 for each in drafts) > _MOST_BYTES:
        raise TableError(f"its new records take over {_MOST_BYTES // 2**20} MiB; split it")
    for draft, published in zip(drafts, client.publish_many(drafts) if drafts else [], strict=True):
        register.add(replace(published, payload=draft.payload))
    return Imported(register.by_priority(), len(drafts))
