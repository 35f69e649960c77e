"""The console, through Chromium where a script takes part and over plain HTTP elsewhere."""

import io
import sqlite3
import ssl
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import httpx
import pytest
from PIL import Image
from playwright.sync_api import expect

from dtnd.apps.common.gps import Fix
from dtnd.apps.common.positions import Position
from dtnd.apps.console.login import password_for
from dtnd.apps.triage import Colour, add_entry, entry_draft, find_casualty
from dtnd.client import Draft
from dtnd.testing import wait_for
from tests.apps.browsing import MARKUP, PHONE
from tests.apps.certificates import make_certificates
from tests.namespaces import Network, need_namespaces
from tests.support import failure, reaches

BROWSE = """
import sys, urllib.request as web
sys.stdout.buffer.write(web.build_opener(web.ProxyHandler({}), web.HTTPCookieProcessor()).open(sys.argv[1]).read())
"""


def tagged(tag, colour, at=(47.0, 8.0), **details):
    return entry_draft(tag, "assessment", details, colour=Colour(colour), fix=Fix(Position(*at)))


def picture(colour="white"):
    Image.new("RGB", (256, 256), colour).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def press(page, *names):
    for name in names:
        page.get_by_role("link", name=name, exact=True).click()


def assert_markup_stayed_text(page):
    expect(page.locator("main")).to_contain_text(MARKUP[:30])
    assert page.locator("img[src=x]").count() == 0


def test_a_responder_tags_a_casualty_and_sees_it_reach_the_base(fleet, console, browser):
    base, medic, carrier = fleet.team("hq --base", "medic", "carrier")
    page = console(medic).open(browser, size=PHONE)
    page.get_by_role("button", name="20 min").click()
    expect(page.get_by_role("timer")).to_contain_text("19:5")
    press(page, "New casualty")
    page.get_by_label("Scan or type the tag").press_sequentially("T7\n")
    press(page, "Adult START", "Yes")
    page.get_by_role("button", name="Back").click()
    press(page, "No", "Yes", "Exactly 30", "Yes", "Yes")
    expect(page.locator("main")).to_contain_text("The safer reading is red")
    expect(page.locator("main")).to_contain_text("No clinician has checked")
    assert all(each.bounding_box()["height"] >= 60 for each in page.locator("main :is(button, .button):visible").all())
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    page.get_by_text("Name, injuries").click()
    for label in ("Name", "Injuries", "Medication", "Notes", "Position"):
        page.get_by_label(label).fill(MARKUP)
    page.get_by_label("Name").press("Enter")
    page.get_by_label("Photo").set_input_files({"name": "a.png", "mimeType": "image/png", "buffer": picture()})
    page.get_by_role("button", name="red immediate").click()
    expect(page.locator("#error")).to_contain_text("is not a position")
    assert find_casualty(medic.client, "T7") is None
    page.get_by_label("Position").fill("47.5, 8.25")
    page.get_by_role("button", name="Fit").click()
    page.get_by_role("button", name="red immediate").click()
    row = page.locator(".tag-row", has_text="T7")
    expect(row).to_contain_text("waiting")
    carrier.client.call("ttr", ttr=60)
    carrier.meet(medic)
    expect(row).to_contain_text("carried")
    carrier.meet(base)
    expect(row).to_contain_text("delivered")
    there = find_casualty(base.client, "T7")
    assert (there.colour, there.assessment.details["suggested"], there.name) == ("red", "yellow", MARKUP)
    assert there.position == Position(47.5, 8.25)
    row.click()
    assert_markup_stayed_text(page)
    expect(page.locator("img.photo")).to_have_js_property("naturalWidth", 256)


