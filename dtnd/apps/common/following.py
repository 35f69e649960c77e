"""Work that goes on when the daemon restarts."""

from collections.abc import Awaitable, Callable
from typing import NoReturn

from dtnd.client import NotRunningError

RETRY = 0.5


async def keep_running(job: Callable[[], Awaitable[object]]) -> NoReturn:
    """Run a trio job, and run it again whenever it ends or loses the daemon."""
    import trio

    while True:
        try:
            await job()
        except* NotRunningError:
            pass
        await trio.sleep(RETRY)
