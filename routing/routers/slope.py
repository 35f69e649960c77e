"""The slope to the base through live links: each node's best time, by its own trip or through a neighbour.

A route names its root, the node whose trip it is, and the root's sequence number. As in Babel (RFC 8966), a node takes
a route only if it is newer than the best that it has itself advertised for that root, or as new and shorter. So a route
whose root has walked away cannot circle and count upward; it is gone as soon as the news of the lost link has spread.
"""

import math
from operator import itemgetter
from typing import Any, NamedTuple

from routing.model import Advert, Neighbour
from routing.return_clock import expected_wait

HOP = 6.0
"""What a hop costs, in seconds."""
REFRESH = 30.0
"""How often a root raises its sequence number, and so the longest that a usable route is passed over."""
FORGET_AFTER = 120.0
MAX_HOPS = 32


class Route(NamedTuple):
    wait: float
    """The root's time to base."""
    hops: int
    root: str
    sequence: int

    @property
    def cost(self) -> float:
        return self.wait + HOP * self.hops


class Way(NamedTuple):
    merit: tuple[float, int]
    route: Route
    via: Neighbour


_MERIT = itemgetter(0)


def _parse(hint: Any) -> Route | None:
    if type(hint) is not list or len(hint) != 4:
        return None
    wait, hops, root, sequence = hint
    is_typed = type(wait) is type(hops) is type(sequence) is int and type(root) is str
    return Route(wait, hops, root[:64], sequence) if is_typed and 0 <= wait < 2**32 and 0 <= hops < MAX_HOPS else None


class Slope:
    def __init__(self, name: str) -> None:
        self._name = name
        self._advertised: dict[str, tuple[int, int, float]] = {}
        """By root: the sequence number and hops of the best that this node has advertised, and when."""
        self._parsed: dict[Neighbour, tuple[Advert, Route | None, tuple[float, int]]] = {}
        self._own: Route | None = None
        self._tidy_at = 0.0
        self.refresh_at = math.inf
        self.ways: list[Way] = []
        """The routes that may be taken, as the neighbours advertise them, best first."""

    def _read(self, neighbour: Neighbour, now: float) -> tuple[Advert, Route | None, tuple[float, int]]:
        hints = neighbour.advert.hints
        if "slope" in hints:
            route = _parse(hints["slope"])
        else:
            # It runs another router, and its TTR is all that it tells.
            wait = expected_wait(neighbour.ttr(now))
            route = Route(round(wait), 0, neighbour.name, -1) if wait < 2**32 else None
        read = neighbour.advert, route, (route.cost, -route.sequence) if route else (math.inf, 0)
        if "slope" in hints:
            self._parsed[neighbour] = read
        return read

    def matters(self, neighbour: Neighbour, to_beat: float, now: float) -> bool:
        """Whether this neighbour's new route, or its old one, costs no more than that."""
        before, after = self._parsed.get(neighbour), self._read(neighbour, now)
        return before is None or min(before[2], after[2])[0] <= to_beat

    def survey(self, neighbours: list[Neighbour], now: float) -> Route | None:
        """Bring `ways` up to date, and return the best."""
        if now >= self._tidy_at:
            # Forgetting also lets in a root that has started again with a new store, and so from zero.
            self._parsed, self._tidy_at = {}, now + REFRESH
            self._advertised = {root: it for root, it in self._advertised.items() if it[2] > now - FORGET_AFTER}
        ways = []
        for neighbour in neighbours:
            read = self._parsed.get(neighbour)
            _, route, merit = read if read and read[0] is neighbour.advert else self._read(neighbour, now)
            if route is None:
                continue
            _, hops, root, sequence = route
            best = self._advertised.get(root) if hops else None
            if root != self._name and (best is None or sequence > best[0] or (sequence == best[0] and hops < best[1])):
                ways.append(Way(merit, route, neighbour))
        ways.sort(key=_MERIT)
        self.ways = ways
        return ways[0].route if ways else None

    def advertise(self, own_wait: float, way: Route | None, now: float) -> Route | None:
        """The route to tell the neighbours: on through `way`, or else this node's own trip, if it has one to offer."""
        if way:
            self._own, self.refresh_at = None, math.inf
            route = Route(way.wait, way.hops + 1, way.root, way.sequence)
            sequence, hops, _ = self._advertised.get(way.root, (-2, 0, 0))
            # Only a route straight from its root can be older than the best, and then the root has started again.
            best = (route.sequence, -route.hops) if route.sequence != sequence else (sequence, -min(route.hops, hops))
            self._advertised[way.root] = (best[0], -best[1], now)
            return route
        if own_wait == math.inf:
            self._own, self.refresh_at = None, math.inf
            return None
        if self._own is None or now >= self.refresh_at or abs(self._own.wait - own_wait) > REFRESH:
            # The node's clock never runs back, so neither does this, even across a restart.
            self._own, self.refresh_at = Route(round(own_wait), 0, self._name, int(now * 4)), now + REFRESH
        return self._own