def test_the_board_is_live_puts_reds_first_and_says_when_it_is_not_live(fleet, console, browser):
    (base,) = fleet.open("hq --base")
    base.client.publish_many(
        [tagged("G1", "green"), tagged(MARKUP, "yellow", (47.001, 8), name=MARKUP, injuries=[MARKUP])]
    )
    site = console(base)
    page = site.open(browser)
    tags = page.locator("#casualties .tag")
    base.client.publish_many([tagged("R1", "red", (47.002, 8), notes="trapped"), tagged("R1", "black", (47.002, 8))])
    expect(tags).to_have_text(["R1", MARKUP, "G1"])
    expect(page.locator("#casualties tbody tr").first).to_contain_text("Conflict: also black")
    expect(page.locator(".count b")).to_have_text(["1", "1", "1", "0", "0", "3"])
    expect(page.locator("#map")).to_have_attribute("data-shown", "3")
    expect(page.locator(".leaflet-control-scale")).to_contain_text(" m")
    page.locator("#map").click()
    expect(page.locator(".leaflet-popup a").first).to_have_text(f"{MARKUP}: yellow")
    assert_markup_stayed_text(page)
    for search, found in (("TRAP", ["R1"]), (MARKUP, [MARKUP]), ("", ["R1", MARKUP, "G1"])):
        page.get_by_label("Search").fill(search)
        expect(tags).to_have_text(found)

    base.kill()
    expect(page.locator("#banners")).to_contain_text("dtnd is not running")
    base.start().client.publish_many([tagged("R2", "red")])
    expect(tags).to_have_text(["R2", "R1", MARKUP, "G1"])
    expect(page.locator("#banners")).not_to_contain_text("dtnd is not running")

    tags.nth(2).click()
    page.get_by_label("Notes").fill(f"later {MARKUP}")
    expect(page.locator("#map")).to_have_attribute("data-shown", "1")
    middle = page.locator("#map").bounding_box()
    page.locator("#map").click(position={"x": middle["width"] / 2 + 100, "y": middle["height"] / 2})
    expect(page.get_by_label("Position")).to_be_empty()
    page.get_by_role("button", name="Use 47.00").click()
    page.get_by_role("button", name="Add", exact=True).click()
    expect(page.locator(".history li").first).to_contain_text(f"later {MARKUP}")
    moved = find_casualty(base.client, MARKUP).position
    assert (moved.lat, moved.lon) == pytest.approx((47.001, 8 + 100 * 360 / 256 / 2**18), abs=2e-5)
    assert_markup_stayed_text(page)
    site.process.terminate()
    site.process.wait(30)
    expect(page.locator("#stale")).to_be_visible()


def test_tiles_come_from_an_mbtiles_file_whose_rows_count_from_the_south(fleet, console, browser, tmp_path):
    (base,) = fleet.open("hq --base")
    with closing(sqlite3.connect(tiles := tmp_path / "a map?.mbtiles")) as database, database:
        database.execute("CREATE TABLE metadata (name, value)")
        database.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        database.execute("INSERT INTO metadata VALUES ('attribution', ?)", [f"Survey office {MARKUP}"])
        database.execute("INSERT INTO tiles VALUES (1, 1, 1, ?)", [picture("tan")])
    site = console(base, "--tiles", tiles)
    assert site.http.get("/map/tiles/1/1/0").content == picture("tan")
    assert [site.http.get(f"/map/tiles/{at}").status_code for at in ("1/1/1", f"99/{2**70}/0")] == [204, 204]
    assert site.http.get(f"/map/tiles/1/0/{'9' * 5000}").status_code == 400
    page = site.open(browser, "/map")
    expect(page.locator(".leaflet-tile-loaded").first).to_have_js_property("naturalWidth", 256)
    expect(page.locator(".leaflet-control-attribution")).to_contain_text("Survey office")
    assert page.locator("img[src=x]").count() == 0
    with closing(sqlite3.connect(tiles)) as database, database:
        database.execute("UPDATE metadata SET value = NULL")
    assert site.http.get("/map/tiles").json() == {"min": 1, "max": 1, "credit": ""}
    assert "MBTiles" in failure(base.dtn("console", "--port", "0", "--tiles", __file__))
    assert "--port" in failure(base.dtn("console", "--port", site.address.rpartition(":")[2]))


def test_nothing_is_read_or_changed_without_the_login_or_from_another_site(fleet, console):
    (base,) = fleet.open("hq --base")
    base.client.publish_many([tagged("T1", "red")])
    site = console(base)
    assert site.address.startswith("http://127.0.0.1:")
    assert (base.home / "apps/console/login.json").stat().st_mode & 0o077 == 0
    with httpx.Client(base_url=site.address, trust_env=False) as stranger:
        for path in ("/", "/board", "/tag?id=T1", "/map/points", "/changes", "/tag/photo/00"):
            assert stranger.get(path).headers["location"] == "/login"
        assert stranger.post("/notices", data={"text": "x"}).status_code == 401
        assert stranger.post("/login", data={"password": "wröng"}).status_code == 401
        assert stranger.post("/login", data={"password": "x" * 5000}).status_code == 413
        cookie = stranger.post("/login", data={"password": site.password.upper()}).headers["set-cookie"].lower()
        assert "httponly" in cookie and "samesite=lax" in cookie
        assert "frame-ancestors 'none'" in site.http.get("/board").headers["content-security-policy"]
        for fields in ({}, {"csrf": "é"}, {"csrf": site.csrf}):
            assert stranger.post("/notices", data={"text": "x"} | fields).status_code == 403
    form = {"text": "x", "csrf": site.csrf}
    assert site.http.post("/notices", data=form, headers={"origin": "http://elsewhere.invalid"}).status_code == 403
    assert base.client.objects("type=notice") == []
    assert site.http.post("/notices", data=form, headers={"origin": site.address}).status_code == 200
    assert len(base.client.objects("type=notice")) == 1
    site.post("/logout")
    assert site.http.get("/board").url.path == "/login"


