"""Routes and teams as objects, and what a node's objects say about who fetches whom. docs/rescue.md has the format."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from dtnd.apps.common import formats
from dtnd.apps.common.positions import Position, distance, position_or_none
from dtnd.apps.triage import Colour, parse_tag
from dtnd.apps.triage.entries import tag_key
from dtnd.client import Client, Draft, Object

ROUTE, TEAM = "rescue-route", "rescue-team"
MAX_CAPACITY = 500
MAX_ROUTE_SIZE = 2**20


@dataclass(frozen=True, slots=True)
class Stop:
    tag: str
    colour: Colour | None
    position: Position

    @property
    def key(self) -> str:
        return tag_key(self.tag)


Trip = tuple[Stop, ...]


@dataclass(frozen=True, slots=True)
class Route:
    """A team's whole work. One with no trips is a recall."""

    id: str
    team: str
    drop_off: Position
    trips: tuple[Trip, ...]
    replaces: tuple[str, ...] = ()
    frees_at_once: bool = False
    """The stops that it takes away need not wait until the team has heard."""
    source: str = ""
    state: str | None = None
    """Of the object on its way to the team, on the nodes at either end."""

    @property
    def stops(self) -> list[Stop]:
        return [stop for trip in self.trips for stop in trip]

    def drafts(self) -> list[Draft]:
        """One for the team, and one by which the other bases learn that these casualties are taken."""
        payload = formats.encode(
            {
                "id": self.id,
                "team": self.team,
                "drop_off": str(self.drop_off),
                "trips": [[[stop.tag, stop.colour, str(stop.position)] for stop in trip] for trip in self.trips],
                "replaces": self.replaces,
                "frees_at_once": self.frees_at_once,
            }
        )
        attributes = {"type": ROUTE, "team": self.team}
        return [Draft(attributes, payload, to, "urgent", seal=True, allow_open=True) for to in (self.team, "base")]


def trip_length(drop_off: Position, trip: Trip) -> float:
    return sum(distance(*leg) for leg in pairwise([drop_off, *(stop.position for stop in trip), drop_off]))


def _position(text: Any) -> Position:
    if (position := position_or_none(text)) is None:
        raise ValueError("not a position")
    return position


def _read_route(found: Object) -> Route | None:
    with suppress(KeyError, TypeError, ValueError):
        given = formats.decode(found.payload) or {}
        trips = tuple(
            tuple(
                Stop(parse_tag(tag), None if colour is None else Colour(colour), _position(position))
                for tag, colour, position in trip
            )
            for trip in given["trips"]
        )
        team = formats.text_of(given["team"], 64)
        return Route(
            formats.text_of(given["id"], 32),
            team,
            _position(given["drop_off"]),
            tuple(filter(None, trips)),
            tuple(map(formats.text_of, given["replaces"])),
            given.get("frees_at_once") is True,
            found.source,
            found.state if found.to == team else None,
        )
    return None


class Orders:
    def __init__(self, routes: Iterable[Route], has_newer: bool = False) -> None:
        """The routes are in their order of arrival."""
        self.has_newer = has_newer
        """Whether a route was passed over for its format."""
        self.routes: dict[str, Route] = {}
        for route in routes:
            if route.state or route.id not in self.routes:
                self.routes[route.id] = route
        self._replaced_by: dict[str, list[Route]] = {}
        for route in self.routes.values():
            for earlier in route.replaces:
                self._replaced_by.setdefault(earlier, []).append(route)
        self._in_force = [route for _, route in sorted(self.routes.items()) if route.id not in self._replaced_by]

    @classmethod
    def of(cls, objects: Iterable[Object]) -> "Orders":
        """From objects that have their payloads."""
        trusted = [found for found in objects if found.by_base and not found.revoked]
        return cls(filter(None, map(_read_route, trusted)), any(formats.is_newer(found.payload) for found in trusted))

    @classmethod
    def read(cls, client: Client) -> "Orders":
        """Every team's at a base. Elsewhere only this node's own, not those that it happens to carry."""
        status = client.status()
        held = [found for found in client.objects(f"type={ROUTE}") if status["base"] or found.to == status["name"]]
        return cls.of(formats.with_payload(client, found, MAX_ROUTE_SIZE) for found in held)

    def current(self) -> dict[str, Route]:
        """Each team's route, with no casualty twice.

        Bases that are out of touch can both plan a casualty. When their routes meet, the lower id keeps it.
        """
        taken: set[str] = set()

        def untaken(trip: Trip) -> Iterator[Stop]:
            for stop in trip:
                if stop.key not in taken:
                    taken.add(stop.key)
                    yield stop

        routes: dict[str, Route] = {}
        for route in self._in_force:
            trips = tuple(filter(None, (tuple(untaken(trip)) for trip in route.trips)))
            first = routes.get(route.team)
            routes[route.team] = replace(first or route, trips=(first.trips if first else ()) + trips)
        return dict(sorted(routes.items()))

    def untold(self) -> set[str]:
        """The teams whose devices show something other than `current`, because two bases planned at once."""
        current = self.current()
        return {route.team for route in self._in_force if route.trips != current[route.team].trips}

    def being_recalled(self) -> set[str]:
        """The keys of tags on routes that their teams may still be following, since the change has not reached them."""
        return {
            stop.key
            for earlier, later in self._replaced_by.items()
            if earlier in self.routes
            and not any(route.frees_at_once or route.state in (None, "delivered") for route in later)
            for stop in self.routes[earlier].stops
        }

    def ids_for(self, team: str) -> tuple[str, ...]:
        """All of them, since a device may miss any route in between."""
        return tuple(route.id for route in self.routes.values() if route.team == team)

    @property
    def last_drop_off(self) -> Position | None:
        return next((route.drop_off for route in reversed(self.routes.values())), None)


def report_in(client: Client, capacity: int) -> Object:
    """A capacity of 0 stands the team down."""
    numbers = [formats.count_in(found, "number") or 0 for found in client.objects(f"type={TEAM}") if found.own]
    attributes = {"type": TEAM, "v": "1", "capacity": str(capacity), "number": str(max(numbers, default=0) + 1)}
    return client.publish(attributes, to="base", priority="high")


def capacities(reports: Iterable[Object]) -> dict[str, int]:
    """Each team that has reported in, by its latest report."""
    in_order = sorted(filter(formats.is_current, reports), key=lambda found: formats.count_in(found, "number") or 0)
    latest = {found.source: formats.count_in(found, "capacity") for found in in_order if not found.revoked}
    return {team: capacity for team, capacity in sorted(latest.items()) if capacity and capacity <= MAX_CAPACITY}


def ready_teams(client: Client) -> dict[str, int]:
    return capacities(client.objects(f"type={TEAM}"))
