"""Finding crashes in a stream of samples. No I/O and no clock: time comes with each sample.

A crash is more than 4 g while in a vehicle, unless it ends a short free fall, which is a dropped device. It lasts until
the blows have stopped, and is graded by the hardest blow and the fastest spin.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum

STANDARD_GRAVITY = 9.80665
CRASH_G = 4.0
MAJOR_G, CRITICAL_G = 10.0, 20.0
MAJOR_SPIN, CRITICAL_SPIN = 150.0, 300.0
QUIET_AFTER, LONGEST_CRASH = 2.0, 10.0

VEHICLE_KMH = 24.0
STOPPED_FOR = 30.0
TRAFFIC_DEVIATION = 2.06
WINDOW_STEP = 15.0

FALLING_G = 0.5
SHORTEST_DROP, LONGEST_DROP = 0.15, 1.0
"""Falls of 11 cm and 5 m. What falls further is not a phone off a seat."""
BOUNCING_FOR = 0.5
_GRAVITY_AVERAGED_OVER = 5.0


class Grade(StrEnum):
    MINOR = "minor"
    MAJOR = "major"
    CRITICAL = "critical"


class Travel(StrEnum):
    """Why the device counts as being in a vehicle."""

    FAST = "fast"
    JUST_SLOWED = "just-slowed"
    SLOW_TRAFFIC = "slow-traffic"
    SPEED_UNKNOWN = "speed-unknown"


@dataclass(frozen=True, slots=True)
class Sample:
    time: float
    g: float
    """The length of the acceleration, gravity included."""
    spin: float | None = None
    """The length of the angular velocity, in degrees a second."""
    speed: float | None = None
    """In km/h. None if there is no new reading."""


@dataclass(frozen=True, slots=True)
class Crash:
    time: float
    peak_g: float
    peak_spin: float | None
    speed: float | None
    travel: Travel

    @property
    def grade(self) -> Grade:
        spin = self.peak_spin or 0.0
        hard, spinning = self.peak_g >= MAJOR_G, spin >= MAJOR_SPIN
        if self.peak_g >= CRITICAL_G or spin >= CRITICAL_SPIN or (hard and spinning):
            return Grade.CRITICAL
        return Grade.MAJOR if hard or spinning else Grade.MINOR


class _Vehicle:
    """The three in-vehicle rules."""

    def __init__(self) -> None:
        self._speed = 0.0
        self._read_at = self._slowed_at = -math.inf
        self._steps: dict[int, tuple[int, float, float]] = {}
        """Count, sum and sum of squares of the speeds in each 15 s. Two steps make a window."""

    def feed(self, now: float, speed: float) -> None:
        if self._speed > VEHICLE_KMH >= speed:
            self._slowed_at = now
        self._speed, self._read_at = speed, now
        step = int(now // WINDOW_STEP)
        if step not in self._steps:
            self._steps = {each: sums for each, sums in self._steps.items() if each >= step - 2}
        count, total, squares = self._steps.get(step, (0, 0.0, 0.0))
        self._steps[step] = (count + 1, total + speed, squares + speed * speed)

    def speed(self, now: float) -> float | None:
        return self._speed if now - self._read_at < STOPPED_FOR else None

    def _deviation(self, now: float) -> float:
        """In the last whole window."""
        step = int(now // WINDOW_STEP)
        if step - 2 not in self._steps or step - 1 not in self._steps:
            return 0.0
        count, total, squares = map(sum, zip(self._steps[step - 2], self._steps[step - 1], strict=True))
        return math.sqrt(max(0.0, squares / count - (total / count) ** 2))

    def travel(self, now: float) -> Travel | None:
        if (speed := self.speed(now)) is None:
            # A false alarm can be cancelled; a crash in a tunnel that is passed over cannot be made good.
            return Travel.SPEED_UNKNOWN
        if speed > VEHICLE_KMH:
            return Travel.FAST
        if now - self._slowed_at < STOPPED_FOR:
            return Travel.JUST_SLOWED
        return Travel.SLOW_TRAFFIC if self._deviation(now) > TRAFFIC_DEVIATION else None


class _Drops:
    def __init__(self) -> None:
        self._usual_g: float | None = None
        self._falling_since: float | None = None
        self._had_weight = True
        self._landed_at = -math.inf

    def feed(self, now: float, passed: float, g: float) -> None:
        usual_g = min(g, 2.0) if self._usual_g is None else self._usual_g
        if g < FALLING_G:
            if self._falling_since is None:
                # Readings with gravity taken out look like a fall all the time.
                self._falling_since, self._had_weight = now, usual_g > 0.7
        elif self._falling_since is not None:
            if self._had_weight and SHORTEST_DROP <= now - passed - self._falling_since <= LONGEST_DROP:
                self._landed_at = now
            self._falling_since = None
        self._usual_g = usual_g + (min(g, 2.0) - usual_g) * min(1.0, passed / _GRAVITY_AVERAGED_OVER)

    def is_landing(self, now: float) -> bool:
        return now - self._landed_at <= BOUNCING_FOR


class Detector:
    def __init__(self) -> None:
        self._vehicle, self._drops = _Vehicle(), _Drops()
        self._now = 0.0
        """The samples' time with its steps backwards left out, since loggers restart and clocks are set."""
        self._last_time: float | None = None
        self._crash: Crash | None = None
        self._began_at = self._struck_at = 0.0

    def feed(self, samples: Iterable[Sample]) -> list[Crash]:
        """The crashes that are over by the last of these samples."""
        over = []
        for sample in samples:
            passed = 0.0 if self._last_time is None else max(0.0, sample.time - self._last_time)
            self._last_time = sample.time
            self._now = now = self._now + passed
            if self._crash and (now - self._struck_at > QUIET_AFTER or now - self._began_at > LONGEST_CRASH):
                over += self.flush()
            if sample.speed is not None:
                self._vehicle.feed(now, sample.speed)
            self._drops.feed(now, passed, sample.g)
            if self._crash:
                self._crash = _worsened(self._crash, sample)
                if sample.g > CRASH_G:
                    self._struck_at = now
            elif sample.g > CRASH_G and not self._drops.is_landing(now) and (travel := self._vehicle.travel(now)):
                self._crash = Crash(sample.time, sample.g, sample.spin, self._vehicle.speed(now), travel)
                self._began_at = self._struck_at = now
        return over

    def flush(self) -> list[Crash]:
        """The crash under way, for when samples stop: the blow may have broken the sensor."""
        crash, self._crash = self._crash, None
        return [crash] if crash else []


def _worsened(crash: Crash, sample: Sample) -> Crash:
    if sample.g > crash.peak_g:
        crash = replace(crash, peak_g=sample.g)
    if sample.spin is not None and sample.spin > (crash.peak_spin or 0.0):
        crash = replace(crash, peak_spin=sample.spin)
    return crash


def find_crashes(batches: Iterable[list[Sample]], speed: Callable[[], float | None] = lambda: None) -> Iterator[Crash]:
    """An empty batch means that the sensor is silent. Where `speed` gives one, it replaces the samples' own."""
    detector = Detector()
    try:
        for batch in batches:
            if (kmh := speed()) is not None:
                batch = [Sample(each.time, each.g, each.spin, kmh) for each in batch]
            yield from detector.feed(batch) if batch else detector.flush()
    except Exception:
        yield from detector.flush()
        raise
    yield from detector.flush()
