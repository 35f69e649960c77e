"""relay: one live copy runs down a slope to the base, and leaves spares behind it.

The slope (see `slope`) tells each node its best way through the links that are up now. A copy takes it for a worthwhile
gain, and only into room that the next node can spare after its own likely records. The sender keeps a spare, which
wakes if no receipt follows the promised time. Urgent objects are copied to everyone. A node with no TTR and no trips to
judge by sprays a few copies instead. Objects for other targets follow MaxProp.
"""

import math
from collections.abc import Mapping
from typing import Any

from bundle.scope import ANY_BASE, Priority
from routing.model import SPARE_COPY
from routing.return_clock import expected_wait
from routing.router import COPY, HAND_OVER, Lane, Move, Neighbour, View
from routing.routers.maxprop import MaxProp
from routing.routers.slope import HOP, Route, Slope

GAIN = 30.0
"""The seconds that a move must save."""
GUESS = 3600.0
"""Turns a MaxProp cost into a wait that any real TTR is likely to beat."""
BLIND_COPIES = 8
BLIND_ROOM = 10
"""A move that rests on a guess needs room for this many objects, since under pressure it would only push others out."""
OWN_SHARE, MOST_KEPT_FREE = 0.75, 0.5
"""Room is kept for this share of what the node expects to publish before it unloads, up to that share of the store."""
LATENESS, RECEIPT_TIME = 1.5, 300.0


class Relay(MaxProp):
    keeps_spares = True

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self._slope = Slope(view.identity.name)
        self._wait = math.inf
        self._is_blind = True
        self._way: Route | None = None
        """The neighbour's route that this node follows, if one beats its own trip."""

    def _judge_own_trip(self, now: float) -> None:
        clock = self.view.clock
        ttr = clock.ttr(now)
        if ttr is None:
            ttr = clock.estimate(now)
        self._is_blind = ttr is None
        self._wait = GUESS * (1 + self.view.meetings.cost(ANY_BASE)) if ttr is None else min(expected_wait(ttr), 2**31)

    def uses_paths(self, now: float) -> bool:
        return self._is_blind or any(
            not it.lane.for_base and not it.is_notice for it in self.view.holdings.queues.values()
        )

    def hints(self, free: int, now: float) -> Mapping[str, Any]:
        self._judge_own_trip(now)
        slope, view = self._slope, self.view
        best = slope.survey(view.neighbours, now)
        self._way = best if best and best.cost + HOP + GAIN <= self._wait else None
        has_room = free >= view.usual_size * (BLIND_ROOM if self._is_blind else 1)
        route = slope.advertise(self._wait if has_room else math.inf, self._way, now)
        return {"slope": route and list(route)}

    def heard(self, neighbour: Neighbour, now: float) -> bool:
        # Most adverts come from further up the slope.
        to_beat = self._way.cost if self._way else self._wait - HOP - GAIN
        return self._slope.matters(neighbour, to_beat, now) or self._is_blind

    def next_review(self) -> float:
        return self._slope.refresh_at

    def move(self, lane: Lane, neighbour: Neighbour, now: float) -> Move | None:
        if not lane.for_base or lane.priority is Priority.URGENT:
            return COPY
        tickets = lane.tickets or (BLIND_COPIES if lane.own else 1)
        if tickets > 1 and (self._way is None or self._way.wait >= GUESS) and self._is_worth_a_guess(lane, neighbour):
            if self._is_blind:
                return Move(give=tickets // 2, keep=tickets - tickets // 2)
            if lane.pinned and neighbour.ttr(now) is None:
                # For all that this node knows, that one is on its way to the base.
                return SPARE_COPY
        for _, route, via in self._slope.ways if self._way else ():
            if self._way and route.cost <= self._way.cost and via.has_room_for(lane):
                return HAND_OVER if via is neighbour else None
        return None

    def _is_worth_a_guess(self, lane: Lane, neighbour: Neighbour) -> bool:
        holdings = self.view.holdings
        is_only_copy_at_ease = lane.own and lane.pinned and holdings.used < holdings.limit / 2
        return is_only_copy_at_ease or not lane.large or neighbour.advert.free >= BLIND_ROOM * self.view.usual_size

    def gives_way(self, held: Lane, newcomer: Lane, now: float) -> bool:
        """Of two urgent copies that rank alike, the one that came first is likelier to be delivered already."""
        if held.priority is Priority.URGENT:
            return self.rank(held, now) >= self.rank(newcomer, now)
        return super().gives_way(held, newcomer, now)

    def may_revisit(self, lane: Lane) -> bool:
        return lane.for_base

    def room(self, lane: Lane, available: int, now: float) -> int:
        published = self.view.published
        if lane.priority < Priority.NORMAL or len(published) < 2 or not lane.for_base:
            return available
        rate = sum([size for _, size in published]) / max(now - published[0][0], 60)
        wait = min(self._way.cost if self._way else self._wait, GUESS)
        return available - int(min(OWN_SHARE * rate * wait, self.view.holdings.limit * MOST_KEPT_FREE))

    def patience(self, neighbour: Neighbour, now: float) -> float:
        if self._way is None or self._way.wait >= GUESS:
            return super().patience(neighbour, now)
        return LATENESS * self._way.cost + RECEIPT_TIME
