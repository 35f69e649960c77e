"""Streams of matches. Each goes at its app's own pace, so a slow app holds up nothing else."""

from collections import deque

import trio

from bundle import scope
from bundle.interests import Query
from bundle.store.records import Record
from dtnd.node.core import Core
from dtnd.node.wakeup import Wakeup
from routing.model import Copy, Standing

PAGE = 200
RESEND_AFTER = 30.0
_REMEMBERED = 10_000


def may_have(core: Core, copy: Copy) -> bool:
    """Apps get nothing that is only passing through on its way to another node, or that expired on its way."""
    lane = copy.lane
    if lane.is_notice or (lane.standing is Standing.EXPIRED and not copy.receipt_by):
        return False
    return lane.own or lane.target in (None, scope.ANY_BASE, *core.exchange.view.identity.addresses)


class Durable:
    """A named subscription, which stays in force while its app is away."""

    def __init__(self, query: Query) -> None:
        self.query = query
        self.unacknowledged: dict[bytes, None] = {}
        self.feed: DurableFeed | None = None


class Feed:
    """One app's stream of matches: first what is held, then what comes."""

    def __init__(self, core: Core, query: Query, passive: bool = False) -> None:
        self.attracts = bool(query.wanted) and not passive
        """Whether other nodes are told, and matches count as being for this node."""
        self._core = core
        self.query = query
        self.wakeup = Wakeup()
        self.caught_up = False
        self.ended = False
        self._after = 0
        self._fresh: list[Record] = []
        self._sent_and_removed: dict[bytes, None] = {}

    def removed(self, copy: Copy) -> None:
        """So that an object which is dropped and comes again is not sent twice."""
        if copy.for_here:
            self._sent_and_removed[copy.id] = None
            if len(self._sent_and_removed) > _REMEMBERED:
                del self._sent_and_removed[next(iter(self._sent_and_removed))]

    def take(self) -> list[Record]:
        """The next matches. If `caught_up` is set afterwards, there are no more for now."""
        core = self._core
        matches = []
        for record in (
            self._next_from_memory() if self.caught_up and len(self._fresh) < PAGE else self._next_from_disk()
        ):
            copy = core.copies.get(record.id)
            if copy and may_have(core, copy) and record.id not in self._sent_and_removed:
                matches.append(record)
                if self.attracts:
                    core.exchange.custody.mark(copy, copy.awaited)
        if core.exchange.has_effects:
            core.kick()
        return matches

    def stored(self, record: Record) -> None:
        """An app that keeps up is spared the reading. One that falls behind goes back to the disk."""
        if len(self._fresh) < PAGE and self.query.matches(record.attributes):
            self._fresh.append(record)
        self.wakeup()

    def _next_from_memory(self) -> list[Record]:
        records, self._fresh = [record for record in self._fresh if record.seq > self._after], []
        self._after = records[-1].seq if records else self._after
        return records

    def _next_from_disk(self) -> list[Record]:
        core, self._fresh = self._core, []
        page = core.reader.page(self.query, self._after, PAGE)
        # The reader can see a commit a moment before the exchange has been told of it.
        visible = [record for record in page.records if record.id not in core.pending]
        if len(visible) < len(page.records):
            first_hidden = next(record.seq for record in page.records if record.id in core.pending)
            visible, self._after, self.caught_up = [r for r in visible if r.seq < first_hidden], first_hidden - 1, True
        else:
            self._after = page.resume_after or max([self._after, *(record.seq for record in visible[-1:])])
            self.caught_up = page.resume_after is None
        return visible

    async def wait(self) -> None:
        await self.wakeup.wait()


class DurableFeed(Feed):
    def __init__(self, core: Core, durable: Durable) -> None:
        super().__init__(core, durable.query)
        self._durable = durable
        self.queue = deque(durable.unacknowledged)
        self._sent: deque[tuple[float, list[bytes]]] = deque()

    def take(self) -> list[Record]:
        now, unacknowledged = trio.current_time(), self._durable.unacknowledged
        while not self.queue and self._sent and self._sent[0][0] + RESEND_AFTER <= now:
            self.queue.extend(self._sent.popleft()[1])
        ids = [self.queue.popleft() for _ in range(min(PAGE, len(self.queue)))]
        ids = [object_id for object_id in ids if object_id in unacknowledged]
        self.caught_up = not self.queue
        if ids:
            self._sent.append((now, ids))
        return self._core.reader.records(ids) if ids else []

    async def wait(self) -> None:
        await self.wakeup.wait(self._sent[0][0] + RESEND_AFTER - trio.current_time() if self._sent else float("inf"))
