"""What the store keeps about each object."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from bundle.fragments import Coverage
from bundle.scope import Kind, Priority

INLINE_PAYLOAD = 2**20 + 1024
"""A payload up to this size, a sealed MiB, may sit in its object's row; larger ones are kept in pieces."""


class Gone(StrEnum):
    """Why only a headstone is left."""

    CLEARED = "cleared"
    """Its job here is done: it was receipted, or superseded."""
    EXPIRED = "expired"
    DROPPED = "dropped"


class Carriage(NamedTuple):
    """The part of a record that changes while it is held."""

    standing: int = 0
    tickets: int = 0
    given_to: tuple[str, ...] = ()
    wake: float | None = None
    for_here: bool = False
    receipt_by: str | None = None


class Record(NamedTuple):
    seq: int
    """The order of arrival here."""
    id: bytes
    kind: Kind
    source: str
    author: bytes | None
    to: str
    priority: Priority
    size: int
    footprint: int
    born: float
    """When its age was zero, on the node's own clock."""
    lifetime: float
    created: int
    hops: int
    path: tuple[str, ...]
    own: bool
    sealed: bool
    invite: bytes | None
    """The key of the invite that certified the author, if it is of this node's team."""
    role: int | None
    attributes: Mapping[str, str]
    carriage: Carriage
    gone: Gone | None = None


class Body(NamedTuple):
    shell: bytes
    """The encoded bundle, with an empty payload."""
    payload: bytes | int
    """The bytes, or the number of the blob that holds them in pieces."""


class Held(NamedTuple):
    """What it takes to send or read an object."""

    body: Body
    size: int
    born: float
    sealed: bool


@dataclass(frozen=True, slots=True)
class Partial:
    """An object of which only some fragments have come."""

    id: bytes
    blob: int
    size: int
    expires: float
    shell: bytes
    coverage: Coverage
