"""Rescue routes: the solver, and routes and marks between real nodes."""

import itertools
import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dtnd.apps.common import formats
from dtnd.apps.common.gps import Fix
from dtnd.apps.common.locks import alone
from dtnd.apps.common.positions import Position
from dtnd.apps.routes import planning, progress
from dtnd.apps.routes.orders import Orders, Route, Stop, ready_teams, report_in
from dtnd.apps.routes.solver import Crew, Pickup, length, solve
from dtnd.apps.triage import Colour, Transport, add_entry, find_casualty
from dtnd.client import DtnError, SealedError
from dtnd.testing import wait_for
from tests.support import failure, reaches, rows

DROP_OFF = Position(35.2, -80.8)


def plane(points):
    return lambda a, b: round(math.dist(*((0, 0) if at is None else points[at] for at in (a, b))))


def scattered(count, seed=0):
    chance = random.Random(seed)
    return plane([(chance.uniform(-3000, 3000), chance.uniform(-3000, 3000)) for _ in range(count)])


@settings(max_examples=40)
@given(
    st.lists(st.builds(Pickup, st.integers(0, 2), st.integers(1, 2)), max_size=12),
    st.lists(st.integers(2, 7), min_size=1, max_size=4),
    st.sampled_from([0, 0.02]),
)
def test_everybody_is_fetched_once_within_capacity_and_by_urgency(pickups, capacities, seconds):
    routes = solve(pickups, [Crew(each) for each in capacities], scattered(len(pickups)), seconds)
    assert sorted(stop for trips in routes for trip in trips for stop in trip) == list(range(len(pickups)))
    for capacity, trips in zip(capacities, routes, strict=True):
        assert all(sum(pickups[stop].places for stop in trip) <= capacity for trip in trips)
        assert all(len({pickups[stop].level for stop in trip}) == 1 for trip in trips)
        levels = [pickups[trip[0]].level for trip in trips]
        assert levels == sorted(levels)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_plan_is_as_short_as_any_even_with_no_time_left(seed):
    distance = scattered(6, seed)
    cuts = [(3, 6), (2, 4, 6), (1, 3, 6), (1, 2, 3, 6), (1, 2, 4, 6)]
    shortest = min(
        sum(length(order[start:end], distance) for start, end in itertools.pairwise((0, *cut)))
        for order in itertools.permutations(range(6))
        for cut in cuts
    )
    [trips] = solve([Pickup(0)] * 6, [Crew(3)], distance, seconds=0)
    assert sum(length(trip, distance) for trip in trips) == shortest


def test_the_reds_are_spread_over_the_teams_and_the_work_goes_by_capacity():
    routes = solve([Pickup(0)] * 3 + [Pickup(1)] * 3, [Crew(8), Crew(2), Crew(2)], scattered(6))
    assert sorted(trips[0] for trips in routes) == [(0,), (1,), (2,)]
    large, small = solve([Pickup(0)] * 24, [Crew(6), Crew(2)], scattered(24), 0.2)
    assert 4 <= sum(map(len, small)) < sum(map(len, large))


@pytest.mark.parametrize("reds", [2, 5, 7, 10, 15])
def test_a_small_team_does_not_start_on_greens_while_the_large_one_has_all_the_reds(reds):
    pickups = [Pickup(0)] * reds + [Pickup(1)] * 4
    routes = solve(pickups, [Crew(2), Crew(5)], scattered(len(pickups)), 0.1)
    assert [pickups[trips[0][0]].level for trips in routes] == [0, 0]


def test_casualties_at_the_drop_off_point_still_share_trips():
    [trips] = solve([Pickup(0)] * 6, [Crew(3)], plane([(0, 0)] * 6))
    assert list(map(len, trips)) == [3, 3]


