"""Bluetooth, with the real bleak and our real peripheral against a stand-in for BlueZ."""

import os
import random

import pytest
import trio
import trio.testing

from convergence.asyncio_thread import AsyncioThread
from convergence.ble.discovery import QUIET_SCAN, BleDiscovery
from convergence.ble.radio import TRIES
from convergence.ble.stream import WINDOW, Frame, FrameKind, GattStream
from dtnd.testing import enrol, start_all, wait_for
from tests.bluetooth import Bluetooth
from tests.support import logs, reaches, state

SCAN_WILL_NOT_STOP = '<deny send_interface="org.bluez.Adapter1" send_member="StopDiscovery"/>'


def with_radios(fleet, bluetooth, *specs):
    return start_all([fleet.add(*spec.split(), "--discovery", "ble", env=bluetooth.env) for spec in specs])


def links(daemon):
    return [(each["name"], each["link"], each["links"]) for each in daemon.client.call("neighbors")["neighbors"]]


def test_bluetooth_alone_carries_text_ahead_of_photos_and_survives_an_unplugged_adapter(fleet, bluetooth):
    base, medic = enrol(with_radios(fleet, bluetooth, "hq --base", "medic"))
    logs(medic, "not using Bluetooth")
    photo = os.urandom(100_000)
    urgent_photo = medic.client.publish({"type": "photo"}, photo, to="base", priority="urgent")
    bulk_text = medic.client.publish({"type": "text"}, to="base", priority="bulk")
    bluetooth.plug(2)
    reaches(medic, urgent_photo.id, "delivered")
    assert [each.id for each in base.client.objects()] == [bulk_text.id, urgent_photo.id]
    assert (base.client.read(urgent_photo.id), links(base)) == (photo, [("medic", "ble", ["ble"])])
    assert medic.log.count("not using Bluetooth") == 1
    bluetooth.unplug()
    wait_for(lambda: not base.neighbours() and not medic.neighbours())
    bluetooth.plug(2)
    reaches(medic, medic.client.publish({"tag": "T2"}, to="base").id, "delivered")


def test_two_links_are_one_neighbour_and_a_transfer_carries_on_over_the_slower(fleet, bluetooth, network):
    hosts = [network.host().plug() for _ in range(2)]
    specs = (("hq", "--base", "--ble-adapter", "hci0"), ("medic", "--ble-adapter", "hci1"))
    daemons = [
        host.daemon(fleet, *spec, discovery="mdns,ble", env=bluetooth.env)
        for host, spec in zip(hosts, specs, strict=True)
    ]
    base, medic = enrol(start_all(daemons))
    bluetooth.plug(2)
    wait_for(
        lambda: links(base) == [("medic", "tcp", ["ble", "tcp"])] and links(medic) == [("hq", "tcp", ["ble", "tcp"])]
    )
    hosts[0].drop("iifname eth0 quota over 200 kbytes")
    photo = os.urandom(300_000)
    sent = medic.client.publish({"type": "photo"}, photo, to="base")
    assert state(medic, sent.id) == "waiting"
    reaches(medic, sent.id, "delivered")
    (neighbour,) = base.client.call("neighbors")["neighbors"]
    assert (neighbour["link"], base.client.read(sent.id)) == ("ble", photo)
    assert neighbour["bytes_received"] < len(photo) * 1.5
    assert "lost contact" not in base.log.rpartition("in contact with")[2]


def test_three_radios_all_meet(fleet, bluetooth):
    bluetooth.plug(3)
    nodes = with_radios(fleet, bluetooth, "a --open", "b --open", "c --open")
    wait_for(lambda: all(len(node.neighbours()) == 2 for node in nodes), timeout=60)
    reaches(nodes[0], nodes[2].client.publish({}, bytes(20_000), to="a").id, "delivered")


def test_the_doctor_names_a_missing_permission(fleet, tmp_path):
    with Bluetooth(tmp_path, '<deny send_interface="org.freedesktop.DBus.ObjectManager"/>') as bluetooth:
        bluetooth.plug(1)
        (node,) = with_radios(fleet, bluetooth, "a --open")
        logs(node, "no permission")
        assert b"group bluetooth" in node.dtn("doctor").stdout


def test_a_failed_connection_is_tried_again_without_waiting_to_see_the_peer_anew(fleet, tmp_path):
    with Bluetooth(tmp_path, '<deny send_interface="org.bluez.Device1" send_member="Connect"/>') as bluetooth:
        bluetooth.plug(2)
        nodes = with_radios(fleet, bluetooth, "a --open", "b --open")
        wait_for(lambda: sum(it.log.count("no connection with") for it in nodes) >= TRIES, timeout=QUIET_SCAN - 5)


