"""The base's board: counts, and the casualties by priority beside a map."""

from collections import Counter
from urllib.parse import urlencode

from starlette.responses import Response

from dtnd.apps.console import BASE, Page, View
from dtnd.apps.console.views._nodes import responders
from dtnd.apps.triage import Casualty, Colour, Transport

ROWS = 100
_GONE = (Transport.PICKED_UP, Transport.HANDED_OVER)


def _order(casualty: Casualty) -> tuple[float, bool, float]:
    """Within a colour, those still to be fetched come first, and the newest of them on top, where it is seen."""
    return (casualty.order[0], casualty.transport in _GONE, -casualty.latest.born)


def _is_shown(casualty: Casualty, only: str, words: list[str]) -> bool:
    if only and not (casualty.conflict if only == "conflict" else only == (casualty.colour or "unknown")):
        return False
    return all(word in casualty.words for word in words)


async def board(page: Page) -> Response:
    nodes = await responders(page.console)
    everyone, only, search = list(page.console.register), page.text("only"), page.text("q")[:200]
    words = search.casefold().split()
    shown = sorted((each for each in everyone if _is_shown(each, only, words)), key=_order)
    start = max(0, min(page.parsed("start", int) or 0, (len(shown) - 1) // ROWS * ROWS))
    return await page.render(
        "board/board.html",
        colours=list(Colour),
        counts=Counter(each.colour for each in everyone),
        on_scene=Counter(each.colour for each in everyone if each.transport not in _GONE),
        conflicts=sum(bool(each.conflict) for each in everyone),
        total=len(everyone),
        rows=shown[start : start + ROWS],
        matching=len(shown),
        start=start,
        step=ROWS,
        only=only,
        search=search,
        nodes=nodes,
        link=lambda **changes: "/board?" + urlencode({"only": only, "q": search} | changes),
    )


VIEW = View("Board", {"/board": board}, menu=[BASE], order=10)
