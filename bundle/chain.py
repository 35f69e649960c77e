"""Compact certificates, and revocations.

A team's root key certifies an invite's key for a role, and the invite's key certifies a node's key and name. The chain
rides with every object, so any member can check one without having met its author. Nothing in it is a date.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from bundle import cbor, eid
from bundle.errors import BundleError, Reason
from bundle.signing import KEY_BYTES, SIGNATURE_BYTES, Signer, is_signed


class Role(IntEnum):
    MEMBER = 0
    BASE = 1
    ROOT = 2
    """The team's creator, who may do all that a base may."""


@dataclass(frozen=True, slots=True)
class Grant:
    """The root's word that whoever holds an invite's key may enrol nodes in a role."""

    role: Role
    invite: bytes
    signature: bytes

    @classmethod
    def issue(cls, root: Signer, role: Role, invite: bytes) -> "Grant":
        return cls(role, invite, root.sign(b"invite", bytes([role]) + invite))

    def is_from(self, root: bytes) -> bool:
        return is_signed(root, self.signature, b"invite", bytes([self.role]) + self.invite)


@dataclass(frozen=True, slots=True)
class Member:
    key: bytes
    name: str
    role: Role
    invite: bytes


def certify(grant: Grant, invite: Signer, key: bytes, name: str) -> bytes:
    signature = invite.sign(b"node", key + name.encode())
    return cbor.dumps([int(grant.role), grant.invite, grant.signature, name, signature])


@lru_cache(maxsize=1024)
def check_chain(chain: bytes | None, key: bytes, root: bytes) -> Member:
    if not chain:
        raise BundleError("its author is in no team", Reason.MISSING_SECURITY)
    what = "the certificate chain"
    role, invite, granted, name, signature = cbor.array(cbor.loads(chain, what), what, 5, 5)
    grant = Grant(
        Role(cbor.uint(role, what, Role.ROOT)),
        cbor.blob(invite, what, KEY_BYTES),
        cbor.blob(granted, what, SIGNATURE_BYTES),
    )
    if not grant.is_from(root):
        raise BundleError("its author is in another team", Reason.FAILED_SECURITY)
    if not is_signed(invite, cbor.blob(signature, what, SIGNATURE_BYTES), b"node", key + eid.node_name(name).encode()):
        raise BundleError("its certificate is not for its author's key", Reason.FAILED_SECURITY)
    return Member(key, name, grant.role, invite)


@dataclass(frozen=True, slots=True)
class Revocation:
    key: bytes
    """Of a node, or of an invite and so of every node that joined with it."""

    def encode(self) -> bytes:
        return cbor.dumps([self.key])

    @classmethod
    def decode(cls, payload: bytes) -> "Revocation":
        what = "the revocation"
        return cls(cbor.blob(cbor.array(cbor.loads(payload, what), what, 1)[0], what, KEY_BYTES))
