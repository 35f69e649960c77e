"""A tag's emergency record, the form that asks for it, and at a base the job that answers."""

import threading
from contextlib import suppress

import trio
from markupsafe import Markup
from starlette.responses import Response

from dtnd.apps.common.locks import BusyError
from dtnd.apps.console import Console, Page, View
from dtnd.apps.console.view import tag_url
from dtnd.apps.records import hospitals, inquiries
from dtnd.apps.triage import Casualty, parse_tag
from dtnd.apps.triage.entries import tag_key
from dtnd.client import Client

_LOOK_AGAIN = 2.0


async def on_tag(page: Page, casualty: Casualty) -> Markup:
    console, key = page.console, tag_key(casualty.tag)
    is_asked = any(tag_key(each.attributes.get("tag", "")) == key for each in console.objects(inquiries.REQUEST))
    found = await console.run(inquiries.read_inquiries, casualty.tag) if is_asked and console.connected else []
    nobody_to_ask = console.is_base and not hospitals.has_any(console.home)
    return page.fragment("records/tag.html", casualty=casualty, inquiries=found, nobody_to_ask=nobody_to_ask)


async def ask(page: Page) -> Response:
    tag = parse_tag(page.text("tag"))
    await page.console.run(inquiries.ask, tag, inquiries.parse_id(page.text("person")))
    return page.redirect(tag_url(tag), "The request is saved. The answer will show on this page.")


def _serve(client: Client, stop: threading.Event) -> None:
    from dtnd.apps.records import desk

    with suppress(BusyError):
        for _ in desk.serve(client, stop.is_set):
            pass


async def answer_requests(console: Console) -> None:
    stop = threading.Event()
    try:
        if console.is_base and hospitals.has_any(console.home):
            await console.run(_serve, stop)
    finally:
        stop.set()
    await trio.sleep(_LOOK_AGAIN)


VIEW = View(
    "Records",
    actions={"/records": ask},
    menu=(),
    types=[inquiries.REQUEST, inquiries.ANSWER],
    tag_section=on_tag,
    background=answer_requests,
)
