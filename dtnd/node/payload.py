"""A payload on its way in from an app. It stays in memory while it is small, and goes to the store in pieces."""

import hashlib
import secrets
from collections.abc import Iterator
from contextlib import contextmanager

from bundle.sealing import Sealer
from bundle.store.records import INLINE_PAYLOAD
from bundle.store.schema import StoreError
from dtnd.errors import NoRoomError
from dtnd.node.core import Core
from dtnd.node.seals import SealRequest
from dtnd.units import format_size


def new_blob() -> int:
    return secrets.randbits(62)


class Payload:
    def __init__(self, core: Core, seal: SealRequest | None, limit: int) -> None:
        self._core = core
        self._limit = limit
        self.seal = seal
        self.sealer = Sealer() if seal else None
        self._hash = hashlib.sha256()
        self._held = b""
        self._blob: int | None = None
        self.size = 0
        self._failure: StoreError | None = None

    def write(self, data: bytes) -> None:
        self._append(self.sealer.update(data) if self.sealer else data)

    def check_size(self, size: int) -> None:
        if self._failure:
            raise self._failure
        if size > self._limit:
            raise NoRoomError(f"the payload is over the store limit of {format_size(self._limit)}; raise --store-limit")

    def _append(self, data: bytes) -> None:
        self.check_size(self.size + len(data))
        self._hash.update(data)
        self._held += data
        self.size += len(data)
        if self._held and (self._blob is not None or self.size > INLINE_PAYLOAD):
            committer = self._core.committer
            if self._blob is None:
                self._blob = new_blob()
            committer.batch.begun[self._blob] = None
            committer.batch.pieces.append((self._blob, self.size - len(self._held), self._held))
            committer.soon(self._written, len(self._held))
            self._held = b""

    def _written(self, error: StoreError | None) -> None:
        self._failure = self._failure or error

    def finish(self) -> tuple[bytes | int, bytes]:
        """The payload as the store takes it, and its hash."""
        if self.sealer:
            self._append(self.sealer.finish())
        return self._held if self._blob is None else self._blob, self._hash.digest()

    async def settle(self) -> tuple[bytes | int, bytes]:
        """As `finish`, once every piece is known to be on disk."""
        stored = self.finish()
        if self._blob is not None:
            await self._core.committer.flush()
            self.check_size(self.size)
        return stored

    @contextmanager
    def or_abandoned(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.abandon()
            raise

    def abandon(self) -> None:
        if self._blob is not None:
            self._core.committer.batch.abandoned.add(self._blob)
            self._core.committer.soon()
