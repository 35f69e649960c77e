"""The other nodes, as several views show them."""

from typing import Any

from dtnd.apps.console import Console
from dtnd.client import NotRunningError


async def listed(console: Console, method: str) -> list[dict[str, Any]]:
    """Empty while the daemon is away, which the page's banner says."""
    try:
        return list((await console.call(method))[method])
    except NotRunningError:
        return []


async def responders(console: Console) -> list[dict[str, Any]]:
    """The overdue first. One that is in contact with this base has returned, whatever its clock says."""
    nodes = [
        each | {"overdue": each["overdue"] and not (each["neighbor"] and console.is_base)}
        for each in await listed(console, "nodes")
        if not each["base"]
    ]
    return sorted(nodes, key=lambda each: (not each["overdue"], each["name"]))
