"""`dtn inspect`: what is in a bundle, and what is wrong with it."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from bundle import bpsec, codec, validation
from bundle.bpv7 import DTN_EPOCH, BlockType, Bundle, Flag
from bundle.bundle_file import read_bundles
from bundle.dataobject import object_in
from bundle.errors import BundleError
from bundle.status_report import StatusReport
from bundle.transit import Transit
from cli.context import Context, Failure, Row, pass_context
from cli.params import PATH, Parsed, reading_seekable
from dtnd.units import format_time

_BLOCK_NAMES = {int(kind): kind.name.lower().replace("_", " ") for kind in BlockType}
_YEAR_9999 = 252_000_000_000_000


def _object(bundle: Bundle, problems: list[str]) -> Row | None:
    signed = object_in(bundle)
    if signed is None:
        return None
    try:
        signed.check_signature()
        if bundle.primary.fragment_offset is None:
            signed.check_payload(hashlib.sha256(bundle.payload).digest())
    except BundleError as error:
        problems.append(str(error))
    draft = signed.draft
    return {
        "id": signed.id.hex(),
        "kind": draft.kind.name.lower(),
        "source": signed.source,
        "to": draft.to,
        "priority": draft.priority.name.lower(),
        "attributes": draft.attributes,
        "sealed": signed.seal is not None,
        "author": signed.author.hex(),
        "path": Transit.of(bundle).path,
    }


def _status_report(bundle: Bundle) -> Row | None:
    if not bundle.primary.flags & Flag.ADMIN_RECORD or bundle.primary.flags & Flag.FRAGMENT:
        return None
    report = StatusReport.decode(bundle.payload)
    return {
        "status": [status.name.lower() for status, _ in report.asserted],
        "reason": report.reason,
        "source": report.source.text,
        "creation_time": report.creation_time,
        "sequence": report.sequence,
    }


def _security(bundle: Bundle, keys: Sequence[bytes], problems: list[str]) -> list[Row]:
    rows: list[Row] = []
    is_checkable = bool(keys) and bundle.primary.fragment_offset is None
    for block in bpsec.in_undoing_order(bundle):
        row = {"block": "BIB" if block.type == BlockType.INTEGRITY else "BCB", "number": block.number}
        if block.number in bpsec.encrypted_blocks(bundle):
            rows.append(row | {"targets": None, "context": None, "source": None, "check": "encrypted"})
            continue
        current = (each.data for each in bundle.blocks if each.number == block.number)
        content, check = bpsec.SecurityBlock.decode(next(current, b"")), "not checked"
        if is_checkable:
            try:
                bundle, check = bpsec.undo_with_any(bundle, block.number, keys), "good"
            except BundleError as error:
                check = "failed"
                problems.append(str(error))
        rows.append(
            row
            | {"targets": content.targets, "context": content.context, "source": content.source.text, "check": check}
        )
    return rows


def describe(bundle: Bundle, keys: Sequence[bytes] = ()) -> dict[str, Any]:
    primary, found = bundle.primary, validation.problems(bundle)
    problems = [problem.text for problem in found if problem.fatal]
    row: dict[str, Any] = {
        "source": primary.source.text,
        "destination": primary.destination.text,
        "report_to": primary.report_to.text,
        "creation_time": primary.creation_time,
        "sequence": primary.sequence,
        "lifetime": primary.lifetime,
        "flags": primary.flags,
        "crc_type": int(primary.crc),
        "fragment_offset": primary.fragment_offset,
        "total_length": primary.total_length,
        "payload_length": len(bundle.payload),
        "payload_sha256": hashlib.sha256(bundle.payload).hexdigest(),
        "blocks": [
            {"type": it.type, "number": it.number, "flags": it.flags, "crc_type": int(it.crc), "length": len(it.data)}
            for it in bundle.blocks
        ],
    }
    parts: dict[str, Callable[[], object]] = {
        "previous_node": lambda: bundle.previous_node and bundle.previous_node.text,
        "age": lambda: bundle.age,
        "hop_limit": lambda: bundle.hop_count and bundle.hop_count.limit,
        "hop_count": lambda: bundle.hop_count and bundle.hop_count.count,
        "status_report": lambda: _status_report(bundle),
        "security": lambda: _security(bundle, keys, problems),
        "object": lambda: _object(bundle, problems),
    }
    for key, read in parts.items():
        try:
            row[key] = read()
        except BundleError as error:
            row[key] = None
            problems.append(str(error))
    warnings = [problem.text for problem in found if not problem.fatal]
    return row | {"problems": list(dict.fromkeys(problems)), "warnings": warnings}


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
