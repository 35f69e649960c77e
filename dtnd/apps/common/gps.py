"""Where this node is: from gpsd, from an NMEA receiver or log, as typed, or else as it last was."""

import json
import os
import select
import socket
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from dtnd.apps.common import formats
from dtnd.apps.common.positions import Position, position_or_none
from dtnd.units import format_time

GPSD_PORT = 2947
PATIENCE = 3.0
"""Receivers report once a second, and a responder should not wait for one that has no fix."""
_KNOT = 1852 / 3600
_LONGEST_LINE = 16 * 1024
_LOG_TAIL = 2**20


class GpsError(Exception):
    """The message is one line, with the cause and the cure."""


@dataclass(frozen=True, slots=True)
class Fix:
    position: Position
    source: str = "typed"
    """`typed`, `gpsd`, `nmea`, or `last` for one that is remembered."""
    age: float | None = 0.0
    """Seconds since it was taken; None if the clock was set back meanwhile."""
    speed: float | None = None
    """Metres a second."""

    def __str__(self) -> str:
        if self.source != "last":
            return f"{self.position} ({self.source})"
        return f"{self.position} (last fix, {'age unknown' if self.age is None else f'{format_time(self.age)} old'})"


def _speed(given: object, unit: float = 1) -> float | None:
    number = formats.number_of(given)
    return None if number is None or number < 0 else number * unit


def nmea_fixes(lines: Iterable[str]) -> Iterator[Fix]:
    """Sentences that are damaged, or that report no fix, are passed over."""
    import pynmea2

    for line in lines:
        sentence = line[line.find("$") :].strip()
        if sentence[3:6] not in ("RMC", "GGA", "GLL"):
            continue
        try:
            message = pynmea2.parse(sentence, check=True)
            if not (message.is_valid and message.lat and message.lon):
                continue
            speed = _speed(getattr(message, "spd_over_grnd", None), _KNOT)
            yield Fix(Position(message.latitude, message.longitude), "nmea", speed=speed)
        except (ValueError, AttributeError, TypeError):
            continue


def gpsd_fixes(lines: Iterable[str]) -> Iterator[Fix]:
    for line in lines:
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            report = json.loads(line)
            if report["class"] == "TPV" and report["mode"] >= 2:
                yield Fix(Position(report["lat"], report["lon"]), "gpsd", speed=_speed(report.get("speed")))


def _lines(descriptor: int, timeout: float | None) -> Iterator[str]:
    deadline, rest = None if timeout is None else time.monotonic() + timeout, b""
    while (left := deadline and deadline - time.monotonic()) is None or left > 0:
        if not select.select([descriptor], [], [], left)[0] or not (data := os.read(descriptor, 65536)):
            break
        *lines, rest = (rest[-_LONGEST_LINE:] + data).replace(b"\r", b"\n").split(b"\n")
        yield from (line.decode("ascii", "replace") for line in lines)
    yield rest.decode("ascii", "replace")


def gpsd_address(source: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit("//" + source.removeprefix("gpsd").removeprefix(":").removeprefix("//"))
        (host := parts.hostname or "127.0.0.1").encode("idna")
        if host.isprintable():
            return host, parts.port or GPSD_PORT
    raise GpsError(f"{source!r} is not an address; write gpsd, gpsd:HOST or gpsd:HOST:PORT")


def _from_gpsd(source: str, timeout: float | None) -> Iterator[Fix]:
    with socket.create_connection(gpsd_address(source), PATIENCE) as connection:
        connection.sendall(b'?WATCH={"enable":true,"json":true};\n')
        yield from gpsd_fixes(_lines(connection.fileno(), timeout))


def _from_file(path: str, timeout: float | None, tail: int | None) -> Iterator[Fix]:
    descriptor = os.open(path, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        if tail and stat.S_ISREG((facts := os.fstat(descriptor)).st_mode):
            os.lseek(descriptor, max(0, facts.st_size - tail), os.SEEK_SET)
        yield from nmea_fixes(_lines(descriptor, timeout))
    finally:
        os.close(descriptor)


def _is_gpsd(source: str) -> bool:
    return source.partition(":")[0] == "gpsd"


def fixes(source: str, timeout: float | None = None, *, tail: int | None = None) -> Iterator[Fix]:
    """Each fix from `gpsd[:HOST[:PORT]]` or the path of an NMEA device or log, until it or the time ends."""
    try:
        yield from _from_gpsd(source, timeout) if _is_gpsd(source) else _from_file(source, timeout, tail)
    except OSError as error:
        raise GpsError(f"cannot read a position from {source}: {error.strerror or error}; check --gps") from None


def current_fix(source: str, timeout: float = PATIENCE) -> Fix:
    """A receiver's next fix, or a log's last."""
    found = None
    if not _is_gpsd(source) and os.path.isfile(source):
        *_, found = None, *fixes(source, tail=_LOG_TAIL)
    else:
        found = next(fixes(source, timeout), None)
    if found is None:
        raise GpsError(f"{source} has no fix; move into the open, or type the position with --at")
    return found


def _memory(home: Path) -> Path:
    return formats.app_file(home, "common", "last-fix.json")


def remember(home: Path, fix: Fix) -> None:
    # A home that this user may not write to must not stop a record from being sent.
    with suppress(OSError, formats.NewerFormatError):
        formats.save(_memory(home), {"position": str(fix.position), "time": time.time()})


def last_fix(home: Path) -> Fix | None:
    try:
        saved = formats.load(_memory(home)) or {}
    except OSError:
        return None
    position, then = position_or_none(saved.get("position")), formats.number_of(saved.get("time"))
    if position is None or then is None:
        return None
    return Fix(position, "last", age if (age := time.time() - then) >= 0 else None)


def locate(home: Path, at: Position | None = None, gps: str | None = None) -> tuple[Fix | None, str | None]:
    """The typed position, else the receiver's, else the last one; and what is wrong with the receiver."""
    try:
        fix = Fix(at) if at else current_fix(gps) if gps else None
    except GpsError as error:
        return last_fix(home), str(error)
    if fix:
        remember(home, fix)
    return fix or last_fix(home), None
