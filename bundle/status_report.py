"""Bundle status reports (RFC 9171 section 6.1.1)."""

from dataclasses import dataclass
from enum import Enum

from bundle import cbor, eid
from bundle.bpv7 import Flag
from bundle.eid import Eid
from bundle.errors import BundleError

_RECORD_TYPE = 1


class Status(Enum):
    """In wire order. Each value is the bundle flag that asks for it."""

    RECEIVED = Flag.REPORT_RECEPTION
    FORWARDED = Flag.REPORT_FORWARDING
    DELIVERED = Flag.REPORT_DELIVERY
    DELETED = Flag.REPORT_DELETION


@dataclass(frozen=True, slots=True)
class StatusReport:
    asserted: tuple[tuple[Status, int | None], ...]
    """Each status that holds, with its DTN time if one was asked for."""
    reason: int
    source: Eid
    creation_time: int
    sequence: int
    fragment: tuple[int, int] | None = None
    """The offset and length of the subject's payload, if it was a fragment."""

    def encode(self) -> bytes:
        times = dict(self.asserted)
        items = [[status in times] + ([] if times.get(status) is None else [times[status]]) for status in Status]
        subject = [self.source.wire, [self.creation_time, self.sequence], *(self.fragment or ())]
        return cbor.dumps([_RECORD_TYPE, [items, int(self.reason), *subject]])

    @classmethod
    def decode(cls, payload: bytes) -> "StatusReport":
        what = "the status report"
        record_type, content = cbor.array(cbor.loads(payload, what), "an administrative record", 2, 2)
        if record_type != _RECORD_TYPE:
            raise BundleError("the administrative record is not a status report")
        items, reason, source, timestamp, *fragment = cbor.array(content, what, 4, 6)
        if len(fragment) == 1:
            raise BundleError(f"{what} gives a fragment's offset but not its length")
        asserted = []
        for status, item in zip(Status, cbor.array(items, what, 4), strict=False):
            holds, *time = cbor.array(item, "a status item", 1, 2)
            if cbor.expect(holds, bool, "a status"):
                asserted.append((status, cbor.uint(time[0], "a status time") if time else None))
        created, sequence = (cbor.uint(part, what) for part in cbor.array(timestamp, what, 2, 2))
        extent = (cbor.uint(fragment[0], what), cbor.uint(fragment[1], what)) if fragment else None
        return cls(tuple(asserted), cbor.uint(reason, what), eid.decode(source, what), created, sequence, extent)
