"""BPSec (RFC 9172) with the default contexts of RFC 9173: BIB-HMAC-SHA2 and BCB-AES-GCM, with AES key wrap."""

import hashlib
import hmac
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import keywrap
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from bundle import cbor, codec, eid
from bundle.bpv7 import Block, BlockFlag, BlockType, Bundle, Crc
from bundle.errors import BundleError, Reason

HMAC_SHA2, AES_GCM = 1, 2
SECURITY_BLOCKS = (BlockType.INTEGRITY, BlockType.CONFIDENTIALITY)
PRIMARY, TARGET_HEADER, SECURITY_HEADER = 1, 2, 4
FULL_SCOPE = 7
SHA_VARIANTS = {5: hashlib.sha256, 6: hashlib.sha384, 7: hashlib.sha512}
AES_VARIANTS = {1: 16, 3: 32}
_SHA, _HMAC_KEY, _HMAC_SCOPE = 1, 2, 3
_IV, _AES, _AES_KEY, _AES_SCOPE = 1, 2, 3, 4
_RESULT = 1
_TAG_BYTES = 16


def _failed(text: str) -> BundleError:
    return BundleError(text, Reason.FAILED_SECURITY)


def _pairs(item: object, what: str) -> dict[int, Any]:
    pairs = (cbor.array(each, what, 2, 2) for each in cbor.array(item, what))
    return {cbor.uint(key, what): value for key, value in pairs}


@dataclass(frozen=True, slots=True)
class SecurityBlock:
    """The content of a BIB or a BCB."""

    targets: tuple[int, ...]
    context: int
    source: eid.Eid
    parameters: Mapping[int, Any]
    results: tuple[Mapping[int, Any], ...]

    def encode(self) -> bytes:
        parameters = [list(self.parameters.items())] if self.parameters else []
        results = [list(each.items()) for each in self.results]
        items = [self.targets, self.context, len(parameters), self.source.wire, *parameters, results]
        return b"".join(map(cbor.dumps, items))

    @classmethod
    def decode(cls, data: bytes) -> "SecurityBlock":
        what = "a security block"
        targets, context, flags, source, *rest = cbor.array(cbor.sequence(data, what), what, 5, 6)
        numbers = tuple(cbor.uint(each, what) for each in cbor.array(targets, f"{what}'s targets", 1, codec.MAX_BLOCKS))
        if (
            len(rest) != 1 + (cbor.uint(flags, what) & 1)
            or len(set(numbers)) != len(numbers)
            or type(context) is not int
        ):
            raise BundleError(f"{what} is malformed")
        results = tuple(
            _pairs(each, what) for each in cbor.array(rest[-1], f"{what}'s results", len(numbers), len(numbers))
        )
        return cls(numbers, context, eid.decode(source, what), _pairs(rest[0], what) if rest[1:] else {}, results)


def _numbered(bundle: Bundle, number: int) -> Block:
    for block in bundle.blocks:
        if block.number == number:
            return block
    raise BundleError(f"a security block names block {number}, which is not there", Reason.CONFLICTING_SECURITY)


def _header(block: Block) -> bytes:
    return b"".join(cbor.dumps(int(field)) for field in (block.type, block.number, block.flags))


def _scope_data(bundle: Bundle, security: Block, target: int, scope: int) -> bytes:
    """What is bound in besides the target's own data. The primary block has no header, and is not bound in twice."""
    parts = [cbor.dumps(scope & FULL_SCOPE)]
    if target and scope & PRIMARY:
        parts.append(codec.encode_primary(replace(bundle.primary)))
    if target and scope & TARGET_HEADER:
        parts.append(_header(_numbered(bundle, target)))
    if scope & SECURITY_HEADER:
        parts.append(_header(security))
    return b"".join(parts)


def _mac(bundle: Bundle, security: Block, target: int, key: bytes, variant: int, scope: int) -> bytes:
    data = _numbered(bundle, target).data if target else codec.encode_primary(replace(bundle.primary))
    return hmac.digest(key, _scope_data(bundle, security, target, scope) + cbor.dumps(data), SHA_VARIANTS[variant])


def _changed(
    bundle: Bundle, data: Mapping[int, bytes], crc: Crc, add: Block | None = None, drop: Block | None = None
) -> Bundle:
    blocks = [
        replace(it, data=data[it.number], crc=crc) if it.number in data else it
        for it in bundle.blocks
        if it is not drop
    ]
    if add:
        # After any BIB, as in the RFC's examples.
        blocks.insert(next(at for at, block in enumerate(blocks) if block.type != BlockType.INTEGRITY), add)
    return Bundle(bundle.primary, tuple(blocks))


def add_integrity(
    bundle: Bundle,
    key: bytes,
    source: eid.Eid,
    targets: Sequence[int] = (1,),
    *,
    variant: int = 6,
    scope: int = FULL_SCOPE,
    wrap_with: bytes | None = None,
    number: int | None = None,
) -> Bundle:
    """With `wrap_with`, the key travels in the block, wrapped."""
    header = Block(BlockType.INTEGRITY, number or bundle.free_number(), b"", crc=Crc.NONE)
    wrapped = {_HMAC_KEY: keywrap.aes_key_wrap(wrap_with, key)} if wrap_with else {}
    results = tuple({_RESULT: _mac(bundle, header, target, key, variant, scope)} for target in targets)
    content = SecurityBlock(tuple(targets), HMAC_SHA2, source, {_SHA: variant, **wrapped, _HMAC_SCOPE: scope}, results)
    unchecked = {target: _numbered(bundle, target).data for target in targets if target}
    return _changed(bundle, unchecked, Crc.NONE, add=replace(header, data=content.encode()))


