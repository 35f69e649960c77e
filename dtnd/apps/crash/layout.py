"""Which column of a sensor log is which, and in what units: by the user's word, the header, or the values."""

import math
import re
import statistics
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import pairwise

from dtnd.apps.crash.detection import CRASH_G, STANDARD_GRAVITY

ACCEL, GYRO = ("ax", "ay", "az"), ("gx", "gy", "gz")
ROLES = ("time", *ACCEL, *GYRO, "speed")
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "accel": {"g": 1.0, "m/s2": 1 / STANDARD_GRAVITY, "ft/s2": 0.3048 / STANDARD_GRAVITY, "mg": 1e-3},
    "gyro": {"deg/s": 1.0, "rad/s": math.degrees(1)},
    "speed": {"km/h": 1.0, "m/s": 3.6, "mph": 1.609344, "knots": 1.852},
}
"""Each with its size in seconds, g, degrees a second or km/h."""
FASTEST_RADIANS = 40.0
"""Gyroscopes stop at 2,000 degrees a second, which is 35 radians."""

_LARGEST = 1e20
"""Above a date in nanoseconds, and far below where sums and squares overflow."""
_SPELT = {
    "time": {"ms": "ms|msec|millis|milliseconds?", "us": "us|usec|micros|microseconds?", "ns": "ns|nanos|nanoseconds?"}
    | {"s": "s|secs?|seconds?"},
    "accel": {"m/s2": "(m|mps|ms) ?(s ?)?(2|s)", "ft/s2": "ft ?s ?2", "mg": "mg|milli ?g", "g": "g|gs|g ?f[xyz]"},
    "gyro": {"rad/s": "rad|rads|radps|radians?", "deg/s": "deg|degs|dps|degrees?"},
    "speed": {"km/h": "km ?h|kph|kmph", "mph": "mph|mi h", "knots": "kn|kts?|knots?", "m/s": "m ?s|mps"},
}
_TIME = re.compile(r"time|^(t|ts|date|epoch|elapsed|seconds?|secs?|millis|micros|ms|us|ns)\b")
_SPEED = re.compile(r"speed|^(v|vel|velocity|sog|kmh|km h|kph|mph)\b")
_GYRO = re.compile(r"gyr|ang|rot|omega|^[gw] ?[xyz]\b")
_ACCEL = re.compile(r"acc|g ?force|^(a|g ?f) ?[xyz]\b|^[xyz]\b")
_OTHER_SENSOR = re.compile(r"mag|grav|orient|accura|angle|vector")
_AXIS = re.compile(r"(?:\b|\b[agw]|\bgf|acc|accel|acceleration|gyro?)([xyz])\b|\b([xyz])(?:acc|gyr)")
_NAME_THEM = "name them in order with --columns, as in time,ax,ay,az,gx,gy,gz,speed"


class SensorError(ValueError):
    """The message is one line, with the cause and the cure."""


@dataclass(frozen=True, slots=True)
class Stated:
    """What the user says of a log. It outranks the header and the values."""

    columns: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    rate: float | None = None


@dataclass(frozen=True, slots=True)
class Layout:
    columns: Mapping[str, int]
    units: Mapping[str, str]
    guessed: frozenset[str]

    @property
    def may_be_degrees(self) -> bool:
        return "gyro" in self.guessed and self.units["gyro"] == "rad/s"

    def describe(self) -> str:
        return ", ".join(
            f"{quantity} in {unit}" + (" (not stated)" if quantity in self.guessed else "")
            for quantity, unit in self.units.items()
        )


def parse_columns(text: str) -> tuple[str, ...]:
    names = tuple(name.strip().lower() for name in text.split(","))
    used = [name for name in names if name not in ("-", "")]
    if set(used) - set(ROLES) or len(set(used)) < len(used) or set(ACCEL) - set(used):
        raise ValueError("give ax, ay, az and any of time, gx, gy, gz, speed, once each; - skips a column")
    return names


def number(cell: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-").lstrip("'"))
    if not abs(value) < _LARGEST:
        raise ValueError(f"{cell.strip()[:40]!r} is out of range")
    return value


def moment(cell: str) -> float:
    """A number, or in seconds an ISO date and time or a time of day."""
    if ":" not in cell:
        return number(cell)
    text = cell.strip()
    when = datetime.fromisoformat(text if text[4:5] == "-" else f"1970-01-01T{text}")
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def is_data(row: Sequence[str]) -> bool:
    return sum(bool(re.fullmatch(r"\s*'?[-+\N{MINUS SIGN}]?[.,]?\d[\d.,eE+-]*\s*", cell)) for cell in row) >= 3


def _words(heading: str) -> str:
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading)).lower()
    return " ".join(re.findall(r"[a-z0-9]+", text.replace("μ", "u").replace("°", " deg ")))


def _role(words: str) -> str | None:
    if _OTHER_SENSOR.search(re.sub(r"(including|with) gravity", "", words)):
        return None
    if axis := _AXIS.search(words):
        sensor = "g" if _GYRO.search(words) else "a" if _ACCEL.search(words) else None
        return sensor and sensor + (axis[1] or axis[2])
    return "speed" if _SPEED.search(words) else "time" if _TIME.search(words) else None


