"""Backing up, restoring and repairing, as people do them in a hurry."""

import os
import shutil
import subprocess

import pytest

from dtnd.client import Draft, DtnError, Object
from dtnd.testing import wait_for
from tests.support import failure, logs, program, reaches, rows


def back_up(node, path):
    rows(node.dtn("--json", "store", "backup", path))
    return path


def notices(node):
    return [Object.from_json(each) for each in node.client.call("list", all=True)["objects"]]


def publish(node, count):
    return [each.id for each in node.client.publish_many([Draft({"tag": "T"}, bytes(500), to="base")] * count)]


def test_a_backup_of_a_running_node_restores(fleet, tmp_path):
    (node,) = fleet.open("medic")
    photo = os.urandom(3_000_000)
    sent = node.client.publish({}, photo)
    back_up(node, tmp_path / "copy.db")
    restored = fleet.add("medic", "--open")
    restored.home.mkdir()
    shutil.copy(tmp_path / "copy.db", restored.home / "store.db")
    assert restored.start().client.read(sent.id) == photo


def test_a_backup_that_is_restored_after_a_crash_is_spared_the_old_log(fleet, tmp_path):
    (base,) = fleet.team("hq --base")
    saved, backup = publish(base, 200), back_up(base, tmp_path / "copy.db")
    base.stop()
    publish(base.start(), 100)
    base.kill()
    shutil.copy(backup, base.home / "store.db")
    assert [each.id for each in base.start().client.objects()] == saved
    assert base.client.call("store_check")["ok"]
    assert (base.home / "store.db-wal.old-1").stat().st_size > 0
    later = publish(base, 1)
    base.kill()
    assert [each.id for each in base.start().client.objects()] == saved + later


@pytest.mark.parametrize("undo", [shutil.copy, lambda _, store: os.truncate(store, 0)], ids=["restore", "repair"])
def test_a_revoked_device_stays_out_after_the_store_goes_back(fleet, tmp_path, undo):
    base, lost, other = fleet.team("hq --base", "lost", "other")
    lost.meet(base)
    backup = back_up(base, tmp_path / "copy.db")
    base.client.call("team_revoke", node="lost")
    lost.stop(), base.stop()
    undo(backup, base.home / "store.db")
    before = base.log.count("lost is revoked")
    base.start(), lost.start()
    wait_for(lambda: base.log.count("lost is revoked") > before)
    assert base.neighbours() == []
    other.meet(base)
    wait_for(lambda: any(each.kind == "revocation" for each in notices(other)))
    base.stop()
    assert [each.kind for each in notices(base.start())].count("revocation") == 1


def test_a_restored_responder_takes_its_later_records_back_as_its_own(fleet, tmp_path):
    base, medic, lost = fleet.team("hq --base", "medic", "lost")
    backup, photo = back_up(medic, tmp_path / "copy.db"), os.urandom(1_500_000)
    for other in (lost, medic):
        other.meet(base)
    wait_for(lambda: len(medic.client.call("nodes")["nodes"]) == 2)
    base.client.call("team_revoke", node="lost")
    wait_for(lambda: any(each["revoked"] for each in medic.client.call("nodes")["nodes"]))
    medic.part(base)
    sent = [
        medic.client.publish({}, photo, to=to, lifetime=lifetime).id
        for to, lifetime in (("base", 9999), ("base", 0.1), ("interested", 0.1))
    ]
    reaches(medic, sent[-1], "expired")
    rows(medic.dtn("--json", "export", "--expired", "-o", tmp_path / "now.dtn"))
    medic.stop()
    shutil.copy(backup, medic.home / "store.db")
    assert rows(medic.start().dtn("--json", "import", "--expired", tmp_path / "now.dtn"))[0]["imported"] == 3
    reaches(medic, sent[-1], "expired")
    assert rows(medic.dtn("--json", "import", tmp_path / "now.dtn"))[0]["known"] == 3
    medic.kill()
    held = [medic.start().client.show(each) for each in sent]
    assert [(each.own, each.state) for each in held] == [(True, "waiting"), (True, "expired"), (True, "expired")]
    assert (medic.client.status()["waiting"], {medic.client.read(each) for each in sent}) == (2, {photo})


def test_an_export_from_a_damaged_store_saves_what_can_be_read(fleet, tmp_path):
    (node,) = fleet.open("medic")
    node.client.publish({}, bytes(1_000_000) + b"MARK" + bytes(1_000_000))
    publish(node, 3)
    node.stop()
    store = (node.home / "store.db").read_bytes()
    at = store.index(b"MARK") // 4096 * 4096
    (node.home / "store.db").write_bytes(store[:at] + b"\xa5" * 4096 + store[at + 4096 :])
    exported = node.start().dtn("export", "-o", tmp_path / "now.dtn")
    assert (exported.returncode, b"1 objects are left out" in exported.stderr) == (1, True)
    (other,) = fleet.open("other")
    assert rows(other.dtn("--json", "import", tmp_path / "now.dtn"))[0]["imported"] == 3


