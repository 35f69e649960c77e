"""Samples from a CSV log, or from a pipe that goes on for ever. Only a block of it is in memory at a time."""

import csv
import math
import os
import select
import stat
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from dtnd.apps.common.decoding import decode_text
from dtnd.apps.crash.detection import Sample
from dtnd.apps.crash.layout import (
    ACCEL,
    FASTEST_RADIANS,
    GYRO,
    UNITS,
    Layout,
    SensorError,
    Stated,
    find_layout,
    is_data,
    moment,
    named_columns,
    number,
)

BLOCK = 64 * 1024
LONGEST_LINE = 16 * 1024
LARGEST_UTF16 = 64 * 2**20
_TITLE_LINES = 200
_LINES_TO_JUDGE_BY = 2000
_TIME_TO_JUDGE_IN = 2.0
_SILENCE = 1.0
_GATHERING_TIME = 0.02
_SEPARATORS = ("\t", ";", "|", ",", None)
_MISSING = {"", "nan", "na", "n/a", "null", "none", "-"}
Note = Callable[[str], None]


def _is_file(descriptor: int) -> bool:
    return stat.S_ISREG(os.fstat(descriptor).st_mode)


def _chunks(descriptor: int) -> Iterator[bytes]:
    """An empty one for each second of silence."""
    is_live = not _is_file(descriptor)
    while True:
        if not select.select([descriptor], [], [], _SILENCE)[0]:
            yield b""
        elif chunk := os.read(descriptor, BLOCK):
            yield chunk
            if is_live and len(chunk) < 4096:
                # Waking for every line of a live sensor would cost more than all the rest.
                time.sleep(_GATHERING_TIME)
        else:
            return


def _decoded(data: bytes) -> list[str]:
    try:
        return decode_text(data)[0].splitlines()
    except ValueError:
        # A garbled byte must spoil its own line only.
        return data.decode(errors="replace").splitlines()


def _blocks(descriptor: int) -> Iterator[list[str]]:
    """Whole lines. An empty block means silence."""
    chunks, rest, started = _chunks(descriptor), b"", False
    for chunk in chunks:
        if not started and chunk.count(0, 0, 400) > 1 + len(chunk[:400]) // 5:
            whole = bytearray(chunk)
            for more in chunks:
                whole += more
                if len(whole) > LARGEST_UTF16:
                    raise SensorError(f"it is not UTF-8, and over {LARGEST_UTF16 // 2**20} MiB; save it as UTF-8 CSV")
            yield _decoded(bytes(whole))
            return
        if not started and chunk.startswith(b"PK\x03\x04"):
            raise SensorError("it is a workbook or an archive; save the log as CSV")
        started = started or bool(chunk)
        # A power cut leaves zeros at the end of a log, and a serial line adds some.
        data = rest + chunk.replace(b"\0", b"")
        end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        if len(rest := data[end:]) > LONGEST_LINE:
            raise SensorError(f"it has a line of over {LONGEST_LINE // 1024} KiB; give one sample a line")
        if end or not chunk:
            yield _decoded(data[:end])
    if rest:
        yield _decoded(rest)


