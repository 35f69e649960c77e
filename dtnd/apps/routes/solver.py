"""Shares pick-ups out among teams, as round trips from one drop-off point.

Each level of urgency is a capacitated routing problem of its own, which PyVRP solves for the least distance. So a trip
never mixes levels, and nobody urgent waits in a vehicle while it fetches somebody less so. The trips are then dealt to
the teams, level by level, each to the team that is free first.
"""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, pairwise
from typing import Any

SEARCH_TIME = 7.0
LOADING = 1000
"""What a stop costs in time, as the metres that a team would cover meanwhile. It only balances the teams' work."""
_PATIENCE = 4
"""A search ends early after this many fruitless rounds for each pair of stops."""
_FEWEST_ROUNDS = 200
"""Even past the deadline: on a slow machine, loading PyVRP can use up all the time that a few reds were allotted."""

Trip = tuple[int, ...]
"""Indices of stops, in the order of their pick-up."""
Distance = Callable[[int | None, int | None], int]
"""Between two stops by index, the same either way. None is the drop-off point."""


@dataclass(frozen=True, slots=True)
class Pickup:
    level: int
    """Lower is more urgent."""
    places: int = 1


@dataclass(frozen=True, slots=True)
class Crew:
    capacity: int
    promised: tuple[Trip, ...] = ()
    """Trips that it was given earlier. Their stops stay with it."""


def length(trip: Trip, distance: Distance) -> int:
    return sum(distance(*leg) for leg in pairwise((None, *trip, None)))


def solve(
    pickups: Sequence[Pickup], crews: Sequence[Crew], distance: Distance, seconds: float = SEARCH_TIME, seed: int = 1
) -> list[list[Trip]]:
    """Each crew's trips, most urgent first. Every pick-up is on exactly one, and must fit the smallest crew."""
    deadline = time.monotonic() + seconds
    promised = {stop for crew in crews for trip in crew.promised for stop in trip}
    unplanned = len(pickups) - len(promised)
    routes: list[list[Trip]] = [[] for _ in crews]
    busy = [0] * len(crews)

    def effort(trip: Trip) -> int:
        return length(trip, distance) + LOADING * len(trip)

    for level in sorted({pickup.level for pickup in pickups}):
        places = {stop: pickup.places for stop, pickup in enumerate(pickups) if pickup.level == level}
        for at, crew in enumerate(crews):
            for earlier in crew.promised:
                for trip in _cut([stop for stop in earlier if stop in places], places, crew.capacity):
                    routes[at].append(trip)
                    busy[at] += effort(trip)
        if not (free := {stop: taken for stop, taken in places.items() if stop not in promised}):
            continue
        now = time.monotonic()
        until = now + (deadline - now) * len(free) / unplanned
        unplanned -= len(free)
        trips = _shortest_trips(free, [crew.capacity for crew in crews], distance, until, seed)
        loads = {trip: sum(places[stop] for stop in trip) for trip in trips}
        dealt: list[list[Trip]] = [[] for _ in crews]
        # The fullest first, since few teams can take them; the small ones then even out the work.
        for trip in sorted(trips, key=lambda trip: (loads[trip], effort(trip)), reverse=True):
            able = [at for at, crew in enumerate(crews) if crew.capacity >= loads[trip]]
            chosen = min(able, key=lambda at: (busy[at], crews[at].capacity))
            dealt[chosen].append(trip)
            busy[chosen] += effort(trip)
        for route, given in zip(routes, dealt, strict=True):
            # The least effort for each casualty first, which makes the mean wait shortest.
            route += sorted(given, key=lambda trip: effort(trip) / len(trip))
    return routes


def _cut(stops: Sequence[int], places: Mapping[int, int], capacity: int) -> list[Trip]:
    """The stops in their order, with a return whenever the vehicle is full."""
    trips: list[Trip] = []
    room = 0
    for stop in stops:
        if places[stop] > room:
            trips.append(())
            room = capacity
        trips[-1] += (stop,)
        room -= places[stop]
    return trips


def _trips_on_offer(places: Sequence[int], capacities: list[int]) -> Counter[int]:
    """How many trips of each capacity the search may use. Left free, it would give all the work to the largest team."""
    rounds, rest = divmod(sum(places), sum(capacities))
    offered = Counter(capacities * rounds)
    if rest:
        # In the last round loads are kept small, so that the teams go side by side and not one to everybody.
        least = min(capacities) if rounds else max(places)
        share = next(most for most in count(least) if sum(min(most, each) for each in capacities) >= rest)
        offered.update(min(share, each) for each in capacities)
    offered[min(offered)] = len(places)
    return offered


def _shortest_trips(
    places: Mapping[int, int], capacities: list[int], distance: Distance, until: float, seed: int
) -> list[Trip]:
    import numpy
    import pyvrp
    from pyvrp.exceptions import PenaltyBoundWarning
    from pyvrp.stop import NoImprovement

    stops, offered = list(places), _trips_on_offer(list(places.values()), capacities)
    if len(stops) == 1 or max(offered) == 1:
        return [(stop,) for stop in stops]
    points = [None, *stops]
    matrix: Any = numpy.zeros((len(points), len(points)), dtype=numpy.int64)
    for row, start in enumerate(points):
        matrix[row, :row] = matrix[:row, row] = [distance(start, end) for end in points[:row]]
    problem = pyvrp.ProblemData(
        [pyvrp.Location(0, 0) for _ in points],
        [pyvrp.Client(at, pickup=[places[stop]]) for at, stop in enumerate(stops, 1)],
        [pyvrp.Depot(0)],
        # Of two plans of one length, the fixed cost picks that with fewer trips.
        [pyvrp.VehicleType(min(trips, len(stops)), [room], fixed_cost=1) for room, trips in offered.items()],
        [matrix],
        [numpy.zeros_like(matrix)],
    )
    # PyVRP's defaults suit runs of minutes: its price for an overload starts far too high, and falls slowly.
    price = pyvrp.PenaltyParams(solutions_between_updates=50, max_penalty=4 * float(matrix.max()) + 10)
    rounds, stalled = count(), NoImprovement(_PATIENCE * len(stops) ** 2)

    def stop_when(best_cost: int) -> bool:
        is_over = stalled(best_cost) or time.monotonic() > until
        return next(rounds) >= _FEWEST_ROUNDS and is_over

    with warnings.catch_warnings(action="ignore", category=PenaltyBoundWarning):
        best = pyvrp.solve(problem, stop_when, seed, collect_stats=False, params=pyvrp.SolveParams(penalty=price)).best
    # A search that ran out of time may leave a vehicle overloaded.
    return [
        trip
        for route in best.routes()
        for trip in _cut(
            [stops[visit.idx] for visit in route if visit.is_client()], places, list(offered)[route.vehicle_type()]
        )
    ]
