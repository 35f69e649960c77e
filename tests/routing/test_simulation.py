import gzip
import os

import pytest

from dtnd.testing import wait_for
from routing import routers
from routing.sim import study, trace
from routing.sim.disaster import Disaster, generate
from routing.sim.engine import Equipment, Simulation
from routing.sim.script import Luck, Promise, script_for
from routing.sim.study import Run, simulate
from routing.sim.trace import Creation, LinkEvent, Trace
from tests.bench import the_one, traces
from tests.support import ROOT, dtn, failure, rows, shared


def visits(*contacts):
    """Each is (start, end, a, b)."""
    return [LinkEvent(time, up, *pair) for start, end, *pair in contacts for time, up in ((start, True), (end, False))]


def run(routing, contacts, messages, promises=(), end=5000, **equipment):
    scenario = Trace.of(visits(*contacts), [Creation(time, source, 0, size) for time, source, size in messages])
    script = script_for(scenario, end, Luck(ttr_unset=1), 1) + [Promise(*each) for each in promises]
    simulation = Simulation(scenario.nodes, routing, Equipment(**equipment))
    simulation.run(sorted(script, key=lambda event: event.time), end)
    return simulation


def holders(simulation):
    held = {number: node.exchange.holdings.copies.get(bytes(16)) for number, node in simulation.nodes.items()}
    return {number: copy.lane.standing.name.lower() for number, copy in held.items() if copy}


CHAIN = [(10, 20, 1, 2), (30, 40, 2, 3), (50, 60, 3, 4)]
SOONER_THEN_LATER = [(0, 1, 900), (0, 2, 800), (0, 3, 700), (0, 4, 850)]


@pytest.mark.parametrize(
    ("routing", "expected"),
    [
        ("direct", {1: "custody"}),
        ("epidemic", dict.fromkeys((1, 2, 3, 4), "replica")),
        ("maxprop", dict.fromkeys((1, 2, 3, 4), "replica")),
        ("first-contact", {1: "spare", 4: "custody"}),
        ("spray-and-wait", dict.fromkeys((1, 2, 3), "replica")),
        ("prophet", {1: "custody"}),
        ("ttr", {1: "spare", 3: "custody"}),
        ("propttr", {1: "replica", 3: "custody"}),
        ("prop2ttr", dict.fromkeys((1, 2, 3), "replica")),
        ("relay", {1: "spare", 2: "spare", 3: "custody"}),
    ],
)
def test_where_each_router_leaves_a_copy(routing, expected):
    assert holders(run(routing, CHAIN, [(1, 1, 100_000)], SOONER_THEN_LATER, end=100)) == expected


def test_prophet_copies_to_a_node_that_has_met_the_target():
    assert holders(run("prophet", [(0, 5, 0, 2), *CHAIN], [(1, 1, 1000)], end=100)) == {1: "replica", 2: "replica"}


def test_propnttr_copies_less_as_the_battery_drains():
    assert 4 in holders(run("propnttr", CHAIN, [(1, 1, 1000)], end=100, battery=1000))
    assert 4 not in holders(run("propnttr", CHAIN, [(1, 1, 1000)], end=100, battery=10))


def test_ttr_picks_the_soonest_neighbour_and_shuns_an_overdue_one():
    together = [(500, 510, 1, 2), (500, 510, 1, 3), (500, 510, 1, 4)]
    promises = [(0, 1, 3000), (0, 2, 100), (0, 3, 1200), (0, 4, 900)]
    assert holders(run("ttr", together, [(505, 1, 1000)], promises, end=600)) == {1: "spare", 4: "custody"}


@pytest.mark.parametrize("routing", ["ttr", "first-contact", "relay"])
def test_the_origin_sends_again_when_its_carrier_never_returns(routing):
    contacts, promises = (
        [(10, 20, 1, 2), (3000, 3010, 1, 3), (3100, 3110, 0, 3)],
        [(0, 1, 9000), (0, 2, 100), (2999, 3, 100)],
    )
    assert 3100 < run(routing, contacts, [(1, 1, 1000)], promises).tally.arrived[0] < 3101


