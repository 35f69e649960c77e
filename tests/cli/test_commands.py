"""The commands, as an operator or a script runs them."""

import csv
import os
import socket
import subprocess
import sys

import pytest

from dtnd import units
from tests.support import dtn, failure, logs, reaches, rows, shared

OBJECT_KEYS = {"id", "source", "to", "attributes", "priority", "size", "hops", "age", "lifetime", "state"}


def test_the_demo_gives_the_published_colours_reds_first():
    folder = shared("data/casualties")
    (result,) = rows(dtn("--json", "demo", "--casualties", folder / "bus-crash.csv"))
    expected = dict(list(csv.reader((folder / "bus-crash-expected.tsv").read_text().splitlines(), delimiter="\t"))[1:])
    assert (result["published"], result["delivered"], result["receipts"]) == (16, 16, 16)
    assert {each["tag"]: each["colour"] for each in result["casualties"]} == expected
    assert [each["colour"] for each in result["casualties"][:6]] == ["red"] * 6


def test_the_demo_runs_on_its_own_sample():
    told = dtn("demo").stdout.decode()
    assert "kill -9" in told
    assert told.endswith("9 published, 9 delivered, 9 receipted.\n")


def test_an_operators_round(fleet, tmp_path):
    medic, base = fleet.open("medic", "hq --base")
    options = (
        "-a",
        "type=note",
        "-a",
        "text=a=\x1b[2Jb",
        "--to",
        "base",
        "--priority",
        "urgent",
        "--lifetime",
        "1h30m",
    )
    (sent,) = rows(medic.dtn("--json", "publish", "-", *options, stdin=b"\x00payload"))
    assert sent.keys() >= OBJECT_KEYS
    assert (sent["lifetime"], sent["size"], sent["attributes"]["text"]) == (5400, 8, "a=\x1b[2Jb")
    assert "there is no neighbour now" in medic.dtn("show", sent["id"][:4]).stdout.decode()
    assert b"\x1b" not in medic.dtn("ls").stdout
    assert 1190 < rows(medic.dtn("--json", "ttr", "20m"))[0]["ttr"] <= 1200
    assert rows(medic.dtn("--json", "routing", "ttr"))[0]["routing"] == "ttr"
    rows(medic.dtn("--json", "peer", "add", base.address))
    assert rows(base.dtn("--json", "subscribe", "type=note", "text", "--count", "1"))[0]["id"] == sent["id"]
    (neighbour,) = rows(base.dtn("--json", "neighbors"))
    assert (neighbour["name"], neighbour["link"], round(neighbour["ttr"], -2)) == ("medic", "tcp", 1200)
    assert rows(base.dtn("--json", "ls", "type=note", "colour")) == []
    assert base.dtn("get", sent["id"]).stdout == b"\x00payload"
    (status,) = rows(base.dtn("--json", "status"))
    assert [status[key] for key in ("node_id", "base", "ttr", "neighbors", "objects")] == ["dtn://hq/", True, 0, 1, 1]
    assert "0 of 1 came" in failure(base.dtn("subscribe", "other", "--count", "1", "--timeout", "0.1"))
    assert "no router 'best'" in failure(base.dtn("routing", "best"))
    assert "not a time" in failure(base.dtn("ttr", "soon"), 2)
    assert "No such file" in failure(base.dtn("get", sent["id"], "-o", tmp_path / "no" / "file"))


def test_a_usb_stick_takes_records_out_and_receipts_back(fleet, tmp_path):
    medic, base = fleet.open("medic", "hq --base")
    photo, stick = os.urandom(2_500_000), tmp_path / "stick"
    small, large = medic.client.publish({"tag": "red-one"}, to="base"), medic.client.publish({}, photo, to="base")
    exported = medic.dtn("export", "-o", stick)
    assert b"readable" in exported.stderr
    whole = stick.read_bytes()
    for damaged, cause in (
        (whole[:-9], "cut off"),
        (whole.replace(b"red-one", b"red-two"), "wrong CRC"),
        (b"hello", "not a BPv7"),
    ):
        stick.write_bytes(damaged)
        assert cause in failure(base.dtn("import", stick))
    assert rows(base.dtn("--json", "import", "-", stdin=whole)) == [
        {"imported": 0, "known": 2, "partial": 0, "refused": 0}
    ]
    assert base.client.read(large.id) == photo
    base.dtn("export", "-o", stick)
    rows(medic.dtn("--json", "import", stick))
    reaches(medic, small.id, "delivered")
    reaches(medic, large.id, "delivered")


def test_garbage_on_the_port_gets_one_log_line(fleet):
    (node,) = fleet.open("solo")
    with socket.create_connection(("127.0.0.1", int(node.address.split(":")[1]))) as sock:
        sock.sendall(os.urandom(1000))
        logs(node, "does not speak TCPCL")
    assert node.client.status()["name"] == "solo"


def test_a_daemon_that_is_not_running_is_named(tmp_path):
    assert "dtnd is not running" in failure(dtn("--home", tmp_path, "status"))
    assert "did you mean 'status'" in failure(dtn("statsu"), 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [(b'routng = "ttr"', "did you mean 'routing'"), (b"base = 'yes'", "true or false"), (b"name = ", "not valid TOML")],
)
def test_a_bad_config_stops_the_daemon_with_its_cause(tmp_path, text, cause):
    (tmp_path / "dtnd.toml").write_bytes(text)
    command = [sys.executable, "-m", "cli.daemon", "--home", tmp_path, "--listen", "127.0.0.1:0", "--discovery", "none"]
    assert cause in failure(subprocess.run(command, capture_output=True, timeout=30))


def test_flags_override_a_config_that_notepad_saved(fleet):
    node = fleet.add("solo", "--routing", "direct")
    node.home.mkdir(parents=True)
    (node.home / "dtnd.toml").write_text('base = true\r\nrouting = "ttr"\r\nstore_limit = "64 KiB"\r\n', "utf-16")
    status = node.start().client.status()
    assert (status["base"], status["routing"], status["store_limit"]) == (True, "direct", 65_536)


def test_times_sizes_and_rates_read_as_people_type_them():
    assert list(map(units.parse_time, ("90", "20m", "1h30m", "1.5 hours", "2d"))) == [90, 1200, 5400, 5400, 172_800]
    assert list(map(units.parse_size, ("5MB", "64 KiB", "225kb", "12"))) == [5_000_000, 65_536, 225_000, 12]
    assert list(map(units.parse_rate, ("54Mbit", "54 Mbps", "6.75MB/s"))) == [6_750_000] * 3


def test_a_durable_subscription_is_listed_and_removed(fleet):
    (node,) = fleet.open("medic")
    node.client.subscribe("news", name="app").close()
    assert [each["name"] for each in rows(node.dtn("--json", "subscriptions"))] == ["app"]
    assert rows(node.dtn("--json", "subscriptions", "remove", "app")) == [{"name": "app"}]
    assert rows(node.dtn("--json", "subscriptions", "list")) == rows(node.dtn("--json", "peer")) == []
