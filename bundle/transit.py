"""What changes as a bundle travels: its age, its hop count, and the transit block."""

from functools import lru_cache
from typing import NamedTuple

from bundle import cbor, eid
from bundle.bpv7 import BlockFlag, BlockType, Bundle, Crc
from bundle.codec import common_block

HOP_LIMIT = 255
MAX_PATH = 64
MAX_TICKETS = 2**16


class Transit(NamedTuple):
    path: tuple[str, ...] = ()
    """The nodes that this copy has left, oldest first."""
    standing: int = 0
    """What the receiver's copy is for: 0 a replica, 1 a hand-over, 2 a spare."""
    tickets: int = 0
    """How many copies the receiver may spread, for routers that count them."""

    def encode(self) -> bytes:
        return cbor.dumps([self.path[-MAX_PATH:], int(self.standing), self.tickets])

    @classmethod
    def of(cls, bundle: Bundle) -> "Transit":
        block = bundle.find(BlockType.TRANSIT)
        return cls() if block is None else (_remembered if len(block.data) < 256 else _decode)(block.data)


def _decode(data: bytes) -> Transit:
    what = "the transit block"
    path, standing, tickets = cbor.array(cbor.loads(data, what), what, 3)[:3]
    names = tuple(map(eid.node_name, cbor.array(path, "the hop list", 0, MAX_PATH)))
    return Transit(names, cbor.uint(standing, what, 2), cbor.uint(tickets, "the copy count", MAX_TICKETS))


_remembered = lru_cache(maxsize=256)(_decode)


def departing(shell: Bundle, age: float, transit: Transit | None, previous: eid.Eid | None = None) -> Bundle:
    """A stored bundle as it leaves this node."""
    is_object, hops, changes = shell.object_block is not None, shell.hop_count, {}
    if is_object or shell.find(BlockType.AGE) or not shell.primary.creation_time:
        changes[BlockType.AGE] = cbor.dumps(max(0, round(age * 1000)))
    if hops or is_object:
        changes[BlockType.HOP_COUNT] = cbor.dumps([hops.limit, hops.count + 1] if hops else [HOP_LIMIT, 1])
    if transit:
        changes[BlockType.TRANSIT] = transit.encode()
    if previous:
        changes[BlockType.PREVIOUS_NODE] = cbor.dumps(previous.wire)
    *blocks, payload = shell.blocks
    taken, number = {block.number for block in blocks}, 2
    for index, old in enumerate(blocks):
        if old.type in changes:
            blocks[index] = common_block(old.type, old.number, changes.pop(BlockType(old.type)), old.flags, old.crc)
    for kind, data in changes.items():
        while number in taken:
            number += 1
        taken.add(number)
        blocks.append(
            common_block(kind, number, data, 0 if kind is BlockType.PREVIOUS_NODE else BlockFlag.REPLICATE, Crc.CRC16)
        )
    return Bundle(shell.primary, (*blocks, payload))
