"""Bases and a hospital around a real Mosquitto."""

import json
import os

import pytest
from fhir.resources.R4B.bundle import Bundle

from dtnd.apps.common.gps import Fix
from dtnd.apps.common.positions import Position
from dtnd.apps.routes import planning, progress
from dtnd.apps.triage import Colour, add_entry, casualties, entry_draft, find_casualty
from dtnd.apps.uplink import bookings
from dtnd.apps.uplink.broker import parse_address, parse_prefix
from dtnd.testing import wait_for
from tests.apps.background import Running
from tests.apps.mosquitto import RULES, Mosquitto
from tests.support import failure, reaches

HERE = Position(35.2, -80.8)


@pytest.fixture
def broker(tmp_path):
    made = Mosquitto(tmp_path / "broker")
    yield made
    made.stop()


def uplink(base, broker, *options):
    return Running(base, "uplink", broker.url, *broker.login, *options)


def tag(node, name, colour="red", /, **details):
    return add_entry(node.client, name, "assessment", details, colour=Colour(colour), fix=Fix(HERE))


def holds(node, *tags):
    wait_for(lambda: set(tags) <= {each.tag for each in casualties(node.client)}, f"{node.name} to hold {tags[:3]}")


def is_drained(base):
    return [each["unacknowledged"] for each in base.client.call("subscriptions")["subscriptions"]] == [0]


def test_bases_share_one_picture_and_a_hospital_books_a_bed(fleet, broker):
    north, south, medic = fleet.team("north --base", "south --base", "medic")
    medic.meet(north)
    broker.start()
    first = tag(medic, "a/+#1", name="Private Person")
    with uplink(north, broker), uplink(south, broker), broker.client() as hospital:
        holds(south, "a/+#1")
        arrived = find_casualty(south.client, "a/+#1")
        assert (arrived.name, arrived.assessment.author, arrived.assessment.id) == ("Private Person", "medic", first.id)
        picture = wait_for(lambda: hospital.on("casualties/A%2F%2B%231"))[-1]
        assert (picture["tag"], picture["colour"], picture["lat"], picture["booked"]) == ("a/+#1", "red", 35.2, [])
        wait_for(lambda: north.client.call("nodes")["nodes"])
        planning.plan(north.client, {"medic": 1}, HERE)

        booking = {"id": 1, "tag": "A/+#1", "bed": "ICU 4"}
        for message in (booking, booking, booking | {"id": 2, "tag": "T404"}, b"{"):
            hospital.send("bookings/general", message)
        wait_for(lambda: len(hospital.on("replies/general")) == 8)
        replies = [(it["id"], it["status"]) for it in hospital.on("replies/general") if it["base"] == "south"]
        assert replies == [(1, "recorded"), (1, "recorded"), (2, "unknown-tag"), (None, "invalid")]
        wait_for(lambda: [it.to_json()["booked"] for it in progress.read_visits(medic.client)] == [["general"]])
        wait_for(lambda: hospital.on("casualties/A%2F%2B%231")[-1]["booked"] == ["general"])

        hospital.send("bookings/general", {"id": 3, "tag": "a/+#1", "cancel": True})
        wait_for(lambda: hospital.on("casualties/A%2F%2B%231")[-1]["booked"] == [])
        wait_for(lambda: len(hospital.on("replies/general")) == 10 and is_drained(north) and is_drained(south))
        for base in (north, south):
            booked = [it.details for it in find_casualty(base.client, "a/+#1").entries if it.kind == "booking"]
            assert booked == [{"hospital": "general", "bed": "ICU 4"}, {"hospital": "general", "cancelled": True}]
        assert not any(b"Private Person" in payload for _, payload in hospital.messages)
        assert sum(first.id in topic for topic, _ in hospital.messages) == 1


