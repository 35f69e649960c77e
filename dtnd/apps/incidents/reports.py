"""Photo reports as objects, and what one node knows of them.

A report goes to the base, sealed. Suggestions, decisions and the roster of desks are tiny and go to every node, so the
reporter and the desks see the same state with no program at the base to relay it.
"""

import base64
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, TypeVar

from dtnd.apps.common import formats
from dtnd.apps.common.formats import step_of
from dtnd.apps.common.positions import Position, position_or_none
from dtnd.apps.incidents import desks
from dtnd.apps.incidents.desks import Action, Decision, Desk, Kind, ReportError, State, Suggestion
from dtnd.client import Client, NotFoundError, Object, SealedError

E = TypeVar("E", bound=StrEnum)
REPORT, COPY, SUGGESTION, DECISION, ROSTER = TYPES = (
    "incident",
    "incident-copy",
    "incident-suggestion",
    "incident-decision",
    "incident-roster",
)
VERSION = "1"
INTERESTS = [f"type={each}" for each in TYPES]
LONGEST_TEXT = 1000
LARGEST_PAYLOAD = 8 * 2**20
_LONGEST_HEAD = 16 * 1024


def _member(enum: type[E], text: str | None) -> E | None:
    return next((each for each in enum if each == text), None)


def _kinds(found: Object) -> frozenset[Kind]:
    return frozenset(kind for kind in Kind if kind in found.attributes.get("kinds", "").split(","))


def _number(found: Object, name: str) -> float | None:
    try:
        return formats.number_of(float(found.attributes.get(name, "")))
    except ValueError:
        return None


def payload_of(client: Client, holder: Object) -> bytes:
    """A line of JSON, and then the JPEG."""
    if holder.size > LARGEST_PAYLOAD:
        raise ReportError(f"its photo is over {LARGEST_PAYLOAD // 2**20} MiB; fetch it with `dtn get {holder.id[:12]}`")
    return client.read(holder.id)


def text_in(payload: bytes) -> str:
    return formats.text_of((formats.decode(payload.partition(b"\n")[0]) or {}).get("text"), LONGEST_TEXT)


def photo_of(client: Client, holder: Object) -> bytes:
    return payload_of(client, holder).partition(b"\n")[2]


@dataclass(frozen=True, slots=True)
class Report:
    id: str
    holder: Object
    """The object that has its photo on this node: the report itself, or a base's copy."""
    reporter: str
    position: Position | None
    fix: str
    """`typed`, `gpsd`, `nmea`, `exif`, or `last` for a fix that was remembered."""
    time: float | None
    chosen: frozenset[Kind]
    suggestion: Suggestion | None
    decisions: tuple[Decision, ...]

    @property
    def desks(self) -> dict[Desk, State]:
        return desks.desk_states(desks.first_desks(self.chosen, self.suggestion), self.decisions)

    @property
    def outcome(self) -> State:
        return desks.outcome(self.desks)

    @property
    def place(self) -> str:
        source = {"last": "last fix, may be old", "exif": "from the photo"}.get(self.fix, self.fix)
        return f"{self.position} ({source})" if self.position else "unknown"

    @property
    def taken(self) -> str:
        return time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(self.time)) if self.time else ""

    @property
    def has_arrived(self) -> bool:
        return bool(not self.holder.own or self.holder.state == "delivered" or self.suggestion or self.decisions)

    @property
    def standing(self) -> str:
        """In words, for the reporter."""
        if not self.has_arrived:
            return "on its way to the base" if self.holder.state in ("waiting", "carried") else self.holder.state
        named = ", ".join(desk for desk, state in self.desks.items() if state is self.outcome)
        return f"{'waiting for' if self.outcome is State.PENDING else f'{self.outcome} by'} {named}"

    def text(self, client: Client) -> str:
        """What the reporter wrote; empty if this node cannot read it."""
        try:
            return text_in(base64.b64decode(client.call("read", id=self.holder.id, length=_LONGEST_HEAD)["data"]))
        except (SealedError, NotFoundError):
            return ""

    def photo(self, client: Client) -> bytes:
        return photo_of(client, self.holder)


def _suggestion(found: Object) -> Suggestion:
    scores = {kind: score for kind in Kind if (score := _number(found, kind)) is not None}
    return Suggestion(_kinds(found), found.attributes.get("sure") == "yes", scores)


def _joined(suggestions: list[Suggestion]) -> Suggestion | None:
    """Bases that have not met may each have made one."""
    if not suggestions:
        return None
    kinds = frozenset(kind for each in suggestions for kind in each.kinds)
    return Suggestion(kinds, all(each.sure for each in suggestions), suggestions[0].scores)


