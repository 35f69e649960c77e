"""The one interface through which the node uses any link."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Protocol

import trio

STREAM_ERRORS = (trio.BrokenResourceError, trio.ClosedResourceError, OSError)


class Outcome(Enum):
    """How a bundle's transfer ended."""

    STORED = auto()
    NO_ROOM = auto()
    UNACCEPTABLE = auto()
    UNCONFIRMED = auto()
    """It was written to a link that has no acknowledgements."""


Reply = Callable[[Outcome], None]


class LinkError(Exception):
    """A link could not be set up. The message names the cause."""


@dataclass(frozen=True, slots=True)
class Remote:
    """What is known of the other end once a link is up."""

    kind: str
    """`tcp`, `ble`, `mtcp` or `udp`."""
    address: str
    node_id: str = ""
    run_id: bytes | None = None
    """Drawn by a dtnd at each start. None for a plain BPv7 peer."""
    certificate: bytes | None = field(default=None, repr=False)
    """Verified against the team's root, in DER."""
    chain: bytes = field(default=b"", repr=False)
    """The compact certificate chain that it showed, which states its role."""
    dialled: bool = False


class Handler(Protocol):
    """The node's side of one link."""

    def received(self, bundle: bytes, reply: Reply) -> None:
        """`reply` must be called once, now or later."""

    def writable(self) -> None:
        """The link has room, and `Link.send` may be called."""

    async def keep_up(self) -> None:
        """Returns once the node can take more input."""


class Link(ABC):
    max_bundle: int

    def __init__(self, remote: Remote) -> None:
        self.remote = remote
        self.bytes_sent = 0
        self.bytes_received = 0
        self.is_closing = False
        self.heard_at = 0.0
        """On trio's clock."""

    @abstractmethod
    def send(self, bundle: bytes, done: Reply | None = None) -> None:
        """Queue a bundle. `done` is not called if the link ends first."""

    @abstractmethod
    def nudge(self) -> None:
        """Have `Handler.writable` called soon."""

    @abstractmethod
    def close(self, why: str) -> None:
        """Begin to end the link, politely where it has a way."""

    @property
    def buffered(self) -> int:
        """The bytes of incoming bundles that are not complete yet."""
        return 0

    def abort(self, why: str) -> None:
        """End the link at once."""
        self.close(why)

    @abstractmethod
    async def run(self, handler: Handler) -> str:
        """Carry bundles until the link ends, and return why it did."""