async def test_a_scan_that_goes_quiet_and_will_not_stop_is_shown_and_restarted(tmp_path, monkeypatch):
    with Bluetooth(tmp_path, SCAN_WILL_NOT_STOP) as bluetooth:
        bluetooth.plug(1)
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", bluetooth.env["DBUS_SYSTEM_BUS_ADDRESS"])
        with AsyncioThread() as thread:
            discovery = BleDiscovery(bytes(8), thread, None, None, quiet=0.1)
            async with trio.open_nursery() as nursery:
                nursery.start_soon(discovery.run)
                await trio.to_thread.run_sync(wait_for, lambda: discovery.radio and discovery.radio.scan_restarts >= 2)
                assert "stalled" in discovery.radio.problem
                nursery.cancel_scope.cancel()


def test_a_node_with_a_stuck_scan_says_so_and_uses_an_interface_that_comes_30_s_late(fleet, network, tmp_path):
    """Two faults in one test, since each takes half a minute of a real daemon's time."""
    with Bluetooth(tmp_path, SCAN_WILL_NOT_STOP) as bluetooth:
        bluetooth.plug(1)
        first, second = network.host().plug(), network.host()
        daemons = [
            first.daemon(fleet, "hq", "--base"),
            second.daemon(fleet, "medic", discovery="mdns,ble", env=bluetooth.env),
        ]
        _, medic = enrol(start_all(daemons))
        sent = medic.client.publish({"tag": "T1"}, to="base")
        wait_for(lambda: "the scan has stalled" in medic.log, timeout=2 * QUIET_SCAN)
        assert b"the scan has stalled" in medic.dtn("doctor").stdout
        wait_for(lambda: bluetooth.log.read_text().count("Starting discovery") >= 2, "a second scan")
        assert state(medic, sent.id) == "waiting"
        second.plug()
        reaches(medic, sent.id, "delivered")
        assert links(medic) == [("hq", "tcp", ["tcp"])]


async def stream_pair(lose=None):
    on_air = []

    def transmitter(index):
        async def transmit(frames):
            await trio.lowlevel.checkpoint()
            for frame in frames:
                on_air.append(frame)
                if len(on_air) != lose:
                    streams[index].on_frame(Frame.decode(frame))

        return transmit

    streams = [GattStream(7, transmitter(1)), GattStream(7, transmitter(0))]
    await streams[1].accept(23)
    return (*streams, on_air)


async def test_the_sender_waits_for_a_reader_that_is_behind(autojump_clock):
    (sender, receiver, on_air), data, received = await stream_pair(), os.urandom(5000), b""
    async with trio.open_nursery() as nursery:
        nursery.start_soon(sender.send_all, data)
        await trio.sleep(60)
        assert (len(on_air), max(map(len, on_air))) == (1 + WINDOW, 23)
        while len(received) < len(data):
            received += await receiver.receive_some(33)
    assert received == data


async def test_a_lost_frame_breaks_the_stream_and_nothing_behind_it_is_read(autojump_clock):
    (sender, receiver, _), data = await stream_pair(lose=3), os.urandom(100)
    await sender.send_all(data)
    assert await receiver.receive_some() == data[:20]
    with pytest.raises(trio.BrokenResourceError, match="lost"):
        await receiver.receive_some()


async def test_frames_that_overtake_each_other_are_put_in_order(autojump_clock):
    shuffler, data, received = random.Random(1), os.urandom(20_000), b""

    def transmitter(to):
        async def transmit(frames):
            for frame in shuffler.sample(frames, len(frames)):
                streams[to].on_frame(Frame.decode(frame))
                await trio.sleep(0.2)

        return transmit

    sender, receiver = streams = [GattStream(7, transmitter(1)), GattStream(7, transmitter(0))]
    await receiver.accept(23)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(sender.send_all, data)
        while len(received) < len(data):
            received += await receiver.receive_some(33)
    assert received == data


@pytest.mark.parametrize("numbers", [(0, 0), (2, 2), (WINDOW,)])
async def test_a_frame_that_comes_twice_or_without_credit_breaks_the_stream(numbers):
    _, receiver, _ = await stream_pair()
    for number in numbers:
        receiver.on_frame(Frame(7, FrameKind.DATA, number, b"x"))
    with pytest.raises(trio.BrokenResourceError, match="twice, or without credit"):
        await receiver.receive_some()
