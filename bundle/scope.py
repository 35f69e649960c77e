"""Whom an object is for, and how urgent it is."""

from enum import IntEnum
from functools import lru_cache

from bundle import eid
from bundle.errors import BundleError

INTERESTED, BASE, ALL = "interested", "base", "all"
ANY_BASE = "@base"
"""The address that every base answers to. No node can have it as a name."""


class Priority(IntEnum):
    URGENT = 0
    HIGH = 1
    NORMAL = 2
    BULK = 3


class Kind(IntEnum):
    DATA = 0
    RECEIPT = 1
    DESCRIPTION = 2
    REVOCATION = 3
    PLAIN = 4
    """A bundle with no object block, as other DTN software sends."""


NOTICES = frozenset({Kind.RECEIPT, Kind.DESCRIPTION, Kind.REVOCATION})
"""What nodes tell each other, as opposed to what apps publish."""


@lru_cache(maxsize=1024)
def target_of(to: str) -> str | None:
    """The address whose receipt ends the carrying, or None when an object is for many."""
    if to in (INTERESTED, ALL):
        return None
    if to == BASE:
        return ANY_BASE
    if ":" not in to:
        return eid.node_name(to)
    endpoint = eid.parse(to)
    if endpoint.is_null or endpoint.is_local_only or endpoint.node == ANY_BASE:
        raise BundleError(f"nothing can be sent to {to}")
    return endpoint.node


@lru_cache(maxsize=1024)
def destination_of(to: str) -> eid.Eid:
    """The endpoint in the primary block, by which other DTN software routes."""
    if ":" in to:
        return eid.parse(to)
    return eid.of_node(to, "~dtnd" if to in (INTERESTED, ALL) else "dtnd")
