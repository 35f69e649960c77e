"""One helper thread with an asyncio loop, for zeroconf, bleak and dbus-fast."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Self, TypeVar

import trio

T = TypeVar("T")
CLEAN_UP_TIME = 2.0


class AsyncioThread:
    def __enter__(self) -> Self:
        self._token = trio.lowlevel.current_trio_token()
        self._loop = asyncio.new_event_loop()
        # The libraries' own stray errors are no concern of the operator's; ours are raised through `call`.
        self._loop.set_exception_handler(lambda loop, context: None)
        threading.Thread(target=self._loop.run_forever, name="asyncio", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)

    def to_trio(self, function: Callable[..., object], *arguments: object) -> None:
        """From the helper thread: have trio's thread call this."""
        with suppress(trio.RunFinishedError):
            self._token.run_sync_soon(function, *arguments)

    async def call(self, coroutine: Coroutine[Any, Any, T], timeout: float | None = 30) -> T:
        """Run it on the helper thread. Cancelling this cancels it, and a stuck library raises TimeoutError."""
        finished = trio.Event()
        future = asyncio.run_coroutine_threadsafe(asyncio.wait_for(coroutine, timeout), self._loop)
        future.add_done_callback(lambda _: self.to_trio(finished.set))
        try:
            await finished.wait()
        finally:
            future.cancel()
        if future.cancelled():
            raise ConnectionAbortedError("the library gave up")
        return future.result()

    async def clean_up(self, coroutine: Coroutine[Any, Any, object]) -> Exception | None:
        """As `call`, even while being cancelled, and returning a failure rather than raising it."""
        with trio.CancelScope(shield=True):
            try:
                await self.call(coroutine, CLEAN_UP_TIME)
            except Exception as error:
                return error
        return None
