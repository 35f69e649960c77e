"""One entry on a tag, and how it is read from an object. docs/triage.md has the format."""

import re
import time
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, TypeVar

from dtnd.apps.common import formats
from dtnd.apps.common.gps import Fix
from dtnd.apps.common.positions import position_or_none
from dtnd.apps.triage.colours import Colour
from dtnd.client import Object

TYPE = "triage"
TRIAGE = f"type={TYPE}"
"""The interest that matches every entry."""
ASSESSMENT, NOTE, PHOTO = "assessment", "note", "photo"
LONGEST_TAG = 64
LARGEST_DETAILS = 64 * 1024
_DEEPEST = 6
_ID = re.compile(r"[0-9a-f]{32}")
Choice = TypeVar("Choice", bound=StrEnum)


class Transport(StrEnum):
    """In the order in which they happen."""

    ON_SCENE = "on-scene"
    ASSIGNED = "assigned"
    PICKED_UP = "picked-up"
    HANDED_OVER = "handed-over"


def parse_tag(text: str) -> str:
    """Without the framing bytes and the symbology prefix that barcode and RFID readers may type."""
    tag = unicodedata.normalize("NFKC", text[:1000]).strip("\x02\x03 \t\r\n")
    tag = re.sub(r"^(?:\][A-Za-z][0-9A-Za-z]\s*(?=\S))+", "", tag.strip())
    if not 0 < len(tag) <= LONGEST_TAG or not tag.isprintable():
        raise ValueError(f"{text[:40]!r} is not a tag's id; write 1 to {LONGEST_TAG} printable characters")
    return tag


def tag_key(tag: str) -> str:
    """One paper tag, in whichever case it was typed."""
    return tag.casefold()


@dataclass(frozen=True, slots=True)
class Entry:
    id: str
    """What other entries name it by: the id of the object in which it was first published."""
    object_id: str
    tag: str
    kind: str
    author: str
    time: float | None
    """Unix time by the author's clock. Only a label."""
    born: float
    """Unix time by this node's clock, worked out from the object's age."""
    state: str = "waiting"
    supersedes: tuple[str, ...] = ()
    colour: Colour | None = None
    fix: Fix | None = None
    transport: Transport | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    """The sealed part; empty if this node cannot read it. Values are JSON of any shape."""
    readable: bool = True
    newer: bool = False
    """Its details are unreadable for their format, not for a seal."""
    own: bool = False
    revoked: bool = False
    via: str | None = None
    """For a copy, the node that signed it and so vouches for its author."""

    @property
    def facets(self) -> set[str]:
        return facets_of(self.kind, self.details, self.colour, self.fix, self.transport)

    def to_json(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "tag": self.tag,
            "entry": self.kind,
            "source": self.author,
            "via": self.via,
            "created": self.time,
            "state": self.state,
            "supersedes": list(self.supersedes),
            "colour": self.colour,
            "lat": self.fix and self.fix.position.lat,
            "lon": self.fix and self.fix.position.lon,
            "transport": self.transport,
            "details": dict(self.details) if self.readable else None,
            "newer": self.newer,
            "revoked": self.revoked,
        }


def facets_of(
    kind: str, details: Mapping[str, Any], colour: Colour | None, fix: Fix | None, transport: Transport | None
) -> set[str]:
    """What an entry speaks of. It supersedes another only in what both speak of, so a note cannot undo a colour."""
    given = {"colour": colour, "position": fix, "transport": transport, "name": details.get("name")}
    given["age"] = details.get("age") is not None
    # Another app's kind is a facet of its own, but being called `colour` does not give an entry one.
    return {name for name, value in given.items() if value} | ({kind} - {ASSESSMENT, NOTE, PHOTO, *given})


def _harmless(value: Any, depth: int = 0) -> Any:
    """JSON that can be printed and encoded again."""
    if isinstance(value, str):
        return formats.text_of(value, LARGEST_DETAILS)
    if isinstance(value, dict) and depth < _DEEPEST:
        return {formats.text_of(name): _harmless(each, depth + 1) for name, each in value.items()}
    if isinstance(value, list) and depth < _DEEPEST:
        return [_harmless(each, depth + 1) for each in value]
    return value if isinstance(value, bool) else formats.number_of(value)


def in_words(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return ", ".join(f"{name.replace('_', ' ')}: {in_words(each)}" for name, each in value.items())
    if isinstance(value, list):
        return "; ".join(map(in_words, value))
    return "unknown" if value is None else str(value)


def _choice(choices: type[Choice], text: str | None) -> Choice | None:
    try:
        return choices(text.strip().lower()) if text else None
    except ValueError:
        return None


def _number(text: str | None) -> float | None:
    with suppress(ValueError):
        if text and 0 <= (value := float(text)) < 1e11:
            return value
    return None


def _fix(attributes: Mapping[str, str]) -> Fix | None:
    if (position := position_or_none(attributes.get("position"))) is None:
        return None
    source = attributes.get("fix", "typed")[:16]
    return Fix(position, source, _number(attributes.get("fix-age")) if source == "last" else 0.0)


def _has_details(found: Object) -> bool:
    return found.held and 0 < found.size <= LARGEST_DETAILS and found.attributes.get("entry") != PHOTO


def read_entry(found: Object) -> Entry | None:
    """None for an object that is no entry. Any part that is malformed is left out, and the rest stands."""
    attributes = found.attributes
    if attributes.get("type") != TYPE:
        return None
    try:
        tag = parse_tag(attributes.get("tag", ""))
    except ValueError:
        return None
    original = attributes["original"] if _ID.fullmatch(attributes.get("original", "")) else None
    details = formats.decode(found.payload) if _has_details(found) else {}
    newer = details is None and formats.is_newer(found.payload)
    return Entry(
        id=original or found.id,
        object_id=found.id,
        tag=tag,
        kind=attributes.get("entry", "")[:32] or ASSESSMENT,
        author=attributes.get("author", "")[:64] if original else found.source,
        time=_number(attributes.get("time")) if original else formats.number_of(found.created),
        born=time.time() - found.age - (_number(attributes.get("copied-at-age")) or 0),
        state=found.state,
        supersedes=tuple(_ID.findall(attributes.get("supersedes", ""))),
        colour=_choice(Colour, attributes.get("colour")),
        fix=_fix(attributes),
        transport=_choice(Transport, attributes.get("transport")),
        details=_harmless(details or {}),
        readable=not newer and (found.payload is not None or not _has_details(found)),
        newer=newer,
        own=found.own and not original,
        revoked=found.revoked,
        via=found.source if original else None,
    )
