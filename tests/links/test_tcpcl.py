"""Sessions over memory streams, on trio's mock clock."""

import math
from contextlib import asynccontextmanager

import pytest
import trio
import trio.testing

from convergence.link import LinkError, Outcome, Remote
from convergence.tcpcl import messages as wire
from convergence.tcpcl.handshake import Terms, open_session
from convergence.tcpcl.machine import Concluded, Declined, Machine, Received
from convergence.tcpcl.messages import Refusal
from tests.support import shared


class Inbox:
    def __init__(self):
        self.bundles, self.replies, self.ending = [], [], None

    def received(self, bundle, reply):
        self.bundles.append(bundle)
        self.replies.append(reply)

    def writable(self):
        pass

    async def keep_up(self):
        pass


async def shake(stream, name, dialled):
    return await open_session(stream, Terms(f"dtn://{name}/", name.encode() * 8), Remote("tcp", name, dialled=dialled))


@asynccontextmanager
async def session_pair(run_second=True):
    sessions, inboxes = [None, None], [Inbox(), Inbox()]

    async def side(index, stream):
        sessions[index] = await shake(stream, "ab"[index], index == 0)
        with trio.move_on_after(math.inf if index == 0 or run_second else 0.01):
            inboxes[index].ending = await sessions[index].run(inboxes[index])

    async with trio.open_nursery() as nursery:
        for index, stream in enumerate(trio.testing.memory_stream_pair()):
            nursery.start_soon(side, index, stream)
        await trio.testing.wait_all_tasks_blocked()
        yield sessions, inboxes
        nursery.cancel_scope.cancel()


async def test_the_acknowledgement_waits_for_the_receiver(autojump_clock):
    async with session_pair() as ((first, second), (_, inbox)):
        assert (first.remote.node_id, second.remote.run_id) == ("dtn://b/", b"a" * 8)
        outcomes, bundles = [], [b"small", bytes(5_000_000), b"third"]
        for bundle in bundles:
            first.send(bundle, outcomes.append)
        await trio.sleep(60)
        assert (inbox.bundles, outcomes) == (bundles, [])
        expected = [Outcome.STORED, Outcome.NO_ROOM, Outcome.UNACCEPTABLE]
        for reply, outcome in zip(inbox.replies, expected, strict=True):
            reply(outcome)
        await trio.sleep(1)
        assert outcomes == expected


async def test_keepalives_hold_an_idle_session_and_a_goodbye_ends_it(autojump_clock):
    async with session_pair() as ((first, _), inboxes):
        await trio.sleep(600)
        assert [inbox.ending for inbox in inboxes] == [None, None]
        first.close("done")
        await trio.testing.wait_all_tasks_blocked()
        assert [inbox.ending for inbox in inboxes] == ["done", "the peer said goodbye"]


async def test_a_peer_that_walks_away_is_noticed_within_five_seconds(autojump_clock):
    async with session_pair(run_second=False) as (_, (inbox, _)):
        await trio.sleep(3)
        assert inbox.ending is None
        await trio.sleep(2)
        assert inbox.ending == "the peer has gone silent"


@pytest.mark.parametrize(
    ("opening", "cause", "answer"),
    [
        (b"GET / HTTP/1.1\r\n", "does not speak TCPCL", b""),
        (b"dtn!\x03\x00\x00\x0f", "version 3.*udp://", b"dtn!\x04\x00\x05\x00\x02"),
        (b"dtn!\x04\x00", "within 10 s", b"dtn!\x04\x00"),
        (b"dtn!\x04\x00\x63", "type 99 is unknown", b"dtn!\x04\x00\x06\x01\x63\x05\x00\x04"),
    ],
)
async def test_a_bad_opening_is_refused_with_its_cause(autojump_clock, opening, cause, answer):
    ours, theirs = trio.testing.memory_stream_pair()
    await theirs.send_all(opening)
    with pytest.raises(LinkError, match=cause):
        await shake(ours, "a", dialled=False)
    await ours.aclose()
    assert await theirs.receive_some() == answer


def established(segment_mru=1000, transfer_mru=10_000):
    machines = [
        Machine(wire.SessionInit(0, segment_mru, transfer_mru, "dtn://n/"), active, 0) for active in (True, False)
    ]
    for sender, receiver in (machines, machines[::-1]):
        receiver.feed(sender.output(0), 0)
        assert len(list(receiver.events())) == 1
        receiver.establish()
    return machines


def relay(sender, receiver):
    events = []
    for byte in sender.output(0):
        receiver.feed(bytes([byte]), 0)
        events += receiver.events()
    return events


def test_a_transfer_over_the_limit_is_refused_and_the_next_goes_through():
    sender, receiver = established()
    sender.send(bytes(10_001))
    sender.send(bytes(2500))
    declined, received = relay(sender, receiver)
    assert (type(declined), received) == (Declined, Received(1, bytes(2500)))
    receiver.acknowledge(1)
    assert relay(receiver, sender) == [Concluded(0, Refusal.NO_RESOURCES), Concluded(1, None)]


def test_another_implementations_capture_is_understood():
    machine = Machine(wire.SessionInit(1, 2**20, 2**20, "dtn://beta/"), False, 0)
    machine.feed(shared("data/bundles/demo-tcpclv4-active.bin").read_bytes()[6:], 0)
    assert next(iter(list(machine.events()))).peer.node_id == "dtn://alpha/"
    machine.establish()
    bundle = shared("data/bundles/demo-dtn-crc32.cbor").read_bytes()
    assert list(machine.events()) == [Received(1, bundle), Received(2, bundle)]
