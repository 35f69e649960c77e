"""Apps' subscriptions: which there are, what other nodes are told of them, and what each durable one awaits."""

from collections.abc import Callable, Iterable

import trio

from bundle.interests import MAX_QUERIES, Query
from dtnd.errors import NodeError, NotFoundError
from dtnd.node.admissions import Admission
from dtnd.node.core import Core
from dtnd.node.feeds import PAGE, Durable, DurableFeed, Feed, may_have
from routing.model import Copy

MAX_NAME = 128
MAX_ADVERTISED_BYTES = 32 * 1024
"""All interests together, since they travel in the node's description."""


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
        feed = Feed(self.core, query, passive)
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
        feed = durable.feed = DurableFeed(self.core, durable)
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
                    if may_have(self.core, copy) and self._claim(name, copy.id):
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
        if self.durables and may_have(self.core, admission.copy):
            admission.copy.awaited = any(it.query.matches(admission.attributes) for it in self.durables.values())

    def _admitting(self, admission: Admission) -> None:
        copy, attributes = admission.copy, admission.attributes
        copy.awaited = False
        if not (self._feeds or self.durables) or not may_have(self.core, copy):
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
        assert admission.stored
        for feed in self._feeds:
            feed.stored(admission.stored)

    def _failed(self, admission: Admission) -> None:
        self._claims.pop(admission.copy.id, None)

    def _removed(self, copy: Copy) -> None:
        for feed in self._feeds:
            feed.removed(copy)
        for durable in self.durables.values():
            durable.unacknowledged.pop(copy.id, None)
