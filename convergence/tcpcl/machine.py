"""A TCPCLv4 session as a state machine: bytes and calls in, events and bytes out, and no I/O.

It starts after the contact headers and any TLS handshake. The active side sends SESS_INIT first; `Initiated` gives the
peer's, which the caller judges and then calls `establish` or `terminate`. Outgoing bundles are cut into segments and
pipelined. Incoming segments are acknowledged at once, except each bundle's last: that waits for `acknowledge`, so the
caller can put the bundle on disk first. After SESS_TERM no new transfer starts, and those under way may finish.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from convergence.tcpcl import messages as wire
from convergence.tcpcl.messages import END, START, Ending, ProtocolError, Refusal, Rejection, SessionInit

MISSED_KEEPALIVES = 4
_OUTPUT = 256 * 1024
_SHORT = 4096
SMALLEST_MRU = 64
MAX_UNACKNOWLEDGED = 8192
"""A peer with more complete transfers than this awaiting our answer is not waiting for them."""


@dataclass(frozen=True, slots=True)
class Initiated:
    peer: SessionInit


class Received(NamedTuple):
    transfer: int
    bundle: bytes


class Concluded(NamedTuple):
    """One of our transfers is over: acknowledged in full, or refused."""

    transfer: int
    refusal: Refusal | None


@dataclass(frozen=True, slots=True)
class Declined:
    """One of the peer's transfers was refused here, before it was complete."""

    why: str


Event = Initiated | Received | Concluded | Declined


def _describe(reason: int) -> str:
    return Ending(reason).name.lower().replace("_", " ") if reason <= max(Ending) else f"reason {reason}"


