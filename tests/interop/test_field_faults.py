"""Faults that users of other BPv7 software have met, tried on a real daemon between two plain peers."""

from dataclasses import replace

import pytest

from bundle import bpsec, codec, eid
from bundle.bpv7 import Block, BlockFlag, BlockType, Crc, Flag
from bundle.errors import Reason
from bundle.status_report import Status, StatusReport
from dtnd.testing import wait_for
from tests.interop.wire import NOT_ACCEPTABLE, TcpclPeer, age_block, arrival, bundle_to, inbox
from tests.support import logs, reaches

UNKNOWN = 200


@pytest.fixture
def node(fleet):
    return fleet.open("relay --ipn 7 --status-reports")[0]


@pytest.fixture
def sender(node):
    with TcpclPeer(node, "ipn:9.0") as peer:
        yield peer


@pytest.fixture
def receiver(node):
    with TcpclPeer(node, "ipn:5.0") as peer:
        yield peer


def next_report(peer):
    bundle = codec.decode(peer.receive())
    assert bundle.primary.flags == Flag.ADMIN_RECORD
    report = StatusReport.decode(bundle.payload)
    return report.asserted[0][0], report.reason


def test_a_clockless_bundle_expires_by_its_age_and_is_refused_without_one(node, sender):
    assert sender.send(bundle_to("ipn:6.1", b"old", age_block(599), creation_time=0)) == "stored"
    held = arrival(node, "ipn:6.1")
    assert held.created is None and held.age >= 599
    reaches(node, held.id, "expired")
    assert sender.send(bundle_to("ipn:6.1", creation_time=0)) == NOT_ACCEPTABLE
    logs(node, "(reason 8): the creation time is 0 and there is no age block")


def test_a_clockless_bundle_leaves_older_and_still_clockless(sender, receiver):
    sender.send(bundle_to("ipn:5.1", b"x", age_block(100), creation_time=0))
    relayed = codec.decode(receiver.receive())
    assert relayed.primary.creation_time == 0
    assert 100_000 <= relayed.age < 600_000


def test_joined_fragments_keep_the_age_that_only_the_first_states(node, sender):
    common = {"creation_time": 0, "sequence": 1, "flags": Flag.FRAGMENT, "total_length": 4}
    sender.send(bundle_to("ipn:7.1", b"ab", age_block(300), fragment_offset=0, **common))
    sender.send(bundle_to("ipn:7.1", b"cd", fragment_offset=2, **common))
    whole = arrival(node, "ipn:7.1")
    assert node.client.read(whole.id) == b"abcd"
    assert whole.age >= 300


def test_a_primary_block_is_relayed_byte_for_byte(sender, receiver):
    bundles = [bundle_to("ipn:5.1", crc=crc) for crc in (Crc.CRC16, Crc.CRC32C)]
    # The version in two bytes, which no encoder of ours would write.
    bundles.append(bundle_to("ipn:5.1", crc=Crc.NONE).replace(b"\x9f\x88\x07", b"\x9f\x88\x18\x07"))
    for bundle in bundles:
        assert sender.send(bundle) == "stored"
        assert codec.decode(receiver.receive()).primary.raw == codec.decode(bundle).primary.raw


def test_a_bib_over_the_primary_block_still_verifies_after_a_relay(sender, receiver):
    key, plain = bytes(range(48)), codec.decode(bundle_to("ipn:5.1", crc=Crc.NONE))
    secured = codec.encode(bpsec.add_integrity(plain, key, plain.primary.source, (0, 1)))
    assert sender.send(secured) == "stored"
    relayed = codec.decode(receiver.receive())
    assert relayed.primary.raw == codec.decode(secured).primary.raw
    assert bpsec.verify(relayed, relayed.find(BlockType.INTEGRITY), key).payload == plain.payload


