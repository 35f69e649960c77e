"""Direct delivery: wait for the target."""

from routing.router import Lane, Move, Neighbour, Router


class Direct(Router):
    def move(self, lane: Lane, neighbour: Neighbour, now: float) -> Move | None:
        return None
