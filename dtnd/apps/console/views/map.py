"""The map, and the points and tiles for it."""

import trio
from starlette.responses import JSONResponse, Response

from dtnd.apps.console import Page, View, tiles


async def whole_page(page: Page) -> Response:
    return await page.render("board/map.html")


async def points(page: Page) -> Response:
    """Only those that changed since the version that the map has."""
    changed = page.console.changed_since(page.parsed("after", int) or 0)
    rows = [(each.tag, each.colour or "unknown", at.lat, at.lon) for each in changed if (at := each.position)]
    return JSONResponse({"version": page.console.version, "points": rows})


async def tile_set(page: Page) -> Response:
    path = page.console.settings.tiles
    return JSONResponse(await trio.to_thread.run_sync(tiles.describe, path) if path else None)


async def tile(page: Page) -> Response:
    path, (zoom, x, y) = page.console.settings.tiles, (int(page.text(name)) for name in "zxy")
    found = await trio.to_thread.run_sync(tiles.read_tile, path, zoom, x, y) if path else None
    if found is None:
        return Response(status_code=204)
    return Response(found[0], media_type=found[1], headers={"cache-control": "private, max-age=3600"})


VIEW = View(
    "Map",
    {"/map": whole_page, "/map/points": points, "/map/tiles": tile_set, "/map/tiles/{z}/{x}/{y}": tile},
    order=20,
)
