"""Where a node keeps its files, and where its socket is."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SOCKET = "dtnd.sock"
LOCK = "dtnd.lock"
SYSTEM_HOME = Path("/var/lib/dtnd")
_LONGEST_SOCKET_PATH = 100


def own_home(given: str | os.PathLike[str] | None = None) -> Path:
    if chosen := given or os.environ.get("DTN_HOME"):
        return Path(chosen).expanduser()
    import platformdirs

    return platformdirs.user_data_path("dtnd")


def find_home(given: str | os.PathLike[str] | None = None) -> Path:
    """As `own_home`, but a user who names none and runs no daemon gets the system's."""
    home = own_home(given)
    if given or os.environ.get("DTN_HOME") or os.path.exists(home / SOCKET) or not os.path.exists(SYSTEM_HOME):
        return home
    return SYSTEM_HOME


@contextmanager
def socket_path(home: Path) -> Iterator[str]:
    """A path to the socket that is short enough to bind or connect to, however deep the home lies."""
    path = str(home / SOCKET)
    if len(os.fsencode(path)) <= _LONGEST_SOCKET_PATH:
        yield path
        return
    folder = os.open(home, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET}"
    finally:
        os.close(folder)
