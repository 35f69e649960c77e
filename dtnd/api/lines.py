"""Lines to and from one app, within a memory limit that all apps share."""

import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import trio

from convergence.link import STREAM_ERRORS
from dtnd import json_lines
from dtnd.node import host
from dtnd.node.wakeup import Wakeup

log = logging.getLogger(__name__)

MAX_LINE = 8 * 2**20
MAX_BUFFERED = 32 * 2**20
"""Of unfinished lines on all connections together, and again of lines that apps have not read."""
STALLED_AFTER = 0.5
_SHORT_LINE = 16 * 1024
_MAX_UNSENT = 256 * 1024
_LINES_A_TURN = 24
"""Then the links get their turn, so that sending keeps pace with publishing."""
_Handle = Callable[[bytes], Awaitable[None]]


@dataclass(slots=True)
class Crowd:
    """All open connections."""

    members: set["Lines"] = field(default_factory=set)
    unfinished: int = 0
    unsent: int = 0

    async def make_room(self) -> None:
        """Wait for apps to read, and cut off those that do not."""
        while self.unsent > MAX_BUFFERED:
            stalest = min((each for each in self.members if each.unsent), key=lambda each: each.waiting_since)
            if trio.current_time() < stalest.waiting_since + STALLED_AFTER:
                await trio.sleep(STALLED_AFTER / 10)
            else:
                log.warning("cut off an app that does not read, since over %d bytes wait for apps", MAX_BUFFERED)
                stalest.close()


class Lines:
    def __init__(self, stream: trio.SocketStream, crowd: Crowd) -> None:
        self._stream = stream
        self._crowd = crowd
        self._line = bytearray()
        self._skipping = False
        self._out = bytearray()
        self.unsent = 0
        self.waiting_since = 0.0
        self._wake_writer = Wakeup()
        self._written = trio.Event()
        self._writing = trio.CancelScope()

    def __enter__(self) -> Self:
        self._crowd.members.add(self)
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        self._take_line()
        self._crowd.members.remove(self)

    def close(self) -> None:
        self._writing.cancel()
        self._out = bytearray()
        self._count_unsent(-self.unsent)

    def _count_unsent(self, size: int) -> None:
        if size < 0 or not self.unsent:
            self.waiting_since = trio.current_time()
        self.unsent += size
        self._crowd.unsent += size

    def say(self, message: Any) -> None:
        if not self._writing.cancel_called:
            self._out += (line := json_lines.encode(message))
            self._count_unsent(len(line))
            self._wake_writer()

    async def drained(self, to: int = _MAX_UNSENT) -> None:
        """Waits while the app is not reading."""
        while self.unsent > to:
            await self._written.wait()
        await self._crowd.make_room()

    async def write(self) -> None:
        """Returns when the app is gone, or is cut off."""
        with self._writing, suppress(*STREAM_ERRORS):
            while True:
                await self._wake_writer.wait()
                data, self._out = self._out, bytearray()
                await self._stream.send_all(data)
                if self._writing.cancel_called:
                    return
                self._count_unsent(-len(data))
                self._written.set()
                self._written = trio.Event()
                del data

    def _take_line(self) -> bytearray:
        line, self._line = self._line, bytearray()
        self._crowd.unfinished -= len(line)
        return line

    async def read(self, handle: _Handle, refuse: Callable[[str], None]) -> None:
        """Returns when the app has closed its sending side."""
        while await self._read_some(handle, refuse):
            pass
        await self._hand_on(b"", handle)

    async def _read_some(self, handle: _Handle, refuse: Callable[[str], None]) -> bool:
        *ends, rest = json_lines.split(await self._stream.receive_some(256 * 1024))
        for number, end in enumerate(ends, 1):
            if not number % _LINES_A_TURN:
                await trio.lowlevel.checkpoint()
            if not self._skipping:
                await self._hand_on(end, handle)
            self._skipping = False
        if not self._skipping:
            self._line += rest
            self._crowd.unfinished += len(rest)
            if len(self._line) > (_SHORT_LINE if self._crowd.unfinished > MAX_BUFFERED else MAX_LINE):
                self._skipping = True
                refuse(
                    f"the line is over the limit of {MAX_LINE} bytes"
                    if len(self._take_line()) > MAX_LINE
                    else f"apps are sending over {MAX_BUFFERED} bytes of long lines at once; try again"
                )
        return bool(ends or rest)

    async def _hand_on(self, end: bytes, handle: _Handle) -> None:
        # The line counts as unfinished for as long as it waits.
        await self.drained()
        await handle(b"".join((self._take_line(), end)) if self._line else end)

    def has_hung_up(self) -> bool:
        return host.has_hung_up(self._stream.socket.fileno())
