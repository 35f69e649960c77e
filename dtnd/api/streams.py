"""API methods that go on sending notifications: subscriptions to objects, and to changes."""

import itertools
from functools import partial

import trio

from bundle.dataobject import ID_BYTES
from dtnd.api.connection import AfterCommit, Connection, Json, Method
from dtnd.api.node_views import neighbour_view
from dtnd.api.object_views import object_view, with_payload
from dtnd.api.params import Params, ParamsError
from dtnd.errors import NodeError, NotFoundError
from dtnd.node.companion import Companion
from dtnd.node.feeds import PAGE, Feed
from dtnd.node.wakeup import Wakeup
from routing.model import Copy

MAX_FEEDS = 64
"""On one connection."""
_numbers = itertools.count(1)


def _feeds(connection: Connection) -> dict[int, tuple[Feed, str | None]]:
    feeds: dict[int, tuple[Feed, str | None]] = connection.state.setdefault("feeds", {})
    return feeds


async def _follow(connection: Connection, number: int, feed: Feed, payloads: bool, mark_backlog: bool) -> None:
    node = connection.node
    while not feed.ended:
        for record in feed.take():
            await connection.drained()
            view = object_view(node, record)
            if view["held"]:
                connection.notify(
                    "object",
                    {"subscription": number, "object": with_payload(node, record, view) if payloads else view},
                )
        if not feed.caught_up:
            await trio.lowlevel.checkpoint()
            continue
        if mark_backlog:
            mark_backlog = False
            connection.notify("caught_up", {"subscription": number})
        await feed.wait()
    if _feeds(connection).pop(number, None):
        connection.notify("ended", {"subscription": number})


async def subscribe(connection: Connection, params: Params) -> Json:
    subscriptions, name, query = connection.node.subscriptions, params.get("name", str), params.query()
    follow = partial(_follow, payloads=params.flag("payloads"), mark_backlog=params.flag("mark_backlog"))
    if len(_feeds(connection)) >= MAX_FEEDS:
        raise NodeError(f"one connection may have {MAX_FEEDS} subscriptions; end some")
    if name is not None and params.flag("passive"):
        raise ParamsError("a durable subscription cannot be passive")
    if name is None:
        feed = subscriptions.open(query, params.flag("passive"))
    else:
        feed = await subscriptions.attach(name, query if "interests" in params else None)
    number = next(_numbers)
    _feeds(connection)[number] = (feed, name)
    connection.cleanup.callback(subscriptions.close, feed)
    connection.start_stream(partial(follow, connection, number, feed))
    return {"subscription": number}


def _named(connection: Connection, params: Params) -> tuple[Feed | None, str | None]:
    """A subscription by its number on this connection, or a durable one by its name from any."""
    given = params.raw("subscription")
    if isinstance(given, str):
        return None, given
    if params.need("subscription", int) not in _feeds(connection):
        raise NotFoundError(f"there is no subscription {given} on this connection")
    return _feeds(connection)[given]


def ack(connection: Connection, params: Params) -> AfterCommit:
    name = _named(connection, params)[1]
    try:
        ids = [bytes.fromhex(text) for text in params.texts("ids") or [params.need("id", str)]]
    except ValueError as error:
        raise ParamsError(f"give 'id' or 'ids', in hex: {error}") from None
    if any(len(each) != ID_BYTES for each in ids):
        raise ParamsError("an acknowledgement needs the whole id")
    if name is not None:
        connection.node.subscriptions.acknowledge(name, ids)
    return AfterCommit(connection.node.core.committer.soon, dict)


def unsubscribe(connection: Connection, params: Params) -> AfterCommit:
    feed, name = _named(connection, params)
    _feeds(connection).pop(params.raw("subscription"), None)
    if name is not None:
        connection.node.subscriptions.remove(name)
    elif feed:
        connection.node.subscriptions.close(feed)
    return AfterCommit(connection.node.core.committer.soon, dict)


def subscriptions(connection: Connection, params: Params) -> Json:
    return {
        "subscriptions": [
            {
                "name": name,
                "interests": [
                    {"name": it.name, "value": it.value, "weight": it.weight} for it in durable.query.interests
                ],
                "threshold": durable.query.threshold,
                "unacknowledged": len(durable.unacknowledged),
                "attached": durable.feed is not None,
            }
            for name, durable in connection.node.subscriptions.durables.items()
        ]
    }


class _Watch:
    """Changes pile up by id or name while the app is not reading, so only the latest of each is kept."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._objects: dict[bytes, None] = {}
        self._neighbours: dict[str, Json] = {}
        self._wakeup = Wakeup()

    def object_changed(self, copy: Copy) -> None:
        self._objects[copy.id] = None
        self._wakeup()

    def neighbour_changed(self, companion: Companion, present: bool) -> None:
        view = neighbour_view(self._connection.node, companion) if present else {"name": companion.name}
        self._neighbours[companion.name] = {"present": present, "neighbor": view}
        self._wakeup()

    async def run(self) -> None:
        connection = self._connection
        while True:
            await self._wakeup.wait()
            while self._neighbours or self._objects:
                await connection.drained()
                while self._neighbours:
                    connection.notify("neighbor", self._neighbours.pop(next(iter(self._neighbours))))
                ids = list(itertools.islice(self._objects, PAGE))
                for object_id in ids:
                    del self._objects[object_id]
                for record in connection.node.core.reader.records(ids):
                    connection.notify("state", {"object": object_view(connection.node, record)})
                await trio.lowlevel.checkpoint()


def watch(connection: Connection, params: Params) -> Json:
    events = params.texts("events") or ["state", "neighbor"]
    if not set(events) <= {"state", "neighbor"}:
        raise ParamsError("'events' may hold 'state' and 'neighbor'")
    if connection.state.setdefault("watch", events) is not events:
        raise NodeError("this connection is watching already")
    watcher, node = _Watch(connection), connection.node
    if "state" in events:
        node.core.hooks.changed.append(watcher.object_changed)
        connection.cleanup.callback(node.core.hooks.changed.remove, watcher.object_changed)
    if "neighbor" in events:
        node.neighbours.changed.append(watcher.neighbour_changed)
        connection.cleanup.callback(node.neighbours.changed.remove, watcher.neighbour_changed)
    connection.start_stream(watcher.run)
    return {}


METHODS = {
    "subscribe": Method(subscribe, ("interests", "threshold", "name", "payloads", "mark_backlog", "passive")),
    "ack": Method(ack, ("subscription", "id", "ids"), pipelined=True),
    "unsubscribe": Method(unsubscribe, ("subscription",)),
    "subscriptions": Method(subscriptions, ()),
    "watch": Method(watch, ("events",)),
}
