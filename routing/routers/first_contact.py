"""First Contact (Jain et al., 2004): hand over to whoever comes, never back along the hop list."""

from routing.router import HAND_OVER, Lane, Move, Neighbour, Router


class FirstContact(Router):
    def move(self, lane: Lane, neighbour: Neighbour, now: float) -> Move | None:
        return HAND_OVER
