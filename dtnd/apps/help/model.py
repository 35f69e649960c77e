"""A message of ER-ACL: an envelope that every node can read, and content that may be sealed."""

import math
import mimetypes
from dataclasses import dataclass, field
from enum import StrEnum

from dtnd.apps.alerts.model import Category, Severity, Status, Urgency
from dtnd.apps.common.positions import Position

PROTOCOL = "ER-ACP"
ONTOLOGY = "CAP-1.2"
STALE = 3600.0


class HelpError(ValueError):
    """A message cannot be sent or found. The text is one line, with the cause and the cure."""


class Performative(StrEnum):
    ASK_HELP = "ask-help"
    ASK_HELP_FOR_OTHERS = "ask-help-for-others"
    OFFER_HELP = "offer-help"
    ACCEPT = "accept"
    REFUSE = "refuse"
    FORWARD_MESSAGE = "forward-message"
    ACKNOWLEDGE = "acknowledge"
    SEND = "send"
    REPLY_TO = "reply-to"
    REPLY_WITH = "reply-with"
    STATUS_REPORT = "status-report"
    CHANNEL = "channel"


ASKS = (Performative.ASK_HELP, Performative.ASK_HELP_FOR_OTHERS)
REQUESTS = (*ASKS, Performative.OFFER_HELP)
"""The openings that wait to be accepted."""
OPENINGS = (*REQUESTS, Performative.SEND, Performative.STATUS_REPORT, Performative.CHANNEL)


class Role(StrEnum):
    VICTIM = "victim"
    CARER = "carer"
    FAMILY = "family"
    RESCUER = "rescuer"


class Life(StrEnum):
    SAFE = "safe"
    INJURED = "injured"
    TRAPPED = "trapped"
    CRITICAL = "critical"
    MISSING = "missing"
    DEAD = "dead"
    UNKNOWN = "unknown"


class Medium(StrEnum):
    PICTURE = "picture"
    VOICE = "voice"
    VIDEO = "video"


@dataclass(frozen=True, slots=True)
class Attachment:
    medium: Medium
    object_id: str
    """It travels as an object of its own, so that a video holds up no call for help."""
    name: str
    size: int


def media_type(attachment: Attachment) -> str:
    """By its name. Only what a browser plays without running it gets a type of its own."""
    guess = mimetypes.guess_type(attachment.name)[0] or ""
    is_passive = guess.startswith(("image/", "audio/", "video/")) and "xml" not in guess
    return guess if is_passive else "application/octet-stream"


@dataclass(frozen=True, slots=True)
class Content:
    text: str = ""
    person: str = ""
    """Whom an ask for others is about."""
    life: Life | None = None
    battery: int | None = None
    """Per cent."""
    channel: str = ""
    """Another way to reach the sender, such as a radio channel."""
    attachments: tuple[Attachment, ...] = ()
    request: "Content | None" = None
    """In a forward, the request whole, for a receiver to whom it was not sealed."""


@dataclass(frozen=True, slots=True)
class Envelope:
    performative: Performative
    role: Role
    conversation: str | None = None
    """The id of the opening message; None in that message itself."""
    parent: str | None = None
    """The id of the message that this one answers."""
    step: int = 0
    """One more than any that its sender had seen in the conversation. This, not a clock, orders a thread."""
    receiver: str | None = None
    victim: str | None = None
    """The node of the person whom an ask for others is about."""
    category: Category | None = None
    event: str = ""
    severity: Severity | None = None
    urgency: Urgency | None = None
    expiry: float | None = None
    """The age in seconds at which a request can no longer be accepted."""
    within: float | None = None
    """How near a volunteer must be to be shown a broadcast, in metres."""
    position: Position | None = None
    last_position: Position | None = None
    status: Status = Status.ACTUAL
    closes: bool = False
    """In a status report: no more help is needed, or the offer is withdrawn."""
    ontology: str = ONTOLOGY
    last_age: float | None = None
    """How many seconds old the last position was, if the node only remembered it."""

    @property
    def place(self) -> Position | None:
        return self.position or self.last_position

    @property
    def is_stale(self) -> bool:
        """The sender may be far from `place` by now."""
        return self.position is None and (self.last_age or 0) > STALE


@dataclass(frozen=True, slots=True)
class Message:
    id: str
    sender: str
    envelope: Envelope
    content: Content | None = field(default_factory=Content)
    """None if it is sealed to others, or no longer here."""
    age: float = 0.0
    lifetime: float = math.inf
    time: float | None = None
    """Unix time by its sender's clock. Only a label."""
    delivery: str = "waiting"
    sealed: bool = False
