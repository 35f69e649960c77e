"""Real daemons and plain BPv7 peers: sending, receiving, trust, and what a link's silence means."""

import base64
import os
import socket

import pytest

from bundle import codec
from bundle.bpv7 import BlockType, Flag
from dtnd.testing import PATIENCE, wait_for
from tests.bundle.reassembly import reassemble
from tests.interop.wire import (
    HOST,
    LISTEN,
    NOT_ACCEPTABLE,
    MtcpPeer,
    TcpclPeer,
    UdpPeer,
    arrival,
    bundle_to,
    inbox,
    port_in,
    port_of,
    route,
)
from tests.support import failure, logs, reaches, rows, state


def reported(daemon):
    return sorted(each.attributes["dtn.report"].split()[0] for each in daemon.client.objects(["dtn.report"]))


@pytest.mark.parametrize("kind", ["open", "team"])
def test_send_and_recv_with_status_reports(fleet, kind):
    medic, ward = getattr(fleet, kind)("medic", "ward --status-reports")
    medic.meet(ward)
    asks = ["--report", "received", "--report", "delivered"]
    (sent,) = rows(medic.dtn("--json", "send", "dtn://ward/inbox", "--source", "outbox", *asks, stdin=b"\0first"))
    (got,) = rows(ward.dtn("--json", "recv", "inbox", "--count", "1", "--timeout", "20"))
    assert (got["id"], base64.b64decode(got["payload"])) == (sent["id"], b"\0first")
    assert (got["attributes"]["dtn.source"], got["verified"]) == ("dtn://medic/outbox", kind == "team")
    wait_for(lambda: reported(medic) == ["delivered", "received"], "both reports")
    medic.client.send("dtn://ward/inbox", b"second")
    assert ward.dtn("recv", "dtn://ward/inbox", "--count", "1", "--timeout", "20").stdout == b"second"


def test_reports_and_plain_links_are_off_unless_configured(fleet):
    (node,) = fleet.open("ward --ipn 7")
    assert node.client.status()["listen"] == [node.address]
    with TcpclPeer(node) as peer:
        assert peer.send(bundle_to("ipn:7.1", flags=Flag.REPORT_RECEPTION | Flag.REPORT_DELIVERY)) == "stored"
        node.client.send("ipn:9.1", b"after any report")
        assert codec.decode(peer.receive()).payload == b"after any report"
    assert "not an endpoint of this node" in failure(node.dtn("recv", "ipn:8.1"))


@pytest.mark.parametrize("far_end", [UdpPeer, MtcpPeer])
def test_a_link_with_no_acknowledgements_is_never_a_hand_over(fleet, far_end):
    medic, base = fleet.open("medic", "hq --base")
    with far_end() as peer:
        route(medic, "dtn://base/*", peer.address)
        route(medic, "dtn://hq/*", peer.address)
        sent = [medic.client.publish({"tag": "T1"}, b"red", to="base"), medic.client.send("dtn://hq/in", b"plain")]
        assert {codec.decode(peer.receive()).payload for _ in sent} == {b"red", b"plain"}
        wait_for(lambda: medic.client.status()["counters"]["sent"] == 2)
        stories = [medic.client.call("show", id=each.id) for each in sent]
        assert [(each["state"], each["given_to"]) for each in stories] == [("waiting", [])] * 2
        medic.meet(base)
        for each in sent:
            reaches(base, each.id, "delivered")


def test_what_went_into_a_broken_mtcp_connection_is_sent_again(fleet):
    (node,) = fleet.open("medic")
    with MtcpPeer() as peer:
        route(node, "ipn:9.*", peer.address)
        node.client.send("ipn:9.1", b"unconfirmed")
        first = codec.decode(peer.receive())
        peer.hang_up()
        assert codec.decode(peer.receive()).primary == first.primary


def test_an_acknowledged_transfer_is_a_hand_over(fleet):
    (node,) = fleet.open("medic")
    sent = node.client.send("ipn:9.1", b"hello")
    with TcpclPeer(node) as peer:
        assert codec.decode(peer.receive()).payload == b"hello"
        reaches(node, sent.id, "carried")


def test_the_config_file_sets_routes_and_udp_cuts_what_a_datagram_cannot_hold(fleet):
    node, payload = fleet.add("medic", "--open"), os.urandom(150_000)
    with UdpPeer() as wide, UdpPeer() as narrow:
        node.home.mkdir(parents=True)
        routes = f'ipn = 7\n[routes]\n"ipn:*" = "{wide.address}"\n"ipn:9.*" = "{narrow.address}"\n'
        (node.home / "dtnd.toml").write_text(routes)
        node.start().client.send("ipn:9.1", payload, source="3")
        node.client.send("ipn:90.1", b"elsewhere")
        whole = reassemble([codec.decode(narrow.receive()) for _ in range(3)])
        assert (whole.payload, whole.primary.source.text) == (payload, "ipn:7.3")
        assert codec.decode(wide.receive()).payload == b"elsewhere"
    assert [row["pattern"] for row in rows(node.dtn("--json", "route"))] == ["ipn:*", "ipn:9.*"]


