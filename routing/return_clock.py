"""This node's time to return (TTR), and what its past trips say when nobody set one."""

import math
from typing import Any

from routing.model import Battery

OVERDUE_PENALTY = 30.0
SHORTEST_TRIP = 120.0
"""A shorter gap between contacts with a base is a weak signal, not a trip."""
KEPT_TRIPS = 8


def expected_wait(ttr: float | None) -> float:
    """How long a carrier should be taken to need. An overdue one grows less attractive the later it is."""
    if ttr is None:
        return math.inf
    return ttr if ttr >= 0 else OVERDUE_PENALTY - 2 * ttr


class ReturnClock:
    def __init__(self, base: bool) -> None:
        self.base = base
        self.due: float | None = None
        self.battery: Battery | None = None
        self._left_base: float | None = None
        self._trips: list[float] = []

    def set(self, seconds: float | None, now: float) -> None:
        self.due = None if seconds is None else now + seconds

    def ttr(self, now: float) -> float | None:
        if self.base:
            return 0.0
        if self.due is None:
            return None
        if self.battery and self.battery.seconds_left is not None:
            return min(self.due - now, self.battery.seconds_left)
        return self.due - now

    def estimate(self, now: float) -> float | None:
        """A TTR from past trips: what was left of those that lasted at least as long as this one has."""
        if self._left_base is None or not self._trips:
            return None
        away = now - self._left_base
        longer = [trip - away for trip in self._trips if trip > away]
        return math.fsum(longer) / len(longer) if longer else max(self._trips) - away

    def met_base(self, now: float) -> None:
        if self.due is not None and self.due <= now:
            self.due = None
        if self._left_base is not None and now - self._left_base >= SHORTEST_TRIP:
            self._trips = [*self._trips, now - self._left_base][-KEPT_TRIPS:]
        self._left_base = None

    def left_base(self, now: float) -> None:
        self.met_base(now)
        self._left_base = now

    def state(self) -> dict[str, Any]:
        return {"due": self.due, "left_base": self._left_base, "trips": self._trips}

    def restore(self, state: dict[str, Any]) -> None:
        self.due, self._left_base, self._trips = state["due"], state["left_base"], state["trips"]
