"""Checking a store, copying it while it is in use, and saving what can be read from a damaged one."""

import hashlib
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bundle import codec
from bundle.dataobject import object_in
from bundle.errors import BundleError
from bundle.store import schema
from bundle.store.reader import RECORD_COLUMNS, record_from_row
from bundle.store.records import Body, Record
from bundle.store.schema import StoreError
from bundle.store.writer import Batch, Writer

MOST_REPORTED = 50
_READ = 2**20
_UNREADABLE = (sqlite3.Error, StoreError, BundleError, ValueError, TypeError, IndexError, MemoryError, OverflowError)
"""Damaged rows can hold anything."""
_LONGEST_GAP = 100_000


@dataclass(frozen=True, slots=True)
class Checked:
    objects: int
    problems: tuple[str, ...]


def _verify(record: Record, shell: bytes, parts: Iterator[bytes]) -> None:
    bundle, digest, size = codec.decode(shell), hashlib.sha256(), 0
    for part in parts:
        digest.update(part)
        size += len(part)
    if bundle.bad_crcs or size != record.size:
        raise BundleError("its bytes have changed")
    if signed := object_in(bundle):
        signed.check_signature()
        signed.check_payload(digest.digest())
        if (signed.id, signed.draft.attributes, signed.draft.to) != (record.id, record.attributes, record.to):
            raise BundleError("its record does not agree with what was signed")


def _held_records(db: sqlite3.Connection) -> Iterator[tuple[int, list[Any] | None]]:
    """Row by row, so that a damaged page costs only what is on it. None stands for an unreadable row."""
    columns = f"{RECORD_COLUMNS}, blob, shell, payload"
    statement = f"SELECT {columns} FROM objects JOIN bodies USING(seq) WHERE seq>=? ORDER BY seq LIMIT 1"
    try:
        db.execute(f"EXPLAIN {statement}", (0,)).fetchall()
    except _UNREADABLE:
        yield 0, None
        return
    seq = failures = 0
    while failures < _LONGEST_GAP:
        try:
            row = db.execute(statement, (seq,)).fetchone()
        except _UNREADABLE:
            yield seq, None
            seq, failures = seq + 1, failures + 1
            continue
        if row is None:
            return
        yield seq, row
        # A damaged key must not make the search skip what follows it.
        seq, failures = row[0] + 1 if seq <= row[0] < seq + _LONGEST_GAP else seq + 1, 0


def _pieces(db: sqlite3.Connection, blob: int | None, payload: bytes) -> Iterator[bytes]:
    if blob is None:
        yield payload
    else:
        yield from (data for (data,) in db.execute("SELECT data FROM pieces WHERE blob=? ORDER BY start", (blob,)))


def check(path: Path) -> Checked:
    """SQLite's own check, and every held object against its signature and hash."""
    count, problems = 0, []
    try:
        with closing(schema.connect(path)) as db:
            db.execute("BEGIN")
            problems += [line for (line,) in db.execute(f"PRAGMA integrity_check({MOST_REPORTED})") if line != "ok"]
            for seq, row in _held_records(db):
                try:
                    if row is None:
                        raise StoreError("it cannot be read")
                    if not (record := record_from_row(row)).gone:
                        _verify(record, row[-2], _pieces(db, row[-3], row[-1]))
                        count += 1
                except _UNREADABLE as error:
                    problems.append(
                        f"object {row[1].hex() if row and isinstance(row[1], bytes) else f'number {seq}'}: {error}"
                    )
                if len(problems) >= MOST_REPORTED:
                    break
    except sqlite3.Error as error:
        if schema.code_of(error) == sqlite3.SQLITE_CANTOPEN:
            raise schema.explain(error) from error
        problems.append(str(error))
    return Checked(count, tuple(problems))


def backup(path: Path, copy: Path) -> None:
    """A consistent copy, as of one moment."""
    try:
        with closing(schema.connect(path)) as db:
            os.close(os.open(copy, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))
            db.execute("VACUUM INTO CAST(? AS TEXT)", (os.fsencode(copy),))
    except sqlite3.Error as error:
        raise schema.explain(error) from error


def remove_database(path: Path) -> None:
    for suffix in ("", "-wal", "-shm", "-journal"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def _open_damaged(path: Path, scratch: Path) -> sqlite3.Connection:
    """A working copy, with a sound header and its full length, since SQLite reads nothing without these."""
    shutil.copyfile(path, scratch)
    with suppress(FileNotFoundError):
        shutil.copyfile(f"{path}-wal", f"{scratch}-wal")
    with open(scratch, "r+b") as file:
        header, size = file.read(schema.HEADER), file.seek(0, os.SEEK_END)
        stated = int.from_bytes(header[28:32])
        pages = max(-(-size // schema.PAGE), stated if stated < 2**23 else 0, 1)
        file.truncate(pages * schema.PAGE)
        file.seek(0)
        file.write(schema.sound_header(pages))
    db = sqlite3.connect(scratch, isolation_level=None)
    with suppress(sqlite3.Error):
        db.execute("PRAGMA cell_size_check=ON")
    return db


def _copy_small_tables(db: sqlite3.Connection, fresh: Path) -> None:
    with closing(schema.connect(fresh)) as target:
        target.execute("BEGIN")
        for table, width in (("meta", 2), ("subscriptions", 2), ("deliveries", 3)):
            with suppress(*_UNREADABLE):
                for row in db.execute(f"SELECT * FROM {table}"):
                    target.execute(f"REPLACE INTO {table} VALUES ({','.join('?' * width)})", row)
        for table, column in (("meta", "value"), ("subscriptions", "query")):
            target.execute(f"DELETE FROM {table} WHERE NOT json_valid({column})")
        target.execute("COMMIT")


def salvage(damaged: Path, fresh: Path) -> int:
    """Copy every object that still passes its checks into a new store, and count them. `damaged` is not changed."""
    scratch, saved = Path(f"{fresh}.work"), set[bytes]()
    try:
        with closing(_open_damaged(damaged, scratch)) as db, closing(Writer(fresh)) as writer:
            _copy_small_tables(db, fresh)
            batch, size, seqs = Batch(), 0, set[int]()
            for _, row in _held_records(db):
                try:
                    record = record_from_row(row or ())
                    assert row
                    blob, shell, payload = row[-3:]
                    if record.id in saved or record.seq in seqs or record.gone:
                        continue
                    _verify(record, shell, _pieces(db, blob, payload))
                except _UNREADABLE:
                    continue
                start = 0
                for data in () if blob is None else _pieces(db, blob, payload):
                    writer.commit(Batch(pieces=[(blob, start, data)]))
                    start += len(data)
                batch.added.append((record, Body(shell, payload if blob is None else blob)))
                saved.add(record.id)
                seqs.add(record.seq)
                size += record.footprint
                if size > 4 * _READ:
                    writer.commit(batch)
                    batch, size = Batch(), 0
            writer.commit(batch)
    finally:
        remove_database(scratch)
    return len(saved)