def test_a_version_3_caller_is_refused_cleanly_and_the_log_says_what_to_use(fleet):
    (node,) = fleet.open("ward")
    with socket.create_connection((HOST, port_in(node)), PATIENCE) as caller:
        caller.sendall(b"dtn!\x03\x01\x00\x0f\x07ipn:2.0")
        logs(node, "TCPCL version 3")
        # Reading to the end fails if the connection was reset and not closed.
        answer = b"".join(iter(lambda: caller.recv(100), b""))
    assert answer == b"dtn!\x04\x00" + bytes([5, 0, 2])
    assert "udp://" in node.log and "mtcp://" in node.log


def send_by_udp(node, bundle):
    with UdpPeer() as peer:
        peer.send(node, bundle)


def send_by_mtcp(node, bundle):
    with socket.create_connection((HOST, port_of(node, "mtcp"))) as connection:
        connection.sendall(b"\x58" + bytes([len(bundle)]) + bundle)


def send_by_tcpcl(node, bundle):
    with TcpclPeer(node) as peer:
        peer.send(bundle)


@pytest.mark.parametrize(("scheme", "send"), [("udp", send_by_udp), ("mtcp", send_by_mtcp), ("tcp", send_by_tcpcl)])
def test_a_team_node_takes_unsigned_bundles_only_from_a_trusted_peer(fleet, scheme, send):
    (node,) = fleet.team(f"ward --ipn 7 {LISTEN}")
    # Bound and not listening, so the address is this test's own and nobody answers there.
    with socket.socket(type=socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM) as reserved:
        reserved.bind((HOST, 0))
        address = f"{scheme}://{HOST}:{reserved.getsockname()[1]}"

        def add(*flags):
            rows(node.dtn("--json", "peer", "add", address, *flags))
            wait_for(lambda: any(each["connected"] or each["problem"] for each in node.client.call("peers")["peers"]))

        add()
        send(node, bundle_to("ipn:7.1", b"from a stranger"))
        logs(node, "(reason 12): it is unsigned")
        assert not inbox(node, "ipn:7.1")
        add("--trusted")
        send(node, bundle_to("ipn:7.1", b"from a friend"))
        got = arrival(node, "ipn:7.1")
    assert (node.client.read(got.id), got.verified, got.kind) == (b"from a friend", False, "plain")


def test_the_config_file_marks_a_peer_as_trusted(fleet):
    node = fleet.add("ward", "--ipn", "7", *LISTEN.split())
    with UdpPeer() as peer:
        node.home.mkdir(parents=True)
        (node.home / "dtnd.toml").write_text(f'trusted = ["{peer.address}"]\n')
        node.start().client.call("team_create", name="rescue")
        wait_for(node.neighbours)
        peer.send(node, bundle_to("ipn:7.1"))
        assert not arrival(node, "ipn:7.1").verified


def test_a_refused_bundle_does_not_end_the_session(fleet):
    (node,) = fleet.open("ward --ipn 7")
    damaged = bundle_to("ipn:7.1", b"damaged").replace(b"damaged", b"Damaged")
    expired = bundle_to("ipn:7.1", creation_time=1000)
    with TcpclPeer(node) as peer:
        answers = peer.offer(
            bundle_to("ipn:7.1", b"before"), damaged, b"rubbish", expired, bundle_to("ipn:7.1", b"after")
        )
        # RFC 9174 section 5.2.4: no refusal may overtake the answer to an earlier transfer.
        assert answers == list(enumerate(["stored", NOT_ACCEPTABLE, NOT_ACCEPTABLE, NOT_ACCEPTABLE, "stored"]))
        assert peer.send(bundle_to("ipn:7.1", b"later")) == "stored"
    assert [node.client.read(each.id) for each in inbox(node, "ipn:7.1")] == [b"before", b"after", b"later"]
    for line in ("(reason 8): wrong CRC in block 1", "(reason 8): not a BPv7 bundle", "(reason 1): its lifetime"):
        assert line in node.log


def test_a_refused_bundle_does_not_end_an_mtcp_connection(fleet):
    (node,) = fleet.open(f"ward --ipn 7 {LISTEN}")
    good = bundle_to("ipn:7.1", b"good")
    with socket.create_connection((HOST, port_of(node, "mtcp"))) as connection:
        connection.sendall(b"\x47rubbish" + b"\x58" + bytes([len(good)]) + good)
        assert node.client.read(arrival(node, "ipn:7.1").id) == b"good"
    assert "(reason 8): not a BPv7 bundle" in node.log


def test_a_forged_object_is_refused_even_from_a_trusted_peer(fleet):
    medic, base = fleet.team("medic", f"hq --base {LISTEN}")
    with UdpPeer() as relay:
        route(medic, "dtn://base/*", relay.address)
        route(base, "ipn:9.*", relay.address, trusted=True)
        sent = medic.client.publish({"tag": "T1"}, b"red", to="base")
        genuine = codec.decode(relay.receive())
        assert genuine.find(BlockType.OBJECT)
        relay.send(base, codec.encode(genuine.with_payload(b"grn")))
        logs(base, "(reason 15)")
        assert state(base, sent.id) is None
        relay.send(base, codec.encode(genuine))
        reaches(base, sent.id, "delivered")