def test_nothing_is_lost_whichever_part_goes_down(fleet, broker):
    north, south = fleet.team("north --base", "south --base")
    tag(north, "before")
    with uplink(north, broker) as sending:
        sending.says(event="waiting")
        broker.start()
        with uplink(south, broker):
            holds(south, "before")
        tag(north, "while-away")
        wait_for(lambda: is_drained(north))
        with broker.client() as hospital:
            hospital.send("bookings/general", {"id": "b1", "tag": "before", "specialist": "burns"})
        broker.stop()
        many = [f"T{number}" for number in range(60)]
        north.client.publish_many(entry_draft(name, "assessment", colour=Colour.GREEN) for name in many)
        photo = north.client.publish({"type": "photo"}, content := os.urandom(2_500_000), to="base", seal=True)
        broker.start()
        wait_for(lambda: north.client.call("subscriptions")["subscriptions"][0]["unacknowledged"] < 60)
    with uplink(north, broker), uplink(south, broker) as receiving:
        receiving.says(event="connected")
        south.kill()
        tag(north, "while-down")
        south.start()
        holds(south, "while-away", "while-down", *many)
        reaches(south, photo.id, "delivered")
        assert south.client.read(photo.id) == content
        assert len(wait_for(lambda: find_casualty(south.client, "before").standing("booking"))) == 1


def test_a_broker_that_refused_or_forgot_gets_everything_again_with_the_reds_first(fleet, broker):
    [base] = fleet.open("hq --base")
    green, red = tag(base, "G1", "green"), tag(base, "R1", name="Private Person")
    large = base.client.publish({"type": "photo"}, bytes(30_000), to="base", priority="urgent")
    broker.start(rules=RULES.replace("topic readwrite", "topic read"))
    with uplink(base, broker, "--details") as running:
        assert "Not authorized" in running.says(event="refused")["text"]
        assert base.client.call("subscriptions")["subscriptions"][0]["unacknowledged"] == 3
        broker.stop()
        broker.start("max_packet_size 20000")
        running.says(event="refused", text=f"dtnd/objects/{large.id}/0 is over the broker's limit of 20000 bytes")
        wait_for(lambda: base.client.call("subscriptions")["subscriptions"][0]["unacknowledged"] == 1)
    broker.stop(forget=True)
    broker.start()
    with broker.client("base") as other, uplink(base, broker, "--details") as running:
        running.says(event="caught-up")
        wait_for(lambda: len(other.messages) == 7)
        sent = [topic.split("/")[2] for topic, _ in other.messages if "/objects/" in topic]
        assert sent == [red.id, large.id, green.id]
        assert Bundle.model_validate(other.on("fhir/R1")[0]).entry[0].resource.name[0].text == "Private Person"
        other.send("objects/x/0", b"not a bundle")
        running.says(event="rejected")
        running.process.terminate()
        assert running.process.wait() == 0


def test_mistakes_in_the_settings_are_named_and_another_teams_objects_rejected(fleet, broker):
    [base], [stranger] = fleet.team("hq --base"), fleet.team("stranger --base", name="other")
    tag(stranger, "T1")
    broker.start("require_certificate true")
    with_certificate = [*broker.login, "--cert-file", broker.certificates.client]
    assert "--ca-file" in failure(base.dtn("uplink", broker.url))
    assert "--user" in failure(base.dtn("uplink", broker.url, *with_certificate, "--user", "nobody"))
    assert "PEM" in failure(base.dtn("uplink", broker.url, "--ca-file", broker.folder / "password"))
    with uplink(base, broker) as running:
        assert "client certificate" in running.says(event="waiting")["text"]
    with uplink(base, broker, *with_certificate) as running, uplink(stranger, broker, *with_certificate):
        running.says(event="rejected")
    assert not casualties(base.client)


@pytest.mark.parametrize("text", ["", "http://host", "mqtts://a:b@host", "mqtts://host:99999", "mqtts://[", "a..b"])
def test_a_malformed_address_is_refused(text):
    with pytest.raises(ValueError, match="address"):
        parse_address(text)


def test_tls_is_the_default_and_a_topic_has_no_wildcards():
    assert str(parse_address("[::1]")) == "mqtts://[::1]:8883"
    with pytest.raises(ValueError, match="topic"):
        parse_prefix("dtnd/#")


@pytest.mark.parametrize(
    "fault",
    [
        {"id": None},
        {"tag": []},
        {"tag": "\n\0"},
        {"bed": None},
        {"cancel": "no"},
        {"note": "x" * 501},
        {"x": "x" * 9000},
    ],
)
def test_a_malformed_booking_is_refused(fault):
    sound = {"id": "1", "tag": "T1", "bed": "4"}
    assert bookings.parse_booking("general", sound).details == {"hospital": "general", "bed": "4"}
    with pytest.raises(ValueError, match=r"booking|must|tag"):
        bookings.parse_booking("general", bookings.fields_of(json.dumps(sound | fault).encode()))
