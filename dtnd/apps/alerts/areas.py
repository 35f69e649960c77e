"""CAP's polygons and circles, and whether a position lies in them."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

from dtnd.apps.alerts.model import Area, CapError, Circle
from dtnd.apps.common.positions import Position, distance


def words_of(text: str) -> list[str]:
    """A space beside a comma parts nothing."""
    return ",".join(piece.strip() for piece in text.split(",")).split()


def _point(word: str, shape: str) -> Position:
    try:
        lat, lon = map(float, word.split(","))
        # Pacific agencies count on past 180 degrees east.
        return Position(lat, lon - 360 if 180 < lon <= 360 else lon)
    except ValueError:
        raise CapError(f"a {shape} has the point {word[:40]!r}; write LAT,LON in degrees, latitude first") from None


def parse_polygon(text: str) -> tuple[Position, ...]:
    """From `LAT,LON LAT,LON ...`. One that is left open is closed."""
    points = tuple(_point(word, "polygon") for word in words_of(text))
    return points if points[:1] == points[-1:] else points + points[:1]


def parse_circle(text: str) -> Circle:
    """From `LAT,LON KILOMETRES`."""
    match words_of(text):
        case [centre, radius] if re.fullmatch(r"[0-9]{1,5}(\.[0-9]*)?|\.[0-9]+", radius):
            return Circle(_point(centre, "circle"), float(radius))
    raise CapError(f"{text[:60]!r} is not a circle; write LAT,LON, a space, and the radius in kilometres")


def has_surface(polygon: Sequence[Position]) -> bool:
    return len(set(polygon)) > 2


def _in_polygon(polygon: Sequence[Position], position: Position) -> bool:
    # Each edge takes the short way round, so a shape may span the 180th meridian. One of a full 360 degrees is meant.
    ring = [(polygon[0].lon, polygon[0].lat)]
    for start, end in pairwise(polygon):
        east = end.lon - start.lon
        turns = round((ring[-1][0] - start.lon) / 360) - (math.copysign(1, east) if 180 < abs(east) < 360 else 0)
        ring.append((end.lon + 360 * turns, end.lat))
    if abs(ring[-1][0] - ring[0][0]) > 180:
        ring = [(point.lon, point.lat) for point in polygon]
    return any(_in_ring(ring, position.lon + shift, position.lat) for shift in (0, -360, 360))


def _in_ring(ring: Sequence[tuple[float, float]], x: float, y: float) -> bool:
    inside = False
    for (x1, y1), (x2, y2) in pairwise(ring):
        is_near = min(x1, x2) <= x <= max(x1, x2) and min(y1, y2) <= y <= max(y1, y2)
        if is_near and math.isclose((x - x1) * (y2 - y1), (y - y1) * (x2 - x1), abs_tol=1e-15):
            return True
        if (y1 > y) != (y2 > y) and x < x1 + (y - y1) * (x2 - x1) / (y2 - y1):
            inside = not inside
    return inside


def _contains(area: Area, position: Position) -> bool | None:
    answers = [_in_polygon(polygon, position) for polygon in area.polygons if has_surface(polygon)]
    answers += [distance(it.centre, position) <= it.kilometres * 1000 for it in area.circles if it.kilometres]
    return any(answers) if answers else None


def covers(areas: Sequence[Area], position: Position | None) -> bool | None:
    """None if that cannot be told: there is no position, or an area is only a name, a code, a line or a point."""
    answers = {_contains(area, position) for area in areas} if position else set()
    return True if True in answers else False if answers == {False} else None
