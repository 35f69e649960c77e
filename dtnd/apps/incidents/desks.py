"""Which desks have a report, and what has come of it. No I/O.

Every node works this out from the same decisions, taken in the order of their steps, so that it does not matter in
which order they arrived, or how often.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum


class ReportError(ValueError):
    """The message is one line, with the cause and the cure."""


class Desk(StrEnum):
    POLICE = "police"
    FIRE = "fire"
    AMBULANCE = "ambulance"


class Kind(StrEnum):
    ACCIDENT = "accident"
    FIRE = "fire"
    INJURY = "injury"


DESK_FOR = {Kind.ACCIDENT: Desk.POLICE, Kind.FIRE: Desk.FIRE, Kind.INJURY: Desk.AMBULANCE}


class Action(StrEnum):
    CANCEL = "cancel"
    FORWARD = "forward"
    CONFIRM = "confirm"


class State(StrEnum):
    PENDING = "pending"
    CONFIRMED = "confirmed"
    FORWARDED = "forwarded"
    CANCELLED = "cancelled"


@dataclass(frozen=True, slots=True)
class Suggestion:
    kinds: frozenset[Kind] = frozenset()
    sure: bool = False
    scores: Mapping[Kind, float] = field(default_factory=dict)
    """Cosine similarities."""

    def __str__(self) -> str:
        kinds = ", ".join(sorted(self.kinds))
        return kinds if kinds and self.sure else f"{kinds} (unsure)" if kinds else "unsure"


@dataclass(frozen=True, slots=True)
class Decision:
    step: int
    """One more than the highest that its author had seen for this report."""
    desk: Desk
    action: Action
    to: Desk | None = None
    by: str = ""
    note: str = ""

    def __str__(self) -> str:
        done = {Action.CONFIRM: "confirmed", Action.CANCEL: "cancelled"}.get(self.action, f"forwarded to {self.to}")
        return f"{self.desk} ({self.by}) {done}" + (self.note and f": {self.note}")


def first_desks(chosen: frozenset[Kind], suggestion: Suggestion | None) -> set[Desk]:
    if suggestion is None or not suggestion.sure or not suggestion.kinds:
        return set(Desk)
    return {DESK_FOR[kind] for kind in chosen | suggestion.kinds}


def in_order(decisions: Iterable[Decision]) -> list[Decision]:
    # Of two made in ignorance of each other, the one that keeps the report alive comes last and so wins.
    return sorted(
        set(decisions),
        key=lambda each: (each.step, list(Action).index(each.action), each.desk, each.to or "", each.by, each.note),
    )


def desk_states(first: set[Desk], decisions: Iterable[Decision]) -> dict[Desk, State]:
    states = dict.fromkeys(first, State.PENDING)
    for decision in in_order(decisions):
        if decision.action is Action.CONFIRM:
            states[decision.desk] = State.CONFIRMED
        elif decision.action is Action.CANCEL:
            states[decision.desk] = State.CANCELLED
        elif decision.to:
            for desk, state in ((decision.desk, State.FORWARDED), (decision.to, State.PENDING)):
                if states.get(desk) is not State.CONFIRMED:
                    states[desk] = state
    # Only the police may close a report that no one has taken.
    if not {State.PENDING, State.CONFIRMED} & set(states.values()) and states.get(Desk.POLICE) is not State.CANCELLED:
        states[Desk.POLICE] = State.PENDING
    return {desk: states[desk] for desk in Desk if desk in states}


def outcome(states: Mapping[Desk, State]) -> State:
    return next((state for state in (State.CONFIRMED, State.PENDING) if state in states.values()), State.CANCELLED)
