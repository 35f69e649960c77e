"""Reading and writing CAP, and what a set of alerts means at a place."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtnd.apps.alerts import board, issuing
from dtnd.apps.alerts.areas import covers, parse_circle, parse_polygon
from dtnd.apps.alerts.model import Area, CapError, Certainty, Info, MessageType, Reference, Severity, Status
from dtnd.apps.alerts.reader import MAX_BYTES, decode, read
from dtnd.apps.alerts.writer import write
from dtnd.apps.common.positions import Position
from dtnd.client import Object
from tests.apps.cap_support import FLOOD, assert_valid
from tests.support import shared

ALERT = read(FLOOD.encode())
AGENCIES = {
    "au-nsw-fire.cap": ("tag:www.rfs.nsw.gov.au2011-10-06:40184", "Yerong Creek Structure Fire"),
    "ca-signed.cap": ("2.49.0.1.124.f2c83f5f.2013", "snowfall warning"),
    "ch-landslide.xml": ("POA-1222963954-5", "Landslide"),
    "de-dwd-update.xml": ("2.49.0.0.276.0.DWD.PVW.1661544180000", "Amtliche WARNUNG vor STARKEM GEWITTER"),
    "mx-cyclone.xml": ("avisossmn-ciclontropical-4063", 'LA TORMENTA TROPICAL "VICENTE"'),
    "ph-cyclone-test.cap": ("103ff55e", "[TEST, not real] Tropical Cyclone Alert"),
    "ru-wind.xml": ("2.49.0.1.643.0.20250301", "Ветер"),
    "spec-example-v10.xml": ("TRI13970876.1", "EQ 3.4 Imperial County"),
    "us-nws-flood-v11.cap": ("NOAA-NWS-ALERTS-MT2010", "Flash Flood Watch issued"),
    "us-tsunami.cap": ("PAAQ-2-lqw6d6", "The tsunami Warning continues"),
    "us-usgs-latin1.cap": ("USGS-earthquakes-usB000D5T4", "EQ 4.6 Usulután"),
}


def agency(name):
    return read(shared(f"data/cap/{name}").read_bytes())


def held(alert, age=0.0, source="hq", lifetime=7 * 86_400, **facts):
    key = board.id_of(alert)
    carrier = Object(key + source, source, "all", {}, "high", 0, 0, age, lifetime, "delivered", **facts)
    return board.Held(key, alert, carrier)


def entry(alert, position=None, languages=(), **timing):
    return board.entries([held(alert, **timing)], position, languages)[0]


def following(earlier, identifier, kind, **changes):
    references = (Reference(earlier.sender, earlier.identifier, earlier.sent),)
    sent = earlier.sent + timedelta(minutes=1)
    return replace(earlier, identifier=identifier, sent=sent, message_type=kind, references=references, **changes)


def states(*alerts):
    copies = [each if isinstance(each, board.Held) else held(each) for each in alerts]
    return {each.held.alert.identifier: each.state for each in board.entries(copies)}


@pytest.mark.parametrize("name", AGENCIES)
def test_an_agencys_file_reads_and_is_written_as_valid_cap_with_nothing_lost(name):
    alert, (identifier, headline) = agency(name), AGENCIES[name]
    assert alert.identifier.startswith(identifier)
    assert entry(alert).headline.startswith(headline)
    assert entry(alert).raised == (name != "ph-cyclone-test.cap")
    assert_valid(write(alert))
    assert read(write(alert)) == alert


@pytest.mark.parametrize(
    ("name", "position", "inside"),
    [
        ("au-nsw-fire.cap", Position(-35.2, 147.06), True),
        ("au-nsw-fire.cap", Position(-35.1, 147.06), False),
        ("ch-landslide.xml", Position(46.052, 9.013), True),
        ("ch-landslide.xml", Position(46.0, 8.95), False),
        ("ru-wind.xml", Position(67.5, 179.9), True),
        ("ru-wind.xml", Position(67.5, -179.9), True),
        ("ru-wind.xml", Position(67.5, 30), False),
        ("us-tsunami.cap", Position(53.9, -166.5), None),
        ("us-usgs-latin1.cap", Position(13.3, -88.4), None),
        ("de-dwd-update.xml", Position(51.25, 14.67), None),
    ],
)
def test_an_agencys_area_hides_its_alert_only_where_it_surely_does_not_apply(name, position, inside):
    found = entry(agency(name), position)
    assert (found.inside, found.raised) == (inside, inside is not False)


def test_untidy_text_is_kept_whole_and_shown_without_markup():
    info = entry(agency("ch-landslide.xml")).to_json()["info"][0]
    assert info["contact"] == "General emergency calls : 112\nPolice: 117"
    assert len(info["instruction"].splitlines()) == 2
    assert board.plain("gusts <60 km/h, rain > 5 mm") == "gusts <60 km/h, rain > 5 mm"
    assert board.plain(f"&#233; &#{'9' * 5000};") == f"é &#{'9' * 5000};"


def test_version_one_has_its_own_references_pairs_and_words():
    old = (
        FLOOD.replace("urn:oasis:names:tc:emergency:cap:1.2", "http://www.incident.com/cap/1.0")
        .replace("<scope>Public</scope>", "<references>F0/river@example.org</references>")
        .replace("Likely", "Very Likely")
        .replace("<area>", "<parameter>level=4 m</parameter><area>")
    )
    alert = read(old.encode())
    assert alert.references == (Reference("river@example.org", "F0", None),)
    assert (alert.infos[0].certainty, alert.infos[0].parameters) == (Certainty.LIKELY, (("level", "4 m"),))
    assert_valid(write(alert))


@pytest.mark.parametrize(
    "data",
    [
        FLOOD.encode("utf-8-sig"),
        FLOOD.encode("utf-16"),
        FLOOD.encode("utf-16-be"),
        FLOOD.encode("cp1252"),
        FLOOD.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        FLOOD.replace("UTF-8", "ISO-8859-1").encode(),
        ("\r\n\r\n" + FLOOD.replace("\n", "\r\n")).encode(),
        FLOOD.replace("Actual", " ACTUAL ").replace("msgType", "msgtype").replace("41,2 ", "41, 2\n").encode(),
        FLOOD.replace("10:00:00-00:00", "10:00:00.250Z").replace("42,2 41,2<", "42,2<").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(data):
    assert read(data) == ALERT


def test_a_declared_code_page_is_used_and_a_guessed_one_is_reported():
    text = FLOOD.replace("Flood", "洪水警報")
    assert read(text.replace("UTF-8", "Shift_JIS").encode("shift_jis", "replace")).infos[0].event == "洪水警報"
    assert (decode(FLOOD.encode("cp1252"))[1], decode(FLOOD.encode())[1]) == ("cp1252", None)


def test_one_damaged_byte_never_garbles_the_other_accents_unremarked():
    damaged = FLOOD.encode().replace(b"F1", b"F\xe91")
    # Two accents are too few to tell damage from a code page.
    assert decode(damaged)[1] is not None
    with pytest.raises(CapError, match="line 3 "):
        read(damaged.replace(b"The valley", "El cañón".encode()))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<alert ", '<!DOCTYPE alert [<!ENTITY a "aa">]><alert ', "entities"),
        ("<alert ", '<!DOCTYPE alert [<!ENTITY a SYSTEM "missing.txt">]><alert ', "entities"),
        ("<alert ", '<!DOCTYPE alert [<!ENTITY % a "">]><alert ', "entities"),
        ("</alert>", "", "not well-formed"),
        (FLOOD, "", "empty"),
        (FLOOD, "<feed/>", "<feed>"),
        ("cap:1.2", "cap:2.0", "namespace"),
        ("<status>Actual</status>", "", "no <status>"),
        ("<status>Actual</status>", "<status>Actual</status><status>Test</status>", "twice"),
        ("Actual", "Real", "CAP allows Actual"),
        ("10:00:00-00:00", "10:00:00", "zone"),
        ("2026-05-20", "9998-12-31", "not a time"),
        ("41,3", "141,3", "latitude first"),
        ("41,3", "nan,3", "latitude first"),
        ("<area>", "<area><circle>41,2</circle>", "radius"),
        ("<area>", "<a>" * 40, "nested"),
        pytest.param("<area>", "<area>" + " " * MAX_BYTES, "limit of 5 MB", id="large"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(old, new, cause):
    with pytest.raises(CapError, match=cause):
        read(FLOOD.replace(old, new).encode())


@given(st.text(), st.text("ab:/%#[]?@ é.0") | st.text("a:/%#[]@ 9").map("http://".__add__))
def test_any_text_makes_valid_cap(text, web):
    assert_valid(write(replace(ALERT, note=text, infos=(Info(text, headline=text, web=web),))))


@pytest.mark.parametrize(
    ("polygon", "inside", "outside"),
    [
        ("0,0 0,4 4,4 1,2 4,0", [(0.5, 2), (0, 0), (0, 2)], [(3, 2), (0, 5)]),
        ("-20,175 -20,-175 -15,-175 -15,175", [(-17, 179), (-17, -179), (-17, 180)], [(-17, 0), (-17, 170)]),
        ("-20,175 -20,185 -15,185 -15,175", [(-17, -179)], [(-17, 0)]),
        ("-60,-180 60,-180 60,180 -60,180", [(0, 0), (10, 179)], [(70, 0)]),
    ],
)
def test_a_polygon_holds_its_edge_and_may_span_the_date_line(polygon, inside, outside):
    areas = [Area("", (parse_polygon(polygon),))]
    assert [covers(areas, Position(*each)) for each in inside + outside] == [True] * len(inside) + [False] * len(
        outside
    )


@pytest.mark.parametrize(
    ("wanted", "headline"),
    [(["es-MX"], "Inundación"), (["de", "es"], "Inundación"), (["EN-gb"], "Flood"), (["ja"], "Flood"), ([], "Flood")],
)
def test_the_readers_language_is_chosen(wanted, headline):
    assert entry(ALERT, languages=wanted).headline == headline


def test_the_place_comes_before_the_language():
    english, spanish = ALERT.infos
    alert = replace(ALERT, infos=(replace(english, areas=(Area("", circles=(parse_circle("0,0 5"),)),)), spanish))
    assert entry(alert, Position(41.5, 2.5), ["en"]).headline == "Inundación"


def test_updates_and_cancels_mean_the_same_in_any_order():
    update = following(ALERT, "F2", MessageType.UPDATE)
    cancel = following(update, "F3", MessageType.CANCEL, infos=())
    assert states(update, ALERT) == {"F1": "superseded", "F2": "active"}
    for order in permutations([ALERT, update, cancel, ALERT]):
        assert states(*order) == {"F1": "superseded", "F2": "cancelled", "F3": "notice"}


@pytest.mark.parametrize("status", [each for each in Status if each is not Status.ACTUAL])
def test_what_is_not_actual_is_never_raised_and_ends_nothing_real(status):
    found = entry(replace(ALERT, status=status))
    assert not found.raised
    assert "not real" in found.headline
    assert states(ALERT, following(ALERT, "F2", MessageType.CANCEL, status=status))["F1"] == "active"


def test_a_reference_ends_only_its_own_senders_earlier_alert():
    update = following(ALERT, "F2", MessageType.UPDATE)
    assert states(replace(ALERT, sender="other@example.org"), update)["F1"] == "active"
    assert states(following(ALERT, "F1", MessageType.UPDATE)) == {"F1": "active"}
    short_name = replace(update, references=(Reference("RIVER", "F1", None),))
    assert states(ALERT, short_name)["F1"] == "superseded"


def test_expiry_goes_by_the_importers_clock_and_the_age():
    expires = datetime(2026, 5, 20, 12, tzinfo=UTC)
    alert = replace(ALERT, infos=(replace(ALERT.infos[0], expires=expires),))
    assert entry(alert, created=expires.timestamp() - 60, age=59).raised
    assert entry(alert, created=expires.timestamp() - 60, age=61).state == "expired"
    assert [entry(alert, age=age).raised for age in (7199, 7201)] == [True, False]
    assert [entry(alert, age=age).listed for age in (80_000, 100_000)] == [True, False]


def test_an_own_update_changes_one_language_and_names_the_whole_line():
    with pytest.raises(CapError, match="--lang"):
        issuing.update("hq", False, entry(ALERT), issuing.Changes("Higher"))
    first = issuing.update("hq", False, entry(ALERT), issuing.Changes("Crue", language="fr", severity=Severity.EXTREME))
    assert [(info.headline, info.severity) for info in first.infos] == [
        (text, "Extreme") for text in ("Flood", "Inundación", "Crue")
    ]
    cancel = issuing.cancel("hq", False, entry(first), "Over")
    assert states(ALERT, cancel)["F1"] == "cancelled"
    assert_valid(write(first))
    assert_valid(write(cancel))


@pytest.mark.parametrize(("kind", "ended"), [(MessageType.UPDATE, "superseded"), (MessageType.CANCEL, "cancelled")])
def test_only_the_node_that_spread_an_alert_or_a_base_ends_it(kind, ended):
    first, later = held(ALERT, source="medic1"), following(ALERT, "F2", kind)
    assert states(first, held(later, source="medic1"))["F1"] == ended
    assert states(first, held(later, source="medic2"))["F1"] == "active"
    for order in permutations([first, held(ALERT, source="medic2"), held(later, source="medic2")]):
        assert states(*order)["F1"] == "active"
        assert states(*order, held(later, by_base=True))["F1"] == ended


def test_to_import_an_alert_again_does_not_shorten_its_life():
    assert states(held(ALERT, 60), held(ALERT, 2, "medic2", lifetime=1)) == {"F1": "active"}


def test_a_base_that_cancels_a_members_false_update_leaves_the_true_alert():
    copies = [held(ALERT, source="medic1"), held(following(ALERT, "F2", MessageType.UPDATE), source="medic2")]
    cancel = issuing.cancel("hq", True, board.find(board.entries(copies), "F2"), "False")
    after = states(*copies, held(cancel, by_base=True))
    assert (after["F1"], after["F2"]) == ("active", "cancelled")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("F1", "Flood 1, north"),
        ("river@example.org", "River Agency, Inc."),
        ("Alert</msgType>", "Update</msgType><references>F0 E9 /x</references>"),
    ],
)
def test_an_alert_with_untidy_names_can_be_cancelled(old, new):
    alert = read(FLOOD.replace(old, new).encode())
    cancel = read(write(issuing.cancel("hq", False, entry(alert), "Over")))
    assert states(alert, cancel)[alert.identifier] == "cancelled"
