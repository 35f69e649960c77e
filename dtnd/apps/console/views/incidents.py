"""Photo reports: the reporter's form, and the desks."""

import logging
from dataclasses import dataclass
from typing import NoReturn

import trio
from markupsafe import Markup
from starlette.responses import Response

from dtnd.apps.common import gps
from dtnd.apps.common.positions import Position, parse_position
from dtnd.apps.console import Console, Page, View
from dtnd.apps.console.views._newer import newer_banner
from dtnd.apps.incidents import actions, reports
from dtnd.apps.incidents.desks import Action, Desk, Kind, ReportError, State
from dtnd.apps.incidents.dispatch import Dispatcher
from dtnd.apps.incidents.photos import read_photo
from dtnd.apps.incidents.reports import Inbox, Report
from dtnd.client import Client, NotFoundError

SHOWN = 50
_LOOK_EVERY = 0.5
_RETRY_EVERY = 20
"""In looks. The model may be downloaded, or a desk's key heard of, with no object arriving."""
_log = logging.getLogger(__name__)


@dataclass
class _Background:
    waiting: int = 0
    problem: str | None = None


_background = _Background()


def _listed(client: Client, desk: Desk | None) -> tuple[Inbox, list[tuple[Report, str]], int]:
    inbox = Inbox.read(client)
    found = [each for each in inbox.reports if desk is None or desk in each.desks]
    found.sort(key=lambda each: desk is not None and each.desks[desk] is not State.PENDING)
    return inbox, [(each, each.text(client)) for each in found[:SHOWN]], max(0, len(found) - SHOWN)


async def listing(page: Page) -> Response:
    desk = page.parsed("desk", Desk)
    inbox, shown, more = await page.console.run(_listed, desk)
    values = {"inbox": inbox, "reports": shown, "more": more, "desk": desk, "problem": _background.problem}
    return await page.render("incidents/reports.html", desks=Desk, kinds=Kind, longest=reports.LONGEST_TEXT, **values)


async def photo(page: Page) -> Response:
    def read(client: Client) -> bytes:
        if (holder := client.show(page.text("id"))).attributes.get("type") not in (reports.REPORT, reports.COPY):
            raise NotFoundError("There is no such report.")
        return reports.photo_of(client, holder)

    headers = {"cache-control": "private, max-age=600"}
    return Response(await page.console.run(read), media_type="image/jpeg", headers=headers)


async def send(page: Page) -> Response:
    if (data := await page.upload("photo")) is None:
        raise ValueError("Choose or take a photo.")
    chosen = [kind for kind in Kind if page.text(kind)]

    def publish(client: Client, at: Position | None) -> bool:
        try:
            taken = read_photo(data)
        except ReportError as error:
            raise ValueError(f"The photo cannot be used: {error}.") from None
        fix, _ = gps.locate(client.home, at, page.console.settings.gps)
        return "position" in actions.send(client, taken, fix, chosen, page.text("text")).attributes

    is_placed = await page.console.run(publish, page.parsed("at", parse_position))
    return page.redirect("/reports", "The report is saved" + ("." if is_placed else ", but has no position."))


async def decide(page: Page) -> Response:
    action, _, to = page.text("action").partition(" ")
    decision = Desk(page.text("desk")), Action(action), Desk(to) if to else None
    report = await page.console.run(actions.decide, page.text("id"), *decision, page.text("note"))
    shown = page.parsed("shown", Desk)
    return page.redirect(f"/reports?desk={shown}" if shown else "/reports", f"The report is now {report.standing}.")


async def banner(page: Page) -> Markup:
    return newer_banner(page.console, reports.TYPES, "A report")


def _count_waiting(client: Client) -> int:
    inbox = Inbox.read(client)
    return sum(any(each.desks.get(desk) is State.PENDING for desk in inbox.own_desks) for each in inbox.reports)


async def work(console: Console) -> NoReturn:
    """A base's console does what `dtn report dispatch` does."""
    dispatcher, known, looks = Dispatcher(console.home, _log.warning), 0, 0
    while True:
        count, looks = sum(len(console.objects(name)) for name in reports.TYPES), looks + 1
        if count != known or (count and not looks % _RETRY_EVERY):
            known = count
            if console.is_base:
                await console.run(dispatcher.step)
            _background.waiting, _background.problem = await console.run(_count_waiting), dispatcher.problem
            console.changed()
        await trio.sleep(_LOOK_EVERY)


VIEW = View(
    "Reports",
    {"/reports": listing, "/reports/photo": photo},
    {"/reports": send, "/reports/decide": decide},
    order=60,
    types=reports.TYPES,
    badge=lambda console: _background.waiting,
    banner=banner,
    background=work,
)
