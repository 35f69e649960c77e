"""Rescue stations and hospitals, from GeoJSON, CSV or xlsx. An outline stands for the point at its middle."""

import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

from dtnd.apps.common import formats, tables
from dtnd.apps.common.decoding import decode_text
from dtnd.apps.common.positions import (
    Position,
    distance,
    parse_latitude,
    parse_longitude,
    parse_position,
    position_or_none,
)

LONGEST_NAME = 100
SAME_SITE = 1000.0
"""Places of one name within this many metres are one station's buildings."""
_COLUMNS = {
    "name": ("station", "station name", "facility", "facility name", "hospital", "title", "nom", "nombre", "名称"),
    "phone": ("sms", "mobile", "telephone", "telephone number", "phone number", "tel", "contact:phone", "電話番号"),
    "node": (),
    "lat": ("latitude", "緯度"),
    "lon": ("longitude", "lng", "long", "経度"),
    "position": ("coordinates",),
    "outline": ("wkt", "geometry", "geom", "the_geom"),
}
_NOT_DEGREES = "its coordinates are not longitude and latitude; export the file as WGS 84 (EPSG:4326)"


@dataclass(frozen=True, slots=True)
class Station:
    name: str
    position: Position
    phone: str = ""
    node: str = ""
    """The name of the station's own node, if the file gives it."""


@dataclass(frozen=True, slots=True)
class StationFile:
    stations: tuple[Station, ...]
    unplaced: tuple[str, ...]
    """The names of those that the file gives no position."""
    guessed_encoding: str | None


def name_key(name: str) -> str:
    return " ".join(name.casefold().split())


def by_distance(stations: Iterable[Station], origin: Position) -> list[Station]:
    return sorted(stations, key=lambda station: (distance(origin, station.position), station.name))


def _middle(points: Sequence[Position]) -> Position:
    """Of their bounding box, which may straddle the 180th meridian."""
    lats, origin = [each.lat for each in points], points[0].lon
    easts = [math.remainder(each.lon - origin, 360) for each in points]
    return Position((min(lats) + max(lats)) / 2, math.remainder(origin + (min(easts) + max(easts)) / 2, 360))


def _coordinate(value: object) -> float | None:
    try:
        return tables.parse_number(value) if isinstance(value, str) else formats.number_of(value)
    except ValueError:
        return None


def _vertices(part: object) -> Iterator[Position]:
    if isinstance(part, dict):
        yield from _vertices(part.get("coordinates", part.get("geometries")))
    elif isinstance(part, list) and all(isinstance(each, list | dict) for each in part):
        for each in part:
            yield from _vertices(each)
    elif part is not None:
        lon, lat = map(_coordinate, part[:2]) if isinstance(part, list) and len(part) > 1 else (None, None)
        if lon is None or lat is None or abs(lon) > 180 or abs(lat) > 90:
            raise ValueError(_NOT_DEGREES)
        yield Position(lat, lon)


def _from_wkt(text: str) -> Position:
    if not (pairs := re.findall(r"[(,]\s*([-+0-9.]+)\s+([-+0-9.]+)", text)):
        raise ValueError("it is not WKT, such as POINT (-80.84 35.23)")
    return _middle(list(_vertices([list(pair) for pair in pairs])))


Entry = tuple[Mapping[str, str], Position | None]


def _properties(given: object) -> dict[str, str]:
    items = given.items() if isinstance(given, dict) else ()
    texts = {key.casefold(): str(value) for key, value in items if isinstance(value, str | int) and value != ""}
    known = {
        column: next((texts[key] for key in (column, *_COLUMNS[column]) if key in texts), "")
        for column in ("name", "phone", "node")
    }
    return known | {"name": known["name"] or next((texts[key] for key in texts if "name" in key), "")}


