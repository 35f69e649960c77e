"""Writing to the store: changes gather in a batch, and one synced transaction commits them all."""

import json
import os
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

from bundle.interests import Query
from bundle.scope import NOTICES
from bundle.store import schema
from bundle.store.records import Body, Carriage, Gone, Partial, Record

KEPT_HEADSTONES = 10_000
"""Of others' objects. A node's own are kept for good, so that none of them vanishes without a trace."""
_NOTICE_KINDS = ",".join(str(int(kind)) for kind in NOTICES)


@dataclass(slots=True)
class Batch:
    added: list[tuple[Record, Body]] = field(default_factory=list)
    changed: dict[bytes, Carriage] = field(default_factory=dict)
    removed: dict[bytes, Gone] = field(default_factory=dict)
    begun: dict[int, Partial | None] = field(default_factory=dict)
    """Blobs that are being filled. None marks an app's upload, which does not outlive a restart."""
    pieces: list[tuple[int, int, bytes]] = field(default_factory=list)
    abandoned: set[int] = field(default_factory=set)
    unsubscribed: set[str] = field(default_factory=set)
    subscribed: dict[str, Query] = field(default_factory=dict)
    deliveries: dict[tuple[bytes, str], bool] = field(default_factory=dict)
    """Whether each durable subscription has acknowledged each object."""
    meta: dict[str, Any] = field(default_factory=dict)

    def keep_after_failure(self, failed: "Batch") -> None:
        """Take over the changes that nobody will send again. New data was refused, so its sender still has it."""
        self.changed = failed.changed | self.changed
        self.removed = failed.removed | self.removed
        self.abandoned |= failed.abandoned
        self.unsubscribed |= failed.unsubscribed
        self.deliveries = {key: done for key, done in failed.deliveries.items() if done} | self.deliveries
        self.meta = failed.meta | self.meta


def _carriage_row(carriage: Carriage) -> tuple[Any, ...]:
    given_to = " ".join(carriage.given_to)
    return carriage.standing, carriage.tickets, given_to, carriage.wake, carriage.for_here, carriage.receipt_by


def _files_at(path: Path) -> tuple[int, int] | None:
    try:
        return os.stat(path).st_ino, os.stat(f"{path}-wal").st_ino
    except (FileNotFoundError, NotADirectoryError):
        return None


