"""Fragments (RFC 9171 section 5.8), and which of them have come."""

from collections.abc import Container
from dataclasses import dataclass, replace

from bundle.bpv7 import BlockFlag, BlockType, Bundle, Flag
from bundle.codec import common_block
from bundle.errors import BundleError


def fragment(whole: Bundle, offset: int, data: bytes, total: int) -> Bundle:
    """The fragment of `whole` that carries `data`; the bundle itself if that is all of its payload."""
    if len(data) == total:
        return whole.with_payload(data)
    if whole.primary.flags & Flag.NO_FRAGMENTS:
        raise BundleError("the bundle must not be fragmented")
    primary = replace(
        whole.primary, flags=whole.primary.flags | Flag.FRAGMENT, fragment_offset=offset, total_length=total
    )
    blocks = tuple(
        block
        for block in whole.blocks
        # Every fragment needs its age, or one with no creation time would be invalid.
        if offset == 0 or block.flags & BlockFlag.REPLICATE or block.type in (BlockType.PAYLOAD, BlockType.AGE)
    )
    return Bundle(primary, blocks).with_payload(data)


def shell_of(bundle: Bundle, without: Container[int] = ()) -> Bundle:
    """The whole bundle that this is, or is a fragment of, with an empty payload and no blocks of those types."""
    primary = bundle.primary
    if primary.flags & Flag.FRAGMENT:
        primary = replace(primary, flags=primary.flags & ~Flag.FRAGMENT, fragment_offset=None, total_length=None)
    *blocks, payload = [block for block in bundle.blocks if block.type not in without]
    return Bundle(primary, (*blocks, common_block(payload.type, payload.number, b"", payload.flags, payload.crc)))


@dataclass(frozen=True, slots=True)
class Coverage:
    """Which bytes of a payload have come, as sorted ranges that do not touch."""

    ranges: tuple[tuple[int, int], ...] = ()

    def missing(self, start: int, end: int) -> list[tuple[int, int]]:
        gaps = []
        for low, high in self.ranges:
            if start < min(low, end):
                gaps.append((start, min(low, end)))
            start = max(start, high)
        return [*gaps, (start, end)] if start < end else gaps

    def plus(self, start: int, end: int) -> "Coverage":
        apart = []
        for low, high in self.ranges:
            if high < start or low > end:
                apart.append((low, high))
            else:
                start, end = min(start, low), max(end, high)
        return Coverage(tuple(sorted([*apart, (start, end)])))

    @property
    def prefix(self) -> int:
        """How many bytes have come from the start with no gap: where a transfer resumes."""
        return self.ranges[0][1] if self.ranges and self.ranges[0][0] == 0 else 0
