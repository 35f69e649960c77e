"""`dtn triage` against real daemons."""

import io
import os
import select
import subprocess
import sys

import pytest
from PIL import Image

from dtnd.apps.triage import Transport, add_entry, copy_draft, find_casualty
from dtnd.testing import Fleet, wait_for
from tests.support import failure, reaches, rows, shared


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    """Shared, so each test keeps to tags of its own."""
    with Fleet(tmp_path_factory.mktemp("homes")) as fleet:
        yield fleet.open("medic")[0]


def triage(daemon, *arguments, stdin=b""):
    return daemon.dtn("--json", "triage", *arguments, stdin=stdin)


def test_the_bus_crash_gets_its_published_colours_reds_first_and_only_once(node):
    file = shared("data/casualties/bus-crash.csv")
    published = dict(line.split() for line in file.with_name("bus-crash-expected.tsv").read_text().splitlines()[1:])
    imported = rows(triage(node, "import", file))
    assert {row["tag"]: row["colour"] for row in imported} == published
    assert [row["colour"] for row in imported] == ["red"] * 6 + ["yellow"] * 4 + ["green"] * 3 + ["black"] * 3
    count = node.client.status()["objects"]
    assert [row["id"] for row in rows(triage(node, "import", file))] == [row["id"] for row in imported]
    assert node.client.status()["objects"] == count


def test_a_bad_row_imports_nothing_and_a_changed_row_supersedes(node):
    line = failure(triage(node, "import", "-", stdin=b"tag;colour\nI1;Green\nI2;purple\n"))
    assert "row 3, column colour" in line
    assert find_casualty(node.client, "I1") is None
    rows(triage(node, "import", "-", stdin=b"tag,colour\nI1,red\n"))
    (row,) = rows(triage(node, "import", "-", stdin=b"tag,colour\ni1,green\n"))
    assert (row["tag"], row["colour"], row["conflict"], row["entries"]) == ("I1", "green", [], 2)


def test_a_long_file_is_listed_with_its_names_and_known_the_second_time(node):
    file = "\n".join(["tag,colour,name", *(f"L{at},grey,Name {at}" for at in range(150))]).encode()
    rows(triage(node, "import", "-", stdin=file))
    assert b"0 imported, 150 known" in node.dtn("triage", "import", "-", stdin=file).stderr
    listed = rows(triage(node, "list", "--colour", "grey"))
    assert {row["tag"]: row["name"] for row in listed} == {f"L{at}": f"Name {at}" for at in range(150)}


def test_a_carrier_reads_colour_and_position_and_only_the_base_reads_the_rest(fleet, tmp_path):
    base, medic, carrier = fleet.team("hq --base", "medic", "carrier")
    Image.new("RGB", (8, 8)).save(photo := tmp_path / "leg.jpg")
    options = ["--tag", "T1", "--at", "35.5,-80.25", "--name", "Casualty One", "--walks", "no", "--breaths", "40"]
    (made,) = rows(triage(medic, "new", *options, "--photo", photo))
    tag, picture = medic.client.objects("type=triage")
    assert (tag.priority, picture.priority, tag.sealed, picture.sealed) == ("urgent", "bulk", True, True)
    assert tag.attributes.items() >= {"tag": "T1", "colour": "red", "position": "35.5,-80.25"}.items()
    carrier.client.call("ttr", ttr=60)
    carrier.meet(medic)
    reaches(medic, picture.id, "carried")
    (row,) = rows(triage(carrier, "list"))
    assert (row["tag"], row["colour"], row["lat"], row["lon"], "name" in row) == ("T1", "red", 35.5, -80.25, False)
    carrier.meet(base)
    reaches(medic, picture.id, "delivered")
    reaches(medic, made["id"], "delivered")
    (row,) = rows(triage(base, "list"))
    assert (row["name"], row["protocol"], row["suggested"]) == ("Casualty One", "start", "red")
    assert Image.open(io.BytesIO(base.client.read(picture.id))).size == (8, 8)

    assessment = find_casualty(base.client, "T1").assessment
    base.client.publish_many([copy_draft(assessment, to="carrier", seal=["carrier"])])
    wait_for(lambda: (it := find_casualty(carrier.client, "T1")) and it.name == "Casualty One")


