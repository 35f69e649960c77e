"""DataObjects: attributes and a payload, signed by their author, riding in one extension block of a bundle.

The block is `[version, content, signature, chain, late keys]`. The content is a byte string, so that the id and the
signature cover exactly the bytes that travel, and nothing of the primary block, which some nodes rewrite. The last two
items lie outside the signature because an author adds them when it joins a team.
"""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bundle import cbor, codec, eid, scope
from bundle.bpv7 import Block, BlockFlag, BlockType, Bundle, Crc, Primary
from bundle.errors import BundleError, Reason
from bundle.scope import Kind, Priority
from bundle.signing import KEY_BYTES, SIGNATURE_BYTES, Signer, is_signed

VERSION = 1
ID_BYTES = 16
MAX_ATTRIBUTES = 64
MAX_NAME = 128
MAX_VALUE = 4096
MAX_ATTRIBUTE_BYTES = 16 * 1024
MAX_BLOCK = 32 * 1024
MAX_PAYLOAD = 16 * 2**30
MAX_LIFETIME = 10 * 365 * 86_400
DEFAULT_LIFETIME = 7 * 86_400
_NO_PAYLOAD = codec.common_block(BlockType.PAYLOAD, 1, b"", 0, Crc.CRC32C)
_PURPOSE = b"object"
_KINDS, _PRIORITIES = tuple(Kind), tuple(Priority)


def check_attributes(attributes: object) -> dict[str, str]:
    if type(attributes) is not dict:
        raise BundleError("attributes must map names to text")
    if len(attributes) > MAX_ATTRIBUTES:
        raise BundleError(f"there are {len(attributes)} attributes; the limit is {MAX_ATTRIBUTES}")
    total = 0
    for name, value in attributes.items():
        if type(name) is not str or not 0 < len(name) <= MAX_NAME:
            raise BundleError(f"an attribute's name must be 1 to {MAX_NAME} characters")
        if type(value) is not str or len(value) > MAX_VALUE:
            raise BundleError(f"attribute {name!r} must be text of up to {MAX_VALUE} characters")
        try:
            total += len((name + value).encode())
        except UnicodeEncodeError:
            raise BundleError(f"attribute {name!r} is not valid Unicode") from None
    if total > MAX_ATTRIBUTE_BYTES:
        raise BundleError(f"the attributes take {total} bytes; the limit is {MAX_ATTRIBUTE_BYTES}. Use the payload")
    return attributes


@dataclass(frozen=True, slots=True)
class Draft:
    """What an author chooses."""

    attributes: Mapping[str, str] = field(default_factory=dict)
    to: str = scope.INTERESTED
    priority: Priority = Priority.NORMAL
    lifetime: float = DEFAULT_LIFETIME
    kind: Kind = Kind.DATA

    def __post_init__(self) -> None:
        check_attributes(self.attributes)
        scope.target_of(self.to)
        if not 0.001 <= self.lifetime <= MAX_LIFETIME:
            raise BundleError("the lifetime must be from a millisecond to ten years")


class DataObject(NamedTuple):
    id: bytes
    draft: Draft
    source: str
    author: bytes
    created: int
    """DTN milliseconds, or 0 if the author's clock was not believable. Only a label."""
    size: int
    digest: bytes
    seal: bytes | None
    content: bytes
    signature: bytes
    chain: bytes | None = None
    late_keys: bytes | None = None

    @classmethod
    def sign(
        cls,
        draft: Draft,
        source: str,
        signer: Signer,
        created: int,
        size: int,
        digest: bytes,
        seal: bytes | None = None,
        chain: bytes | None = None,
    ) -> "DataObject":
        lifetime = round(draft.lifetime * 1000)
        chosen = [int(draft.kind), draft.attributes, draft.to, int(draft.priority), lifetime]
        content = cbor.dumps([*chosen, source, signer.public, created, os.urandom(8), size, digest, seal])
        signature = signer.sign(_PURPOSE, content)
        return cls(
            _id_of(content), draft, source, signer.public, created, size, digest, seal, content, signature, chain
        )

    @classmethod
    def decode(cls, data: bytes) -> "DataObject":
        """Read an object block. This does not check the signature."""
        what = "the object block"
        if len(data) > MAX_BLOCK:
            raise BundleError(f"{what} is over the limit of {MAX_BLOCK} bytes")
        outer = cbor.array(cbor.loads(data, what), what, 1)
        if cbor.uint(outer[0], f"{what}'s version") != VERSION:
            raise BundleError(f"{what} has version {outer[0]}; upgrade dtnd to read it", Reason.BLOCK_UNSUPPORTED)
        _, content, signature, chain, late_keys = cbor.array(outer, what, 5)[:5]
        fields = cbor.array(cbor.loads(cbor.expect(content, bytes, what), what), what, 12)
        kind, attributes, to, priority, lifetime, source, author, created, _, size, digest, seal = fields[:12]
        draft = Draft(
            attributes,
            cbor.expect(to, str, "the scope"),
            _PRIORITIES[cbor.uint(priority, "the priority", Priority.BULK)],
            cbor.uint(lifetime, "the lifetime") / 1000,
            _KINDS[cbor.uint(kind, "the object's kind", Kind.REVOCATION)],
        )
        return cls(
            _id_of(content),
            draft,
            eid.node_name(source),
            cbor.blob(author, "the author's key", KEY_BYTES),
            cbor.uint(created, "the creation time", 2**48),
            cbor.uint(size, "the payload's length", MAX_PAYLOAD),
            cbor.blob(digest, "the payload's hash", 32),
            None if seal is None else cbor.expect(seal, bytes, "the seal"),
            content,
            cbor.blob(signature, "the signature", SIGNATURE_BYTES),
            None if chain is None else cbor.expect(chain, bytes, "the certificate chain"),
            None if late_keys is None else cbor.expect(late_keys, bytes, "the late keys"),
        )

    def encode(self) -> bytes:
        return cbor.dumps([VERSION, self.content, self.signature, self.chain, self.late_keys])

    def check_signature(self) -> None:
        if not is_signed(self.author, self.signature, _PURPOSE, self.content):
            raise BundleError("the object's signature is wrong", Reason.FAILED_SECURITY)

    def check_payload(self, digest: bytes) -> None:
        if digest != self.digest:
            raise BundleError("the payload does not match its signed hash", Reason.FAILED_SECURITY)

    def shell(self, sequence: int) -> Bundle:
        """The bundle that carries this object, with an empty payload."""
        destination, lifetime = scope.destination_of(self.draft.to), round(self.draft.lifetime * 1000)
        primary = Primary(destination, eid.of_node(self.source), self.created, sequence, lifetime)
        block = Block(BlockType.OBJECT, 2, self.encode(), BlockFlag.REPLICATE)
        return Bundle(primary, (block, _NO_PAYLOAD))


def _id_of(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:ID_BYTES]


def object_in(bundle: Bundle) -> DataObject | None:
    block = bundle.object_block
    return None if block is None else DataObject.decode(block.data)


def ends_with_chain(block: bytes, chain: bytes) -> bool:
    """Whether an object block has this chain and no late keys, told without decoding it."""
    return block.endswith(cbor.dumps([chain, None])[1:])


def plain_id(primary: Primary, length: int, payload: bytes) -> bytes:
    """For a bundle with no object block: its RFC 9171 identity, and the payload of an anonymous one."""
    identity = [primary.source.text, primary.creation_time, primary.sequence, primary.destination.text, length]
    return _id_of(cbor.dumps(["plain", *identity, payload if primary.source.is_null else b""]))
