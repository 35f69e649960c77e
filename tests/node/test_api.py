"""The socket, as apps that are slow, dead or wrong use it."""

import json
import socket
import stat

import pytest
import trio

from dtnd.api.server import MAX_CONNECTIONS
from dtnd.client import AsyncClient, Draft, DtnError, NoRoomError, NotRunningError
from dtnd.testing import Daemon, Fleet, wait_for
from tests.support import reaches


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Fleet(tmp_path_factory.mktemp("api")) as fleet:
        (daemon,) = fleet.open("solo --store-limit 50MB")
        yield daemon
    assert "Traceback" not in daemon.log


def connect(daemon):
    sock = socket.socket(socket.AF_UNIX)
    sock.connect(str(daemon.home / "dtnd.sock"))
    return sock


def line(method, request_id=1, **params):
    return json.dumps({"jsonrpc": "2.0", "id": request_id, "method": method, "params": params}).encode() + b"\n"


def answers(daemon, data):
    with connect(daemon) as sock:
        sock.sendall(data)
        sock.shutdown(socket.SHUT_WR)
        return [json.loads(text) for text in sock.makefile("rb")]


@pytest.mark.parametrize(
    ("request_line", "code"),
    [
        (b"\xff\xfe garbage\n", -32700),
        (b"[" * 100_000 + b"\n", -32700),
        (b'{"jsonrpc":"2.0","id":NaN,"method":"status"}\n', -32700),
        (b"x" * 9_000_000 + b"\n", -32600),
        (b"[]\n", -32600),
        (b"7\n", -32600),
        (line("nothing"), -32601),
        (line("publish"), -32602),
        (line("publish", attributes={"n": 1}), -32602),
        (line("publish", attributes={"n": "\ud800"}), -32602),
        (line("publish", attributes={str(n): "" for n in range(65)}), -32602),
        (line("publish", attributes={}, payload="!"), -32602),
        (line("publish", attributes={}, to="no one"), -32602),
        (line("publish", attributes={}, lifetime=0), -32602),
        (line("publish", attributes={}, lifetime=10**400), -32602),
        (line("publish", attributes={}, priorty="urgent"), -32602),
        (line("subscribe", interests=[{"name": "a", "weight": 0}]), -32602),
        (line("show", id="ffffffffffff"), -32001),
        (line("publish", attributes={}, seal=True), -32000),
    ],
    ids=lambda value: repr(value)[-50:],
)
def test_a_bad_request_gets_an_error_and_the_connection_goes_on(node, request_line, code):
    refusal, status = answers(node, request_line + line("status", 2))
    assert (refusal["error"]["code"], status["result"]["name"]) == (code, "solo")


def test_the_client_refuses_a_number_that_json_cannot_hold_and_the_node_sends_only_ascii(node):
    with pytest.raises(DtnError, match="nan"):
        node.client.publish_many([Draft({}, lifetime=float("nan"))])
    with connect(node) as sock:
        sock.sendall(line("publish", attributes={"a": "\u2028\x9b"}))
        assert json.loads(sock.makefile("rb").readline().decode("ascii"))["result"]["attributes"] == {"a": "\u2028\x9b"}


def test_pipelined_requests_are_answered_in_order_and_see_each_other(node):
    requests = [line("publish", n, attributes={"pipelined": str(n)}) for n in range(300)]
    notification = b'{"jsonrpc":"2.0","method":"status"}\n'
    batch = b"[" + line("status", "a").strip() + b"," + notification.strip() + b"]\n"
    *published, listed, batched = answers(
        node, b"".join(requests) + notification + line("list", interests=[{"name": "pipelined"}]) + batch
    )
    assert [each["id"] for each in published] == list(range(300))
    assert [each["id"] for each in listed["result"]["objects"]] == [each["result"]["id"] for each in published]
    assert [each["id"] for each in batched] == ["a"]


def test_an_app_that_stops_reading_holds_up_nothing_and_misses_nothing(node):
    with connect(node) as stalled:
        stalled.sendall(line("subscribe", interests=[{"name": "slow"}]))
        sent = node.client.publish_many(Draft({"slow": "x" * 2000}) for _ in range(1500))
        assert node.client.status()["name"] == "solo"
        lines = stalled.makefile("rb")
        assert "result" in json.loads(next(lines))
        assert [json.loads(next(lines))["params"]["object"]["id"] for _ in sent] == [each.id for each in sent]


