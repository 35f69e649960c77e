"""The console's pages for photo reports and crash alerts, in a browser."""

from playwright.sync_api import expect

from dtnd.apps.crash import outbox, sending
from dtnd.apps.crash.alerts import Board
from dtnd.apps.crash.call import Call
from dtnd.apps.crash.detection import Grade
from tests.apps.browsing import MARKUP, PHONE
from tests.apps.test_reports import picture


def test_a_desk_answers_a_photo_and_the_base_a_crash_as_they_arrive(fleet, console, browser):
    base, van = fleet.team("hq --base", "van")
    van.meet(base)
    at_base, in_van = console(base), console(van)
    desk, phone = at_base.open(browser, "/reports?desk=fire"), in_van.open(browser, "/reports", size=PHONE)
    phone.get_by_label("Photo").set_input_files({"name": "a.jpg", "mimeType": "image/jpeg", "buffer": picture()})
    phone.get_by_label("Fire").check()
    phone.get_by_label("What you see").fill(MARKUP)
    phone.get_by_role("button", name="Send the report").click()
    expect(desk.get_by_text(MARKUP)).to_be_visible()
    expect(desk.get_by_text("dtn report download")).to_be_visible()
    expect(desk.get_by_alt_text("photo")).to_have_js_property("naturalWidth", 300)
    desk.get_by_role("button", name="Forward to ambulance").click()
    expect(phone.get_by_role("heading", name="Waiting for police, ambulance")).to_be_visible()
    expect(phone.get_by_role("button", name="Confirm")).to_have_count(0)

    call = Call("id", Grade.CRITICAL, person=MARKUP)
    outbox.begin_countdown(van.home, call)
    phone.get_by_role("button", name="I am all right").click()
    expect(phone.get_by_text("Cancelled before it was published")).to_be_visible()
    assert not outbox.end_countdown(van.home, call)
    phone.get_by_role("button", name="Stand by").click()
    expect(phone.get_by_text("Standing by as a responder")).to_be_visible()

    van.client.publish({"type": "crash", "v": "1", "details": '{"v":1,"peak_g":"x"}', "calls": "{"}, to="van")
    sending.send(van.client, Board.read(van.client), call, [], [])
    desk.get_by_role("link", name="CRITICAL CRASH: van").click()
    expect(desk.get_by_text(MARKUP)).to_be_visible()
    desk.get_by_label("Who is coming").fill("Engine 13")
    desk.get_by_role("button", name="Acknowledge").click()
    expect(phone.get_by_text("Engine 13")).to_be_visible()
    phone.get_by_role("button", name="call it off").last.click()
    expect(desk.get_by_text("cancelled", exact=True)).to_be_visible()
