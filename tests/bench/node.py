"""The node's speed and memory, from app to app between two team daemons: TLS, signed, and synced at both ends."""

import io
import math
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from pybase64 import b64encode_as_string

from dtnd import json_lines
from dtnd.testing import Fleet, wait_for
from tests.bench.traces import verdict
from tests.node.excesses import CASES, capped_node
from tests.relay import Wire
from tests.support import ROOT

FLOOR = ROOT.parent / "shared" / "bench" / "floor.py"
ROUNDS = 5
missed = []


def report(what, figure, target, met):
    missed.extend([] if met else [what])
    print(f"| {what} | {figure} | {target} | {verdict(met)} |", flush=True)


def seconds(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def memory(daemon, field):
    lines = Path(f"/proc/{daemon.process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def pour(daemon, count, size):
    """Pipelined `publish` requests, encoded as the client library does it, as fast as the node takes them."""
    payload = os.urandom(size)

    def request(n):
        params = {"attributes": {"type": "bench", "n": str(n)}, "payload": b64encode_as_string(payload), "to": "base"}
        return json_lines.encode({"jsonrpc": "2.0", "id": n, "method": "publish", "params": params})

    with socket.socket(socket.AF_UNIX) as sock:
        sock.connect(str(daemon.home / "dtnd.sock"))
        step = max(1, 100_000 // size)
        writer = threading.Thread(
            target=lambda: [
                sock.sendall(b"".join(map(request, range(n, min(n + step, count))))) for n in range(0, count, step)
            ]
        )
        writer.start()
        answers = sock.makefile("rb")
        assert all(b'"result"' in next(answers) for _ in range(count))
        writer.join()


def rate(folder, count, size):
    with Fleet(folder) as fleet:
        base, medic = fleet.team("hq --base", "medic")
        medic.meet(base)
        with base.client.subscribe("type=bench", payloads=True) as arrivals:
            began, publisher = time.perf_counter(), threading.Thread(target=pour, args=(medic, count, size))
            publisher.start()
            for _ in range(count):
                each = arrivals.receive(60)
                assert len(each.payload or base.client.read(each.id)) == size
            publisher.join()
            return count / (time.perf_counter() - began)


def throughput(folder):
    for size, count, share in ((1000, 10_000, 0.5), (225_000, 400, 0.4)):
        pairs = []
        for number in range(ROUNDS):
            floor = int(subprocess.run([sys.executable, FLOOR, str(size)], capture_output=True, check=True).stdout)
            pairs.append((rate(folder / f"{size}-{number}", count, size), floor))
        ours, floor = sorted(pairs, key=lambda pair: pair[0] / pair[1])[ROUNDS // 2]
        figure = f"{ours:.0f}/s, {ours * size / 1e6:.1f} MB/s: {ours / floor:.2f} of a floor of {floor}/s"
        figure += " (rounds: {:.2f} to {:.2f})".format(*(pick(a / b for a, b in pairs) for pick in (min, max)))
        fast_enough = size == 1000 or ours * size > 6.75e6
        report(f"{size // 1000} kB objects", figure, f"{share} of the floor", ours / floor >= share and fast_enough)


class Zeros(io.RawIOBase):
    def __init__(self, size):
        self.left = size

    def read(self, size):
        size = min(size, self.left)
        self.left -= size
        return bytes(size)

    def write(self, data):
        self.left -= len(data)


def time_a_tag(medic, tags):
    return seconds(
        lambda: (medic.client.publish({"type": "red"}, bytes(200), to="base", priority="urgent"), tags.receive(60).id)
    )


def overtaking(folder):
    with Fleet(folder) as fleet:
        base, medic = fleet.team("hq --base", "medic")
        medic.client.publish({}, Zeros(500_000_000), to="base")
        medic.meet(wire := Wire(base, 6e6 / 8))
        with base.client.subscribe("type=red") as tags:
            began = time.monotonic()
            worst = max(time.sleep(1.3) or time_a_tag(medic, tags) for _ in range(8))
        figure = (
            f"{worst:.2f} s at worst of 8, with the link at {wire.count * 8e-6 / (time.monotonic() - began):.1f} Mbit/s"
        )
        report("a red tag during 500 MB at 6 Mbit/s", figure, "under 1 s", worst < 1)


def huge_file(folder):
    with Fleet(folder) as fleet:
        base, medic = fleet.team("hq --base", "medic")
        report("memory, idle", f"{memory(base, 'VmRSS'):.0f} MB", "under 60 MB", memory(base, "VmRSS") < 60)
        sent = medic.client.publish({}, Zeros(10**9), to="base")
        medic.meet(base)
        wait_for(lambda: medic.client.show(sent.id).state == "delivered", "the file", 600)
        base.client.download(sent.id, sink := Zeros(10**9))
        peak = max(memory(each, "VmHWM") for each in (base, medic))
        report("memory, moving 1 GB", f"{peak:.0f} MB", "under 100 MB", peak < 100 and not sink.left)


def costs(medic, base, wire, tags):
    def first_tag():
        medic.client.publish({"type": "red"}, to="base", priority="urgent")
        taken = seconds(lambda: (medic.client.call("peer_add", address=base.address), tags.receive(60).id))
        time.sleep(0.3)
        medic.part(base)
        return taken

    medic.meet(wire)
    wait_for(lambda: not any(medic.client.status()["queues"].values()), "the receipts", 600)
    time.sleep(1)
    medic.part(wire)
    before = wire.count
    medic.meet(wire)
    time.sleep(1)
    medic.part(wire)
    repeated = wire.count - before
    return repeated, {
        "publish": statistics.median(seconds(lambda: medic.client.publish({"n": "x"}, to="base")) for _ in range(41)),
        "first page of ls": statistics.median(seconds(lambda: medic.client.call("list")) for _ in range(21)),
        "first tag of a contact": statistics.median(first_tag() for _ in range(9)),
    }


def scaling(folder):
    with Fleet(folder) as fleet:
        base, medic = fleet.team("hq --base", "medic")
        wire = Wire(base)
        with base.client.subscribe("type=red") as tags:
            pour(medic, 10_000, 1000)
            repeated, small = costs(medic, base, wire, tags)
            report("a repeated contact, 10,000 in step", f"{repeated / 1000:.1f} kB", "under 10 kB", repeated < 10_000)
            pour(medic, 90_000, 1000)
            _, large = costs(medic, base, wire, tags)
        for what in small:
            figure = f"{1000 * large[what]:.1f} ms against {1000 * small[what]:.1f} ms"
            report(f"{what}, 100,000 against 10,000", figure, "at most 1.5 times", large[what] <= 1.5 * small[what])
        peak = max(memory(each, "VmRSS") for each in (base, medic))
        report("memory, holding 100,000", f"{peak:.0f} MB", "under 150 MB", peak < 150)
        starts = [each.stop() or seconds(each.start) for each in (base, medic)]
        report("start to first answer, 100,000 stored", f"{max(starts):.2f} s", "under 2 s", max(starts) < 2)


def command(folder):
    with Fleet(folder) as fleet:
        (node,) = fleet.team("hq")
        lines = (
            [Path(sys.executable).with_name("dtn"), "--home", node.home, "status"],
            [sys.executable, "-c", "import json, socket"],
        )
        times = [
            [seconds(lambda line=line: subprocess.run(line, capture_output=True, check=True)) for line in lines]
            for _ in range(21)
        ]
        ours, bare = map(statistics.median, zip(*times, strict=True))
        report(
            "`dtn status`",
            f"{1000 * ours:.0f} ms: {ours / bare:.1f} times",
            "at most 4 times bare Python",
            ours <= 4 * bare,
        )


def refusals(folder):
    with Fleet(folder) as fleet:
        node, times = capped_node(fleet), {}
        for name, (exceed, expected) in CASES.items():
            began = time.perf_counter()
            times[name] = time.perf_counter() - began if expected in exceed(node) else math.inf
            wait_for(lambda: not node.neighbours())
        worst = max(times, key=times.get)
        figure = f"{times[worst]:.2f} s at worst of {len(times)} ({worst}); {memory(node, 'VmHWM'):.0f} MB at most"
        report("a refusal past a limit, within 256 MB", figure, "under 1 s", times[worst] < 1)


def others(folder):
    from tests.bench import peers

    for name, bundles, megabytes in peers.measure():
        print(f"| {name} | {bundles:.0f}/s of 1 kB; {megabytes:.0f} MB/s of 225 kB | | |")


PARTS = (throughput, overtaking, huge_file, scaling, command, refusals, others)

if __name__ == "__main__":
    if not FLOOR.exists():
        sys.exit("this needs ../shared/bench/floor.py")
    print("| what | measured | target | |\n| --- | --- | --- | --- |")
    for part in PARTS:
        if not sys.argv[1:] or part.__name__ in sys.argv:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
    sys.exit(bool(missed))
