"""Strangers, impostors and forgeries, each refused with a logged reason while the team's traffic goes on."""

import base64
import hashlib
import os
import socket
import stat

import pytest

from bundle import codec, fragments, transit
from bundle.bpv7 import BlockType
from bundle.chain import Revocation
from bundle.dataobject import DataObject, Draft, object_in
from bundle.notices import Receipt
from bundle.scope import Kind
from dtnd.client import DtnError, SealedError
from dtnd.team.keyring import Keyring
from dtnd.testing import wait_for
from tests.support import failure, logs, reaches, rows, state


def traffic_goes_on(medic, base):
    medic.meet(base)
    reaches(medic, medic.client.publish({"tag": "still"}, to="base").id, "delivered")


def exported(daemon, object_id):
    return codec.decode(base64.b64decode(daemon.client.call("export", id=object_id)["bundle"]))


def give(daemon, bundle):
    return daemon.client.call("import", bundle=base64.b64encode(codec.encode(bundle)).decode())


def notice_by(daemon, kind, payload):
    """What a member could sign with its own genuine key."""
    keys = Keyring(daemon.home, None)
    digest = hashlib.sha256(payload).digest()
    signed = DataObject.sign(
        Draft({}, "all", kind=kind), keys.name, keys.signer, 0, len(payload), digest, None, keys.team.chain
    )
    return transit.departing(signed.shell(1), 0, None).with_payload(payload)


def on_disk(daemon):
    return b"".join(path.read_bytes() for path in daemon.home.iterdir() if path.is_file())


def test_joining_takes_one_command_and_what_was_published_before_stays_private(fleet, tmp_path):
    base, medic, carrier = fleet.start("hq --base", "medic", "carrier")
    early = medic.client.publish({"tag": "T1"}, b"private name", to="base", seal=True, allow_open=True)
    assert "dtn team join" in medic.client.status()["problems"][0]
    carrier.client.call("peer_add", address=medic.address)
    logs(carrier, "no team")
    rows(base.dtn("--json", "team", "create", "north"))
    invite = rows(base.dtn("--json", "team", "invite", "-o", tmp_path / "crew"))[0]["invite"]
    assert "mistyped" in failure(medic.dtn("team", "join", invite[:-5]))
    (tmp_path / "mail").write_text(f"> {invite[:200]}\r\n> {invite[200:]}\r\n", "utf-16")
    rows(medic.dtn("--json", "team", "join", tmp_path / "mail"))
    rows(carrier.dtn("--json", "team", "join", tmp_path / "crew"))
    reaches(carrier, early.id, "carried")
    with pytest.raises(SealedError):
        carrier.client.read(early.id)
    assert b"private name" not in on_disk(carrier)
    carrier.meet(base)
    reaches(medic, early.id, "delivered")
    assert base.client.read(early.id) == medic.client.read(early.id) == b"private name"
    assert base.client.show(early.id).verified
    secrets = [*base.home.glob("*.key*"), base.home / "tls.pem", tmp_path / "crew"]
    assert {stat.S_IMODE(path.stat().st_mode) for path in secrets} == {0o600}
    assert invite[10:60] not in base.log + medic.log
    assert "only the node that created" in failure(medic.dtn("team", "invite"))


def test_an_open_node_another_team_of_the_same_name_and_a_silent_caller_get_nothing(fleet):
    base, medic = fleet.team("hq --base", "medic")
    (twin,) = fleet.team("twin --base")
    (stranger,) = fleet.open("stranger --base")
    record = medic.client.publish({"tag": "T1"}, to="base")
    silent = [socket.create_connection(("127.0.0.1", int(base.address.split(":")[1]))) for _ in range(70)]
    for outsider in (twin, stranger):
        outsider.client.call("peer_add", address=medic.address)
        medic.client.call("peer_add", address=outsider.address)
    wait_for(
        lambda: (
            {"another team", "has no team"}
            <= {w for w in ("another team", "has no team") if w in str(medic.client.status()["problems"])}
        )
    )
    logs(medic, "another team")
    assert (medic.neighbours(), state(medic, record.id), twin.client.objects(), stranger.client.objects()) == (
        [],
        "waiting",
        [],
        [],
    )
    for outsider, cause in ((twin, "another team"), (stranger, "no team")):
        with pytest.raises(DtnError, match=cause):
            give(base, exported(outsider, outsider.client.publish({"tag": "forged"}, to="base").id))
    traffic_goes_on(medic, base)
    logs(base, "given up for newer ones")
    for sock in silent:
        sock.close()


def test_a_member_cannot_pose_as_a_base_or_an_addressee(fleet):
    base, medic = fleet.team("hq --base", "medic")
    (impostor,) = fleet.start("impostor --base")
    impostor.client.call("team_join", invite=base.client.call("team_invite")["invite"])
    logs(impostor, "not acting as a base")
    record, order = medic.client.publish({}, to="base"), medic.client.publish({}, to="hq")
    impostor.meet(medic)
    reaches(medic, record.id, "carried")
    forgeries = {
        "is no base": notice_by(impostor, Kind.RECEIPT, Receipt("@base", (bytes.fromhex(record.id),)).encode()),
        "cannot receipt what is for 'hq'": notice_by(
            impostor, Kind.RECEIPT, Receipt("hq", (bytes.fromhex(order.id),)).encode()
        ),
        "only the root or a base may revoke": notice_by(impostor, Kind.REVOCATION, Revocation(bytes(32)).encode()),
    }
    for cause, forgery in forgeries.items():
        with pytest.raises(DtnError, match=cause):
            give(medic, forgery)
        logs(medic, cause)
    give(
        medic,
        notice_by(
            impostor, Kind.RECEIPT, Receipt("impostor", (bytes.fromhex(record.id), bytes.fromhex(order.id))).encode()
        ),
    )
    assert (state(medic, record.id), state(medic, order.id)) == ("carried", "carried")
    traffic_goes_on(medic, base)


