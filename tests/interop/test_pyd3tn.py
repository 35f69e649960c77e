"""pyd3tn, µD3TN's Python codec and MTCP client, exchanges plain bundles with a daemon."""

import os

import cbor2
import pytest
from pyd3tn.bundle7 import Bundle, BundleProcFlag, CRCType, serialize_bundle7
from pyd3tn.mtcp import MTCPConnection, MTCPSocket

from dtnd.testing import PATIENCE
from tests.interop.wire import HOST, LISTEN, MtcpPeer, arrival, port_of, route


@pytest.fixture
def node(fleet):
    return fleet.open(f"ward --ipn 7 --status-reports {LISTEN}")[0]


@pytest.fixture
def to_node(node):
    with MTCPConnection(HOST, port_of(node, "mtcp")) as connection:
        yield connection


@pytest.fixture
def from_node(node):
    with MtcpPeer() as peer:
        route(node, "ipn:9.*", peer.address)
        route(node, "dtn://far/*", peer.address)
        yield MTCPSocket(peer.accept(), PATIENCE)


def test_we_read_what_pyd3tn_sends(node, to_node):
    cases = {
        "ipn:7.1": (b"small", {}),
        "ipn:7.2": (os.urandom(10**6), {"crc_type_primary": CRCType.CRC16, "crc_type_canonical": CRCType.CRC32}),
        "dtn://ward/clockless": (b"no clock", {"creation_timestamp": 0, "bundle_age": 5, "hop_limit": 9}),
        "dtn://ward/empty": (b"", {"previous_node_eid": "dtn://far/"}),
    }
    for endpoint, (payload, options) in cases.items():
        to_node.send_bundle(serialize_bundle7("dtn://far/app", endpoint, payload, **options))
        got = arrival(node, endpoint)
        assert (node.client.read(got.id), got.source, got.state) == (payload, "dtn://far/app", "delivered")


def test_pyd3tn_reads_what_we_send(node, from_node):
    for endpoint, source, payload in [
        ("ipn:9.1", "ipn:7.3", b"small"),
        ("dtn://far/app", "dtn://ward/3", bytes(10**6)),
    ]:
        node.client.send(endpoint, payload, source="3")
        data = from_node.recv_bundle()
        bundle = Bundle.parse(data)
        assert (str(bundle.primary_block.destination), str(bundle.primary_block.source)) == (endpoint, source)
        assert bundle.payload_block.data == payload


def test_pyd3tn_gets_the_report_that_it_asks_for(to_node, from_node):
    asks = {"report_to_eid": "ipn:9.0", "flags": BundleProcFlag.REPORT_DELIVERY, "sequence_number": 41}
    to_node.send_bundle(serialize_bundle7("ipn:9.1", "ipn:7.1", b"x", **asks))
    report = Bundle.parse(from_node.recv_bundle())
    assert report.primary_block.bundle_proc_flags == BundleProcFlag.ADMINISTRATIVE_RECORD
    record_type, (statuses, reason, source, (_, sequence)) = cbor2.loads(report.payload_block.data)
    assert (record_type, reason, source, sequence) == (1, 0, [2, [9, 1]], 41)
    assert statuses == [[False], [False], [True], [False]]
