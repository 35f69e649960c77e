"""What release 0.1 publishes and stores, to the letter. Every later release must read it, so no sample may change."""

import json

import pytest

from dtnd.apps.common import formats, gps
from dtnd.apps.common.positions import Position
from dtnd.apps.console.login import password_for
from dtnd.apps.records import hospitals
from dtnd.apps.records.desk import Desk
from dtnd.apps.uplink import bookings
from tests.apps.in_process import dtn, run
from tests.support import failure

FILES = {
    "common/last-fix.json": '{"v":1,"position":"47.5,8.25","time":1700000000.5}',
    "console/login.json": '{"v":1,"password":"abcd-efgh-jkmn-pqrs"}',
    "records/hospitals.json": '{"v":1,"hospitals":[{"name":"general","url":"https://h.invalid/fhir",'
    '"system":"urn:oid:2.999.1","token_file":"/t","ca_file":"/a","cert_file":"/c"}]}',
}
ASSESSMENT = (
    '{"v":1,"name":"Zoë","age":6,"findings":{"walks":false,"breaths":"over 45"},"injuries":["leg"],'
    '"medication":["oxygen"],"notes":"n","protocol":"jumpstart","category":"immediate","suggested":"red",'
    '"reason":"over 45 breaths a minute"}'
)
ROUTE = (
    '{"v":1,"id":"0123456789abcdef","team":"amb1","drop_off":"47,8","trips":[[["T1","red","47.5,8.25"],'
    '["T2",null,"47.1,8"]]],"replaces":["fedcba9876543210"],"frees_at_once":false}'
)
REQUEST = '{"v":1,"person":"12345678Z","system":"urn:oid:2.999.1"}'
ANSWER = (
    '{"v":1,"findings":[{"hospital":"general","outcome":"found","problem":"","name":"Z","born":"2020-02-03",'
    '"blood":["A+"],"allergies":["penicillin"],"no_allergies":false,"excluded":[],"conditions":["asthma"],'
    '"withheld":[]}]}'
)
BOOKING = b'{"id":"b-1042","tag":"T1","bed":"ICU 4","specialist":"surgeon","note":"n"}'
NEWER = '{"v":2,"anything":[]}'


def write(home, files):
    for name, text in files.items():
        (home / "apps" / name).parent.mkdir(parents=True, exist_ok=True)
        (home / "apps" / name).write_text(text)


def publisher(node):
    def publish(attributes, payload=""):
        pairs = dict(pair.split("=") for pair in attributes.split())
        return node.client.publish(pairs, payload.encode(), to="base", seal=bool(payload))

    return publish


def has(row, **expected):
    assert {key: row[key] for key in expected} == expected


def test_the_first_objects_are_read_and_newer_ones_are_named(fleet, caplog):
    (base,) = fleet.team("hq --base")
    publish = publisher(base)
    old = publish("type=triage tag=T1 entry=assessment colour=black")
    where = "position=47.5,8.25 fix=last fix-age=30"
    publish(f"type=triage tag=T1 entry=assessment colour=red {where} supersedes={old.id}", ASSESSMENT)
    publish("type=triage tag=T1 entry=transport transport=picked-up", '{"v":1,"team":"amb1"}')
    copied = f"original={'b' * 32} author=general time=1700000000.500 copied-at-age=9"
    publish(f"type=triage tag=T1 entry=booking {copied}", '{"v":1,"hospital":"general","bed":"ICU 4"}')
    publish("type=rescue-team v=1 capacity=4 number=1")
    publish("type=rescue-route team=amb1", ROUTE)
    request = publish("type=record-request tag=T1", REQUEST)
    publish(f"type=record-answer tag=T1 request={request.id}", ANSWER)

    (tag,) = run(base, "triage", "show", "T1")
    has(tag, colour="red", conflict=[], lat=47.5, lon=8.25, fix_age=30, name="Zoë", age=6, newer=False, entries=4)
    has(tag["history"][0], id="b" * 32, source="general", via="hq", created=1700000000.5)
    assert {"v": 1} | tag["history"][2]["details"] == json.loads(ASSESSMENT)
    first, second = stops = run(base, "rescue", "show")
    has(first, team="amb1", tag="T1", transport="picked-up", booked=["general"])
    has(second, trip=1, stop=2, tag="T2", colour=None, lat=47.1)
    (record,) = run(base, "records", "show")
    has(record, person="12345678Z", blood_type="A+", allergies=["penicillin"], conditions=["asthma"], final=True)

    publish("type=triage tag=T3 colour=red", NEWER)
    publish("type=rescue-team v=2 capacity=9 number=2")
    publish("type=rescue-route team=amb1", NEWER)
    publish(f"type=record-answer tag=T1 request={request.id}", NEWER)
    Desk(base.client).take(publish("type=record-request tag=T1", NEWER))
    assert formats.UPGRADE in caplog.text
    has(run(base, "triage", "show", "T3")[0], colour="red", newer=True)
    assert (run(base, "rescue", "teams"), run(base, "rescue", "show")) == ([{"team": "hq", "capacity": 4}], stops)
    for command in ("triage list", "triage show T3", "rescue teams", "rescue show", "records show"):
        result = base.dtn(*command.split())
        assert formats.UPGRADE.encode() in result.stdout + result.stderr, command


def test_the_first_files_are_read(tmp_path):
    write(tmp_path, FILES)
    assert gps.last_fix(tmp_path).position == Position(47.5, 8.25)
    assert password_for(tmp_path) == "abcd-efgh-jkmn-pqrs"
    general = hospitals.Hospital("general", "https://h.invalid/fhir", "urn:oid:2.999.1", "/t", "/a", "/c")
    assert hospitals.configured(tmp_path) == [general]


def test_newer_files_are_left_as_they_are(tmp_path):
    write(tmp_path, dict.fromkeys(FILES, NEWER))
    assert gps.locate(tmp_path, Position(1, 2)) == (gps.Fix(Position(1, 2)), None)
    with pytest.raises(formats.NewerFormatError, match=r"login\.json was written by a newer"):
        password_for(tmp_path, renew=True)
    for words in (["list"], ["add", "h", "https://h.invalid"]):
        assert formats.UPGRADE in failure(dtn("--home", tmp_path, "records", "hospital", *words))
    assert {(tmp_path / "apps" / name).read_text() for name in FILES} == {NEWER}


def test_a_booking_keeps_the_id_by_which_every_base_counts_it_once_and_a_newer_one_is_refused():
    given = bookings.fields_of(BOOKING)
    assert bookings.parse_booking("general", given).entry_id == "53708a2ca5f2c498a3879ebdfefb9310"
    with pytest.raises(ValueError, match="v is 1"):
        bookings.parse_booking("general", given | {"v": 2})