def test_a_changed_attribute_fragment_or_key_is_refused_and_a_replay_changes_nothing(fleet):
    base, medic = fleet.start("hq --base", "medic")
    photo = os.urandom(3000)
    record = medic.client.publish({"colour": "red"}, photo, to="base", seal=True)
    base.client.call("team_create", name="north")
    medic.client.call("team_join", invite=base.client.call("team_invite")["invite"])
    genuine = exported(medic, record.id)
    signed, payload = object_in(genuine), genuine.payload
    with pytest.raises(DtnError, match="signature is wrong"):
        give(base, genuine.with_block(BlockType.OBJECT, signed.encode().replace(b"cred", b"cbad")))
    with pytest.raises(DtnError, match="lacks their key"):
        give(base, genuine.with_block(BlockType.OBJECT, signed._replace(late_keys=None).encode()))
    assert give(base, fragments.fragment(genuine, 0, bytes(1000), len(payload)))["outcome"] == "partial"
    with pytest.raises(DtnError, match="does not match its signed hash"):
        give(base, fragments.fragment(genuine, 1000, payload[1000:], len(payload)))
    assert (base.client.objects(), base.client.status()["store_used"]) == ([], 0)
    logs(base, "does not match its signed hash")
    traffic_goes_on(medic, base)
    reaches(base, record.id, "delivered")
    assert give(base, genuine)["outcome"] == "known"
    assert (base.client.read(record.id), base.client.status()["objects"]) == (photo, 2)


def test_a_payload_sealed_to_one_node_is_closed_even_to_the_base(fleet):
    base, medic, surgeon = fleet.team("hq --base", "medic", "surgeon")
    with pytest.raises(DtnError, match="has not heard from 'surgeon'"):
        medic.client.publish({}, b"x", to="surgeon", seal=True)
    base.meet(medic)
    base.meet(surgeon)
    wait_for(lambda: len(medic.client.call("nodes")["nodes"]) == 2)
    base.part(surgeon)
    scan = os.urandom(1_300_000)
    sent = medic.client.publish({}, scan, to="surgeon", seal=True)
    reaches(base, sent.id, "carried")
    with pytest.raises(SealedError, match="sealed to surgeon"):
        base.client.read(sent.id)
    base.meet(surgeon)
    reaches(surgeon, sent.id, "delivered")
    assert (surgeon.client.read(sent.id), sent.size) == (scan, len(scan))


def test_revocation_ends_sessions_voids_receipts_and_marks_records(fleet):
    base, medic, stolen = fleet.team("hq --base", "medic", "stolen --base")
    record, theirs = medic.client.publish({"tag": "T1"}, to="base"), stolen.client.publish({"n": "1"}, to="hq")
    stolen.meet(medic)
    reaches(medic, record.id, "delivered")
    reaches(medic, theirs.id, "carried")
    give(base, exported(stolen, stolen.client.publish({"hello": ""}, to="all").id))
    assert "It joined with invite" in base.dtn("team", "revoke", "stolen").stdout.decode()
    medic.meet(base)
    wait_for(lambda: medic.neighbours() == ["hq"])
    logs(medic, "stolen is revoked")
    wait_for(lambda: medic.client.call("show", id=record.id)["receipt_by"] == "hq")
    reaches(base, theirs.id, "delivered")
    assert base.client.show(theirs.id).revoked
    medic.kill()
    assert [each["name"] for each in medic.start().client.call("team_list")["members"] if each["revoked"]] == ["stolen"]
    assert "only the team's creator or a base" in failure(medic.dtn("team", "revoke", "hq"))


def test_revoking_an_invite_shuts_out_those_who_use_it_later_and_the_root_key_restores(fleet):
    (base,) = fleet.team("hq --base")
    invite = base.client.call("team_invite")
    base.client.call("team_revoke", invite=invite["invite_id"])
    spare = fleet.add("spare")
    spare.home.mkdir()
    (spare.home / "root.key").write_bytes((base.home / "root.key").read_bytes())
    late = fleet.add("late").launch()
    late.start().client.call("team_join", invite=invite["invite"])
    late.client.call("peer_add", address=base.address)
    logs(base, "late is revoked")
    traffic_goes_on(spare.start(), base)
    assert (base.neighbours(), spare.client.status()["role"]) == (["spare"], "root")


def test_one_source_cannot_push_the_others_records_out(fleet):
    carrier, medic, flooder = fleet.team("carrier --store-limit 1MB", "medic", "flooder")
    carrier.meet(medic)
    kept = [medic.client.publish({}, bytes(10_000), to="base", priority="bulk") for _ in range(3)]
    reaches(carrier, kept[-1].id, "carried")
    carrier.meet(flooder)
    for _ in range(40):
        flooder.client.publish({}, bytes(50_000), to="base", priority="urgent")
    wait_for(lambda: sum(carrier.client.status()["counters"][key] for key in ("refused", "dropped")) >= 10)
    reaches(carrier, medic.client.publish({}, bytes(30_000), to="all").id, "delivered")
    assert [state(carrier, each.id) for each in kept] == ["carried"] * 3
