"""Binary Spray-and-Wait (Spyropoulos et al., 2005): give away half of a few copies; keep the last for the target."""

from routing.router import Lane, Move, Neighbour, Router

COPIES = 6


class SprayAndWait(Router):
    def move(self, lane: Lane, neighbour: Neighbour, now: float) -> Move | None:
        tickets = lane.tickets or (COPIES if lane.own else 1)
        if tickets < 2 and lane.target is not None:
            return None
        return Move(give=tickets // 2, keep=tickets - tickets // 2)
