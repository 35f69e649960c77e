"""Option types, and files named on the command line."""

import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import click

from dtnd import units


class Parsed(click.ParamType[Any]):
    """A value that a function parses, raising ValueError with its own explanation."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


TIME = Parsed("time", units.parse_time)
SIZE = Parsed("size", units.parse_size)
RATE = Parsed("rate", units.parse_rate)
PATH = click.Path(path_type=Path, allow_dash=True, readable=False)
"""Not checked up front: a file that is missing is a failure, not wrong usage."""
PRIORITY = click.Choice(["urgent", "high", "normal", "bulk"], case_sensitive=False)


@contextmanager
def reading(path: Path) -> Iterator[tuple[BinaryIO, int | None]]:
    """The file, or standard input for `-`, and its size if that is known."""
    with open(sys.stdin.fileno() if str(path) == "-" else path, "rb", closefd=str(path) != "-") as file:
        facts = os.fstat(file.fileno())
        yield file, facts.st_size if stat.S_ISREG(facts.st_mode) else None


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
    draft = path.with_name(f".{path.name[:100]}.{os.getpid()}.part")
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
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
