"""What a tag's entries add up to.

An entry stands until one that speaks of the same thing names it. Of the entries that stand, a fixed rule picks one, so
neither a clock nor the order of arrival decides, and all nodes that hold the same entries show the same casualty.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from dtnd.apps.common import formats
from dtnd.apps.common.gps import Fix
from dtnd.apps.common.positions import Position
from dtnd.apps.triage.colours import Colour
from dtnd.apps.triage.entries import Entry, Transport, in_words, read_entry, tag_key
from dtnd.client import Object

_UNSEARCHED = ("findings", "missing", "safer", "suggested")
_LEAST_DELIVERED_FIRST = ("dropped", "expired", "waiting", "carried", "delivered")


def _standing(entries: Iterable[Entry], facet: str) -> list[Entry]:
    speaking = [each for each in entries if facet in each.facets]
    if len(speaking) < 2:
        return speaking
    # What a revoked device wrote still counts, but it can no longer hide what others wrote.
    named = {name for each in speaking if not each.revoked for name in each.supersedes}
    # Only forged copies can name each other in a ring.
    return sorted([each for each in speaking if each.id not in named] or speaking, key=lambda each: _order(each, facet))


def _order(entry: Entry, facet: str) -> tuple[int, str]:
    """The one that is shown comes first: the most urgent colour, or the furthest stage of transport."""
    if facet == "colour" and entry.colour:
        return (entry.colour.rank, entry.id)
    if facet == "transport" and entry.transport:
        return (-list(Transport).index(entry.transport), entry.id)
    return (0, entry.id)


@dataclass(frozen=True)
class Casualty:
    tag: str
    entries: tuple[Entry, ...]
    """Oldest first, for display."""
    assessment: Entry | None
    """The entry whose colour is shown. None if no assessment has arrived."""
    conflict: tuple[Colour, ...]
    """The other colours, given by assessments that did not know of that one."""
    fix: Fix | None
    transport: Transport
    name: str | None
    age: float | str | None

    @classmethod
    def of(cls, given: Iterable[Entry]) -> "Casualty":
        entries = tuple(sorted(given, key=lambda each: each.born))
        assessments = _standing(entries, "colour")
        shown = assessments[0] if assessments else None

        def preferred(facet: str) -> Entry | None:
            return min(_standing(entries, facet), key=lambda each: each is not shown, default=None)

        placed = sorted(_standing(entries, "position"), key=lambda each: each is not shown)
        fixes = [each.fix for each in placed if each.fix]
        stages = [each.transport for each in _standing(entries, "transport") if each.transport]
        named, aged = preferred("name"), preferred("age")
        age = aged.details["age"] if aged else None
        return cls(
            tag=min(each.tag for each in entries),
            entries=entries,
            assessment=shown,
            conflict=tuple(dict.fromkeys(each.colour for each in assessments if each.colour))[1:],
            fix=min(fixes, key=lambda fix: fix.source == "last", default=None),
            transport=stages[0] if stages else Transport.ON_SCENE,
            name=formats.text_of(named.details["name"], 200) or None if named else None,
            age=formats.text_of(age, 20) or formats.number_of(age),
        )

    def standing(self, facet: str) -> list[Entry]:
        """The entries that nothing supersedes, of one kind such as `booking`, or for `colour` or `transport`."""
        return _standing(self.entries, facet)

    @property
    def colour(self) -> Colour | None:
        return self.assessment.colour if self.assessment else None

    @property
    def position(self) -> Position | None:
        return self.fix.position if self.fix else None

    @property
    def is_sealed(self) -> bool:
        """Whether there are details that this node cannot read."""
        return not all(each.readable for each in self.entries)

    @property
    def latest(self) -> Entry:
        """The assessment that is shown, or else the newest entry."""
        return self.assessment or self.entries[-1]

    @property
    def state(self) -> str:
        """How far the colour has got: `waiting`, `carried` or `delivered`, unless it was dropped or expired."""
        entries = self.standing("colour") or self.entries
        return next((it for it in _LEAST_DELIVERED_FIRST if any(each.state == it for each in entries)), "waiting")

    @cached_property
    def words(self) -> str:
        """What a search looks through."""
        said = (
            in_words(value) for each in self.entries for name, value in each.details.items() if name not in _UNSEARCHED
        )
        authors = {each.author for each in self.entries}
        return " ".join([self.tag, self.colour or "", self.transport, *authors, *said]).casefold()

    @property
    def summary(self) -> str:
        """The injuries, or else why the protocol gave this colour."""
        if injuries := [each.details["injuries"] for each in self.entries if each.details.get("injuries")]:
            return in_words(injuries)
        details = self.assessment.details if self.assessment else {}
        return formats.text_of(details.get("reason")) if details.get("suggested") == self.colour else ""

    @property
    def order(self) -> tuple[float, str]:
        """Reds first. One with no colour yet may be a red, so it comes next."""
        return (self.colour.rank if self.colour else 0.5, tag_key(self.tag))

    def to_json(self) -> dict[str, Any]:
        latest = self.latest
        row = {
            "tag": self.tag,
            "colour": self.colour,
            "lat": self.position and self.position.lat,
            "lon": self.position and self.position.lon,
            "fix": self.fix and self.fix.source,
            "fix_age": self.fix and self.fix.age,
            "conflict": list(self.conflict),
            "transport": self.transport,
            "state": self.state,
            "id": latest.object_id,
            "source": latest.author,
            "assessed_ago": round(max(0, time.time() - latest.born), 1),
            "entries": len(self.entries),
            "sealed": self.is_sealed,
            "revoked": bool(self.assessment and self.assessment.revoked),
            "newer": any(each.newer for each in self.entries),
        }
        private = {"name": self.name, "age": self.age}
        private |= {key: latest.details.get(key) for key in ("protocol", "category", "suggested", "safer")}
        return row | {key: value for key, value in private.items() if value is not None}


class Register:
    """The casualties in a stream of objects. Feed it in any order, and as often as you like."""

    def __init__(self, objects: Iterable[Object] = ()) -> None:
        self._entries: dict[str, dict[str, Entry]] = {}
        self._worked_out: dict[str, Casualty] = {}
        for each in objects:
            self.add(each)

    def add(self, found: Object) -> str | None:
        """Take in an object, or the new state of a known one. Returns its tag, or None if it is no entry."""
        if (entry := read_entry(found)) is None:
            return None
        entries = self._entries.setdefault(key := tag_key(entry.tag), {})
        known = entries.get(entry.id)
        if known and known.object_id == entry.object_id and (known.readable or not entry.readable):
            entries[entry.id] = replace(known, state=entry.state, revoked=entry.revoked)
        elif known is None or _merit(entry) > _merit(known):
            entries[entry.id] = entry
        self._worked_out.pop(key, None)
        return entry.tag

    def get(self, tag: str) -> Casualty | None:
        return self._casualty(key) if (key := tag_key(tag)) in self._entries else None

    def _casualty(self, key: str) -> Casualty:
        if key not in self._worked_out:
            self._worked_out[key] = Casualty.of(self._entries[key].values())
        return self._worked_out[key]

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[Casualty]:
        return iter([self._casualty(key) for key in self._entries])

    def by_priority(self) -> Sequence[Casualty]:
        return sorted(self, key=lambda each: each.order)


def _merit(entry: Entry) -> tuple[bool, bool, str]:
    """Among an entry and its copies."""
    return (entry.readable, entry.via is None, entry.object_id)
