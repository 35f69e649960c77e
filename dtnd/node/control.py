"""Control messages as bundles: anonymous, for the next hop only, and always with the same opening bytes."""

from bundle import cbor, codec, eid
from bundle.bpv7 import Block, BlockType, Crc, Flag, Primary
from bundle.errors import BundleError
from routing import messages

_PRIMARY = Primary(eid.parse("dtn://dtnd/~c"), eid.NONE, 0, 0, 60_000, Flag.NO_FRAGMENTS, crc=Crc.CRC16)
_AGE = Block(BlockType.AGE, 2, cbor.dumps(0), crc=Crc.NONE)
_PAYLOAD_START = codec.encode_block(Block(BlockType.PAYLOAD, 1, b"", crc=Crc.NONE))[:-1]
OPENING = codec.START + codec.encode_primary(_PRIMARY) + codec.encode_block(_AGE) + _PAYLOAD_START
MAX_CONTROL = 2 * 2**20


def wrap(message: messages.Message) -> bytes:
    return OPENING + cbor.dumps(messages.encode(message)) + codec.END


def unwrap(bundle: bytes) -> messages.Message | None:
    what = "a control message"
    if len(bundle) > MAX_CONTROL or not bundle.endswith(codec.END):
        raise BundleError(f"{what} is cut off, or over the limit of {MAX_CONTROL} bytes")
    return messages.decode(cbor.expect(cbor.loads(bundle[len(OPENING) : -1], what), bytes, what))
