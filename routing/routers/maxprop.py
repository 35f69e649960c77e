"""MaxProp (Burgess et al., 2006): copy everything to everyone, young copies first, then the cheapest to deliver."""

import math

from routing.router import COPY, Lane, Move, Neighbour, Router, View


class MaxProp(Router):
    def __init__(self, view: View) -> None:
        super().__init__(view)
        self._judged_at = -math.inf
        self._threshold = 0
        self._one_destination = True

    def move(self, lane: Lane, neighbour: Neighbour, now: float) -> Move | None:
        return COPY

    def rank(self, lane: Lane, now: float) -> tuple[float, ...]:
        if now != self._judged_at:
            self._judge(now)
        if lane.hops < self._threshold:
            return (0, lane.hops)
        # Searching for paths is the dear part, and it cannot change the order when all go to one place.
        return (1, 0 if self._one_destination and lane.for_base else self.cost(lane), lane.hops)

    def uses_paths(self, now: float) -> bool:
        return True

    def cost(self, lane: Lane) -> float:
        targets = lane.audience if lane.target is None else (lane.target,)
        return min((self.view.meetings.cost(target) for target in targets), default=math.inf)

    def _judge(self, now: float) -> None:
        queues = [queue for lane, queue in self.view.holdings.queues.items() if not lane.is_notice]
        self._judged_at = now
        self._one_destination = all(queue.lane.for_base for queue in queues)
        self._threshold = 0
        head_start = self.head_start()
        for queue in sorted(queues, key=lambda queue: queue.lane.hops):
            if head_start <= 0:
                break
            head_start -= queue.size
            self._threshold = queue.lane.hops + 1

    def head_start(self) -> float:
        """How many bytes of young copies go ahead of the cheap ones."""
        moved, buffer = self.view.contact_bytes, self.view.holdings.limit
        mean = sum(moved) / len(moved) if moved else 0
        return mean if mean < buffer / 2 else max(0, min(mean, buffer - mean))
