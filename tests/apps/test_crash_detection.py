"""The rules, and logs as loggers and people save them. Crashes here are synthetic; the drive and the drop are real."""

import math
import os
from dataclasses import replace

import pytest

from dtnd.apps.crash.detection import Sample, find_crashes
from dtnd.apps.crash.layout import SensorError, Stated
from dtnd.apps.crash.logs import read_log
from tests.apps.in_process import dtn
from tests.apps.synthetic_motion import HEADER, as_csv, pulse, synthetic_drive
from tests.support import failure, rows, shared


def crashes(seconds, g, speed=lambda at: 50, spin=lambda at: None, rate=100):
    times = (step / rate for step in range(int(seconds * rate)))
    return list(find_crashes([[Sample(at, g(at), spin(at), speed(at)) for at in times]]))


def blow(start, peak):
    return lambda at: peak if start <= at < start + 0.05 else 1.0


def samples_of(path, stated=None, **options):
    with open(path, "rb") as file:
        return [each for batch in read_log(file.fileno(), stated or Stated(), print, **options) for each in batch]


@pytest.mark.parametrize(
    ("g", "spin", "grade"),
    [
        (4.0, 400, None),
        (4.1, None, "minor"),
        (9.9, 149, "minor"),
        (10, 0, "major"),
        (5, 150, "major"),
        (10, 150, "critical"),
        (20, None, "critical"),
        (5, 300, "critical"),
    ],
)
def test_the_blow_and_the_spin_after_it_give_the_grade(g, spin, grade):
    found = crashes(5, blow(1, g), spin=lambda at: spin if 1.5 < at < 2 else None)
    assert [each.grade for each in found] == ([grade] if grade else [])


@pytest.mark.parametrize(
    ("speed", "travel"),
    [
        (lambda at: 24.1, "fast"),
        (lambda at: 24, None),
        (lambda at: 0, None),
        (lambda at: 25 if at < 41 else 24, "just-slowed"),
        (lambda at: 25 if at < 39 else 24, None),
        (lambda at: 10 + 2.1 * (-1) ** int(at), "slow-traffic"),
        (lambda at: 10 + 2.0 * (-1) ** int(at), None),
        (lambda at: 10 + 9 * (-1) ** int(at) if at < 30 else 10, None),
        (lambda at: None, "speed-unknown"),
        (lambda at: 0 if at < 30 else None, "speed-unknown"),
    ],
)
def test_a_blow_counts_only_in_a_vehicle(speed, travel):
    assert [each.travel for each in crashes(71, blow(70, 8), speed, rate=20)] == ([travel] if travel else [])


@pytest.mark.parametrize(("fall", "then", "count"), [(0.4, 0, 0), (0.05, 0, 1), (1.5, 0, 1), (0.4, 1, 1)])
def test_only_the_landing_of_a_short_fall_is_a_drop(fall, then, count):
    assert len(crashes(6, lambda at: 0.1 if 3 - fall <= at < 3 else blow(3 + then, 15)(at))) == count


def test_readings_without_gravity_are_not_taken_for_a_fall():
    assert len(crashes(30, lambda at: 0.6 if 19.5 < at < 19.6 else 0.05 + pulse(at, 20, 12))) == 1
    assert len(crashes(2, lambda at: pulse(at, 0.5, 12))) == 1


def test_blows_close_together_are_one_crash_graded_by_the_worst():
    found = crashes(30, lambda at: max(blow(1, 5)(at), blow(2.5, 25)(at), blow(20, 5)(at)))
    assert [(each.time, each.grade) for each in found] == [(1, "critical"), (20, "minor")]


def test_a_sensor_that_dies_in_the_crash_still_raises_it():
    def dying():
        yield [Sample(0, 1, speed=50), Sample(0.01, 30)]
        raise SensorError("gone")

    found = find_crashes(dying())
    assert next(found).grade == "critical"
    with pytest.raises(SensorError):
        next(found)


@pytest.mark.parametrize("name", ["car-drive-21.csv", "phone-drop-1.txt"])
def test_real_driving_and_a_real_drop_raise_no_alarm(name):
    assert rows(dtn("--json", "crash", "replay", shared(f"data/motion/{name}"), "--speed", "50")) == []


@pytest.mark.parametrize(("name", "peak", "at"), [("car-drive-21.csv", 2.23, 100), ("phone-drop-1.txt", 18.9, 6)])
def test_a_synthetic_pulse_added_to_a_real_log_is_found(name, peak, at):
    real = samples_of(shared(f"data/motion/{name}"))
    assert max(each.g for each in real) == pytest.approx(peak, rel=0.01)
    struck = [replace(each, g=math.hypot(each.g, pulse(each.time, at, 12, 0.15))) for each in real]
    assert [round(each.time) for each in find_crashes([struck], lambda: 50)] == [at]


