"""One flat row for each casualty, as a spreadsheet or a map wants it."""

import csv
import io
import json
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from dtnd.apps.triage import Casualty, Entry
from dtnd.apps.triage.entries import in_words

COLUMNS = ("tag", "colour", "lat", "lon", "fix", "conflict", "transport", "assessed_by", "assessed_at")
PRIVATE_COLUMNS = ("name", "age", "injuries", "medication", "notes", "record", "booking", "sealed")
_FORMULA = r"""(?=[\s"\x00-\x1f]*[-=+@\uff1d\uff0b\uff0d\uff20])"""
_BELIEVABLE = (1e9, 1e10)


def timestamp(entry: Entry) -> str:
    """By the author's clock if that was set, else by this node's."""
    seconds = entry.time if entry.time and _BELIEVABLE[0] < entry.time < _BELIEVABLE[1] else max(0, entry.born)
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def listed(entry: Entry, key: str) -> list[str]:
    given = entry.details.get(key)
    return [in_words(each) for each in (given if isinstance(given, list) else [given]) if each]


def row_of(casualty: Casualty, anonymous: bool = False) -> dict[str, Any]:
    latest, position = casualty.latest, casualty.position
    row: dict[str, Any] = {
        "tag": casualty.tag,
        "colour": casualty.colour,
        "lat": position and position.lat,
        "lon": position and position.lon,
        "fix": casualty.fix and casualty.fix.source,
        "conflict": " ".join(casualty.conflict) or None,
        "transport": casualty.transport,
        "assessed_by": latest.author,
        "assessed_at": timestamp(latest),
    }
    if anonymous:
        return row
    row |= {"name": casualty.name, "age": casualty.age}
    for key in ("injuries", "medication", "notes"):
        texts = [text for entry in casualty.entries for text in listed(entry, key)]
        # An injury that is noted twice is one injury, but a dose is two doses.
        row[key] = "; ".join(texts if key == "medication" else dict.fromkeys(texts)) or None
    for kind in ("record", "booking"):
        row[kind] = "; ".join(in_words(dict(entry.details)) for entry in casualty.standing(kind)) or None
    return row | {"sealed": casualty.is_sealed}


def inert(text: str, separator: str) -> str:
    """With an apostrophe wherever a formula could begin.

    That is not only at the start: a spreadsheet that expects another separator ignores the quotes, and cuts there.
    """
    others = re.escape(",;\t\r\n".replace(separator, ""))
    return re.sub(rf"(?:^|(?<=[{others}])){_FORMULA}", "'", re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]", " ", text))


def as_csv(casualties: Iterable[Casualty], anonymous: bool = False, separator: str = ",") -> bytes:
    def cell(value: object) -> str:
        if isinstance(value, bool):
            return in_words(value)
        if isinstance(value, int | float):
            number = f"{value:.7f}".rstrip("0").rstrip(".")
            return number.replace(".", ",") if separator == ";" else number
        return "" if value is None else inert(str(value), separator)

    columns, text = COLUMNS if anonymous else COLUMNS + PRIVATE_COLUMNS, io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(columns)
    for row in (row_of(casualty, anonymous) for casualty in casualties):
        writer.writerow(cell(row[column]) for column in columns)
    # Without the byte-order mark, Excel reads the file in the local code page.
    return text.getvalue().encode("utf-8-sig")


def feature_of(casualty: Casualty, anonymous: bool = False) -> dict[str, Any]:
    row = row_of(casualty, anonymous)
    point = {"type": "Point", "coordinates": [row.pop("lon"), row.pop("lat")]}
    return {"type": "Feature", "id": casualty.tag, "geometry": point if casualty.position else None, "properties": row}


def as_geojson(casualties: Iterable[Casualty], anonymous: bool = False) -> bytes:
    features = [feature_of(casualty, anonymous) for casualty in casualties]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False).encode() + b"\n"
