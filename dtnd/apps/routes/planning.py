"""The base's side: plan, send and recall routes.

A team may be out of reach for an hour, so a casualty stays with the team that was given it. A new plan shares out only
those on no route, and fits them in among each team's remaining trips by urgency.
"""

import secrets
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from dtnd.apps.common.gps import last_fix
from dtnd.apps.common.locks import alone
from dtnd.apps.common.positions import Position, distance
from dtnd.apps.routes import solver
from dtnd.apps.routes.orders import Orders, Route, Stop, Trip, ready_teams
from dtnd.apps.triage import TRIAGE, Casualty, Colour, Register, Transport, copy_draft, entry_draft, read_register
from dtnd.apps.triage.entries import PHOTO, tag_key
from dtnd.client import Client, Draft, DtnError

LIVING = (Colour.RED, Colour.YELLOW, Colour.GREEN, Colour.GREY)
MAX_NEW_STOPS = 1000
WAITING = (Transport.ON_SCENE, Transport.ASSIGNED)
_AT_ONCE = 200
_BUSY = "routes are being planned on this node already; try again in ten seconds"


@dataclass(frozen=True, slots=True)
class Plan:
    routes: tuple[Route, ...]
    left_out: Mapping[str, Sequence[str]]
    """Each reason, with the tags that it keeps off the routes."""


def _stage(register: Register, stop: Stop) -> Transport:
    casualty = register.get(stop.tag)
    return casualty.transport if casualty else Transport.ASSIGNED


def _level(stop: Stop) -> int:
    """One with no colour yet may be a red, so it comes next."""
    return 2 * stop.colour.rank if stop.colour else 1


def _remaining(route: Route | None, register: Register, colours: Collection[Colour]) -> list[Trip]:
    """The trips still to be made, with today's colours and positions."""

    def fresh(stop: Stop) -> Stop:
        casualty = register.get(stop.tag)
        return Stop(stop.tag, casualty.colour or stop.colour, casualty.position or stop.position) if casualty else stop

    def is_due(stop: Stop) -> bool:
        return _stage(register, stop) in WAITING and stop.colour in (None, *LIVING, *colours)

    return [tuple(filter(is_due, map(fresh, trip))) for trip in (route.trips if route else ())]


def unplanned(
    orders: Orders, register: Register, colours: Collection[Colour]
) -> tuple[list[Stop], dict[str, list[str]]]:
    """Those that a plan would add, and by reason the tags that it would have to leave out."""
    taken = {stop.key for route in orders.current().values() for stop in route.stops}
    recalled, stops, left_out = orders.being_recalled(), list[Stop](), dict[str, list[str]]()
    for casualty in register.by_priority():
        if (key := tag_key(casualty.tag)) in taken or casualty.transport not in WAITING:
            continue
        if (casualty.colour or Colour.RED) not in colours:
            continue
        if key in recalled:
            reason = "the team has not heard of the recall yet"
        elif casualty.position is None:
            reason = "no position"
        elif len(stops) == MAX_NEW_STOPS:
            reason = f"one plan takes {MAX_NEW_STOPS} at most"
        else:
            stops.append(Stop(casualty.tag, casualty.colour, casualty.position))
            continue
        left_out.setdefault(reason, []).append(casualty.tag)
    return stops, left_out


def share_out(
    new: Sequence[Stop],
    teams: Mapping[str, int],
    promised: Mapping[str, Sequence[Trip]],
    drop_off: Position,
    seconds: float,
) -> dict[str, list[Trip]]:
    stops = [*new, *(stop for trips in promised.values() for trip in trips for stop in trip)]
    index = {stop.key: at for at, stop in enumerate(stops)}
    crews = [
        solver.Crew(capacity, tuple(tuple(index[stop.key] for stop in trip) for trip in promised.get(team, ())))
        for team, capacity in teams.items()
    ]

    def metres(a: int | None, b: int | None) -> int:
        return round(
            distance(drop_off if a is None else stops[a].position, drop_off if b is None else stops[b].position)
        )

    solved = solver.solve([solver.Pickup(_level(stop)) for stop in stops], crews, metres, seconds)
    return {
        team: [tuple(stops[at] for at in trip) for trip in trips] for team, trips in zip(teams, solved, strict=True)
    }


def _check_base(client: Client) -> None:
    if not client.status()["base"]:
        raise DtnError("only a base gives out routes; run this there, or start dtnd with --base")


def _reachable(client: Client) -> set[str]:
    """The nodes that something can be sealed to: their key has come, and no other has their name."""
    names = Counter(node["name"] for node in client.call("nodes")["nodes"] if not node["revoked"])
    return {name for name, count in names.items() if count == 1}


def _check_teams(client: Client, teams: Mapping[str, int]) -> None:
    if not teams:
        raise DtnError("no team has reported in; name one with its capacity, or run `dtn rescue ready` on its device")
    if unknown := sorted(teams.keys() - _reachable(client)):
        raise DtnError(f"this node has not heard from {unknown[0]!r} yet, or knows two of that name; see `dtn nodes`")


