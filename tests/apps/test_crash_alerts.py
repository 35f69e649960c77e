"""Crash alerts across real daemons. The crashes are synthetic, and the modem is a mock on a private bus."""

import json
import os
import pty
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pynmea2
import pytest

from dtnd.apps.common.positions import Position
from dtnd.apps.common.stations import Station, save_stations
from dtnd.apps.crash import outbox, sending
from dtnd.apps.crash.alerts import Alert, Answer, Board, Standby
from dtnd.apps.crash.call import Call
from dtnd.apps.crash.detection import Grade, Sample, find_crashes
from dtnd.apps.crash.profile import Profile, save_profile
from dtnd.apps.crash.watch import Whereabouts, new_call
from dtnd.testing import wait_for
from tests.apps.in_process import dtn
from tests.apps.synthetic_motion import as_csv, synthetic_drive
from tests.support import failure, program, rows

CRASH = as_csv(synthetic_drive()).encode()
STATIONS = [Station("Far", Position(10.2, 20), "+44 7700 900002"), Station("Near", Position(10.1, 20), "07700 900001")]


@pytest.fixture(autouse=True)
def bus_address(tmp_path_factory, monkeypatch):
    """No test may reach the machine's own bus, where there could be a real modem."""
    address = f"unix:path={tmp_path_factory.mktemp('bus')}/socket"
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
    return address


@contextmanager
def running(*command, **options):
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def crash_command(home, *arguments, **options):
    return running(sys.executable, "-P", "-m", "cli.dtn", "--home", home, "--json", "crash", *arguments, **options)


def next_row(process):
    return json.loads(process.stdout.readline())


@pytest.fixture
def modem(bus_address):
    with running(program("dbus-daemon"), "--session", "--print-address", f"--address={bus_address}") as bus:
        bus.stdout.readline()
        with running(sys.executable, "-P", Path(__file__).with_name("mock_modem_manager.py"), bus_address) as mock:
            assert mock.stdout.readline() == b"ready\n"
            yield mock


def alert_at(daemon, state="calling"):
    return wait_for(lambda: [each for each in Board.read(daemon.client).alerts if each.state == state], state)[0]


def test_an_alert_is_carried_widens_without_the_vehicle_and_is_acknowledged(fleet):
    base, van, medic, far = fleet.team("hq --base", "van", "medic1", "far")
    rows(far.dtn("--json", "crash", "standby", "--station", "far"))
    sending.stand_by(medic.client, Position(11, 20))
    medic.meet(far)
    medic.meet(van)
    wait_for(lambda: len(Board.read(van.client).standbys) == 2)
    medic.part(far)
    medic.part(van)
    save_stations(van.home, STATIONS)
    rows(van.dtn("--json", "crash", "setup", "--person", "driver1", "--vehicle", "White van", "--widen-after", "2s"))

    events = rows(van.dtn("--json", "crash", "watch", "-", "--at", "10,20", "--countdown", "0.2", stdin=CRASH))
    assert [each["event"] for each in events] == ["countdown", "sent", "sms-failed"]
    assert events[1]["called"] == ["Near", "medic1", "the base"]
    assert van.client.show(events[1]["id"]).priority == "urgent"
    medic.meet(van)
    assert Board.read(medic.client).calls_here(alert_at(medic))
    medic.part(van)
    van.kill()

    medic.meet(far)
    (heard,) = rows(far.dtn("--json", "crash", "listen", "--count", "1"))
    assert (heard["stations"], heard["grade"], heard["person"], heard["lat"]) == (
        ["Near", "Far"],
        "major",
        "driver1",
        10,
    )
    assert heard["age"] >= 2
    assert "1 of 2 came" in far.dtn("crash", "listen", "--count", "2", "--timeout", "0").stderr.decode()
    assert "only van can cancel" in failure(far.dtn("crash", "cancel", heard["id"]))
    rows(far.dtn("--json", "crash", "acknowledge", heard["id"][:6], "--note", "Ten minutes"))
    alert_at(medic, "acknowledged")
    medic.part(far)
    medic.meet(base)
    medic.meet(van.start())
    for daemon in (base, van):
        alert = alert_at(daemon, "acknowledged")
        assert (alert.call.person, alert.acknowledgements[0].note) == ("driver1", "Ten minutes")
    assert rows(van.dtn("--json", "crash", "list"))[0]["acknowledged_by"] == ["far"]


def alert(age, answered_ago=None):
    answers = () if answered_ago is None else (Answer("near", "", answered_ago),)
    stations = (("Near", ""), ("Far", ""), ("Farthest", "node3"))
    return Alert(
        "id", "van", False, age, Call("id", Grade.MINOR, position=Position(10, 20)), stations, (), answers, None
    )


@pytest.mark.parametrize(
    ("age", "answered_ago", "called"),
    [
        (119, None, "near"),
        (121, None, "near far"),
        (241, None, "near far node3"),
        (361, None, "near far node3 unlisted"),
        (900, 800, "near"),
        (900, 700, "near far"),
    ],
)
def test_one_more_station_is_called_every_two_minutes_until_an_answer(age, answered_ago, called):
    stations = [Standby(name, None, name) for name in ("near", "far", "node3", "unlisted")]
    assert [each.node for each in stations if alert(age, answered_ago).calls(each.node, False, each)] == called.split()