def named_columns(header: Sequence[str]) -> dict[str, int]:
    """Empty unless this row names an accelerometer's three axes."""
    columns: dict[str, int] = {}
    # Readings with gravity come first, since only they show a free fall.
    for at, words in sorted(enumerate(map(_words, header)), key=lambda each: bool(re.search("lin|user", each[1]))):
        if role := _role(words):
            columns.setdefault(role, at)
    return columns if all(axis in columns for axis in ACCEL) else {}


def _values(rows: Sequence[Sequence[str]], places: Sequence[int]) -> list[list[float]]:
    found = []
    for row in rows:
        try:
            found.append([moment(row[at]) for at in places])
        except (ValueError, IndexError):
            continue
    return found


def _unnamed_columns(rows: Sequence[Sequence[str]]) -> Sequence[str]:
    width = statistics.mode(max(at for at, cell in enumerate(row) if cell.strip()) + 1 for row in rows)
    if width == 5:
        five = _values(rows, range(1, 5))
        if all(math.isclose(math.hypot(x, y, z), last, rel_tol=0.02, abs_tol=0.02) for x, y, z, last in five):
            return ("time", *ACCEL)
        return ("time", *ACCEL, "speed")
    if width not in (3, 4, 7, 8):
        raise SensorError(f"it has {width} columns, and no header that says which are the axes; {_NAME_THEM}")
    return ACCEL if width == 3 else ROLES[:width]


def _time_unit(times: Sequence[float]) -> str:
    steps = [later - earlier for earlier, later in pairwise(times)] or [0.0]
    step = statistics.median(steps) or statistics.fmean(steps)
    if step < 0:
        raise SensorError("its time runs backwards; sort it oldest first, or name the time's column with --columns")
    # Sensors give 4 to 4,000 samples a second, so the step tells the unit.
    return next((unit for unit, size in UNITS["time"].items() if step * size < 0.25), "ns")


def _accel_unit(lengths: Sequence[float], stated: str | None) -> str:
    """Most of the time a sensor feels gravity and little else."""
    usual = statistics.median(lengths)
    fitting = next((unit for unit, size in UNITS["accel"].items() if 0.75 < usual * size < 1.35), None)
    if stated and min(lengths) * UNITS["accel"][stated] > CRASH_G and len(lengths) > 100 and fitting:
        raise SensorError(f"its acceleration is said to be in {stated}, but looks like {fitting}; set --accel-unit")
    if not (unit := stated or fitting):
        raise SensorError(
            f"its acceleration is usually {usual:.3g}, which is gravity in no known unit; set --accel-unit"
        )
    return unit


def find_layout(header: Sequence[str], rows: Sequence[Sequence[str]], stated: Stated) -> Layout:
    """From the log's first rows of data."""
    columns = {} if stated.columns else named_columns(header)
    if not columns:
        if header and not stated.columns:
            raise SensorError(f"its header does not say which columns are the x, y and z axes; {_NAME_THEM}")
        columns = {role: at for at, role in enumerate(stated.columns or _unnamed_columns(rows)) if role in ROLES}
    if stated.rate:
        columns.pop("time", None)
    elif "time" not in columns:
        raise SensorError("it has no time column; give the samples a second with --rate, or use --columns")

    first = {
        "time": "time",
        "accel": "ax",
        "gyro": next((axis for axis in GYRO if axis in columns), ""),
        "speed": "speed",
    }
    present = {quantity: columns[role] for quantity, role in first.items() if role in columns}
    units = {}
    for quantity, at in present.items():
        words = _words(header[at]) if at < len(header) else ""
        spelt = (unit for unit, pattern in _SPELT[quantity].items() if re.search(rf"\b({pattern})\b", words))
        if unit := stated.units.get(quantity) or next(spelt, None):
            units[quantity] = unit
    if "time" in columns and any(":" in cell for cell in rows[0][columns["time"] :][:1]):
        units["time"] = "s"
    guessed = frozenset(present.keys() - units.keys())

    if not (vectors := _values(rows, [columns[axis] for axis in ACCEL])):
        raise SensorError(f"the columns of its axes hold no numbers; {_NAME_THEM}")
    units["accel"] = _accel_unit([math.hypot(*vector) for vector in vectors], units.get("accel"))
    if "time" in columns:
        if not (times := [time for (time,) in _values(rows, [columns["time"]])]):
            raise SensorError("its time column holds neither plain numbers nor ISO times; mend it, or give --rate")
        units.setdefault("time", _time_unit(times))
    # A gyroscope at rest reads zero in any unit. Loggers that use SI units do so throughout.
    spins = (math.hypot(*each) for each in _values(rows, [columns[axis] for axis in GYRO if axis in columns]))
    is_si = units["accel"] == "m/s2" and max(spins, default=0.0) <= FASTEST_RADIANS
    units.setdefault("gyro", "rad/s" if is_si else "deg/s")
    units.setdefault("speed", "km/h")
    return Layout(columns, {quantity: units[quantity] for quantity in present}, guessed)
