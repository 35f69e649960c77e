"""A trace with the luck of one run added: which messages are urgent, who dies, and what TTRs people set."""

import random
import statistics
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from routing.sim.trace import BASE, Creation, LinkEvent, Trace


@dataclass(frozen=True, slots=True)
class Luck:
    urgent: float = 0.0
    ttr_error: float = 0.3
    """Each TTR is wrong by a factor drawn evenly from 1 - this to 1 + this."""
    ttr_unset: float = 0.0
    """The share of nodes that never set one."""
    dying: float = 0.0


class Promise(NamedTuple):
    time: float
    node: int
    ttr: float


class Publication(NamedTuple):
    time: float
    number: int
    message: Creation
    urgent: bool


Event = LinkEvent | Promise | Publication


def _promises(trace: Trace, end: float, luck: Luck, rng: random.Random) -> list[Promise]:
    """Each node says, at the start and whenever it leaves the base, when it will next be in contact with it."""
    left_at, trips = dict.fromkeys(trace.nodes[1:], 0.0), defaultdict[int, list[tuple[float, float]]](list)
    for event in trace.links:
        if event.a == BASE and event.up and event.b in left_at:
            trips[event.b].append((left_at.pop(event.b), event.time))
        elif event.a == BASE and not event.up:
            left_at.setdefault(event.b, event.time)
    usual = statistics.fmean([back - left for each in trips.values() for left, back in each] or [0])
    for node, left in left_at.items():
        # The trace does not tell how its last trip ends. One that is never seen at the base promises nothing.
        if trips[node]:
            trips[node].append((left, max(end, trace.end) + usual / 2))
    silent = set(rng.sample(trace.nodes[1:], round(luck.ttr_unset * (len(trace.nodes) - 1))))
    return [
        Promise(left, node, (back - left) * max(0.0, rng.uniform(1 - luck.ttr_error, 1 + luck.ttr_error)))
        for node in sorted(trips.keys() - silent)
        for left, back in trips[node]
        if back > left
    ]


def script_for(trace: Trace, end: float, luck: Luck, seed: int) -> list[Event]:
    """All that happens, in order. A dead node has no links and publishes nothing."""
    urgency, deaths = random.Random(f"urgent {seed}"), random.Random(f"deaths {seed}")
    urgent = set(urgency.sample(range(len(trace.messages)), round(luck.urgent * len(trace.messages))))
    doomed = deaths.sample(trace.nodes[1:], round(luck.dying * (len(trace.nodes) - 1)))
    dies_at = dict.fromkeys(trace.nodes, float("inf")) | {node: deaths.uniform(0, end) for node in doomed}
    events: list[Event] = [it for it in trace.links if it.time < min(dies_at[it.a], dies_at[it.b])]
    events += [
        LinkEvent(dies_at[node], False, min(node, other), max(node, other))
        for node in doomed
        for other in trace.nodes
        if other != node
    ]
    events += _promises(trace, end, luck, random.Random(f"promises {seed}"))
    events += [
        Publication(it.time, number, it, number in urgent)
        for number, it in enumerate(trace.messages)
        if it.time < dies_at[it.source]
    ]
    # Within an instant: the trace's own order for links, with a promise before any link that comes up.
    return sorted(
        (event for event in events if event.time <= end), key=lambda it: (it.time, not isinstance(it, Promise))
    )


def deliverable(script: list[Event]) -> set[int]:
    """The messages that some router could deliver, given endless buffers and instant transfers."""
    links, known, wanted = defaultdict[int, set[int]](set), defaultdict[int, int](int), defaultdict[int, int](int)

    def flood(start: int, news: int) -> None:
        frontier = [start]
        while frontier:
            node = frontier.pop()
            if news & ~known[node]:
                known[node] |= news
                frontier += links[node]

    for event in script:
        if isinstance(event, Publication):
            wanted[event.message.target] |= 1 << event.number
            flood(event.message.source, 1 << event.number)
        elif isinstance(event, LinkEvent):
            change = set.add if event.up else set.discard
            change(links[event.a], event.b)
            change(links[event.b], event.a)
            if event.up:
                both = known[event.a] | known[event.b]
                flood(event.a, both)
                flood(event.b, both)
    arrived = sum(known[node] & numbers for node, numbers in wanted.items())
    return {number for number in range(arrived.bit_length()) if arrived >> number & 1}