def test_relay_runs_down_a_live_chain_whatever_the_ttrs_and_does_not_circle_when_it_breaks():
    ring = [(0, 900, 1, 2), (0, 900, 2, 3), (0, 900, 1, 3), (0, 900, 3, 4), (0, 100, 0, 4)]
    tally = run(
        "relay",
        ring,
        [(50, 1, 10**5), (101, 1, 10**5)],
        [(0, 1, 2000), (0, 2, 3000), (0, 3, 4000), (0, 4, 5000)],
        end=900,
    ).tally
    assert (list(tally.arrived), tally.relayed) == ([0], 3)
    assert tally.arrived[0] < 51


def test_nothing_is_pushed_into_a_full_store():
    simulation = run(
        "relay", [(10, 20, 1, 2)], [(1, 1, 900_000), (1, 2, 900_000)], [(0, 1, 900), (0, 2, 100)], end=99, buffer=10**6
    )
    assert (holders(simulation), simulation.tally.dropped) == ({1: "custody"}, 0)


def test_the_radio_is_shared_and_a_broken_transfer_resumes():
    shared_radio = run("direct", [(0, 99, 0, 1), (0, 99, 0, 2)], [(1, 1, 10**6), (1, 2, 10**6)], rate=10**5).tally
    assert max(shared_radio.arrived.values()) == pytest.approx(21, abs=0.1)
    resumed = run("direct", [(0, 7, 0, 1), (50, 55, 0, 1)], [(1, 1, 10**6)], rate=10**5).tally
    assert resumed.arrived[0] == pytest.approx(54, abs=0.3)


def test_energy_follows_the_published_formula():
    tally = run("direct", [(10, 110, 0, 1)], [(1, 1, 10**6)]).tally
    assert 0 < tally.energy - (5.9 + 0.007 * 1000 + 0.05 * 100) < 0.007 * tally.control_bytes / 1000


def test_a_run_depends_on_its_seed_alone():
    small = Disaster(8, messages=40, duration=900)
    first, again, other = (simulate(Run(small, "relay", seed, Luck(urgent=0.25, dying=0.25))) for seed in (1, 1, 2))
    assert first == again != other
    assert first.delivered <= first.deliverable <= first.created <= 40
    assert not any(event.a == 0 for event in generate(Disaster(3, returning=0, duration=900), 1).links)


def test_confidence_intervals_are_students():
    outcome = simulate(Run(Disaster(2, messages=1, duration=10), "direct"))
    varied = [
        study.Outcome(**{name: getattr(outcome, name) for name in outcome.__slots__} | {"energy": e}) for e in (1, 2, 3)
    ]
    estimate = study.summarise(varied)["energy"]
    assert (estimate.mean, estimate.margin) == (2, pytest.approx(2.484, abs=0.001))


@pytest.mark.parametrize(
    "key",
    [*(("n15-s1", "light", name) for name in ("direct", "epidemic", "maxprop")), ("n15-s2", "thesis", "maxprop")],
    ids=" ".join,
)
def test_it_agrees_with_the_one(key):
    shared("data/traces")
    assert the_one.meets_target(key, the_one.ours(key)[0], traces.the_ones_results()[key])


