"""What the first release of the alerting apps published and stored still means the same. What is newer is left."""

import json

import numpy as np
import pytest

from dtnd.apps.alerts.exchange import Shelf
from dtnd.apps.common.positions import Position
from dtnd.apps.common.stations import Station, load_stations
from dtnd.apps.crash import outbox
from dtnd.apps.crash.alerts import Board
from dtnd.apps.crash.call import Call
from dtnd.apps.crash.profile import Profile, load_profile
from dtnd.apps.help import views, volunteering
from dtnd.apps.help.mailbox import Archive
from dtnd.apps.incidents import model, reports
from dtnd.apps.incidents.desks import ReportError
from dtnd.apps.incidents.resnet import FEATURES, Sight
from dtnd.client import Object
from tests.apps import first_formats
from tests.apps.in_process import run
from tests.support import failure, rows

HERE = Position(41.39, 2.17)
CALL = Call("5c1e7b203fa9c2d1", "major", 1779271200, HERE, 2, 14.1, 50, "Driver", "White van", 120)
AT_MEDIC = {"name": "medic1", "base": False}


def objects(samples):
    def made(number, source, attributes, payload):
        data = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        facts = ("high", len(data), 1, 10, 9e4, "carried")
        return Object(f"{number:032x}", source, "medic1", attributes, *facts, by_base=source == "hq", payload=data)

    return [made(number, **sample) for number, sample in enumerate(samples)]


def write(home, files):
    for name, text in files.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)


def test_a_warning(fleet):
    (node,) = fleet.open("node")
    node.client.publish(first_formats.CAP_ATTRIBUTES, first_formats.CAP.encode())
    # The id is a hash of the alert as it is written, and people and scripts keep it.
    assert [each.id for each in Shelf().held(node.client)] == ["aca2770ba429"]
    (row,) = run(node, "alert", "list", "--all", "--at", "41.39,2.17")
    assert (row["headline"], row["inside"], row["sent"]) == ("Fuga en la estación", True, 1779271200)
    assert (row["info"][0]["instruction"], row["info"][0]["expires"]) == ("Salga a pie", 1779357600)


def test_a_conversation():
    (thread,) = Archive().threads(objects(first_formats.SOS), lambda each: each.payload)
    assert (thread.state, thread.accepted, thread.set_aside, thread.time_left) == ("closed", ["medic1"], [], 43_190)
    assert thread.turns[first_formats.THIRD].message.content.request.attachments == thread.content.attachments
    expected = {"role": "family", "receiver": "van", "victim": "other", "category": "Health", "event": "collapse"}
    expected |= {"severity": "Severe", "urgency": "Immediate", "within": 2000, "lat": 41.39, "last_lon": 2.18}
    expected |= {"last_age": 90, "text": "Insulin", "person": "my father", "life": "injured", "battery": 40}
    expected |= {"attachments": [{"medium": "picture", "name": "door.jpg", "size": 11, "object": "ab" * 16}]}
    assert views.message_json(thread, thread.opening).items() >= (expected | {"channel": "VHF 16"}).items()


@pytest.mark.parametrize("status", [AT_MEDIC, {"name": "hq", "base": True}])
def test_a_report(status):
    held = objects(first_formats.REPORT)
    (report,) = reports.Inbox.of(status, held, {each.id for each in held if each.by_base}).reports
    assert (report.id, report.reporter, report.time) == (first_formats.FIRST, "van", 1779271200)
    assert (report.place, report.standing) == ("41.39,2.17 (from the photo)", "waiting for police, ambulance")
    assert (report.suggestion.scores["fire"], report.decisions[0].note) == (0.4, "Burns")
    assert reports.text_in(report.holder.payload) == "Third floor"


def test_a_crash():
    board = Board.of(AT_MEDIC, objects(first_formats.CRASH))
    (alert,) = board.alerts
    assert (alert.call, alert.stations, alert.responders) == (CALL, (("North", ""), ("South", "hq")), ("medic1",))
    assert (alert.state, alert.acknowledgements[0].note) == ("acknowledged", "Coming")
    assert (board.standbys["medic1"].station, board.standbys["medic1"].position) == ("North", Position(41.4, 2.2))


