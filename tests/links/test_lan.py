"""Discovery between real daemons, each in a network namespace of its own."""

import json
import os
import subprocess
import sys

import pytest

from dtnd.testing import enrol, start_all, wait_for
from tests.support import dtn, logs, reaches, rows, state


def pair(fleet, first, second, *flags):
    return enrol(start_all([first.daemon(fleet, "hq", "--base", *flags), second.daemon(fleet, "medic", *flags)]))


def delivers(medic):
    reaches(medic, medic.client.publish({"tag": "T1"}, to="base").id, "delivered")


def findings(daemon):
    return " ".join(each["text"] for each in daemon.client.call("doctor")["findings"])


def test_a_link_that_comes_late_changes_address_and_goes_down_and_up(fleet, network):
    first, second = network.host().plug(), network.host()
    second.ip("link set lo down")
    base, medic = pair(fleet, first, second)
    waiting = medic.client.publish({"tag": "T0"}, to="base")
    wait_for(lambda: "no network interface" in findings(medic))
    second.plug()
    reaches(medic, waiting.id, "delivered")
    second.ip("address flush dev eth0")
    second.ip("address add 192.0.2.99/24 dev eth0")
    delivers(medic)
    assert "192.0.2.99" in findings(medic)
    second.ip("link set eth0 down")
    wait_for(lambda: not base.neighbours())
    second.ip("link set eth0 up")
    delivers(medic)


def test_a_peer_that_walks_away_in_mid_photo_and_returns(fleet, network):
    first, second = network.host().plug(), network.host().plug()
    base, medic = pair(fleet, first, second)
    wait_for(base.neighbours)
    first.drop("iifname eth0 quota over 3000 kbytes")
    photo = os.urandom(4_000_000)
    sent = medic.client.publish({"type": "photo"}, photo, to="base")
    wait_for(lambda: not base.neighbours() and not medic.neighbours())
    assert (state(medic, sent.id), state(base, sent.id)) == ("waiting", None)
    base.kill()
    first.drop("")
    reaches(medic, base.start() and sent.id, "delivered")
    assert base.client.read(sent.id) == photo
    assert base.client.call("neighbors")["neighbors"][0]["bytes_received"] < len(photo) * 0.75


def test_a_peer_that_comes_into_range_with_no_link_event_is_found_by_its_beacon(fleet, network):
    first, second = network.host().plug(), network.host().plug()
    second.in_range(False)
    for host in (first, second):
        host.drop("udp dport 5353")
    _, medic = pair(fleet, first, second)
    second.in_range(True)
    delivers(medic)


@pytest.mark.parametrize("family", [{"ipv4": True}, {"ipv4": False, "ipv6": True}], ids=["IPv4", "IPv6 link-local"])
def test_mdns_alone_finds_a_peer(fleet, network, family):
    hosts = [network.host().plug(**family) for _ in range(2)]
    for host in hosts:
        host.drop("udp dport 14556")
    base, medic = pair(fleet, *hosts)
    delivers(medic)
    assert ("fe80::" in base.client.call("neighbors")["neighbors"][0]["address"]) == ("ipv6" in family)


def test_records_get_through_twenty_percent_loss(fleet, network):
    hosts = [network.host().plug() for _ in range(2)]
    for host in hosts:
        host.drop("iifname eth0 numgen inc mod 5 == 2")
    base, medic = pair(fleet, *hosts)
    for _ in range(10):
        medic.client.publish({"tag": "T"}, bytes(500), to="base")
    wait_for(lambda: base.client.status()["objects"] == 10, timeout=90)


@pytest.mark.timeout(280)
def test_thirty_nodes_on_one_bridge_all_meet(fleet, network):
    nodes = []
    for group in range(5):
        nodes += start_all([network.host().plug().daemon(fleet, f"n{group}{n}", "--open") for n in range(6)])
    notice = nodes[0].client.publish({"type": "notice"}, to="all")
    wait_for(lambda: all(node.client.status()["neighbors"] == 29 for node in nodes), "a full mesh", 120)
    for node in nodes[1:]:
        reaches(node, notice.id, "delivered")


