"""What has gone wrong for users of similar software."""

import base64
import codecs
import os
import re
import shutil
import sqlite3
from pathlib import Path

import pytest

from bundle import codec
from convergence.tcpcl.machine import MISSED_KEEPALIVES
from convergence.tcpcl.session import KEEPALIVE
from dtnd.client import Draft, DtnError
from dtnd.node.core import CHECKPOINT
from dtnd.testing import enrol, start_all, wait_for
from tests.node.chaos import Chaos
from tests.relay import Wire
from tests.support import failure, logs, program, reaches, state


def false_clock(file, reading):
    """Settings that give a daemon the wall clock in `file`, and leave its other clocks alone."""
    program("faketime")
    file.write_text(reading)
    library = str(next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")))
    return {
        "LD_PRELOAD": library,
        "FAKETIME_TIMESTAMP_FILE": str(file),
        "FAKETIME_NO_CACHE": "1",
        "DONT_FAKE_MONOTONIC": "1",
    }


def test_a_node_that_starts_in_1970_joins_talks_and_loses_nothing_when_its_clock_is_set(fleet, tmp_path):
    clock = tmp_path / "clock"
    base, medic = enrol(
        start_all([fleet.add("hq", "--base"), fleet.add("medic", env=false_clock(clock, "@1970-01-02 00:00:00"))])
    )
    early, carried = (medic.client.publish({}, to=to, lifetime=3600) for to in ("nobody", "base"))
    medic.meet(base)
    reaches(base, carried.id, "delivered")
    clock.write_text("+0")
    late = medic.client.publish({}, to="base")
    reaches(medic, late.id, "delivered")
    assert (base.client.show(carried.id).created, late.created is None) == (None, False)
    assert medic.client.show(early.id).age < 100
    assert state(medic, early.id) in ("waiting", "carried")


def test_a_frozen_clock_and_a_restart_repeat_no_identity(fleet, tmp_path):
    frozen = fleet.add("medic", "--open", env=false_clock(tmp_path / "clock", "2027-01-01 00:00:00"))
    base, medic = start_all([fleet.add("hq", "--base", "--open"), frozen])
    identities = set()
    for _ in range(2):
        for each in medic.client.publish_many([Draft({"same": "same"}, to="base")] * 500):
            primary = codec.decode(base64.b64decode(medic.client.call("export", id=each.id)["bundle"])).primary
            identities.add((primary.creation_time, primary.sequence))
        medic.kill()
        medic.start()
    medic.meet(base)
    wait_for(lambda: base.client.status()["objects"] == 1000)
    assert (len(identities), len({time for time, _ in identities})) == (1000, 1)


def test_two_clones_of_one_card_are_both_served_and_flagged(fleet):
    base, medic = fleet.team("hq --base", "medic")
    medic.stop()
    clone = fleet.add("medic")
    shutil.copytree(medic.home, clone.home)
    for each in start_all([medic, clone]):
        each.meet(base)
        reaches(each, each.client.publish({"tag": "T"}, to="base").id, "delivered")
    assert (base.neighbours(), base.client.status()["objects"]) == (["medic", "medic"], 2)
    assert "cloned card" in base.client.status()["problems"][0]


def test_a_peer_that_restarts_is_redialled_and_both_queues_drain(fleet):
    caller, callee = fleet.open("caller", "callee")
    caller.meet(callee)
    callee.kill()
    outward = caller.client.publish({}, to="callee")
    inward = callee.start().client.publish({}, to="caller")
    reaches(caller, outward.id, "delivered")
    reaches(callee, inward.id, "delivered")


def test_a_busy_session_outlasts_three_times_the_peer_timeout(fleet):
    caller, callee = fleet.open("caller", "callee")
    caller.meet(callee)

    def has_lasted():
        reaches(callee, callee.client.publish({}, to="caller").id, "delivered")
        return callee.client.call("neighbors")["neighbors"][0]["connected_for"] > 3 * MISSED_KEEPALIVES * KEEPALIVE

    wait_for(has_lasted)
    assert "lost contact" not in caller.log + callee.log


def test_a_large_transfer_that_is_cut_halfway_resumes_and_holds_up_no_red_tag(fleet):
    base, medic = fleet.team("hq --base", "medic")
    scan = os.urandom(12_000_000)
    sent = medic.client.publish({}, scan, to="base")
    medic.meet(slow := Wire(base, rate=2_000_000))
    wait_for(lambda: slow.count > len(scan) // 2)
    reaches(medic, medic.client.publish({}, to="base", priority="urgent").id, "delivered")
    assert state(base, sent.id) is None
    medic.part(slow)
    medic.meet(fast := Wire(base))
    reaches(medic, sent.id, "delivered")
    assert (base.client.read(sent.id) == scan, fast.count < len(scan) * 0.6) == (True, True)


def test_a_record_whose_receipt_is_lost_shows_as_carried_and_a_resend_makes_no_duplicate(fleet):
    medic, carrier, base = fleet.open("medic", "carrier", "hq --base")
    sent = medic.client.publish({"tag": "T1"}, to="base", priority="urgent")
    carrier.meet(medic)
    reaches(medic, sent.id, "carried")
    carrier.part(medic)
    with base.client.subscribe("tag") as arrivals:
        carrier.meet(base)
        assert arrivals.receive(20).id == sent.id
        carrier.kill()
        assert state(medic, sent.id) == "carried"
        assert (
            base.client.call("import", bundle=medic.client.call("export", id=sent.id)["bundle"])["outcome"] == "known"
        )
        medic.meet(base)
        reaches(medic, sent.id, "delivered")
        following = medic.client.publish({"tag": "T2"}, to="base")
        assert arrivals.receive(20).id == following.id
    assert base.client.status()["counters"]["received"] == 2


def test_an_expiry_is_counted_logged_and_shown_once_and_the_origin_keeps_the_record(fleet):
    (medic,) = fleet.open("medic")
    sent = medic.client.publish({}, b"kept", to="base", lifetime=0.2)
    reaches(medic, sent.id, "expired")
    medic.stop()
    assert (medic.start().client.status()["counters"]["expired"], medic.log.count("expired object")) == (1, 1)
    assert (state(medic, sent.id), medic.client.read(sent.id)) == ("expired", b"kept")


@pytest.mark.parametrize("name", ["node.key", "team.key", "tls.pem"])
def test_a_truncated_key_file_is_mended_from_its_copy(fleet, name):
    (node,) = fleet.team("hq --base")
    sealed = node.client.publish({}, b"private", to="base", seal=True)
    node.kill()
    os.truncate(node.home / name, 40)
    assert (node.start().client.status()["team"], node.client.read(sealed.id)) == ("rescue", b"private")
    assert name == "tls.pem" or f"{name} is damaged" in node.log


def test_a_truncated_root_key_is_mended_when_it_is_next_needed(fleet):
    (node,) = fleet.team("hq")
    os.truncate(node.home / "root.key", 40)
    assert node.client.call("team_invite")["team"] == "rescue"
    assert "root.key is damaged" in node.log


def test_a_truncated_log_is_named_and_kept_and_its_whole_commits_are_read(fleet):
    (node,) = fleet.open("medic")
    first = node.client.publish({}, b"first")
    size = (node.home / "store.db-wal").stat().st_size
    node.client.publish({}, bytes(100_000))
    node.kill()
    os.truncate(node.home / "store.db-wal", size + 10_000)
    assert [each.id for each in node.start().client.objects()] == [first.id]
    assert "store.db-wal is cut off" in node.log
    assert (node.home / "store.db-wal.damaged").stat().st_size == size + 10_000


def overwrite(path, offset, length):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(b"\xa5" * length)


@pytest.mark.parametrize(
    ("damage", "least_saved"),
    [
        (lambda path: os.truncate(path, path.stat().st_size * 9 // 10), 200),
        (lambda path: overwrite(path, 0, 100), 300),
        (lambda path: overwrite(path, path.read_bytes().index(b"<150>") // 4096 * 4096, 4096), 295),
        (lambda path: overwrite(path, path.read_bytes().index(b"<150>"), 1), 299),
        (lambda path: os.truncate(path, 0), 0),
    ],
    ids=["truncated", "header", "page", "byte", "emptied"],
)
def test_a_damaged_store_is_kept_and_every_readable_object_saved(fleet, damage, least_saved):
    (node,) = fleet.open("medic")
    for start in range(0, 300, 10):
        node.client.publish_many(
            Draft({"n": str(n)}, f"<{n}>".encode() * 200, to="base") for n in range(start, start + 10)
        )
    node.stop()
    damage(node.home / "store.db")
    if not node.start().client.status()["problems"]:
        assert "damaged" in failure(node.dtn("store", "check"))
        node.stop()
        node.start()
    assert "store.db.damaged-1" in node.client.status()["problems"][0]
    saved = node.client.objects(payloads=True)
    assert len(saved) >= least_saved
    assert all(each.payload == f"<{each.attributes['n']}>".encode() * 200 for each in saved)
    assert (node.home / "store.db.damaged-1").exists()
    assert node.client.call("store_check")["ok"]


def test_a_store_of_a_newer_format_is_refused_and_left_untouched(fleet):
    (node,) = fleet.open("medic")
    node.stop()
    db = sqlite3.connect(node.home / "store.db")
    db.execute("PRAGMA user_version=99")
    db.close()
    before = (node.home / "store.db").read_bytes()
    with pytest.raises(RuntimeError, match=r"format 99.*upgrade"):
        node.start()
    assert (node.home / "store.db").read_bytes() == before


def test_a_full_disk_refuses_clearly_acknowledges_nothing_and_recovers_by_itself(small_disk, fleet):
    medic, base = fleet.add("medic"), fleet.add("hq", "--base")
    base.home = small_disk / "home"
    enrol(start_all([base, medic]))
    before = base.client.publish({}, b"before", to="base")
    with pytest.raises(OSError, match="No space"):
        (small_disk / "filler").write_bytes(bytes(9_000_000))
    with pytest.raises(DtnError, match="disk is full"):
        base.client.publish({}, bytes(900_000), to="base")
    sent = medic.client.publish({}, os.urandom(900_000), to="base")
    medic.meet(base)
    base.kill()
    assert (base.start().client.read(before.id), state(medic, sent.id)) == (b"before", "waiting")
    wait_for(lambda: "disk is full" in str(base.client.status()["problems"]))
    (small_disk / "filler").unlink()
    wait_for(lambda: state(medic, sent.id) == "delivered", "a receipt before the next idle commit", CHECKPOINT - 5)
    logs(base, "takes data again")


def test_no_acknowledgement_leaves_before_its_data_is_synced(fleet, tmp_path):
    """A kill spares the page cache and a power cut does not, so this reads the order of the system calls."""
    calls = "trace=pwrite64,fsync,fdatasync,sendto,recvfrom"
    strace = [program("strace"), "-f", "-y", "-xx", "-s", "99999", "-e", calls, "-o"]
    medic, base = start_all(
        [
            fleet.add(name, "--open", *flags, prefix=[*strace, str(tmp_path / name), "-D"])
            for name, *flags in (["medic"], ["hq", "--base"])
        ]
    )
    medic.meet(base)
    for number in range(5):
        reaches(medic, medic.client.publish({}, f"MARK{number}".encode(), to="base").id, "delivered")
    medic.stop(), base.stop()

    def api(mark, calls):
        at = next(at for at, call in enumerate(calls) if b"recvfrom" in call and base64.b64encode(mark) in call)
        return at, b'"state":'

    def tcpcl(mark, calls):
        at = next(at for at, call in enumerate(calls) if b"recvfrom" in call and mark in call)
        segments = re.findall(rb"\x01\x03(\0{6}..)\0{10}", calls[at].partition(mark)[0], re.DOTALL)
        return at, b"\x02\x03" + segments[-1]

    for name, arrival in (("medic", api), ("hq", tcpcl)):
        wait_for(lambda name=name: b"+++ exited" in (tmp_path / name).read_bytes()[-200:])
        calls = [codecs.escape_decode(line)[0] for line in (tmp_path / name).read_bytes().splitlines()]
        for mark in (f"MARK{number}".encode() for number in range(5)):
            came, acknowledgement = arrival(mark, calls)

            def first(after, *words, calls=calls):
                return next(at for at in range(after, len(calls)) if all(re.search(word, calls[at]) for word in words))

            synced = first(first(came, b"pwrite64", mark), rb"sync(\(.*-wal>| resumed>)\) += 0")
            assert synced < first(came, rb"sendto\(", re.escape(acknowledgement))


def test_a_short_chaos_run_under_every_router(fleet):
    chaos = Chaos(fleet, seed=1)
    chaos.run(kills=11)
    assert len(chaos.accepted) > 11