class Writer:
    def __init__(self, path: Path, on_damage: Callable[[], None] = lambda: None) -> None:
        self._on_damage = on_damage
        self._db = schema.connect(path)
        # The log appears at the first read.
        self._db.execute("PRAGMA user_version")
        self._removals = 0
        self._path, self._files = path, _files_at(path)
        # It stays open, since closing any descriptor of the file would drop SQLite's locks.
        self._descriptor = os.open(path, os.O_RDONLY)

    def close(self) -> None:
        self._db.close()
        os.close(self._descriptor)

    def check_in_place(self) -> None:
        """SQLite goes on writing to files that are no longer there, and the next start would find none of it."""
        try:
            is_replaced = _files_at(self._path) != self._files
            header = os.pread(self._descriptor, schema.HEADER, 0)
        except OSError as error:
            raise schema.StoreError(f"{self._path} cannot be read ({error.strerror}); check the disk") from None
        if is_replaced:
            raise schema.StoreError(
                f"{self._path} or its log was moved, deleted or replaced while dtnd ran; "
                "save what it still holds with `dtn export`, then restart dtnd"
            )
        if not header or schema.is_backup(header):
            raise schema.StoreError(
                f"{self._path} was overwritten while dtnd ran; stop dtnd, and only then put a backup in its place"
            )

    def commit(self, batch: Batch) -> None:
        """On return all of the batch is on disk; on StoreError none of it is."""
        self.check_in_place()
        try:
            self._db.execute("BEGIN IMMEDIATE")
            self._change(batch.changed)
            self._remove(batch.removed)
            self._fill_blobs(batch)
            self._add(batch.added)
            self._subscriptions(batch)
            self._each("REPLACE INTO meta VALUES {}", [(key, json.dumps(value)) for key, value in batch.meta.items()])
            self._db.execute("COMMIT")
        except sqlite3.Error as error:
            with suppress(sqlite3.Error):
                self._db.execute("ROLLBACK")
            with suppress(sqlite3.Error):
                # On a full disk, a log that starts again from its top has room for small changes.
                self._db.execute("PRAGMA wal_checkpoint(RESTART)")
            if schema.is_damage(error):
                self._on_damage()
            raise schema.explain(error) from error

    def _each(self, statement: str, rows: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Run with many rows a statement: each statement hands the interpreter lock to the busy main thread."""
        found, start = [], 0
        for count in (256, 64, 16, 4, 1):
            while len(rows) - start >= count:
                values = ",".join(["(" + ",".join("?" * len(rows[0])) + ")"] * count)
                found += self._db.execute(statement.format(values), [*chain(*rows[start : start + count])]).fetchall()
                start += count
        return found

    def _change(self, changed: dict[bytes, Carriage]) -> None:
        self._each(
            "UPDATE objects SET standing=column2, tickets=column3, given_to=column4, wake=column5, for_here=column6,"
            " receipt_by=column7 FROM (VALUES {}) WHERE id=column1",
            [(object_id, *_carriage_row(carriage)) for object_id, carriage in changed.items()],
        )

    def _remove(self, removed: dict[bytes, Gone]) -> None:
        ids = [(object_id,) for object_id in removed]
        chosen = "seq IN (SELECT seq FROM objects WHERE id IN (VALUES {}))"
        self._each(f"DELETE FROM pieces WHERE blob IN (SELECT blob FROM bodies WHERE {chosen})", ids)
        self._each(f"UPDATE bodies SET blob=NULL, shell=NULL, payload=NULL WHERE {chosen}", ids)
        rows = [(object_id, str(why)) for object_id, why in removed.items()]
        self._each("UPDATE objects SET gone=column2 FROM (VALUES {}) WHERE id=column1", rows)
        self._purge(f"kind IN ({_NOTICE_KINDS}) AND id IN (VALUES {{}})", ids)
        self._removals += len(ids)
        if self._removals > KEPT_HEADSTONES // 10:
            self._removals = 0
            old = self._db.execute(
                "SELECT id FROM objects WHERE gone IS NOT NULL AND NOT own ORDER BY seq DESC LIMIT -1 OFFSET ?",
                (KEPT_HEADSTONES,),
            ).fetchall()
            self._purge("id IN (VALUES {})", old)
            self._each("DELETE FROM deliveries WHERE id IN (VALUES {})", old)

    def _purge(self, condition: str, ids: Sequence[tuple[bytes]]) -> None:
        found = self._each(f"SELECT seq, attributes FROM objects JOIN bodies USING(seq) WHERE {condition}", ids)
        for seq, attributes in found:
            stale = [(term, seq) for term in schema.terms_of(json.loads(attributes))]
            self._db.executemany("DELETE FROM terms WHERE term=? AND seq=?", stale)
        for table in ("objects", "bodies"):
            self._each(f"DELETE FROM {table} WHERE seq IN (VALUES {{}})", [(seq,) for seq, _ in found])

    def _fill_blobs(self, batch: Batch) -> None:
        begun = [
            (blob, part.id, part.size, part.expires, part.shell) if part else (blob, None, None, None, None)
            for blob, part in batch.begun.items()
        ]
        self._each("REPLACE INTO unfinished VALUES {}", begun)
        self._each("REPLACE INTO pieces VALUES {}", batch.pieces)
        for table in ("pieces", "unfinished"):
            self._each(f"DELETE FROM {table} WHERE blob IN (VALUES {{}})", [(blob,) for blob in batch.abandoned])

    def _add(self, added: list[tuple[Record, Body]]) -> None:
        # An object that comes back after it was dropped replaces its headstone.
        self._purge("id IN (VALUES {})", [(record.id,) for record, _ in added])
        objects, bodies, terms, finished = [], [], [], []
        for it, body in added:
            facts = (
                it.seq,
                it.id,
                int(it.kind),
                it.source,
                it.to,
                int(it.priority),
                it.footprint,
                it.born,
                it.lifetime,
            )
            gone = it.gone and str(it.gone)
            objects.append((*facts, it.hops, " ".join(it.path), it.own, *_carriage_row(it.carriage), gone))
            blob, payload = (body.payload, None) if isinstance(body.payload, int) else (None, body.payload)
            labels = (it.size, it.created, it.sealed, it.author, it.invite, it.role, json.dumps(it.attributes))
            bodies.append((it.seq, *labels, blob, body.shell, payload))
            terms += [(term, it.seq) for term in schema.terms_of(it.attributes)]
            if blob is not None:
                finished.append((blob,))
        self._each("INSERT INTO objects VALUES {}", objects)
        self._each("INSERT INTO bodies VALUES {}", bodies)
        self._each("INSERT INTO terms VALUES {}", terms)
        self._each("DELETE FROM unfinished WHERE blob IN (VALUES {})", finished)

    def _subscriptions(self, batch: Batch) -> None:
        for name in batch.unsubscribed:
            self._db.execute("DELETE FROM subscriptions WHERE name=?", (name,))
            self._db.execute("DELETE FROM deliveries WHERE subscription=?", (name,))
        rows = [(name, json.dumps(query.to_wire())) for name, query in batch.subscribed.items()]
        self._each("REPLACE INTO subscriptions VALUES {}", rows)
        self._each("REPLACE INTO deliveries VALUES {}", [(*key, done) for key, done in batch.deliveries.items()])
