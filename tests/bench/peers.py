"""How fast ION and µD3TN carry bundles between two nodes of their own on loopback, from app to app.

Neither signs, encrypts or checksums a payload. Each runs only if its programs are on the PATH.
Run from the checkout: python -m tests.bench.peers
"""

import os
import shutil
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.interop.implementations import Ion, NextHop, Ud3tn

SMALL, LARGE = (5000, 1000), (400, 225_000)
"""How many bundles, of how many bytes."""
TIME_LIMIT = 40
_ION_MEMORY = "heapWords 25000000\nwmSize 50000000\nsdrWmSize 20000000\npathName .\nconfigFlags "
ION_MODES = {"ION, memory only": 1, "ION, default (memory and a log)": 13, "ION, store on disk": 15}


class IonOverTcp(Ion):
    """By TCPCLv3, which it speaks with itself."""

    scheme = "tcp"
    programs = (*Ion.programs, "bpdriver", "bpcounter", "tcpcli")


def _ion_rate(sender, receiver, count, size):
    """Bundles a second, by its own counter, which starts at a pilot bundle. It stops early at the time limit."""
    report = receiver.folder / "count.txt"
    receiver.run(f"timeout -s INT {TIME_LIMIT} bpcounter ipn:{receiver.number}.1 {count} >{report.name} &")
    sender.run(f"timeout -s INT {TIME_LIMIT} bpdriver {count} ipn:{sender.number}.2 ipn:{receiver.number}.1 -{size} &")
    receiver.run("wait")
    figures = dict(line.split(":", 1) for line in report.read_text().splitlines() if ":" in line)
    return int(figures["Total bytes"]) / size / float(figures["Time (seconds)"])


def _ud3tn_rate(sender, receiver, count, size):
    payload, began = os.urandom(size), time.perf_counter()
    with ThreadPoolExecutor(1) as pool:
        receiving = pool.submit(lambda: sum(len(receiver.receive()) for _ in range(count)))
        for _ in range(count):
            sender.send(f"ipn:{receiver.number}.1", payload)
        assert receiving.result() == count * size
    return count / (time.perf_counter() - began)


def _rate(implementation, timed, load, **options):
    with (
        tempfile.TemporaryDirectory() as folder,
        implementation(Path(folder, "sender"), 2) as sender,
        implementation(Path(folder, "receiver"), 3) as receiver,
    ):
        receiver.start([], **options)
        sender.start([NextHop(receiver.number, receiver.port)], **options)
        return timed(sender, receiver, *load)


def measure():
    """(name, 1 kB bundles a second, MB a second in 225 kB bundles) for each set-up that can run here."""
    setups = [("µD3TN, memory only", Ud3tn, _ud3tn_rate, {})]
    for name, mode in ION_MODES.items():
        setups.append((name, IonOverTcp, _ion_rate, {"largest": 0, "memory": f"{_ION_MEMORY}{mode}"}))
    results = []
    for name, implementation, timed, options in setups:
        if all(map(shutil.which, implementation.programs)):
            try:
                small, large = (_rate(implementation, timed, load, **options) for load in (SMALL, LARGE))
            except pytest.skip.Exception as why:
                print(f"{name} is left out: it {why}")
            else:
                results.append((name, small, large * LARGE[1] / 10**6))
    return results


if __name__ == "__main__":
    for name, bundles, megabytes in measure():
        print(f"{name:32} {bundles:6.0f} bundles/s of 1 kB {megabytes:6.0f} MB/s in 225 kB")
    print(f"load {os.getloadavg()[0]:.1f}")
