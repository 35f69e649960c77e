"""What is in a bundle, and what is wrong with it, as JSON data."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

from bundle import bpsec, validation
from bundle.bpv7 import BlockType, Bundle, Flag
from bundle.dataobject import object_in
from bundle.errors import BundleError
from bundle.status_report import StatusReport
from bundle.transit import Transit

Row = dict[str, Any]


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
        row: Row = {"block": "BIB" if block.type == BlockType.INTEGRITY else "BCB", "number": block.number}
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
