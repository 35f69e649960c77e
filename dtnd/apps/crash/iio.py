"""Samples from Linux IIO devices.

A device with a buffer is read from its character device, in records whose layout sysfs describes. One without, or one
whose buffer will not start for want of a trigger, is polled through its `_raw` files. A gyroscope or a speed sensor
that is a device of its own lends its latest reading to the accelerometer's samples.
"""

import math
import os
import re
import select
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from dtnd.apps.crash.detection import CRASH_G, STANDARD_GRAVITY, Sample
from dtnd.apps.crash.layout import SensorError, number

DEVICES = Path("/sys/bus/iio/devices")
ACCELERATION = ("accel_x", "accel_y", "accel_z")
ROTATION = ("anglvel_x", "anglvel_y", "anglvel_z")
SPEED = "velocity_sqrt(x^2+y^2+z^2)"
_TIMESTAMP = "timestamp"
_POLLS_A_SECOND = 200
_FASTEST_RATE = 1000
_BUFFERED_SCANS = 4096
_BATCH_TIME = 0.05
_SILENCE = 1.0
Reading = dict[str, float]
"""In IIO's units: m/s², rad/s, m/s and nanoseconds."""
Note = Callable[[str], None]


@dataclass(frozen=True, slots=True)
class _Field:
    """Where one channel lies in a record."""

    channel: str
    start: int
    size: int
    order: Literal["big", "little"]
    signed: bool
    bits: int
    shift: int

    def raw(self, data: bytes, record: int) -> int:
        at = record + self.start
        value = int.from_bytes(data[at : at + self.size], self.order) >> self.shift & (1 << self.bits) - 1
        return value - (1 << self.bits) if self.signed and value >> self.bits - 1 else value


def _write(path: Path, value: object) -> None:
    with open(path, "r+") as file:
        file.write(f"{value}\n")
        file.truncate()


def _polled(file: int) -> float:
    return number(os.pread(file, 32, 0).decode())


class _Device:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.channels = [
            channel
            for channel in (*ACCELERATION, *ROTATION, SPEED)
            if (folder / f"in_{channel}_raw").exists() or (folder / f"scan_elements/in_{channel}_en").exists()
        ]
        self._scales: dict[str, tuple[float, float]] = {}
        self._files: dict[str, int] = {}
        self._fields: list[_Field] = []
        self._record_size, self._unread, self._period = 0, b"", 0.0
        self._scans = 0
        self.buffer: int | None = None

    def _setting(self, channel: str, name: str) -> Path | None:
        """It may be the channel's own, its type's or the device's."""
        names = (f"in_{channel}_{name}", f"in_{channel.partition('_')[0]}_{name}", name)
        return next((path for each in names if (path := self.folder / each).exists()), None)

    def _number(self, channel: str, name: str, default: float) -> float:
        path = self._setting(channel, name)
        return number(path.read_text()) if path else default

    def _raise_setting(self, channel: str, name: str, ceiling: float = math.inf) -> None:
        """Sensors start at ±2 g and a few samples a second, and would never see a crash so."""
        setting, available = self._setting(channel, name), self._setting(channel, f"{name}_available")
        if setting and available:
            with suppress(OSError, ValueError):
                choices = [each for each in available.read_text().strip("[] \n").split() if number(each) <= ceiling]
                _write(setting, max(choices, key=number))

    def open(self, stack: ExitStack, nodes: Path, note: Note) -> None:
        with suppress(OSError):
            _write(self.folder / "buffer/enable", 0)
        for channel in self.channels:
            self._raise_setting(channel, "scale")
            self._raise_setting(channel, "sampling_frequency", _FASTEST_RATE)
        for channel in self.channels:
            self._scales[channel] = (self._number(channel, "offset", 0.0), self._number(channel, "scale", 1.0))
        if (self.folder / "scan_elements").is_dir():
            try:
                self._start_buffer(stack, nodes / self.folder.name)
            except OSError as error:
                note(f"the buffer of {self.folder.name} will not start ({error.strerror}), so it is polled")
        if self.buffer is None:
            for channel in self.channels:
                self._files[channel] = os.open(self.folder / f"in_{channel}_raw", os.O_RDONLY)
                stack.callback(os.close, self._files[channel])
        for field in self._fields:
            if field.channel == ACCELERATION[0]:
                reach = 2 ** (field.bits - 1) * self._scales[field.channel][1] / STANDARD_GRAVITY
                if reach <= CRASH_G * 1.05:
                    note(f"{self.folder.name} reads up to {reach:.0f} g, and will miss crashes; widen its range")

    def _start_buffer(self, stack: ExitStack, node: Path) -> None:
        elements, enabled = self.folder / "scan_elements", []
        for switch in elements.glob("in_*_en"):
            channel = switch.name[3:-3]
            _write(switch, int(wanted := channel in (*self.channels, _TIMESTAMP)))
            if wanted:
                enabled.append((int((elements / f"in_{channel}_index").read_text()), channel))
        end = 0
        for _, channel in sorted(enabled):
            described = (elements / f"in_{channel}_type").read_text().strip()
            if not (match := re.fullmatch(r"([bl])e:([su])([1-9]\d?)/(8|16|32|64)(?:>>(\d+))?", described.lower())):
                raise ValueError(f"{channel} has the unknown type {described!r}")
            size = int(match[4]) // 8
            start = end + -end % size
            order: Literal["big", "little"] = "big" if match[1] == "b" else "little"
            self._fields.append(_Field(channel, start, size, order, match[2] == "s", int(match[3]), int(match[5] or 0)))
            end = start + size
        self._record_size = end + -end % max(field.size for field in self._fields)
        rate = self._number(self.channels[0], "sampling_frequency", 0.0)
        self._period = 1e9 / (rate if rate > 0.001 else _POLLS_A_SECOND)
        buffer = os.open(node, os.O_RDONLY | os.O_NONBLOCK)
        stack.callback(os.close, buffer)
        _write(self.folder / "buffer/length", _BUFFERED_SCANS)
        _write(self.folder / "buffer/enable", 1)
        stack.callback(self._stop_buffer)
        self.buffer = buffer

    def _stop_buffer(self) -> None:
        with suppress(OSError):
            _write(self.folder / "buffer/enable", 0)

    def _scaled(self, channel: str, raw: float) -> float:
        offset, scale = self._scales.get(channel, (0.0, 1.0))
        return (raw + offset) * scale

    def read(self) -> list[Reading]:
        if self.buffer is None:
            polled = {name: self._scaled(name, _polled(file)) for name, file in self._files.items()}
            return [polled | {_TIMESTAMP: time.monotonic_ns()}]
        try:
            fresh = os.read(self.buffer, self._record_size * _BUFFERED_SCANS)
        except BlockingIOError:
            return []
        if not fresh:
            raise SensorError(f"{self.folder.name} has gone; check its cable")
        data = self._unread + fresh
        whole = len(data) - len(data) % self._record_size
        self._unread, readings = data[whole:], []
        for record in range(0, whole, self._record_size):
            reading = {field.channel: self._scaled(field.channel, field.raw(data, record)) for field in self._fields}
            reading.setdefault(_TIMESTAMP, self._scans * self._period)
            self._scans += 1
            readings.append(reading)
        return readings


