"""Offering receipts and revocations.

Each goes to every node, so they are most of what is ever offered, and nearly always to a neighbour that has them. They
therefore take a short way: nothing is set up for one until it is wanted. They have a pipeline of their own, so that a
backlog cannot hold up a red tag.
"""

import math
from collections import deque

from routing.contact import Contact, Transfer
from routing.effects import Effect, Send
from routing.holdings import Queue
from routing.messages import Offer, Verdict
from routing.model import COPY, Copy

GAP = 10.0
"""How long receipts gather on a link where no data has moved, once two rounds have gone in quick succession."""
PIPELINE = 256
_SCAN = 4096
_WANT, _HAVE = int(Verdict.WANT), int(Verdict.HAVE)


class Gossip:
    def __init__(self, contacts: list[Contact], effects: list[Effect]) -> None:
        self._contacts = contacts
        self._effects = effects
        self.next_round = math.inf

    def _must_wait(self, contact: Contact, queue: Queue, now: float) -> bool:
        """Receipts go at once where data went. Elsewhere they gather, or each would cost an offer on every link."""
        if contact.moved or queue.lane.own or queue.urgency < -1 or queue not in contact.cursors or contact.is_behind:
            return False
        contact.gossip_waits = now < contact.gossip_at
        if contact.gossip_waits:
            self.next_round = min(self.next_round, contact.gossip_at)
        else:
            # On a grid, so that a node serves all its neighbours in one round.
            contact.gossip_at = (max(contact.gossip_at, now - GAP) // GAP + 1) * GAP
        return contact.gossip_waits

    def release(self, now: float) -> None:
        if now >= self.next_round:
            self.next_round = math.inf
            for contact in self._contacts:
                contact.must_plan |= contact.gossip_waits

    def offer(self, contact: Contact, queue: Queue, now: float) -> bool:
        """Returns whether some were left for lack of room in the pipeline."""
        order = contact.order(queue)
        if contact.load.get(order, 0) > PIPELINE // 2:
            return True
        if self._must_wait(contact, queue, now):
            return False
        entries, bit, at = queue.entries, contact.peer.bit, contact.cursors.get(queue)
        if at is None:
            at = max(queue.first, contact.peer.settled.get(queue, 0))
        copies: list[Copy] = []
        while at < len(entries) and not copies:
            copies = [copy for copy in entries[at : at + _SCAN] if copy and not copy.holders & bit][: contact.batch]
            at = copies[-1].position + 1 if len(copies) == contact.batch else min(at + _SCAN, len(entries))
        contact.cursors[queue] = at
        if copies:
            contact.load[order] = contact.load.get(order, 0) + len(copies)
            contact.offers.append((queue, copies))
            self._effects.append(Send(contact, Offer(queue.lane, tuple([copy.id for copy in copies]), ())))
        return at < len(entries)

    def answered(self, contact: Contact, queue: Queue, copies: list[Copy], verdicts: bytes) -> None:
        order, bit, under_way, wanted = contact.order(queue), contact.peer.bit, contact.under_way, 0
        for copy, verdict in zip(copies, verdicts, strict=True):
            if verdict == _HAVE:
                copy.holders |= bit
            elif verdict == _WANT and copy.id not in under_way:
                under_way[copy.id] = transfer = Transfer(copy, COPY, order, 1)
                contact.wanted.setdefault(order, deque()).append(transfer)
                wanted += 1
            else:
                contact.declined.add(copy)
        contact.load[order] -= len(copies) - wanted
        contact.must_plan |= contact.is_behind