def test_a_subscriber_gets_each_match_once_and_in_order_whether_it_keeps_up_or_not(node):
    with node.client.subscribe("paced=yes") as matches:
        assert list(matches.backlog()) == []
        for count in (1, 199, 200, 201, 3, 900, 1):
            sent = node.client.publish_many(Draft({"paced": it}) for it in ["yes", "no"] * count)[::2]
            assert [matches.receive(20).id for _ in sent] == [each.id for each in sent]


def test_publish_many_stores_all_or_nothing(fleet):
    (small,) = fleet.open("small --store-limit 100kB")
    with pytest.raises(NoRoomError):
        small.client.publish_many(Draft({}, bytes(40_000)) for _ in range(3))
    assert (small.client.objects(), small.client.status()["store_used"]) == ([], 0)


def test_only_the_owner_and_group_may_open_the_socket_and_one_daemon_the_home(node):
    assert stat.S_IMODE((node.home / "dtnd.sock").stat().st_mode) == 0o660
    assert stat.S_IMODE((node.home / "apps").stat().st_mode) == 0o770
    assert Daemon(node.home, "solo").launch().process.wait(30) == 1
    assert "another dtnd is already running" in node.log
    assert node.client.status()["name"] == "solo"


def test_a_durable_subscription_outlasts_its_app_the_daemon_and_the_lifetime(fleet):
    publisher, reader = fleet.open("publisher", "reader")
    reader.client.subscribe("news", name="app").close()
    reader.kill()
    reader.start().meet(publisher)
    first, second = (publisher.client.publish({"news": n}, n.encode(), lifetime=2) for n in "12")
    reaches(reader, second.id, "delivered")
    reaches(publisher, second.id, "expired")
    with reader.client.subscribe("news", name="app") as news:
        assert [each.id for each in news.backlog()] == [first.id, second.id]
        reader.client.ack("app", first.id)
    reader.kill()
    with reader.start().client.subscribe("news", name="app", payloads=True) as news:
        assert [(each.id, each.payload) for each in news.backlog()] == [(second.id, b"2")]
        with reader.client.subscribe("news", name="app"), pytest.raises(DtnError, match="took it over"):
            news.receive(20)


async def test_the_trio_client_streams_payloads_and_watches_changes(fleet):
    medic, base = await trio.to_thread.run_sync(fleet.open, "medic", "hq --base")
    photo = bytes(range(256)) * 10_000
    async with AsyncClient(medic.home) as here, AsyncClient(base.home) as there, here.watch() as changes:
        sent = await here.publish({"type": "photo"}, photo, to="base")
        await here.call("peer_add", address=base.address)
        assert (await changes.receive()).neighbor["name"] == "hq"
        while (await changes.receive()).object.state != "delivered":
            pass
        async with there.subscribe("type") as matches:
            assert (await matches.receive()).id == sent.id
            assert await there.read(sent.id) == photo
            base.kill()
            with pytest.raises(NotRunningError):
                await matches.receive()


def test_a_passive_subscription_keeps_no_copy_from_being_cleared(fleet):
    medic, carrier, base = fleet.open("medic", "carrier", "hq --base")
    with carrier.client.subscribe("tag", passive=True) as board:
        sent = medic.client.publish({"tag": "1"}, to="base")
        carrier.meet(medic)
        assert board.receive(20).id == sent.id
        carrier.meet(base)
        wait_for(lambda: carrier.client.status()["objects"] == 0)


def test_one_connection_too_many_is_told_so_and_the_others_go_on(node):
    crowd = [connect(node) for _ in range(MAX_CONNECTIONS)]
    assert "connections already" in json.loads(crowd[-1].makefile().readline())["error"]["message"]
    assert node.client.status()["name"] == "solo"
    for sock in crowd:
        sock.close()
    wait_for(lambda: node.dtn("status").returncode == 0)


def test_a_batch_stops_once_its_answers_are_too_large(node):
    read = line("read", id=node.client.publish({}, bytes(2**20)).id).strip()
    (batch,) = answers(node, b"[" + b",".join([read] * 20) + b"]\n")
    assert ["result" in each for each in batch] == [True] * 6 + [False] * 14
