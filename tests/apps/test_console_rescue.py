"""Routes, records and exports in the console."""

from playwright.sync_api import expect

from dtnd.apps.common.gps import Fix
from dtnd.apps.common.positions import Position
from dtnd.apps.records import hospitals
from dtnd.apps.triage import Colour, add_entry, find_casualty
from dtnd.testing import wait_for
from tests.apps.browsing import MARKUP, PHONE
from tests.apps.hospital import FhirServer, allergy, patient

HOSTILE_TAG = "<b>R1</b>\"'&"


def test_a_team_reports_in_works_through_its_route_and_gets_a_record(fleet, console, browser, request):
    base, team = fleet.team("hq --base", "amb1")
    server = FhirServer([patient("p", "100"), allergy("p", MARKUP)]).start()
    request.addfinalizer(server.stop)
    hospitals.add(base.home, hospitals.Hospital("general", server.url))
    team.meet(base)
    for tag, colour in ((HOSTILE_TAG, Colour.RED), ("Y1", Colour.YELLOW)):
        add_entry(base.client, tag, "assessment", {"name": MARKUP}, colour=colour, fix=Fix(Position(35.21, -80.8)))
    at_base = console(base)
    desk, phone = at_base.open(browser, "/rescue"), console(team).open(browser, "/rescue", size=PHONE)

    phone.get_by_label("Casualties at a time").fill("2")
    phone.get_by_role("button", name="Report in").click()
    expect(desk.get_by_label("amb1 takes")).to_have_value("2")
    desk.get_by_label("Drop-off point").fill("35.2,-80.8")
    desk.get_by_role("button", name="Plan and send").click()
    expect(desk.locator(".trips .tag")).to_have_text([HOSTILE_TAG, "Y1"])
    expect(desk.locator(".leaflet-tooltip")).to_have_text("amb1")
    expect(phone.locator(".visit")).to_contain_text(MARKUP)
    expect(phone.locator("#menu [aria-current]")).to_have_text("Rescue 2")

    phone.get_by_role("button", name="Picked up").click()
    expect(desk.locator("#routes")).to_contain_text("1 to fetch · 1 aboard")
    phone.get_by_label("Handed over to").fill(MARKUP)
    phone.get_by_role("button", name="Hand over 1").click()
    expect(phone.locator(".visit strong")).to_have_text("Y1")
    wait_for(lambda: MARKUP in [entry.details.get("to") for entry in find_casualty(base.client, HOSTILE_TAG).entries])

    phone.get_by_label("Tag", exact=True).fill("y1")
    phone.get_by_role("button", name="Show").click()
    phone.get_by_label("Number on the identity document").fill("100")
    phone.get_by_role("button", name="Ask").click()
    expect(phone.locator("#sections")).to_contain_text(MARKUP)
    assert "pwned" not in (phone.title(), desk.title())

    assert "not a number" in at_base.post("/rescue/plan", at="1,1", red="on", **{"team-amb1": "-1"}).text
    assert "Recalled 1" in at_base.post("/rescue/recall", team="amb1").text
    expect(phone.locator("#sections")).not_to_contain_text("On the route")
    assert "onerror" not in at_base.http.get("/export/file?format=csv").text
    features = at_base.http.get("/export/file?format=geojson&details=on").json()["features"]
    assert [each["properties"]["name"] for each in features] == [MARKUP, MARKUP]
