"""Public warnings: a banner on every page for those that are raised, and a page for them all."""

import re
from collections.abc import Sequence
from contextlib import suppress

import trio
from markupsafe import Markup
from starlette.responses import Response

from dtnd.apps.alerts import board, exchange, issuing, model, writer
from dtnd.apps.alerts.areas import parse_circle
from dtnd.apps.alerts.exchange import Document
from dtnd.apps.alerts.reader import language_tag
from dtnd.apps.common import gps
from dtnd.apps.console import Console, Page, View
from dtnd.apps.console.views import _asking
from dtnd.apps.console.views._newer import newer_banner
from dtnd.client import Client, NotRunningError
from dtnd.units import parse_time

SHOWN, BANNERS = 100, 3
BETWEEN_FIXES = 30.0
_SHELF = exchange.Shelf()


def _languages(page: Page) -> list[str]:
    """Browsers list theirs best first."""
    wanted = f"{page.text('lang')},{page.request.headers.get('accept-language', '')}"[:200]
    return re.findall(r"(?:^|,)\s*([A-Za-z][A-Za-z0-9-]+)", wanted) + board.system_languages()


async def _entries(page: Page) -> list[board.Entry]:
    objects = page.console.objects(exchange.TYPE)
    if unread := _SHELF.unread(objects):
        with suppress(NotRunningError):
            await page.console.run(lambda client: _SHELF.load(client, unread))
    return board.entries(_SHELF.among(objects), _asking.position(page.console), _languages(page)) if objects else []


async def alerts(page: Page) -> Response:
    found = await _entries(page)
    shown = [entry for entry in found if entry.listed or page.text("all")][:SHOWN]
    return await page.render(
        "alerts/alerts.html",
        entries=shown,
        hidden=len(found) - len(shown),
        fix=gps.last_fix(page.console.home),
        cap=model,
        cap_time=writer.format_time,
        language=next(iter(_languages(page)), "en"),
    )


async def download(page: Page) -> Response:
    held = board.find(await _entries(page), page.text("id")).held
    headers = {"content-disposition": f'attachment; filename="{held.id}.cap"'}
    return Response(writer.write(held.alert), media_type="application/cap+xml", headers=headers)


def _spread(client: Client, document: Document) -> Sequence[str]:
    ((alert_id, _),) = exchange.spread(client, [document], _SHELF)
    return [each.object.id for each in _SHELF.held(client) if each.id == alert_id]


async def _send(page: Page, document: Document) -> Response:
    await _asking.until_listed(page.console, exchange.TYPE, await page.console.run(_spread, document))
    guess = f" Its encoding was guessed to be {document.encoding}." if document.encoding else ""
    alert_id = board.id_of(document.alert)
    spared = [
        held.object.source for entry in await _entries(page) if entry.held.id == alert_id for held in entry.spared
    ]
    limit = f" It does not end the alert that {spared[0]} spread; import it there or at a base." if spared else ""
    return page.redirect("/alerts", f"It is saved, and goes to every node.{guess}{limit}")


async def import_file(page: Page) -> Response:
    data, share = await page.upload("file") or b"", bool(page.text("share"))
    return await _send(page, await trio.to_thread.run_sync(Document.imported, "The file", data, None, share))


async def issue(page: Page) -> Response:
    changes = issuing.Changes(
        headline=page.text("headline"),
        instruction=page.text("instruction"),
        language=page.parsed("language", language_tag),
        category=page.parsed("category", model.Category),
        severity=page.parsed("severity", model.Severity),
        circles=(parse_circle(circle),) if (circle := page.text("circle")) else (),
        duration=page.parsed("expires", parse_time),
    )
    status = page.parsed("status", model.Status) or model.Status.ACTUAL
    return await _send(page, Document.of(issuing.issue(page.console.status["name"], changes, status)))


async def cancel(page: Page) -> Response:
    entry, node = board.find(await _entries(page), page.text("id")), page.console.status
    return await _send(page, Document.of(issuing.cancel(node["name"], node["base"], entry, page.text("reason"))))


async def move(page: Page) -> Response:
    await _asking.locate(page)
    page.console.changed()
    return page.redirect("/alerts")


async def banner(page: Page) -> Markup:
    raised = [entry for entry in await _entries(page) if entry.raised]
    newer = newer_banner(page.console, [exchange.TYPE], "An alert")
    return page.fragment("alerts/banner.html", entries=raised[:BANNERS], count=len(raised)) + newer if raised else newer


async def follow_receiver(console: Console) -> None:
    """Which alerts and calls are shown depends on where the node is by now."""
    while console.settings.gps:
        await trio.to_thread.run_sync(gps.locate, console.home, None, console.settings.gps, abandon_on_cancel=True)
        await trio.sleep(BETWEEN_FIXES)
    await trio.sleep_forever()


VIEW = View(
    "Alerts",
    {"/alerts": alerts, "/alerts/cap": download},
    {"/alerts/import": import_file, "/alerts/new": issue, "/alerts/cancel": cancel, "/alerts/position": move},
    order=65,
    types=[exchange.TYPE],
    banner=banner,
    background=follow_receiver,
)
