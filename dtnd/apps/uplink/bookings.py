"""A hospital's booking of a bed or a specialist, from its message to an entry on the tag."""

import hashlib
import json
import time
from dataclasses import dataclass
from typing import Any

from dtnd.apps.common.formats import text_of
from dtnd.apps.routes.progress import BOOKING
from dtnd.apps.triage import Casualty, Entry, copy_draft, parse_tag
from dtnd.apps.triage.entries import tag_key
from dtnd.client import Client

MAX_SIZE = 8 * 1024
LONGEST_TEXT = 500


@dataclass(frozen=True, slots=True)
class Booking:
    hospital: str
    reference: str
    tag: str
    details: dict[str, Any]

    @property
    def entry_id(self) -> str:
        """The same at every base and for every redelivery, so that it counts once."""
        content = json.dumps([self.hospital, self.reference, tag_key(self.tag), self.details], sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()[:32]


def fields_of(payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_SIZE:
        raise ValueError(f"a booking may take {MAX_SIZE} bytes at most")
    try:
        given = json.loads(payload)
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise ValueError("a booking is a JSON object")
    return given


def parse_booking(hospital: str, given: dict[str, Any]) -> Booking:
    """Raises ValueError with words for the hospital."""

    def text(key: str) -> str:
        value = given.get(key)
        value = str(value) if type(value) is int else "" if value is None else value
        if not isinstance(value, str) or len(value) > LONGEST_TEXT:
            raise ValueError(f"{key} must be text of up to {LONGEST_TEXT} characters")
        return text_of(value).strip()

    if given.get("v", 1) != 1:
        raise ValueError("this base reads only bookings whose v is 1, or left out")
    if not 0 < len(hospital) <= 64:
        raise ValueError("the hospital's name in the topic must be 1 to 64 characters")
    if not text("id") or not text("tag"):
        raise ValueError("a booking needs a tag, and an id of its own")
    if not isinstance(cancel := given.get("cancel", False), bool):
        raise ValueError("cancel must be true or false")
    details: dict[str, Any] = {key: text(key) for key in ("bed", "specialist", "note") if text(key)}
    if not (cancel or details.keys() & {"bed", "specialist"}):
        raise ValueError("a booking needs a bed, a specialist, or cancel")
    details = {"hospital": hospital} | ({"cancelled": True} if cancel else {}) | details
    return Booking(hospital, text("id"), parse_tag(text("tag")), details)


def record(client: Client, booking: Booking, casualty: Casualty) -> None:
    """It replaces the same hospital's earlier bookings for the tag."""
    if any(entry.id == booking.entry_id for entry in casualty.entries):
        return
    earlier = [
        entry.id for entry in reversed(casualty.entries) if (entry.kind, entry.author) == (BOOKING, booking.hospital)
    ]
    now = time.time()
    entry = Entry(
        booking.entry_id,
        "",
        casualty.tag,
        BOOKING,
        booking.hospital,
        now,
        now,
        supersedes=tuple(earlier),
        details=booking.details,
    )
    client.publish_many([copy_draft(entry)])
