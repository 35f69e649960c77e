"""Epidemic (Vahdat and Becker, 2000): copy everything to everyone."""

from routing.router import COPY, Lane, Move, Neighbour, Router


class Epidemic(Router):
    def move(self, lane: Lane, neighbour: Neighbour, now: float) -> Move | None:
        return COPY

    def may_revisit(self, lane: Lane) -> bool:
        return True
