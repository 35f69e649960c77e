"""Bundles to bytes and back.

Decoding asks only that the bytes have a bundle's shape. It notes wrong CRCs and goes on, so that a faulty bundle can be
shown; `bundle.validation` says whether it may be accepted. Decoded blocks keep their bytes and are written back as
they came.
"""

from functools import lru_cache
from io import BytesIO
from typing import Any

from fastcrc import crc16, crc32

from bundle import cbor, eid
from bundle.bpv7 import Block, BlockType, Bundle, Crc, Flag, Primary
from bundle.errors import BundleError

START, END = b"\x9f", b"\xff"
MAX_BLOCKS = 64
CRC_WIDTH = {Crc.NONE: 0, Crc.CRC16: 2, Crc.CRC32C: 4}
_CRC_TYPES = tuple(Crc)
_SMALL_BLOCK = 64


def crc_of(kind: Crc, data: bytes) -> int:
    return crc16.ibm_sdlc(data) if kind is Crc.CRC16 else crc32.iscsi(data)


def _pack(fields: list[Any], kind: Crc) -> bytes:
    width = CRC_WIDTH[kind]
    if not width:
        return cbor.dumps(fields)
    blank = cbor.dumps([*fields, bytes(width)])
    return blank[:-width] + crc_of(kind, blank).to_bytes(width)


def encode_primary(primary: Primary) -> bytes:
    if primary.raw:
        return primary.raw
    fields = [
        primary.version,
        int(primary.flags),
        int(primary.crc),
        primary.destination.wire,
        primary.source.wire,
        primary.report_to.wire,
        [primary.creation_time, primary.sequence],
        primary.lifetime,
    ]
    if primary.flags & Flag.FRAGMENT:
        fields += [primary.fragment_offset, primary.total_length]
    return _pack(fields, primary.crc)


def encode_block(block: Block) -> bytes:
    return block.raw or _pack([int(block.type), block.number, int(block.flags), int(block.crc), block.data], block.crc)


def encode(bundle: Bundle, keep: bool = False) -> bytes:
    """With `keep`, the blocks remember their bytes, as decoded ones do."""
    parts = [encode_primary(bundle.primary), *map(encode_block, bundle.blocks)]
    if keep:
        for block, raw in zip((bundle.primary, *bundle.blocks[:-1]), parts, strict=False):
            object.__setattr__(block, "raw", raw)
    return b"".join([START, *parts, END])


@lru_cache(maxsize=256)
def common_block(block_type: int, number: int, data: bytes, flags: int, crc: Crc) -> Block:
    """A small block that many bundles share, encoded once."""
    block = Block(block_type, number, data, flags, crc)
    object.__setattr__(block, "raw", encode_block(block))
    return block


def crc_type(value: object) -> Crc:
    return _CRC_TYPES[cbor.uint(value, "a CRC type", 2)]


def _crc_is_good(raw: bytes, stated: object, kind: Crc) -> bool:
    width = CRC_WIDTH[kind]
    if not width:
        return True
    value = cbor.blob(stated, "a CRC", width)
    after = END if raw[:1] == START else b""
    return crc_of(kind, raw[: -width - len(after)] + bytes(width) + after) == int.from_bytes(value)


def _primary(item: object, raw: bytes) -> tuple[Primary, bool]:
    fields = cbor.array(item, "the primary block", 8, 11)
    flags, kind = cbor.uint(fields[1], "the bundle flags"), crc_type(fields[2])
    is_fragment = flags & Flag.FRAGMENT
    length = 8 + 2 * is_fragment + bool(kind)
    cbor.array(fields, "the primary block", length, length)
    time, sequence = cbor.array(fields[6], "the creation timestamp", 2, 2)
    primary = Primary(
        destination=eid.decode(fields[3], "the destination"),
        source=eid.decode(fields[4], "the source"),
        creation_time=cbor.uint(time, "the creation time"),
        sequence=cbor.uint(sequence, "the sequence number"),
        lifetime=cbor.uint(fields[7], "the lifetime"),
        flags=flags,
        report_to=eid.decode(fields[5], "the report-to endpoint"),
        crc=kind,
        fragment_offset=cbor.uint(fields[8], "the fragment offset") if is_fragment else None,
        total_length=cbor.uint(fields[9], "the total length") if is_fragment else None,
        version=cbor.uint(fields[0], "the version"),
    )
    object.__setattr__(primary, "raw", raw)
    return primary, _crc_is_good(raw, fields[-1], kind)


def _block(item: object, raw: bytes) -> tuple[Block, bool]:
    fields = cbor.array(item, "a block", 5, 6)
    kind = crc_type(fields[3])
    if len(fields) != 5 + bool(kind):
        raise BundleError("a block's CRC does not match its CRC type")
    block = Block(
        cbor.uint(fields[0], "a block type"),
        cbor.uint(fields[1], "a block number"),
        cbor.expect(fields[4], bytes, "a block's data"),
        cbor.uint(fields[2], "a block's flags"),
        kind,
    )
    if block.type != BlockType.PAYLOAD:
        object.__setattr__(block, "raw", raw)
    return block, _crc_is_good(raw, fields[-1], kind)


@lru_cache(maxsize=256)
def _small_block(raw: bytes) -> tuple[Block, bool]:
    """Bundles that come together mostly have the same hop count, path and age."""
    return _block(cbor.loads(raw, "a block"), raw)


def decode(data: bytes) -> Bundle:
    if data[:1] != START:
        hint = "; it looks like a version 6 bundle" if data[:1] == b"\x06" else ""
        raise BundleError(f"not a BPv7 bundle: it does not start with an indefinite-length CBOR array{hint}")
    cbor.check_items(data, "the bundle")
    stream = BytesIO(data)
    stream.seek(1)
    source = cbor.decoder(stream)
    item = cbor.next_item(source, "the bundle")
    position = stream.tell()
    primary, good = _primary(item, data[1:position])
    bad_crcs = [] if good else [0]
    blocks: list[Block] = []
    while data[position : position + 1] != END:
        if len(blocks) == MAX_BLOCKS:
            raise BundleError(f"the bundle has more than {MAX_BLOCKS} blocks")
        item = cbor.next_item(source, "the bundle")
        start, position = position, stream.tell()
        raw = data[start:position]
        block, good = _small_block(raw) if len(raw) < _SMALL_BLOCK else _block(item, raw)
        blocks.append(block)
        if not good:
            bad_crcs.append(len(blocks))
    if position + 1 != len(data):
        raise BundleError(f"{len(data) - position - 1} stray bytes follow the bundle")
    return Bundle(primary, tuple(blocks), tuple(bad_crcs))
