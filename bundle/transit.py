"""What changes as a bundle travels: its age, its hop count, and the transit block."""

from dataclasses import dataclass

from bundle import cbor, eid
from bundle.bpv7 import BlockFlag, BlockType, Bundle

HOP_LIMIT = 255
MAX_PATH = 64
MAX_TICKETS = 2**16


@dataclass(frozen=True, slots=True)
class Transit:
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
        if block is None:
            return cls()
        what = "the transit block"
        path, standing, tickets = cbor.array(cbor.loads(block.data, what), what, 3)[:3]
        names = tuple(map(eid.node_name, cbor.array(path, "the hop list", 0, MAX_PATH)))
        return cls(names, cbor.uint(standing, what, 2), cbor.uint(tickets, "the copy count", MAX_TICKETS))


def departing(shell: Bundle, age: float, transit: Transit | None, previous: eid.Eid | None = None) -> Bundle:
    """A stored bundle as it leaves this node."""
    is_object = shell.object_block is not None
    if is_object or shell.find(BlockType.AGE) or not shell.primary.creation_time:
        shell = shell.with_block(BlockType.AGE, cbor.dumps(max(0, round(age * 1000))), BlockFlag.REPLICATE)
    hops = shell.hop_count
    if hops or is_object:
        counted = [hops.limit, hops.count + 1] if hops else [HOP_LIMIT, 1]
        shell = shell.with_block(BlockType.HOP_COUNT, cbor.dumps(counted), BlockFlag.REPLICATE)
    if transit:
        shell = shell.with_block(BlockType.TRANSIT, transit.encode(), BlockFlag.REPLICATE)
    if previous:
        shell = shell.with_block(BlockType.PREVIOUS_NODE, cbor.dumps(previous.wire))
    return shell
