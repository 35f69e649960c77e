"""The copies that a node holds, queued by lane, and the space that they take."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from bundle import scope
from routing.model import Copy, Lane, Standing

_COMPACT_FROM = 32


@dataclass(slots=True, eq=False)
class Queue:
    """The copies of one lane, oldest first.

    A copy that leaves is replaced by None, so that each neighbour's place in the queue stays valid. Compacting makes a
    new queue, in which every neighbour starts again.
    """

    lane: Lane
    entries: list[Copy | None] = field(default_factory=list)
    count: int = 0
    size: int = 0
    smallest: int = 2**63
    """No copy here is smaller."""
    first: int = 0
    """No copy stands before this place."""
    target: str | None = field(init=False)
    urgency: int = field(init=False)
    is_notice: bool = field(init=False)
    is_gossip: bool = field(init=False)
    """Receipts and revocations, which go ahead of all data and are offered by `routing.gossip`."""
    is_routed: bool = field(init=False)
    """Whether the router has a say in where these go."""

    def __post_init__(self) -> None:
        lane = self.lane
        self.target, self.urgency, self.is_notice = lane.target, lane.urgency, lane.is_notice
        self.is_gossip = self.urgency < 0
        self.is_routed = lane.standing < Standing.SPARE and lane.to != scope.ALL

    def __iter__(self) -> Iterator[Copy]:
        return filter(None, map(self.entries.__getitem__, range(self.first, len(self.entries))))

    def append(self, copy: Copy) -> None:
        copy.lane, copy.position = self.lane, len(self.entries)
        self.entries.append(copy)
        self.count += 1
        self.size += copy.size
        if copy.size < self.smallest:
            self.smallest = copy.size


class Holdings:
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.copies: dict[bytes, Copy] = {}
        self.queues: dict[Lane, Queue] = {}
        self.used = 0
        """By data, and by what is on its way to the disk. Notices have an allowance of their own."""
        self.used_by: Counter[str] = Counter()
        self.notice_bytes: Counter[str] = Counter()
        self.grown: dict[Queue, None] = {}
        """The queues that have gained a copy since the exchange last planned."""
        self.version = 0
        """Rises with every change to the data that is held."""

    @property
    def free(self) -> int:
        return self.limit - self.used

    def charge(self, lane: Lane, source: str, size: int) -> None:
        """Count space as taken, or with a negative size, as given back."""
        account = self.notice_bytes if lane.is_notice else self.used_by
        account[source] += size
        if not account[source]:
            del account[source]
        if account is self.used_by:
            self.used += size
            self.version += 1

    def insert(self, copy: Copy) -> None:
        """Add a copy whose space is charged already."""
        self.copies[copy.id] = copy
        self._enqueue(copy, copy.lane)

    def remove(self, copy: Copy) -> None:
        del self.copies[copy.id]
        self._dequeue(copy)
        self.charge(copy.lane, copy.source, -copy.size)

    def move(self, copy: Copy, lane: Lane) -> None:
        """Put a copy at the end of a lane, where every neighbour will come to it."""
        self._dequeue(copy)
        self._enqueue(copy, lane)

    def _enqueue(self, copy: Copy, lane: Lane) -> None:
        queue = self.queues.get(lane)
        if queue is None:
            queue = self.queues[lane] = Queue(lane)
        queue.append(copy)
        self.grown[queue] = None
        self.version += not queue.is_notice

    def _dequeue(self, copy: Copy) -> None:
        queue = self.queues[copy.lane]
        queue.entries[copy.position] = None
        queue.count -= 1
        queue.size -= copy.size
        if not queue.count:
            del self.queues[copy.lane]
            self.grown.pop(queue, None)
        elif len(queue.entries) > _COMPACT_FROM + 3 * queue.count:
            compact = self.queues[copy.lane] = Queue(queue.lane)
            for kept in queue:
                compact.append(kept)
            self.grown.pop(queue, None)
            self.grown[compact] = None
        else:
            while queue.entries[queue.first] is None:
                queue.first += 1