def test_both_forms_of_an_ipn_endpoint_are_one_endpoint_and_each_is_relayed_as_it_came(node, sender, receiver):
    for form in ([7, 1], [0, 7, 1]):
        sender.send(bundle_to(eid.decode([2, form], "the endpoint"), bytes(form)))
    assert [node.client.read(each.id) for each in inbox(node, "ipn:7.1")] == [b"\7\1", b"\0\7\1"]
    for form in ([5, 1], [0, 5, 1]):
        sender.send(bundle_to(eid.decode([2, form], "the endpoint")))
        assert list(codec.decode(receiver.receive()).primary.destination.wire[1]) == form


def test_an_unknown_block_is_treated_as_its_flags_say(node, sender, receiver):
    block = Block(UNKNOWN, 9, b"opaque")

    def send(block_flags, payload, **primary):
        return sender.send(bundle_to("ipn:5.1", payload, replace(block, flags=block_flags), **primary))

    send(0, b"intact")
    assert codec.decode(receiver.receive()).find(UNKNOWN) == block
    send(BlockFlag.DISCARD_IF_UNKNOWN, b"stripped")
    stripped = codec.decode(receiver.receive())
    assert (stripped.payload, stripped.find(UNKNOWN)) == (b"stripped", None)
    assert send(BlockFlag.DELETE_BUNDLE_IF_UNKNOWN, b"deleted", flags=Flag.REPORT_DELETION) == NOT_ACCEPTABLE
    assert next_report(sender) == (Status.DELETED, Reason.BLOCK_UNSUPPORTED)
    send(BlockFlag.REPORT_IF_UNKNOWN, b"reported")
    assert next_report(sender) == (Status.RECEIVED, Reason.BLOCK_UNSUPPORTED)
    assert codec.decode(receiver.receive()).payload == b"reported"
    assert send(BlockFlag.REPORT_IF_UNKNOWN | BlockFlag.DELETE_BUNDLE_IF_UNKNOWN, b"both") == NOT_ACCEPTABLE
    assert next_report(sender) == (Status.RECEIVED, Reason.BLOCK_UNSUPPORTED)


def test_other_softwares_data_in_our_private_block_types_is_relayed_intact(sender, receiver):
    blocks = (Block(BlockType.OBJECT, 2, b"other"), Block(BlockType.TRANSIT, 3, b"other"))
    assert sender.send(bundle_to("ipn:5.1", b"x", *blocks)) == "stored"
    assert codec.decode(receiver.receive()).blocks[:2] == blocks


def test_a_relay_counts_the_hop_names_itself_and_stops_at_the_limit(node, sender, receiver):
    previous = Block(BlockType.PREVIOUS_NODE, 3, b"\x82\x02\x82\x09\x00")
    sender.send(bundle_to("ipn:5.1", b"x", Block(BlockType.HOP_COUNT, 2, b"\x82\x02\x01"), previous))
    relayed = codec.decode(receiver.receive())
    assert (relayed.hop_count.count, relayed.previous_node.text) == (2, "ipn:7.0")
    assert sender.send(bundle_to("ipn:5.1", b"x", Block(BlockType.HOP_COUNT, 2, b"\x82\x02\x02"))) == NOT_ACCEPTABLE
    logs(node, "(reason 9)")


def test_the_sender_sees_one_count_one_log_line_and_one_report_of_an_expiry(fleet):
    (node,) = fleet.open("medic")
    sent = node.client.send("dtn://absent/inbox", b"soon over", lifetime=0.3, reports=["deleted"])
    reaches(node, sent.id, "expired")
    wait_for(lambda: node.client.objects(["dtn.report"]))
    node.stop()
    (report,) = node.start().client.objects(["dtn.report"])
    assert report.attributes["dtn.report"].startswith("deleted dtn://medic/ ")
    assert report.attributes["dtn.report"].endswith(" reason 1")
    assert node.client.status()["counters"]["expired"] == node.log.count(f"expired object {sent.id}") == 1


def test_a_foreign_sender_is_told_of_an_expiry(sender):
    sender.send(bundle_to("ipn:6.1", b"x", age_block(599), creation_time=0, flags=Flag.REPORT_DELETION))
    assert next_report(sender) == (Status.DELETED, Reason.LIFETIME_EXPIRED)
