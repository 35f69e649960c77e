"""Commands for the store as a whole."""

from pathlib import Path

import click
import pybase64

from cli.context import Context, Failure, pass_context
from cli.file_io import writing
from cli.params import PATH
from dtnd.units import format_size


@click.group()
def store() -> None:
    """Check or back up the store, while the node runs."""


@store.command()
@pass_context
def check(context: Context) -> None:
    """Check the database, and every object against its signature and hash.

    \b
    Example:
      dtn store check
    """
    row = context.client.call("store_check")
    context.emit(row, *row["problems"], f"{row['objects']} objects and notices are sound")
    if not row["ok"]:
        raise Failure("the store is damaged; restart dtnd, which saves all that can be read and keeps the damaged file")


@store.command()
@click.argument("file", type=PATH, required=False)
@click.option("-o", "--output", type=PATH, metavar="FILE", help="The same as FILE, as other commands have it.")
@pass_context
def backup(context: Context, file: Path | None, output: Path | None) -> None:
    """Write a copy of the store. To restore it, stop dtnd, and copy it over store.db in the home folder.

    It holds no keys. To read sealed records from it, keep the *.key files of the home folder too.

    \b
    Example:
      dtn store backup /media/stick/store.db
    """
    if (file and output) or not (file := file or output):
        raise click.UsageError("name one FILE to write")
    if file.resolve().parent == context.client.home.resolve():
        raise Failure("a backup does not belong in the home folder; choose another place")
    with writing(file, 0o600) as copy:
        size = context.client.call("store_backup")["size"]
        with context.progress("copying", size) as advance:
            while data := context.client.call("store_backup_read")["data"]:
                advance(copy.write(pybase64.b64decode(data, validate=True)))
    if str(file) != "-":
        context.emit({"file": str(file), "size": size}, f"wrote {format_size(size)} to {file}")
