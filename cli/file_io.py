"""Reading and writing the files that are named on the command line."""

import errno
import io
import os
import signal
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from dtnd.home import LOCK


class _Input(io.BufferedReader):
    """A file that fails, rather than ends early, if it is cut short while it is being read."""

    def __init__(self, path: Path) -> None:
        self._path = path
        super().__init__(io.FileIO(sys.stdin.fileno(), closefd=False) if str(path) == "-" else io.FileIO(str(path)))
        facts = os.fstat(self.fileno())
        self.size = facts.st_size if stat.S_ISREG(facts.st_mode) else None

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if self.size and len(data) != size and os.fstat(self.fileno()).st_size < self.size:
            raise OSError(errno.EIO, "it shrank while it was being read; try again once it is whole", str(self._path))
        return data


@contextmanager
def reading(path: Path) -> Iterator[tuple[BinaryIO, int | None]]:
    """The file, or standard input for `-`, and its size if that is known."""
    if str(path) == "-" and sys.__stdin__ is None:
        raise OSError(errno.EBADF, "standard input is closed")
    with _Input(path) as file:
        yield file, file.size


def _is_a_nodes_own(path: Path) -> bool:
    return (path.parent / LOCK).exists() and (path.name.startswith("store.db") or ".key" in path.suffixes)


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """So that a kill or a closed terminal leaves no half-written records behind."""
    fatal = [each for each in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(each) is signal.SIG_DFL]

    def handle_with(handler: Any) -> None:
        with suppress(ValueError):  # Only the main thread may.
            for each in fatal:
                signal.signal(each, handler)

    handle_with(lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        handle_with(signal.SIG_DFL)


@contextmanager
def writing(path: Path | None, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Standard output, or a file that appears only once it is whole and synced."""
    if path is None or str(path) == "-":
        yield sys.stdout.buffer
        return
    if path.exists() and not path.is_file():
        with open(path, "wb") as device:
            yield device
        return
    path = path.resolve()
    if _is_a_nodes_own(path):
        raise OSError(errno.EPERM, "this is a node's store or key; choose another place", str(path))
    draft = path.with_name(f"{path.name[:100]}.{os.getpid()}.part")
    try:
        with _unwinding_on_signals(), open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename = str(path) if error.filename in (None, str(draft)) else error.filename
        raise
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def reading_seekable(path: Path) -> Iterator[tuple[BinaryIO, int | None]]:
    """As `reading`, with a pipe's content set down in a temporary file first."""
    with reading(path) as (file, size):
        if file.seekable():
            yield file, size
            return
        import shutil
        import tempfile

        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy)
            size = copy.tell()
            copy.seek(0)
            yield copy, size
