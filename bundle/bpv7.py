"""What an RFC 9171 bundle is made of."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache

from bundle import cbor, eid
from bundle.eid import Eid

VERSION = 7
DTN_EPOCH = 946_684_800
"""2000-01-01 in Unix time."""


class Crc(IntEnum):
    NONE = 0
    CRC16 = 1
    CRC32C = 2


class Flag(IntEnum):
    """Bundle processing control flags. Plain integers, because unknown bits must survive."""

    FRAGMENT = 0x01
    ADMIN_RECORD = 0x02
    NO_FRAGMENTS = 0x04
    APP_ACK = 0x20
    STATUS_TIME = 0x40
    REPORT_RECEPTION = 0x4000
    REPORT_FORWARDING = 0x10000
    REPORT_DELIVERY = 0x20000
    REPORT_DELETION = 0x40000


ALL_REPORTS = Flag.REPORT_RECEPTION | Flag.REPORT_FORWARDING | Flag.REPORT_DELIVERY | Flag.REPORT_DELETION


class BlockFlag(IntEnum):
    REPLICATE = 0x01
    REPORT_IF_UNKNOWN = 0x02
    DELETE_BUNDLE_IF_UNKNOWN = 0x04
    DISCARD_IF_UNKNOWN = 0x10


class BlockType(IntEnum):
    PAYLOAD = 1
    PREVIOUS_NODE = 6
    AGE = 7
    HOP_COUNT = 10
    INTEGRITY = 11
    CONFIDENTIALITY = 12
    OBJECT = 220
    TRANSIT = 221


@dataclass(frozen=True, slots=True)
class Primary:
    destination: Eid
    source: Eid
    creation_time: int
    sequence: int
    lifetime: int
    flags: int = 0
    report_to: Eid = eid.NONE
    crc: Crc = Crc.CRC32C
    fragment_offset: int | None = None
    total_length: int | None = None
    version: int = VERSION
    raw: bytes = field(default=b"", init=False, compare=False, repr=False)
    """The bytes as they came, which are what is forwarded. A changed copy has none."""


@dataclass(frozen=True, slots=True)
class Block:
    type: int
    number: int
    data: bytes
    flags: int = 0
    crc: Crc = Crc.CRC16
    raw: bytes = field(default=b"", init=False, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class HopCount:
    limit: int
    count: int


_LONGEST_COUNTER = 32
"""More than any valid age or hop count block, so that the caches below hold nothing large."""


@lru_cache(maxsize=256)
def _age(data: bytes) -> int:
    return cbor.uint(cbor.loads(data, "the age block"), "the bundle age")


@lru_cache(maxsize=256)
def _hop_count(data: bytes) -> HopCount:
    limit, count = cbor.array(cbor.loads(data, "the hop count block"), "the hop count block", 2, 2)
    return HopCount(cbor.uint(limit, "the hop limit"), cbor.uint(count, "the hop count"))


@dataclass(frozen=True, slots=True)
class Bundle:
    primary: Primary
    blocks: tuple[Block, ...]
    bad_crcs: tuple[int, ...] = field(default=(), compare=False)
    """Where decoding found a wrong CRC: 0 is the primary block, 1 the next, and so on."""

    def find(self, block_type: int) -> Block | None:
        for block in self.blocks:
            if block.type == block_type:
                return block
        return None

    @property
    def payload(self) -> bytes:
        block = self.find(BlockType.PAYLOAD)
        return block.data if block else b""

    @property
    def age(self) -> int | None:
        """Milliseconds since creation."""
        block = self.find(BlockType.AGE)
        return None if block is None else _age(block.data[:_LONGEST_COUNTER])

    @property
    def hop_count(self) -> HopCount | None:
        block = self.find(BlockType.HOP_COUNT)
        return None if block is None else _hop_count(block.data[:_LONGEST_COUNTER])

    @property
    def previous_node(self) -> Eid | None:
        block = self.find(BlockType.PREVIOUS_NODE)
        what = "the previous node block"
        return None if block is None else eid.decode(cbor.loads(block.data, what), what)

    @property
    def object_block(self) -> Block | None:
        """Type 220 is for anyone's private use, so ours is known by its opening: an array, a version, a byte string."""
        block = self.find(BlockType.OBJECT)
        opening = block.data[:3] if block else b""
        return (
            block if len(opening) == 3 and opening[0] >> 5 == 4 and opening[1] < 24 and opening[2] >> 5 == 2 else None
        )

    def with_payload(self, data: bytes) -> "Bundle":
        last = self.blocks[-1]
        return Bundle(self.primary, (*self.blocks[:-1], Block(last.type, last.number, data, last.flags, last.crc)))

    def with_block(self, block_type: int, data: bytes, flags: int = 0) -> "Bundle":
        """This bundle with `data` in its one block of that type, which is added if it is missing."""
        blocks = list(self.blocks)
        for index, old in enumerate(blocks):
            if old.type == block_type:
                blocks[index] = Block(block_type, old.number, data, old.flags, old.crc)
                break
        else:
            blocks.insert(-1, Block(block_type, self.free_number(), data, flags))
        return Bundle(self.primary, tuple(blocks))

    def free_number(self) -> int:
        taken = {block.number for block in self.blocks}
        return next(number for number in range(2, len(taken) + 3) if number not in taken)
