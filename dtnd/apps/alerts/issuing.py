"""Alerts, updates and cancellations of this node's own."""

import uuid
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any

from dtnd.apps.alerts import model
from dtnd.apps.alerts.areas import has_surface
from dtnd.apps.alerts.board import Entry, State
from dtnd.apps.alerts.exchange import LONGEST
from dtnd.apps.alerts.model import Alert, Area, CapError, Info, MessageType, Status
from dtnd.apps.common.positions import Position

DEFAULT_DURATION = 86_400.0
_WORDS = ("headline", "description", "instruction", "event")


@dataclass(frozen=True, slots=True)
class Changes:
    """What the issuer says. Whatever is None or empty stays as it was."""

    headline: str | None = None
    description: str | None = None
    instruction: str | None = None
    event: str | None = None
    area: str | None = None
    language: str | None = None
    category: model.Category | None = None
    severity: model.Severity | None = None
    urgency: model.Urgency | None = None
    certainty: model.Certainty | None = None
    response: model.Response | None = None
    circles: tuple[model.Circle, ...] = ()
    polygons: tuple[tuple[Position, ...], ...] = ()
    duration: float | None = None

    def __post_init__(self) -> None:
        if not all(map(has_surface, self.polygons)) or not all(circle.kilometres for circle in self.circles):
            raise CapError("the area has no surface; give a polygon three corners, and a circle a radius over 0")
        if self.headline is not None and not self.headline.strip():
            raise CapError("the headline is empty; say what is happening")
        if self.duration is not None and not 1 <= self.duration <= LONGEST:
            raise CapError("an alert lasts from 1 s to 365 days; change its expiry")

    def applied(self, info: Info, node: str) -> Info:
        """Words go only into the text of their own language; the rest holds for all."""
        has_words = self.language is None or self.language.lower() == info.language.lower()
        names = ("severity", "urgency", "certainty", *(_WORDS if has_words else ()))
        changed: dict[str, Any] = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        changed |= {"categories": (self.category,)} if self.category else {}
        changed |= {"responses": (self.response,)} if self.response else {}
        if self.circles or self.polygons:
            changed["areas"] = (Area(self.area or "As drawn", self.polygons, self.circles),)
        elif self.area and has_words:
            changed["areas"] = tuple(replace(it, description=self.area) for it in info.areas) or (Area(self.area),)
        return replace(info, sender_name=node, **changed)


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def _lasting(alert: Alert, infos: Iterable[Info], duration: float) -> Alert:
    expires = alert.sent + timedelta(seconds=round(duration))
    return replace(alert, infos=tuple(replace(info, expires=expires) for info in infos))


def issue(node: str, changes: Changes, status: Status = Status.ACTUAL) -> Alert:
    info = changes.applied(Info(changes.headline or "", changes.language or "en"), node)
    return _lasting(
        Alert(str(uuid.uuid4()), f"dtn://{node}/", _now(), status), [info], changes.duration or DEFAULT_DURATION
    )


def _successor(node: str, is_base: bool, entry: Entry, kind: MessageType) -> Alert:
    if entry.replaced_by:
        raise CapError(f"alert {entry.held.id} is {entry.state} already, by {entry.replaced_by.id}; see that one")
    if entry.state is State.NOTICE:
        raise CapError(f"{entry.held.id} only speaks of other alerts; name one of those")
    if not entry.held.may_be_ended_by(node, is_base):
        source = entry.held.object.source
        raise CapError(f"{source} spread alert {entry.held.id}, so only it or a base can change it; ask one of them")
    alert, carrier = entry.held.alert, entry.held.object
    # The whole line is named, for nodes that missed a step. But a base lends no force to a member's references.
    is_trusted = carrier.by_base or carrier.source == node
    line = [*alert.references] if alert.message_type is MessageType.UPDATE and is_trusted else []
    line += [each.alert.reference for each in (*entry.earlier, entry.held)]
    sent = max(_now(), alert.sent + timedelta(seconds=1))
    return Alert(str(uuid.uuid4()), f"dtn://{node}/", sent, alert.status, kind, references=tuple(dict.fromkeys(line)))


def update(node: str, is_base: bool, entry: Entry, changes: Changes) -> Alert:
    """A language that the alert lacks is added as a translation."""
    alert = _successor(node, is_base, entry, MessageType.UPDATE)
    if changes.duration is None and entry.time_left < 1:
        raise CapError(f"alert {entry.held.id} has expired; give the update a new time with --expires")
    infos, language = list(entry.held.alert.infos) or [Info(changes.headline or "")], changes.language
    languages = sorted({info.language.lower() for info in infos})
    if not language and len(languages) > 1 and any(getattr(changes, name) for name in _WORDS):
        raise CapError(f"the alert is in {', '.join(languages)}; say with --lang which text this is")
    if language and language.lower() not in languages:
        infos += [replace(info, language=language) for info in infos if info.language == infos[0].language]
    duration = changes.duration or min(entry.time_left, LONGEST)
    return _lasting(alert, (changes.applied(info, node) for info in infos), duration)


def cancel(node: str, is_base: bool, entry: Entry, note: str) -> Alert:
    return replace(_successor(node, is_base, entry, MessageType.CANCEL), note=note)
