"""What the console reads from an MBTiles file. Only the rows change, since the file itself is SQLite's to read."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from dtnd.apps.console import tiles
from tests.fuzz.casualty_apps import edited, edits_to, scratch, shown

ROWS = {
    "tiles": [[1, 0, 1, "\x89PNG"], [2, 3, 0, "RIFF"]],
    "metadata": [["attribution", '<a href="x">&copy; Makers</a><!-- 1 -->'], ["format", "png"]],
}
COLUMNS = {"tiles": "zoom_level, tile_column, tile_row, tile_data", "metadata": "name, value"}


def _write(path, tables):
    path.unlink(missing_ok=True)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA synchronous = OFF")
        for table, rows in tables.items():
            database.execute(f"CREATE TABLE {table} ({COLUMNS[table]})")
            for row in rows if isinstance(rows, list) else ():
                with suppress(sqlite3.Error, TypeError, ValueError, OverflowError):
                    values = [*row[:3], *(it.encode("latin-1") if isinstance(it, str) else it for it in row[3:])]
                    database.execute(f"INSERT INTO {table} VALUES ({','.join('?' * len(values))})", values)


def map_tiles(data):
    _write(path := Path(scratch().name, "map.mbtiles"), edited(ROWS, data))
    try:
        described = tiles.describe(path)
    except ValueError as error:
        # The console shows it as it is, so it must be one of ours, with a cure.
        assert ";" in str(error), error
        return
    shown(described)
    if tile := tiles.read_tile(path, described["min"], 0, 0):
        assert tile[1].startswith("image/")


TARGETS = {"map_tiles": (map_tiles, lambda: [seed[1:] for seed in edits_to(0, ROWS)])}
