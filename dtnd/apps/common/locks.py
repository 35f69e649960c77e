"""Work that only one process of a node may do at a time."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dtnd.apps.common.formats import app_file
from dtnd.client import DtnError


class BusyError(DtnError):
    pass


@contextmanager
def alone(home: Path, app: str, if_busy: str | None = None) -> Iterator[None]:
    """While another process is at it, this raises BusyError with `if_busy`, or without that waits its turn."""
    path = app_file(home, app, "lock")
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (fcntl.LOCK_NB if if_busy else 0))
        except BlockingIOError:
            raise BusyError(str(if_busy)) from None
        yield
