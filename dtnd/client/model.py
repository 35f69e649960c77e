"""What apps give the node, and what they get from it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import pybase64


@dataclass(frozen=True, slots=True)
class Interest:
    name: str
    value: str | None = None
    """None matches every value."""
    weight: int = 1
    """-1 excludes whatever matches."""

    @classmethod
    def parse(cls, text: str) -> "Interest":
        """From `name` or `name=value`, with `!` in front to exclude."""
        name, equals, value = text.removeprefix("!").partition("=")
        return cls(name, value if equals else None, -1 if text.startswith("!") else 1)


Interests = Iterable[Interest | str] | str


@dataclass(frozen=True, slots=True)
class Draft:
    """An object to be published."""

    attributes: Mapping[str, str]
    payload: bytes = b""
    to: str = "interested"
    priority: str = "normal"
    lifetime: float | None = None
    seal: bool | Sequence[str] = False
    """True seals the payload to the node in `to`, or else to the bases. A list names the readers: `base`, or nodes."""
    allow_open: bool = False
    """On a node that runs with --open, and so has no keys to seal to, send it readable rather than refuse."""


@dataclass(frozen=True, slots=True)
class Object:
    id: str
    source: str
    to: str
    attributes: Mapping[str, str]
    priority: str
    size: int
    hops: int
    age: float
    lifetime: float
    state: str
    kind: str = "data"
    created: float | None = None
    """Unix time by the author's clock; None if that clock was not believable. A label, never to be ordered by."""
    own: bool = False
    held: bool = True
    sealed: bool = False
    verified: bool = False
    revoked: bool = False
    by_base: bool = False
    payload: bytes | None = field(default=None, repr=False)
    """Given by a subscription that asked for payloads, if it is small and this node may read it."""

    @classmethod
    def from_json(cls, given: Mapping[str, Any]) -> "Object":
        known = {name: value for name, value in given.items() if name in _OBJECT_FIELDS}
        if known.get("payload") is not None:
            known["payload"] = pybase64.b64decode(known["payload"], validate=True)
        return cls(**known)

    def to_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _OBJECT_FIELDS if name != "payload"}


_OBJECT_FIELDS = dict.fromkeys(each.name for each in fields(Object))


@dataclass(frozen=True, slots=True)
class Event:
    """A change: `state` with the object as it is now, or `neighbor` with who came or went."""

    kind: str
    object: Object | None = None
    neighbor: Mapping[str, Any] | None = None
    present: bool | None = None