def test_a_route_whose_predecessor_never_came_still_replaces_the_first():
    def route(name, team, tags, *replaces):
        return Route(name, team, DROP_OFF, (tuple(Stop(tag, None, DROP_OFF) for tag in tags),), replaces)

    given = [route("c", "amb1", "AB", "a", "b"), route("a", "amb1", "XY"), route("d", "amb2", "bC")]
    for order in itertools.permutations(given):
        orders = Orders(order)
        assert {team: [stop.tag for stop in it.stops] for team, it in orders.current().items()} == {
            "amb1": ["A", "B"],
            "amb2": ["C"],
        }
        assert orders.untold() == {"amb2"}


def tag(node, name, colour, north=0.01, **details):
    fix = None if north is None else Fix(Position(DROP_OFF.lat + north, DROP_OFF.lon))
    return add_entry(node.client, name, "assessment", details, colour=Colour(colour), fix=fix)


def tags_of(node, team=None):
    return [visit.stop.tag for visit in progress.read_visits(node.client, team)]


def hears_of(base, *names):
    wait_for(lambda: set(names) <= {node["name"] for node in base.client.call("nodes")["nodes"]})


def test_a_route_and_its_tags_travel_sealed_and_the_marks_come_back(fleet):
    base, team, carrier = fleet.team("hq --base", "amb1", "carrier")
    for name, colour, north in [("Y1", "yellow", 0.001), ("R1", "red", 0.02), ("R2", "red", 0.021), ("B1", "black", 0)]:
        tag(base, name, colour, north, notes=f"about {name}")
    tag(base, "R3", "red", None)
    assert "reported in" in failure(base.dtn("rescue", "plan"))
    rows(team.dtn("--json", "rescue", "ready", "--capacity", "2"))
    carrier.meet(base)
    carrier.meet(team)
    wait_for(lambda: ready_teams(base.client))
    hears_of(base, "amb1")
    carrier.part(team)
    assert "--at" in failure(base.dtn("rescue", "plan"))
    planned = base.dtn("--json", "rescue", "plan", "--at", str(DROP_OFF))
    assert sorted((row["trip"], row["tag"]) for row in rows(planned)) == [(1, "R1"), (1, "R2"), (2, "Y1")]
    assert "(no position): R3" in planned.stderr.decode()
    assert find_casualty(base.client, "R1").transport is Transport.ASSIGNED
    for sent in (each for each in base.client.objects() if each.to == "amb1"):
        reaches(carrier, sent.id, "carried")
        with pytest.raises(SealedError):
            carrier.client.read(sent.id)
    carrier.part(base)
    carrier.meet(team)
    wait_for(lambda: len(tags_of(team)) == 3 and all(visit.casualty for visit in progress.read_visits(team.client)))
    assert find_casualty(team.client, "r1").assessment.details == {"notes": "about R1"}
    assert "knows no tag" in failure(team.dtn("rescue", "picked-up", "R1", "R9"))
    rows(team.dtn("--json", "rescue", "picked-up", "r1", "R2"))
    assert len(rows(team.dtn("--json", "rescue", "handed-over", "--place", "General"))) == 2
    progress.mark(team.client, ["Y1"], Transport.PICKED_UP)
    carrier.meet(base)
    expected = [Transport.HANDED_OVER, Transport.HANDED_OVER, Transport.PICKED_UP]
    wait_for(lambda: [visit.stage for visit in progress.read_visits(base.client)] == expected)
    assert {row["route_state"] for row in rows(base.dtn("--json", "rescue", "show"))} == {"delivered"}
    forged = Route("f", "amb1", DROP_OFF, (), Orders.read(base.client).ids_for("amb1"))
    hears_of(carrier, "amb1")
    for node, sent in zip((team, base), carrier.client.publish_many(forged.drafts()), strict=True):
        reaches(node, sent.id, "delivered")
        assert len(tags_of(node)) == 3
    tag(base, "R3", "red")
    planning.plan(base.client)
    wait_for(lambda: tags_of(team) == ["Y1", "R3"])
    with pytest.raises(DtnError, match="only a base"):
        planning.plan(team.client, {"amb1": 2}, DROP_OFF)


