"""This node's part: what it says of itself, and which calls it is shown, which only it can tell as it moves."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from dtnd.apps.alerts.model import Category
from dtnd.apps.common import formats
from dtnd.apps.common.gps import Fix
from dtnd.apps.common.positions import Position, distance
from dtnd.apps.help.conversation import State, Thread
from dtnd.apps.help.model import STALE, Envelope, Performative, Role

_METRES = {"m": 1.0, "km": 1000.0, "mi": 1609.344}


@dataclass(frozen=True, slots=True)
class Profile:
    role: Role | None = None
    interests: tuple[Category, ...] = ()
    """With none, every category."""
    within: float | None = None
    """Metres."""

    @classmethod
    def load(cls, home: Path) -> "Profile":
        saved = formats.load(profile_file(home)) or {}
        interests = saved.get("interests")
        return cls(
            next((each for each in Role if each == saved.get("role")), None),
            tuple(each for each in Category if isinstance(interests, list) and each in interests),
            within if (within := formats.number_of(saved.get("within")) or 0) > 0 else None,
        )

    def save(self, home: Path) -> None:
        formats.save(profile_file(home), self.to_json())

    def role_for(self, performative: Performative, node: str, thread: Thread | None) -> Role:
        """The role that this node has had in the conversation, else the one that it set, else the likeliest."""
        if performative is Performative.ASK_HELP:
            return Role.VICTIM
        if thread is None:
            return self.role or (Role.FAMILY if performative is Performative.ASK_HELP_FOR_OTHERS else Role.RESCUER)
        if said := [turn.message for turn in thread.turns.values() if turn.message.sender == node]:
            return said[-1].envelope.role
        opening = thread.opening.envelope
        if node == opening.victim:
            return Role.VICTIM
        return self.role or (Role.VICTIM if opening.performative is Performative.OFFER_HELP else Role.RESCUER)

    def to_json(self) -> dict[str, object]:
        return {"role": self.role, "interests": list(self.interests), "within": self.within}


def profile_file(home: Path) -> Path:
    return formats.app_file(home, "help", "volunteer.json")


def battery() -> int | None:
    import psutil

    try:
        found = psutil.sensors_battery()
    except (OSError, ValueError):
        return None
    return None if found is None else min(round(found.percent), 100)


def placed(envelope: Envelope, fix: Fix | None, before: Fix | None) -> Envelope:
    """With this node's current and last position. One that is only remembered is never passed off as current."""
    if fix and fix.source != "last":
        envelope = replace(envelope, position=fix.position)
    if envelope.last_position or before is None or before.position == envelope.position:
        return envelope
    # With a clock that was set back its age is unknown, which is as bad as old.
    return replace(envelope, last_position=before.position, last_age=2 * STALE if before.age is None else before.age)


def parse_distance(text: str) -> float:
    """Metres. The unit is needed, since a bare 5 could mean any."""
    match = re.fullmatch(r"([0-9]{1,5}(?:\.[0-9]{1,6})?)\s*(m|km|mi)", text.strip().lower())
    if not match or float(match[1]) * _METRES[match[2]] < 1:
        raise ValueError(f"{text[:40]!r} is not a distance; write it like 500m, 2.5km or 3mi")
    return float(match[1]) * _METRES[match[2]]


def format_distance(metres: float) -> str:
    return f"{metres:.0f} m" if metres < 999.5 else f"{metres / 1000:.1f} km"


@dataclass(frozen=True, slots=True)
class Viewer:
    name: str
    profile: Profile
    position: Position | None = None

    def distance_to(self, thread: Thread) -> float | None:
        place = thread.position
        return distance(self.position, place) if self.position and place else None

    def is_shown(self, thread: Thread) -> bool:
        """What is not known hides nothing: a call with no category or no recent position reaches everyone."""
        if thread.is_over:
            return False
        if self.name in thread.members:
            return True
        if thread.is_private or thread.state in (State.EXPIRED, State.CLOSED):
            return False
        envelope, interests, away = thread.opening.envelope, self.profile.interests, self.distance_to(thread)
        if interests and envelope.category and envelope.category not in interests:
            return False
        if away is None or next(each.envelope for each in thread.own_words if each.envelope.place).is_stale:
            return True
        return all(away <= limit for limit in (self.profile.within, envelope.within) if limit)
