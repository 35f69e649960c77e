"""Many runs, on all cores, and what they add up to."""

import gc
import math
import os
import statistics
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, field, fields
from functools import lru_cache

from routing.sim import disaster
from routing.sim.disaster import Disaster
from routing.sim.engine import Equipment, Simulation
from routing.sim.script import Luck, Publication, deliverable, script_for
from routing.sim.trace import Trace

OVERTIME = 3600.0
_T_975 = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228, 2.201, 2.179, 2.160, 2.145, 2.131)


@dataclass(frozen=True, slots=True)
class Run:
    scenario: Trace | Disaster
    routing: str
    seed: int = 1
    luck: Luck = field(default_factory=Luck)
    equipment: Equipment = field(default_factory=Equipment)
    duration: float | None = None
    """With none, a trace runs to its last event, and then until the transfers under way are done."""


@dataclass(frozen=True, slots=True)
class Outcome:
    created: int
    delivered: int
    deliverable: int
    delivery: float
    relayed: int
    relays_per_message: float
    latency_median: float | None
    latency_mean: float | None
    urgent_created: int
    urgent_delivered: int
    urgent_deliverable: int
    urgent_latency_median: float | None
    dropped: int
    refused: int
    control_bytes: int
    energy: float
    """Joules a node, the base aside."""
    energy_active: float
    """The same, leaving out the contacts in which no message moved."""


@dataclass(frozen=True, slots=True)
class Estimate:
    mean: float | None
    margin: float | None
    """Half the width of the 95 % confidence interval; None for a single run."""


_generated = lru_cache(maxsize=2)(disaster.generate)


def simulate(run: Run, progress: Callable[[float], None] | None = None) -> Outcome:
    scenario = run.scenario
    trace = _generated(scenario, run.seed) if isinstance(scenario, Disaster) else scenario
    duration = scenario.duration if isinstance(scenario, Disaster) else run.duration
    end = trace.end if duration is None else duration
    script = script_for(trace, end, run.luck, run.seed)
    # A run makes many objects and next to no garbage cycles, so collecting would only cost time.
    gc.disable()
    try:
        tally = Simulation(trace.nodes, run.routing, run.equipment).run(
            script, end, OVERTIME * (duration is None), progress
        )
    finally:
        gc.enable()
    published = {event.number: event for event in script if isinstance(event, Publication)}
    latencies = {number: at - published[number].time for number, at in tally.arrived.items()}
    urgent, possible = {number for number, it in published.items() if it.urgent}, deliverable(script)
    urgent_latencies, others = [latencies[number] for number in urgent & latencies.keys()], max(1, len(trace.nodes) - 1)
    return Outcome(
        created=len(published),
        delivered=len(latencies),
        deliverable=len(possible),
        delivery=len(latencies) / max(1, len(published)),
        relayed=tally.relayed,
        relays_per_message=tally.relayed / max(1, len(published)),
        latency_median=statistics.median_high(latencies.values()) if latencies else None,
        latency_mean=statistics.fmean(latencies.values()) if latencies else None,
        urgent_created=len(urgent),
        urgent_delivered=len(urgent_latencies),
        urgent_deliverable=len(urgent & possible),
        urgent_latency_median=statistics.median_high(urgent_latencies) if urgent_latencies else None,
        dropped=tally.dropped,
        refused=tally.refused,
        control_bytes=tally.control_bytes,
        energy=tally.energy / others,
        energy_active=(tally.energy - tally.idle_energy) / others,
    )


def simulate_all(runs: Sequence[Run], jobs: int | None, progress: Callable[[float], None]) -> list[Outcome]:
    """`progress` is told how many runs are done."""
    workers = min(len(runs), jobs or os.cpu_count() or 1)
    if workers == 1:
        return list(_in_turn(runs, progress))
    with ProcessPoolExecutor(workers) as pool:
        futures = [pool.submit(simulate, run) for run in runs]
        try:
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                progress(done)
        finally:
            pool.shutdown(cancel_futures=True)
        return [future.result() for future in futures]


def _in_turn(runs: Sequence[Run], progress: Callable[[float], None]) -> Iterator[Outcome]:
    done = 0

    def partly(share: float) -> None:
        progress(done + share)

    for run in runs:
        yield simulate(run, partly)
        done += 1


def _estimate(values: list[float]) -> Estimate:
    if len(values) < 2:
        return Estimate(values[0] if values else None, None)
    freedom = len(values) - 1
    factor = _T_975[freedom - 1] if freedom <= len(_T_975) else 1.96 + 2.5 / freedom
    return Estimate(statistics.fmean(values), factor * statistics.stdev(values) / math.sqrt(len(values)))


def summarise(outcomes: Sequence[Outcome]) -> dict[str, Estimate]:
    """Each measure's mean, with Student's confidence interval."""
    columns = {each.name: [getattr(outcome, each.name) for outcome in outcomes] for each in fields(Outcome)}
    return {name: _estimate([value for value in column if value is not None]) for name, column in columns.items()}
