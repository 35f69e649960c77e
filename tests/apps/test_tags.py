"""What a tag's entries add up to, and what a casualty file must say."""

import io
import itertools
import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtnd.apps.common.gps import Fix
from dtnd.apps.common.positions import Position
from dtnd.apps.common.tables import TableError, read_table
from dtnd.apps.triage import Colour, Register, Transport, copy_draft, entry_draft, history
from dtnd.apps.triage.importing import COLUMNS, read_reports
from dtnd.client import Object

_ids = itertools.count()


def arrived(draft, **changes):
    made = Object(
        f"{next(_ids):032x}", "medic", "base", draft.attributes, draft.priority, len(draft.payload), 0, 0, 60, "waiting"
    )
    return replace(made, **{"payload": draft.payload} | changes)


def assessed(colour, *known, **changes):
    return arrived(entry_draft("T1", "assessment", colour=Colour(colour), known=casualty(*known)), **changes)


def casualty(*objects):
    return Register(objects).get("T1")


def shown(*objects):
    return (casualty(*objects).colour, *casualty(*objects).conflict)


def test_an_assessment_supersedes_what_it_knew_whatever_the_clocks_say():
    first = assessed("red", created=2e9, age=0)
    assert shown(first, assessed("black", first, created=1e9, age=9000)) == ("black",)


@pytest.mark.parametrize(("urgent", "other"), list(itertools.combinations(Colour, 2)))
def test_of_two_that_did_not_know_of_each_other_the_more_urgent_shows_and_never_the_dead(urgent, other):
    both = [assessed(other), assessed(urgent)]
    assert shown(*both) == shown(*reversed(both)) == (urgent, other)
    assert shown(*both, assessed("green", *both)) == ("green",)


def test_dead_does_not_hide_a_living_assessment_that_it_did_not_know_of():
    first = assessed("red")
    assert shown(first, assessed("black", first), assessed("green", first)) == ("green", "black")


def test_an_entry_that_overtakes_the_one_before_it_raises_no_false_conflict():
    first = assessed("yellow")
    assert shown(first, assessed("red", first, assessed("green", first))) == ("red",)


def test_moving_a_casualty_leaves_the_colour_and_assessing_leaves_the_rest():
    first = arrived(entry_draft("T1", "assessment", {"name": "N"}, colour=Colour.RED, fix=Fix(Position(1, 1))))
    moved = arrived(
        entry_draft("T1", "note", known=casualty(first), fix=Fix(Position(2, 2)), transport=Transport.PICKED_UP)
    )
    assert shown(first, moved) == ("red",)
    now = casualty(first, moved, assessed("yellow", first, moved))
    assert (now.colour, now.name, now.position, now.transport) == ("yellow", "N", Position(2, 2), "picked-up")


def test_of_marks_that_did_not_know_of_each_other_the_furthest_comes_first():
    marked = casualty(*(arrived(entry_draft("T1", "transport", transport=stage)) for stage in Transport))
    assert marked.transport == marked.standing("transport")[0].transport == "handed-over"


def test_a_revoked_device_cannot_hide_what_others_wrote():
    first = assessed("red")
    assert shown(first, assessed("black", first, revoked=True)) == ("red", "black")
    assert [casualty(each).to_json()["revoked"] for each in (first, assessed("red", revoked=True))] == [False, True]


def test_a_copy_counts_once_and_keeps_its_place_in_the_history():
    first = assessed("red")
    copy = arrived(copy_draft(casualty(first).assessment), source="hq")
    assert [(each.author, each.via) for each in casualty(copy).entries] == [("medic", "hq")]
    assert [each.via for each in casualty(copy, first).entries] == [None]
    assert shown(copy, assessed("green", first)) == ("green",)


@given(st.data())
def test_the_order_of_arrival_and_the_ages_change_nothing(data):
    written = []
    for at in range(data.draw(st.integers(1, 6))):
        known = casualty(*(each for each in written if data.draw(st.booleans())))
        colour, transport = data.draw(st.sampled_from([None, *Colour])), data.draw(st.sampled_from([None, *Transport]))
        fix = Fix(Position(at, at))
        written.append(
            arrived(
                entry_draft("T1", "note", {"name": str(at)}, known=known, colour=colour, fix=fix, transport=transport)
            )
        )
    shuffled = [replace(each, age=data.draw(st.integers(0, 99))) for each in data.draw(st.permutations(written))]
    one, other = casualty(*written), casualty(*shuffled, *shuffled)
    for name in ("colour", "conflict", "position", "name", "transport"):
        assert getattr(one, name) == getattr(other, name)