def test_the_files_in_a_home(tmp_path):
    write(tmp_path, first_formats.FILES)
    assert volunteering.Profile.load(tmp_path) == volunteering.Profile("carer", ("Rescue", "Health"), 2000)
    assert load_stations(tmp_path) == [Station("North", Position(41.4, 2.2), "112", "n")]
    assert load_profile(tmp_path) == Profile("Driver", "White van", ("+447700900123", "medic1"), 60)
    assert outbox.counting_down(tmp_path) == CALL
    (case,) = outbox.cases(tmp_path)
    assert (case.call, case.published, case.phones, case.texted) == (CALL, True, ["112", ""], ["112"])


def test_files_that_were_edited_wrongly_stop_no_alert(tmp_path):
    wrong = '{"v":1,"id":"../a","stations":[1,{"position":"1,2"}],"contacts":5,"widen_after":-1,"texted":7,"within":-1}'
    write(tmp_path, dict.fromkeys(first_formats.FILES, wrong))
    assert (load_stations(tmp_path), load_profile(tmp_path)) == ([Station("station 2", Position(1, 2))], Profile())
    assert volunteering.Profile.load(tmp_path).within is None
    assert outbox.end_countdown(tmp_path, outbox.counting_down(tmp_path))
    assert [(case.call.grade, case.texted) for case in outbox.cases(tmp_path)] == [("critical", [])] * 2


def test_a_trained_fit_is_read_unless_a_number_in_it_is_not_one(tmp_path):
    (path := tmp_path / "kinds.json").write_text(saved := json.dumps(first_formats.kinds()))
    suggestion = model.read_kinds(path).suggest(Sight(np.eye(FEATURES, dtype=np.float32)[1], None))
    assert (suggestion.kinds, suggestion.sure) == ({"fire"}, True)
    for old, new in (("[0,", "[null,"), ("[0,", "[1e99,"), ("0.25", "9" * 400), ("0.25", '"nan"')):
        path.write_text(saved.replace(old, new))
        with pytest.raises(ReportError, match="is damaged"):
            model.read_kinds(path)


def test_newer_files_are_refused_or_skipped_and_left_as_they_are_and_an_alert_still_goes(fleet):
    (van,) = fleet.open("van")
    newer = dict.fromkeys((*first_formats.FILES, "apps/incidents/kinds.json"), '{"v":2}')
    write(van.home, newer)
    for command in ("sos volunteer --reset", "crash setup --reset", "crash stations"):
        assert "written by a newer release" in failure(van.dtn(*command.split()))
    with pytest.raises(ReportError, match="written by a newer release"):
        model.read_kinds(model.kinds_file(van.home))
    sent = van.dtn("--json", "crash", "send", "--countdown", "0")
    assert [each["event"] for each in rows(sent)] == ["countdown", "skipped", "skipped", "sent"]
    assert sent.stderr.count(b"alerts go without it") == 2
    assert [path.read_text() for path in van.home.glob("apps/**/*.json")].count('{"v":2}') == len(newer)


def test_newer_objects_are_left_out_with_a_remark(fleet, console):
    (node,) = fleet.open("node")
    node.client.publish(first_formats.CAP_ATTRIBUTES | {"v": "2"}, first_formats.CAP.encode())
    for samples in (first_formats.SOS, first_formats.REPORT, first_formats.CRASH):
        node.client.publish(samples[0]["attributes"] | {"v": "2"})
    for command in ("alert list --all", "sos list --all", "report list", "crash list", "crash listen --timeout 0"):
        listed = node.dtn("--json", *command.split())
        assert (rows(listed), listed.stderr.count(b"written by a newer release")) == ([], 1)
    assert console(node).http.get("/network").text.count("from node was written by a newer release") == 4
