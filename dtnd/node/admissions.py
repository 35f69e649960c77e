"""Turning a bundle into what the store and the exchange keep of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from bundle import codec
from bundle.bpv7 import Bundle, Flag
from bundle.chain import Member
from bundle.dataobject import MAX_LIFETIME, DataObject, Draft
from bundle.errors import BundleError
from bundle.scope import Kind
from bundle.status_report import StatusReport
from bundle.store.records import Body, Carriage, Record
from bundle.transit import Transit
from routing.contact import Contact
from routing.model import Copy, Lane, Standing

ROW_OVERHEAD = 200
"""What a record takes beyond its bundle, roughly."""
DESTINATION, SOURCE, REPORT = "dtn.destination", "dtn.source", "dtn.report"
"""The attributes by which apps find plain bundles."""


class Journey(NamedTuple):
    """How a bundle came to be here."""

    born: float
    own: bool = False
    hops: int = 0
    transit: Transit = Transit()


class Heading(NamedTuple):
    """What a bundle says of itself, once checked."""

    id: bytes
    draft: Draft
    source: str
    size: int
    created: int
    signed: DataObject | None = None
    author: Member | None = None

    @classmethod
    def of_object(cls, signed: DataObject, author: Member | None) -> "Heading":
        source = author.name if author else signed.source
        return cls(signed.id, signed.draft, source, signed.size, signed.created, signed, author)

    @classmethod
    def of_plain(cls, bundle_id: bytes, bundle: Bundle, size: int) -> "Heading":
        primary = bundle.primary
        attributes = {DESTINATION: primary.destination.text, SOURCE: primary.source.text}
        if primary.flags & Flag.ADMIN_RECORD and size == len(bundle.payload):
            attributes[REPORT] = _summarise_report(bundle.payload)
        lifetime = min(max(primary.lifetime, 1) / 1000, MAX_LIFETIME)
        draft = Draft(attributes, primary.destination.text, lifetime=lifetime, kind=Kind.PLAIN)
        return cls(bundle_id, draft, primary.source.text, size, min(primary.creation_time, 2**48))


def _summarise_report(payload: bytes) -> str:
    try:
        report = StatusReport.decode(payload)
    except BundleError:
        return "unknown"
    statuses = ",".join(status.name.lower() for status, _ in report.asserted)
    return f"{statuses} {report.source} {report.creation_time}.{report.sequence} reason {report.reason}"


@dataclass(slots=True)
class Admission:
    """An object on its way into the store."""

    copy: Copy
    heading: Heading
    journey: Journey
    body: Body
    shell: Bundle | None
    """The body's, decoded."""
    sender: Contact | None = None
    reserved: bool = False
    stored: Record | None = None

    @property
    def attributes(self) -> Mapping[str, str]:
        return self.heading.draft.attributes

    def record(self, seq: int, carriage: Carriage) -> Record:
        heading, journey = self.heading, self.journey
        draft, signed, author = heading.draft, heading.signed, heading.author
        return Record(
            seq, heading.id, draft.kind, heading.source, signed.author if signed else None, draft.to, draft.priority,
            heading.size, self.copy.size, journey.born, draft.lifetime, heading.created, journey.hops,
            journey.transit.path, journey.own, bool(signed and signed.seal), author.invite if author else None,
            int(author.role) if author else None, draft.attributes, carriage,
        )  # fmt: skip


def admission_for(heading: Heading, journey: Journey, shell: Bundle, payload: bytes | int) -> Admission:
    draft, transit, packed = heading.draft, journey.transit, codec.encode(shell, keep=True)
    standing = Standing.CUSTODY if journey.own else Standing(transit.standing)
    lane = Lane(draft.kind, draft.priority, draft.to, journey.hops, standing, transit.tickets, journey.own)
    footprint = heading.size + len(packed) + ROW_OVERHEAD
    copy = Copy(heading.id, lane, footprint, heading.source, journey.born + draft.lifetime, transit.path)
    return Admission(copy, heading, journey, Body(packed, payload), shell)
