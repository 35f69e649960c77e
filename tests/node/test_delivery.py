"""Objects cross real daemons, in each scope."""

import os

import psutil
import pytest

from dtnd.client import Draft, NoRoomError
from dtnd.testing import wait_for
from tests.support import logs, reaches, state


def test_a_record_is_carried_to_the_base_and_its_receipt_comes_back(fleet):
    medic, carrier, base = fleet.open("medic", "carrier", "hq --base")
    sent = medic.client.publish({"tag": "T1"}, b"red", to="base", priority="urgent")
    assert sent.state == "waiting"
    carrier.client.call("ttr", ttr=600)
    carrier.meet(medic)
    reaches(medic, sent.id, "carried")
    carrier.part(medic)
    carrier.kill()
    carrier.start().meet(base)
    reaches(base, sent.id, "delivered")
    wait_for(lambda: carrier.client.status()["objects"] == 0)
    assert state(medic, sent.id) == "carried"
    carrier.part(base)
    carrier.meet(medic)
    reaches(medic, sent.id, "delivered")
    story = base.client.call("show", id=sent.id[:6])
    assert (story["path"], story["hops"], story["source"]) == (["medic", "carrier", "hq"], 2, "medic")
    assert base.client.read(sent.id) == medic.client.read(sent.id) == b"red"
    assert [each.stop() for each in (medic, carrier, base)] == [0, 0, 0]


@pytest.mark.parametrize("subscribes_first", [True, False])
def test_a_subscriber_two_hops_away_gets_what_matches(fleet, subscribes_first):
    publisher, carrier, reader = fleet.open("publisher", "carrier", "reader")
    carrier.meet(publisher)
    carrier.meet(reader)

    def publish():
        publisher.client.publish({"type": "photo", "draft": "yes"})
        publisher.client.publish({"type": "notice"})
        return publisher.client.publish({"type": "photo"}, b"x")

    wanted = None if subscribes_first else publish()
    with reader.client.subscribe(["type=photo", "!draft"], payloads=True) as matches:
        wanted = wanted or publish()
        got = matches.receive(20)
        assert (got.id, got.payload, got.hops, got.state) == (wanted.id, b"x", 2, "delivered")
        assert matches.receive(0.2) is None


def test_an_object_for_one_node_is_receipted_by_it_and_hidden_from_the_carriers_apps(fleet):
    sender, carrier, addressee = fleet.open("sender", "carrier --base", "addressee")
    with carrier.client.subscribe(["order"]) as snoop:
        carrier.meet(sender)
        order = sender.client.publish({"order": "return"}, to="addressee")
        reaches(carrier, order.id, "carried")
        assert snoop.receive(0.2) is None
    carrier.meet(addressee)
    reaches(sender, order.id, "delivered")
    assert sender.client.call("show", id=order.id)["receipt_by"] == "addressee"


def test_an_object_for_all_reaches_everyone_and_stays(fleet):
    first, second, third = fleet.open("first --routing ttr", "second --routing ttr", "third")
    second.meet(first)
    second.meet(third)
    notice = first.client.publish({"type": "notice"}, to="all")
    reaches(third, notice.id, "delivered")
    assert (state(first, notice.id), state(second, notice.id)) == ("carried", "delivered")


def test_an_interested_neighbour_gets_base_objects_even_after_their_receipt(fleet):
    medic, base, commander = fleet.open("medic", "hq --base", "commander")
    record = medic.client.publish({"type": "triage"}, to="base")
    medic.meet(base)
    reaches(medic, record.id, "delivered")
    with commander.client.subscribe("type=triage") as matches:
        commander.meet(base)
        assert matches.receive(20).id == record.id


def test_bases_reconcile_and_an_origin_gives_receipted_records_to_another_base(fleet):
    medic, first, second, third = fleet.open("medic", "first --base", "second --base", "third --base")
    record = medic.client.publish({"tag": "T1"}, to="base")
    medic.meet(first)
    reaches(medic, record.id, "delivered")
    medic.part(first)
    first.kill()
    medic.meet(second)
    reaches(second, record.id, "delivered")
    second.meet(third)
    reaches(third, record.id, "delivered")


def test_a_large_payload_streams_in_and_out_intact(fleet):
    medic, base = fleet.open("medic", "hq --base")
    photo = os.urandom(9_000_001)
    sent = medic.client.publish({"type": "photo"}, photo, to="base")
    medic.meet(base)
    reaches(medic, sent.id, "delivered")
    assert base.client.read(sent.id) == photo


