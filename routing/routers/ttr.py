"""TTR (Martín-Campillo, 2012): one live copy, handed to whichever neighbour will be back at the base soonest."""

from routing.return_clock import expected_wait
from routing.router import HAND_OVER, Lane, Move, Neighbour
from routing.routers.maxprop import MaxProp

MARGIN = 2.0
"""Adverts are rounded to seconds and arrive late, so a smaller gain could send a copy back and forth."""


class Ttr(MaxProp):
    """A TTR says nothing of other targets, so their objects follow MaxProp."""

    def move(self, lane: Lane, neighbour: Neighbour, now: float) -> Move | None:
        if not lane.for_base:
            return super().move(lane, neighbour, now)
        theirs = expected_wait(neighbour.ttr(now))
        if theirs + MARGIN >= expected_wait(self.view.clock.ttr(now)):
            return None
        sooner = (other for other in self.view.neighbours if expected_wait(other.ttr(now)) < theirs)
        return None if any(other.has_room_for(lane) for other in sooner) else HAND_OVER

    def may_revisit(self, lane: Lane) -> bool:
        return lane.for_base
