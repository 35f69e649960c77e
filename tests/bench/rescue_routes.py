"""How long a plan takes, and how near the solver comes to the best known.

python tests/bench/rescue_routes.py [FOLDER with CVRPLIB's NAME.vrp and NAME.sol]
"""

import os
import random
import resource
import sys
import tempfile
import time
from pathlib import Path

import vrplib

from dtnd.apps.common.gps import Fix
from dtnd.apps.common.positions import Position
from dtnd.apps.routes.solver import Crew, Pickup, length, solve
from dtnd.apps.triage import Colour, entry_draft
from dtnd.testing import Fleet, wait_for

SEEDS = (1, 2, 3)
CASUALTIES = 200
TEAMS = {"amb1": 2, "amb2": 2, "van1": 4, "truck1": 8}


def against_best_known(path):
    instance, best = vrplib.read_instance(path), vrplib.read_solution(path.with_suffix(".sol"))["cost"]
    weights, demands = instance["edge_weight"].round().astype(int).tolist(), instance["demand"][1:].tolist()

    def distance(a, b):
        return weights[0 if a is None else a + 1][0 if b is None else b + 1]

    for seed in SEEDS:
        started = time.process_time()
        routes = solve([Pickup(0, each) for each in demands], [Crew(instance["capacity"])] * 4, distance, seed=seed)
        trips = [trip for route in routes for trip in route]
        assert sorted(stop for trip in trips for stop in trip) == list(range(len(demands)))
        assert all(sum(demands[stop] for stop in trip) <= instance["capacity"] for trip in trips)
        cost = sum(length(trip, distance) for trip in trips)
        print(
            f"{path.stem} seed {seed}: {cost}, {100 * (cost / best - 1):.2f} % over {best}; "
            f"{time.process_time() - started:.1f} s of CPU, load {os.getloadavg()[0]:.1f}"
        )


def whole_command(colours):
    """From the start of `dtn rescue plan` until every route and sealed tag is on the base's disk."""
    chance = random.Random(1)
    with tempfile.TemporaryDirectory() as folder, Fleet(Path(folder)) as fleet:
        base, *teams = fleet.team("hq --base", *TEAMS)
        for team in teams:
            team.meet(base)
        wait_for(lambda: len(base.client.call("nodes")["nodes"]) == len(teams))
        for team in teams:
            team.stop()
        base.client.publish_many(
            entry_draft(
                f"T{number}",
                "assessment",
                {"name": f"Casualty {number}"},
                colour=chance.choice(colours),
                fix=Fix(Position(35.2 + chance.uniform(-0.03, 0.03), -80.8 + chance.uniform(-0.03, 0.03))),
            )
            for number in range(CASUALTIES)
        )
        named = [f"--team={name}:{capacity}" for name, capacity in TEAMS.items()]
        started, cpu = time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        finished = base.dtn("--json", "rescue", "plan", "--at", "35.2,-80.8", *named)
        wall, cpu = time.monotonic() - started, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu
        assert len(finished.stdout.splitlines()) == CASUALTIES, finished.stderr
        print(f"{CASUALTIES} {'/'.join(colours)}: {wall:.1f} s, {cpu:.1f} s of CPU, load {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    whole_command([Colour.RED, Colour.YELLOW, Colour.GREEN])
    whole_command([Colour.RED])
    for folder in sys.argv[1:]:
        for instance in sorted(Path(folder).glob("*.vrp")):
            against_best_known(instance)
