"""Photo reports across real daemons, the desks' rules, and photos as cameras save them."""

import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import ExifTags, Image

from dtnd.apps.common.gps import Fix
from dtnd.apps.common.positions import Position
from dtnd.apps.incidents import actions
from dtnd.apps.incidents.desks import (
    Action,
    Decision,
    Desk,
    Kind,
    ReportError,
    Suggestion,
    desk_states,
    first_desks,
    outcome,
)
from dtnd.apps.incidents.dispatch import Dispatcher
from dtnd.apps.incidents.photos import read_photo
from dtnd.apps.incidents.reports import Inbox
from dtnd.client import SealedError
from dtnd.testing import wait_for
from tests.support import failure, reaches, rows


def picture(size=(400, 300), form="JPEG", mode="RGB", gps=None, **options):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    exif[ExifTags.IFD.GPSInfo] = gps or {1: "S", 2: (33.0, 52.0, 30.0), 3: "W", 4: (70.0, 30.0, 0.0)}
    exif[ExifTags.IFD.Exif] = {0x9003: "2024:05:01 12:00:00", 0x9011: "+02:00"}
    Image.new(mode, size).save(file := io.BytesIO(), form, exif=exif.tobytes(), **options)
    return file.getvalue()


@pytest.mark.parametrize(
    ("form", "mode"), [("JPEG", "RGB"), ("JPEG", "CMYK"), ("PNG", "RGBA"), ("PNG", "I;16"), ("WEBP", "RGB")]
)
def test_a_photo_is_turned_upright_made_small_and_stripped(form, mode):
    photo = read_photo(picture((2000, 100), form, mode))
    assert (photo.position, photo.time) == (Position(-33.875, -70.5), 1714557600)
    sent = Image.open(io.BytesIO(photo.jpeg()))
    assert (sent.size, dict(sent.getexif())) == ((80, 1600), {})


@pytest.mark.parametrize(
    "gps", [{1: "N"}, {1: "N", 2: (0.0,) * 3, 3: "E", 4: (0.0,) * 3}, {1: "N", 2: 95.0, 3: "E", 4: 1.0}]
)
def test_a_camera_without_a_fix_gives_no_position(gps):
    assert read_photo(picture(gps=gps)).position is None


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"", "not a JPEG"),
        (lambda: picture()[:-900], "cut short"),
        (lambda: b"\0\0\0\x18ftypheic", "HEIC"),
        (lambda: picture((9000, 9000), "PNG", "1"), "million pixels"),
    ],
)
def test_what_is_not_a_photo_is_refused_with_the_cause(make, cause):
    with pytest.raises(ReportError, match=cause):
        read_photo(make())


def kinds(text):
    return frozenset(map(Kind, text.split()))


@pytest.mark.parametrize(
    ("chosen", "suggestion", "desks"),
    [
        ("", None, "ambulance fire police"),
        ("", Suggestion(), "ambulance fire police"),
        ("", Suggestion(kinds("fire"), sure=False), "ambulance fire police"),
        ("", Suggestion(kinds("fire injury"), sure=True), "ambulance fire"),
        ("injury", None, "ambulance fire police"),
        ("injury", Suggestion(), "ambulance fire police"),
        ("injury", Suggestion(sure=True), "ambulance fire police"),
        ("injury", Suggestion(kinds("injury"), sure=False), "ambulance fire police"),
        ("injury", Suggestion(kinds("injury"), sure=True), "ambulance"),
        ("injury", Suggestion(kinds("fire"), sure=False), "ambulance fire police"),
        ("injury", Suggestion(kinds("accident"), sure=True), "ambulance police"),
    ],
)
def test_the_reporter_always_counts_and_doubt_goes_to_every_desk(chosen, suggestion, desks):
    assert sorted(first_desks(kinds(chosen), suggestion)) == desks.split()


@pytest.mark.parametrize(
    ("first", "decided", "pending", "result"),
    [
        ("fire ambulance", "fire cancel", "ambulance", "pending"),
        ("fire ambulance", "fire cancel, ambulance cancel", "police", "pending"),
        ("fire", "fire cancel, police cancel", "", "cancelled"),
        ("fire ambulance", "fire cancel, ambulance confirm", "", "confirmed"),
        ("fire ambulance", "fire cancel, ambulance forward fire", "fire", "pending"),
        ("police", "police forward fire, fire cancel", "police", "pending"),
        ("fire", "fire confirm, fire forward ambulance", "ambulance", "confirmed"),
    ],
)
def test_desks_confirm_forward_and_cancel_and_the_police_have_the_last_word(first, decided, pending, result):
    words = enumerate(each.split() for each in decided.split(","))
    decisions = [Decision(step, Desk(desk), Action(action), *map(Desk, to)) for step, (desk, action, *to) in words]
    states = desk_states(set(map(Desk, first.split())), decisions)
    assert ([desk for desk in states if states[desk] == "pending"], outcome(states)) == (pending.split(), result)


DESKS = st.sampled_from(Desk)


