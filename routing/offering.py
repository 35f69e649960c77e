"""The sending half of a contact: what to offer, in which order, and what follows from the answers.

Each contact has a cursor in each queue, so planning costs what is new since the last time. Offers stop while enough is
under way to keep the link busy; more urgent ones are never held up by less urgent ones.
"""

import math
from collections import deque
from collections.abc import Iterable

from bundle import scope
from bundle.scope import Kind
from bundle.transit import HOP_LIMIT
from routing.contact import Contact, Transfer
from routing.custody import Custody
from routing.effects import Effect, Send
from routing.gossip import Gossip
from routing.holdings import Queue
from routing.messages import MAX_OFFERED, Answer, Offer, Verdict, Withdraw
from routing.model import COPY, HAND_OVER, SPARE_COPY, Copy, Lane, Move, Neighbour, Standing
from routing.router import Router, View

PIPELINE = 8 * 2**20
"""How much may be under way to one neighbour, counting each object as its size and `_OVERHEAD`."""
_OVERHEAD = 4096
MAX_ROUTED_HOPS = 100
"""A copy that has come this far is going in circles, and waits for its target."""
_TO_ALL = (COPY, True)


class ExchangeError(ValueError):
    """The neighbour broke the protocol, and the contact cannot go on."""


def arriving_lane(lane: Lane, move: Move) -> Lane:
    tickets = lane.tickets if move.standing is Standing.CUSTODY else move.give
    return Lane(lane.kind, lane.priority, lane.to, lane.hops + 1, move.standing, tickets)


