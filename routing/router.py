"""The interface of a forwarding manager, and what it may look at."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from routing.holdings import Holdings
from routing.meetings import Meetings
from routing.model import COPY, HAND_OVER, Identity, Lane, Move, Neighbour
from routing.return_clock import ReturnClock, expected_wait

__all__ = ["COPY", "HAND_OVER", "Lane", "Move", "Neighbour", "Router", "View"]

USUAL_PATIENCE = 1800.0


@dataclass(slots=True)
class View:
    """What the node knows. It is kept up whichever router is active, so that routers can be swapped."""

    identity: Identity
    holdings: Holdings
    clock: ReturnClock
    meetings: Meetings
    back_pressure: bool = True
    """Off only to compare with published figures: a hand-over then pushes out the oldest one before it."""
    neighbours: list[Neighbour] = field(default_factory=list)
    contact_bytes: deque[int] = field(default_factory=lambda: deque(maxlen=10))
    """What the last contacts that moved any data moved, both ways."""
    published: deque[tuple[float, int]] = field(default_factory=lambda: deque(maxlen=16))
    """When this node last published for a base, and how much."""
    usual_size: float = 0.0
    """A running mean over the objects that have come here."""


class Router:
    """Answers what to offer a neighbour and how, and in which order copies are sent and dropped.

    It is asked only about travelling copies and a neighbour that is not their target. Delivery, priority, receipts,
    matching interests and objects for all nodes are dealt with outside it.
    """

    keeps_spares = False
    """Whether a carrier keeps a spare after a hand-over. The origin always does."""

    def __init__(self, view: View) -> None:
        self.view = view

    def move(self, lane: Lane, neighbour: Neighbour, now: float) -> Move | None:
        raise NotImplementedError

    def rank(self, lane: Lane, now: float) -> tuple[float, ...]:
        """Within a priority, lower is sent first and dropped last."""
        return ()

    def gives_way(self, held: Lane, newcomer: Lane, now: float) -> bool:
        """Whether a full node drops one replica for another of the same priority."""
        return self.rank(held, now) > self.rank(newcomer, now)

    def may_revisit(self, lane: Lane) -> bool:
        """Whether a copy may go to a node on its hop list."""
        return False

    def room(self, lane: Lane, available: int, now: float) -> int:
        """How much of the space that could be freed to offer to copies that only pass through."""
        return available

    def patience(self, neighbour: Neighbour, now: float) -> float:
        """How long to wait for the receipt of what this neighbour took, before sending it again."""
        return min(2 * expected_wait(neighbour.ttr(now)) + 120, USUAL_PATIENCE + (neighbour.ttr(now) or 0))

    def hints(self, free: int, now: float) -> Mapping[str, Any]:
        """CBOR data for the advert, asked for before each round of offers. Neighbours are told when it changes."""
        return {}

    def uses_paths(self, now: float) -> bool:
        """Whether to ask each neighbour for the meeting tables of third nodes, which are large."""
        return False

    def met(self, neighbour: Neighbour, now: float) -> None:
        """A contact has begun."""

    def heard(self, neighbour: Neighbour, now: float) -> bool:
        """A neighbour's advert has changed. False says that this cannot change any answer, which saves asking again."""
        return True

    def next_review(self) -> float:
        """When to be asked again, if the answers change with time alone."""
        return float("inf")

    def state(self) -> Any:
        """JSON data to keep across a restart."""
        return None

    def restore(self, state: Any) -> None:
        """Take back what `state` gave."""
