"""The casualties as files for other systems."""

from collections.abc import Callable, Iterable
from functools import partial

import trio
from starlette.responses import Response

from dtnd.apps.console import BASE, Page, View
from dtnd.apps.exports.fhir import as_fhir
from dtnd.apps.exports.rows import as_csv, as_geojson
from dtnd.apps.triage import Casualty

_FORMATS: dict[str, tuple[Callable[[Iterable[Casualty], bool], bytes], str, str]] = {
    "csv": (as_csv, "csv", "text/csv"),
    "csv-semicolon": (partial(as_csv, separator=";"), "csv", "text/csv"),
    "geojson": (as_geojson, "geojson", "application/geo+json"),
    "fhir": (as_fhir, "fhir.json", "application/fhir+json"),
}


async def choose(page: Page) -> Response:
    return await page.render("export/export.html")


async def download(page: Page) -> Response:
    if page.text("format") not in _FORMATS:
        raise ValueError("Choose a format.")
    write, ending, media_type = _FORMATS[page.text("format")]
    data = await trio.to_thread.run_sync(write, page.console.register.by_priority(), not page.text("details"))
    headers = {"content-disposition": f'attachment; filename="casualties.{ending}"'}
    return Response(data, media_type=media_type, headers=headers)


VIEW = View("Export", {"/export": choose, "/export/file": download}, menu=[BASE], order=90)
