"""The targets that make `relay` the default router."""

import sys
from concurrent.futures import ProcessPoolExecutor

from routing import routers
from routing.sim.disaster import Disaster
from routing.sim.script import Luck
from routing.sim.study import Run, simulate, summarise
from tests.bench import traces

NAMES = [f"n{nodes}-s{seed}" for nodes in (15, 60, 85) for seed in (1, 2)]
HARDSHIPS = {
    "30 % return": (Disaster(30, returning=0.3), Luck()),
    "a tenth die": (Disaster(30), Luck(dying=0.1)),
    "no TTR is set": (Disaster(30), Luck(ttr_unset=1)),
}
SEEDS = (1, 2)


def on_trace(name, urgent=0.0):
    return traces.timed(Run(traces.load(name), "relay", luck=Luck(urgent=urgent), duration=traces.DURATION))


def against_maxprop(pool):
    results = traces.the_ones_results()
    print(
        "| trace | delivered % | MaxProp | relays a message | MaxProp | median s | MaxProp | CPU s | target |\n|"
        + " --- |" * 9
    )
    for name, (ours, seconds) in zip(NAMES, pool.map(on_trace, NAMES), strict=True):
        theirs = results[name, "thesis", "maxprop"]
        delivery, relays, median = (
            float(theirs["delivery_prob"]),
            int(theirs["relayed"]) / 2000,
            float(theirs["latency_med"]),
        )
        if name.startswith("n15"):
            met = ours.delivery >= delivery - 0.03 and ours.relays_per_message <= relays / 2
        else:
            in_time = name.startswith("n85") or ours.latency_median <= 1.25 * median
            met = ours.delivery >= delivery and ours.relays_per_message <= 12 and in_time
        figures = (
            100 * ours.delivery,
            100 * delivery,
            ours.relays_per_message,
            relays,
            ours.latency_median,
            median,
            seconds,
        )
        print("|", name, "|", " | ".join(f"{each:.1f}" for each in figures), "|", traces.verdict(met), "|", flush=True)
        yield met


def with_urgent_messages(pool):
    print("\n| trace | urgent delivered | bound | all delivered % | relays a message | target |\n|" + " --- |" * 6)
    for name, (ours, _) in zip(NAMES, pool.map(on_trace, NAMES, [0.2] * len(NAMES)), strict=True):
        met = ours.urgent_deliverable - ours.urgent_delivered <= ours.urgent_created / 100
        print(
            f"| {name} | {ours.urgent_delivered} | {ours.urgent_deliverable} | {100 * ours.delivery:.1f} "
            f"| {ours.relays_per_message:.1f} | {traces.verdict(met)} |",
            flush=True,
        )
        yield met


def in_hardship(pool):
    for label, (disaster, luck) in HARDSHIPS.items():
        means = {}
        for name in routers.names():
            summary = summarise(list(pool.map(simulate, [Run(disaster, name, seed, luck) for seed in SEEDS])))
            means[name] = (100 * summary["delivery"].mean, summary["energy"].mean)
        delivery, energy = means["relay"]
        met = not any(other[0] > delivery and other[1] < energy for other in means.values())
        print(f"\n{label}: {traces.verdict(met)}")
        print(", ".join(f"{name} {each[0]:.1f} % for {each[1]:.0f} J" for name, each in means.items()), flush=True)
        yield met


if __name__ == "__main__":
    traces.need_traces()
    with ProcessPoolExecutor() as workers:
        sys.exit(not all([*against_maxprop(workers), *with_urgent_messages(workers), *in_hardship(workers)]))
