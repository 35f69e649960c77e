"""Wireshark's dissectors, which share no code with ours, read what daemons really send."""

import os

import pytest

from bundle import codec
from bundle.bpv7 import Flag
from bundle.dataobject import object_in
from bundle.scope import Kind
from dtnd.testing import wait_for
from tests.interop.capture import Dissection, RecordingProxy, messages_in, pcap_of_connection, pcap_of_datagrams
from tests.interop.wire import LISTEN, SEGMENT, UdpPeer, bundle_to, clock_at_1970, port_in, route
from tests.support import program, reaches

GOOD, BAD = "1", "0"
ABOUT_PRIVATE_TYPES = {"Unknown type code", "Session Extension type is unknown"}


@pytest.fixture(autouse=True)
def _needs_tshark():
    program("tshark")


def assert_sound(seen):
    assert seen.complaints <= ABOUT_PRIVATE_TYPES
    assert set(seen.values("bpv7.canonical.type_code")) <= {"1", "6", "7", "10", "11", "12", "220", "221"}
    with_a_crc = [kind for kind in seen.values("bpv7.crc_type") if kind != "0"]
    assert len(with_a_crc) >= seen.count("bpv7") > 0
    assert seen.values("bpv7.crc_status") == [GOOD] * len(with_a_crc)


def test_a_session_between_two_daemons(fleet, tmp_path):
    medic, base = fleet.open("medic", "hq --base --status-reports")
    sent = [
        medic.client.publish({"tag": "T1"}, b"red", to="base"),
        medic.client.publish({"type": "photo"}, os.urandom(10**6), to="base"),
        medic.client.send("dtn://hq/inbox", b"plain", reports=["delivered"]),
    ]
    with RecordingProxy(port_in(base)) as proxy:
        medic.client.call("peer_add", address=proxy.address)
        for each in sent:
            reaches(medic, each.id, "delivered")
        wait_for(lambda: medic.client.objects(["dtn.report"]))
        wait_for(lambda: any(data == b"\x04" for _, data in proxy.reads), "a keepalive")
        medic.client.call("peer_remove", address=proxy.address)
    messages = messages_in(proxy.reads)
    seen = Dissection(tmp_path / "session.pcap", pcap_of_connection(messages))
    assert_sound(seen)
    assert seen.count("bpv7") == sum(message[0] == SEGMENT for _, message in messages)
    assert {int(kind, 0) for kind in seen.values("tcpcl.v4.mhdr.type")} == {1, 2, 4, 5, 7}
    assert seen.values("tcpcl.v4.sess_init.nodeid_data") == ["dtn://medic/", "dtn://hq/"]
    assert {"dtn://base/dtnd", "dtn://hq/inbox", "dtn://medic/"} <= set(seen.values("bpv7.primary.dst_uri"))


def kind_of(datagram):
    bundle = codec.decode(datagram)
    if bundle.primary.flags & Flag.ADMIN_RECORD:
        return "report"
    if bundle.primary.flags & Flag.FRAGMENT:
        return "fragment"
    signed = object_in(bundle)
    return "sealed" if signed and signed.seal else signed.draft.kind if signed else Kind.PLAIN


@pytest.mark.parametrize("has_a_clock", [True, False])
def test_each_kind_of_bundle_that_a_node_writes(fleet, tmp_path, has_a_clock):
    env = None if has_a_clock else clock_at_1970(tmp_path / "clock")
    base = fleet.add("hq", "--base", "--ipn", "7", "--status-reports", *LISTEN.split(), env=env).start()
    base.client.call("team_create", name="rescue")
    invite = base.client.call("team_invite")
    datagrams, missing = [], {*Kind, "report", "fragment", "sealed"}
    with UdpPeer() as peer, base.client.subscribe(["type=water"]):
        route(base, "*", peer.address, trusted=True)
        base.client.publish({"type": "photo"}, os.urandom(100_000), to="all")
        base.client.publish({"order": "return"}, b"now", to="medic")
        base.client.publish({"type": "note"}, b"private", to="all", seal=True)
        base.client.send("ipn:9.1", b"plain", reports=["received"])
        base.client.send("dtn://far/app", b"")
        base.client.call("team_revoke", invite=invite["invite_id"])
        peer.send(base, bundle_to("ipn:7.1", flags=Flag.REPORT_DELIVERY | Flag.STATUS_TIME))
        while missing:
            datagrams.append(peer.receive())
            missing.discard(kind_of(datagrams[-1]))
        base.client.publish({"type": "last"}, b"last", to="all", priority="bulk")
        while codec.decode(datagrams[-1]).payload != b"last":
            datagrams.append(peer.receive())
    seen = Dissection(tmp_path / "bundles.pcap", pcap_of_datagrams(datagrams))
    assert_sound(seen)
    assert seen.count("bpv7") == len(datagrams)
    assert seen.values("bpv7.status_rep.reason_code") == ["0"]
    assert ("0" not in seen.values("bpv7.time.dtntime")) == has_a_clock


def test_bundles_with_security_blocks(fleet, tmp_path):
    node = fleet.add("medic", "--open", "--ipn", "7")
    node.home.mkdir(parents=True)
    rules = [(service, wrap) for service in ("bib", "bcb") for wrap in ("false", "true")]
    (node.home / "dtnd.toml").write_text(
        "".join(
            f'[[bpsec]]\npeer = "ipn:9.{number}"\nservice = "{service}"\nwrap = {wrap}\nkey = "{"ab" * 32}"\n'
            for number, (service, wrap) in enumerate(rules, 1)
        )
    )
    with UdpPeer() as peer:
        route(node.start(), "ipn:9.*", peer.address)
        for number, _ in enumerate(rules, 1):
            node.client.send(f"ipn:9.{number}", b"secured")
        seen = Dissection(tmp_path / "secured.pcap", pcap_of_datagrams([peer.receive() for _ in rules]))
    assert_sound(seen)
    assert sorted(seen.values("bpsec.asb.ctxid")) == ["1", "1", "2", "2"]


def test_these_checks_notice_a_wrong_crc_and_a_cut_bundle(tmp_path):
    good = bundle_to("ipn:7.1", b"payload")
    seen = Dissection(tmp_path / "bad.pcap", pcap_of_datagrams([good.replace(b"payload", b"Payload"), good[:-9]]))
    assert BAD in seen.values("bpv7.crc_status")
    assert "malformed" in seen.complaints
    assert any(each.startswith("Block failed CRC") for each in seen.complaints)
