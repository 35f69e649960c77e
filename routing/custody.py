"""The life of a copy at one node, from its arrival to its receipt, expiry or eviction.

Every change of standing is made here, so this is where to check that nothing is let go too early.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

from bundle import scope
from bundle.notices import Receipt
from bundle.scope import Kind
from bundle.store.records import Gone
from routing.effects import Changed, Effect, Expired, ReceiptDue, Removed
from routing.model import LARGE, Copy, Lane, Move, Standing
from routing.router import View

KEPT_TAKERS = 8
SWEEP_GAP = 0.25
"""A sweep looks at every copy, so deadlines that lie close together share one."""


class Custody:
    def __init__(self, view: View, effects: list[Effect], origin_keeps: bool) -> None:
        self._view = view
        self._holdings = view.holdings
        self._effects = effects
        self._origin_keeps = origin_keeps
        self._receipts: dict[Copy, Receipt] = {}
        self._receipted: defaultdict[str | None, dict[bytes, Copy]] = defaultdict(dict)
        self.next_sweep = math.inf
        self.changed = False
        """What the router decides by may have changed."""
        self.freed = False
        """There may be room for what was turned down."""

    def receipt_for(self, target: str | None, object_id: bytes) -> Copy | None:
        receipted = self._receipted.get(target)
        return receipted.get(object_id) if receipted else None

    def settle(self, copy: Copy) -> None:
        """Give a copy that is not held yet the standing that it will have here."""
        lane = copy.lane
        if lane.is_notice:
            copy.lane = Lane(lane.kind, lane.priority, lane.to, own=lane.own)
            return
        target, standing = lane.target, lane.standing
        if target in self._view.identity.addresses:
            copy.for_here, copy.receipt_by = True, self._view.identity.name
        elif lane.own and copy.receipt_by == self._view.identity.name:
            # It was published while this node was a base, which it no longer is.
            copy.for_here, copy.receipt_by = False, None
            standing = standing if standing is Standing.EXPIRED else Standing.CUSTODY
        elif receipt := self.receipt_for(target, copy.id):
            copy.receipt_by = copy.receipt_by or receipt.source
        elif lane.to == scope.ALL and not lane.own:
            copy.for_here = True
        if copy.receipt_by and standing is not Standing.EXPIRED:
            standing = Standing.DONE
        copy.lane = self._lane(copy, standing, lane.tickets)

    def _lane(self, copy: Copy, standing: Standing, tickets: int) -> Lane:
        lane = copy.lane
        if copy.receipt_by == self._view.identity.name and copy.for_here:
            pinned = lane.for_base or self._view.identity.base or standing is not Standing.EXPIRED
        else:
            # Carriers delete their copies when the lifetime ends.
            is_recalled = standing is Standing.EXPIRED and lane.kind is Kind.DATA and lane.target is not None
            only_copy = lane.own and not copy.receipt_by and (not copy.given_to or is_recalled)
            pinned = only_copy or (copy.for_here and self._view.identity.base)
        return Lane(
            lane.kind, lane.priority, lane.to, lane.hops, standing, tickets, lane.own, pinned or copy.awaited,
            lane.audience, copy.size > LARGE,
        )  # fmt: skip

    def hold(self, copy: Copy) -> None:
        """Begin to carry a settled copy that is on disk and whose space is charged."""
        self._holdings.insert(copy)
        self.changed |= not copy.lane.is_notice
        if copy.lane.standing is not Standing.EXPIRED:
            self.next_sweep = min(self.next_sweep, copy.expires, copy.wake)
            if copy.for_here:
                self.confirm(copy)

    def restore(self, copies: Iterable[Copy]) -> None:
        """Hold what an earlier run left. No receipt is known yet, so copies that are alike settle alike."""
        holdings, settled = self._holdings, dict[object, tuple[Lane, bool, str | None]]()
        for copy in copies:
            likeness = (copy.lane, copy.for_here, copy.receipt_by, not copy.given_to, copy.awaited, copy.size > LARGE)
            if like := settled.get(likeness):
                copy.lane, copy.for_here, copy.receipt_by = like
            else:
                self.settle(copy)
                settled[likeness] = copy.lane, copy.for_here, copy.receipt_by
            holdings.charge(copy.lane, copy.source, copy.size)
            holdings.insert(copy)
        self.changed, self.next_sweep = True, self._soonest_deadline()

    def confirm_all(self) -> None:
        """After `restore`, once the stored receipts are known again."""
        for lane, queue in self._holdings.queues.items():
            if queue.target in self._view.identity.addresses and lane.standing is not Standing.EXPIRED:
                receipted = self._receipted.get(queue.target, ())
                for copy in [copy for copy in queue if copy.id not in receipted]:
                    self.confirm(copy)

    def confirm(self, copy: Copy) -> None:
        """See that a copy that is for this node has a receipt out."""
        lane = copy.lane
        if lane.target in self._view.identity.addresses and not lane.own and not self.receipt_for(lane.target, copy.id):
            self._effects.append(ReceiptDue(copy))

    def restand(self, copy: Copy, standing: Standing, tickets: int | None = None) -> None:
        lane = self._lane(copy, standing, copy.lane.tickets if tickets is None else tickets)
        if lane != copy.lane:
            self.freed |= standing >= Standing.SPARE or lane.pinned < copy.lane.pinned
            self._holdings.move(copy, lane)
            self.changed = True
        self._effects.append(Changed(copy))

    def remove(self, copy: Copy, why: Gone) -> None:
        self._holdings.remove(copy)
        self._effects.append(Removed(copy, why))
        if receipt := self._receipts.pop(copy, None):
            receipted = self._receipted[receipt.target]
            for object_id in receipt.ids:
                if receipted.get(object_id) is copy:
                    del receipted[object_id]

    def _let_go(self, copy: Copy, standing: Standing, why: Gone, keep: bool = False) -> None:
        if keep or copy.awaited or copy.for_here or (copy.lane.own and self._origin_keeps):
            self.restand(copy, standing)
        else:
            self.remove(copy, why)
            self.freed = self.changed = True

    def given(self, copy: Copy, taker: str, move: Move, wake: float, keeps_spare: bool) -> None:
        """A neighbour has all of this copy on its disk."""
        lane = copy.lane
        if lane.is_notice or lane.standing >= Standing.DONE:
            return
        is_news = taker not in copy.given_to and len(copy.given_to) < KEPT_TAKERS
        if is_news:
            copy.given_to += (taker,)
        handed_over = move.standing is Standing.CUSTODY
        watches = (lane.own and self._origin_keeps) or (handed_over and keeps_spare)
        if watches and lane.target and (handed_over or copy.wake == math.inf):
            copy.wake, is_news = wake, True
            self.next_sweep = min(self.next_sweep, wake)
        if handed_over:
            self._let_go(copy, Standing.SPARE, Gone.CLEARED, keeps_spare)
        elif move.give or is_news:
            # What is copied on is no longer the only live one, unless the taker just keeps it for an app.
            standing = Standing.REPLICA if move.standing < lane.standing < Standing.SPARE else lane.standing
            self.restand(copy, standing, move.keep if move.give else None)

    def take_over(self, copy: Copy, offered: Lane) -> bool:
        """Accept what a neighbour gives with a copy that is here already. False if that cannot be promised now."""
        self.confirm(copy)
        if copy.lane.standing is Standing.EXPIRED and not copy.receipt_by:
            return False
        if offered.standing is not Standing.CUSTODY or copy.receipt_by:
            return True
        # Two nodes that each handed over to the other would both let go.
        if copy.leaving:
            return False
        copy.wake, copy.given_to = math.inf, ()
        # This counts as a hop, or routers that disagree could pass custody round for ever.
        self._holdings.move(copy, copy.lane._replace(hops=max(copy.lane.hops, offered.hops)))
        self.restand(copy, Standing.CUSTODY, max(copy.lane.tickets, offered.tickets))
        return True

    def learn_receipt(self, carrier: Copy, receipt: Receipt) -> None:
        """`carrier` is the held copy of the receipt itself. The caller has checked that its author may issue it."""
        self._receipts[carrier] = receipt
        receipted, copies = self._receipted[receipt.target], self._holdings.copies
        for object_id in receipt.ids:
            earlier = receipted.get(object_id)
            if earlier is None or earlier.expires < carrier.expires:
                receipted[object_id] = carrier
            copy = copies.get(object_id)
            if copy and not copy.receipt_by and copy.lane.target == receipt.target:
                copy.receipt_by, copy.wake = carrier.source, math.inf
                self._let_go(copy, max(copy.lane.standing, Standing.DONE), Gone.CLEARED)

    def void_receipts(self, carriers: list[Copy]) -> list[bytes]:
        """Forget receipts that turned out worthless, and send again what only they covered. Returns the ids."""
        doubted = [object_id for carrier in carriers for object_id in self._receipts[carrier].ids]
        for carrier in carriers:
            self.remove(carrier, Gone.CLEARED)
        for carrier, receipt in list(self._receipts.items()):
            self.learn_receipt(carrier, receipt)
        for copy in filter(None, map(self._holdings.copies.get, doubted)):
            if copy.receipt_by == self._view.identity.name:
                self.confirm(copy)
            elif copy.receipt_by and not self.receipt_for(copy.lane.target, copy.id):
                copy.receipt_by = None
                copy.given_to = ()
                self.wake(copy)
        return doubted

    def wake(self, copy: Copy) -> None:
        copy.wake, copy.holders = math.inf, 0
        self._holdings.move(copy, copy.lane._replace(hops=0) if copy.lane.own else copy.lane)
        self.restand(copy, Standing.EXPIRED if copy.lane.standing is Standing.EXPIRED else Standing.CUSTODY, 0)
        self.changed = True

    def distrust(self, names: set[str]) -> None:
        """These nodes will deliver nothing, so what rested on them alone travels again."""
        for copy in [copy for copy in self._holdings.copies.values() if not names.isdisjoint(copy.given_to)]:
            if not copy.receipt_by:
                copy.given_to = tuple(name for name in copy.given_to if name not in names)
                self.wake(copy)

    def resettle(self) -> None:
        """After a change of role."""
        for copy in [copy for copy in self._holdings.copies.values() if copy.lane.for_base]:
            before = copy.lane
            self.settle(copy)
            standing, copy.lane = copy.lane.standing, before
            if standing is not before.standing:
                self.restand(copy, standing)

    def sweep(self, now: float) -> None:
        """End the lifetimes that are over, and wake the copies whose receipts are overdue."""
        for copy in [copy for copy in self._holdings.copies.values() if copy.expires <= now or copy.wake <= now]:
            if copy.lane.standing is Standing.EXPIRED:
                continue
            if copy.expires <= now:
                self._expire(copy)
            else:
                self.wake(copy)
        self.next_sweep = max(self._soonest_deadline(), now + SWEEP_GAP * (1 + len(self._holdings.copies) / 5000))

    def _soonest_deadline(self) -> float:
        live = [
            it for lane, queue in self._holdings.queues.items() if lane.standing is not Standing.EXPIRED for it in queue
        ]
        return min([math.inf, *[copy.expires for copy in live], *[copy.wake for copy in live]])

    def _expire(self, copy: Copy) -> None:
        lane = copy.lane
        copy.wake = math.inf
        if lane.is_notice:
            self.remove(copy, Gone.CLEARED)
            return
        if not copy.receipt_by:
            self._effects.append(Expired(copy))
        if lane.own or lane.pinned:
            self.restand(copy, Standing.EXPIRED)
        else:
            self.remove(copy, Gone.CLEARED if copy.receipt_by else Gone.EXPIRED)
            self.freed = self.changed = True

    def mark(self, copy: Copy, awaited: bool) -> None:
        """An app here wants this copy; `awaited` says whether a durable subscription has yet to acknowledge it."""
        lane = copy.lane
        for_here = copy.for_here or not lane.own
        if (for_here, awaited) != (copy.for_here, copy.awaited):
            copy.for_here, copy.awaited = for_here, awaited
            self.restand(copy, lane.standing)

    def set_audience(self, name: str, ids: set[bytes]) -> None:
        """Exactly these held objects match the interests of that node."""
        named = [copy for lane, queue in self._holdings.queues.items() if name in lane.audience for copy in queue]
        for copy in named:
            if copy.id not in ids:
                self._holdings.move(copy, copy.lane._replace(audience=copy.lane.audience - {name}))
        for copy in filter(None, map(self._holdings.copies.get, ids)):
            lane = copy.lane
            if name not in lane.audience and lane.to in (scope.INTERESTED, scope.BASE) and not lane.is_notice:
                self._holdings.move(copy, lane._replace(audience=lane.audience | {name}))
        self.changed = True