DRIVE = list(synthetic_drive(peak_spin=200))
CLEAN = as_csv(DRIVE)


def scaled(time=1, accel=1, gyro=1, speed=1):
    sizes = [time, *[accel] * 3, *[gyro] * 3, speed]
    return [[round(value * size, 6) for value, size in zip(row, sizes, strict=True)] for row in DRIVE]


SAVED_AS = {
    "clean": CLEAN.encode(),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "code page": CLEAN.replace("s2", "s²").replace("deg", "°").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
    "quoted": as_csv([[f'"{cell}"'.replace(".", ",") for cell in row] for row in DRIVE]).encode(),
    "titles and blanks": f"Log, 1, 2, 3\n\n{CLEAN.upper()},,,,\n# end\n".encode(),
    "header twice": (as_csv(DRIVE[:100]) + as_csv(DRIVE[100:])).encode(),
    "power cut": f"{CLEAN}6.0,0.1".encode() + bytes(500),
    "no header": as_csv(scaled(1000, 1 / 9.80665), None, "  ").encode(),
    "no header, SI": as_csv(scaled(1e9, gyro=math.radians(1)), None, "\t").encode(),
    "degrees not stated": as_csv(DRIVE, "t,x,y,z,gyroX,gyroY,gyroZ,speed").encode(),
    "degrees that show late": as_csv([*synthetic_drive(rate=1000, peak_spin=200)], None).encode(),
    "other units": as_csv(
        scaled(1e6, 1000 / 9.80665, math.radians(1), 1 / 1.609344),
        "time_us,acc_x_mg,acc_y_mg,acc_z_mg,gyr_x [rad/s],gyr_y [rad/s],gyr_z [rad/s],Speed (mph)",
    ).encode(),
    "other order": as_csv([[*row[::-1], 40] for row in DRIVE], ",".join([*HEADER.split(",")[::-1], "mag x"])).encode(),
    "clock times": as_csv([[f"00:00:{row[0]:06.3f}", *row[1:]] for row in DRIVE]).encode(),
    "sparse speed": as_csv([[*row[:7], "" if at % 200 else 50] for at, row in enumerate(DRIVE)]).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, form):
    (tmp_path / "synthetic").write_bytes(SAVED_AS[form])
    (found,) = find_crashes([samples_of(tmp_path / "synthetic")])
    assert (found.time, found.peak_g, found.peak_spin, found.speed) == pytest.approx((3.01, 14, 200, 50), rel=0.01)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows of numbers"),
        ("PK\3\4workbook", "save the log as CSV"),
        ("1" * 100_000, "a line of over 16 KiB"),
        (CLEAN.replace("\n1.0,", "\n1.0,oops"), "line 202 is not a sample"),
        (CLEAN.replace("\n1.0,", "\n1.0,inf,"), "line 202 is not a sample"),
        (as_csv([[f"{row[0]} s", *row[1:]] for row in DRIVE]), "its time column holds neither"),
        (as_csv([[*row[:7], "50 km/h"] for row in DRIVE]), "line 2 is not a sample"),
        (as_csv(DRIVE[::-1]), "runs backwards"),
        (as_csv([row[1:4] for row in DRIVE], "x,y,z"), "--rate"),
        (as_csv([row[:6] for row in DRIVE], None), "--columns"),
        (as_csv(DRIVE, "a,b,c,d,e,f,g,h"), "--columns"),
        (as_csv(scaled(accel=1670), None), "--accel-unit"),
        (CLEAN.replace("m/s2", "g"), "looks like m/s2"),
    ],
    ids=lambda value: value[:20],
)
def test_a_log_that_cannot_be_read_is_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "log").write_text(content)
    with pytest.raises(SensorError, match=cause):
        samples_of(tmp_path / "log")


def test_a_live_source_outlasts_a_glitch_and_its_silence_ends_the_crash():
    reader, writer = os.pipe()
    os.write(writer, as_csv(DRIVE[500:620]).replace("s2", "s²").encode().replace(b"\n2.8,", b"\n2.8,\xff\x81\0"))
    try:
        assert next(find_crashes(read_log(reader, Stated(), print, live=True))).grade == "major"
    finally:
        os.close(reader)
        os.close(writer)


def test_replay_takes_what_the_user_states(tmp_path):
    log = as_csv([[*row[1:4], "ok"] for row in DRIVE], None).encode()
    replay = ("--json", "crash", "replay", "-", "--columns", "ax,ay,az,-", "--rate", "100")
    assert [(row["time"], row["grade"]) for row in rows(dtn(*replay, stdin=log))] == [(6.02, "major")]
    assert rows(dtn(*replay, "--speed", "0", stdin=log)) == []
    assert "standard input: it has no rows" in failure(dtn(*replay, stdin=b"hello"))
