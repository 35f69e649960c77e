"""What the views of alerts and of calls for help share."""

from collections.abc import Collection

import trio

from dtnd.apps.common import gps
from dtnd.apps.common.positions import Position, parse_position
from dtnd.apps.console import Console, Page

_PATIENCE = 3.0


def position(console: Console) -> Position | None:
    fix = gps.last_fix(console.home)
    return fix.position if fix else None


async def locate(page: Page) -> gps.Fix | None:
    """From the form's `at`, else the receiver, else the last fix."""
    at, console = page.parsed("at", parse_position), page.console
    return (await trio.to_thread.run_sync(gps.locate, console.home, at, console.settings.gps))[0]


async def until_listed(console: Console, type_name: str, object_ids: Collection[str]) -> None:
    """So that the next page has what was just sent."""
    with trio.move_on_after(_PATIENCE):
        while not {each.id for each in console.objects(type_name)}.issuperset(object_ids):
            await console.wait_for_change(console.version)
