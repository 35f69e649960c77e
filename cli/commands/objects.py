"""Commands that publish, list and fetch objects."""

import difflib
import sys
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import click

from cli.context import Columns, Context, Failure, Row, pass_context
from cli.file_io import reading, writing
from cli.params import PATH, PRIORITY, TIME, Parsed
from dtnd.client import Client, Interest
from dtnd.client.protocol import query_params
from dtnd.text import printable
from dtnd.units import format_size, format_time

_SCOPES = ("interested", "base", "all")
SHORT_ID = 12
ALL_MUST_MATCH = 100


def _attribute(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not name or not equals:
        raise ValueError(f"{text!r} is not an attribute; write NAME=VALUE")
    return name, value


def _term(text: str) -> Interest:
    if not (interest := Interest.parse(text)).name:
        raise ValueError(f"{text!r} has no name; write NAME, NAME=VALUE, or either with ! in front to exclude it")
    return interest


terms_argument = click.argument("terms", nargs=-1, type=Parsed("term", _term), metavar="[NAME[=VALUE]]...")


def format_attributes(row: Row) -> str:
    text = " ".join(f"{name}={value}" for name, value in row["attributes"].items())
    marks = [key for key in ("sealed", "revoked") if row[key]] + ([] if row["kind"] == "data" else [row["kind"]])
    marks += ["unverified"] if row["kind"] == "plain" and not row["own"] else []
    return "".join(f"[{mark}] " for mark in marks) + (text if len(text) <= 100 else text[:99] + "…")


OBJECTS: Columns = {
    "id": lambda row: row["id"][:SHORT_ID],
    "state": lambda row: row["state"],
    "priority": lambda row: row["priority"],
    "source": lambda row: row["source"],
    "to": lambda row: row["to"],
    "size": lambda row: format_size(row["size"]),
    "age": lambda row: format_time(row["age"]),
    "attributes": format_attributes,
}


def _remark_on_target(context: Context, to: str) -> None:
    """A mistyped name is carried for a week and reaches no one."""
    if to not in _SCOPES and ":" not in to:
        known = [
            *_SCOPES,
            context.client.status()["name"],
            *(each["name"] for each in context.client.call("nodes")["nodes"]),
        ]
        if to not in known:
            close = difflib.get_close_matches(to.lower(), known, 1)
            context.note(
                f"note: this node has not heard of {to!r} yet" + (f"; did you mean {close[0]!r}?" if close else "")
            )


def listing(client: Client, **params: Any) -> Iterator[Row]:
    after = 0
    while after is not None:
        page = client.call("list", after=after, **params)
        yield from page["objects"]
        after = page["next"]


@click.command()
@click.argument("file", type=PATH, required=False, metavar="[FILE|-]")
@click.option(
    "-a", "--attribute", "attributes", type=Parsed("name=value", _attribute), multiple=True, help="Repeat it for more."
)
@click.option(
    "--to",
    default="interested",
    metavar="SCOPE",
    help="interested (the default), base, all, a node's name, or an endpoint ID.",
)
@click.option("--priority", type=PRIORITY, default="normal", show_default=True, help="The most urgent moves first.")
@click.option("--lifetime", type=TIME, help="How long it is carried; 7 days if not given.")
@click.option("--seal", is_flag=True, help="Encrypt the payload to the node in --to, or else to the bases.")
@pass_context
def publish(context: Context, /, file: Path | None, attributes: tuple[tuple[str, str], ...], **options: Any) -> None:
    """Publish an object: attributes, and a payload from FILE or standard input.

    It is on this node's disk when the command returns.

    \b
    Examples:
      dtn publish -a type=notice -a text='Road closed' --to all
      dtn publish photo.jpg -a type=photo --to base --priority bulk --seal
      echo 'Come back' | dtn publish - --to medic1 --lifetime 2h
    """
    if len(dict(attributes)) < len(attributes):
        raise click.UsageError("an attribute's name is given twice, and each can have only one value")
    if file is None and not attributes:
        raise click.UsageError("there is nothing to publish; give a FILE, - for standard input, or -a NAME=VALUE")
    if file is None:
        published = context.client.publish(dict(attributes), **options)
    else:
        with reading(file) as (source, size), context.progress("publishing", size) as advance:
            published = context.client.publish(dict(attributes), source, progress=advance, **options)
    if not context.as_json:
        _remark_on_target(context, published.to)
    context.emit(published.to_json(), f"{published.id}  {published.state}")


@click.command()
@terms_argument
@click.option(
    "--all", "everything", is_flag=True, help="Also receipts, node descriptions, and copies that are cleared."
)
@click.option("--limit", type=click.IntRange(1), metavar="N", help="Stop after N objects.")
@pass_context
def ls(context: Context, terms: tuple[Interest, ...], everything: bool, limit: int | None) -> None:
    """List objects, oldest first. Every term must match; one with ! in front must not.

    \b
    Examples:
      dtn ls
      dtn ls type=triage colour=red
    """
    rows = listing(context.client, **query_params(terms, ALL_MUST_MATCH), all=everything, limit=min(limit or 500, 500))
    context.table(islice(rows, limit), OBJECTS, "no object matches" if terms else "there are no objects")


@click.command()
@click.argument("object_id", metavar="ID")
@pass_context
def show(context: Context, object_id: str) -> None:
    """Show an object: where it has been, and why it is still here.

    \b
    Example:
      dtn show 3fa9
    """
    row = context.client.call("show", id=object_id)
    created = row["created"] and time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(row["created"]))
    trust = "REVOKED" if row["revoked"] else "verified" if row["verified"] else "unverified"
    context.details(
        row,
        [
            ("id", row["id"]),
            ("state", row["state"]),
            ("why", row["why"]),
            ("source", f"{row['source']} ({trust})"),
            ("to", row["to"]),
            ("priority", row["priority"]),
            ("payload", format_size(row["size"]) + (", sealed" if row["sealed"] else "")),
            ("age", f"{format_time(row['age'])} of {format_time(row['lifetime'])}"),
            ("created", created or "unsure: its author's clock was not set"),
            ("path", " > ".join(row["path"])),
            ("given to", ", ".join(row["given_to"])),
            ("receipt by", row["receipt_by"]),
            *(("attribute", f"{name}={value}") for name, value in row["attributes"].items()),
        ],
    )


