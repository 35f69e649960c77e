"""Apps' subscriptions. Each reads from the store at its app's own pace, so a slow app holds up nothing else."""

from collections import deque
from collections.abc import Callable, Iterable

import trio

from bundle import scope
from bundle.interests import MAX_QUERIES, Query
from bundle.store.records import Record
from dtnd.errors import NodeError, NotFoundError
from dtnd.node.admissions import Admission
from dtnd.node.core import Core
from dtnd.node.wakeup import Wakeup
from routing.model import Copy, Standing

PAGE = 200
RESEND_AFTER = 30.0
MAX_NAME = 128
MAX_ADVERTISED_BYTES = 32 * 1024
"""All interests together, since they travel in the node's description."""
_REMEMBERED = 10_000


class Durable:
    """A named subscription, which stays in force while its app is away."""

    def __init__(self, query: Query) -> None:
        self.query = query
        self.unacknowledged: dict[bytes, None] = {}
        self.feed: DurableFeed | None = None


class Feed:
    """One app's stream of matches: first what is held, then what comes."""

    def __init__(self, subscriptions: "Subscriptions", query: Query, passive: bool = False) -> None:
        self.attracts = bool(query.wanted) and not passive
        """Whether other nodes are told, and matches count as being for this node."""
        self._subscriptions = subscriptions
        self._core = subscriptions.core
        self.query = query
        self.wakeup = Wakeup()
        self.caught_up = False
        self.ended = False
        self._after = 0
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
        page = core.reader.page(self.query, self._after, PAGE)
        # The reader can see a commit a moment before the exchange has been told of it.
        visible = [record for record in page.records if record.id not in core.pending]
        if len(visible) < len(page.records):
            first_hidden = next(record.seq for record in page.records if record.id in core.pending)
            visible, self._after, self.caught_up = [r for r in visible if r.seq < first_hidden], first_hidden - 1, True
        else:
            self._after = page.resume_after or max([self._after, *(record.seq for record in visible[-1:])])
            self.caught_up = page.resume_after is None
        matches = []
        for record in visible:
            copy = core.copies.get(record.id)
            if copy and self._subscriptions.may_have(copy) and record.id not in self._sent_and_removed:
                matches.append(record)
                if self.attracts:
                    core.exchange.custody.mark(copy, copy.awaited)
        if core.exchange.has_effects:
            core.kick()
        return matches

    async def wait(self) -> None:
        await self.wakeup.wait()


class DurableFeed(Feed):
    def __init__(self, subscriptions: "Subscriptions", durable: Durable) -> None:
        super().__init__(subscriptions, durable.query)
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