def _split(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error:
        return [line]


def _find_data(lines: Sequence[str]) -> tuple[str | None, int]:
    """The separator, and the index of the first line of data."""
    splits = [(each, at, _split(line, each)) for at, line in enumerate(lines[:_TITLE_LINES]) for each in _SEPARATORS]
    # A title may hold numbers too, so what follows a header counts first.
    for after in (next((at for _, at, row in splits if named_columns(row)), -1), -1):
        for separator, at, row in splits:
            if at > after and is_data(row):
                return separator, at
    raise SensorError("it has no rows of numbers; give a time and the x, y and z acceleration on each line")


class _Parser:
    def __init__(self, layout: Layout, rate: float | None, note: Note) -> None:
        self._columns, self._note = layout.columns, note
        self._sizes = {quantity: UNITS[quantity][unit] for quantity, unit in layout.units.items()}
        self._accel = [layout.columns[axis] for axis in ACCEL]
        self._gyro = [layout.columns[axis] for axis in GYRO if axis in layout.columns]
        self._may_be_degrees = layout.may_be_degrees
        self._rate, self._count = rate or 1.0, 0
        self._g = 1.0

    @staticmethod
    def _length(row: Sequence[str], places: Sequence[int]) -> float | None:
        """None for empty cells, as where sensors of different rates share a log."""
        try:
            return math.hypot(*[number(row[at]) for at in places])
        except (ValueError, IndexError):
            if all(at >= len(row) or row[at].strip().lower() in _MISSING for at in places):
                return None
            raise

    def sample(self, row: Sequence[str]) -> Sample:
        columns, sizes = self._columns, self._sizes
        when = moment(row[columns["time"]]) * sizes["time"] if "time" in columns else self._count / self._rate
        self._count += 1
        if (g := self._length(row, self._accel)) is not None:
            self._g = g * sizes["accel"]
        spin = self._length(row, self._gyro) if self._gyro else None
        if spin and self._may_be_degrees and spin > FASTEST_RADIANS:
            self._may_be_degrees, sizes["gyro"] = False, 1.0
            self._note("the gyroscope reads too high for rad/s, so it is taken as deg/s from here on; set --gyro-unit")
        speed = self._length(row, [columns["speed"]]) if "speed" in columns else None
        # Phones log a negative speed when they have no fix.
        if speed and row[columns["speed"]].lstrip().startswith("-"):
            speed = None
        return Sample(when, self._g, spin and spin * sizes["gyro"], speed and speed * sizes["speed"])


def _opening(blocks: Iterator[list[str]]) -> list[str]:
    """Enough lines to tell the units by. A live sensor is not waited on for long."""
    lines: list[str] = []
    began = None
    for block in blocks:
        lines += block
        began = began or (time.monotonic() if len(lines) > 10 else None)
        if len(lines) >= _LINES_TO_JUDGE_BY or (began and time.monotonic() - began > _TIME_TO_JUDGE_IN):
            break
    return lines


def _is_in_degrees(descriptor: int, stated: Stated) -> bool:
    """Whether a file's gyroscope ever reads too high for radians. A pipe cannot be read ahead in."""
    if not _is_file(descriptor):
        return False
    place = os.lseek(descriptor, 0, os.SEEK_CUR)
    os.lseek(descriptor, 0, os.SEEK_SET)
    unscaled = replace(stated, units={**stated.units, "gyro": "deg/s"})
    try:
        batches = read_log(descriptor, unscaled, lambda _: None, live=True)
        return any((each.spin or 0) > FASTEST_RADIANS for batch in batches for each in batch)
    finally:
        os.lseek(descriptor, place, os.SEEK_SET)


def read_log(descriptor: int, stated: Stated, note: Note, *, live: bool = False) -> Iterator[list[Sample]]:
    """Batches of samples; an empty one means that the source is silent.

    A damaged line is an error, unless it is the last, or the log is `live`: a watch must outlast a glitch.
    """
    blocks = _blocks(descriptor)
    opening = _opening(blocks)
    separator, start = _find_data(opening)
    titles = [_split(line.lstrip("#% "), separator) for line in reversed(opening[:start])]
    rows = [row for line in opening[start : start + _LINES_TO_JUDGE_BY] if is_data(row := _split(line, separator))]
    unknown_header = next((row for row in titles if sum(bool(cell.strip()) for cell in row) == len(rows[0])), [])
    header = next(filter(named_columns, titles), unknown_header)
    layout = find_layout(header, rows, stated)
    if layout.may_be_degrees and _is_in_degrees(descriptor, stated):
        layout = replace(layout, units={**layout.units, "gyro": "deg/s"})
    note(f"reading {layout.describe()}")
    parser, line_number, damaged, first_damage = _Parser(layout, stated.rate, note), start, 0, ""
    for block in chain([opening[start:]], blocks):
        samples = []
        for line in block:
            line_number += 1
            row, was_damaged = _split(line, separator), damaged
            try:
                samples.append(parser.sample(row))
            except (ValueError, IndexError):
                if line.lstrip().startswith("#") or not line.strip(' \t,;|"') or row == header or named_columns(row):
                    continue
                damage = f"line {line_number} is not a sample: {line.strip()[:60]!r}"
                damaged, first_damage = damaged + 1, first_damage or damage
                if live and math.log10(damaged).is_integer():
                    note(f"{damage}; {damaged} passed over so far")
            if was_damaged and not live:
                raise SensorError(f"{first_damage}; mend or delete it")
        if samples or not block:
            yield samples
    if damaged and not live:
        note(f"{first_damage}; the log ends there")
