"""PropNTTR (Martín-Campillo, 2012): MaxProp for a copy's first N hops, and TTR from then on."""

from routing.router import COPY, Lane, Move, Neighbour, View
from routing.routers.ttr import Ttr

_HOPS_BY_CHARGE = ((0.75, 3), (0.40, 2), (0.15, 1))
_HOPS_ON_MAINS = 3


class PropNTtr(Ttr):
    def __init__(self, view: View, hops: int | None = None) -> None:
        """With no N given, it follows the battery."""
        super().__init__(view)
        self._fixed_hops = hops

    @property
    def hops(self) -> int:
        if self._fixed_hops is not None:
            return self._fixed_hops
        battery = self.view.clock.battery
        if battery is None:
            return _HOPS_ON_MAINS
        return next((hops for charge, hops in _HOPS_BY_CHARGE if battery.charge >= charge), 0)

    def move(self, lane: Lane, neighbour: Neighbour, now: float) -> Move | None:
        if lane.for_base and lane.hops < self.hops:
            return COPY
        return super().move(lane, neighbour, now)

    def may_revisit(self, lane: Lane) -> bool:
        return lane.for_base and lane.hops >= self.hops