def test_a_restored_base_gets_later_records_back_from_their_author(fleet, tmp_path):
    base, medic = fleet.team("hq --base", "medic")
    backup, (sent,) = back_up(base, tmp_path / "copy.db"), publish(medic, 1)
    medic.meet(base)
    reaches(medic, sent, "delivered")
    base.stop()
    shutil.copy(backup, base.home / "store.db")
    reaches(base.start(), sent, "delivered")


@pytest.mark.parametrize(
    "mishap",
    [
        lambda home: (home / "store.db").unlink(),
        lambda home: (home / "store.db-wal").unlink(),
        lambda home: shutil.move(home / "store.db", home / "old.db") and (home / "store.db").touch(),
    ],
    ids=["deleted", "log deleted", "replaced"],
)
def test_nothing_is_acknowledged_into_a_store_that_has_gone_and_its_records_can_be_saved(fleet, tmp_path, mishap):
    (node,) = fleet.team("medic")
    before = publish(node, 3)
    mishap(node.home)
    for refused in (lambda: publish(node, 1), lambda: node.client.call("store_check")):
        with pytest.raises(DtnError, match="moved, deleted or replaced"):
            refused()
    assert "dtn export" in node.client.status()["problems"][0]
    assert rows(node.dtn("--json", "export", "-o", tmp_path / "saved"))[0]["exported"] == 3
    node.stop()
    rows(node.start().dtn("--json", "import", tmp_path / "saved"))
    assert [each.id for each in node.client.objects()] == before


def test_nothing_is_acknowledged_after_a_restore_onto_a_running_node(fleet, tmp_path):
    (node,) = fleet.open("medic")
    shutil.copy(back_up(node, tmp_path / "copy.db"), node.home / "store.db")
    with pytest.raises(DtnError, match="overwritten while dtnd ran"):
        publish(node, 1)


def test_no_command_writes_over_a_store_or_a_key(fleet):
    (node,) = fleet.open("medic")
    (sent,) = publish(node, 1)
    assert "store or key" in failure(node.dtn("export", "-o", node.home / "store.db"))
    assert "store or key" in failure(node.dtn("get", sent, "-o", node.home / "node.key"))


def test_a_backup_and_a_repair_say_what_room_they_lack_and_leave_nothing_behind(small_disk, fleet, tmp_path):
    node = fleet.add("medic", "--open")
    node.home = small_disk / "home"
    for _ in range(3):
        node.start().client.publish({}, os.urandom(1_500_000), to="base")
        node.stop()
    assert f"{node.home} needs 4.5 MB free" in failure(node.start().dtn("store", "backup", tmp_path / "copy.db"))
    node.stop()
    with open(node.home / "store.db", "r+b") as store:
        store.write(bytes(100))
    with pytest.raises(RuntimeError, match=r"is damaged .* needs 9\.\d+ MB free"):
        node.start()
    assert list(node.home.glob("store.db.new*")) == []
    node.home = shutil.copytree(node.home, tmp_path / "larger")
    assert len(node.start().client.objects()) == 3


def test_a_backup_that_a_kill_interrupted_is_cleared_and_the_home_may_have_any_name(fleet, tmp_path):
    node = fleet.add("medic", "--open")
    (home := tmp_path / os.fsdecode(b"caf\xe9")).mkdir()
    node.home = home
    for name in ("backup-7f39a3d8.part", "backup-7f39a3d8.part-journal", "backup-of-mine.part"):
        (home / name).touch()
    back_up(node.start(), tmp_path / "copy.db")
    assert [each.name for each in home.glob("backup-*")] == ["backup-of-mine.part"]


def test_a_store_that_may_not_be_written_is_named(fleet):
    (node,) = fleet.open("medic")
    node.stop()
    (node.home / "store.db").chmod(0o444)
    node.prefix = [program("setpriv"), "--bounding-set=-all"] if os.geteuid() == 0 else []
    if subprocess.run([*node.prefix, "true"]).returncode:
        pytest.skip("needs the right to drop capabilities")
    with pytest.raises(RuntimeError, match=r"store\.db may not be written"):
        node.start()
    (node.home / "store.db").chmod(0o600)
    publish(node.start(), 1)


def test_a_setting_on_a_full_disk_is_said_to_be_in_force_and_is_saved_later(small_disk, fleet):
    node = fleet.add("medic", "--open")
    node.home = small_disk / "home"
    node.start()
    with pytest.raises(OSError, match="No space"):
        (small_disk / "filler").write_bytes(bytes(9_000_000))
    with pytest.raises(DtnError, match="in force, but is not saved yet: the disk is full"):
        node.client.call("routing", routing="ttr")
    (small_disk / "filler").unlink()
    publish(node, 1)
    logs(node, "takes data again")
    node.kill()
    assert node.start().client.status()["routing"] == "ttr"
