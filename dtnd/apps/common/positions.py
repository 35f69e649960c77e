"""Places on the Earth, as people type them."""

import math
import re
import unicodedata
from dataclasses import dataclass

EARTH_RADIUS = 6_371_008.8
_LONGEST = 100
_NUMBER = r"[0-9]+(?:[.,][0-9]+)?(?:E[+-][0-9]{1,2})?"
_ANGLE = re.compile(
    rf"([NSEW+-]?)\s*({_NUMBER})(?:\s*°(?:\s*({_NUMBER})\s*'(?:\s*({_NUMBER})\s*(?:\"|''))?)?)?\s*([NSEW]?)"
)
_LOOKALIKES = str.maketrans("\u2212\u2013\u2032\u2019\u2033\u201dº", "--''\"\"°")


@dataclass(frozen=True, slots=True)
class Position:
    """WGS 84 degrees. As text it is `LAT,LON`, which is the form of a `position` attribute."""

    lat: float
    lon: float

    def __post_init__(self) -> None:
        if not (abs(self.lat) <= 90 and abs(self.lon) <= 180):
            raise ValueError(f"{self.lat},{self.lon} is not on Earth; the latitude comes first, and is 90 at most")

    def __str__(self) -> str:
        return ",".join(f"{each:.7f}".rstrip("0").rstrip(".") for each in (self.lat, self.lon))


def _angle(text: str, name: str, sides: str, limit: int) -> float:
    typed = unicodedata.normalize("NFKC", text.translate(_LOOKALIKES)).strip().upper()
    match = _ANGLE.fullmatch(typed) if len(text) <= _LONGEST else None
    if match and (side := match[1] + match[5]) in ("", "+", "-", *sides):
        degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.group(2, 3, 4))
        value = degrees + minutes / 60 + seconds / 3600
        if value <= limit and minutes < 60 and seconds < 60:
            return -value if side in ("-", sides[1]) else value
    raise ValueError(f"{text[:40]!r} is not a {name}; write degrees from -{limit} to {limit}, like 35.2274")


def parse_latitude(text: str) -> float:
    return _angle(text, "latitude", "NS", 90)


def parse_longitude(text: str) -> float:
    return _angle(text, "longitude", "EW", 180)


def parse_position(text: str) -> Position:
    """From `35.2274,-80.838`, `35,2274 -80,838` or `35°13'39"N 80°50'17"W`."""
    typed, readings = text.strip().removeprefix("geo:").strip("()"), set()
    for gap in re.finditer(r"[\s,;]+", typed) if len(typed) <= _LONGEST else ():
        try:
            readings.add(Position(parse_latitude(typed[: gap.start()]), parse_longitude(typed[gap.end() :])))
        except ValueError:
            continue
    if len(readings) != 1:
        raise ValueError(f"{text[:60]!r} is not a position; write LAT,LON in degrees, like 35.2274,-80.8380")
    return readings.pop()


def position_or_none(text: object) -> Position | None:
    """For what a peer sent, which may be anything."""
    try:
        return parse_position(text) if isinstance(text, str) else None
    except ValueError:
        return None


def distance(a: Position, b: Position) -> float:
    """Metres along a great circle."""
    north, east = math.radians(b.lat - a.lat), math.radians(b.lon - a.lon)
    narrowing = math.cos(math.radians(a.lat)) * math.cos(math.radians(b.lat))
    return (
        2 * EARTH_RADIUS * math.asin(min(1, math.sqrt(math.sin(north / 2) ** 2 + narrowing * math.sin(east / 2) ** 2)))
    )
