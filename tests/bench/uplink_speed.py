"""Tags from one base to another through Mosquitto, with TLS, on loopback: python -m tests.bench.uplink_speed"""

import os
import statistics
import tempfile
import time
from pathlib import Path

import psutil

from dtnd.apps.triage import TRIAGE, Colour, entry_draft
from dtnd.testing import Fleet
from tests.apps.background import Running
from tests.apps.mosquitto import Mosquitto

BACKLOG, SINGLES = 5000, 20


def drafts(prefix, count):
    return [
        entry_draft(f"{prefix}{n}", "assessment", {"name": f"Casualty {n}"}, colour=Colour.RED) for n in range(count)
    ]


def measure(north, south, broker):
    north.client.publish_many(drafts("T", BACKLOG))
    started = time.monotonic()
    with (
        south.client.subscribe(TRIAGE) as arrivals,
        Running(north, "uplink", broker.url, *broker.login),
        Running(south, "uplink", broker.url, *broker.login) as receiving,
    ):
        assert all(arrivals.receive(60) for _ in range(BACKLOG))
        cpu = sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())
        print(f"{BACKLOG} tags: {time.monotonic() - started:.1f} s, {cpu:.1f} s of CPU, load {os.getloadavg()[0]:.1f}")
        receiving.says(event="caught-up")
        delays = []
        for draft in drafts("S", SINGLES):
            started = time.monotonic()
            north.client.publish_many([draft])
            assert arrivals.receive(60)
            delays.append(time.monotonic() - started)
        print(f"one tag: median {statistics.median(delays):.2f} s, longest {max(delays):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Fleet(Path(folder)) as fleet:
        mosquitto = Mosquitto(Path(folder) / "broker").start()
        try:
            measure(*fleet.team("north --base", "south --base"), mosquitto)
        finally:
            mosquitto.stop()
