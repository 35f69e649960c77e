"""IIO devices, imitated by folders laid out as sysfs is and a pipe for the character device."""

import os
import struct

import pytest

from dtnd.apps.crash.detection import find_crashes
from dtnd.apps.crash.iio import read_iio
from dtnd.apps.crash.layout import SensorError


def device(folder, files):
    for name, value in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{value}\n")
    return folder


def buffered(folder, **more):
    types = {f"accel_{axis}": "be:s12/16>>4" for axis in "xyz"} | {"temp": "le:s16/16>>0", "timestamp": "le:s64/64>>0"}
    files = {"buffer/enable": 0, "buffer/length": 2, "in_accel_scale": 0.01}
    for index, (channel, layout) in enumerate(types.items()):
        files |= {
            f"scan_elements/in_{channel}_{key}": it for key, it in (("en", 1), ("index", index), ("type", layout))
        }
    return device(folder, files | {f"in_accel_{axis}_raw": 0 for axis in "xyz"} | more)


def test_a_buffer_is_set_up_for_crashes_and_read_with_a_separate_gyroscope(tmp_path):
    choices = {"in_accel_scale_available": "0.01 0.1 0.05", "sampling_frequency_available": "10 800 3200"}
    accel = buffered(tmp_path / "sys/iio:device0", sampling_frequency=10, **choices)
    turning = {"in_anglvel_x_raw": 0, "in_anglvel_y_raw": -590, "in_anglvel_z_raw": 0, "in_anglvel_scale": 0.01}
    gyro = device(tmp_path / "sys/iio:device1", turning)
    os.mkfifo(tmp_path / "iio:device0")
    sensor = os.open(tmp_path / "iio:device0", os.O_RDWR)
    for step in range(100):
        synthetic_blow = -600 if step == 50 else 0
        os.write(sensor, struct.pack(">3h2x", synthetic_blow << 4, 0, 98 << 4) + struct.pack("<q", step * 1_250_000))
    notes = []
    batches = read_iio([gyro, accel], notes.append, tmp_path)
    found = next(find_crashes(batches))
    assert (found.time, found.peak_g, found.peak_spin) == pytest.approx((0.0625, 6.2, 338), rel=0.01)
    settings = ("in_accel_scale", "sampling_frequency", "scan_elements/in_temp_en", "buffer/enable")
    assert [(accel / name).read_text().strip() for name in settings] == ["0.1", "800", "0", "1"]
    os.close(sensor)
    with pytest.raises(SensorError, match="has gone"):
        next(batches)
    assert ((accel / "buffer/enable").read_text(), notes) == ("0\n", [])


def test_a_device_whose_buffer_will_not_start_is_polled(tmp_path):
    speed = {"in_velocity_sqrt(x^2+y^2+z^2)_raw": 15}
    folder, notes = buffered(tmp_path / "sys/iio:device0", in_accel_z_offset=981, **speed), []
    batches = read_iio([folder], notes.append, tmp_path)
    (resting,) = next(batches)
    device(folder, {"in_accel_z_raw": 981})
    (pushed,) = next(batches)
    batches.close()
    assert (resting.g, pushed.g, pushed.speed) == pytest.approx((1, 2, 54), rel=0.01)
    assert pushed.time > resting.time
    assert "so it is polled" in notes[0]
    assert "reads up to 2 g" in notes[1]


def test_a_device_with_no_accelerometer_is_refused(tmp_path):
    with pytest.raises(SensorError, match="no IIO accelerometer"):
        next(read_iio([device(tmp_path, {"in_temp_raw": 20})], print))


@pytest.mark.parametrize("wrong", [{"in_accel_scale": "nan"}, {"in_accel_x_raw": "1e308"}])
def test_a_setting_or_reading_that_is_no_number_is_refused(tmp_path, wrong):
    with pytest.raises(SensorError, match="out of range"):
        next(read_iio([buffered(tmp_path / "sys/iio:device0", **wrong)], print, tmp_path))


def test_a_gyroscope_that_reads_nonsense_does_not_end_the_watch(tmp_path):
    accel, notes = device(tmp_path / "accel", {"in_accel_x_raw": 9.81}), []
    gyro = device(tmp_path / "gyro", {"in_anglvel_z_raw": "?"})
    (sample,) = next(read_iio([accel, gyro], notes.append))
    assert (round(sample.g), sample.spin, notes) == (1, None, ["gyro has failed; going on without it"])
