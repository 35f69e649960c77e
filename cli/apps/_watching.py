"""Printing rows as they appear or change, and saying what is left out of them."""

import math
import sys
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

from cli.context import Context, Failure
from dtnd.apps.common.following import RETRY
from dtnd.apps.common.formats import UPGRADE, is_current
from dtnd.client import Client, NotRunningError, Object, Subscription
from dtnd.units import format_time

T = TypeVar("T")
RECHECK = 5.0
"""Expiry and this node's own movement change what is shown, with no arrival to tell of it."""


def ring() -> None:
    if sys.stderr.isatty():
        print("\a", end="", file=sys.stderr, flush=True)


def _burst(arrivals: Subscription[Object], timeout: float) -> Iterator[Object]:
    """A contact brings many at once, and they are judged together: an alert may come with its Cancel."""
    found, settled = arrivals.receive(timeout), time.monotonic() + 1
    while found:
        yield found
        found = arrivals.receive(0.05) if time.monotonic() < settled else None


def note_newer(context: Context, objects: Iterable[Object]) -> None:
    for source in sorted({each.source for each in objects if not is_current(each)}):
        context.note(f"a message from {source} is left out, since it was {UPGRADE}")


def looks(
    context: Context,
    interests: Iterable[str],
    look: Callable[[Client], Iterable[T]],
    timeout: float | None = None,
    recheck: float = RECHECK,
) -> Iterator[T]:
    """What a look gives now, after each arrival, and every `recheck` seconds. It draws no objects to this node.

    It goes on through restarts of the daemon.
    """
    home, deadline = context.client.home, time.monotonic() + (math.inf if timeout is None else timeout)
    while True:
        with suppress(NotRunningError), Client(home) as client, client.subscribe(interests, passive=True) as arrivals:
            note_newer(context, arrivals.backlog())
            yield from look(client)
            while (left := deadline - time.monotonic()) > 0:
                note_newer(context, _burst(arrivals, min(left, recheck)))
                yield from look(client)
        if time.monotonic() >= deadline:
            return
        time.sleep(RETRY)


def changes(
    context: Context,
    interests: Iterable[str],
    look: Callable[[Client], Iterable[tuple[Hashable, T]]],
    count: int | None,
    timeout: float | None,
    recheck: float = RECHECK,
) -> Iterator[T]:
    """As `looks`, where each row has a key that changes when it is news, with each key once."""
    seen: set[Hashable] = set()
    for key, row in looks(context, interests, look, timeout, recheck):
        if key not in seen:
            seen.add(key)
            yield row
            if len(seen) == count:
                return
    if count:
        raise Failure(
            f"{len(seen)} of {count} came within {format_time(timeout or 0)}; wait longer, or see `dtn neighbors`"
        )
