"""An alert, with the parts and the vocabulary of CAP 1.2. Each enum lists its gravest value first."""

import re
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from urllib.parse import quote

from dtnd.apps.common.positions import Position

NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"
Pairs = tuple[tuple[str, str], ...]
"""Names with their values. A name may come more than once."""


class CapError(ValueError):
    """An alert cannot be read or sent. The message is one line, with the cause and the cure."""


class Status(StrEnum):
    ACTUAL = "Actual"
    EXERCISE = "Exercise"
    SYSTEM = "System"
    TEST = "Test"
    DRAFT = "Draft"


class MessageType(StrEnum):
    ALERT = "Alert"
    UPDATE = "Update"
    CANCEL = "Cancel"
    ACK = "Ack"
    ERROR = "Error"


class Scope(StrEnum):
    PUBLIC = "Public"
    RESTRICTED = "Restricted"
    PRIVATE = "Private"


class Category(StrEnum):
    GEO = "Geo"
    MET = "Met"
    SAFETY = "Safety"
    SECURITY = "Security"
    RESCUE = "Rescue"
    FIRE = "Fire"
    HEALTH = "Health"
    ENV = "Env"
    TRANSPORT = "Transport"
    INFRA = "Infra"
    CBRNE = "CBRNE"
    OTHER = "Other"


class Response(StrEnum):
    SHELTER = "Shelter"
    EVACUATE = "Evacuate"
    PREPARE = "Prepare"
    EXECUTE = "Execute"
    AVOID = "Avoid"
    MONITOR = "Monitor"
    ASSESS = "Assess"
    ALL_CLEAR = "AllClear"
    NONE = "None"


class Urgency(StrEnum):
    IMMEDIATE = "Immediate"
    EXPECTED = "Expected"
    FUTURE = "Future"
    PAST = "Past"
    UNKNOWN = "Unknown"


class Severity(StrEnum):
    EXTREME = "Extreme"
    SEVERE = "Severe"
    MODERATE = "Moderate"
    MINOR = "Minor"
    UNKNOWN = "Unknown"

    @property
    def rank(self) -> int:
        return list(Severity).index(self)


class Certainty(StrEnum):
    OBSERVED = "Observed"
    LIKELY = "Likely"
    POSSIBLE = "Possible"
    UNLIKELY = "Unlikely"
    UNKNOWN = "Unknown"


@dataclass(frozen=True, slots=True)
class Circle:
    centre: Position
    kilometres: float


@dataclass(frozen=True, slots=True)
class Area:
    description: str
    polygons: tuple[tuple[Position, ...], ...] = ()
    """Each ends on its first point."""
    circles: tuple[Circle, ...] = ()
    geocodes: Pairs = ()
    altitude: str = ""
    ceiling: str = ""


@dataclass(frozen=True, slots=True)
class Resource:
    description: str
    mime_type: str
    size: int | None = None
    uri: str = ""
    content: str = ""
    """In base64, if it is embedded."""
    digest: str = ""


@dataclass(frozen=True, slots=True)
class Info:
    """What an alert says in one language, about one set of areas."""

    event: str
    language: str = "en-US"
    categories: tuple[Category, ...] = (Category.OTHER,)
    responses: tuple[Response, ...] = ()
    urgency: Urgency = Urgency.UNKNOWN
    severity: Severity = Severity.UNKNOWN
    certainty: Certainty = Certainty.UNKNOWN
    audience: str = ""
    event_codes: Pairs = ()
    effective: datetime | None = None
    onset: datetime | None = None
    expires: datetime | None = None
    sender_name: str = ""
    headline: str = ""
    description: str = ""
    instruction: str = ""
    web: str = ""
    contact: str = ""
    parameters: Pairs = ()
    resources: tuple[Resource, ...] = ()
    areas: tuple[Area, ...] = ()


def escaped(name: str) -> str:
    """CAP forbids spaces and commas in a sender or identifier, but an alert that has them must still be ended."""
    return re.sub(r"[\s,]", lambda match: quote(match[0]), name)


@dataclass(frozen=True, slots=True)
class Reference:
    sender: str
    identifier: str
    sent: datetime | None
    """CAP 1.0 gives none."""


@dataclass(frozen=True, slots=True)
class Alert:
    identifier: str
    sender: str
    sent: datetime
    status: Status
    message_type: MessageType = MessageType.ALERT
    scope: Scope = Scope.PUBLIC
    source: str = ""
    restriction: str = ""
    addresses: str = ""
    codes: tuple[str, ...] = ()
    note: str = ""
    references: tuple[Reference, ...] = ()
    incidents: str = ""
    infos: tuple[Info, ...] = ()

    @property
    def reference(self) -> Reference:
        return Reference(escaped(self.sender), escaped(self.identifier), self.sent)

    @property
    def ends_others(self) -> bool:
        return self.message_type in (MessageType.UPDATE, MessageType.CANCEL)
