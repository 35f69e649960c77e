"""Reading the store. It sees only what is committed, and never waits for the writer."""

import json
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from bundle.fragments import Coverage
from bundle.interests import Interest, Query
from bundle.scope import NOTICES, Kind, Priority
from bundle.store import schema
from bundle.store.records import Body, Carriage, Gone, Held, Partial, Record
from bundle.store.schema import NotHeldError, StoreError

_KINDS, _PRIORITIES = tuple(Kind), tuple(Priority)
_CARRIAGE = "standing, tickets, given_to, wake, for_here, receipt_by"
RECORD_COLUMNS = (
    "seq, id, kind, source, author, scope, priority, size, footprint, born, lifetime, created, hops, path, own, sealed,"
    f" invite, role, attributes, gone, {_CARRIAGE}"
)
_RECORDS = f"SELECT {RECORD_COLUMNS} FROM objects JOIN bodies USING(seq)"


@dataclass(frozen=True, slots=True)
class Page:
    records: list[Record]
    resume_after: int | None
    """None at the end. A page may be empty and yet not be the last."""


@lru_cache(maxsize=1024)
def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


@lru_cache(maxsize=1024)
def _carriage(standing: int, tickets: int, given: str, wake: float | None, here: int, by: str | None) -> Carriage:
    return Carriage(standing, tickets, _names(given), wake, bool(here), by)


def record_from_row(row: Sequence[Any]) -> Record:
    seq, object_id, kind, source, author, to, priority, size, footprint, born, lifetime, created, hops = row[:13]
    path, own, sealed, invite, role, attributes, gone = row[13:20]
    return Record(
        seq, object_id, _KINDS[kind], source, author, to, _PRIORITIES[priority], size, footprint, born, lifetime,
        created, hops, _names(path), bool(own), bool(sealed), invite, role, json.loads(attributes),
        _carriage(*row[20:26]), gone and Gone(gone),
    )  # fmt: skip


