"""From link up to a red tag at the base, the cost of idling, and Bluetooth's overhead. Needs root."""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import psutil

from dtnd.client import Draft
from dtnd.testing import Fleet, enrol, start_all, wait_for
from tests.bench.traces import verdict
from tests.bluetooth import Bluetooth
from tests.namespaces import Network

TRIALS = 5
TAG = {"type": "triage", "tag": "T1", "colour": "red", "lat": "46.20412", "lon": "6.14310"}


def publish_tag(medic):
    return medic.client.publish(TAG, bytes(200), to="base", priority="urgent", seal=True)


def first_tag(folder, photos, with_link_event):
    """Each trial is a first meeting: a fresh team, and nothing in step."""
    with Network() as network, Fleet(folder) as fleet:
        hosts = [network.host().plug(), network.host().plug(up=not with_link_event)]
        hosts[1].in_range(with_link_event)
        base, medic = enrol(start_all([hosts[0].daemon(fleet, "hq", "--base"), hosts[1].daemon(fleet, "medic")]))
        for _ in range(photos // 20):
            medic.client.publish_many(Draft({"type": "photo"}, bytes(225_000), to="base") for _ in range(20))
        publish_tag(medic)
        with base.client.subscribe("type=triage") as tags:
            began = time.perf_counter()
            hosts[1].ip("link set eth0 up") if with_link_event else hosts[1].in_range(True)
            assert tags.receive(30)
            return time.perf_counter() - began


def idle(folder, adapters, seconds=20):
    folder.mkdir()
    with Network() as network, Bluetooth(folder) as bluetooth, Fleet(folder) as fleet:
        hosts, env = [network.host().plug(ipv6=True) for _ in range(2)], bluetooth.env
        if adapters:
            bluetooth.plug(adapters)
        node, _ = enrol(
            start_all([host.daemon(fleet, f"n{host.number}", discovery="mdns,ble", env=env) for host in hosts])
        )
        time.sleep(8)
        process = psutil.Process(node.process.pid)
        before = sum(process.cpu_times()[:2])
        time.sleep(seconds)
        assert node.neighbours()
        return 100 * (sum(process.cpu_times()[:2]) - before) / seconds, process.memory_info().rss / 1e6


def bluetooth_bytes(folder, count=20):
    folder.mkdir()
    with Bluetooth(folder) as bluetooth, Fleet(folder) as fleet:
        specs = (("hq", "--base"), ("medic",))
        _, medic = enrol(start_all([fleet.add(*spec, "--discovery", "ble", env=bluetooth.env) for spec in specs]))
        # Only now, since joining ends a connection, and the stand-in cannot always make a second one.
        bluetooth.plug(2)

        def total():
            time.sleep(0.5)
            (row,) = medic.client.call("neighbors")["neighbors"]
            return row["bytes_sent"] + row["bytes_received"]

        def delivered():
            wait_for(lambda: not any(medic.client.status()["queues"].values()))
            return total()

        wait_for(medic.neighbours)
        start = total()
        publish_tag(medic)
        single = delivered()
        medic.client.publish_many(Draft(TAG, bytes(200), "base", "urgent", seal=True) for _ in range(count))
        return start, single - start, (delivered() - single) / count


def main():
    met = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for photos, event in ((0, True), (500, True), (0, False)):
            times = [first_tag(folder / f"{photos}{event}{n}", photos, event) for n in range(TRIALS)]
            met.append(max(times) < 1)
            label = f"{'link up' if event else 'in range, no link event'}, {photos} photos ahead"
            print(
                f"{label}: median {statistics.median(times):.2f} s, worst {max(times):.2f} s; {verdict(met[-1])}",
                flush=True,
            )
        for adapters, label in ((0, "no adapter"), (2, "a Bluetooth adapter")):
            share, memory = idle(folder / f"idle{adapters}", adapters)
            met += [share < 1, memory < 60]
            print(
                f"idle with discovery, one neighbour and {label}: {share:.2f} % of a core, {verdict(met[-2])}; "
                f"{memory:.0f} MB, {verdict(met[-1])}"
            )
        opening, single, batched = bluetooth_bytes(folder / "ble")
        content = 200 + sum(len(name) + len(value) for name, value in TAG.items())
        print(f"Bluetooth, inside TLS and both ways: {opening} bytes to open a contact")
        print(f"a sealed tag of {content} bytes adds {single - content} alone, or {batched - content:.0f} among 20")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
