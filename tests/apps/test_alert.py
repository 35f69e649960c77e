"""`dtn alert` across real daemons."""

import json
import subprocess
import sys

from dtnd.apps.alerts import board
from dtnd.apps.alerts.exchange import Shelf
from dtnd.testing import wait_for
from tests.apps.cap_support import FLOOD, assert_valid
from tests.apps.in_process import run
from tests.support import failure, rows, shared


def alert(daemon, *arguments):
    return run(daemon, "alert", *arguments)


def holds(daemon, count):
    wait_for(lambda: len(Shelf().held(daemon.client)) == count, f"{daemon.name} to hold {count} alerts")


def test_an_alert_its_update_and_its_cancel_cross_a_broken_contact(fleet):
    hq, carrier, village = fleet.team("hq --base", "carrier", "village")
    (sent,) = rows(hq.dtn("--json", "alert", "import", "-", stdin=FLOOD.encode()))
    assert (sent["identifier"], sent["status"], sent["new"]) == ("F1", "Actual", True)
    alert(hq, "new", "Drill", "--status", "test")
    carrier.meet(hq)
    holds(carrier, 2)
    carrier.part(hq)
    carrier.kill()
    carrier.start().meet(village)
    holds(village, 2)
    carrier.part(village)

    def shown(daemon, *options):
        return [(row["headline"], row["state"], row["raised"]) for row in alert(daemon, "list", *options)]

    drill = ("[TEST, not real] Drill", "test", False)
    assert shown(carrier, "--lang", "en") == [("Flood", "active", True), drill]
    assert shown(carrier, "--at", "40,2") == [drill]
    assert shown(village, "--at", "41.5,2.5", "--lang", "es") == [("Inundación", "active", True), drill]

    (update,) = alert(hq, "update", "F1", "--circle", "41,2 200")
    carrier.meet(hq)
    holds(carrier, 3)
    assert shown(carrier, "--lang", "en") == [("Flood", "active", True), drill]
    alert(hq, "cancel", update["id"][:6], "The water has fallen")
    holds(carrier, 4)
    carrier.part(hq)
    carrier.meet(village)
    holds(village, 4)
    assert shown(village, "--lang", "en") == [drill, ("Flood", "cancelled", False)]
    assert b"The water has fallen" in village.dtn("alert", "show", update["id"]).stdout
    assert "cancelled already" in failure(village.dtn("alert", "cancel", update["id"]))
    assert village.dtn("alert", "export", "F1", "--original").stdout == FLOOD.encode()


def test_watch_prints_real_warnings_and_their_end_through_a_restart(fleet):
    (node,) = fleet.open("node")
    alert(node, "new", "Drill", "--status", "test", "--severity", "extreme")
    (leak,) = alert(node, "new", "Gas leak")
    command = [sys.executable, "-m", "cli.dtn", "--home", node.home, "--json", "alert", "watch", "--count", "2"]
    with subprocess.Popen([*command, "--timeout", "60"], stdout=subprocess.PIPE) as watcher:
        assert json.loads(watcher.stdout.readline())["id"] == leak["id"]
        node.kill()
        alert(node.start(), "cancel", leak["id"])
        assert json.loads(watcher.stdout.readline())["state"] == "cancelled"
    assert watcher.returncode == 0


def test_a_bad_file_stops_the_whole_import_and_a_bad_object_stops_nothing(fleet, tmp_path):
    (node,) = fleet.open("node")
    good, bad = tmp_path / "good.cap", tmp_path / "bad.cap"
    good.write_bytes(FLOOD.replace("The valley", "x" * 1_200_000).encode("cp1252"))
    bad.write_text(FLOOD.replace("<alert ", '<!DOCTYPE alert [<!ENTITY a "b">]><alert '))
    assert "bad.cap: it declares XML entities" in failure(node.dtn("alert", "import", good, bad))
    assert "--share" in failure(node.dtn("alert", "import", "-", stdin=FLOOD.replace("Public", "Private").encode()))
    assert node.client.objects() == []
    for payload in (b"", b"<alert/>", b"\xff\x00"):
        node.client.publish({"type": "cap", "v": "1"}, payload)
    node.client.publish({"type": "cap", "v": "1", "encoding": "hex"}, FLOOD.encode())
    assert [row["new"] for row in alert(node, "import", good, good)] == [True, False]
    assert [row["headline"] for row in alert(node, "list", "--lang", "es")] == ["Inundación"]


def test_the_agencies_files_import_and_our_own_alert_passes_the_schema(fleet):
    files = [path for path in sorted(shared("data/cap").iterdir()) if path.suffix != ".xsd"]
    (node,) = fleet.open("node")
    assert sorted(row["status"] for row in alert(node, "import", *files)) == ["Actual"] * 10 + ["Test"]
    assert len(board.entries(Shelf().held(node.client))) == 11
    (own,) = alert(node, "new", "Gas <leak> & \x1b fire", "--polygon", "0.00001,2 1,3 2,2", "--response", "allclear")
    assert_valid(node.dtn("alert", "export", own["id"]).stdout)


def test_a_member_cannot_end_anothers_alert_and_a_base_can(fleet, tmp_path):
    hq, first, second = fleet.team("hq --base", "medic1", "medic2")
    (flood := tmp_path / "flood.cap").write_text(FLOOD)
    ending = "Cancel</msgType><references>river@example.org,F1,2026-05-20T10:00:00-00:00</references>"
    (cancel := tmp_path / "cancel.cap").write_text(FLOOD.replace("F1", "F2").replace("Alert</msgType>", ending))
    alert(first, "import", flood)
    second.meet(first)
    second.meet(hq)
    holds(second, 1)
    for command in ("cancel", "update"):
        assert "only it or a base" in failure(second.dtn("alert", command, "F1"))
    assert b"which medic1 spread" in second.dtn("alert", "import", cancel).stderr
    holds(hq, 2)
    assert [row["state"] for row in alert(hq, "list")] == ["active"]
    assert [row["new"] for row in alert(hq, "import", cancel)] == [True]
    holds(first, 3)
    assert [row["state"] for row in alert(first, "list")] == ["cancelled"]
