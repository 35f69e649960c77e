"""Sealed payloads: a random content key, wrapped with HPKE for each reader, encrypts the payload in chunks.

The chunks follow the STREAM construction: each nonce holds the chunk's number and whether it is the last, so chunks can
be read one at a time and cannot be reordered or cut off. ChaCha20-Poly1305, because most Pis have no AES instructions.
"""

import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from bundle import cbor
from bundle.dataobject import DataObject
from bundle.errors import BundleError, Reason
from bundle.signing import SIGNATURE_BYTES, Signer, is_signed

CHUNK = 64 * 1024
SEALED_CHUNK = CHUNK + 16
MAX_READERS = 16
OPEN = b""
"""Stands for a key's id where the content key is given unwrapped, as on a network with no team."""
_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.CHACHA20_POLY1305)


def key_id(public: bytes) -> bytes:
    return hashlib.sha256(public).digest()[:8]


class SealingKey:
    def __init__(self, secret: bytes | None = None) -> None:
        self._private = X25519PrivateKey.from_private_bytes(secret) if secret else X25519PrivateKey.generate()
        self.public = self._private.public_key().public_bytes_raw()
        self.id = key_id(self.public)

    @property
    def secret(self) -> bytes:
        return self._private.private_bytes_raw()

    def unwrap(self, wrapped: bytes, author: bytes) -> bytes:
        try:
            return _SUITE.decrypt(wrapped, self._private, b"dtnd seal\0" + author)
        except (InvalidTag, ValueError):
            raise BundleError("the sealed payload's key cannot be unwrapped", Reason.FAILED_SECURITY) from None


def wrap(content_key: bytes, readers: Iterable[bytes], author: bytes) -> dict[bytes, bytes]:
    """The author's key is bound in, so nobody can sign another's sealed payload as their own and have it opened."""
    try:
        return {
            key_id(public): _SUITE.encrypt(
                content_key, X25519PublicKey.from_public_bytes(public), b"dtnd seal\0" + author
            )
            for public in readers
        }
    except ValueError:
        raise BundleError("a reader's sealing key is not valid") from None


def _wraps(item: object) -> dict[bytes, bytes]:
    wraps = cbor.expect(item, dict, "the wrapped keys")
    if len(wraps) > MAX_READERS + 1 or not all(type(part) is bytes for pair in wraps.items() for part in pair):
        raise BundleError("the wrapped keys are malformed")
    return wraps


@dataclass(frozen=True, slots=True)
class Seal:
    readers: tuple[str, ...]
    """`base`, or node names. The author can always read."""
    allow_open: bool
    wraps: Mapping[bytes, bytes]

    def encode(self) -> bytes:
        return cbor.dumps([self.readers, self.allow_open, self.wraps])

    @classmethod
    def decode(cls, data: bytes) -> "Seal":
        what = "the seal"
        readers, allow_open, wraps = cbor.array(cbor.loads(data, what), what, 3)[:3]
        names = tuple(cbor.expect(name, str, what) for name in cbor.array(readers, what, 0, MAX_READERS))
        return cls(names, cbor.expect(allow_open, bool, what), _wraps(wraps))


def sign_late_keys(wraps: Mapping[bytes, bytes], object_id: bytes, signer: Signer) -> bytes:
    """Wraps for readers whose keys the author learnt only after it signed the object."""
    packed = cbor.dumps(wraps)
    return cbor.dumps([packed, signer.sign(b"late keys", object_id + packed)])


def wraps_of(signed: DataObject) -> dict[bytes, bytes]:
    wraps = dict(Seal.decode(signed.seal).wraps) if signed.seal else {}
    if signed.late_keys:
        what = "the late keys"
        packed, signature = cbor.array(cbor.loads(signed.late_keys, what), what, 2, 2)
        message = signed.id + cbor.expect(packed, bytes, what)
        if not is_signed(signed.author, cbor.blob(signature, what, SIGNATURE_BYTES), b"late keys", message):
            raise BundleError(f"{what} are not signed by the author", Reason.FAILED_SECURITY)
        wraps |= _wraps(cbor.loads(packed, what))
    return wraps


def chunk_count(sealed_size: int) -> int:
    return max(1, -(-sealed_size // SEALED_CHUNK))


def plain_size(sealed_size: int) -> int:
    return max(0, sealed_size - 16 * chunk_count(sealed_size))


def _nonce(index: int, last: bool) -> bytes:
    return index.to_bytes(11) + bytes([last])


class Sealer:
    def __init__(self) -> None:
        self.content_key = os.urandom(32)
        self._cipher = ChaCha20Poly1305(self.content_key)
        self._held = b""
        self._index = 0

    def _seal(self, chunk: bytes, last: bool) -> bytes:
        self._index += 1
        return self._cipher.encrypt(_nonce(self._index - 1, last), chunk, None)

    def update(self, data: bytes) -> bytes:
        data = self._held + data
        ready = max(0, len(data) - 1) // CHUNK * CHUNK
        self._held = data[ready:]
        return b"".join([self._seal(data[at : at + CHUNK], False) for at in range(0, ready, CHUNK)])

    def finish(self) -> bytes:
        return self._seal(self._held, True)


def open_chunks(content_key: bytes, data: bytes, first: int, sealed_size: int) -> bytes:
    """Decrypt whole chunks, starting with number `first`."""
    last = chunk_count(sealed_size) - 1
    try:
        cipher = ChaCha20Poly1305(content_key)
        return b"".join(
            [
                cipher.decrypt(_nonce(index, index == last), data[at : at + SEALED_CHUNK], None)
                for index, at in enumerate(range(0, len(data), SEALED_CHUNK), first)
            ]
        )
    except (InvalidTag, ValueError):
        raise BundleError("the sealed payload does not decrypt", Reason.FAILED_SECURITY) from None
