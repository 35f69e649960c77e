"""A responder's question and the bases' answers, as objects. docs/records.md has the format."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from dtnd.apps.common import formats
from dtnd.apps.records.findings import Finding, Outcome, Record
from dtnd.apps.triage import find_casualty, parse_tag
from dtnd.apps.triage.entries import tag_key
from dtnd.client import Client, Draft, Object

REQUEST, ANSWER = "record-request", "record-answer"
LONGEST_ID = 128
LARGEST = 2**20


def parse_id(text: str) -> str:
    if not 0 < len(typed := text.strip()) <= LONGEST_ID or not typed.isprintable():
        raise ValueError(f"{text[:40]!r} is not an identifier; write 1 to {LONGEST_ID} printable characters")
    return typed


@dataclass(frozen=True, slots=True)
class Inquiry:
    request: Object
    tag: str
    person: str
    system: str
    record: Record = field(default_factory=Record)
    """With no findings until a base has answered."""
    has_newer: bool = False
    """Whether an answer was passed over for its format."""

    def answer(self, findings: Sequence[Finding]) -> Draft:
        attributes = {"type": ANSWER, "tag": self.tag, "request": self.request.id}
        payload = formats.encode({"findings": [asdict(each) for each in findings]})
        to = "base" if self.request.own else self.request.source
        return Draft(attributes, payload, to, self.request.priority, seal=True, allow_open=True)

    def lines(self) -> list[tuple[str, str]]:
        asked = (
            "the base has not answered yet" if self.request.state == "delivered" else "it has not reached a base yet"
        )
        return [
            ("id", self.person),
            *(self.record.lines() if self.record.findings else [("result", f"WAITING: {asked}")]),
            *(("warning", text) for text in self._warnings),
        ]

    @property
    def _warnings(self) -> list[str]:
        return [f"an answer was {formats.UPGRADE}"] if self.has_newer else []

    def to_json(self) -> dict[str, Any]:
        asked = {"id": self.request.id, "source": self.request.source, "state": self.request.state}
        row = {"tag": self.tag, "person": self.person, **asked, **self.record.to_json()}
        row["warnings"] += self._warnings
        return row if self.record.findings else row | {"outcome": "waiting"}


def ask(client: Client, tag: str, person: str, system: str = "") -> Inquiry:
    known = find_casualty(client, tag)
    tag = known.tag if known else tag
    priority = "urgent" if known and known.colour == "red" else "high"
    payload = formats.encode({"person": person, "system": system})
    sent = client.publish(
        {"type": REQUEST, "tag": tag}, payload, to="base", priority=priority, seal=True, allow_open=True
    )
    return Inquiry(sent, tag, person, system)


def merged(findings: Iterable[Finding]) -> Record:
    """One finding a hospital. Answers come in any order, and from any base, so the fuller one counts."""
    best: dict[str, Finding] = {}
    for finding in findings:
        known = best.get(finding.hospital)
        if known is None or known.outcome is Outcome.UNREACHABLE or finding.outcome is Outcome.FOUND:
            best[finding.hospital] = finding
    return Record(tuple(finding for _, finding in sorted(best.items())))


def parse_request(found: Object) -> Inquiry | None:
    """None if it is malformed, newer, or by a revoked node."""
    if found.revoked or (given := formats.decode(found.payload)) is None:
        return None
    with suppress(ValueError):
        tag, person = parse_tag(found.attributes.get("tag", "")), parse_id(formats.text_of(given.get("person")))
        return Inquiry(found, tag, person, formats.text_of(given.get("system"), LONGEST_ID))
    return None


def with_answers(inquiry: Inquiry, answers: Iterable[Object]) -> Inquiry:
    payloads = [found.payload for found in answers if found.by_base and not found.revoked]
    findings: list[Finding] = []
    for payload in payloads:
        with suppress(KeyError, TypeError, ValueError):
            findings += [Finding.from_json(each) for each in (formats.decode(payload) or {})["findings"]]
    return replace(inquiry, record=merged(findings), has_newer=any(map(formats.is_newer, payloads)))


def answered(client: Client, inquiry: Inquiry) -> Inquiry:
    """With the answers that this node holds now."""
    held = client.objects([f"type={ANSWER}", f"request={inquiry.request.id}"], threshold=100, payloads=True)
    return with_answers(inquiry, (formats.with_payload(client, found, LARGEST) for found in held))


def read_inquiries(client: Client, tag: str | None = None) -> list[Inquiry]:
    """Those that this node may read, oldest first."""
    held = client.objects(f"type={REQUEST}", payloads=not tag)
    wanted = (found for found in held if not tag or tag_key(found.attributes.get("tag", "")) == tag_key(tag))
    requests = (parse_request(formats.with_payload(client, found, LARGEST)) for found in wanted)
    return [answered(client, inquiry) for inquiry in requests if inquiry]
