"""Crash alerts: answering them, standing by for them, and cancelling this vehicle's own."""

from typing import NoReturn

import trio
from markupsafe import Markup
from starlette.responses import Response

from dtnd.apps.common import gps
from dtnd.apps.common.positions import Position, parse_position
from dtnd.apps.console import Console, Page, View
from dtnd.apps.console.views._newer import newer_banner
from dtnd.apps.crash import outbox, sending
from dtnd.apps.crash.alerts import TYPES, Alert, Board, State
from dtnd.client import Client

SHOWN = 50
_LOOK_EVERY = 0.25


def _board(console: Console) -> Board:
    return Board.of(console.status, [each for name in TYPES for each in console.objects(name)])


def _calling(console: Console) -> list[Alert]:
    board = _board(console)
    return [each for each in board.alerts if each.state is State.CALLING and board.calls_here(each)]


async def crashes(page: Page) -> Response:
    board = _board(page.console)
    standby = board.standbys.get(board.node)
    return await page.render("crashes/crashes.html", board=board, alerts=board.alerts[:SHOWN], standby=standby)


async def acknowledge(page: Page) -> Response:
    await page.console.run(sending.acknowledge, _board(page.console).find(page.text("id")), page.text("note"))
    return page.redirect("/crashes", "Acknowledged. No more stations are called once this reaches them.")


async def cancel(page: Page) -> Response:
    alert = await trio.to_thread.run_sync(outbox.cancel, page.console.home, page.text("id") or None)
    return page.redirect("/crashes", "The alert is called off." if alert else "Cancelled before it was published.")


async def stand_by(page: Page) -> Response:
    on_duty = page.text("duty") == "on"

    def announce(client: Client, at: Position | None) -> None:
        fix = gps.locate(client.home, at, page.console.settings.gps)[0] if on_duty else None
        sending.stand_by(client, fix.position if fix else None, page.text("station"), on_duty=on_duty)

    await page.console.run(announce, page.parsed("at", parse_position))
    return page.redirect("/crashes")


async def banner(page: Page) -> Markup:
    countdown, calling = outbox.counting_down(page.console.home), _calling(page.console)[:3]
    shown = page.fragment("crashes/banner.html", countdown=countdown, calling=calling) if countdown or calling else ""
    return shown + newer_banner(page.console, TYPES, "A crash message")


async def watch_countdown(console: Console) -> NoReturn:
    """A countdown is a file, so no object tells the pages of it."""
    known = None
    while True:
        if known != (known := outbox.counting_down(console.home)):
            console.changed()
        await trio.sleep(_LOOK_EVERY)


VIEW = View(
    "Crashes",
    {"/crashes": crashes},
    {"/crashes/acknowledge": acknowledge, "/crashes/cancel": cancel, "/crashes/standby": stand_by},
    order=62,
    types=TYPES,
    badge=lambda console: len(_calling(console)),
    banner=banner,
    background=watch_countdown,
)