class Subscriptions:
    def __init__(self, core: Core, advertise: Callable[[tuple[Query, ...]], None]) -> None:
        self.core = core
        self._advertise = advertise
        self._feeds: list[Feed] = []
        self.durables = {name: Durable(query) for name, query in core.reader.subscriptions().items()}
        for name, object_id in core.reader.unacknowledged():
            if name in self.durables:
                self.durables[name].unacknowledged[object_id] = None
        self._claims: dict[bytes, list[str]] = {}
        """Which durable subscriptions await each object that is on its way to the disk."""
        core.hooks.reserving.append(self._reserving)
        core.hooks.admitting.append(self._admitting)
        core.hooks.stored.append(self._stored)
        core.hooks.failed.append(self._failed)
        core.hooks.removed.append(self._removed)
        self._announce()

    def awaited(self) -> set[bytes]:
        return {object_id for durable in self.durables.values() for object_id in durable.unacknowledged}

    def may_have(self, copy: Copy) -> bool:
        """Apps get nothing that is only passing through on its way to another node, or that expired on its way."""
        lane = copy.lane
        if lane.is_notice or (lane.standing is Standing.EXPIRED and not copy.receipt_by):
            return False
        return lane.own or lane.target in (None, scope.ANY_BASE, *self.core.exchange.view.identity.addresses)

    def _queries(self) -> list[Query]:
        queries = [
            *(durable.query for durable in self.durables.values()),
            *(feed.query for feed in self._feeds if feed.attracts),
        ]
        return list(dict.fromkeys(queries))

    def _announce(self) -> None:
        public = (q for q in self._queries() if q.wanted and not any(it.name.startswith("dtn.") for it in q.wanted))
        self._advertise(tuple(public))

    def _check_room(self, query: Query) -> None:
        queries = {*self._queries(), query}
        size = sum(len(f"{it.name}{it.value}".encode()) + 16 for each in queries for it in each.interests)
        if len(queries) > MAX_QUERIES or len(self.durables) > MAX_QUERIES or size > MAX_ADVERTISED_BYTES:
            raise NodeError(
                f"a node takes {MAX_QUERIES} subscriptions, with {MAX_ADVERTISED_BYTES} bytes of interests; end some"
            )

    def open(self, query: Query, passive: bool) -> Feed:
        self._check_room(query)
        feed = Feed(self, query, passive)
        self._feeds.append(feed)
        self._announce()
        return feed

    def close(self, feed: Feed) -> None:
        feed.ended = True
        feed.wakeup()
        if feed in self._feeds:
            self._feeds.remove(feed)
            self._announce()
        for durable in self.durables.values():
            if durable.feed is feed:
                durable.feed = None

    async def attach(self, name: str, query: Query | None) -> Feed:
        """Start or resume a durable subscription. An app that was attached under that name is cut off."""
        if not 0 < len(name) <= MAX_NAME:
            raise NodeError(f"a subscription's name must be 1 to {MAX_NAME} characters")
        durable = self.durables.get(name)
        if durable is None or (query is not None and query != durable.query):
            durable = await self._define(name, query or Query())
        if durable.feed:
            self.close(durable.feed)
        feed = durable.feed = DurableFeed(self, durable)
        return feed

    async def _define(self, name: str, query: Query) -> Durable:
        self._check_room(query)
        core, is_new = self.core, name not in self.durables
        durable = self.durables.setdefault(name, Durable(query))
        durable.query = query
        try:
            # From here on new objects are matched as they come; the flush settles those that came just before.
            await core.committer.flush()
            after: int | None = 0
            while after is not None:
                page = core.reader.page(query, after, PAGE)
                after = page.resume_after
                for copy in filter(None, (core.copies.get(record.id) for record in page.records)):
                    if self.may_have(copy) and self._claim(name, copy.id):
                        durable.unacknowledged[copy.id] = None
                        core.exchange.custody.mark(copy, awaited=True)
                await trio.lowlevel.checkpoint()
            core.committer.batch.subscribed[name] = query
            await core.committer.flush()
        except BaseException:
            if is_new and name in self.durables:
                self.remove(name)
            raise
        self._announce()
        return durable

    def _claim(self, name: str, object_id: bytes) -> bool:
        deliveries = self.core.committer.batch.deliveries
        if deliveries.get((object_id, name)) or self.core.reader.was_acknowledged(name, object_id):
            return False
        deliveries[object_id, name] = False
        return True

    def _durable(self, name: str) -> Durable:
        if name not in self.durables:
            raise NotFoundError(f"there is no durable subscription {name!r}")
        return self.durables[name]

    def acknowledge(self, name: str, ids: Iterable[bytes]) -> None:
        unacknowledged = self._durable(name).unacknowledged
        for object_id in ids:
            if object_id in unacknowledged:
                del unacknowledged[object_id]
                self.core.committer.batch.deliveries[object_id, name] = True
                self._release(object_id)

    def _release(self, object_id: bytes) -> None:
        copy = self.core.copies.get(object_id)
        if copy and not any(object_id in durable.unacknowledged for durable in self.durables.values()):
            self.core.exchange.custody.mark(copy, awaited=False)
            self.core.kick()

    def remove(self, name: str) -> None:
        durable, batch = self._durable(name), self.core.committer.batch
        if durable.feed:
            self.close(durable.feed)
        del self.durables[name]
        batch.unsubscribed.add(name)
        batch.subscribed.pop(name, None)
        batch.deliveries = {key: done for key, done in batch.deliveries.items() if key[1] != name}
        for object_id in durable.unacknowledged:
            self._release(object_id)
        self._announce()

    def _reserving(self, admission: Admission) -> None:
        """What will be pinned is given room by stricter rules."""
        if self.durables and self.may_have(admission.copy):
            admission.copy.awaited = any(it.query.matches(admission.attributes) for it in self.durables.values())

    def _admitting(self, admission: Admission) -> None:
        copy, attributes = admission.copy, admission.attributes
        copy.awaited = False
        if not (self._feeds or self.durables) or not self.may_have(copy):
            return
        names = [
            name for name, it in self.durables.items() if it.query.matches(attributes) and self._claim(name, copy.id)
        ]
        if names:
            self._claims[copy.id] = names
            copy.awaited = True
        if names or any(feed.attracts and feed.query.matches(attributes) for feed in self._feeds):
            copy.for_here |= not copy.lane.own

    def _stored(self, admission: Admission) -> None:
        object_id = admission.copy.id
        for name in self._claims.pop(object_id, ()):
            if durable := self.durables.get(name):
                durable.unacknowledged[object_id] = None
                if durable.feed:
                    durable.feed.queue.append(object_id)
                    durable.feed.wakeup()
            else:
                self._release(object_id)
        for feed in self._feeds:
            feed.wakeup()

    def _failed(self, admission: Admission) -> None:
        self._claims.pop(admission.copy.id, None)

    def _removed(self, copy: Copy) -> None:
        for feed in self._feeds:
            feed.removed(copy)
        for durable in self.durables.values():
            durable.unacknowledged.pop(copy.id, None)
