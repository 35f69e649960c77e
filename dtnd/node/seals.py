"""Sealing as the node does it: finding the readers' keys, and opening what this node may read."""

from collections.abc import Callable
from dataclasses import dataclass

from bundle import codec, scope, sealing
from bundle.dataobject import DataObject, object_in
from bundle.errors import BundleError
from bundle.sealing import CHUNK, OPEN, SEALED_CHUNK, Seal
from bundle.store.records import Record
from dtnd.errors import NodeError, SealedError
from dtnd.node.core import Core
from dtnd.team.trust import Trust


@dataclass(frozen=True, slots=True)
class SealRequest:
    readers: tuple[str, ...]
    allow_open: bool = False
    """On a node that runs with --open and so has no team keys, send the content key along instead of refusing."""


class Seals:
    def __init__(self, trust: Trust, core: Core, keys_of: Callable[[str], list[bytes]]) -> None:
        self._trust = trust
        self._keyring = trust.keyring
        self._core = core
        self._keys_of = keys_of

    def _known_key(self, reader: str) -> bytes | None:
        if reader == scope.BASE:
            return self._keyring.team.sealing_public if self._keyring.team else None
        if reader == self._keyring.name:
            return self._keyring.sealing_key.public
        keys = self._keys_of(reader)
        return keys[0] if len(keys) == 1 else None

    def check(self, request: SealRequest) -> None:
        for reader in request.readers:
            if self._known_key(reader) or (request.allow_open and self._trust.is_open):
                continue
            if reader != scope.BASE and self._keys_of(reader):
                raise NodeError(f"several nodes are called {reader!r}; see `dtn team list`, and revoke the wrong one")
            if reader != scope.BASE:
                raise NodeError(f"this node has not heard from {reader!r} yet, so it has no key to seal to")
            # With no team and not open, nothing leaves until a team is joined, and the bases' key is added then.
            if self._trust.is_open:
                raise NodeError(
                    "sealing to the bases needs a team; run `dtn team create NAME` or `dtn team join INVITE`"
                )

    def seal(self, request: SealRequest, content_key: bytes) -> bytes:
        keys = {self._keyring.sealing_key.public, *filter(None, map(self._known_key, request.readers))}
        return Seal(
            request.readers, request.allow_open, sealing.wrap(content_key, keys, self._keyring.signer.public)
        ).encode()

    def completed(self, own: DataObject) -> DataObject:
        """One of this node's objects as it leaves: with today's chain, and keys for the readers that it lacked."""
        team, late_keys = self._keyring.team, None
        if own.seal:
            seal = Seal.decode(own.seal)
            missing = [
                key for key in map(self._known_key, seal.readers) if key and sealing.key_id(key) not in seal.wraps
            ]
            gives_key = seal.allow_open and self._trust.is_open
            if (missing or gives_key) and self._keyring.sealing_key.id in seal.wraps:
                content_key = self._content_key(own)
                wraps = {OPEN: content_key} if gives_key else sealing.wrap(content_key, missing, own.author)
                late_keys = sealing.sign_late_keys(wraps, own.id, self._keyring.signer)
        return own._replace(chain=team.chain if team else None, late_keys=late_keys)

    def _content_key(self, signed: DataObject) -> bytes:
        wraps, team = sealing.wraps_of(signed), self._keyring.team
        for key in (self._keyring.sealing_key, *self._keyring.former_keys, team and team.sealing_key):
            if key and key.id in wraps:
                return key.unwrap(wraps[key.id], signed.author)
        if OPEN in wraps:
            return wraps[OPEN]
        readers = " and ".join(Seal.decode(signed.seal or b"").readers)
        raise SealedError(f"the payload is sealed to {readers}, and this node cannot read it")

    def read(self, record: Record, offset: int, length: int) -> bytes:
        """Part of a payload, unsealed."""
        body, size, *_ = self._core.held(record.id)
        if not record.sealed:
            length = min(length, size - offset)
            return self._core.reader.read(body.payload, offset, length) if length > 0 else b""
        signed = object_in(codec.decode(body.shell))
        assert signed
        first, last = offset // CHUNK, (offset + max(length, 1) - 1) // CHUNK
        start, end = first * SEALED_CHUNK, min(size, (last + 1) * SEALED_CHUNK)
        try:
            content_key = self._content_key(signed)
            data = self._core.reader.read(body.payload, start, end - start) if start < end else b""
            return sealing.open_chunks(content_key, data, first, size)[offset - first * CHUNK :][:length]
        except BundleError as error:
            raise SealedError(str(error)) from None
