"""The control messages of a contact, and their CBOR form. Each is an array that starts with its number."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from bundle import cbor, eid, scope
from bundle.errors import BundleError
from bundle.interests import queries_from_wire
from bundle.notices import split_ids
from bundle.scope import Kind, Priority
from bundle.transit import MAX_TICKETS
from routing.meetings import MAX_TABLES, Table
from routing.model import Advert, Identity, Lane, Standing

MAX_OFFERED = 256
_KINDS, _PRIORITIES = tuple(Kind), tuple(Priority)


@dataclass(frozen=True, slots=True)
class Hello:
    identity: Identity
    advert: Advert
    table: Table


@dataclass(frozen=True, slots=True)
class TableVersions:
    """Asks for the meeting tables that are newer than these."""

    versions: Mapping[str, int]


@dataclass(frozen=True, slots=True)
class Tables:
    tables: tuple[Table, ...]


@dataclass(frozen=True, slots=True)
class Offer:
    lane: Lane
    """The lane that the copies would be in at the receiver, as far as the sender can tell."""
    ids: tuple[bytes, ...]
    sizes: tuple[int, ...]
    """May be empty for notices, which need no room."""


class Verdict(IntEnum):
    WANT = 0
    HAVE = 1
    """Durably. For a hand-over, the receiver has taken custody with the copy that it had."""
    NEEDLESS = 2
    """Receipted, or refused for good."""
    LATER = 3
    """No room, or it is coming from another neighbour. A `Retry` follows when that may have changed."""


@dataclass(frozen=True, slots=True)
class Answer:
    """To the oldest unanswered offer."""

    verdicts: bytes
    room: int
    """What is left for that lane, so that larger objects need not be offered."""
    resume: Mapping[int, int]
    """For wanted objects that are partly here: the place in the offer, and the first byte that is missing."""


@dataclass(frozen=True, slots=True)
class Withdraw:
    """These were wanted, and will not come."""

    ids: tuple[bytes, ...]


@dataclass(frozen=True, slots=True)
class Retry:
    pass


Message = Hello | Advert | TableVersions | Tables | Offer | Answer | Withdraw | Retry


def _advert_to_wire(advert: Advert) -> list[Any]:
    ttr = None if advert.ttr is None else math.ceil(advert.ttr)
    return [ttr, advert.free, advert.hints, [query.to_wire() for query in advert.queries]]


def _advert_from_wire(item: object) -> Advert:
    ttr, free, hints, queries = cbor.array(item, "an advert", 4)[:4]
    return Advert(
        None if ttr is None else cbor.number(ttr, "the time to return"),
        cbor.uint(free, "the free space"),
        cbor.expect(hints, dict, "the router's hints"),
        queries_from_wire(queries),
    )


def encode(message: Message) -> bytes:
    fields: list[Any]
    match message:
        case Offer(lane, ids, sizes):
            shape = (int(lane.kind), int(lane.priority), lane.to, lane.hops, int(lane.standing))
            fields = [4, *shape, lane.tickets, b"".join(ids), list(sizes)]
        case Answer(verdicts, room, resume):
            fields = [5, verdicts, room, resume]
        case Advert():
            fields = [1, _advert_to_wire(message)]
        case Hello(who, advert, table):
            fields = [0, who.name, who.base, sorted(who.aliases), _advert_to_wire(advert), table.to_wire()]
        case TableVersions(versions):
            fields = [2, versions]
        case Tables(tables):
            fields = [3, [table.to_wire() for table in tables]]
        case Withdraw(ids):
            fields = [6, b"".join(ids)]
        case Retry():
            fields = [7]
    return cbor.dumps(fields)


def _hello(fields: list[Any]) -> Hello:
    name, base, aliases, advert, table = fields[:5]
    addresses = frozenset(cbor.expect(alias, str, "an alias") for alias in cbor.array(aliases, "the aliases", 0, 8))
    if not all(alias.startswith("ipn:") and eid.parse(f"{alias}.0").node == alias for alias in addresses):
        raise BundleError("an alias must be an ipn node number")
    identity = Identity(eid.node_name(name), cbor.expect(base, bool, "the role"), addresses)
    return Hello(identity, _advert_from_wire(advert), Table.from_wire(table))


def _offer(fields: list[Any]) -> Offer:
    kind, priority, to, hops, standing, tickets, packed, sizes = fields[:8]
    scope.target_of(cbor.expect(to, str, "an offer's scope"))
    lane = Lane(
        _KINDS[cbor.uint(kind, "an offer's kind", len(_KINDS) - 1)],
        _PRIORITIES[cbor.uint(priority, "an offer's priority", Priority.BULK)],
        to,
        cbor.uint(hops, "an offer's hop count"),
        Standing(cbor.uint(standing, "an offer's standing", Standing.SPARE)),
        cbor.uint(tickets, "an offer's copy count", MAX_TICKETS),
    )
    ids = split_ids(packed, MAX_OFFERED)
    count = 0 if lane.is_notice and sizes == [] else len(ids)
    return Offer(lane, ids, tuple(cbor.uint(size, "a size") for size in cbor.array(sizes, "sizes", count, count)))


def _answer(fields: list[Any]) -> Answer:
    verdicts, room, resume = fields[:3]
    if max(cbor.expect(verdicts, bytes, "the verdicts"), default=0) > Verdict.LATER:
        raise BundleError("an answer holds an unknown verdict")
    offsets = {
        cbor.uint(at, "a place"): cbor.uint(n, "an offset") for at, n in cbor.expect(resume, dict, "offsets").items()
    }
    return Answer(verdicts, cbor.uint(room, "the room left"), offsets)


def decode(data: bytes) -> Message | None:
    """None for a message of a later release, which is to be ignored, as are extra items at the end of any."""
    what = "a control message"
    number, *fields = cbor.array(cbor.loads(data, what), what, 1)
    match cbor.uint(number, what):
        case 0:
            return _hello(cbor.array(fields, "a hello", 5))
        case 1:
            return _advert_from_wire(cbor.array(fields, what, 1)[0])
        case 2:
            versions = cbor.expect(cbor.array(fields, what, 1)[0], dict, "the table versions")
            return TableVersions({eid.node_name(name): cbor.uint(count, what) for name, count in versions.items()})
        case 3:
            return Tables(tuple(map(Table.from_wire, cbor.array(cbor.array(fields, what, 1)[0], what, 0, MAX_TABLES))))
        case 4:
            return _offer(cbor.array(fields, "an offer", 8))
        case 5:
            return _answer(cbor.array(fields, "an answer", 3))
        case 6:
            return Withdraw(split_ids(cbor.array(fields, what, 1)[0], 16 * MAX_OFFERED))
        case 7:
            return Retry()
    return None
