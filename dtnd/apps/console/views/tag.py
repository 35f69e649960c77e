"""One tag: its history, other apps' sections, and a form that adds to it."""

from starlette.responses import Response

from dtnd.apps.common.gps import Fix, last_fix
from dtnd.apps.common.positions import parse_position
from dtnd.apps.console import Page, View
from dtnd.apps.console.view import tag_url
from dtnd.apps.console.views import _reports
from dtnd.apps.triage import Casualty, Transport, history, parse_tag, photos
from dtnd.apps.triage.entries import PHOTO
from dtnd.apps.triage.report import Report
from dtnd.client import Client, NotFoundError


def _casualty(page: Page) -> Casualty:
    if (casualty := page.console.register.get(tag := parse_tag(page.text("id")))) is None:
        raise NotFoundError(f"This node holds nothing on tag {tag}.")
    return casualty


async def show(page: Page) -> Response:
    casualty = _casualty(page)
    sections = [await view.tag_section(page, casualty) for view in page.views if view.tag_section]
    return await page.render(
        "tag/tag.html",
        casualty=casualty,
        standing={each.id for each in casualty.standing("colour")},
        history=history,
        last=last_fix(page.console.home),
        sections=filter(None, sections),
        stages=list(Transport),
        vitals=_reports.VITALS,
    )


async def add(page: Page) -> Response:
    casualty, at = _casualty(page), page.parsed("at", parse_position)
    given = Report(casualty.tag, fix=Fix(at) if at else None, transport=page.parsed("transport", Transport))
    report, photo = _reports.with_details(page, given), await _reports.read_photo(page)
    if report == Report(casualty.tag) and not photo:
        raise ValueError("There is nothing to add; fill in a field.")
    await _reports.publish(page, report, casualty, photo)
    return page.redirect(tag_url(casualty.tag), "Added to the tag.")


def _read_photo(client: Client, object_id: str) -> bytes:
    found = client.show(object_id)
    if found.attributes.get("entry") != PHOTO or found.size > photos.LARGEST_PHOTO:
        raise NotFoundError("That is not a tag's photo.")
    return client.read(found.id)


async def photo(page: Page) -> Response:
    data = await page.console.run(_read_photo, page.text("object"))
    return Response(data, media_type=photos.media_type(data))


VIEW = View("Tag", {"/tag": show, "/tag/photo/{object}": photo}, {"/tag": add}, menu=())
