"""Notices from the base to the field."""

from dataclasses import replace

from markupsafe import Markup
from starlette.responses import Response

from dtnd.apps.common.formats import UPGRADE, is_current
from dtnd.apps.console import Console, Page, View
from dtnd.apps.console.views._nodes import responders
from dtnd.client import Draft, Object
from dtnd.units import parse_time

TYPE = "notice"
LONGEST = 1000
SHOWN = 100
_NEWER = {"text": f"This notice was {UPGRADE}."}


def _current(console: Console) -> list[Object]:
    held = (each if is_current(each) else replace(each, attributes=_NEWER) for each in console.objects(TYPE))
    notices = (each for each in held if each.attributes.get("text") and not each.revoked)
    return sorted((each for each in notices if each.age < each.lifetime), key=lambda each: each.age)[:SHOWN]


async def notices(page: Page) -> Response:
    nodes = await responders(page.console)
    return await page.render("notices/notices.html", notices=_current(page.console), nodes=nodes, longest=LONGEST)


async def send(page: Page) -> Response:
    if not 0 < len(text := page.text("text").replace("\r\n", "\n")) <= LONGEST:
        raise ValueError(f"A notice takes 1 to {LONGEST} characters.")
    to, priority = page.text("to") or "all", "urgent" if page.text("urgent") else "high"
    lifetime = page.parsed("lifetime", parse_time)
    await page.console.publish(
        Draft({"type": TYPE, "v": "1", "text": text}, to=to, priority=priority, lifetime=lifetime)
    )
    return page.redirect("/notices", "The notice is saved, and leaves with the next contact.")


async def newest(page: Page) -> Markup | None:
    if page.request.url.path != "/field":
        return None
    received = [each for each in _current(page.console) if each.by_base and not each.own]
    # An order to leave must not be pushed off the screen by a later word about water.
    shown = [each for at, each in enumerate(received) if at == 0 or each.priority == "urgent"][:3]
    return page.fragment("notices/banner.html", notices=shown) if shown else None


VIEW = View("Notices", {"/notices": notices}, {"/notices": send}, order=70, types=[TYPE], banner=newest)
