"""What every command shares: the way to the node, how to print, and how to fail."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import click

from dtnd.client import Client, DtnError
from dtnd.text import printable

Row = Mapping[str, Any]
Columns = Mapping[str, Callable[[Any], object]]
"""Each heading, with how to get its cell from a row."""
SHOW_PROGRESS_FROM = 4 * 2**20
COLOURS = {
    **dict.fromkeys(("red", "urgent", "dropped", "expired", "problem"), "red"),
    **dict.fromkeys(("yellow", "waiting"), "yellow"),
    **dict.fromkeys(("green", "delivered", "ok"), "green"),
    "carried": "cyan",
}


class Failure(Exception):
    """Ends the command with status 1. The message is one line, with the cause and the cure."""


class Context:
    def __init__(self, home: Path | None, as_json: bool) -> None:
        self.home = home
        self.as_json = as_json

    @cached_property
    def client(self) -> Client:
        return Client(self.home)

    def emit(self, row: Row, *lines: str) -> None:
        """One result: the row for scripts, or the lines for people."""
        for line in [json.dumps(row)] if self.as_json else map(printable, lines):
            print(line, flush=True)

    def details(self, row: Row, labelled: Iterable[tuple[str, object]]) -> None:
        shown = [(label, value) for label, value in labelled if value not in (None, "")]
        width = max((len(label) for label, _ in shown), default=0)
        self.emit(row, *(f"{label:<{width}}  {value}" for label, value in shown))

    def table(self, rows: Iterable[Row], columns: Columns, if_empty: str) -> None:
        if self.as_json:
            for row in rows:
                print(json.dumps(row))
        elif listed := list(rows):
            click.echo("\n".join(format_table(listed, columns)))
        else:
            self.note(if_empty)

    def note(self, text: str) -> None:
        """A remark for people, kept off standard output."""
        print(printable(text), file=sys.stderr)

    @contextmanager
    def progress(self, label: str, total: int | None) -> Iterator[Callable[[int], None]]:
        """Gives a function to call with each count of bytes. Only large amounts get a bar, and only on a terminal."""
        if not sys.stderr.isatty() or (total is not None and total < SHOW_PROGRESS_FROM):
            yield lambda count: None
            return
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn(label, markup=False),
            progress.BarColumn(),
            progress.DownloadColumn(),
            progress.TransferSpeedColumn(),
        )
        with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total)
            yield lambda count: bar.advance(task, count)


pass_context = click.make_pass_decorator(Context)


def format_table(rows: Sequence[Row], columns: Columns) -> list[str]:
    """Aligned lines that are never cut or wrapped, so that ids can be copied and pipes see all."""
    from rich.cells import cell_len

    cells = [[printable("" if (cell := get(row)) is None else str(cell)) for get in columns.values()] for row in rows]
    lines = [[heading.upper() for heading in columns], *cells]
    widths = [max(cell_len(line[at]) for line in lines) for at in range(len(columns))]

    def styled(cell: str, width: int) -> str:
        return (click.style(cell, fg=COLOURS[cell]) if cell in COLOURS else cell) + " " * (width - cell_len(cell))

    heading, *body = ("  ".join(map(styled, line, widths)).rstrip() for line in lines)
    return [click.style(heading, bold=True), *body]


def _fail(program: str | None, message: str, status: int = 1) -> NoReturn:
    print(f"{program}: {printable(message)}", file=sys.stderr)
    sys.exit(status)


def run(command: click.Command) -> None:
    """Run a command so that every failure is one line and no traceback."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = command.main(prog_name=command.name, standalone_mode=False)
        sys.stdout.flush()
        sys.exit(status if isinstance(status, int) else 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.UsageError as error:
        where = error.ctx.command_path if error.ctx else command.name
        _fail(command.name, f"{' '.join(error.format_message().split()).rstrip('.')} (see `{where} --help`)", 2)
    except click.ClickException as error:
        _fail(command.name, error.format_message())
    except (DtnError, Failure) as error:
        _fail(command.name, str(error))
    except (click.Abort, KeyboardInterrupt):
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        _fail(command.name, f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror or error))
