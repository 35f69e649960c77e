"""What the exchange asks of whoever drives it."""

from dataclasses import dataclass
from typing import NamedTuple

from bundle.store.records import Gone
from routing.contact import Contact
from routing.messages import Message
from routing.model import Copy


class Send(NamedTuple):
    """Messages to one contact must keep their order."""

    contact: Contact
    message: Message
    after_saving: bool = False
    """The message promises that the changes asked for so far are on disk."""


@dataclass(frozen=True, slots=True)
class Changed:
    copy: Copy


@dataclass(frozen=True, slots=True)
class Expired:
    """The copy's lifetime ended before its work was done. It is kept or removed by a further effect."""

    copy: Copy


@dataclass(frozen=True, slots=True)
class Removed:
    copy: Copy
    why: Gone


@dataclass(frozen=True, slots=True)
class Abandoned:
    """Throw away the fragments of this object."""

    id: bytes


@dataclass(frozen=True, slots=True)
class ReceiptDue:
    copy: Copy


Effect = Send | Changed | Expired | Removed | Abandoned | ReceiptDue
