"""The state of one contact, and what is remembered of a peer between contacts."""

import math
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from routing.holdings import Holdings, Queue
from routing.messages import MAX_OFFERED
from routing.model import Copy, Lane, Move, Neighbour

REMEMBERED_PEERS = 256
FIRST_SLOW_BATCH = 16
"""On a slow link a long first offer would hold up the first record."""
_LAST = 100


@dataclass(slots=True, eq=False)
class Peer:
    """One run of another node. A restart makes a new peer, of which nothing is assumed."""

    bit: int
    settled: dict[Queue, int] = field(default_factory=dict)
    """It has had every copy before this place, so a repeated contact starts there."""
    in_contact: bool = False


@dataclass(slots=True, eq=False)
class Transfer:
    """A copy on its way to a neighbour, from the offer to the acknowledgement."""

    copy: Copy
    move: Move
    order: int
    weight: int
    """Its share of the pipeline."""
    offset: int = 0
    """The first byte of the payload that has not been sent."""


@dataclass(slots=True, eq=False)
class Contact:
    peer: Peer
    slow: bool = False
    routes: Callable[[Lane], bool] | None = None
    """Set for a plain BPv7 peer, which gets no control messages and only the lanes that this accepts."""
    neighbour: Neighbour | None = None
    """Known from its hello."""
    counts_as_meeting: bool = True
    takes_unsigned: bool = True
    """Whether plain bundles are wanted from it."""
    moved: int = 0

    cursors: dict[Queue, int] = field(default_factory=dict)
    offers: deque[tuple[Queue, list[Copy]]] = field(default_factory=deque)
    wanted: dict[int, deque[Transfer]] = field(default_factory=dict)
    under_way: dict[bytes, Transfer] = field(default_factory=dict)
    load: dict[int, int] = field(default_factory=dict)
    """The weight of `under_way`, by order."""
    batch: int = MAX_OFFERED
    declined: set[Copy] = field(default_factory=set)
    must_plan: bool = True
    """All queues need a look, not only those that have changed."""
    gossip_at: float = -math.inf
    """When others' receipts may next be offered, if no data has moved in this contact."""
    gossip_waits: bool = False
    is_behind: bool = False
    """Planning stopped at a full pipeline."""

    promised: dict[bytes, tuple[int, int]] = field(default_factory=dict)
    """What we said we want, with the priority and the room set aside for it."""
    progress_at: float = 0.0
    owed_retry: bool = False
    retry_is_due: bool = False
    no_retry_before: float = 0.0
    refusal_gap: float = 0.0

    def order(self, queue: Queue) -> int:
        """Lower goes first. On a slow link a photo would hold up text for minutes, so all text goes ahead."""
        if self.slow:
            return 2 * queue.urgency + _LAST * queue.lane.large
        return 2 * queue.urgency + queue.lane.large


class Peers:
    def __init__(self, holdings: Holdings) -> None:
        self._holdings = holdings
        self._known: dict[Hashable, Peer] = {}
        self._free_bits = list(reversed(range(REMEMBERED_PEERS)))

    def recall(self, key: Hashable) -> Peer:
        peer = self._known.pop(key, None)
        if peer is None:
            if not self._free_bits:
                # Many at once, because it means a pass over all copies.
                self.forget(self.absent()[: REMEMBERED_PEERS // 4])
            peer = Peer(1 << (self._free_bits.pop() if self._free_bits else len(self._known)))
        self._known[key] = peer
        return peer

    def absent(self) -> list[Hashable]:
        """Least recently met first."""
        return [key for key, peer in self._known.items() if not peer.in_contact]

    def forget(self, keys: list[Hashable]) -> None:
        bits = [self._known.pop(key).bit for key in keys]
        self._free_bits += [bit.bit_length() - 1 for bit in bits]
        kept = ~sum(bits)
        for copy in self._holdings.copies.values():
            copy.holders &= kept