def _decision(found: Object) -> Decision | None:
    get = found.attributes.get
    desk, action, to = _member(Desk, get("desk")), _member(Action, get("action")), _member(Desk, get("forward"))
    if desk is None or action is None or (action is Action.FORWARD) != (to not in (None, desk)):
        return None
    return Decision(step_of(found), desk, action, to, found.source, get("note", "")[:LONGEST_TEXT])


def _report(found: Object, about: Iterable[Object], seated: Mapping[Desk, set[str]], from_bases: set[str]) -> Report:
    get, is_copy = found.attributes.get, found.attributes["type"] == COPY
    suggestions = [_suggestion(it) for it in about if it.attributes["type"] == SUGGESTION and it.id in from_bases]
    decisions = [
        decision
        for each in about
        if each.attributes["type"] == DECISION
        and (decision := _decision(each))
        and (each.id in from_bases or each.source in seated[decision.desk])
    ]
    return Report(
        get("report", "") if is_copy else found.id,
        found,
        get("reporter", "") if is_copy else found.source,
        position_or_none(get("position")),
        get("fix", "")[:20],
        when if 0 < (when := _number(found, "time") or 0) < 2**33 else None,
        _kinds(found),
        _joined(suggestions),
        tuple(desks.in_order(decisions)),
    )


def _from_bases(client: Client, status: Mapping[str, Any], objects: Iterable[Object]) -> set[str]:
    """Their ids. With no team nothing is certified, so a node's own word that it is a base must do."""
    if status["team"]:
        return {each.id for each in objects if each.by_base}
    bases = {each["name"] for each in [status, *client.call("nodes")["nodes"]] if each["base"]}
    return {each.id for each in objects if each.source in bases}


@dataclass(frozen=True, slots=True)
class Inbox:
    node: str
    is_base: bool
    reports: tuple[Report, ...]
    """Those that wait for a desk first, and then the newest."""
    roster: Mapping[Desk, str]
    """The desks that sit at a node of their own. A base can act for every desk."""
    roster_step: int
    copies: frozenset[tuple[str, str]]
    """Each report's id with the node that this one has sent it on to."""

    @classmethod
    def read(cls, client: Client) -> "Inbox":
        status, objects = client.status(), client.objects(INTERESTS)
        return cls.of(status, objects, _from_bases(client, status, objects))

    @classmethod
    def of(cls, status: Mapping[str, Any], objects: Sequence[Object], from_bases: set[str]) -> "Inbox":
        node, is_base = status["name"], status["base"]
        by_type: dict[str, list[Object]] = {name: [] for name in TYPES}
        about: dict[str, list[Object]] = {}
        for each in sorted(objects, key=lambda each: (step_of(each), each.id)):
            if each.attributes.get("v") == VERSION and not each.revoked:
                by_type[each.attributes["type"]].append(each)
                about.setdefault(each.attributes.get("report", ""), []).append(each)

        roster, seated = {}, {desk: set[str]() for desk in Desk}
        rosters = [each for each in by_type[ROSTER] if each.id in from_bases]
        for each in rosters:
            if desk := _member(Desk, each.attributes.get("desk")):
                roster[desk] = each.attributes.get("node", "")
                # What a node decided while it had the desk still stands.
                seated[desk].add(roster[desk])

        held = {
            each.attributes.get("report", ""): each
            for each in by_type[COPY]
            if each.to == node and each.id in from_bases
        }
        held |= {each.id: each for each in by_type[REPORT] if is_base or each.own}
        reports = [_report(each, about.get(key, ()), seated, from_bases) for key, each in held.items()]
        return cls(
            node,
            is_base,
            tuple(sorted(reports, key=lambda each: (each.outcome is not State.PENDING, each.holder.age))),
            {desk: name for desk, name in roster.items() if name},
            max(map(step_of, rosters), default=0),
            frozenset((each.attributes.get("report", ""), each.to) for each in by_type[COPY] if each.own),
        )

    @property
    def own_desks(self) -> list[Desk]:
        return [desk for desk in Desk if self.is_base or self.roster.get(desk) == self.node]

    def find(self, prefix: str) -> Report:
        matches = [each for each in self.reports if each.id.startswith(prefix.strip().lower())]
        if len(matches) != 1:
            raise ReportError(f"{len(matches) or 'no'} reports here begin with {prefix!r}; see `dtn report list`")
        return matches[0]
