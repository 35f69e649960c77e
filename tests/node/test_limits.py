"""Past each limit there is a refusal that names it, in a process that may use 256 MB."""

import subprocess

import pytest

from dtnd.client import Draft
from dtnd.testing import Fleet, wait_for
from tests.interop.wire import TcpclPeer, arrival, bundle_to
from tests.node.excesses import CASES, EMPTY_ARRAYS, MIB, capped, capped_node, send_in_segments
from tests.support import failure


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Fleet(tmp_path_factory.mktemp("limits")) as fleet:
        yield capped_node(fleet)


@pytest.mark.parametrize("name", CASES)
def test_the_refusal_names_the_limit_and_the_node_goes_on(node, name):
    exceed, expected = CASES[name]
    assert expected in exceed(node)
    wait_for(lambda: not node.neighbours())
    assert node.client.publish({"after": name}).state == "waiting"
    assert "Traceback" not in node.log


def test_a_bundle_just_within_the_limit_is_taken(node):
    payload = bytes(16 * MIB - 100)
    with TcpclPeer(node) as peer:
        send_in_segments(peer, bundle_to("ipn:5.1", payload))
        assert node.client.read(arrival(node, "ipn:5.1").id) == payload


@pytest.mark.parametrize("command", ["inspect", "import"])
@pytest.mark.parametrize(
    ("content", "expected"),
    [(EMPTY_ARRAYS, "65536 CBOR items"), (b"\x81" * 1000, "deeper than"), (b"\x5b" + b"\x7f" * 8, "16777216 bytes")],
    ids=["items", "depth", "size"],
)
def test_a_file_past_a_limit_is_refused(node, tmp_path, command, content, expected):
    (tmp_path / "file").write_bytes(b"\x9f" + content + b"\xff")
    assert expected in failure(
        subprocess.run([*capped(), *node.command, command, tmp_path / "file"], capture_output=True)
    )


def test_a_page_of_large_attributes_is_cut_short_and_loses_nothing(node):
    sent = node.client.publish_many([Draft(dict.fromkeys("wxyz", "x" * 4000))] * 400)
    assert len(node.client.call("list", interests=[{"name": "w"}])["objects"]) < 300
    assert [each.id for each in node.client.objects("w")] == [each.id for each in sent]