class Offering:
    def __init__(self, view: View, custody: Custody, contacts: list[Contact], effects: list[Effect]) -> None:
        self._view = view
        self._holdings = view.holdings
        self._custody = custody
        self._contacts = contacts
        self._effects = effects
        self.router = Router(view)
        self.gossip = Gossip(contacts, effects)

    def choose(self, queue: Queue, contact: Contact, neighbour: Neighbour, now: float) -> tuple[Move, bool] | None:
        """How a queue's copies go to a neighbour, and whether they go even if it is on their hop list."""
        lane, who = queue.lane, neighbour.identity
        if lane.standing is Standing.EXPIRED or lane.hops >= HOP_LIMIT:
            return None
        if contact.routes:
            waiting = lane.standing < (Standing.SPARE if lane.kind is Kind.PLAIN else Standing.DONE)
            move = HAND_OVER if lane.kind is Kind.PLAIN and queue.target else COPY
            return (move, False) if waiting and contact.routes(lane) else None
        if lane.to == scope.ALL:
            return _TO_ALL
        if queue.target in who.addresses:
            # A base can be lost too, so origins and other bases give it what is receipted already.
            reconciles = lane.for_base and (lane.own or lane.pinned)
            return (COPY, True) if lane.standing is not Standing.DONE or reconciles else None
        if queue.is_routed and lane.hops < MAX_ROUTED_HOPS and not self._target_is_near(queue):
            routed = self.router.move(lane, neighbour, now)
            if routed:
                return routed if queue.target else COPY, who.name in lane.audience or self.router.may_revisit(lane)
        if who.name in lane.audience:
            return SPARE_COPY if queue.target else COPY, True
        return None

    def _target_is_near(self, queue: Queue) -> bool:
        for contact in self._contacts:
            if contact.neighbour and queue.target in contact.neighbour.identity.addresses:
                return contact.neighbour.has_room_for(queue.lane)
        return False

    def plan(self, contact: Contact, queues: Iterable[Queue], now: float) -> None:
        neighbour = contact.neighbour
        if neighbour is None:
            return
        cursors, room, ready, is_behind = contact.cursors, neighbour.room, [], False
        for queue in queues:
            if cursors.get(queue) == len(queue.entries) or (room and room.get(queue.lane, math.inf) < queue.smallest):
                continue
            if queue.is_gossip and not contact.routes:
                is_behind |= self.gossip.offer(contact, queue, now)
            elif chosen := self.choose(queue, contact, neighbour, now):
                ready.append((queue, *chosen))
        contact.is_behind = is_behind or (contact.is_behind and not contact.must_plan)
        if len(ready) > 1:
            rank, addresses = self.router.rank, neighbour.identity.addresses
            ready.sort(
                key=lambda item: (
                    contact.order(item[0]),
                    item[0].lane.standing is Standing.DONE,
                    item[0].target not in addresses,
                    rank(item[0].lane, now),
                )
            )
        for queue, move, revisit in ready:
            order = contact.order(queue)
            load = 0
            for at, weight in contact.load.items():
                load += weight if 0 <= at <= order or at == order else 0
            if load <= PIPELINE // 2:
                self._offer(contact, queue, move, None if revisit else neighbour.name, PIPELINE - load)
            contact.is_behind |= cursors.get(queue) != len(queue.entries)

    def _offer(self, contact: Contact, queue: Queue, move: Move, avoid: str | None, budget: int) -> None:
        entries, bit, under_way, declined = queue.entries, contact.peer.bit, contact.under_way, contact.declined
        exclusive, order = move.is_exclusive, contact.order(queue)
        # A hand-over matters even to a neighbour that has a copy, since it wakes that copy.
        known = 0 if move.standing is Standing.CUSTODY and not contact.routes else bit
        if avoid == self._view.identity.name:
            avoid = None
        room = contact.neighbour.room.get(queue.lane, math.inf) if contact.neighbour else 0
        at = contact.cursors.get(queue)
        if at is None:
            at = max(queue.first, contact.peer.settled.get(queue, 0) if known else 0)
        transfers: list[Transfer] = []
        end, spent = len(entries), 0
        while at < end:
            copy = entries[at]
            at += 1
            if copy is None or copy.holders & known:
                continue
            if copy.id in under_way or (exclusive and copy.leaving):
                continue
            if copy.size > room or copy in declined or avoid in copy.path:
                continue
            copy.leaving |= exclusive
            weight = min(copy.size + _OVERHEAD, PIPELINE // 4)
            transfer = under_way[copy.id] = Transfer(copy, move, order, weight)
            transfers.append(transfer)
            spent += weight
            if spent >= budget or len(transfers) == contact.batch:
                break
        contact.cursors[queue] = at
        if not transfers:
            return
        contact.load[order] = contact.load.get(order, 0) + spent
        if contact.routes:
            contact.wanted.setdefault(order, deque()).extend(transfers)
            return
        contact.offers.append((queue, [each.copy for each in transfers]))
        ids, sizes = tuple([each.copy.id for each in transfers]), tuple([each.copy.size for each in transfers])
        self._effects.append(Send(contact, Offer(arriving_lane(queue.lane, move), ids, sizes)))

    def answered(self, contact: Contact, answer: Answer, now: float) -> None:
        if not contact.offers or len(contact.offers[0][1]) != len(answer.verdicts):
            raise ExchangeError("an answer does not fit the offer")
        queue, copies = contact.offers.popleft()
        if len(copies) == contact.batch:
            contact.batch = min(4 * contact.batch, MAX_OFFERED)
        if queue.is_gossip:
            self.gossip.answered(contact, queue, copies, answer.verdicts)
            return
        transfers = [contact.under_way[copy.id] for copy in copies]
        for place, (transfer, verdict) in enumerate(zip(transfers, answer.verdicts, strict=True)):
            if verdict == Verdict.WANT:
                transfer.offset = answer.resume.get(place, 0)
                contact.wanted.setdefault(transfer.order, deque()).append(transfer)
                continue
            if verdict == Verdict.LATER and transfer.copy.size > answer.room and contact.neighbour:
                contact.neighbour.room[queue.lane] = answer.room
                # The router may now choose another way.
                self._custody.changed |= (
                    transfer.move.is_exclusive or queue.target in contact.neighbour.identity.addresses
                )
            if verdict == Verdict.HAVE and transfer.move.give:
                transfer.move = COPY
                transfer.copy.leaving = False
                self._rewind(transfer.copy, contact)
            self.finish(contact, transfer, Verdict(verdict), now)

    def next_transfer(self, contact: Contact, now: float) -> Transfer | None:
        """What to send next. It stays next until `mark_sent`, unless something more urgent comes."""
        stale = []
        found = None
        while contact.wanted and not found:
            order = min(contact.wanted)
            transfer = contact.wanted[order][0]
            copy = transfer.copy
            if self._holdings.copies.get(copy.id) is copy and copy.expires > now:
                found = transfer
            else:
                self.mark_sent(contact, transfer)
                self.finish(contact, transfer, Verdict.LATER, now)
                stale.append(copy.id)
        if stale and not contact.routes:
            self._effects.append(Send(contact, Withdraw(tuple(stale))))
        # Keep the link clear for something more urgent whose answer is on its way.
        if found and found.copy.lane.large and any(0 <= contact.order(it) < found.order for it, _ in contact.offers):
            return None
        return found

    def mark_sent(self, contact: Contact, transfer: Transfer) -> None:
        waiting = contact.wanted.get(transfer.order)
        if waiting and transfer in waiting:
            waiting.remove(transfer)
            if not waiting:
                del contact.wanted[transfer.order]

    def finish(self, contact: Contact, transfer: Transfer, outcome: Verdict, now: float) -> None:
        copy, move = transfer.copy, transfer.move
        if contact.under_way.get(copy.id) is not transfer:
            return
        del contact.under_way[copy.id]
        contact.load[transfer.order] -= transfer.weight
        contact.must_plan |= contact.is_behind
        if move.is_exclusive:
            copy.leaving = False
        if self._holdings.copies.get(copy.id) is not copy:
            return
        if outcome is Verdict.HAVE:
            copy.holders |= contact.peer.bit
            self._taken(contact, copy, move, now)
            return
        if outcome is Verdict.NEEDLESS:
            copy.holders |= contact.peer.bit
        if outcome is Verdict.LATER or move.is_exclusive:
            contact.declined.add(copy)
        if move.is_exclusive:
            self._rewind(copy, contact)

    def _taken(self, contact: Contact, copy: Copy, move: Move, now: float) -> None:
        if contact.neighbour and not copy.lane.is_notice:
            # Plain BPv7 nodes send no receipts, so there is none to wait for.
            silent = contact.routes and copy.lane.kind is Kind.PLAIN
            wake = math.inf if silent else now + self.router.patience(contact.neighbour, now)
            self._custody.given(copy, contact.neighbour.name, move, wake, self.router.keeps_spares and not silent)

    def _rewind(self, copy: Copy, but_not: Contact) -> None:
        """Let the neighbours that passed over a copy while it was leaving come to it again."""
        if self._holdings.copies.get(copy.id) is not copy:
            return
        queue = self._holdings.queues[copy.lane]
        for contact in self._contacts:
            if contact is not but_not and contact.cursors.get(queue, 0) > copy.position:
                contact.cursors[queue] = copy.position
                contact.must_plan = True

    def start_over(self, contact: Contact) -> None:
        """Look again at all that this neighbour is not known to have."""
        self._settle(contact)
        contact.cursors.clear()
        contact.declined.clear()
        if contact.neighbour:
            contact.neighbour.room.clear()
        contact.must_plan = True

    def _settle(self, contact: Contact) -> None:
        bit, earlier, settled = contact.peer.bit, contact.peer.settled, {}
        is_all_answered = not (contact.offers or contact.under_way or contact.routes)
        doubtful = {copy.lane for copy in contact.declined}
        for queue in self._holdings.queues.values():
            at, end, entries = earlier.get(queue, queue.first), contact.cursors.get(queue, 0), queue.entries
            # Gossip passes over nothing but what the neighbour has.
            if queue.is_gossip and is_all_answered and queue.lane not in doubtful:
                at = max(at, end)
            while at < end and ((copy := entries[at]) is None or copy.holders & bit):
                at += 1
            if at > queue.first:
                settled[queue] = at
        contact.peer.settled = settled

    def close(self, contact: Contact, now: float) -> None:
        for transfer in list(contact.under_way.values()):
            self.finish(contact, transfer, Verdict.LATER, now)
        contact.wanted.clear()
        self._settle(contact)