def test_with_a_certificate_it_serves_https_and_a_new_password_ends_the_old_one(fleet, console, tmp_path):
    (base,) = fleet.open("hq --base")
    files, old = make_certificates(tmp_path / "tls"), password_for(base.home)
    assert password_for(base.home) == old
    site = console(base, "--cert-file", files.server, "--new-password")
    with httpx.Client(verify=ssl.create_default_context(cafile=files.ca), trust_env=False) as client:
        assert client.get(site.url.replace(site.password, old)).status_code == 401
        assert "; Secure" in client.get(site.url).headers["set-cookie"]


def test_another_device_logs_in_at_the_address_that_is_printed(fleet, console):
    need_namespaces()
    (base,) = fleet.open("hq --base")
    base.client.publish_many([tagged("T1", "red", name="Seen from afar")])
    with Network() as network:
        laptop, phone = network.host(), network.host().plug()
        laptop.ip("link add unplugged type bridge")
        laptop.ip("address add 198.51.100.1/24 dev unplugged")
        site = console(base, "--host", "0.0.0.0", prefix=laptop.plug().prefix)
        assert site.address.startswith("http://192.0.2.1:")
        browse = [*phone.prefix, sys.executable, "-c", BROWSE]
        stranger, member = (subprocess.check_output([*browse, url], timeout=30) for url in (site.address, site.url))
    assert b"Seen from afar" in member and b"Seen from afar" not in stranger
    assert "without --cert-file" in site.log


def test_the_base_sees_who_is_overdue_and_the_field_sees_notices_and_expired_tags(fleet, console):
    base, medic = fleet.team("hq --base", "medic")
    (late,) = medic.client.publish_many([replace(tagged("T1", "red"), lifetime=0.01)])
    reaches(medic, late.id, "expired")
    desk, phone = console(base), console(medic)
    assert 'class="state expired"' in phone.http.get("/field").text
    desk.post("/notices", text=MARKUP, urgent="on")
    medic.meet(base)
    screen = wait_for(lambda: "URGENT notice" in (text := phone.http.get("/field").text) and text)
    assert "&lt;img src=x" in screen and "<img src=x" not in screen + phone.http.get("/notices").text
    medic.client.publish({"type": "notice", "text": "Go home"}, to="all")
    wait_for(lambda: "medic (not a base)" in desk.http.get("/notices").text)
    assert "Go home" not in desk.http.get("/field").text
    base.client.publish({"type": "notice", "v": "2"}, to="all")
    wait_for(lambda: "written by a newer release" in desk.http.get("/notices").text)
    assert "<td>tcp" in desk.http.get("/network").text
    medic.client.call("ttr", ttr=1)
    wait_for(lambda: base.client.call("nodes")["nodes"][0]["ttr"] is not None)
    medic.part(base)
    wait_for(lambda: "Overdue by" in desk.http.get("/board").text)


def test_what_arrives_during_the_wizard_is_not_superseded_and_bad_input_breaks_no_page(fleet, console):
    (base,) = fleet.open("hq --base")
    site = console(base)
    wizard = site.http.get("/triage", params={"tag": "T1"}).url
    add_entry(base.client, "T1", "assessment", colour=Colour.RED)
    wait_for(lambda: site.http.get("/tag?id=T1").is_success)
    assert "say red and" in site.post(wizard, colour="black").text
    assert "say red and" not in site.post(site.http.get("/triage?tag=T1").url, colour="black").text
    assert find_casualty(base.client, "T1").colour == "black"

    odd = [Draft({"type": "triage"}), Draft({"type": "notice"}), *(tagged(f"N{at}", "green") for at in range(120))]
    odd += [Draft({"type": "triage", "tag": "X", "colour": "?", "position": "?", "entry": "photo"}, b"<svg/>")]
    *_, fake_photo = base.client.publish_many(odd)
    wait_for(lambda: site.http.get("/tag?id=X").is_success)
    assert "101 to 122 of 122" in site.http.get("/board?start=999").text
    expected = {
        **dict.fromkeys(("/field", "/notices", "/network", "/triage?tag=", "/triage?tag=A&seen=&protocol=sort"), 200),
        **dict.fromkeys(("/board?start=x", "/tag", "/triage?tag=A&age=x&seen=", f"/tag/photo/{fake_photo.id}"), 400),
        "/tag?id=none": 404,
    }
    assert {path: site.http.get(path).status_code for path in expected} == expected
    assert site.post("/tag?id=X", files={"photo": b"text"}, notes="kept back").status_code == 400
    assert len(find_casualty(base.client, "X").entries) == 1