def test_a_file_does_not_supersede_what_another_node_wrote(fleet):
    medic, base = fleet.open("medic", "hq --base")
    (red,) = rows(triage(medic, "new", "--tag", "T1", "--colour", "red"))
    medic.meet(base)
    reaches(base, red["id"], "delivered")
    (row,) = rows(triage(base, "import", "-", stdin=b"tag,colour\nT1,black\n"))
    assert (row["colour"], row["conflict"]) == ("red", ["black"])
    (row,) = rows(triage(base, "new", "--tag", "T1", "--colour", "yellow"))
    assert (row["colour"], row["conflict"]) == ("yellow", [])


def test_entries_add_to_a_tag_and_both_the_suggestion_and_the_decision_are_kept(node):
    rows(triage(node, "new", "--tag", "H1", "--walks", "yes", "--colour", "yellow", "--at", "1,2"))
    rows(triage(node, "add", "h1", "--heart-rate", "118", "--medication", "morphine\x1b[2J"))
    assert add_entry(node.client, "H1", "transport", transport=Transport.PICKED_UP).priority == "high"
    (row,) = rows(triage(node, "show", "H1"))
    assert (row["colour"], row["suggested"], row["transport"], row["lat"]) == ("yellow", "green", "picked-up", 1)
    assert row["history"][1]["details"]["findings"] == {"heart_rate": 118}
    assert b"morphine\\x1b[2J" in node.dtn("triage", "show", "H1").stdout


def test_the_last_fix_is_marked_and_does_not_move_a_casualty(node):
    rows(triage(node, "new", "--tag", "P1", "--colour", "red", "--at", "1,1"))
    rows(triage(node, "new", "--tag", "P2", "--colour", "red", "--at", "2,2"))
    (fresh,) = rows(triage(node, "new", "--colour", "red", "--gps", node.home / "no-such-device"))
    (again,) = rows(triage(node, "new", "--tag", "P1", "--colour", "green"))
    assert (fresh["lat"], fresh["fix"], again["lat"], again["fix"]) == (2, "last", 1, "typed")


def test_what_cannot_be_decided_or_read_is_refused_and_nothing_is_published(node):
    assert "--responds" in failure(
        triage(node, "new", "--tag", "R1", "--walks", "no", "--breaths", "20", "--pulse", "y")
    )
    assert "--colour" in failure(triage(node, "new", "--tag", "R1"), 2)
    assert "not a JPEG" in failure(triage(node, "new", "--tag", "R1", "--colour", "red", "--photo", __file__))
    assert "nothing on tag R1" in failure(triage(node, "show", "R1"))


@pytest.mark.parametrize(
    ("tag", "keys", "colour", "findings"),
    [
        (
            "W1",
            "any1yy\r",
            "yellow",
            {"walks": False, "breathing": True, "breaths": "under 30", "pulse": True, "responds": True},
        ),
        (
            "W2",
            "cnnnyy\r",
            "red",
            {"walks": False, "breathing": False, "after_airway": False, "pulse": True, "after_rescue": True},
        ),
        ("W3", "ay\x7fnycg", "green", {"walks": False, "breathing": True}),
        ("W4", "any?y?\r", "red", {"walks": False, "breathing": True, "pulse": True}),
    ],
)
def test_the_wizard_takes_a_scanned_tag_and_one_key_for_each_question(node, tag, keys, colour, findings):
    keyboard, terminal = os.openpty()
    command = [sys.executable, "-P", "-m", "cli.dtn", "--home", node.home, "triage", "new"]
    with subprocess.Popen(command, stdin=terminal, stdout=terminal, stderr=terminal) as wizard:
        try:
            screen = b""
            for prompt, typed in ((b"Scan", f"]C0{tag}\r"), (b"Adult or child", keys)):
                while prompt not in screen:
                    assert select.select([keyboard], [], [], 30)[0], screen
                    screen += os.read(keyboard, 4096)
                os.write(keyboard, typed.encode())
            assert wizard.wait(30) == 0
        finally:
            wizard.kill()
            os.close(keyboard)
            os.close(terminal)
    assert b"No clinician has checked" in screen
    saved = find_casualty(node.client, tag)
    assert (saved.colour, saved.assessment.details["findings"]) == (colour, findings)
