"""`dtn inspect`: what is in a bundle, and what is wrong with it."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import click

from bundle import codec
from bundle.bpv7 import DTN_EPOCH, BlockType, Flag
from bundle.bundle_file import read_bundles
from bundle.errors import BundleError
from bundle.inspection import describe
from cli.context import Context, Failure, Row, pass_context
from cli.file_io import reading_seekable
from cli.params import PATH, Parsed
from dtnd.units import format_time

_BLOCK_NAMES = {int(kind): kind.name.lower().replace("_", " ") for kind in BlockType}
_YEAR_9999 = 252_000_000_000_000


def _lines(row: Row) -> Iterator[tuple[str, object]]:
    created, signed, report = row["creation_time"], row["object"], row["status_report"]
    date = (
        f"{datetime.fromtimestamp(created / 1000 + DTN_EPOCH, UTC):%Y-%m-%d %H:%M:%S} UTC"
        if 0 < created < _YEAR_9999
        else "no date"
    )
    yield from ((key.replace("_", " "), row[key]) for key in ("source", "destination", "report_to", "previous_node"))
    yield "created", f"{created} ({date}), sequence {row['sequence']}"
    yield "lifetime", format_time(row["lifetime"] / 1000)
    yield "age", None if row["age"] is None else f"{row['age']} ms"
    yield "hops", None if row["hop_limit"] is None else f"{row['hop_count']} of {row['hop_limit']}"
    yield "flags", " ".join([hex(row["flags"]), *(flag.name.lower() for flag in Flag if row["flags"] & flag)])
    if row["fragment_offset"] is not None:
        yield "fragment", f"from byte {row['fragment_offset']} of {row['total_length']}"
    for block in row["blocks"]:
        name = _BLOCK_NAMES.get(block["type"], "unknown")
        yield (
            f"block {block['number']}",
            f"type {block['type']} ({name}), {block['length']} bytes, flags {block['flags']:#x}",
        )
    yield "payload", f"{row['payload_length']} bytes, SHA-256 {row['payload_sha256']}"
    for each in row["security"] or ():
        about = "" if each["targets"] is None else f"from {each['source']} over blocks {list(each['targets'])}: "
        yield f"{each['block']} {each['number']}", about + each["check"]
    if report:
        yield (
            "status report",
            f"{', '.join(report['status'])}: {report['source']} {report['creation_time']}.{report['sequence']}, "
            f"reason {report['reason']}",
        )
    if signed:
        yield (
            "object",
            f"{signed['id']} ({signed['kind']}) from {signed['source']} to {signed['to']}, {signed['priority']}",
        )
        yield from (("attribute", f"{name}={value}") for name, value in signed["attributes"].items())
    yield from (("warning", text) for text in row["warnings"])
    yield from (("PROBLEM", text) for text in row["problems"])


def _key(text: str) -> bytes:
    try:
        return bytes.fromhex(text.removeprefix("0x"))
    except ValueError:
        raise ValueError("a key must be in hex") from None


@click.command()
@click.argument("file", type=PATH)
@click.option(
    "--key",
    "keys",
    type=Parsed("hex", _key),
    multiple=True,
    help="Check BPSec blocks with this key. Repeat it for more.",
)
@pass_context
def inspect(context: Context, file: Path, keys: tuple[bytes, ...]) -> None:
    """Show each bundle in a file, and what is wrong with it. Needs no daemon.

    The status is 1 if a node would refuse any of them.

    \b
    Examples:
      dtn inspect records.dtn
      dtn inspect secured.cbor --key 1a2b1a2b1a2b1a2b1a2b1a2b1a2b1a2b
    """
    faults, number = [], 0
    with reading_seekable(file) as (source, _):
        try:
            for data in read_bundles(source):
                row = describe(codec.decode(data), keys)
                if number and not context.as_json:
                    print()
                number += 1
                context.details(row, _lines(row))
                faults += [f"bundle {number}: {text}" for text in row["problems"]]
        except BundleError as error:
            faults.append(f"bundle {number + 1}: {error}" if number else str(error))
    if faults or not number:
        raise Failure(f"{file}: {faults[0] if faults else 'it is empty'}")
