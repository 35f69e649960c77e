"""Synthetic motion. None of this was recorded: the project has no log of a real crash."""

import math
import random

from dtnd.apps.crash.detection import STANDARD_GRAVITY


def pulse(at, start, peak, length=0.1):
    """A half sine, the usual stand-in for a frontal impact."""
    return peak * math.sin(math.pi * (at - start) / length) if start <= at <= start + length else 0.0


def synthetic_drive(seconds=6.0, rate=200, crash_at=3.0, peak_g=14.0, peak_spin=0.0, speed=50.0):
    """Rows of time, acceleration, rotation and speed, in s, m/s², deg/s and km/h."""
    noise = random.Random(1)
    for step in range(int(seconds * rate)):
        at = step / rate
        axes = (-pulse(at, crash_at, peak_g), 0.0, 1.0)
        accel = [round((each + noise.gauss(0, 0.03)) * STANDARD_GRAVITY, 3) for each in axes]
        yield [at, *accel, 0.0, 0.0, round(pulse(at, crash_at, peak_spin, 1.0), 2), speed]


HEADER = "time (s),ax (m/s2),ay (m/s2),az (m/s2),gx (deg/s),gy (deg/s),gz (deg/s),speed (km/h)"


def as_csv(rows, header=HEADER, separator=","):
    return "".join(f"{line}\n" for line in [*filter(None, [header]), *(separator.join(map(str, row)) for row in rows)])
