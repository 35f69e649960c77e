"""Crash alerts on the network: whom one calls, and who has answered.

An alert is one small urgent object that goes to every node. It lists the stations, nearest first, and each node tells
from the alert's age whose turn has come. So the call widens even if the vehicle's device dies once it has spoken.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from dtnd.apps.common import formats
from dtnd.apps.common.formats import step_of
from dtnd.apps.common.positions import Position, distance, position_or_none
from dtnd.apps.common.stations import LONGEST_NAME, name_key
from dtnd.apps.crash.call import LONGEST_TEXT, Call
from dtnd.client import Client, Object

ALERT, ANSWER, STANDBY = TYPES = "crash", "crash-answer", "crash-standby"
VERSION = "1"
INTERESTS = [f"type={each}" for each in TYPES]
MOST_STATIONS = 12
NEARBY = 5000.0
"""A responder within this many metres is called even if the vehicle had not heard of them."""
LIFETIME = 2 * 86_400.0


class AlertError(ValueError):
    """The message is one line, with the cause and the cure."""


class State(StrEnum):
    CALLING = "calling"
    ACKNOWLEDGED = "acknowledged"
    CANCELLED = "cancelled"
    EXPIRED = "expired"


@dataclass(frozen=True, slots=True)
class Standby:
    """A node that answers alerts: a station's, or a responder's."""

    node: str
    position: Position | None
    station: str = ""
    age: float = 0.0


@dataclass(frozen=True, slots=True)
class Answer:
    by: str
    note: str
    age: float


@dataclass(frozen=True, slots=True)
class Alert:
    id: str
    source: str
    own: bool
    age: float
    call: Call
    stations: tuple[tuple[str, str], ...]
    """Nearest first, each with its node's name if the vehicle knew it."""
    responders: tuple[str, ...]
    acknowledgements: tuple[Answer, ...]
    cancellation: Answer | None

    @property
    def state(self) -> State:
        if self.cancellation:
            return State.CANCELLED
        if self.acknowledgements:
            return State.ACKNOWLEDGED
        return State.CALLING if self.age < LIFETIME else State.EXPIRED

    @property
    def called_stations(self) -> tuple[tuple[str, str], ...]:
        answers = [*self.acknowledgements, *filter(None, [self.cancellation])]
        return self.stations[: self.call.turns_taken(self.age - max((each.age for each in answers), default=0.0))]

    @property
    def called(self) -> list[str]:
        return [*(name for name, _ in self.called_stations), *self.responders, "the base"]

    def calls(self, node: str, is_base: bool, standby: Standby | None) -> bool:
        """Whether it is for that node to answer, or was until someone did."""
        station = name_key(standby.station) if standby else ""
        if is_base or node in self.responders:
            return True
        if any(node == its_node or (station and station == name_key(name)) for name, its_node in self.called_stations):
            return True
        if standby is None:
            return False
        if station:
            # Once the vehicle's list is used up, any station will do.
            is_last = self.call.turns_taken(self.age) > len(self.stations)
            return is_last and (self.state is State.CALLING or not self.stations)
        here, there = standby.position, self.call.position
        return here is None or there is None or distance(here, there) <= NEARBY


def _standbys(objects: Iterable[Object]) -> dict[str, Standby]:
    """Each node's latest word."""
    latest = {each.source: each for each in sorted(objects, key=lambda each: (step_of(each), each.id))}
    return {
        node: Standby(
            node,
            position_or_none(each.attributes.get("position")),
            each.attributes.get("station", "")[:LONGEST_NAME],
            each.age,
        )
        for node, each in latest.items()
        if each.attributes.get("duty") == "on" and each.age < each.lifetime
    }


def _of_type(objects: Iterable[Object], name: str) -> list[Object]:
    return [
        each
        for each in objects
        if each.attributes.get("type") == name and each.attributes.get("v") == VERSION and not each.revoked
    ]


def _alert(found: Object, answers: Sequence[Object]) -> Alert:
    def read(name: str) -> dict[str, Any]:
        return formats.decode(found.attributes.get(name, "").encode(errors="replace")) or {}

    def listed(name: str) -> list[Any]:
        return list(each[:MOST_STATIONS]) if isinstance(each := read("calls").get(name), list) else []

    def said(word: str) -> list[Answer]:
        return [
            Answer(each.source, each.attributes.get("note", "")[:LONGEST_TEXT], each.age)
            for each in answers
            if each.attributes.get("answer") == word
        ]

    stations = [
        (formats.text_of(each[0], LONGEST_NAME) or "?", formats.text_of(each[1], LONGEST_NAME))
        for each in listed("stations")
        if isinstance(each, list) and len(each) == 2
    ]
    return Alert(
        found.id,
        found.source,
        found.own,
        found.age,
        Call.from_json(
            read("details") | dict(found.attributes) | {"person": (formats.decode(found.payload) or {}).get("person")}
        ),
        tuple(stations),
        tuple(formats.text_of(each, LONGEST_NAME) for each in listed("responders")),
        tuple(each for each in said("acknowledge") if each.by != found.source),
        next((each for each in said("cancel") if each.by == found.source), None),
    )


@dataclass(frozen=True, slots=True)
class Board:
    """All that one node knows of crashes."""

    node: str
    is_base: bool
    alerts: tuple[Alert, ...]
    """Those that still call come first, and then the newest."""
    standbys: Mapping[str, Standby]

    @classmethod
    def read(cls, client: Client) -> "Board":
        return cls.of(client.status(), client.objects(INTERESTS, payloads=True))

    @classmethod
    def of(cls, status: Mapping[str, Any], objects: Sequence[Object]) -> "Board":
        answers: dict[str, list[Object]] = {}
        for each in _of_type(objects, ANSWER):
            answers.setdefault(each.attributes.get("alert", ""), []).append(each)
        alerts = [_alert(each, answers.get(each.id, ())) for each in _of_type(objects, ALERT)]
        alerts.sort(key=lambda alert: (alert.state is not State.CALLING, alert.age))
        return cls(status["name"], status["base"], tuple(alerts), _standbys(_of_type(objects, STANDBY)))

    def calls_here(self, alert: Alert) -> bool:
        return not alert.own and alert.calls(self.node, self.is_base, self.standbys.get(self.node))

    def find(self, prefix: str) -> Alert:
        matches = [each for each in self.alerts if each.id.startswith(prefix.strip().lower())]
        if len(matches) != 1:
            raise AlertError(f"{len(matches) or 'no'} crash alerts begin with {prefix!r}; see `dtn crash list`")
        return matches[0]