def plan(
    client: Client,
    teams: Mapping[str, int] | None = None,
    drop_off: Position | None = None,
    *,
    colours: Collection[Colour] = LIVING,
    most_trips: int | None = None,
    seconds: float = solver.SEARCH_TIME,
    send: bool = True,
) -> Plan:
    """`teams` maps nodes to capacities; else it is those that have reported in."""
    _check_base(client)
    _check_teams(client, teams := teams or ready_teams(client))
    with alone(client.home, "routes", _BUSY):
        orders, register = Orders.read(client), read_register(client)
        drop_off = drop_off or orders.last_drop_off or (fix.position if (fix := last_fix(client.home)) else None)
        if drop_off is None:
            raise DtnError("the drop-off point is not known; give its position with --at LAT,LON")
        current = orders.current()
        new, left_out = unplanned(orders, register, colours)
        promised = {team: _remaining(current.get(team), register, colours) for team in teams}
        is_new, routes = {stop.key for stop in new}, []
        for team, trips in share_out(new, teams, promised, drop_off, seconds).items():
            beyond = [trip for trip in trips[most_trips or len(trips) :] if trip[0].key in is_new]
            if beyond:
                left_out.setdefault("beyond the limit on trips", []).extend(
                    stop.tag for trip in beyond for stop in trip
                )
            earlier = current[team].stops if team in current else []
            aboard = tuple(stop for stop in earlier if _stage(register, stop) is Transport.PICKED_UP)
            kept = tuple(trip for trip in (aboard, *trips) if trip and trip not in beyond)
            routes.append(Route(secrets.token_hex(8), team, drop_off, kept, orders.ids_for(team)))
        if send:
            _send(client, routes, orders, register, is_new)
    return Plan(tuple(routes), left_out)


def _send(client: Client, routes: Sequence[Route], orders: Orders, register: Register, is_new: set[str]) -> None:
    def work(route: Route | None) -> object:
        return route and route.trips and (route.drop_off, set(route.trips), [_level(trip[0]) for trip in route.trips])

    current, untold = orders.current(), orders.untold()
    changed = [it for it in routes if it.team in untold or (work(it) or None) != (work(current.get(it.team)) or None)]
    # A team that lost a casualty to another base's plan is told so, even if it is not part of this one.
    changed += [
        replace(current[team], id=secrets.token_hex(8), replaces=orders.ids_for(team))
        for team in sorted(untold - {route.team for route in routes})
        if team in _reachable(client)
    ]
    client.publish_many(draft for route in changed for draft in route.drafts())
    for route in routes:
        casualties = [casualty for stop in route.stops if (casualty := register.get(stop.tag))]
        _pass_on(client, route.team, casualties)
        assigned = (each for each in casualties if tag_key(each.tag) in is_new)
        _publish(client, [_moved(each, Transport.ASSIGNED, {"team": route.team}) for each in assigned])


def _moved(casualty: Casualty, stage: Transport, details: Mapping[str, str]) -> Draft:
    return entry_draft(casualty.tag, "transport", details, known=casualty, transport=stage)


def _publish(client: Client, drafts: Sequence[Draft]) -> None:
    for at in range(0, len(drafts), _AT_ONCE):
        client.publish_many(drafts[at : at + _AT_ONCE])


def _pass_on(client: Client, team: str, casualties: Iterable[Casualty]) -> None:
    """Send a team the entries that it has not been sent yet, sealed to it. Photos stay behind."""
    sent = {found.attributes.get("original") for found in client.objects(TRIAGE) if found.own and found.to == team}
    entries = [entry for casualty in casualties for entry in casualty.entries if entry.id not in sent]
    # A copy would bear this base's signature, and so lose the mark of a revoked author.
    wanted = (entry for entry in entries if entry.kind != PHOTO and entry.author != team and not entry.revoked)
    _publish(client, [copy_draft(entry, to=team, seal=True) for entry in wanted])


def tell_team(client: Client, tag: str) -> None:
    """Pass a tag's new entries on to the team that fetches it, if there is one."""
    for route in Orders.read(client).current().values():
        if any(stop.key == tag_key(tag) for stop in route.stops) and route.team in _reachable(client):
            _pass_on(client, route.team, read_register(client, [tag]))


def recall(client: Client, team: str, at_once: bool = False) -> list[Stop]:
    """Take back the casualties that a team has not picked up. Returns them."""
    _check_base(client)
    with alone(client.home, "routes", _BUSY):
        orders = Orders.read(client)
        if (route := orders.current().get(team)) is None:
            raise DtnError(f"{team!r} has no route; see `dtn rescue show`")
        register = read_register(client, [stop.tag for stop in route.stops])
        aboard = tuple(stop for stop in route.stops if _stage(register, stop) is Transport.PICKED_UP)
        freed = [stop for stop in route.stops if _stage(register, stop) in WAITING]
        trips = (aboard,) if aboard else ()
        client.publish_many(
            Route(secrets.token_hex(8), team, route.drop_off, trips, orders.ids_for(team), at_once).drafts()
        )
        casualties = filter(None, (register.get(stop.tag) for stop in freed))
        _publish(client, [_moved(each, Transport.ON_SCENE, {"recalled_from": team}) for each in casualties])
    return freed
