"""Subscriptions that go on when the daemon restarts."""

import os
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from typing import NoReturn

from dtnd.client import Client, NotRunningError, Object
from dtnd.client.model import Interests

RETRY = 0.5
Home = str | os.PathLike[str] | None


def follow(home: Home, interests: Interests, threshold: float = 0, *, name: str | None = None) -> Iterator[Object]:
    """Each match with its payload, for ever: those held, then new ones.

    Without a `name`, none comes twice. With one it is durable, and an object comes again until it is acknowledged.
    """
    seen: set[str] = set()
    while True:
        with (
            suppress(NotRunningError),
            Client(home) as client,
            client.subscribe(interests, threshold, name=name, payloads=True) as matches,
        ):
            for each in matches:
                if name or _is_new(seen, each):
                    yield each
        time.sleep(RETRY)


def _is_new(seen: set[str], found: Object) -> bool:
    count = len(seen)
    seen.add(found.id)
    return len(seen) > count


async def keep_running(job: Callable[[], Awaitable[object]]) -> NoReturn:
    """Run a trio job, and run it again whenever it ends or loses the daemon."""
    import trio

    while True:
        try:
            await job()
        except* NotRunningError:
            pass
        await trio.sleep(RETRY)


async def follow_async(
    home: Home,
    interests: Interests,
    handle: Callable[[Object], Awaitable[object]],
    threshold: float = 0,
    *,
    name: str | None = None,
) -> NoReturn:
    """As `follow`, for trio. A durable subscription's object is acknowledged once `handle` has returned."""
    from dtnd.client import AsyncClient

    seen: set[str] = set()

    async def job() -> None:
        async with AsyncClient(home) as node, node.subscribe(interests, threshold, name=name, payloads=True) as matches:
            async for each in matches:
                if name:
                    await handle(each)
                    await node.ack(name, each.id)
                elif each.id not in seen:
                    await handle(each)
                    seen.add(each.id)

    await keep_running(job)