class Machine:
    def __init__(self, ours: SessionInit, active: bool, now: float) -> None:
        self._ours = ours
        self._active = active
        self.peer: SessionInit | None = None
        self.established = False
        self.ending: str | None = None
        """Why the session is ending, once either side has said so."""
        self._peer_has_ended = False
        self._in = bytearray()
        self._out: list[bytes] = []
        self._segments_out: deque[tuple[int, int, bytes]] = deque()
        """Transfer, flags and bytes. They leave a few at a time, so that a refusal can stop the rest."""
        self._heard_at = self._spoke_at = now
        self._next_transfer = 0
        self._sending: dict[int, int] = {}
        self._receiving: int | None = None
        self._segments = bytearray()
        self._stated: int | None = None
        self._refused: int | None = None
        self._unanswered: dict[int, tuple[wire.Ack | wire.Refuse, bool]] = {}
        """The answer to each complete transfer, and whether it may go. They go in order, as section 5.2.4 asks."""
        if active:
            self._say(ours)

    def _say(self, message: wire.Message) -> None:
        self._out.append(wire.encode(message))

    @property
    def has_output(self) -> bool:
        return bool(self._out or self._segments_out)

    @property
    def buffered(self) -> int:
        return len(self._in) + len(self._segments)

    def output(self, now: float) -> bytes:
        size = 0
        while self._segments_out and size < _OUTPUT:
            # What is written together shares a TLS record, and a tag must not wait there for the start of a photo.
            if 0 < size < _SHORT < len(self._segments_out[0][2]):
                break
            self._out.append(self._segments_out.popleft()[2])
            size += len(self._out[-1])
        data = b"".join(self._out)
        self._out.clear()
        if data:
            self._spoke_at = now
        return data

    @property
    def is_finished(self) -> bool:
        return self._peer_has_ended and not (self._sending or self._unanswered or self._receiving is not None)

    def establish(self) -> None:
        if not self._active:
            self._say(self._ours)
        self.established = True

    def terminate(self, reason: Ending, why: str) -> None:
        if self.ending is None:
            self._end(why, wire.Terminate(0, reason))

    def _end(self, why: str, goodbye: wire.Terminate) -> None:
        self.ending = why
        self._withhold({transfer for transfer, flags, _ in self._segments_out if flags & START})
        self._say(goodbye)

    def _withhold(self, transfers: set[int]) -> None:
        self._segments_out = deque(each for each in self._segments_out if each[0] not in transfers)
        for transfer in transfers:
            self._sending.pop(transfer, None)

    def send(self, bundle: bytes) -> int:
        assert self.peer and self.established
        transfer, step = self._next_transfer, self.peer.segment_mru
        self._next_transfer += 1
        self._sending[transfer] = len(bundle)
        length = (wire.Extension(wire.TRANSFER_LENGTH, len(bundle).to_bytes(8)),) if len(bundle) > step else ()
        for at in range(0, len(bundle), step):
            flags = (START if at == 0 else 0) | (END if at + step >= len(bundle) else 0)
            segment = wire.Segment(flags, transfer, bundle[at : at + step], length)
            self._segments_out.append((transfer, flags, wire.encode(segment)))
        return transfer

    def acknowledge(self, transfer: int) -> None:
        self._answer(self._unanswered[transfer][0])

    def refuse(self, transfer: int, reason: Refusal) -> None:
        self._answer(wire.Refuse(reason, transfer))

    def _answer(self, answer: wire.Ack | wire.Refuse) -> None:
        unanswered = self._unanswered
        unanswered[answer.transfer] = (answer, True)
        while unanswered and (first := next(iter(unanswered.values())))[1]:
            self._say(unanswered.pop(first[0].transfer)[0])

    @property
    def _keepalive(self) -> float:
        return (min(self._ours.keepalive, self.peer.keepalive) if self.peer else 0) or math.inf

    def next_due(self) -> float:
        return min(self._spoke_at + self._keepalive, self._heard_at + MISSED_KEEPALIVES * self._keepalive)

    def heard(self, at: float) -> None:
        self._heard_at = max(self._heard_at, at)

    def tick(self, now: float) -> None:
        if now >= self._heard_at + MISSED_KEEPALIVES * self._keepalive:
            raise self._fail(ProtocolError("the peer has gone silent", Ending.IDLE_TIMEOUT))
        if now >= self._spoke_at + self._keepalive:
            self._spoke_at = now
            if not self.has_output:
                self._say(wire.Keepalive())

    def _fail(self, error: ProtocolError) -> ProtocolError:
        self.terminate(error.ending, str(error))
        return error

    def feed(self, data: bytes | bytearray, now: float) -> None:
        self._in += data
        self._heard_at = now

    def events(self) -> Iterator[Event]:
        """Raises ProtocolError when the session must close; `output` then holds our last words."""
        at = 0
        try:
            while parsed := wire.parse(self._in, at, self._ours.segment_mru):
                message, at = parsed
                if event := self._handle(message):
                    yield event
                    if isinstance(event, Initiated):
                        return
        except wire.UnknownTypeError:
            self._say(wire.Reject(Rejection.TYPE_UNKNOWN, self._in[at]))
            raise
        except ProtocolError as error:
            raise self._fail(error) from None
        finally:
            del self._in[:at]

    def _handle(self, message: wire.Message) -> Event | None:
        match message:
            case wire.Segment() if self.established:
                return self._segment(message)
            case wire.Ack(_, transfer, length) if transfer < self._next_transfer:
                if self._sending.get(transfer) == length:
                    del self._sending[transfer]
                    return Concluded(transfer, None)
            case wire.Refuse(reason, transfer) if transfer < self._next_transfer:
                if transfer in self._sending:
                    self._withhold({transfer})
                    return Concluded(transfer, Refusal(reason) if reason <= max(Refusal) else Refusal.UNKNOWN)
            case wire.Keepalive() | wire.Reject():
                pass
            case wire.Terminate(_, reason):
                self._peer_has_ended = True
                if self.ending is None:
                    why = f"the peer ended the session ({_describe(reason)})" if reason else "the peer said goodbye"
                    self._end(why, wire.Terminate(wire.REPLY, reason))
            case SessionInit() if self.peer is None:
                return self._initiated(message)
            case _:
                self._say(wire.Reject(Rejection.UNEXPECTED, wire.encode(message)[0]))
        return None

    def _initiated(self, peer: SessionInit) -> Initiated:
        known = {extension.type for extension in self._ours.extensions}
        if any(each.flags & wire.CRITICAL and each.type not in known for each in peer.extensions):
            raise ProtocolError("the peer needs a session extension that we lack", Ending.CONTACT_FAILURE)
        if min(peer.segment_mru, peer.transfer_mru) < SMALLEST_MRU:
            raise ProtocolError("the peer takes only uselessly small segments or transfers", Ending.CONTACT_FAILURE)
        self.peer = peer
        return Initiated(peer)

    def _decline(self, transfer: int, reason: Refusal, why: str) -> Declined:
        self._receiving, self._refused = None, transfer
        self._segments = bytearray()
        self._answer(wire.Refuse(reason, transfer))
        return Declined(why)

    def _begin(self, segment: wire.Segment) -> Declined | None:
        if self._receiving is not None or segment.transfer in self._unanswered:
            raise ProtocolError("a transfer started inside another, or reused its id")
        if len(self._unanswered) >= MAX_UNACKNOWLEDGED:
            raise ProtocolError("the peer has too many transfers under way", Ending.RESOURCE_EXHAUSTION)
        if self.ending:
            return self._decline(segment.transfer, Refusal.SESSION_TERMINATING, "the session is ending")
        self._receiving, self._stated = segment.transfer, None
        for extension in segment.extensions:
            if extension.type == wire.TRANSFER_LENGTH and len(extension.value) == 8:
                self._stated = int.from_bytes(extension.value)
            elif extension.flags & wire.CRITICAL:
                why = f"it needs transfer extension {extension.type}"
                return self._decline(segment.transfer, Refusal.EXTENSION_FAILURE, why)
        return None

    def _segment(self, segment: wire.Segment) -> Event | None:
        transfer = segment.transfer
        if segment.flags & START:
            if declined := self._begin(segment):
                return declined
        elif transfer != self._receiving:
            unexpected = wire.Reject(Rejection.UNEXPECTED, wire.MessageType.XFER_SEGMENT)
            self._say(wire.Refuse(Refusal.UNKNOWN, transfer) if transfer == self._refused else unexpected)
            return None
        length = len(self._segments) + len(segment.data)
        if max(length, self._stated or 0) > self._ours.transfer_mru:
            return self._decline(transfer, Refusal.NO_RESOURCES, f"it is over {self._ours.transfer_mru} bytes")
        if not segment.flags & END:
            self._segments += segment.data
            self._say(wire.Ack(segment.flags, transfer, length))
            return None
        if self._stated not in (None, length):
            return self._decline(transfer, Refusal.NOT_ACCEPTABLE, "it is not of its stated length")
        bundle = bytes(self._segments + segment.data) if self._segments else segment.data
        self._receiving, self._segments = None, bytearray()
        self._unanswered[transfer] = (wire.Ack(segment.flags, transfer, length), False)
        return Received(transfer, bundle)
