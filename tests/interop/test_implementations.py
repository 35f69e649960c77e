"""Both ways with ION, µD3TN and dtn-demo-agent. Two nodes of a team reach each other only through the foreign one."""

import os
from dataclasses import dataclass

import pytest

from bundle import codec
from dtnd.testing import Daemon, Fleet, wait_for
from tests.interop.implementations import DemoAgent, Implementation, Ion, NextHop, Ud3tn
from tests.interop.wire import (
    LISTEN,
    MtcpPeer,
    TcpclPeer,
    UdpPeer,
    arrival,
    clock_at_1970,
    port_in,
    port_of,
    route,
)
from tests.support import reaches

ALL = [Ion, Ud3tn, DemoAgent]
SIZES = [20, 10**6]


@dataclass
class Network:
    medic: Daemon
    clockless: Daemon
    foreign: Implementation
    base: Daemon


def next_hop(daemon, scheme, *endpoints):
    port = port_in(daemon) if scheme == "tcp" else port_of(daemon, scheme)
    return NextHop(daemon.client.status()["ipn"], port, daemon.name, endpoints)


@pytest.fixture(scope="module", params=ALL)
def network(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("net")
    with request.param(folder / "foreign") as foreign, Fleet(folder) as fleet:
        base, medic = fleet.team(f"hq --base --ipn 7 --status-reports {LISTEN}", f"medic --ipn 5 {LISTEN}")
        clockless = fleet.add("clockless", "--ipn", "4", env=clock_at_1970(folder / "clock")).start()
        clockless.client.call("team_join", invite=base.client.call("team_invite")["invite"])
        scheme = foreign.scheme
        foreign.start([next_hop(base, scheme, "dtn://base/dtnd"), next_hop(medic, scheme, "dtn://all/~dtnd")])
        for daemon in (base, medic, clockless):
            route(daemon, "ipn:*", foreign.address, trusted=True)
            route(daemon, "dtn://all/*" if daemon is base else "dtn://base/*", foreign.address, trusted=True)
            foreign.await_session(daemon.name)
        yield Network(medic, clockless, foreign, base)
    assert not [daemon.name for daemon in fleet.daemons if "Traceback" in daemon.log]


def reports_at(daemon):
    return [each.attributes["dtn.report"] for each in daemon.client.objects(["dtn.report"]) if not each.own]


def assert_delivered(network, sender, payload):
    """By what its app reads, or for the demo agent, which has none, by the bundle that it says it delivered."""
    if isinstance(network.foreign, DemoAgent):
        source = f"ipn:{sender.client.status()['ipn']}.{len(payload)}"
        sender.client.send("ipn:9.1", payload, source=source)
        network.foreign.await_log(f"Delivered bundle (dest ipn:9.1, ident ('{source}'")
    else:
        sender.client.send("ipn:9.1", payload)
        assert network.foreign.receive() == payload


@pytest.mark.parametrize("size", SIZES)
def test_it_delivers_what_we_send(network, size):
    assert_delivered(network, network.medic, os.urandom(size))


@pytest.mark.parametrize("size", SIZES)
def test_we_deliver_what_it_sends(network, size):
    endpoint, payload = f"ipn:7.{size}", os.urandom(size)
    if isinstance(network.foreign, DemoAgent):
        network.foreign.ping(endpoint, size)
    else:
        network.foreign.send(endpoint, payload)
    got = arrival(network.base, endpoint)
    assert (got.size, got.state, got.verified) == (size, "delivered", False)
    assert isinstance(network.foreign, DemoAgent) or network.base.client.read(got.id) == payload


@pytest.mark.parametrize("size", SIZES)
def test_it_relays_a_plain_bundle(network, size):
    endpoint, payload = f"ipn:7.{size + 1}", os.urandom(size)
    network.medic.client.send(endpoint, payload)
    assert network.base.client.read(arrival(network.base, endpoint).id) == payload


def test_we_read_its_status_report(network):
    network.medic.client.send("ipn:7.2", b"tell me", source="77", reports=["received"])
    wait_for(
        lambda: [
            each
            for each in network.medic.client.objects(["dtn.report"])
            if each.source.startswith("ipn:9.") and each.attributes["dtn.report"].startswith("received ipn:5.77 ")
        ],
        "its report",
    )


def test_it_delivers_a_bundle_with_no_clock(network):
    assert not network.clockless.client.status()["clock_believable"]
    assert_delivered(network, network.clockless, b"no clock")


@pytest.mark.parametrize("size", SIZES)
def test_a_signed_object_still_verifies_after_it_and_the_receipt_comes_back(network, size):
    payload = os.urandom(size)
    sent = network.medic.client.publish({"tag": "T1"}, payload, to="base", seal=True)
    reaches(network.base, sent.id, "delivered")
    got = network.base.client.show(sent.id)
    assert (got.verified, got.source, got.attributes) == (True, "medic", {"tag": "T1"})
    assert network.base.client.read(sent.id) == payload
    reaches(network.medic, sent.id, "delivered")


def test_a_signed_object_with_no_clock_still_verifies_after_it(network):
    sent = network.clockless.client.publish({"tag": "T2"}, b"red", to="base")
    reaches(network.base, sent.id, "delivered")
    got = network.base.client.show(sent.id)
    assert (got.verified, got.created) == (True, None)


def fragments_from(tap, size):
    """All the fragments of one bundle, last first."""
    pieces = {}
    while sum(len(codec.decode(each).payload) for each in pieces.values()) < size:
        piece = tap.receive()
        pieces[codec.decode(piece).primary.fragment_offset] = piece
    assert len(pieces) >= 4
    return [pieces[offset] for offset in sorted(pieces, reverse=True)]


@pytest.mark.parametrize(("implementation", "far_end"), [(Ion, UdpPeer), (Ud3tn, MtcpPeer)])
def test_a_signed_object_that_it_cut_into_fragments_still_verifies(implementation, far_end, fleet, tmp_path):
    payload = os.urandom(10_000)
    with implementation(tmp_path / "foreign") as foreign, far_end() as tap, UdpPeer() as relay:
        base, medic = fleet.team(f"hq --base {LISTEN}", "medic")
        foreign.start([NextHop(7, port_in(tap), "hq", ("dtn://base/dtnd",))], largest=3000)
        route(medic, "dtn://base/*", foreign.address)
        sent = medic.client.publish({"type": "photo"}, payload, to="base")
        for piece in fragments_from(tap, len(payload)):
            relay.send(base, piece)
    reaches(base, sent.id, "delivered")
    assert base.client.show(sent.id).verified
    assert base.client.read(sent.id) == payload


def test_we_join_the_demo_agents_fragments(fleet, tmp_path):
    """Of a bundle of its own: it fails to cut one that it relays."""
    with DemoAgent(tmp_path / "foreign") as agent:
        (node,) = fleet.open("ward --ipn 7")
        agent.start([NextHop(7, port_in(node), "tap")], largest=3000)
        with TcpclPeer(agent, "dtn://tap/") as tap, TcpclPeer(node) as relay:
            agent.await_session("tap")
            agent.ping("ipn:7.1", 10_000)
            pieces = fragments_from(tap, 10_000)
            assert {answer for _, answer in relay.offer(*pieces)} == {"stored"}
    expected = b"".join(codec.decode(piece).payload for piece in reversed(pieces))
    assert node.client.read(arrival(node, "ipn:7.1").id) == expected


def test_we_deliver_what_ion_sends_with_no_clock(fleet, tmp_path):
    with Ion(tmp_path / "foreign") as ion:
        (node,) = fleet.open(f"ward --ipn 7 {LISTEN}")
        ion.start([next_hop(node, "udp")], has_a_clock=False).send("ipn:7.1", b"no clock")
        got = arrival(node, "ipn:7.1")
    assert (node.client.read(got.id), got.created) == (b"no clock", None)