class Reader:
    def __init__(self, path: Path, on_damage: Callable[[], None] = lambda: None) -> None:
        self._on_damage = on_damage
        self._db = schema.connect(path)
        self._db.execute("PRAGMA query_only=ON")

    def close(self) -> None:
        self._db.close()

    def _rows(self, statement: str, *values: Any) -> list[Any]:
        try:
            return self._db.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            if schema.is_damage(error):
                self._on_damage()
            raise schema.explain(error) from error

    def meta(self) -> dict[str, Any]:
        return {key: json.loads(value) for key, value in self._rows("SELECT key, value FROM meta")}

    def last_seq(self) -> int:
        return int(self._rows("SELECT coalesce(max(seq), 0) FROM objects")[0][0])

    def all_held(self) -> Iterator[tuple[bytes, Kind, str, str, int, int, float, int, tuple[str, ...], bool, Carriage]]:
        """Of each held object: id, kind, source, scope, priority, footprint, expiry, hops, path, own, and carriage.

        Bare tuples, because a start reads them all.
        """
        columns = f"id, kind, source, scope, priority, footprint, born + lifetime, hops, path, own, {_CARRIAGE}"
        for row in self._db.execute(f"SELECT {columns} FROM objects WHERE gone IS NULL"):
            object_id, kind, source, to, priority, size, expires, hops, path, own = row[:10]
            yield (
                object_id,
                _KINDS[kind],
                source,
                to,
                priority,
                size,
                expires,
                hops,
                _names(path),
                bool(own),
                _carriage(*row[10:]),
            )

    def records(self, ids: Sequence[bytes]) -> list[Record]:
        rows = self._rows(f"{_RECORDS} WHERE id IN ({','.join('?' * len(ids))}) ORDER BY seq", *ids)
        return [record_from_row(row) for row in rows]

    def starting_with(self, prefix: str, most: int) -> list[Record]:
        """The records whose id, in hex, has this prefix."""
        low, high = (bytes.fromhex(prefix.ljust(32, filler)) for filler in "0f")
        return [
            record_from_row(row) for row in self._rows(f"{_RECORDS} WHERE id BETWEEN ? AND ? LIMIT ?", low, high, most)
        ]

    def page(self, query: Query, after: int, most: int, notices: bool = False) -> Page:
        """The next matching records in order of arrival, headstones included, at a cost that `most` bounds."""
        if query.wanted:
            seqs, resume_after = self._candidates(query, after, most)
            rows = self._rows(
                f"{_RECORDS} WHERE seq IN (SELECT value FROM json_each(?)) ORDER BY seq", json.dumps(seqs)
            )
        else:
            rows = self._rows(f"{_RECORDS} WHERE seq > ? ORDER BY seq LIMIT ?", after, most)
            resume_after = rows[-1][0] if len(rows) == most else None
        records = (record_from_row(row) for row in rows if notices or row[2] not in NOTICES)
        return Page([record for record in records if query.matches(record.attributes)], resume_after)

    def _seqs(self, interest: Interest, after: int, most: int) -> list[int]:
        statement = (
            "SELECT json_group_array(seq) FROM (SELECT seq FROM terms WHERE term=? AND seq>? ORDER BY seq LIMIT ?)"
        )
        return sorted(json.loads(self._rows(statement, schema.term(interest.name, interest.value), after, most)[0][0]))

    def _candidates(self, query: Query, after: int, most: int) -> tuple[list[int], int | None]:
        if required := query.required:
            # Every match has all of these, so the rarest of them is enough.
            found = [self._seqs(interest, after, most) for interest in required]
            seqs = min(found, key=lambda each: (len(each), -each[-1] if each else 0))
        else:
            seqs = sorted({seq for interest in query.wanted for seq in self._seqs(interest, after, most)})[:most]
        return seqs, seqs[-1] if len(seqs) == most else None

    def matching_ids(self, query: Query) -> set[bytes]:
        """The ids of all held objects that match a query with at least one wanted interest."""

        def having(interest: Interest) -> set[bytes]:
            statement = "SELECT id FROM terms JOIN objects USING(seq) WHERE term=? AND gone IS NULL"
            return {row[0] for row in self._rows(statement, schema.term(interest.name, interest.value))}

        holders = [(interest, having(interest)) for interest in query.interests]
        if len(holders) == 1:
            return holders[0][1]
        candidates = set().union(*(ids for _, ids in holders))
        return {each for each in candidates if query.accepts([it for it, ids in holders if each in ids])}

    def held(self, object_id: bytes) -> Held:
        statement = "SELECT shell, blob, payload, size, born, sealed FROM objects JOIN bodies USING(seq) WHERE id=?"
        rows = self._rows(statement, object_id)
        if not rows or rows[0][0] is None:
            raise NotHeldError(f"this node no longer holds object {object_id.hex()}")
        shell, blob, payload, size, born, sealed = rows[0]
        return Held(Body(shell, payload if blob is None else blob), size, born, bool(sealed))

    def read(self, payload: bytes | int, offset: int, length: int) -> bytes:
        """Part of a payload. The caller keeps within its size."""
        if isinstance(payload, bytes):
            return payload[offset : offset + length]
        rows = self._rows(
            "SELECT start, data FROM pieces WHERE blob=?1 AND start<?2+?3"
            " AND start>=(SELECT max(start) FROM pieces WHERE blob=?1 AND start<=?2) ORDER BY start",
            *(payload, offset, length),
        )
        data = b"".join([piece[max(0, offset - start) : offset + length - start] for start, piece in rows])
        if len(data) != length:
            raise StoreError("the payload was removed while it was being read")
        return data

    def unfinished(self) -> tuple[list[Partial], list[int]]:
        """Partly received objects, and the blobs of uploads that no app will finish."""
        partials, uploads = [], []
        for blob, object_id, size, expires, shell in self._rows(
            "SELECT blob, id, size, expires, shell FROM unfinished"
        ):
            if object_id is None:
                uploads.append(blob)
                continue
            coverage = Coverage()
            for start, length in self._rows("SELECT start, length(data) FROM pieces WHERE blob=? ORDER BY start", blob):
                coverage = coverage.plus(start, start + length)
            partials.append(Partial(object_id, blob, size, expires, shell, coverage))
        return partials, uploads

    def subscriptions(self) -> dict[str, Query]:
        rows = self._rows("SELECT name, query FROM subscriptions")
        return {name: Query.from_wire(json.loads(query)) for name, query in rows}

    def authors(self) -> list[tuple[str, bytes, bytes, int]]:
        """The name, key, invite and role of each team member that has an object here."""
        return self._rows(
            "SELECT DISTINCT source, author, invite, role FROM objects JOIN bodies USING(seq) WHERE invite NOTNULL"
        )

    def own_dropped(self) -> set[bytes]:
        """This node's own objects that were dropped before their receipt came."""
        statement = "SELECT id FROM objects WHERE gone IS NOT NULL AND own AND receipt_by IS NULL"
        return {row[0] for row in self._rows(statement)}

    def unacknowledged(self) -> list[tuple[str, bytes]]:
        return self._rows(
            "SELECT subscription, id FROM deliveries CROSS JOIN objects USING(id)"
            " WHERE NOT acknowledged AND gone IS NULL ORDER BY seq"
        )

    def was_acknowledged(self, subscription: str, object_id: bytes) -> bool:
        statement = "SELECT 1 FROM deliveries WHERE id=? AND subscription=? AND acknowledged"
        return bool(self._rows(statement, object_id, subscription))
