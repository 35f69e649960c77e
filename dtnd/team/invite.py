"""An invite: one line of text that lets nodes certify themselves into a team, with no network."""

import base64
import hashlib
from dataclasses import dataclass, field
from io import BytesIO

from bundle import cbor
from bundle.chain import Grant, Role
from bundle.signing import KEY_BYTES, SIGNATURE_BYTES, Signer
from dtnd.errors import NodeError

PREFIX = "dtnd1:"
_CHECK_BYTES = 4
_LONGEST = 4096


@dataclass(frozen=True, slots=True)
class Invite:
    team: str
    root: bytes
    grant: Grant
    certificate: bytes
    seed: bytes = field(repr=False)
    sealing_key: bytes = field(repr=False)
    """The bases' key: its public half for a member, its private half for a base."""

    def encode(self) -> str:
        grant = self.grant
        fields = [self.team, self.root, int(grant.role), grant.signature, self.certificate, self.seed, self.sealing_key]
        packed = cbor.dumps(fields)
        return PREFIX + base64.urlsafe_b64encode(packed + _check(packed)).decode().rstrip("=")

    @classmethod
    def decode(cls, text: str) -> "Invite":
        """Reads it as mail and chat programs pass it on: quoted, broken over lines, or with words around it."""
        _, prefix, body = "".join(text[: 4 * _LONGEST].split()).partition(PREFIX)
        if not prefix:
            newer = "dtnd" in text and text.partition("dtnd")[2][:1].isdigit()
            raise NodeError(
                "this invite is from a newer dtnd; upgrade this one"
                if newer
                else f"that is not an invite; one starts with {PREFIX!r} and comes from `dtn team invite`"
            )
        try:
            digits = "".join(filter(_is_base64, body[:_LONGEST]))
            raw = BytesIO(base64.urlsafe_b64decode(digits[: len(digits) - (len(digits) % 4 == 1)] + "==="))
            cbor.skip(raw, "the invite", _LONGEST)
            packed = raw.getvalue()[: raw.tell()]
            if raw.read(_CHECK_BYTES) != _check(packed):
                raise ValueError
            return cls._from_fields(cbor.array(cbor.loads(packed, "the invite"), "the invite", 7)[:7])
        except ValueError:
            raise NodeError("the invite is cut off or mistyped; copy the whole line again") from None

    @classmethod
    def _from_fields(cls, fields: list[object]) -> "Invite":
        team, root, role, signature, certificate, seed, sealing_key = fields
        what = "the invite"
        secret = cbor.blob(seed, what, KEY_BYTES)
        grant = Grant(Role(cbor.uint(role, what)), Signer(secret).public, cbor.blob(signature, what, SIGNATURE_BYTES))
        invite = cls(
            cbor.expect(team, str, what),
            cbor.blob(root, what, KEY_BYTES),
            grant,
            cbor.expect(certificate, bytes, what),
            secret,
            cbor.blob(sealing_key, what, KEY_BYTES),
        )
        if not grant.is_from(invite.root):
            raise ValueError
        return invite


def _check(packed: bytes) -> bytes:
    return hashlib.sha256(packed).digest()[:_CHECK_BYTES]


def _is_base64(character: str) -> bool:
    return character.isascii() and (character.isalnum() or character in "-_")
