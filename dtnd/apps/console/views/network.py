"""Responders, neighbours and queues."""

from collections import Counter

from starlette.responses import Response

from dtnd.apps.console import Page, View
from dtnd.apps.console.views._nodes import listed, responders


async def network(page: Page) -> Response:
    authors = (name for casualty in page.console.register for name in {each.author for each in casualty.entries})
    return await page.render(
        "network/network.html",
        tags=Counter(authors),
        nodes=await responders(page.console),
        neighbours=await listed(page.console, "neighbors"),
    )


VIEW = View("Network", {"/network": network}, order=80)