def test_a_contact_is_a_number_as_dialled_or_a_name_as_it_is_spelt(tmp_path):
    setup = ("--home", tmp_path, "--json", "crash", "setup", "--contact")
    assert rows(dtn(*setup, "+44 (0)7700 900123", "--contact", "Medic1"))[0]["contacts"] == ["+447700900123", "Medic1"]
    assert "is not a contact" in failure(dtn(*setup, "médico"), 2)


def test_a_responder_that_the_vehicle_never_heard_of_is_called_if_nearby():
    assert [alert(0).calls("m", False, Standby("m", Position(lat, 20))) for lat in (10.04, 10.05)] == [True, False]
    assert not alert(0).calls("carrier", False, None)


def test_the_countdown_is_20_s_and_can_be_cancelled_and_outlasts_a_power_cut(fleet, tmp_path):
    (van,) = fleet.open("van")
    (log := tmp_path / "synthetic.csv").write_bytes(CRASH)
    with crash_command(van.home, "watch", log) as watch:
        assert next_row(watch)["seconds"] == 20
        rows(van.dtn("--json", "crash", "cancel"))
        assert (next_row(watch)["event"], watch.wait()) == ("cancelled", 0)

    keyboard, terminal = pty.openpty()
    with crash_command(van.home, "watch", log, preexec_fn=lambda: os.login_tty(os.dup(terminal))):
        wait_for(lambda: outbox.counting_down(van.home))
        os.write(keyboard, b"\n")
        wait_for(lambda: not outbox.counting_down(van.home), timeout=10)
    os.close(keyboard)
    os.close(terminal)

    log.write_bytes(CRASH + b"damage\n" + CRASH)
    assert b"is not a sample" in van.dtn("crash", "watch", log, "--countdown", "0").stderr
    assert van.client.objects() == []

    with crash_command(van.home, "send", "--grade", "critical") as killed:
        next_row(killed)
    calm = as_csv(synthetic_drive(peak_g=0)).encode()
    rows(van.dtn("--json", "crash", "watch", "-", "--countdown", "0", stdin=calm))
    assert [each.call.grade for each in Board.read(van.client).alerts] == ["critical"]


@pytest.mark.parametrize(("knots", "expected"), [("27.0", [(Position(10.5, 20.25), 50)]), ("2.0", [])])
def test_a_receiver_gives_the_position_and_the_speed(tmp_path, knots, expected):
    os.mkfifo(path := tmp_path / "gps")
    receiver = os.open(path, os.O_RDWR)
    fix = pynmea2.RMC("GP", "RMC", ("120000", "A", "1030.0", "N", "02015.0", "E", knots, "0", "010524", "", ""))
    os.write(receiver, f"{fix}\r\n".encode())
    here = Whereabouts(tmp_path, None, str(path), print)
    found = find_crashes([[Sample(0, 1), Sample(0.01, 9)]], here.kmh)
    calls = [new_call(tmp_path, each.grade, here.fix(), each) for each in found]
    here.close()
    os.close(receiver)
    assert [(each.position, each.speed) for each in calls] == expected


def test_sms_goes_to_contacts_and_to_each_station_in_turn_and_is_called_off(fleet, modem):
    (van,) = fleet.open("van")
    save_stations(van.home, STATIONS)
    save_profile(van.home, Profile("driver1", "White van", ("+447700900009",), widen_after=1.5))
    rows(van.dtn("--json", "crash", "send", "--at", "10,20", "--countdown", "0"))
    texts = [next_row(modem) for _ in range(3)]
    assert [each["number"] for each in texts] == ["07700900001", "+447700900009", "+447700900002"]
    assert texts[2]["text"].startswith("MAJOR CRASH at 10,20")
    assert texts[2]["text"].endswith("driver1. White van")
    assert texts[2]["stored"] == 1
    rows(van.dtn("--json", "crash", "cancel"))
    assert [next_row(modem)["text"][:9] for _ in range(3)] == ["CANCELLED"] * 3
    alert_at(van, "cancelled")


def test_with_the_daemon_down_sms_still_goes_and_the_alert_follows_once(fleet, modem):
    van = fleet.add("van", "--open")
    save_profile(van.home, Profile(contacts=("+447700900009",)))
    assert "The alert is kept" in failure(dtn("--home", van.home, "crash", "send", "--countdown", "0"))
    assert "unknown position" in next_row(modem)["text"]
    van.start()
    events = []
    for _ in range(2):
        outbox.Outbox(van.home, lambda event, line, **facts: events.append(event)).step()
    assert (events, len(Board.read(van.client).alerts)) == (["sent"], 1)


def test_malformed_alerts_and_cancellations_by_others_do_no_harm(fleet):
    van, other = fleet.open("van", "other")
    real = sending.send(van.client, Board.read(van.client), Call("id", Grade.MINOR), [], [])
    for attributes in (
        {"type": "crash-answer", "alert": real.id, "answer": "cancel"},
        {"type": "crash", "position": "x", "details": '{"v":1,"time":1e14,"widen_after":-1,"vehicle":"\\ud800"}'},
        {"type": "crash", "grade": "\x1b[2J", "details": "[" * 4000, "calls": '{"v":1,"stations":[1,[2,3]]}'},
        {"type": "crash-standby", "duty": "on", "step": "9" * 4000, "position": "1e999,0"},
    ):
        other.client.publish(attributes | {"v": "1"}, b"\xff", to="all")
    van.meet(other)
    wait_for(lambda: len(van.client.objects()) == 5)
    listed = van.dtn("crash", "list")
    assert (listed.returncode, listed.stdout.count(b"calling"), b"\x1b" in listed.stdout) == (0, 3, False)