def test_a_casualty_stays_with_its_team_until_the_team_has_heard_of_the_recall(fleet):
    base, first, second = fleet.open("hq --base", "amb1", "amb2")
    for team in (first, second):
        team.meet(base)
        hears_of(base, team.name)
        team.part(base)
    tag(base, "Y1", "yellow")
    tag(base, "Y2", "yellow", 0.02)
    tag(base, "G1", "green")
    assert len(planning.plan(base.client, {"amb1": 2}, DROP_OFF, send=False).routes[0].stops) == 3
    assert not tags_of(base)
    assert planning.plan(base.client, {"amb1": 2}, DROP_OFF, most_trips=1).left_out == {
        "beyond the limit on trips": ["G1"]
    }
    tag(base, "Y2", "red", 0.02)
    planning.plan(base.client, {"amb1": 2, "amb2": 2})
    assert (tags_of(base, "amb1"), tags_of(base, "amb2")) == (["Y2", "Y1"], ["G1"])
    planning.plan(base.client, {"amb1": 2, "amb2": 2})
    count = len(base.client.objects())
    planning.plan(base.client, {"amb1": 2, "amb2": 2})
    assert len(base.client.objects()) == count

    assert rows(base.dtn("--json", "rescue", "recall", "amb1")) == [{"team": "amb1", "recalled": ["Y2", "Y1"]}]
    assert list(planning.plan(base.client, {"amb2": 2}).left_out.values()) == [["Y2", "Y1"]]
    first.meet(base)
    wait_for(lambda: not Orders.read(base.client).being_recalled())
    planning.plan(base.client, {"amb2": 2})
    assert (tags_of(first), tags_of(base, "amb2")) == ([], ["Y2", "Y1", "G1"])
    planning.recall(base.client, "amb2", at_once=True)
    tag(base, "Y1", "black")
    planning.plan(base.client, {"amb1": 2})
    wait_for(lambda: tags_of(first) == ["Y2", "G1"])

    assert "not heard from 'amb9'" in failure(base.dtn("rescue", "plan", "--team", "amb9:2"))
    assert "NODE:CAPACITY" in failure(base.dtn("rescue", "plan", "--team", "amb1:0"), 2)
    with alone(base.home, "routes", ""), pytest.raises(DtnError, match="already"):
        planning.plan(base.client, {"amb1": 2})
    sound = {"id": "x", "team": "amb2", "drop_off": "1,1", "replaces": [], "trips": [[["Z", "red", "1,1"]]]}
    for fault in (
        {"trips": 1},
        {"trips": [[[1, 2, 3]]]},
        {"trips": [[["Z", [], "1,1"]]]},
        {"drop_off": 9},
        {"replaces": 1},
    ):
        base.client.publish({"type": "rescue-route"}, formats.encode(sound | fault))
    base.client.publish({"type": "rescue-team", "capacity": "²", "number": "-1"})
    assert (tags_of(base), ready_teams(base.client)) == (["Y2", "G1"], {})


def test_bases_that_planned_apart_agree_on_one_team_and_tell_the_other(fleet):
    north, south, first, second = fleet.team("north --base", "south --base", "amb1", "amb2")
    north.meet(south)
    reaches(south, tag(north, "R1", "red").id, "delivered")
    north.part(south)
    for base, team in ((north, first), (south, second)):
        report_in(team.client, 5)
        report_in(team.client, 2)
        team.meet(base)
        hears_of(base, team.name)
        wait_for(lambda base=base, team=team: ready_teams(base.client) == {team.name: 2})
        planning.plan(base.client, drop_off=DROP_OFF)
        wait_for(lambda team=team: tags_of(team) == ["R1"])
    north.meet(south)
    wait_for(lambda: Orders.read(north.client).untold() and Orders.read(south.client).untold())
    assert tags_of(north) == tags_of(south) == ["R1"]
    hears_of(north, "amb2")
    planning.plan(north.client, {"amb1": 2})
    wait_for(lambda: tags_of(first, "amb1") + tags_of(second, "amb2") == ["R1"])
    assert not Orders.read(north.client).untold()