def write_payload(context: Context, object_id: str, size: int, output: Path | None) -> None:
    if output is None and sys.stdout.isatty():
        try:
            text = context.client.read(object_id).decode() if size <= 2**20 else None
        except UnicodeDecodeError:
            text = None
        if text is None:
            raise Failure("the payload is large or not text, so it is not shown on a terminal; add -o FILE")
        print("\n".join(printable(line.expandtabs()) for line in text.splitlines()))
        return
    with writing(output) as file, context.progress("fetching", size) as advance:
        context.client.download(object_id, file, advance)
        file.flush()


@click.command()
@click.argument("object_id", metavar="ID")
@click.option("-o", "--output", type=PATH, metavar="FILE", help="Write it here, not to standard output.")
@pass_context
def get(context: Context, object_id: str, output: Path | None) -> None:
    """Write an object's payload, unsealed if this node may read it.

    \b
    Example:
      dtn get 3fa9 -o photo.jpg
    """
    found = context.client.show(object_id)
    write_payload(context, found.id, found.size, output)
    if output and str(output) != "-":
        context.emit(found.to_json(), f"wrote {format_size(found.size)} to {output}")


@click.command()
@click.argument("object_id", metavar="ID")
@click.option("--force", is_flag=True, help="Even if it may be the only copy.")
@pass_context
def drop(context: Context, object_id: str, force: bool) -> None:
    """Delete this node's copy of an object, to make room. Other nodes keep theirs.

    \b
    Example:
      dtn drop 3fa9
    """
    row = context.client.call("drop", id=object_id, force=force)
    context.emit(row, f"dropped {row['id']}")
