"""Forgotten flags, late returns, bad sticks, and processes that are paused or cut off."""

import io
import os
import resource
import signal
import subprocess
import sys

import pytest

from bundle.bundle_file import read_bundles, salvage_bundles
from cli.file_io import reading
from dtnd.client import Client, Draft, DtnError, NotRunningError, blocking
from dtnd.testing import wait_for
from tests.apps import in_process
from tests.apps.in_process import run
from tests.relay import Wire
from tests.support import failure, logs, reaches, state


def test_a_record_that_expires_on_its_author_is_flagged_until_a_stick_takes_it_to_the_base(fleet, tmp_path):
    base, medic, carrier = fleet.team("hq --base", "medic", "carrier")
    payloads = [b"tag", os.urandom(2_500_000)]
    sent = [medic.client.publish({}, each, to="base", lifetime=0.2, seal=True).id for each in payloads]
    for each in sent:
        reaches(medic, each, "expired")
    status = medic.client.status()
    assert (status["waiting"], "2 of this node's records expired" in status["problems"][0]) == (2, True)
    assert b"2 objects are left out" in medic.dtn("export", "-o", stick := tmp_path / "stick").stderr
    assert run(medic, "export", "--expired", "-o", stick)[0]["exported"] == 2
    assert "dtn import --expired" in failure(base.dtn("import", stick))
    assert "lifetime is over" in failure(carrier.dtn("import", "--expired", stick))
    assert run(base, "import", "--expired", stick)[0]["imported"] == 2
    base.kill()
    assert [base.start().client.read(each) for each in sent] == payloads
    assert min(base.client.show(each).age for each in sent) > 0.2
    medic.meet(base)
    for each in sent:
        reaches(medic, each, "delivered")
    assert (medic.client.status()["waiting"], medic.client.status()["problems"]) == (0, [])


def test_a_record_counts_as_unreceipted_on_its_author_and_its_carrier_until_a_base_has_it(fleet):
    base, *others = fleet.open("hq --base", "medic", "carrier")
    medic, carrier = others
    sent = medic.client.publish({}, to="base", priority="urgent")
    medic.meet(carrier)
    reaches(medic, sent.id, "carried")
    assert [each.client.status()["unreceipted"] for each in others] == [1, 1]
    assert b"1 without a receipt" in carrier.dtn("status").stdout
    carrier.meet(base)
    wait_for(lambda: [each.client.status()["unreceipted"] for each in (base, *others)] == [0, 0, 0])


def test_a_link_so_poor_that_one_tls_record_outlasts_the_timeout_stays_up_and_a_tag_goes_first(fleet):
    base, medic = fleet.team("hq --base", "medic")
    medic.meet(wire := Wire(base))
    wait_for(lambda: medic.client.call("nodes")["nodes"] and base.client.call("nodes")["nodes"])
    wire.rate = 1300
    photo, tag = medic.client.publish_many([Draft({}, bytes(7000), "base"), Draft({}, b"", "base", "urgent")])
    reaches(base, tag.id, "delivered")
    assert state(base, photo.id) is None
    reaches(base, photo.id, "delivered")
    assert "lost contact" not in base.log + medic.log


