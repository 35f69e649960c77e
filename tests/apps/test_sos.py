"""`dtn sos` across real daemons."""

import os

import pytest

from dtnd.apps.help import views, wire
from dtnd.apps.help.conversation import find
from dtnd.apps.help.mailbox import Mailbox
from dtnd.apps.help.model import Attachment, Content, Envelope, Medium, Performative, Role
from dtnd.testing import wait_for
from tests.apps.cap_support import assert_valid
from tests.apps.in_process import run
from tests.support import failure


def sos(daemon, *arguments):
    return run(daemon, "sos", *arguments)


def thread_at(daemon, conversation, length):
    def whole():
        found = [each for each in Mailbox(daemon.client).threads() if each.id == conversation]
        return found and len(found[0].turns) == length and found[0]

    return wait_for(whole, f"{daemon.name} to hold {length} messages")


def has_attachments(daemon, thread):
    wait_for(lambda: all(Mailbox(daemon.client).has(*each) for each in views.attachments(thread)), "the attachments")


def test_two_helpers_accept_across_a_broken_contact_and_both_learn_who_was_acknowledged(fleet, tmp_path):
    victim, near, far = fleet.open("victim1", "medic1", "medic2")
    media = {"picture": "stairs.jpg", "voice": "call.ogg", "video": "room.mp4"}
    for name in media.values():
        (tmp_path / name).write_bytes(os.urandom(300_000))
    attach = [word for medium, name in media.items() for word in (f"--{medium}", tmp_path / name)]
    (ask,) = sos(victim, "ask", "Trapped", "--category", "rescue", "--life", "trapped", "--at", "41.39,2.17", *attach)
    key = ask["conversation"]
    near.meet(victim)
    has_attachments(near, thread_at(near, key, 1))
    near.part(victim)
    near.kill()
    near.start().meet(far)
    has_attachments(far, thread_at(far, key, 1))
    near.part(far)

    sos(far, "volunteer", "--interest", "rescue", "--within", "1km", "--at", "41.40,2.17")
    assert sos(far, "list") == []
    assert [(row["id"], row["distance"]) for row in sos(far, "list", "--at", "41.391,2.17")] == [(key, 111)]
    assert far.dtn("sos", "get", key, "room.mp4").stdout == (tmp_path / "room.mp4").read_bytes()
    assert "the legal replies are accept, " in failure(far.dtn("sos", "refuse", key, "Busy"))
    sos(far, "accept", key)
    sos(near, "accept", key, "Ten minutes")
    near.meet(far)
    near.meet(victim)
    thread_at(victim, key, 3)
    near.part(far)
    assert "name one of medic" in failure(victim.dtn("sos", "acknowledge", key))
    sos(victim, "acknowledge", key, "medic2")
    thread_at(near, key, 4)
    near.part(victim)
    near.meet(far)

    assert len({tuple(thread_at(each, key, 4).turns) for each in (victim, near, far)}) == 1
    assert sos(far, "show", key)[0]["outcome"] == "you were acknowledged"
    assert b"acknowledged: medic2, not you" in near.dtn("sos", "list").stdout


def test_a_private_request_is_forwarded_whole_and_sealed_from_the_rest(fleet, tmp_path):
    family, first, second, victim = everyone = fleet.team("family1", "medic1", "medic2", "victim1")
    assert "--no-seal" in failure(family.dtn("sos", "ask", "Insulin", "--to", "medic1"))
    for each in (family, second, victim):
        first.meet(each)
    wait_for(lambda: all(len(Mailbox(each.client).known_nodes()) == 3 for each in everyone))
    (picture := tmp_path / "door.jpg").write_bytes(b"a blue door")
    (ask,) = sos(family, "ask", "Insulin", "--for", "victim1", "--to", "medic1", "--photo", picture)
    key = ask["conversation"]
    has_attachments(first, thread_at(first, key, 1))
    assert thread_at(second, key, 1).content is None
    assert sos(second, "list") == []
    first.part(family)

    assert "other than the asker" in failure(first.dtn("sos", "refuse", key, "Far", "--forward", "family1"))
    assert [row["trail"] for row in sos(first, "refuse", key, "Far", "--forward", "medic2")] == [key, f"{key}-1"]
    has_attachments(second, thread_at(second, key, 3))
    assert [(row["summary"], row["state"]) for row in sos(second, "list")] == [("for victim1; Insulin", "forwarded")]
    assert second.dtn("sos", "get", key).stdout == b"a blue door"
    sos(second, "accept", f"{key}-1")
    first.meet(family)
    thread_at(family, key, 4)
    sos(family, "acknowledge", key, "--text", "Thank you")
    for each in everyone:
        thread = thread_at(each, key, 5)
        assert (thread.acknowledged, [*thread.turns.values()][-1].message.content.text) == (["medic2"], "Thank you")