def test_a_burst_arrives_once_each(fleet):
    medic, base = fleet.open("medic", "hq --base")
    medic.meet(base)
    sent = medic.client.publish_many(Draft({"n": str(n)}, bytes(1000), to="base") for n in range(2000))
    wait_for(lambda: sum(medic.client.status()["queues"].values()) == 0)
    assert sorted(each.id for each in base.client.objects()) == sorted(each.id for each in sent)


def test_a_full_node_refuses_to_publish_rather_than_drop_an_only_copy(fleet):
    medic, base = fleet.open("medic --store-limit 100kB", "hq --base")
    kept = [medic.client.publish({"n": str(n)}, bytes(30_000), to="base") for n in range(3)]
    with pytest.raises(NoRoomError, match="store is full"):
        medic.client.publish({"n": "3"}, bytes(30_000), to="base", priority="urgent")
    medic.meet(base)
    for each in kept:
        reaches(medic, each.id, "delivered")
    medic.client.publish({"n": "3"}, bytes(30_000), to="base")
    assert [(each.state, each.held) for each in medic.client.objects()][:2] == [
        ("delivered", False),
        ("delivered", True),
    ]


def test_a_full_base_gives_no_receipt_and_deletes_nothing(fleet):
    medic, base = fleet.open("medic", "hq --base --store-limit 100kB")
    first, second = (medic.client.publish({"n": n}, bytes(60_000), to="base") for n in "12")
    medic.meet(base)
    reaches(medic, first.id, "delivered")
    small = medic.client.publish({"n": "3"}, to="base", priority="bulk")
    reaches(medic, small.id, "delivered")
    assert state(medic, second.id) == "waiting"
    assert [each.id for each in base.client.objects()] == [first.id, small.id]


def test_a_full_carrier_drops_the_less_urgent_and_says_so(fleet):
    medic, carrier = fleet.open("medic --routing maxprop", "carrier --routing maxprop --store-limit 100kB")
    carrier.meet(medic)
    photo = medic.client.publish({"n": "1"}, bytes(60_000), to="base", priority="bulk")
    reaches(carrier, photo.id, "carried")
    red = medic.client.publish({"n": "2"}, bytes(60_000), to="base", priority="urgent")
    reaches(carrier, red.id, "carried")
    assert state(carrier, photo.id) == "dropped"
    assert carrier.client.status()["counters"]["dropped"] == 1
    logs(carrier, f"dropped object {photo.id}")


def test_both_sides_dialling_at_once_gives_one_session(fleet):
    first, second = fleet.open("first", "second")
    first.client.call("peer_add", address=second.address)
    second.client.call("peer_add", address=first.address)
    reaches(second, first.client.publish({"n": "1"}, to="all").id, "delivered")

    def connections():
        return [
            each for each in psutil.Process(first.process.pid).net_connections("tcp") if each.status == "ESTABLISHED"
        ]

    wait_for(lambda: all(each.client.call("peers")["peers"][0]["connected"] for each in (first, second)))
    wait_for(lambda: len(connections()) == 1)
    reaches(first, second.client.publish({"n": "2"}, to="all").id, "delivered")
    assert (first.neighbours(), second.neighbours(), len(connections())) == (["second"], ["first"], 1)


def test_router_ttr_and_peers_outlast_a_restart(fleet):
    medic, other = fleet.open("medic", "other")
    medic.client.call("routing", routing="prop7ttr")
    medic.client.call("ttr", ttr=3600)
    medic.meet(other)
    medic.kill()
    status = medic.start().client.status()
    assert status["routing"] == "prop7ttr"
    assert 3500 < status["ttr"] < 3600
    wait_for(lambda: medic.neighbours() == ["other"])
    assert 3500 < other.client.call("neighbors")["neighbors"][0]["ttr"] <= 3601


def test_the_base_shows_a_responder_that_it_has_never_met_as_overdue(fleet):
    medic, carrier, base = fleet.open("medic", "carrier", "hq --base")
    medic.client.call("ttr", ttr=0.5)
    carrier.meet(medic)
    carrier.meet(base)
    wait_for(lambda: [each["name"] for each in base.client.call("nodes")["nodes"] if each["overdue"]] == ["medic"])
