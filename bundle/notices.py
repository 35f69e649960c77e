"""The payloads of what nodes tell each other: receipts and node descriptions."""

from dataclasses import dataclass

from bundle import cbor
from bundle.dataobject import ID_BYTES
from bundle.errors import BundleError
from bundle.interests import Query, queries_from_wire
from bundle.signing import KEY_BYTES

MAX_NOTICE = 64 * 1024
MAX_RECEIPTED = 2048


def split_ids(packed: object, most: int) -> tuple[bytes, ...]:
    data = cbor.expect(packed, bytes, "a list of ids")
    if len(data) % ID_BYTES or len(data) > most * ID_BYTES:
        raise BundleError(f"a list of ids must hold up to {most} ids of {ID_BYTES} bytes")
    return tuple([data[at : at + ID_BYTES] for at in range(0, len(data), ID_BYTES)])


@dataclass(frozen=True, slots=True)
class Receipt:
    target: str
    """The address as which the author received them."""
    ids: tuple[bytes, ...]

    def encode(self) -> bytes:
        return cbor.dumps([self.target, b"".join(self.ids)])

    @classmethod
    def decode(cls, payload: bytes) -> "Receipt":
        target, ids = cbor.array(cbor.loads(payload, "the receipt"), "the receipt", 2)[:2]
        return cls(cbor.expect(target, str, "the receipt's target"), split_ids(ids, MAX_RECEIPTED))


@dataclass(frozen=True, slots=True)
class Description:
    counter: int
    """The higher one wins; no clock decides."""
    base: bool
    queries: tuple[Query, ...]
    ttr: float | None
    """Seconds to return when it was written. With the object's age, it tells the base who is overdue."""
    sealing_key: bytes

    def encode(self) -> bytes:
        queries = [query.to_wire() for query in self.queries]
        return cbor.dumps([self.counter, self.base, queries, self.ttr, self.sealing_key])

    @classmethod
    def decode(cls, payload: bytes) -> "Description":
        what = "the node description"
        counter, base, queries, ttr, sealing_key = cbor.array(cbor.loads(payload, what), what, 5)[:5]
        return cls(
            cbor.uint(counter, what, 2**62),
            cbor.expect(base, bool, what),
            queries_from_wire(queries),
            None if ttr is None else cbor.number(ttr, "the time to return"),
            cbor.blob(sealing_key, "the sealing key", KEY_BYTES),
        )
