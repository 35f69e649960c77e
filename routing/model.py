"""The things that routing decides about: copies, the lanes that they queue in, and what neighbours advertise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

from bundle import scope
from bundle.interests import Query
from bundle.scope import NOTICES, Kind, Priority

LARGE = 16 * 1024


class Standing(IntEnum):
    """What a node's copy is for. The numbers are stored and sent."""

    REPLICA = 0
    """Travelling, and not the only one that is."""
    CUSTODY = 1
    """The copy that is counted on to travel: it was published here, or handed over."""
    SPARE = 2
    """Handed on. It goes only to its target, until it wakes."""
    DONE = 3
    """Receipted, or at its target."""
    EXPIRED = 4
    """Past its lifetime: kept, but not carried."""


class Lane(NamedTuple):
    """All that a router may know of a copy. Copies that agree in it queue together and are decided together."""

    kind: Kind
    priority: Priority
    to: str
    hops: int = 0
    standing: Standing = Standing.REPLICA
    tickets: int = 0
    """How many copies this one stands for, if a router has counted; else 0."""
    own: bool = False
    pinned: bool = False
    """Never dropped: nobody else has it, it was delivered here, or an app has yet to acknowledge it."""
    audience: frozenset[str] = frozenset()
    """The other nodes whose interests match."""
    large: bool = False
    """Over `LARGE` bytes: a photo, not a text record."""

    @property
    def target(self) -> str | None:
        return scope.target_of(self.to)

    @property
    def for_base(self) -> bool:
        return self.to == scope.BASE

    @property
    def is_notice(self) -> bool:
        return self.kind in NOTICES

    @property
    def urgency(self) -> int:
        """Lower goes first. Descriptions wait for urgent data; receipts and revocations go ahead of it."""
        if self.kind is Kind.REVOCATION:
            return -2
        return -1 if self.kind is Kind.RECEIPT else 1 if self.kind is Kind.DESCRIPTION else 2 * self.priority


@dataclass(slots=True, eq=False)
class Copy:
    """One node's copy of an object. Only `Holdings` changes its lane."""

    id: bytes
    lane: Lane
    size: int
    source: str
    expires: float = math.inf
    path: tuple[str, ...] = ()
    given_to: tuple[str, ...] = ()
    """The last few nodes that acknowledged all of it."""
    wake: float = math.inf
    """When its receipt is overdue."""
    for_here: bool = False
    receipt_by: str | None = None
    awaited: bool = False
    """A durable subscription has not acknowledged it yet."""
    holders: int = 0
    """One bit for each remembered peer that is known to have had it."""
    leaving: bool = False
    """It is being handed over or split, which only one neighbour may be offered at a time."""
    unconfirmed: int = 0
    """How often it was written to a link that has no acknowledgements."""
    position: int = 0


@dataclass(frozen=True, slots=True)
class Move:
    """How a copy goes to a neighbour."""

    standing: Standing = Standing.REPLICA
    """Of the receiver's copy."""
    give: int = 0
    keep: int = 0
    """With `give`, how the copy's tickets are split."""

    @property
    def is_exclusive(self) -> bool:
        return self.standing is Standing.CUSTODY or self.give > 0


COPY = Move()
HAND_OVER = Move(Standing.CUSTODY)
SPARE_COPY = Move(Standing.SPARE)


@dataclass(frozen=True, slots=True)
class Identity:
    name: str
    base: bool = False
    aliases: frozenset[str] = frozenset()
    """Other addresses of the node, such as `ipn:7`."""
    addresses: frozenset[str] = field(init=False, compare=False)

    def __post_init__(self) -> None:
        addresses = {self.name, *self.aliases} | ({scope.ANY_BASE} if self.base else set())
        object.__setattr__(self, "addresses", frozenset(addresses))


@dataclass(frozen=True, slots=True)
class Advert:
    """What a node tells its neighbours about itself, at the start of a contact and whenever it changes."""

    ttr: float | None = None
    """Seconds to return: negative when overdue, None when unset."""
    free: int = 0
    """The bytes that it could take into custody."""
    hints: Mapping[str, Any] = field(default_factory=dict)
    """What its router adds."""
    queries: tuple[Query, ...] = ()


@dataclass(slots=True, eq=False)
class Neighbour:
    identity: Identity
    advert: Advert
    heard_at: float
    room: dict[Lane, int] = field(default_factory=dict)
    """What it has left, for the lanes in which it has turned a copy down for lack of room."""

    def has_room_for(self, lane: Lane) -> bool:
        return lane not in self.room

    @property
    def name(self) -> str:
        return self.identity.name

    def ttr(self, now: float) -> float | None:
        if self.identity.base:
            return 0.0
        return None if self.advert.ttr is None else self.advert.ttr - (now - self.heard_at)


@dataclass(frozen=True, slots=True)
class Battery:
    charge: float
    """From 0 to 1."""
    seconds_left: float | None = None
