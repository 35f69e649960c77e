"""Every run in The ONE's results, run again here. Arguments narrow it, as in `n15 light`."""

import sys
from concurrent.futures import ProcessPoolExecutor

from routing.sim.engine import Equipment
from routing.sim.study import Run
from tests.bench import traces


def ours(key):
    name, load, router = key
    return traces.timed(
        Run(traces.load(name, load), router, equipment=Equipment(origin_keeps=False), duration=traces.DURATION)
    )


def meets_target(key, outcome, theirs):
    """None where there is no target."""
    _, load, router = key
    ahead, median = outcome.delivered - int(theirs["delivered"]), float(theirs["latency_med"])
    if load == "light" and router in ("direct", "epidemic", "maxprop"):
        return abs(ahead) <= 2 and abs(outcome.latency_median - median) <= max(5, median / 10)
    return ahead >= -0.05 * outcome.created if router == "maxprop" else None


def main():
    traces.need_traces()
    results = traces.the_ones_results()
    keys = [key for key in sorted(results) if all(word in " ".join(key) for word in sys.argv[1:])]
    compared = (f"{heading} | The ONE" for heading in ("delivered", "median s", "relays", "CPU s"))
    print("| trace | load | router |", " | ".join(compared), "| target |")
    print("|" + " --- |" * 12)
    missed = False
    with ProcessPoolExecutor() as pool:
        for key, (outcome, seconds) in zip(keys, pool.map(ours, keys), strict=True):
            theirs = results[key]
            met = meets_target(key, outcome, theirs)
            missed |= met is False
            cells = [
                *key,
                outcome.delivered,
                theirs["delivered"],
                f"{outcome.latency_median:.1f}",
                f"{float(theirs['latency_med']):.1f}",
            ]
            cells += [outcome.relayed, theirs["relayed"], f"{seconds:.0f}", f"{float(theirs['cpu_seconds']):.0f}"]
            print("|", " | ".join(map(str, cells)), "|", "" if met is None else traces.verdict(met), "|", flush=True)
    sys.exit(missed)


if __name__ == "__main__":
    main()