def test_a_base_reads_a_private_ask_but_not_a_private_talk_and_unsealed_needs_no_key(fleet):
    hq, family, medic = fleet.team("hq --base", "family1", "medic1")
    early = sos(family, "ask", "Water", "--to", "medic1", "--no-seal")[0]["conversation"]
    hq.meet(family)
    hq.meet(medic)
    wait_for(lambda: "medic1" in Mailbox(family.client).known_nodes())
    ask, talk = (sos(family, word, "Insulin", "--to", "medic1")[0]["conversation"] for word in ("ask", "send"))
    assert [thread_at(medic, key, 1).content.text for key in (early, ask, talk)] == ["Water", "Insulin", "Insulin"]
    assert (thread_at(hq, ask, 1).content.text, thread_at(hq, talk, 1).content) == ("Insulin", None)


def test_offers_talk_status_and_channel(fleet):
    first, second = fleet.open("boat1", "family1")
    first.meet(second)
    key = sos(first, "offer", "Four seats", "--battery", "40")[0]["conversation"]
    talk = sos(first, "send", "Anyone hurt?", "--to", "family1")[0]["conversation"]
    thread_at(second, key, 1), thread_at(second, talk, 1)
    assert sos(second, "accept", key)[0]["role"] == "victim"
    sos(second, "reply", talk, "One \x1b[2J", "--sub-thread", "--at", "41,2")
    (report,) = sos(second, "status", "--in", f"{talk}.1", "--life", "injured", "--at", "41.1,2")
    assert (report["trail"], report["lat"], report["last_lat"], report["last_lon"]) == (f"{talk}.1", 41.1, 41, 2)
    sos(second, "channel", "PMR 3", "--in", talk)
    heard = sos(first, "watch", "--count", "4", "--timeout", "30")
    assert sorted(row["performative"] for row in heard) == ["accept", "channel", "reply-with", "status-report"]
    shown = first.dtn("sos", "show", talk).stdout
    assert b"channel PMR 3" in shown
    assert b"\x1b" not in shown
    assert sos(first, "status", "--in", key, "--close")[0]["state"] == "closed"


def test_an_ask_expires_by_its_age_and_exports_as_cap(fleet):
    victim, medic = fleet.open("victim1", "medic1")
    key = sos(victim, "ask", "--expires", "1s", "--at", "41,2")[0]["conversation"]
    medic.meet(victim)
    wait_for(lambda: thread_at(medic, key, 1).state == "expired")
    assert sos(medic, "list") == []
    assert "it has expired" in failure(medic.dtn("sos", "accept", key))
    assert_valid(medic.dtn("sos", "export", key).stdout)


def test_bad_input_sends_nothing_and_bad_objects_harm_nothing(fleet, tmp_path):
    (node,) = fleet.open("node")
    (good := tmp_path / "good.jpg").write_bytes(b"picture")
    (empty := tmp_path / "empty.ogg").touch()
    assert "empty.ogg is empty" in failure(node.dtn("sos", "ask", "--picture", good, "--voice", empty))
    assert "No such file" in failure(node.dtn("sos", "ask", "--picture", good, "--video", tmp_path / "gone.mp4"))
    assert "500m" in failure(node.dtn("sos", "ask", "--within", "5"), 2)
    assert node.client.objects() == []

    record = node.client.publish({"type": "triage"}, b"private")
    attributes = wire.attributes_of(Envelope(Performative.ASK_HELP, Role.VICTIM))
    content = Content(attachments=(Attachment(Medium.PICTURE, record.id, "a.jpg", 7),))
    pointing = node.client.publish(attributes, wire.payload_of(content))
    node.client.publish(attributes | {"position": "north"}, b"[" * 5000)
    node.client.publish({"type": "sos", "v": "1"})
    assert len(sos(node, "list")) == 2
    last = node.client.publish(attributes | {"step": "9" * 15}, wire.payload_of(Content()))
    assert sos(node, "reply", last.id, "Where?")[0]["text"] == "Where?"
    assert "not on this node" in failure(node.dtn("sos", "get", pointing.id))
    with pytest.raises(ValueError, match="no conversation"):
        find(Mailbox(node.client).threads(), "")