def add_confidentiality(
    bundle: Bundle,
    key: bytes,
    source: eid.Eid,
    targets: Sequence[int] = (1,),
    *,
    scope: int = FULL_SCOPE,
    wrap_with: bytes | None = None,
    number: int | None = None,
    iv: bytes | None = None,
) -> Bundle:
    """One block has one IV, so several targets in it would share a keystream. Only the RFC's own example does that."""
    flags = BlockFlag.REPLICATE if 1 in targets else 0
    header, iv = (
        Block(BlockType.CONFIDENTIALITY, number or bundle.free_number(), b"", flags, Crc.NONE),
        iv or os.urandom(12),
    )
    cipher = AESGCM(key)
    sealed = {
        it: cipher.encrypt(iv, _numbered(bundle, it).data, _scope_data(bundle, header, it, scope)) for it in targets
    }
    variant = next(each for each, length in AES_VARIANTS.items() if length == len(key))
    wrapped = {_AES_KEY: keywrap.aes_key_wrap(wrap_with, key)} if wrap_with else {}
    parameters = {_IV: iv, _AES: variant, **wrapped, _AES_SCOPE: scope}
    content = SecurityBlock(
        tuple(targets), AES_GCM, source, parameters, tuple({_RESULT: it[-_TAG_BYTES:]} for it in sealed.values())
    )
    encrypted = {target: data[:-_TAG_BYTES] for target, data in sealed.items()}
    return _changed(bundle, encrypted, Crc.NONE, add=replace(header, data=content.encode()))


def _content(block: Block, context: int) -> SecurityBlock:
    content = SecurityBlock.decode(block.data)
    if content.context != context:
        raise BundleError(f"security context {content.context} is unknown", Reason.UNKNOWN_SECURITY)
    return content


def _key(wrapped: object, key: bytes) -> bytes:
    """The given key is the one to use, or if the block carries one, the one that unwraps that."""
    if wrapped is None:
        return key
    try:
        return keywrap.aes_key_unwrap(key, cbor.expect(wrapped, bytes, "a wrapped key"))
    except (keywrap.InvalidUnwrap, ValueError):
        raise _failed("the key does not unwrap the security block's own") from None


def verify(bundle: Bundle, block: Block, key: bytes) -> Bundle:
    """Check a BIB, and return the bundle without it."""
    content = _content(block, HMAC_SHA2)
    variant, scope = (
        cbor.uint(content.parameters.get(*it), "a security parameter") for it in ((_SHA, 6), (_HMAC_SCOPE, FULL_SCOPE))
    )
    if variant not in SHA_VARIANTS:
        raise BundleError(f"SHA variant {variant} is unknown", Reason.UNKNOWN_SECURITY)
    key = _key(content.parameters.get(_HMAC_KEY), key)
    for target, result in zip(content.targets, content.results, strict=True):
        stated = cbor.expect(result.get(_RESULT), bytes, "an HMAC")
        if not hmac.compare_digest(stated, _mac(bundle, block, target, key, variant, scope)):
            raise _failed(f"the integrity check of block {target} fails")
    return _changed(bundle, {}, Crc.NONE, drop=block)


def decrypt(bundle: Bundle, block: Block, key: bytes) -> Bundle:
    """Undo a BCB, and return the bundle without it."""
    content, plain = _content(block, AES_GCM), {}
    variant, scope = (
        cbor.uint(content.parameters.get(*it), "a security parameter") for it in ((_AES, 3), (_AES_SCOPE, FULL_SCOPE))
    )
    iv, key = cbor.expect(content.parameters.get(_IV), bytes, "the IV"), _key(content.parameters.get(_AES_KEY), key)
    if AES_VARIANTS.get(variant) != len(key) or not 8 <= len(iv) <= 16:
        raise _failed("the key or the IV does not fit the block's AES variant")
    for target, result in zip(content.targets, content.results, strict=True):
        # With no tag among the results, it is at the end of the ciphertext.
        data = _numbered(bundle, target).data + cbor.expect(result.get(_RESULT, b""), bytes, "an authentication tag")
        try:
            plain[target] = AESGCM(key).decrypt(iv, data, _scope_data(bundle, block, target, scope))
        except InvalidTag:
            raise _failed(f"block {target} does not decrypt") from None
    return _changed(bundle, plain, Crc.NONE, drop=block)


def encrypted_blocks(bundle: Bundle) -> set[int]:
    bcbs = (block for block in bundle.blocks if block.type == BlockType.CONFIDENTIALITY)
    return {target for block in bcbs for target in SecurityBlock.decode(block.data).targets}


def undo_with_any(bundle: Bundle, number: int, keys: Sequence[bytes]) -> Bundle:
    """Verify or decrypt one security block with whichever key fits."""
    block, failure = _numbered(bundle, number), _failed("there is no key")
    for key in keys:
        try:
            return (verify if block.type == BlockType.INTEGRITY else decrypt)(bundle, block, key)
        except BundleError as error:
            failure = error
    raise failure


def in_undoing_order(bundle: Bundle) -> list[Block]:
    """BCBs first, since a BIB covers plain text and may itself be encrypted."""
    return sorted((block for block in bundle.blocks if block.type in SECURITY_BLOCKS), key=lambda block: -block.type)
