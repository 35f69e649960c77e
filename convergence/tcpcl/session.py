"""An established TCPCLv4 session: the tasks that drive the state machine on a trio stream."""

import logging
from functools import partial

import trio

from bundle.bundle_file import MAX_BUNDLE
from convergence.link import STREAM_ERRORS, Handler, Link, Outcome, Remote, Reply
from convergence.tcpcl.machine import Concluded, Declined, Machine, Received
from convergence.tcpcl.messages import Ending, ProtocolError, Refusal
from convergence.tcpcl.tls import last_heard

log = logging.getLogger(__name__)

KEEPALIVE = 1
GOODBYE_TIME = 1.0
_READ = 256 * 1024
_MAX_BACKLOG = 4096
"""Reads since the last completed write. A peer that sends and never reads must not pile up our answers."""
_REFUSALS = {Outcome.NO_ROOM: Refusal.NO_RESOURCES, Outcome.UNACCEPTABLE: Refusal.NOT_ACCEPTABLE}


class Session(Link):
    def __init__(self, stream: trio.abc.Stream, machine: Machine, remote: Remote) -> None:
        super().__init__(remote)
        assert machine.peer
        self.max_bundle = min(machine.peer.transfer_mru, MAX_BUNDLE)
        self.heard_at = trio.current_time()
        self._stream = stream
        self._machine = machine
        self._done: dict[int, Reply] = {}
        self._wake = trio.Event()
        self._written = trio.Event()
        self._backlog = 0
        self._waiting_for_node = False
        self._scope = trio.CancelScope()
        self._why = "closed"

    def send(self, bundle: bytes, done: Reply | None = None) -> None:
        if not self._machine.ending:
            transfer = self._machine.send(bundle)
            if done:
                self._done[transfer] = done
            self._wake.set()

    def nudge(self) -> None:
        self._wake.set()

    def close(self, why: str) -> None:
        self.is_closing = True
        self._machine.terminate(Ending.UNKNOWN, why)
        self._wake.set()

    def _reply(self, transfer: int, outcome: Outcome) -> None:
        if outcome is Outcome.STORED:
            self._machine.acknowledge(transfer)
        else:
            self._machine.refuse(transfer, _REFUSALS[outcome])
        self._wake.set()

    async def run(self, handler: Handler) -> str:
        with self._scope:
            async with trio.open_nursery() as nursery:
                for task in (partial(self._read, handler), partial(self._write, handler), self._watch):
                    nursery.start_soon(task)
        return self._machine.ending or self._why

    @property
    def buffered(self) -> int:
        return 0 if self._scope.cancel_called else self._machine.buffered

    def abort(self, why: str) -> None:
        self._why = why
        self._scope.cancel()

    def _fail(self, error: ProtocolError) -> None:
        """Give the writer a moment for our last words."""
        self._why = str(error)
        self._wake.set()
        self._scope.deadline = min(self._scope.deadline, trio.current_time() + GOODBYE_TIME / 4)

    async def _read(self, handler: Handler) -> None:
        try:
            while True:
                self._dispatch(handler)
                self._waiting_for_node = True
                await handler.keep_up()
                self._waiting_for_node = False
                if self._backlog > _MAX_BACKLOG:
                    await self._written.wait()
                data = await self._stream.receive_some(_READ)
                if not data:
                    return self.abort("the peer closed the connection")
                self._backlog += 1 + len(data) // 4096
                self.bytes_received += len(data)
                self.heard_at = trio.current_time()
                self._machine.feed(data, self.heard_at)
        except ProtocolError as error:
            self._fail(error)
        except STREAM_ERRORS as error:
            self.abort(f"the connection broke ({error.__cause__ or error})")

    def _dispatch(self, handler: Handler) -> None:
        event = None
        for event in self._machine.events():
            match event:
                case Received(transfer, bundle):
                    handler.received(bundle, partial(self._reply, transfer))
                case Concluded(transfer, refusal):
                    if done := self._done.pop(transfer, None):
                        done(_outcome_of(refusal))
                case Declined(why):
                    log.warning("refused a bundle from %s: %s", self.remote.address, why)
        # Most reads of a photo complete nothing.
        if event or self._machine.has_output or self._machine.ending:
            self._wake.set()

    async def _write(self, handler: Handler) -> None:
        machine = self._machine
        try:
            while True:
                if not machine.ending:
                    handler.writable()
                elif self._scope.deadline > trio.current_time() + GOODBYE_TIME:
                    self._scope.deadline = trio.current_time() + GOODBYE_TIME
                self._wake = trio.Event()
                if data := machine.output(trio.current_time()):
                    await self._stream.send_all(data)
                    self.bytes_sent += len(data)
                self._backlog = 0
                self._written.set()
                self._written = trio.Event()
                if machine.is_finished and not machine.has_output:
                    return self.abort("closed")
                if not data:
                    await self._wake.wait()
        except STREAM_ERRORS as error:
            self.abort(f"the connection broke ({error.__cause__ or error})")

    async def _watch(self) -> None:
        try:
            while True:
                due = self._machine.next_due()
                await trio.sleep_until(due)
                self.heard_at = max(self.heard_at, last_heard(self._stream))
                self._machine.heard(self.heard_at)
                # Silence is the peer's fault only if this node was listening.
                if self._waiting_for_node or trio.current_time() > due + KEEPALIVE:
                    self._machine.heard(trio.current_time())
                self._machine.tick(trio.current_time())
                if self._machine.has_output:
                    self._wake.set()
        except ProtocolError as error:
            self._fail(error)


def _outcome_of(refusal: Refusal | None) -> Outcome:
    if refusal is None or refusal is Refusal.COMPLETED:
        return Outcome.STORED
    return Outcome.UNACCEPTABLE if refusal in (Refusal.NOT_ACCEPTABLE, Refusal.EXTENSION_FAILURE) else Outcome.NO_ROOM
