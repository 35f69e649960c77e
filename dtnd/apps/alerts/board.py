"""What the alerts that a node holds mean there and now. The order in which they came plays no part."""

import hashlib
import html
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

from dtnd.apps.alerts.areas import covers
from dtnd.apps.alerts.model import Alert, CapError, Info, MessageType, Severity, Status
from dtnd.apps.alerts.writer import write
from dtnd.apps.common.positions import Position
from dtnd.client import Object

LINGER = 86_400.0
"""How long an alert stays in the list after it has expired."""
_LONG_REFERENCE = re.compile(r"&(?=#[0-9]{10})")
_BREAK = re.compile(r"<(?:br|/p|/div|/li|/tr|/h[1-6])\s?/?>", re.IGNORECASE)
_MARKUP = re.compile(r"</?(?:a|b|i|u|p|em|strong|span|div|font|ul|ol|li|h[1-6])(?:\s[^<>]{0,500})?>", re.IGNORECASE)


class State(StrEnum):
    ACTIVE = "active"
    CANCELLED = "cancelled"
    EXPIRED = "expired"
    SUPERSEDED = "superseded"
    NOTICE = "notice"
    """A Cancel, Ack or Error, which speaks of other alerts."""


@dataclass(frozen=True, slots=True)
class Held:
    """An alert, with the object that brought it."""

    id: str
    alert: Alert
    object: Object

    @property
    def now(self) -> float:
        """Unix time by the clock of the node that sent it, plus its age. This node's own clock may be anything."""
        return max(self.object.created or 0, self.alert.sent.timestamp()) + self.object.age

    def may_be_ended_by(self, node: str, is_base: bool) -> bool:
        return is_base or node == self.object.source

    def time_left(self, *infos: Info) -> float:
        """Until the last of these expires. What states no expiry holds for as long as it is carried."""
        carried = self.object.lifetime - self.object.age
        return max(
            (info.expires.timestamp() - self.now if info.expires else carried for info in infos), default=carried
        )


def id_of(alert: Alert) -> str:
    """The same on every node, however often and in whatever encoding the alert was imported."""
    return hashlib.sha256(write(alert)).hexdigest()[:12]


@dataclass(frozen=True, slots=True)
class Entry:
    held: Held
    state: State
    infos: tuple[Info, ...]
    """Those for this place, in the reader's language, gravest first."""
    inside: bool | None
    replaced_by: Held | None
    earlier: tuple[Held, ...]
    """Those that this one updates or cancels."""
    spared: tuple[Held, ...]
    """Those that it would, had their own node or a base spread it."""

    @property
    def raised(self) -> bool:
        """Whether it is a real warning, for here and now."""
        return self.state is State.ACTIVE and self.held.alert.status is Status.ACTUAL and self.inside is not False

    @property
    def listed(self) -> bool:
        if self.inside is False or self.state in (State.SUPERSEDED, State.NOTICE):
            return False
        return self.time_left > -LINGER or self.held.object.age < LINGER

    @property
    def label(self) -> str:
        """The state in a word, in which only a real alert is active."""
        status = self.held.alert.status
        return status.lower() if self.state is State.ACTIVE and status is not Status.ACTUAL else self.state

    @property
    def time_left(self) -> float:
        return self.held.time_left(*self.infos)

    @property
    def severity(self) -> Severity:
        return self.infos[0].severity if self.infos else Severity.UNKNOWN

    @property
    def headline(self) -> str:
        """What is not real says so first, wherever it is shown."""
        alert = self.held.alert
        text = (self.infos[0].headline or self.infos[0].event) if self.infos else alert.note
        mark = "" if alert.status is Status.ACTUAL else f"[{alert.status.upper()}, not real] "
        return mark + " ".join(plain(text or alert.identifier).split())

    def to_json(self) -> dict[str, Any]:
        alert = self.held.alert
        return {
            "id": self.held.id,
            "identifier": alert.identifier,
            "sender": alert.sender,
            "sent": _seconds(alert.sent),
            "status": alert.status,
            "msg_type": alert.message_type,
            "scope": alert.scope,
            "state": self.label,
            "raised": self.raised,
            "inside": self.inside,
            "severity": self.severity,
            "headline": self.headline,
            "language": self.infos[0].language if self.infos else None,
            "expires_in": round(self.time_left),
            "note": plain(alert.note),
            "replaced_by": self.replaced_by and self.replaced_by.id,
            "source": self.held.object.source,
            "object": self.held.object.id,
            "info": [_info_json(info) for info in self.infos],
        }


def _seconds(time: datetime | None) -> int | None:
    return round(time.timestamp()) if time else None


def _info_json(info: Info) -> dict[str, Any]:
    texts = ("event", "headline", "description", "instruction", "audience", "sender_name", "contact")
    return {
        **{name: plain(getattr(info, name)) for name in texts},
        **{name: getattr(info, name) for name in ("language", "urgency", "severity", "certainty", "web")},
        **{name: _seconds(getattr(info, name)) for name in ("effective", "onset", "expires")},
        "categories": list(info.categories),
        "responses": list(info.responses),
        "areas": [plain(area.description) for area in info.areas],
    }


