"""What a full node gives up for a newcomer. Priority and custody are judged here, once, for every router."""

from collections.abc import Callable
from enum import IntEnum

from routing.holdings import Holdings, Queue
from routing.model import Copy, Lane, Standing

SOURCE_SHARE = 0.5
"""A source that has more of the store than this pushes nothing out, and is itself pushed out first."""
KEPT_FOR_OTHERS = 0.1
"""The part of a store that such a source may not fill with what can never be dropped."""
NOTICE_BYTES_PER_SOURCE = 16 * 2**20
NOTICE_BYTES = 48 * 2**20

Rank = Callable[[Lane], tuple[float, ...]]


class Tier(IntEnum):
    """The order of dropping."""

    FINISHED = 0
    OTHERS_SPARE = 1
    OTHERS_LESS_URGENT = 2
    OTHERS_REPLICA = 3
    OWN_CARRIED = 4
    OTHERS_CUSTODY = 5


def _tier(held: Lane, newcomer: Lane, rank: Rank) -> Tier | None:
    if held.pinned or held.is_notice:
        return None
    if held.standing is Standing.DONE:
        return Tier.FINISHED
    if not held.own and held.standing >= Standing.SPARE:
        return Tier.OTHERS_SPARE
    if held.priority > newcomer.priority or held.standing is Standing.EXPIRED:
        return Tier.OWN_CARRIED if held.own else Tier.OTHERS_LESS_URGENT
    if held.priority < newcomer.priority:
        return None
    counted_on = newcomer.pinned or newcomer.standing is Standing.CUSTODY
    if held.own:
        return Tier.OWN_CARRIED if newcomer.pinned or (counted_on and held.standing is not Standing.CUSTODY) else None
    if held.standing is Standing.REPLICA:
        return Tier.OTHERS_REPLICA if counted_on or rank(held) > rank(newcomer) else None
    return Tier.OTHERS_CUSTODY if newcomer.own else None


def _over_share(holdings: Holdings, source: str) -> bool:
    return holdings.used_by[source] > holdings.limit * SOURCE_SHARE


def _hogged(holdings: Holdings, newcomer: Lane, rank: Rank) -> list[Copy]:
    """The copies that give way only because their source is over its share, least urgent and newest first."""
    if holdings.used <= holdings.limit * SOURCE_SHARE:
        return []
    source = max(holdings.used_by, key=holdings.used_by.__getitem__)
    if not _over_share(holdings, source):
        return []
    excess, found = holdings.used_by[source] - holdings.limit * SOURCE_SHARE, []
    for lane, queue in sorted(holdings.queues.items(), key=lambda item: -item[0].priority):
        if lane.own or lane.pinned or lane.is_notice or _tier(lane, newcomer, rank) is not None:
            continue
        # Custody of the same priority is left alone: a carrier full of one responder's records is doing its job.
        if lane.priority == newcomer.priority and lane.standing is Standing.CUSTODY:
            continue
        for copy in reversed(queue.entries):
            if copy and copy.source == source and excess > 0:
                found.append(copy)
                excess -= copy.size
    return found


def room_for(holdings: Holdings, newcomer: Lane, rank: Rank) -> int:
    """The most that could be freed for a newcomer."""
    room = holdings.free
    for lane, queue in holdings.queues.items():
        if _tier(lane, newcomer, rank) is not None:
            room += queue.size
    return room


def room_from_hog(holdings: Holdings, newcomer: Lane, rank: Rank) -> int:
    return sum(copy.size for copy in _hogged(holdings, newcomer, rank))


def victims(holdings: Holdings, newcomer: Lane, source: str, size: int, rank: Rank) -> list[Copy] | None:
    """What to drop so that the newcomer fits, or None if it must be refused."""
    if newcomer.is_notice:
        fits = holdings.notice_bytes[source] + size <= NOTICE_BYTES_PER_SOURCE
        return [] if newcomer.own or (fits and holdings.notice_bytes.total() + size <= NOTICE_BYTES) else None
    is_hog = not newcomer.own and _over_share(holdings, source)
    needed = size - holdings.free
    if is_hog and newcomer.pinned and needed + holdings.limit * KEPT_FOR_OTHERS > 0:
        return None
    if needed <= 0:
        return []
    tiers: list[tuple[Tier, Queue]] = [
        (tier, queue) for lane, queue in holdings.queues.items() if (tier := _tier(lane, newcomer, rank)) is not None
    ]
    tiers.sort(key=lambda item: (-item[0], item[1].lane.priority, rank(item[1].lane)), reverse=True)
    chosen = []
    for tier, queue in tiers:
        for copy in queue:
            if is_hog and tier > Tier.OTHERS_SPARE and copy.source != source:
                continue
            chosen.append(copy)
            needed -= copy.size
            if needed <= 0:
                return chosen
    for copy in [] if is_hog else _hogged(holdings, newcomer, rank):
        chosen.append(copy)
        needed -= copy.size
        if needed <= 0:
            return chosen
    return None
