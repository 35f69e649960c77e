"""Printing rows as they appear or change."""

import math
import sys
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

from cli.context import Context, Failure
from dtnd.apps.common.following import RETRY
from dtnd.client import Client, NotRunningError
from dtnd.units import format_time

T = TypeVar("T")
RECHECK = 5.0
"""Expiry and this node's own movement change what is shown, with no arrival to tell of it."""


def ring() -> None:
    if sys.stderr.isatty():
        print("\a", end="", file=sys.stderr, flush=True)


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
            for _ in arrivals.backlog():
                pass
            yield from look(client)
            while (left := deadline - time.monotonic()) > 0:
                arrivals.receive(min(left, recheck))
                # A contact brings many at once, and they are judged together: an alert may come with its Cancel.
                settled = time.monotonic() + 1
                while time.monotonic() < settled and arrivals.receive(0.05):
                    pass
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
