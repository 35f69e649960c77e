"""Calls for help and alerts in the console."""

from io import BytesIO

from PIL import Image
from playwright.sync_api import expect

from dtnd.apps.alerts.reader import read
from dtnd.testing import wait_for
from tests.apps.browsing import MARKUP, PHONE
from tests.apps.cap_support import FLOOD
from tests.apps.in_process import run


def test_a_helper_sees_a_call_arrive_accepts_it_and_learns_the_outcome(fleet, console, browser, tmp_path):
    victim, medic = fleet.open("victim1", "medic1")
    Image.new("RGB", (40, 30)).save(picture := tmp_path / "stairs.png")
    key = run(victim, "sos", "ask", MARKUP, "--picture", picture)[0]["conversation"]
    page = console(medic).open(browser, "/alerts", PHONE)
    medic.meet(victim)
    page.locator("#banners").get_by_role("link", name=MARKUP).click()
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator("#attachments img")).to_have_js_property("naturalWidth", 40)
    expect(page.get_by_role("button", name="Refuse")).to_have_count(0)
    page.get_by_label("Text").fill("Ten minutes")
    page.get_by_role("button", name="Accept").click()
    expect(page.locator("#messages")).to_contain_text("Ten minutes")
    wait_for(lambda: run(victim, "sos", "show", key)[0]["accepted"])
    run(victim, "sos", "acknowledge", key)
    expect(page.locator("#standing")).to_contain_text("you were acknowledged")


def test_the_forms_ask_refuse_forward_and_acknowledge(fleet, console):
    family, medic = fleet.open("family1", "medic1")
    medic.meet(family)
    site = console(medic)
    page = {"picture": ("page.svg", BytesIO(b"<svg/>"))}
    own = site.post("/sos/new", page, performative="ask-help", text="Leg", person="a child", at="41,2")
    assert "ask-help-for-others" in own.text
    (row,) = run(medic, "sos", "list")
    file = run(medic, "sos", "show", row["id"])[0]["messages"][0]["attachments"][0]["object"]
    served = site.http.get("/sos/file", params={"id": row["id"], "file": file})
    assert (served.content, served.headers["content-type"]) == (b"<svg/>", "application/octet-stream")
    assert read(site.http.get("/sos/cap", params={"id": row["id"]}).content).infos[0].description == "Leg"
    assert "the legal replies are" in site.post("/sos/reply", id=row["id"], performative="accept").text

    wait_for(lambda: run(family, "sos", "list"))
    (accept,) = run(family, "sos", "accept", row["id"])
    wait_for(lambda: "Acknowledge family1" in site.http.get(own.url).text)
    assert "acknowledged: family1" in site.post("/sos/reply", id=accept["object"], performative="acknowledge").text

    key = run(family, "sos", "ask", "Insulin", "--to", "medic1")[0]["conversation"]
    run(family, "sos", "ask", "Smoke", "--category", "fire")
    wait_for(lambda: all(word in site.http.get("/sos").text for word in ("Insulin", "Smoke")))
    assert "Smoke" not in site.post("/sos/volunteer", within="2km", **{"interest-Health": "on"}).text
    assert f"{key}-1" in site.post("/sos/reply", id=key, performative="refuse", text="Far", to="medic2").text


def test_an_alert_is_a_banner_in_the_browsers_language_and_a_test_is_not(fleet, console):
    (hq,) = fleet.open("hq --base")
    site = console(hq)
    hq.client.publish({"type": "cap", "v": "1"}, b"<alert/>")
    assert "not well-formed" in site.post("/alerts/import", {"file": ("a.cap", b"<alert")}).text
    site.post("/alerts/import", {"file": ("a.cap", FLOOD.replace("The valley", "x" * 70_000).encode())})
    listed = site.post("/alerts/new", headline=f"Drill {MARKUP}", status="Test", severity="Extreme").text
    assert "[TEST, not real] Drill &lt;img" in listed

    def other_page():
        return site.http.get("/network", headers={"accept-language": "es-MX,es;q=0.9,en;q=0.5"}).text

    assert "Inundación" in other_page()
    assert "Drill" not in other_page()
    site.post("/alerts/position", at="40,2")
    assert "Inundación" not in other_page()
    site.post("/alerts/position", at="41.5,2.5")
    assert "Inundación" in other_page()
    assert read(site.http.get("/alerts/cap?id=F1").content).identifier == "F1"
    assert "Cancelled by hq. Over" in site.post("/alerts/cancel", id="F1", reason="Over").text
    assert "Inundación" not in other_page()