@pytest.mark.parametrize("kind", ["colour", "position", "transport", "name", "age"])
def test_an_entry_that_is_only_named_after_a_fact_does_not_replace_it(kind):
    facts = {"colour": Colour.RED, "fix": Fix(Position(1, 2)), "transport": Transport.PICKED_UP}
    first = arrived(entry_draft("T1", "assessment", {"name": "N", "age": 6}, **facts))
    draft = entry_draft("T1", kind)
    found = casualty(first, arrived(replace(draft, attributes={**draft.attributes, "supersedes": first.id})))
    assert (found.colour, found.fix, found.transport, found.name, found.age) == (*facts.values(), "N", 6)


def test_a_tag_is_listed_under_the_id_that_it_was_saved_with():
    draft = entry_draft("]C1 ]C1T1", "note")
    assert casualty(arrived(draft)).tag == draft.attributes["tag"] == "T1"


def test_details_in_any_script_fit_and_cannot_hide_the_version():
    details = dict.fromkeys(("name", "injuries", "medication", "notes"), "傷" * 4000)
    assert casualty(arrived(entry_draft("T1", "note", details))).entries[0].details == details
    with pytest.raises(ValueError, match="version"):
        entry_draft("T1", "note", {"v": 2})


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.just("\ud800"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
)
NAMES = ["entry", "colour", "position", "fix", "fix-age", "transport", "supersedes", "original", "author", "time"]


@given(
    st.dictionaries(st.sampled_from(NAMES), st.text() | st.sampled_from(["red", "1,1", "last", "nan", "a" * 32])),
    st.dictionaries(st.sampled_from(["name", "age", "injuries", "reason", "suggested", "safer"]), ANY_JSON),
)
def test_whatever_a_member_publishes_can_be_listed(attributes, details):
    draft = replace(entry_draft("T1", "note"), payload=json.dumps({"v": 1} | details).encode())
    found = casualty(arrived(replace(draft, attributes={**draft.attributes, **attributes})))
    (entry,) = found.entries
    everything = [
        found.to_json(),
        entry.to_json(),
        found.words,
        found.summary,
        history.facts(entry),
        history.byline(entry),
    ]
    assert b"T1" in json.dumps(everything, allow_nan=False, ensure_ascii=False).encode()


def reports(text):
    return read_reports(read_table(io.BytesIO(text.encode()), COLUMNS, ["tag"]))


def test_a_file_may_spell_things_as_people_do():
    text = "Tag ID;Color;Age;Walks;Breaths;Refill (s);Responds;Latitude;Longitude\n"
    text += "A;GRAY;;;;;;1,5;-2,5\nB;;Child;NO;14;;\n"
    first, second, third = reports(text + "C;n/a;40;FALSE;20,0;2,5 s;Y\nC;;40;no;20;2.5;yes\n")
    assert [each.colour for each in (first, second, third)] == ["grey", "red", "red"]
    assert first.fix.position == Position(1.5, -2.5)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("tag,colour\n", "0 casualties"),
        ("tag,colour\n,red", "row 2, column tag"),
        ("tag,colour\nA,delayed", "row 2, column colour"),
        ("tag,name\nA,x", "row 2, column colour"),
        ("tag,walks,breaths,pulse,responds\nA,no,,yes,yes", "row 2, column breaths"),
        ("tag,walks,breaths,pulse,responds\nA,no,20,yes,", "row 2, column responds"),
        ("tag,walks,breaths,pulse,responds\nA,no,20,,yes", "row 2, column pulse"),
        ("tag,breaths\nA,-1", "row 2, column breaths"),
        ("tag,colour,age\nA,red,old", "row 2, column age"),
        ("tag,colour,lat,lon\nA,red,1,", "row 2, column lon"),
        ("tag,colour,lat,lon\nA,red,91,0", "row 2, column lat"),
        ("tag,colour\nA,red\na,green", "row 3, column tag: a is in row 2 too"),
        pytest.param("tag,colour,name,notes,injuries\nA,red" + f",{chr(1) * 4000}" * 3, "row 2 has over", id="long"),
    ],
)
def test_a_bad_file_is_named_by_row_and_column(text, problem):
    with pytest.raises(TableError, match=problem):
        reports(text)