ANNOUNCER = """
import json, socket, sys
from zeroconf import ServiceBrowser, ServiceInfo, Zeroconf
kind, zeroconf = "_dtn-bundle._tcp.local.", Zeroconf(["192.0.2.2"])
def added(name, **_):
    if name.startswith("dtnd-"):
        info = zeroconf.get_service_info(kind, name)
        print(json.dumps([info.port, info.parsed_addresses(), info.decoded_properties]), flush=True)
ServiceBrowser(zeroconf, kind, [added])
server = socket.create_server(("", 7000))
for number, address in enumerate(sys.argv[1:]):
    info = ServiceInfo(kind, f"x{number}.{kind}", 7000, properties={"run": f"{number:016}"}, server=f"x{number}.local.",
                       parsed_addresses=[address])
    zeroconf.register_service(info, cooperating_responders=True)
print(json.dumps(server.accept()[0].getsockname()[0]), flush=True)
sys.stdin.read()
"""


def test_the_announcement_is_standard_says_little_and_cannot_send_a_node_off_its_link(fleet, network):
    first, second = network.host().plug(), network.host().plug()
    second.ip("address add 198.51.100.2/32 dev lo")
    first.ip("route add 198.51.100.0/24 via 192.0.2.2")
    node = first.daemon(fleet, "secretname", "--open").start()
    command = [*second.prefix, sys.executable, "-c", ANNOUNCER, "198.51.100.2", "127.0.0.1", "192.0.2.1", "192.0.2.2"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as announcer:
        dialled, (port, addresses, text) = sorted((json.loads(announcer.stdout.readline()) for _ in range(2)), key=str)
        announcer.kill()
    assert (dialled, port, addresses, sorted(text)) == (
        "192.0.2.2",
        4556,
        ["192.0.2.1"],
        ["protovers", "run", "txtvers"],
    )
    assert not any(address in findings(node) for address in ("127.0.0.1:7000", "192.0.2.1:7000", "198.51.100"))


def test_the_doctor_names_blocked_multicast_a_taken_port_and_another_team(fleet, network, tmp_path):
    first, second = network.host().plug(), network.host().plug()
    nodes = start_all([first.daemon(fleet, "north"), second.daemon(fleet, "south")])
    for node in nodes:
        enrol([node])
    logs(nodes[0], "another team")
    assert "dtn team join" in nodes[0].dtn("doctor").stdout.decode()
    first.drop("ip daddr 224.0.0.0/4")
    wait_for(lambda: "multicast is blocked on eth0" in findings(nodes[0]))
    beside = subprocess.run(
        [*first.prefix, *dtn("--help").args[:-1], "--home", tmp_path, "doctor"], capture_output=True, text=True
    )
    assert (beside.returncode, "port 4556 is taken" in beside.stdout) == (1, True)


FLOOD = """
import collections, ipaddress, json, socket, trio, trio.testing
from convergence.lan import interfaces, multicast
async def main():
    eth0 = interfaces.Interface("eth0", socket.if_nametoindex("eth0"), (ipaddress.ip_interface("192.0.2.1/24"),))
    group, heard = multicast.Multicast(4, 14556), collections.Counter()
    def answer(*_):
        heard[int(trio.current_time())] += 1
        group.send(b"again", eth0, "192.0.2.1")
    group.follow((eth0,))
    group.send(b"first", eth0, "192.0.2.1")
    with trio.move_on_after(2.5):
        await group.listen(answer)
    print(json.dumps(list(heard.values())))
trio.run(main, clock=trio.testing.MockClock(autojump_threshold=0.2))
"""


def test_an_endless_flood_of_packets_is_read_at_the_stated_rate(network):
    flood = [*network.host().plug().prefix, sys.executable, "-c", FLOOD]
    assert rows(subprocess.run(flood, capture_output=True, timeout=60)) == [[500, 500, 500]]
