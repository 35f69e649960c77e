"""Ways in which a record can turn out to be an only copy again, or stop on its way."""

import os

import pytest

from dtnd.client import Draft, NoRoomError
from dtnd.testing import enrol, wait_for
from tests.support import reaches, state


def test_a_record_that_is_handed_back_is_an_only_copy_again(fleet):
    medic, carrier = fleet.open("medic --routing ttr --store-limit 100kB", "carrier --routing ttr")
    medic.client.call("ttr", ttr=1000)
    carrier.client.call("ttr", ttr=100)
    record = medic.client.publish({}, bytes(40_000), to="base")
    medic.meet(carrier)
    reaches(medic, record.id, "carried")
    carrier.client.call("ttr", ttr=5000)
    reaches(medic, record.id, "waiting")
    with pytest.raises(NoRoomError):
        medic.client.publish({}, bytes(70_000), to="base")


def test_a_record_that_expired_on_its_carriers_is_an_only_copy_again(fleet):
    medic, carrier = fleet.open("medic --store-limit 100kB", "carrier")
    medic.meet(carrier)
    record = medic.client.publish({}, bytes(40_000), to="base", priority="urgent", lifetime=1.5)
    reaches(carrier, record.id, "expired")
    reaches(medic, record.id, "expired")
    with pytest.raises(NoRoomError):
        medic.client.publish({}, bytes(70_000), to="base")


def test_a_store_full_of_less_urgent_records_says_so_and_still_takes_a_red_tag(fleet):
    medic, base = fleet.open("medic --store-limit 100kB", "hq --base --store-limit 60kB")
    with pytest.raises(NoRoomError):
        medic.client.publish_many([Draft({}, bytes(1500), "base", "bulk")] * 51)
    bulk = medic.client.publish_many([Draft({}, bytes(1500), "base", "bulk")] * 48)
    medic.meet(base)
    wait_for(lambda: "store is full" in str(base.client.status()["problems"]))
    wait_for(lambda: "hq is in contact, but has no room" in medic.client.call("show", id=bulk[-1].id)["why"])
    reaches(medic, medic.client.publish({"colour": "red"}, to="base", priority="urgent").id, "delivered")


def test_what_a_node_published_as_a_base_travels_once_it_is_none(fleet):
    base, former = fleet.start("hq --base", "former --base")
    record = former.client.publish({}, to="base")
    enrol([base])
    former.client.call("team_join", invite=base.client.call("team_invite")["invite"])
    assert state(former, record.id) == "waiting"
    former.meet(base)
    reaches(base, record.id, "delivered")


def test_revoking_a_carrier_sends_again_what_it_was_given(fleet):
    base, medic, lost, other = fleet.team("hq --base", "medic", "lost", "other")
    for node, seconds in ((medic, 5000), (lost, 500), (other, 1000)):
        node.client.call("ttr", ttr=seconds)
    lost.meet(base)
    wait_for(lambda: len(base.client.call("nodes")["nodes"]) == 1)
    lost.part(base)
    record = medic.client.publish({}, to="base")
    lost.meet(medic)
    reaches(medic, record.id, "carried")
    wait_for(lambda: "lost" in str(medic.client.call("nodes")))
    lost.kill()
    base.client.call("team_revoke", node="lost")
    other.meet(base)
    wait_for(lambda: any(each["revoked"] for each in other.client.call("team_list")["members"]))
    other.part(base)
    other.meet(medic)
    reaches(other, record.id, "carried")


def test_fragments_from_before_a_join_do_not_spoil_the_object(fleet):
    base, medic, carrier = fleet.open("hq --base", "medic", "carrier")
    record = medic.client.publish({}, os.urandom(1_500_000), to="base")
    first = medic.client.call("export", id=record.id)["bundle"]
    assert carrier.client.call("import", bundle=first)["outcome"] == "partial"
    enrol([base, medic, carrier])
    carrier.meet(medic)
    reaches(medic, record.id, "carried")
    carrier.part(medic)
    carrier.meet(base)
    reaches(base, record.id, "delivered")


def test_a_node_that_lost_its_store_outdoes_its_old_description(fleet):
    medic, base = fleet.open("medic", "hq --base")
    medic.meet(base)
    for seconds in (1000, 2000, 3000):
        medic.client.call("ttr", ttr=seconds)
        wait_for(
            lambda seconds=seconds: any((it["ttr"] or 0) > seconds - 100 for it in base.client.call("nodes")["nodes"])
        )
    medic.stop()
    (medic.home / "store.db").unlink()
    medic.start().meet(base)
    wait_for(lambda: base.client.call("nodes")["nodes"][0]["ttr"] is None)


def test_new_matches_still_come_to_a_subscriber_whose_store_has_filled(fleet):
    publisher, reader = fleet.open("publisher", "reader --store-limit 100kB")
    reader.meet(publisher)
    with reader.client.subscribe("news", name="app") as news:
        for _ in range(15):
            sent = publisher.client.publish({"news": ""}, bytes(10_000))
            assert news.receive(20).id == sent.id
            reader.client.ack("app", sent.id)


def test_neither_bulk_nor_a_refused_batch_pushes_out_what_a_carrier_holds(fleet):
    carrier, first, second = fleet.open("carrier --store-limit 100kB", "first", "second")
    reds = [first.client.publish({}, bytes(10_000), to="base", priority="urgent") for _ in range(8)]
    carrier.meet(first)
    reaches(carrier, reds[-1].id, "carried")
    bulk = [second.client.publish({}, bytes(10_000), to="all", priority="bulk") for _ in range(4)]
    carrier.meet(second)
    reaches(carrier, bulk[0].id, "delivered")
    with pytest.raises(NoRoomError):
        carrier.client.publish_many([Draft({}, bytes(10_000), priority="urgent")] * 11)
    assert [state(carrier, each.id) for each in reds] == ["carried"] * 8


def test_a_record_that_made_way_after_a_void_receipt_shows_as_dropped(fleet):
    base, medic, stolen = fleet.team("hq --base", "medic --store-limit 100kB", "stolen --base")
    record = medic.client.publish({}, bytes(60_000), to="base")
    medic.meet(stolen)
    reaches(medic, record.id, "delivered")
    medic.client.publish({}, bytes(60_000), to="medic")
    medic.meet(base)
    wait_for(lambda: len(base.client.call("nodes")["nodes"]) == 2)
    base.client.call("team_revoke", node="stolen")
    reaches(medic, record.id, "dropped")
