"""A neighbour as the node sees it: its links, its contact, and the control messages that wait to go to it."""

from collections import deque
from dataclasses import dataclass, field

from bundle.chain import Member
from convergence.link import Link
from dtnd.node import control
from dtnd.node.courier import Courier
from routing.contact import Contact
from routing.messages import Message


@dataclass(slots=True, eq=False)
class Companion:
    key: object
    name: str
    member: Member | None
    leads: bool
    """Whether this node picks the active link."""
    since: float
    links: list[Link] = field(default_factory=list)
    active: Link | None = None
    contact: Contact | None = None
    courier: Courier | None = None
    outbox: deque[list[Message | None]] = field(default_factory=deque)
    """A message that waits for the disk stands here as None, and holds back those behind it."""
    trusted: bool = False
    """Whether unsigned bundles are taken from it."""
    has_met: bool = False
    past_sent: int = 0
    past_received: int = 0

    def flush(self) -> None:
        while self.active and self.outbox and (message := self.outbox[0][0]):
            self.outbox.popleft()
            self.active.send(control.wrap(message))
