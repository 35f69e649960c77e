"""The store's tables, its format version, and how it is opened."""

import hashlib
import os
import sqlite3
import struct
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"dtnd")
PAGE = 4096
_LOG_HEADER, _LOG_FRAME = 32, 24 + PAGE
_MAGIC = b"SQLite format 3\0"
HEADER = 100

# `objects` holds only what routing needs, so that a start reads little and a change of state rewrites little.
_TABLES = """
CREATE TABLE meta(key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE objects(
    seq INTEGER PRIMARY KEY, id BLOB NOT NULL UNIQUE, kind INTEGER NOT NULL, source TEXT NOT NULL, scope TEXT NOT NULL,
    priority INTEGER NOT NULL, footprint INTEGER NOT NULL, born REAL NOT NULL, lifetime REAL NOT NULL,
    hops INTEGER NOT NULL, path TEXT NOT NULL, own INTEGER NOT NULL,
    standing INTEGER NOT NULL, tickets INTEGER NOT NULL, given_to TEXT NOT NULL, wake REAL, for_here INTEGER NOT NULL,
    receipt_by TEXT, gone TEXT);
CREATE INDEX headstones ON objects(seq) WHERE gone IS NOT NULL AND NOT own;
CREATE TABLE bodies(
    seq INTEGER PRIMARY KEY, size INTEGER NOT NULL, created INTEGER NOT NULL, sealed INTEGER NOT NULL, author BLOB,
    invite BLOB, role INTEGER, attributes TEXT NOT NULL, blob INTEGER, shell BLOB, payload BLOB);
CREATE TABLE terms(term INTEGER, seq INTEGER, PRIMARY KEY(term, seq)) WITHOUT ROWID;
CREATE TABLE pieces(blob INTEGER NOT NULL, start INTEGER NOT NULL, data BLOB NOT NULL, UNIQUE(blob, start));
CREATE TABLE unfinished(blob INTEGER PRIMARY KEY, id BLOB, size INTEGER, expires REAL, shell BLOB);
CREATE TABLE subscriptions(name TEXT PRIMARY KEY, query TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE deliveries(id BLOB, subscription TEXT, acknowledged INTEGER NOT NULL, PRIMARY KEY(id, subscription))
    WITHOUT ROWID;
"""


class StoreError(Exception):
    """The store cannot do what was asked. The message names the cause and the cure."""


class DamagedStoreError(StoreError):
    pass


class NotHeldError(StoreError):
    pass


def code_of(error: sqlite3.Error) -> int:
    """Without its extended part."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def is_damage(error: sqlite3.Error) -> bool:
    return code_of(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def explain(error: sqlite3.Error) -> StoreError:
    if is_damage(error):
        return DamagedStoreError(f"the store is damaged ({error}); restart dtnd, which saves all that can be read")
    if code_of(error) == sqlite3.SQLITE_FULL:
        return StoreError("the disk is full; free some space and try again")
    if code_of(error) == sqlite3.SQLITE_CANTOPEN:
        return StoreError("a file of the store cannot be opened; check the disk, and the limit on open files")
    return StoreError(f"the store cannot be written or read ({error}); check the disk and its free space")


def sound_header(pages: int) -> bytes:
    """The first 100 bytes of a store of this format with no free pages (SQLite's file format, section 1.3)."""
    counters = struct.pack("!12I", 1, pages, 0, 0, 1, 4, 0, 0, 1, FORMAT, 0, APPLICATION_ID)
    return (
        _MAGIC
        + struct.pack("!H6B", PAGE, 2, 2, 0, 64, 32, 32)
        + counters
        + bytes(20)
        + struct.pack("!2I", 1, 3_040_000)
    )


def is_backup(header: bytes) -> bool:
    """A backup says that it has no write-ahead log, until it is first opened as a store."""
    return header.startswith(_MAGIC) and header[18:20] == b"\1\1" and header[68:72] == APPLICATION_ID.to_bytes(4)


def is_cut_off(log_size: int) -> bool:
    """Whether a write-ahead log ends inside a frame (SQLite's file format, section 4.1)."""
    return log_size > 0 and (log_size - _LOG_HEADER) % _LOG_FRAME != 0


def _check_access(path: Path) -> None:
    """SQLite would open it all the same, and call each write a failure of the disk."""
    for each in (path.parent, path, Path(f"{path}-wal"), Path(f"{path}-shm")):
        if each.exists() and not os.access(each, os.R_OK | os.W_OK):
            raise StoreError(f"{each} may not be written; check its owner, its mode, and how its disk is mounted")


def connect(path: Path) -> sqlite3.Connection:
    """Open the store, making it if it is new. One of a newer format is refused before anything is written."""
    _check_access(path)
    if not path.exists():
        path.touch(mode=0o600)
    db = sqlite3.connect(path, isolation_level=None, check_same_thread=False, cached_statements=256)
    try:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        (application,) = db.execute("PRAGMA application_id").fetchone()
        if application != APPLICATION_ID and (
            application or version or db.execute("SELECT 1 FROM sqlite_schema").fetchone()
        ):
            raise DamagedStoreError("its header is not a dtnd store's")
        if version > FORMAT:
            raise StoreError(f"{path} has store format {version}, and this dtnd reads up to {FORMAT}; upgrade dtnd")
        db.executescript(
            f"PRAGMA page_size={PAGE};"
            "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA secure_delete=FAST; PRAGMA temp_store=MEMORY;"
            f"PRAGMA journal_size_limit={_LOG_HEADER + 4000 * _LOG_FRAME}; PRAGMA wal_autocheckpoint=2000"
        )
        if version == 0:
            db.executescript(
                f"BEGIN; {_TABLES} PRAGMA application_id={APPLICATION_ID}; PRAGMA user_version={FORMAT}; COMMIT"
            )
    except BaseException:
        db.close()
        raise
    return db


@lru_cache(maxsize=1024)
def term(name: str, value: str | None) -> int:
    """The index key of a bare name or a name with its value. A collision only costs a look at one more record."""
    text = name if value is None else f"{name}\0{value}"
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=7).digest())


def terms_of(attributes: Mapping[str, str]) -> set[int]:
    return {term(name, part) for name, value in attributes.items() for part in (None, value)}