def plain(text: str) -> str:
    """Some agencies put HTML in their text. Only known tags go, so that `<60 km/h` stays."""
    # `html.unescape` fails on a character's number that has thousands of digits.
    text = _LONG_REFERENCE.sub("&amp;", _MARKUP.sub("", _BREAK.sub("\n", text)))
    lines = html.unescape(text).splitlines()
    return re.sub(r"\n{3,}", "\n\n", "\n".join(line.strip() for line in lines)).strip()


def system_languages() -> list[str]:
    locale = next(filter(None, map(os.environ.get, ("LC_ALL", "LC_MESSAGES", "LANG"))), "")
    names = [*os.environ.get("LANGUAGE", "").split(":"), locale]
    tags = (re.split("[.@]", name)[0].replace("_", "-") for name in names)
    return [tag for tag in tags if re.fullmatch(r"[a-z]{2,3}(-[A-Za-z0-9]{2,8})?", tag)]


def _in_language(infos: Sequence[Info], wanted: Sequence[str]) -> list[Info]:
    for language in (*map(str.lower, wanted), "en"):
        if exact := [info for info in infos if info.language.lower() == language]:
            return exact
        if related := [info for info in infos if info.language.lower().split("-")[0] == language.split("-")[0]]:
            return related
    return [info for info in infos if info.language == infos[0].language]


def _refers(later: Alert, earlier: Alert) -> bool:
    # Some agencies give a short name in a reference, and their address as the sender.
    wanted = earlier.reference
    return any(
        each.identifier == wanted.identifier and (each.sender == wanted.sender or later.sender == earlier.sender)
        for each in later.references
    )


def _replaces(later: Alert, earlier: Alert) -> bool:
    if not later.ends_others or not _refers(later, earlier):
        return False
    # A test must not take down a real warning, and two that name each other must not both vanish.
    is_later = later.sent > earlier.sent or (later.sent == earlier.sent and not _refers(earlier, later))
    return is_later and later.status is earlier.status


def _may_end(later: Held, earlier: Held) -> bool:
    return earlier.may_be_ended_by(later.object.source, later.object.by_base)


def _entry(
    held: Held, later: Sequence[Held], named: Sequence[Held], position: Position | None, languages: Sequence[str]
) -> Entry:
    places = [(info, covers(info.areas, position)) for info in held.alert.infos]
    here = [(info, inside) for info, inside in places if inside is not False] or places
    here = [(info, inside) for info, inside in here if held.time_left(info) > 0] or here
    answers = {inside for _, inside in here}
    infos = sorted(_in_language([info for info, _ in here], languages), key=lambda info: info.severity.rank)
    replaced_by = max(later, key=lambda each: (each.alert.sent, each.id), default=None)
    if held.alert.message_type not in (MessageType.ALERT, MessageType.UPDATE):
        state = State.NOTICE
    elif any(each.alert.message_type is MessageType.UPDATE for each in later):
        state = State.SUPERSEDED
    elif later:
        state = State.CANCELLED
    else:
        state = State.ACTIVE if held.time_left(*infos) > 0 else State.EXPIRED
    inside = True if True in answers else False if answers == {False} else None
    earlier = tuple(each for each in named if _may_end(held, each))
    spared = tuple(each for each in named if not _may_end(held, each))
    return Entry(held, state, tuple(infos), inside, replaced_by, earlier, spared)


def entries(held: Iterable[Held], position: Position | None = None, languages: Sequence[str] = ()) -> list[Entry]:
    """One for each alert, those that are raised and gravest first."""
    copies = sorted(held, key=lambda each: each.object.id)
    named, later, earlier = (defaultdict[str, list[Held]](list) for _ in range(3))
    for each in copies:
        named[each.alert.reference.identifier].append(each)
    for each in copies:
        for identifier in sorted({reference.identifier for reference in each.alert.references}):
            for other in named[identifier]:
                if _replaces(each.alert, other.alert):
                    earlier[each.object.id].append(other)
                    if _may_end(each, other):
                        later[other.object.id].append(each)
    found = [_entry(each, later[each.object.id], earlier[each.object.id], position, languages) for each in copies]
    # Of several imports of one alert, the one that lasts longest counts. A warning had better end late than early, and
    # no node may end another's by importing it again.
    found.sort(key=lambda entry: (entry.replaced_by is None, not entry.spared, entry.time_left))
    return sorted({entry.held.id: entry for entry in found}.values(), key=_rank)


def _rank(entry: Entry) -> tuple[bool, int, int, float, str]:
    sent = entry.held.alert.sent.timestamp()
    return not entry.raised, list(State).index(entry.state), entry.severity.rank, -sent, entry.held.id


def find(among: Sequence[Entry], text: str) -> Entry:
    """By CAP's identifier, or by the start of an id."""
    if named := [entry for entry in among if entry.held.alert.identifier == text]:
        return max(named, key=lambda entry: entry.held.alert.sent)
    found = [entry for entry in among if text and entry.held.id.startswith(text.lower())]
    if not found:
        raise CapError(f"no alert here has the id {text[:80]!r}; see `dtn alert list --all`")
    if len(found) > 1:
        raise CapError(f"several alerts have an id that starts with {text}; give more of it")
    return found[0]