def test_running_out_of_descriptors_is_one_line_in_the_log_and_no_damage(fleet):
    (node,) = fleet.open("medic")
    limits = resource.prlimit(node.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(node.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    with Client(node.home) as waiting:
        logs(node, "new connections have to wait: [Errno 24] Too many open files")
        with pytest.raises(DtnError, match="limit on open files"):
            node.client.call("store_check")
        resource.prlimit(node.process.pid, resource.RLIMIT_NOFILE, limits)
        assert waiting.call("store_check")["ok"]
    assert node.log.count("have to wait") == 1


def test_a_first_look_at_the_battery_with_no_descriptor_left_finds_none():
    script = """import resource, dtnd.node.host
resource.setrlimit(resource.RLIMIT_NOFILE, (3, 3))
print(dtnd.node.host.battery())"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (finished.stdout, finished.stderr) == ("None\n", "")


def test_an_unanswered_ping_is_no_stranded_record(fleet):
    (node,) = fleet.open("medic")
    assert "no receipt" in failure(node.dtn("ping", "base", "--timeout", "0.1"))
    assert node.client.status()["waiting"] == 0


def test_a_base_that_is_restarted_without_its_flag_says_so_until_told_otherwise(fleet):
    (node,) = fleet.open("hq --base")
    for flags, is_warned in (([], True), ([], True), (["--no-base"], False), ([], False)):
        node.stop()
        node.flags = ["--open", *flags]
        assert ("was a base" in str(node.start().client.status()["problems"])) is is_warned


@pytest.mark.parametrize("filler", [b"\0", b"\xff", b"\x9f"])
def test_a_bad_sector_in_a_file_costs_only_the_bundles_on_it(fleet, tmp_path, filler):
    medic, base = fleet.open("medic", "hq --base")
    medic.client.publish_many([Draft({"tag": "T"}, bytes(200), to="base")] * 30)
    run(medic, "export", "-o", stick := tmp_path / "stick")
    whole = stick.read_bytes()
    bundles = list(read_bundles(io.BytesIO(whole)))
    for at in range(0, len(whole) - 512, 97):
        damaged = whole[:at] + filler * 512 + whole[at + 512 :]
        assert set(salvage_bundles(io.BytesIO(damaged))) >= {each for each in bundles if each in damaged}
    stick.write_bytes(damaged := filler * 512 + whole[512:])
    assert "bytes 0 to" in failure(base.dtn("import", stick))
    assert base.client.status()["objects"] == sum(each in damaged for each in bundles[1:]) >= 29


def test_an_invite_with_a_greeting_behind_it_enrols(fleet):
    (base,), (medic,) = fleet.team("hq"), fleet.start("medic")
    invite = base.client.call("team_invite")["invite"]
    for ending in ("", ".", "A", "Th", "Bye", "\n\nRegards,\nthe base"):
        assert medic.client.call("team_join", invite=f"Here it is: {invite}{ending}")["team"] == "rescue"
    with pytest.raises(DtnError, match="cut off"):
        medic.client.call("team_join", invite=f"{invite[:-3]} Regards")


def test_a_payload_that_ends_early_is_not_published(fleet, tmp_path):
    (node,) = fleet.open("medic")
    (path := tmp_path / "scan").write_bytes(bytes(5_000_000))
    with reading(path) as (file, _), pytest.raises(OSError, match="shrank"):
        node.client.publish({}, file, progress=lambda _: os.truncate(path, 2_000_000))
    upload = node.client.call("upload_begin", attributes={}, size=1000)["upload"]
    node.client.call("upload_write", upload=upload, data="YWJj")
    with pytest.raises(DtnError, match="3 of its stated 1000 bytes"):
        node.client.call("upload_finish", upload=upload)
    assert node.client.objects() == []


@pytest.mark.parametrize("payload", [b"", bytes(900_000)], ids=["waiting", "sending"])
def test_a_paused_daemon_gives_an_error_and_no_endless_wait(fleet, monkeypatch, payload):
    (node,) = fleet.open("medic")
    monkeypatch.setattr(blocking, "_PATIENCE", 0.1)
    node.process.send_signal(signal.SIGSTOP)
    with pytest.raises(NotRunningError, match="does not answer"):
        node.client.publish({}, payload)
    assert "does not answer" in failure(in_process.dtn("--home", node.home, "status"))


def test_a_log_that_nobody_reads_does_not_stop_the_node(fleet, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDWR | os.O_NONBLOCK), "rb", buffering=0) as pager:
        node = fleet.add("medic", "--open", prefix=["sh", "-c", 'exec "$@" 2>"$0"', str(pipe)]).start()
        sent = node.client.publish_many([Draft({}, to="base", lifetime=0.1)] * 1500)
        wait_for(lambda: state(node, sent[-1].id) == "expired")
        pager.read()
        node.stop()
        assert b"lines are missing here" in pager.read()


def test_closing_the_terminal_stops_it_cleanly_unless_it_runs_under_nohup(fleet):
    plain, lasting = fleet.add("plain", "--open").start(), fleet.add("lasting", "--open", prefix=["nohup"]).start()
    for node in (lasting, plain):
        node.process.send_signal(signal.SIGHUP)
    assert (plain.process.wait(30), "terminal was closed" in plain.log) == (0, True)
    assert lasting.client.status()["name"] == "lasting"


def test_a_second_daemon_names_the_process_of_the_first(fleet):
    (first,), second = fleet.open("medic"), fleet.add("medic")
    second.home = first.home
    assert (second.launch().process.wait(30), f"process {first.process.pid}" in second.log) == (1, True)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGHUP])
def test_a_command_that_is_killed_leaves_no_half_written_file(tmp_path, how):
    script = "import sys, pathlib, cli.file_io\nwith cli.file_io.writing(pathlib.Path(sys.argv[1])): print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", script, tmp_path / "stick"], **pipes) as command:
        command.stdout.readline()
        assert [each.suffix for each in tmp_path.iterdir()] == [".part"]
        command.send_signal(how)
        assert (command.wait(30), list(tmp_path.iterdir())) == (128 + how, [])


def test_closed_standard_streams_give_no_traceback(fleet):
    (node,) = fleet.open("medic")

    def with_closed(redirection, *words):
        return subprocess.run(["sh", "-c", f'"$@" {redirection}', "sh", *node.command, *words], capture_output=True)

    assert with_closed(">&- 2>&-", "publish", "-a", "tag=T1").returncode == 0
    assert "standard input is closed" in failure(with_closed("<&-", "publish", "-"))
    assert len(node.client.objects()) == 1