def find_devices(named: Sequence[str]) -> list[Path]:
    """By number, name or folder. With none named, all that there are."""
    present = sorted(DEVICES.glob("iio:device*"))
    found = []
    for name in named:
        matches = [
            folder
            for folder in present
            if folder.name in (Path(name).name, f"iio:device{name}")
            or ((folder / "name").exists() and (folder / "name").read_text().strip() == name)
        ]
        if not (matches := [Path(name)] if Path(name).is_dir() else matches):
            raise SensorError(f"there is no IIO device {name!r}; see {DEVICES}")
        found += matches
    return found or present


def _sample(reading: Reading) -> Sample:
    return Sample(
        reading[_TIMESTAMP] / 1e9,
        math.hypot(*(reading.get(axis, 0.0) for axis in ACCELERATION)) / STANDARD_GRAVITY,
        math.degrees(math.hypot(*(reading.get(axis, 0.0) for axis in ROTATION))) if ROTATION[2] in reading else None,
        reading[SPEED] * 3.6 if SPEED in reading else None,
    )


def read_iio(folders: Sequence[Path], note: Note, nodes: Path = Path("/dev")) -> Iterator[list[Sample]]:
    """Batches of samples, for ever. An empty one means that the accelerometer is silent."""
    devices = [_Device(folder) for folder in folders]
    if not (main := next((each for each in devices if ACCELERATION[0] in each.channels), None)):
        raise SensorError("found no IIO accelerometer; load its driver, or give a log FILE or - for standard input")
    others = [each for each in devices if each.channels and ACCELERATION[0] not in each.channels]
    try:
        with ExitStack() as stack:
            for device in (main, *others):
                device.open(stack, nodes, note)
            lent: Reading = {}
            while True:
                silent = main.buffer is not None and not select.select([main.buffer], [], [], _SILENCE)[0]
                for device in list(others):
                    try:
                        lent.update(*device.read()[-1:])
                    except (OSError, ValueError):
                        note(f"{device.folder.name} has failed; going on without it")
                        others.remove(device)
                        lent.clear()
                yield [] if silent else [_sample(lent | reading) for reading in main.read()]
                time.sleep(1 / _POLLS_A_SECOND if main.buffer is None else _BATCH_TIME)
    except OSError as error:
        where = error.filename or main.folder
        raise SensorError(f"{where}: {error.strerror}; check the sensor, and that this user may use it") from None
    except SensorError:
        raise
    except ValueError as error:
        raise SensorError(f"{main.folder} cannot be read as an IIO device ({error}); name another with --iio") from None