@given(st.sets(DESKS, min_size=1), st.lists(st.builds(Decision, st.integers(1, 3), DESKS, to=DESKS)), st.randoms())
def test_decisions_give_the_same_result_in_any_order_and_only_the_police_close(first, decisions, random):
    states = desk_states(first, decisions)
    assert desk_states(first, random.sample(decisions * 2, len(decisions) * 2)) == states
    assert outcome(states) != "cancelled" or states[Desk.POLICE] == "cancelled"


def report_at(daemon, standing):
    return wait_for(
        lambda: [each for each in Inbox.read(daemon.client).reports if each.standing == standing], standing
    )[0]


def test_a_report_is_carried_to_the_desks_and_the_reporter_hears_the_outcome(fleet):
    base, witness, carrier = fleet.team("hq --base", "witness", "Carrier")
    (sent,) = rows(witness.dtn("--json", "report", "send", "-", "--kind", "Fire", "--text", "Smoke", stdin=picture()))
    assert (sent["standing"], sent["lat"], sent["fix"]) == ("on its way to the base", -33.875, "exif")
    carrier.client.call("ttr", ttr=600)
    carrier.meet(witness)
    reaches(carrier, sent["id"], "carried")
    carrier.part(witness)
    with pytest.raises(SealedError):
        carrier.client.read(sent["id"])
    carrier.meet(base)
    unclassified = report_at(base, "waiting for police, fire, ambulance")
    assert b"dtn report download" in base.dtn("report", "dispatch", "--once").stderr
    actions.suggest(base.client, unclassified, Suggestion(kinds("fire"), sure=True))
    report_at(base, "waiting for fire")

    assert "this report is with fire" in failure(base.dtn("report", "confirm", sent["id"], "--desk", "police"))
    assert rows(base.dtn("--json", "report", "cancel", sent["id"][:6]))[0]["standing"] == "waiting for police"
    rows(base.dtn("--json", "report", "forward", sent["id"], "--desk", "police", "--to", "ambulance"))
    rows(base.dtn("--json", "report", "desk", "ambulance", "Carrier"))
    assert b"waiting for ambulance" in base.dtn("report", "dispatch", "--once").stdout
    assert Dispatcher(base.home, print).step(base.client) == []
    report_at(carrier, "waiting for ambulance")
    carrier.part(base)

    (waiting,) = rows(carrier.dtn("--json", "report", "list", "--desk", "ambulance"))
    assert (waiting["reporter"], waiting["text"], waiting["time"]) == ("witness", "Smoke", 1714557600)
    assert Image.open(io.BytesIO(carrier.dtn("report", "show", sent["id"], "-o", "-").stdout)).size == (300, 400)
    rows(carrier.dtn("--json", "report", "confirm", sent["id"], "--note", "On our way"))
    carrier.meet(witness)
    heard = rows(witness.dtn("--json", "report", "wait", sent["id"], "--timeout", "30"))[-1]
    assert (heard["standing"], heard["decisions"][-1]["note"]) == ("confirmed by ambulance", "On our way")
    carrier.meet(base)
    assert report_at(base, "confirmed by ambulance").desks == heard["desks"]


def test_only_desks_decide_and_malformed_objects_do_no_harm(fleet):
    base, member = fleet.open("hq --base", "member")
    assert "not a JPEG" in failure(member.dtn("report", "send", "-", stdin=b"text"))
    assert member.client.objects() == []
    photo = read_photo(picture())
    sent = actions.send(member.client, photo, Fix(Position(1, 2)))
    remembered = actions.send(member.client, photo, Fix(Position(1, 2), "last"))
    assert [each.attributes["position"] for each in (sent, remembered)] == ["1,2", "-33.875,-70.5"]
    with pytest.raises(ReportError, match="does not have that desk"):
        actions.decide(member.client, sent.id, Desk.FIRE, Action.CONFIRM)
    for attributes in (
        {"type": "incident-roster", "desk": "fire", "node": "member", "step": "nan"},
        {"type": "incident-decision", "report": sent.id, "desk": "fire", "action": "confirm", "step": "1e999"},
        {"type": "incident-suggestion", "report": sent.id, "kinds": "fire", "sure": "yes"},
        {"type": "incident", "time": "1e14", "position": "x", "fix": "\x1b[2J", "kinds": ",,"},
    ):
        member.client.publish(attributes | {"v": "1"}, b"\xff", to="all")
    member.meet(base)
    wait_for(lambda: len(base.client.objects()) == 6)
    listed = base.dtn("report", "list")
    assert (listed.returncode, listed.stdout.count(b"waiting for police, fire, ambulance")) == (0, 3)


def test_in_a_team_a_base_is_believed_by_its_certificate_and_a_member_is_not(fleet):
    base, witness = fleet.team("hq --base", "witness")
    sent = actions.send(witness.client, read_photo(picture()), None)
    decision = {"type": "incident-decision", "v": "1", "report": sent.id, "action": "confirm", "step": "1"}
    witness.client.publish(decision | {"desk": "police"}, to="all")
    assert "no outcome after" in failure(witness.dtn("report", "wait", sent.id, "--timeout", "0.1"))
    # As on a USB stick: the witness has never heard of this base.
    decided = base.client.publish(decision | {"desk": "fire"}, to="all")
    witness.client.call("import", bundle=base.client.call("export", id=decided.id)["bundle"])
    assert Inbox.read(witness.client).find(sent.id).standing == "confirmed by fire"