def _from_geojson(text: str) -> Iterator[Entry]:
    try:
        # Python refuses to read a whole number of thousands of digits.
        document: Any = json.loads(text, parse_int=lambda digits: int(digits) if len(digits) < 100 else float(digits))
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno} is not valid JSON ({error.msg}); export the file again") from None
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not isinstance(features, list) or not all(isinstance(each, dict) and "geometry" in each for each in features):
        raise ValueError("it is JSON, but not GeoJSON; export it as a FeatureCollection")
    for number, feature in enumerate(features, 1):
        try:
            points = list(_vertices(feature["geometry"]))
        except ValueError as error:
            raise ValueError(f"feature {number}: {error}") from None
        yield _properties(feature.get("properties")), _middle(points) if points else None


def _place_of(row: tables.Row) -> Position | None:
    lat, lon = row.get("lat", parse_latitude), row.get("lon", parse_longitude)
    if lat is not None and lon is not None:
        return Position(lat, lon)
    if lat is not None or lon is not None:
        raise row.error("lat" if lat is None else "lon", "it is empty; give both coordinates")
    return row.get("position", parse_position) or row.get("outline", _from_wkt)


def merged(stations: Iterable[Station]) -> list[Station]:
    sites: dict[str, list[list[Station]]] = {}
    for station in stations:
        namesakes = sites.setdefault(name_key(station.name), [])
        # Only the latest few, so that a file in which all have one name is still read quickly.
        site = next((each for each in namesakes[-20:] if distance(each[0].position, station.position) < SAME_SITE), [])
        if not site:
            namesakes.append(site)
        site.append(station)
    return [
        replace(
            site[0],
            position=_middle([each.position for each in site]),
            phone=next(filter(None, (each.phone for each in site)), ""),
            node=next(filter(None, (each.node for each in site)), ""),
        )
        for namesakes in sites.values()
        for site in namesakes
    ]


def _as_json(data: bytes, encoding: str | None) -> tuple[str, str | None] | None:
    if not data[:1000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith((b"{", b"[")):
        return None
    return decode_text(data, encoding)


def _cell(cells: Mapping[str, object], column: str) -> str:
    return " ".join(formats.text_of(cells.get(column), LONGEST_NAME).split())


def _name(cells: Mapping[str, object], number: int) -> str:
    return _cell(cells, "name") or f"station {number}"


def _station(cells: Mapping[str, object], position: Position, number: int) -> Station:
    return Station(_name(cells, number), position, _cell(cells, "phone"), _cell(cells, "node"))


def read_stations(file: BinaryIO, encoding: str | None = None) -> StationFile:
    """Raises ValueError with one line that names the cause; the caller adds the file."""
    if len(data := file.read(tables.MAX_BYTES + 1)) > tables.MAX_BYTES:
        raise ValueError(f"it is over the limit of {tables.MAX_BYTES // 2**20} MiB; keep to the region that you cover")
    if decoded := _as_json(data, encoding):
        text, guessed = decoded
        try:
            entries = list(_from_geojson(text))
        except RecursionError:
            raise ValueError("it is nested too deeply to be GeoJSON; export it again") from None
    else:
        table = tables.read_table(io.BytesIO(data), _COLUMNS, (), encoding)
        entries, guessed = [(row.cells, _place_of(row)) for row in table.rows], table.guessed_encoding
    stations, unplaced = [], []
    for number, (cells, position) in enumerate(entries, 1):
        if position:
            stations.append(_station(cells, position, number))
        else:
            unplaced.append(_name(cells, number))
    if not stations:
        raise ValueError("no station in it has a position; give GeoJSON, or a table with name, lat and lon columns")
    return StationFile(tuple(merged(stations)), tuple(unplaced), guessed)


def stations_file(home: Path) -> Path:
    return formats.app_file(home, "common", "stations.json")


def save_stations(home: Path, stations: Iterable[Station]) -> None:
    rows = [{"name": it.name, "position": str(it.position), "phone": it.phone, "node": it.node} for it in stations]
    formats.save(stations_file(home), {"stations": rows})


def load_stations(home: Path) -> list[Station]:
    """What cannot be understood is left out, since that must not stop an alert."""
    rows = (formats.load(stations_file(home)) or {}).get("stations")
    return [
        _station(row, position, number)
        for number, row in enumerate(rows if isinstance(rows, list) else (), 1)
        if isinstance(row, dict) and (position := position_or_none(row.get("position")))
    ]
