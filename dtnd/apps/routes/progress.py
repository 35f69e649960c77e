"""How far each route has got, and the marks by which a team says so."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from dtnd.apps.common.positions import Position
from dtnd.apps.routes.orders import Orders, Route, Stop, trip_length
from dtnd.apps.triage import Casualty, Colour, Register, Transport, entry_draft, read_register
from dtnd.apps.triage.entries import tag_key
from dtnd.client import Client, DtnError

BOOKING = "booking"


@dataclass(frozen=True, slots=True)
class Visit:
    """A stop on a route, with what this node knows of its casualty now."""

    route: Route
    trip: int
    number: int
    stop: Stop
    casualty: Casualty | None

    @property
    def stage(self) -> Transport:
        stage = self.casualty.transport if self.casualty else Transport.ASSIGNED
        return Transport.ASSIGNED if stage is Transport.ON_SCENE else stage

    @property
    def colour(self) -> Colour | None:
        return self.casualty.colour if self.casualty and self.casualty.colour else self.stop.colour

    @property
    def position(self) -> Position:
        return self.casualty.position if self.casualty and self.casualty.position else self.stop.position

    @property
    def booked(self) -> list[str]:
        return booked_by(self.casualty) if self.casualty else []

    @property
    def trip_metres(self) -> int:
        return round(trip_length(self.route.drop_off, self.route.trips[self.trip - 1]))

    def to_json(self) -> dict[str, Any]:
        return {
            "team": self.route.team,
            "trip": self.trip,
            "stop": self.number,
            "tag": self.stop.tag,
            "colour": self.colour,
            "lat": self.position.lat,
            "lon": self.position.lon,
            "name": self.casualty and self.casualty.name,
            "transport": self.stage,
            "booked": self.booked,
            "trip_metres": self.trip_metres,
            "route_state": self.route.state,
        }


def booked_by(casualty: Casualty) -> list[str]:
    """The hospitals that hold a bed or a specialist for it."""
    standing = (entry for entry in casualty.standing(BOOKING) if entry.readable and not entry.details.get("cancelled"))
    return sorted({entry.author for entry in standing})


def visits(routes: Iterable[Route], register: Register) -> list[Visit]:
    return [
        Visit(route, trip_number, number, stop, register.get(stop.tag))
        for route in routes
        for trip_number, trip in enumerate(route.trips, 1)
        for number, stop in enumerate(trip, 1)
    ]


def read_visits(client: Client, team: str | None = None) -> list[Visit]:
    routes = [route for route in Orders.read(client).current().values() if team in (None, route.team)]
    return visits(routes, read_register(client, [stop.tag for route in routes for stop in route.stops]))


def mark(client: Client, tags: Sequence[str], stage: Transport, place: str | None = None) -> list[str]:
    """Tell the bases. Returns the tags that were not so marked already. A tag need not be on this team's route."""
    register, name = read_register(client, tags), client.status()["name"]
    route = Orders.read(client).current().get(name)
    on_route = {stop.key: stop.tag for stop in (route.stops if route else ())}
    drafts = {}
    for tag in tags:
        known = register.get(tag)
        if known is None and tag_key(tag) not in on_route:
            raise DtnError(f"this node knows no tag {tag}; check the id, or tag the casualty with `dtn triage new`")
        if known is None or known.transport is not stage:
            spelt = known.tag if known else on_route[tag_key(tag)]
            details = {"team": name} | ({"to": place} if place else {})
            drafts[spelt] = entry_draft(spelt, "transport", details, known=known, transport=stage)
    client.publish_many(drafts.values())
    return list(drafts)


def aboard(register: Register) -> list[str]:
    """The tags that this device has picked up, on its route or off it, and not handed over."""
    return [
        casualty.tag
        for casualty in register.by_priority()
        if casualty.transport is Transport.PICKED_UP
        and any(entry.own and entry.transport is Transport.PICKED_UP for entry in casualty.standing("transport"))
    ]
