"""Whether a decoded bundle keeps the rules of RFC 9171, and what becomes of the blocks that we do not know."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bundle import bpsec
from bundle.bpv7 import ALL_REPORTS, VERSION, BlockFlag, BlockType, Bundle, Crc, Flag
from bundle.errors import BundleError, Reason

_KNOWN = frozenset(BlockType) - {BlockType.OBJECT, BlockType.TRANSIT}
"""Others may use our private types too, so they are treated by their flags, which for ours means keeping them."""
_REWRITTEN = (BlockType.AGE, BlockType.HOP_COUNT, BlockType.PREVIOUS_NODE)
_AT_MOST_ONE = _KNOWN - {BlockType.INTEGRITY, BlockType.CONFIDENTIALITY}


@dataclass(frozen=True, slots=True)
class Problem:
    text: str
    reason: Reason = Reason.BLOCK_UNINTELLIGIBLE
    fatal: bool = True
    """False for the faults of deployed nodes that do no harm."""


def _primary_problems(bundle: Bundle) -> Iterator[Problem]:
    primary = bundle.primary
    if primary.version != VERSION:
        yield Problem(f"the version is {primary.version}, not {VERSION}")
    if primary.crc is Crc.NONE and not bundle.find(BlockType.INTEGRITY):
        yield Problem("the primary block has neither a CRC nor an integrity block", fatal=False)
    if primary.destination.is_null:
        yield Problem("the destination is the null endpoint", Reason.DESTINATION_UNAVAILABLE)
    if primary.destination.is_local_only or primary.source.is_local_only:
        yield Problem("a LocalNode endpoint ID has left its node", Reason.DESTINATION_UNAVAILABLE)
    if primary.flags & ALL_REPORTS and (primary.flags & Flag.ADMIN_RECORD or primary.source.is_null):
        yield Problem("an anonymous bundle or administrative record asks for status reports", fatal=False)
    if primary.source.is_null and not primary.flags & Flag.NO_FRAGMENTS:
        yield Problem("an anonymous bundle allows fragmentation", fatal=bool(primary.flags & Flag.FRAGMENT))
    if primary.creation_time == 0 and not bundle.find(BlockType.AGE) and not primary.fragment_offset:
        yield Problem("the creation time is 0 and there is no age block")
    if primary.fragment_offset is not None and primary.fragment_offset + len(bundle.payload) > (
        primary.total_length or 0
    ):
        yield Problem("the fragment reaches past the total length")


def _block_problems(bundle: Bundle) -> Iterator[Problem]:
    blocks = bundle.blocks
    if not blocks or blocks[-1].type != BlockType.PAYLOAD:
        yield Problem("the last block is not the payload")
    elif blocks[-1].number != 1:
        yield Problem("the payload's block number is not 1")
    types = [block.type for block in blocks]
    if len(set(types)) != len(types):
        for repeated in sorted(_AT_MOST_ONE):
            if types.count(repeated) > 1:
                yield Problem(f"there is more than one block of type {repeated}")
    numbers = [block.number for block in blocks if block.number]
    if len(set(numbers)) != len(numbers):
        yield Problem("duplicate block number")
    elif len(numbers) != len(blocks):
        # ION numbers every extension block of a fragment 0.
        yield Problem("duplicate block number: an extension block has the primary block's number, 0", fatal=False)


def _content_problems(bundle: Bundle) -> Iterator[Problem]:
    try:
        encrypted = bpsec.encrypted_blocks(bundle) if bundle.find(BlockType.CONFIDENTIALITY) else ()
        if encrypted and any(block.number in encrypted for block in bundle.blocks if block.type in _REWRITTEN):
            raise BundleError("a block that every node must update is encrypted")
        hops, _, _ = bundle.hop_count, bundle.age, bundle.previous_node
    except BundleError as error:
        yield Problem(str(error))
        return
    if hops and hops.count > hops.limit:
        yield Problem(f"it has made {hops.count} hops, over its limit of {hops.limit}", Reason.HOP_LIMIT_EXCEEDED)
    if hops and not 1 <= hops.limit <= 255:
        yield Problem("the hop limit is not from 1 to 255", fatal=False)
    for block in bundle.blocks:
        if block.type not in _KNOWN and block.flags & BlockFlag.DELETE_BUNDLE_IF_UNKNOWN:
            text = f"block type {block.type} is unknown, and its flags say to delete the bundle"
            yield Problem(text, Reason.BLOCK_UNSUPPORTED)


def problems(bundle: Bundle) -> list[Problem]:
    found = [
        Problem(f"wrong CRC in block {bundle.blocks[at - 1].number}" if at else "wrong CRC in the primary block")
        for at in bundle.bad_crcs
    ]
    return [*found, *_primary_problems(bundle), *_block_problems(bundle), *_content_problems(bundle)]


def accept(bundle: Bundle) -> Bundle:
    """The bundle as this node keeps it: unknown blocks discarded where they ask, and block numbers mended."""
    for problem in problems(bundle):
        if problem.fatal:
            raise BundleError(problem.text, problem.reason)
    if all(block.number and not block.flags & BlockFlag.DISCARD_IF_UNKNOWN for block in bundle.blocks):
        return bundle
    kept = [b for b in bundle.blocks if b.type in _KNOWN or not b.flags & BlockFlag.DISCARD_IF_UNKNOWN]
    for index, block in enumerate(kept):
        if block.number == 0:
            kept[index] = replace(block, number=Bundle(bundle.primary, tuple(kept)).free_number())
    return Bundle(bundle.primary, tuple(kept))


def asks_to_report_unknown_block(bundle: Bundle) -> bool:
    return any(block.type not in _KNOWN and block.flags & BlockFlag.REPORT_IF_UNKNOWN for block in bundle.blocks)
