"""The sending side of a link that has no acknowledgements."""

from abc import abstractmethod
from collections import deque

import trio

from convergence.link import STREAM_ERRORS, Handler, Link, Outcome, Remote, Reply


class OneWayLink(Link):
    def __init__(self, remote: Remote) -> None:
        super().__init__(remote)
        self.heard_at = trio.current_time()
        self._queue: deque[tuple[bytes, Reply | None]] = deque()
        self._wake = trio.Event()
        self._scope = trio.CancelScope()
        self._why = "closed"

    @abstractmethod
    async def _transmit(self, bundle: bytes) -> None: ...

    async def _watch(self, handler: Handler) -> None:
        """Returns when the link is over."""
        await trio.sleep_forever()

    def send(self, bundle: bytes, done: Reply | None = None) -> None:
        self._queue.append((bundle, done))
        self._wake.set()

    def nudge(self) -> None:
        self._wake.set()

    def close(self, why: str) -> None:
        self.is_closing, self._why = True, why
        self._scope.cancel()

    async def run(self, handler: Handler) -> str:
        with self._scope:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._write, handler)
                await self._watch(handler)
                self.close("the peer closed the connection")
        return self._why

    async def _write(self, handler: Handler) -> None:
        while True:
            self._wake = trio.Event()
            handler.writable()
            if not self._queue:
                await self._wake.wait()
                continue
            bundle, done = self._queue.popleft()
            try:
                await self._transmit(bundle)
            except STREAM_ERRORS as error:
                return self.close(f"the link broke ({error.__cause__ or error})")
            self.bytes_sent += len(bundle)
            if done:
                done(Outcome.UNCONFIRMED)
