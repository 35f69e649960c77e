"""What a full node gives up for a newcomer. Priority and custody are judged here, once, for every router."""

from collections.abc import Iterator
from enum import IntEnum

from bundle.scope import Kind, Priority
from routing.holdings import Holdings, Queue
from routing.model import Copy, Lane, Standing
from routing.router import Router

SOURCE_SHARE = 0.5
"""A source that has more of the store than this pushes nothing out, and is itself pushed out first."""
KEPT_FOR_OTHERS = 0.05
"""The part of a store that such a source may not fill."""
KEPT_FOR_URGENT = 0.05
"""The part of a store that only urgent records may fill for good, so a node full of photos takes a red tag."""
NOTICE_BYTES_PER_SOURCE = 16 * 2**20
NOTICE_BYTES = 48 * 2**20


class Tier(IntEnum):
    """The order of dropping."""

    FINISHED = 0
    OTHERS_SPARE = 1
    OTHERS_LESS_URGENT = 2
    OWN_LESS_URGENT = 3
    """A copy of this node's own can be dropped only once another node carries it."""
    OTHERS_REPLICA = 4
    OWN_CARRIED = 5
    OTHERS_CUSTODY = 6


def _tier(held: Lane, newcomer: Lane, router: Router, now: float) -> Tier | None:
    if held.pinned or held.is_notice:
        return None
    if held.standing is Standing.DONE:
        return Tier.FINISHED
    if not held.own and held.standing >= Standing.SPARE:
        return Tier.OTHERS_SPARE
    if held.priority > newcomer.priority or held.standing is Standing.EXPIRED:
        return Tier.OWN_LESS_URGENT if held.own else Tier.OTHERS_LESS_URGENT
    if held.priority < newcomer.priority:
        return None
    counted_on = newcomer.pinned or newcomer.standing is Standing.CUSTODY
    if held.own:
        return Tier.OWN_CARRIED if newcomer.pinned or (counted_on and held.standing is not Standing.CUSTODY) else None
    if held.standing is Standing.REPLICA:
        # What is for many is never receipted, so if it did not give way, old news would keep out new for days.
        is_old_news = held.target is None and newcomer.target is None
        return Tier.OTHERS_REPLICA if counted_on or is_old_news or router.gives_way(held, newcomer, now) else None
    return Tier.OTHERS_CUSTODY if newcomer.own or (counted_on and not router.view.back_pressure) else None


def _over_share(holdings: Holdings, source: str) -> bool:
    return holdings.used_by[source] > holdings.limit * SOURCE_SHARE


def _hogged(holdings: Holdings, newcomer: Lane) -> list[Copy]:
    """What a source holds beyond its share, least urgent and newest first."""
    if holdings.used <= holdings.limit * SOURCE_SHARE:
        return []
    source = max(holdings.used_by, key=holdings.used_by.__getitem__)
    excess, found = holdings.used_by[source] - holdings.limit * SOURCE_SHARE, list[Copy]()
    for lane, queue in sorted(holdings.queues.items(), key=lambda item: -item[0].priority) if excess > 0 else ():
        # A carrier that is full of one responder's red tags, or of its hand-overs, is doing its job.
        is_working = lane.priority < newcomer.priority + (lane.standing is Standing.CUSTODY)
        if lane.own or lane.pinned or lane.is_notice or lane.standing >= Standing.SPARE or is_working:
            continue
        for copy in filter(None, reversed(queue.entries)):
            if copy.source == source:
                found.append(copy)
                excess -= copy.size
                if excess <= 0:
                    return found
    return found


def room_for(holdings: Holdings, newcomer: Lane, router: Router, now: float) -> int:
    """The most that could be freed for a newcomer."""
    room = int(_most_pinned(holdings, newcomer)) - holdings.used
    for lane, queue in holdings.queues.items():
        if _tier(lane, newcomer, router, now) is not None:
            room += queue.size
    return room + sum([it.size for it in _hogged(holdings, newcomer) if _tier(it.lane, newcomer, router, now) is None])


def pinned_bytes(holdings: Holdings) -> int:
    """What cannot be dropped, counting what is still on its way to the disk."""
    return holdings.used - sum(
        [it.size for lane, it in holdings.queues.items() if not lane.pinned and not it.is_notice]
    )


def _most_pinned(holdings: Holdings, newcomer: Lane, is_hog: bool = False) -> float:
    """How much of the store may be pinned once this newcomer is in."""
    if not newcomer.pinned:
        return holdings.limit
    urgent = newcomer.priority is Priority.URGENT
    return holdings.limit * (1 - (0 if urgent else KEPT_FOR_URGENT) - (KEPT_FOR_OTHERS if is_hog else 0))


def _receipts_to_drop(holdings: Holdings, source: str, size: int) -> list[Copy] | None:
    """The oldest receipts make way for a notice. A target that is offered a known id receipts it again."""
    over_own = holdings.notice_bytes[source] + size - NOTICE_BYTES_PER_SOURCE
    over_all, chosen = holdings.notice_bytes.total() + size - NOTICE_BYTES, list[Copy]()
    if over_own <= 0 and over_all <= 0:
        return chosen
    for copy in (copy for lane, queue in holdings.queues.items() if lane.kind is Kind.RECEIPT for copy in queue):
        if over_own <= 0 or copy.source == source:
            chosen.append(copy)
            over_own, over_all = over_own - copy.size, over_all - copy.size
            if over_own <= 0 and over_all <= 0:
                return chosen
    return None


def victims(
    holdings: Holdings, newcomer: Lane, source: str, size: int, router: Router, now: float
) -> list[Copy] | None:
    """What to drop so that the newcomer fits, or None if it must be refused."""
    if newcomer.is_notice:
        receipts = _receipts_to_drop(holdings, source, size)
        return [] if receipts is None and newcomer.own else receipts
    is_hog = not newcomer.own and _over_share(holdings, source)
    needed = size - holdings.free + (holdings.limit * KEPT_FOR_OTHERS if is_hog else 0)
    most = _most_pinned(holdings, newcomer, is_hog) - size
    if newcomer.pinned and holdings.used > most and pinned_bytes(holdings) > most:
        return None
    if needed <= 0:
        return []
    tiers: list[tuple[Tier, Queue]] = [
        (tier, queue)
        for lane, queue in holdings.queues.items()
        if (tier := _tier(lane, newcomer, router, now)) is not None
    ]
    tiers.sort(key=lambda item: (-item[0], item[1].lane.priority, router.rank(item[1].lane, now)), reverse=True)

    def in_order() -> Iterator[Copy]:
        yield from (copy for tier, queue in tiers if tier <= Tier.OTHERS_SPARE for copy in queue)
        yield from () if is_hog else _hogged(holdings, newcomer)
        live = (copy for tier, queue in tiers if tier > Tier.OTHERS_SPARE for copy in queue)
        yield from (copy for copy in live if not is_hog or copy.source == source)

    chosen: dict[Copy, None] = {}
    for copy in in_order():
        needed -= 0 if copy in chosen else copy.size
        chosen[copy] = None
        if needed <= 0:
            return list(chosen)
    return None
