"""The published disaster scenario: an incident zone, and a gate at its corner that leads to the base."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass

from routing.sim.trace import BASE, Creation, LinkEvent, Trace

ZONE = (1300.0, 250.0)
GATE = (1300.0, 230.0)
BASE_AT = (1350.0, 230.0)
"""The middle of the 100 x 40 m zone beyond the gate."""
RANGE = 60.0
WARM_UP = 5000
SLOWEST = 0.01

Point = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Disaster:
    nodes: int = 60
    returning: float = 1.0
    """The share of nodes that go back and forth to the gate. The others roam the zone."""
    messages: int = 2000
    size: int = 225_000
    speeds: tuple[float, float] = (0.0, 2.5)
    duration: float = 6000.0


def _walk(returns: bool, speeds: tuple[float, float], rng: random.Random) -> Iterator[Point]:
    """A position for each second."""

    def somewhere() -> Point:
        return rng.uniform(0, ZONE[0]), rng.uniform(0, ZONE[1])

    here, elapsed = GATE if returns else somewhere(), 0.0
    while True:
        speed = max(rng.uniform(*speeds), SLOWEST)
        for goal in (somewhere(), GATE) if returns else (somewhere(),):
            (x, y), needed = here, max(math.dist(here, goal) / speed, 1e-9)
            dx, dy = (goal[0] - x) / needed, (goal[1] - y) / needed
            while elapsed < needed:
                yield x + dx * elapsed, y + dy * elapsed
                elapsed += 1
            here, elapsed = goal, elapsed - needed


def _pairs_in_range(places: list[tuple[Point, int]]) -> set[tuple[int, int]]:
    places.sort()
    pairs, count = set(), len(places)
    for index, ((x, y), node) in enumerate(places, 1):
        while index < count:
            (other_x, other_y), other = places[index]
            if other_x - x > RANGE:
                break
            if (other_x - x) ** 2 + (other_y - y) ** 2 <= RANGE * RANGE:
                pairs.add((node, other) if node < other else (other, node))
            index += 1
    return pairs


def _links(disaster: Disaster, seed: int) -> Iterator[LinkEvent]:
    returning = round(disaster.nodes * disaster.returning)
    walks = [_walk(n < returning, disaster.speeds, random.Random(f"walk {seed} {n}")) for n in range(disaster.nodes)]
    for walk in walks:
        for _ in range(WARM_UP):
            next(walk)
    before: set[tuple[int, int]] = set()
    for second in range(math.ceil(disaster.duration)):
        now = _pairs_in_range([(BASE_AT, BASE), *((next(walk), node) for node, walk in enumerate(walks, 1))])
        yield from (LinkEvent(second, False, *pair) for pair in sorted(before - now))
        yield from (LinkEvent(second, True, *pair) for pair in sorted(now - before))
        before = now


def generate(disaster: Disaster, seed: int) -> Trace:
    rng, gap = random.Random(f"messages {seed}"), disaster.duration / disaster.messages
    messages = [
        Creation((index + 0.5) * gap, rng.randint(1, disaster.nodes), BASE, disaster.size)
        for index in range(disaster.messages)
    ]
    return Trace.of(_links(disaster, seed), messages, range(disaster.nodes + 1))