@pytest.mark.parametrize("routing", ["relay", "ttr", "maxprop", "direct"])
def test_real_daemons_deliver_what_the_simulator_said(fleet, routing):
    contacts = [(10, 20, 1, 2), (30, 40, 2, 3), (50, 60, 0, 3), (70, 80, 1, 3)]
    messages, promises = (
        [(1, 1, 100), (2, 2, 100), (3, 3, 100), (25, 1, 100)],
        [(0, 1, 3000), (0, 2, 2000), (0, 3, 1000)],
    )
    nodes = fleet.open(*(f"n{number} --routing {routing}{' --base' * (number == 0)}" for number in range(4)))
    for _, number, seconds in promises:
        nodes[number].client.call("ttr", ttr=seconds)

    def held(daemon):
        return {int(each.attributes["n"]) for each in daemon.client.objects() if each.held}

    for step in sorted([*contacts, *messages]):
        if step in messages:
            nodes[step[1]].client.publish({"n": str(messages.index(step))}, bytes(step[2]), to="base")
            continue
        _, end, first, second = step
        simulated = run(routing, contacts, messages, promises, end=end).nodes
        expected = [
            {int.from_bytes(key) for key, it in simulated[n].exchange.holdings.copies.items() if not it.lane.is_notice}
            for n in range(4)
        ]
        nodes[first].meet(nodes[second])
        wait_for(lambda expected=expected: [held(node) for node in nodes] == expected, f"the state at {end} s")
        wait_for(lambda: not any(it["sending"] for node in nodes for it in node.client.call("neighbors")["neighbors"]))
        nodes[first].part(nodes[second])
    delivered = set(run(routing, contacts, messages, promises).tally.arrived)
    assert held(nodes[0]) == delivered == ({2} if routing == "direct" else {0, 1, 2})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_trace_reads_as_people_save_it(tmp_path, encoding):
    text = "# é\r\n\r\n5\tconn p1 p0 UP\r\n1,5 C M1 1 0 2k\r\n"
    (tmp_path / "events").write_bytes(gzip.compress(text.encode(encoding)))
    assert trace.read(*[tmp_path / "events"] * 2) == Trace(
        [LinkEvent(5, True, 0, 1)], [Creation(1.5, 1, 0, 2000)], (0, 1)
    )


@pytest.mark.parametrize(
    "bad", ["nan CONN 0 1 up", "-1 CONN 0 1 up", "3 CONN 1 1 up", "3 CONN 0 1 sideways", "3 C M1 1 0 big", "3 C M1"]
)
def test_a_malformed_line_is_named(tmp_path, bad):
    (tmp_path / "events").write_text(f"1 C M0 1 0 10\n{bad}\n")
    with pytest.raises(trace.TraceError, match="events:2: "):
        trace.read(*[tmp_path / "events"] * 2)


def test_the_command_sweeps_and_writes_csv_and_plots(tmp_path):
    small = ("--messages", 20, "--duration", "10m", "--runs", 2, "--routing", "relay", "--routing", "ttr")
    results = rows(
        dtn("--json", "sim", "--nodes", "4,6", *small, "--csv", tmp_path / "out.csv", "--plot", tmp_path / "out.png")
    )
    assert [(row["nodes"], row["routing"], row["created"]) for row in results] == [
        (n, name, 20) for n in (4, 6) for name in ("relay", "ttr")
    ]
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 5
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "cut.gz").write_bytes(gzip.compress(b"1 C M0 1 0 10\n" * 999)[:-20])
    assert "cut off" in failure(dtn("sim", "--contacts", tmp_path / "cut.gz", "--messages", tmp_path / "cut.gz"))


def test_the_router_in_the_docs_plugs_in_through_its_entry_point(tmp_path):
    example = (ROOT / "docs" / "extending.md").read_text().split("```python\n")[1].split("```")[0]
    (tmp_path / "two_hop.py").write_text(example)
    (info := tmp_path / "two_hop-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: two-hop\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[dtnd.routers]\ntwo-hop = two_hop:TwoHop\n")
    (tmp_path / "events").write_text(
        "1 C M 1 0 9\n2 CONN 0 2 up\n3 CONN 0 2 down\n4 CONN 1 2 up\n5 CONN 1 2 down\n6 CONN 0 2 up\n"
    )
    files, path = (
        ("--contacts", tmp_path / "events", "--messages", tmp_path / "events"),
        f"{tmp_path}{os.pathsep}{ROOT}",
    )
    (result,) = rows(dtn("--json", "sim", *files, "--routing", "two-hop", env=os.environ | {"PYTHONPATH": path}))
    assert (result["delivered"], result["relayed"]) == (1, 2)
    assert "two-hop" not in routers.names()


@pytest.mark.parametrize("promises", [[], [(0, 1, 7200)]], ids=["nobody has a TTR", "only the origin has"])
def test_relay_gives_an_only_copy_to_a_carrier_whose_plans_are_unknown(promises):
    tally = run("relay", [(10, 20, 1, 2), (50, 60, 0, 2)], [(1, 1, 2_000_000)], promises, end=100).tally
    assert list(tally.arrived) == [0]
