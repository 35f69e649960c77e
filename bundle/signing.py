"""Ed25519 signatures. Each names its purpose, so that one made for a certificate never passes for an object."""

from functools import lru_cache

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

KEY_BYTES = 32
SIGNATURE_BYTES = 64

_public_key = lru_cache(maxsize=512)(Ed25519PublicKey.from_public_bytes)


class Signer:
    def __init__(self, seed: bytes | None = None) -> None:
        self.private = Ed25519PrivateKey.from_private_bytes(seed) if seed else Ed25519PrivateKey.generate()
        self.public = self.private.public_key().public_bytes_raw()

    @property
    def seed(self) -> bytes:
        return self.private.private_bytes_raw()

    def sign(self, purpose: bytes, message: bytes) -> bytes:
        return self.private.sign(b"dtnd %s\0%s" % (purpose, message))


def is_signed(key: bytes, signature: bytes, purpose: bytes, message: bytes) -> bool:
    try:
        _public_key(key).verify(signature, b"dtnd %s\0%s" % (purpose, message))
    except (InvalidSignature, ValueError):
        return False
    return True
