"""API methods that look at objects, and the one that removes one."""

import re

import pybase64
import trio

from bundle.store.records import Gone, Record
from dtnd.api.connection import Connection, Json, Method
from dtnd.api.object_views import fate, object_view, payload_size, story, with_payload
from dtnd.api.params import MAX_DATA, Params, ParamsError
from dtnd.errors import NodeError, NotFoundError
from dtnd.node.node import Node

PAGE, LARGEST_PAGE = 500, 5000
_SCAN = 500
_LARGEST_ANSWER = 4 * 2**20


def find(node: Node, text: str) -> Record:
    if not re.fullmatch(r"[0-9a-fA-F]{1,32}", text):
        raise ParamsError(f"{text[:40]!r} is not an object's id or the start of one; see `dtn ls`")
    found = node.core.reader.starting_with(text.lower(), 2)
    if not found:
        raise NotFoundError(f"no object here has an id that starts with {text}; see `dtn ls`")
    if len(found) > 1:
        raise NodeError(f"several objects have an id that starts with {text}; give more of it")
    return found[0]


def find_held(node: Node, text: str) -> Record:
    record = find(node, text)
    if fate(node, record)[0]:
        raise NotFoundError(f"object {text} is no longer here: {story(node, record)['why']}")
    return record


async def list_objects(connection: Connection, params: Params) -> Json:
    node, query, everything = connection.node, params.query(), params.flag("all")
    limit, objects = params.count("limit", PAGE, 1, LARGEST_PAGE), list[Json]()
    payloads, size = params.flag("payloads"), 0
    after: int | None = params.count("after", 0)
    while after is not None and len(objects) < limit:
        page = node.core.reader.page(query, after, _SCAN, notices=everything)
        after = page.resume_after
        for record in page.records:
            if everything or record.own or fate(node, record)[0] is not Gone.CLEARED:
                objects.append(object_view(node, record))
                size += sum(map(len, (*record.attributes, *record.attributes.values())))
                if payloads:
                    size += len(with_payload(node, record, objects[-1]).get("payload") or "")
            if size > _LARGEST_ANSWER:
                limit = len(objects)
            if len(objects) == limit:
                after = record.seq if after is not None or record is not page.records[-1] else None
                break
        await trio.lowlevel.checkpoint()
    return {"objects": objects, "next": after}


def show(connection: Connection, params: Params) -> Json:
    return story(connection.node, find(connection.node, params.need("id", str)))


def read(connection: Connection, params: Params) -> Json:
    node, offset = connection.node, params.count("offset", 0)
    record = find_held(node, params.need("id", str))
    data = node.seals.read(record, offset, params.count("length", MAX_DATA, 1, MAX_DATA))
    size = payload_size(record)
    return {
        "data": pybase64.b64encode_as_string(data),
        "size": size,
        "next": offset + len(data) if offset + len(data) < size else None,
    }


async def drop(connection: Connection, params: Params) -> Json:
    node = connection.node
    record = find_held(node, params.need("id", str))
    copy = node.core.copies.get(record.id)
    if copy is None or copy.lane.is_notice:
        raise NodeError("only an app's objects can be dropped")
    if copy.lane.pinned and not params.flag("force"):
        raise NodeError(
            f"object {record.id.hex()[:12]} may be the only copy, or unread; add --force to drop it all the same"
        )
    node.reports.cancelled(copy)
    node.core.exchange.custody.remove(copy, Gone.DROPPED)
    node.core.exchange.custody.freed = True
    node.core.kick()
    await node.core.committer.flush_change()
    return object_view(node, find(node, record.id.hex()))


METHODS = {
    "list": Method(list_objects, ("interests", "threshold", "after", "limit", "all", "payloads")),
    "show": Method(show, ("id",)),
    "read": Method(read, ("id", "offset", "length")),
    "drop": Method(drop, ("id", "force")),
}
