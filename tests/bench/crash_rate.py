"""How much of a core `dtn crash watch` takes at 1,000 samples a second, from a pipe and from an imitated IIO buffer.

Run from the checkout: python -m tests.bench.crash_rate
"""

import os
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.apps.synthetic_motion import HEADER, synthetic_drive
from tests.apps.test_crash_iio import buffered

RATE, WARM_UP, SECONDS = 1000, 4, 20
DTN = ["-P", "-m", "cli.dtn"]
# Only the folder of the character devices differs from what `dtn` does.
DTN_WITH_FAKE_DEV = (
    "import functools, pathlib, sys, cli.dtn, cli.apps.crash as it;"
    "it.read_iio = functools.partial(it.read_iio, nodes=pathlib.Path(sys.argv.pop(1))); cli.dtn.main()"
)


def share_of_a_core(process, descriptor, records):
    """Each record is written on its own, when it is due."""
    watched, began = psutil.Process(process.pid), time.monotonic()
    try:
        for step, record in enumerate(records):
            time.sleep(max(0, began + step / RATE - time.monotonic()))
            os.write(descriptor, record)
            if step == WARM_UP * RATE:
                used, since = sum(watched.cpu_times()[:2]), time.monotonic()
        assert process.poll() is None
        elapsed = time.monotonic() - since
        return f"{(sum(watched.cpu_times()[:2]) - used) / elapsed:.1%} of a core at {SECONDS * RATE / elapsed:.0f}/s"
    finally:
        process.kill()
        process.wait()


def main():
    drive = list(synthetic_drive(WARM_UP + SECONDS, RATE, peak_g=0))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        watch = ["--home", name, "crash", "watch", "--at", "0,0"]
        options = {
            "stderr": subprocess.DEVNULL,
            "env": os.environ | {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={name}/no"},
        }
        process = subprocess.Popen([sys.executable, *DTN, *watch, "-"], stdin=subprocess.PIPE, **options)
        lines = [f"{line}\n".encode() for line in [HEADER, *(",".join(map(str, row)) for row in drive)]]
        print("pipe:", share_of_a_core(process, process.stdin.fileno(), lines))

        device = buffered(folder / "sys/iio:device0")
        os.mkfifo(folder / device.name)
        process = subprocess.Popen([sys.executable, "-c", DTN_WITH_FAKE_DEV, name, *watch, "--iio", device], **options)
        scans = [struct.pack(">3h2x", 0, 0, 981 << 4) + struct.pack("<q", int(row[0] * 1e9)) for row in drive]
        print("IIO buffer:", share_of_a_core(process, os.open(folder / device.name, os.O_RDWR), scans))
    print(f"load {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
