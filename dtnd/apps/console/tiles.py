"""Raster map tiles from an MBTiles file."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from markupsafe import Markup

from dtnd.apps.common.formats import text_of

_MEDIA_TYPES = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg", b"RIFF": "image/webp"}
DEEPEST = 30


def _query(path: Path, sql: str, *values: int) -> Any:
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
            return database.execute(sql, values).fetchone()
    except sqlite3.Error as error:
        raise ValueError(f"{path} cannot be read as an MBTiles file ({error}); check --tiles") from None


def _media_type(tile: object) -> str | None:
    return next((it for start, it in _MEDIA_TYPES.items() if isinstance(tile, bytes) and tile.startswith(start)), None)


def describe(path: Path) -> dict[str, Any]:
    """Its zoom levels, and the credit that its makers ask for."""
    if not _media_type((_query(path, "SELECT tile_data FROM tiles LIMIT 1") or [None])[0]):
        raise ValueError(f"{path} has no PNG, JPEG or WebP tiles; vector tiles cannot be shown, so export raster ones")
    credit = _query(path, "SELECT value FROM metadata WHERE name = 'attribution'")
    low, high = (_query(path, f"SELECT {end}(zoom_level) FROM tiles")[0] for end in ("min", "max"))
    if not (type(low) is type(high) is int and 0 <= low <= high <= DEEPEST):
        raise ValueError(f"{path} has zoom levels that are not 0 to {DEEPEST}; export it again")
    return {"min": low, "max": high, "credit": Markup(text_of(credit and credit[0])).striptags()}


def read_tile(path: Path, zoom: int, x: int, y: int) -> tuple[bytes, str] | None:
    if min(zoom, x, y) < 0 or zoom > DEEPEST or max(x, y) >= 2**zoom:
        return None
    # MBTiles counts rows from the south, and web maps from the north.
    sql = "SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?"
    row = _query(path, sql, zoom, x, 2**zoom - 1 - y)
    return (row[0], media_type) if row and (media_type := _media_type(row[0])) else None
