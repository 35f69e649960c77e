"""The receiving half of a contact: which offers to want, and the room that they get.

A node wants only what it would keep, and each object from one neighbour at a time. Whoever was told "later" is sent a
`Retry` when room comes free or another neighbour fails to deliver.
"""

import math
from dataclasses import dataclass
from itertools import repeat

from bundle.scope import Kind, Priority
from bundle.store.records import Gone
from routing import eviction
from routing.contact import Contact
from routing.custody import Custody
from routing.effects import Abandoned, Effect, Send
from routing.messages import Answer, Offer, Retry, Verdict
from routing.model import Copy, Lane, Standing
from routing.router import Router, View

MAX_PROMISED = 16_384
"""To one neighbour."""
STALL = 30.0
"""A neighbour that sends nothing for this long no longer keeps others from sending what it promised."""
_HAVE, _NO_LIMIT = bytes([Verdict.HAVE]), 2**53
RETRY_GAP = 0.25
FIRST_REFUSAL_GAP, LONGEST_REFUSAL_GAP = 5.0, 120.0
"""What was wanted and then refused has cost a transfer, so it is asked for less and less often."""


@dataclass(slots=True)
class Unfinished:
    """An object whose space is charged, and of which some fragments have come."""

    copy: Copy
    received: int = 0


class Accepting:
    def __init__(self, view: View, custody: Custody, contacts: list[Contact], effects: list[Effect]) -> None:
        self._view = view
        self._holdings = view.holdings
        self._custody = custody
        self._contacts = contacts
        self._effects = effects
        self._expected: dict[bytes, Contact] = {}
        self._contested: set[bytes] = set()
        self._next_retry = math.inf
        self._refused_for_promises = False
        self._set_aside = [0] * len(Priority)
        self.unfinished: dict[bytes, Unfinished] = {}
        self.router = Router(view)

    def room(self, lane: Lane, now: float, promised: bool = True) -> int:
        """How many bytes of copies in this lane could be taken now, after those that are `promised` room."""
        for_here = lane.target in self._view.identity.addresses
        if for_here:
            lane = lane._replace(pinned=True)
        room = eviction.room_for(self._holdings, lane, self.router, now)
        if self.unfinished:
            room += sum([each.copy.size for each in self._idle()])
        if promised:
            room -= sum(self._set_aside[: lane.priority + 1])
        return max(0, room if for_here else self.router.room(lane, room, now))

    def _idle(self) -> list[Unfinished]:
        return [each for object_id, each in self.unfinished.items() if object_id not in self._expected]

    def offered(self, contact: Contact, offer: Offer, now: float) -> None:
        lane, copies, bit = offer.lane, self._holdings.copies, contact.peer.bit
        known = list(filter(None, map(copies.get, offer.ids))) if lane.is_notice else []
        for held in known:
            held.holders |= bit
        if len(known) == len(offer.ids):
            self._effects.append(Send(contact, Answer(_HAVE * len(known), _NO_LIMIT, {})))
            return
        target, is_notice, is_hand_over = lane.target, lane.is_notice, lane.standing is Standing.CUSTODY
        # A target, or a node whose apps are interested, wants even what is receipted.
        heeds_receipts = (
            target is not None and target not in self._view.identity.addresses and lane.standing < Standing.SPARE
        )
        unwelcome = lane.kind is Kind.PLAIN and not contact.takes_unsigned
        room, was_promised = None, any(self._set_aside)
        verdicts, resume = bytearray(), {}
        if not contact.promised:
            contact.progress_at = now
        for object_id, size in zip(offer.ids, offer.sizes or repeat(0), strict=False):
            copy = copies.get(object_id)
            if copy and is_notice:
                verdicts += _HAVE
                continue
            if unwelcome or (heeds_receipts and self._custody.receipt_for(target, object_id)):
                verdict = Verdict.NEEDLESS
            elif copy:
                copy.holders |= bit
                verdict = Verdict.HAVE if self._custody.take_over(copy, lane) else Verdict.LATER
            elif object_id in self._expected or len(contact.promised) >= MAX_PROMISED:
                verdict = Verdict.LATER
                if is_hand_over:
                    self._contested.add(object_id)
            else:
                if unfinished := self.unfinished.get(object_id):
                    resume[len(verdicts)] = unfinished.received
                if unfinished or is_notice:
                    size = 0
                if room is None and size:
                    room = self.room(lane, now)
                verdict = Verdict.WANT if size <= (room or 0) else Verdict.LATER
                if verdict is Verdict.WANT:
                    room = room and room - size
                    self._promise(contact, object_id, lane.priority, size)
            verdicts.append(verdict)
        contact.owed_retry |= Verdict.LATER in verdicts
        self._refused_for_promises |= was_promised and room is not None and Verdict.LATER in verdicts
        answer = Answer(bytes(verdicts), _NO_LIMIT if room is None else room, resume)
        self._effects.append(Send(contact, answer, after_saving=is_hand_over and Verdict.HAVE in verdicts))

    def _promise(self, contact: Contact, object_id: bytes, priority: int, size: int) -> None:
        self._expected[object_id] = contact
        contact.promised[object_id] = (priority, size)
        self._set_aside[priority] += size

    def _unpromise(self, object_id: bytes) -> Contact | None:
        contact = self._expected.pop(object_id, None)
        if contact:
            priority, size = contact.promised.pop(object_id)
            self._set_aside[priority] -= size
            # What was promised may have taken less room than was set aside, by pushing out older copies.
            if self._refused_for_promises and not any(self._set_aside):
                self._refused_for_promises, self._custody.freed = False, True
        return contact

    def forget(self, contact: Contact, ids: tuple[bytes, ...]) -> None:
        """These will not come from this neighbour."""
        for object_id in ids:
            if self._expected.get(object_id) is contact:
                self._unpromise(object_id)
                self._contested.discard(object_id)
                self._custody.freed = True

    def refused(self, contact: Contact, object_id: bytes, now: float) -> None:
        self.forget(contact, (object_id,))
        contact.owed_retry = True
        if now >= contact.no_retry_before - RETRY_GAP:
            contact.refusal_gap = min(2 * contact.refusal_gap or FIRST_REFUSAL_GAP, LONGEST_REFUSAL_GAP)
        contact.no_retry_before = now + contact.refusal_gap

    def fit_together(self, copies: list[Copy], now: float) -> bool:
        """Asked before any of them pushes something out."""
        for copy in copies:
            self._custody.settle(copy)
        least_urgent = max(copies, key=lambda copy: copy.lane.priority)
        size = sum(copy.size for copy in copies) - sum(each.copy.size for each in self._idle())
        return (
            eviction.victims(self._holdings, least_urgent.lane, least_urgent.source, size, self.router, now) is not None
        )

    def reserve(self, copy: Copy, now: float) -> bool:
        self._custody.settle(copy)

        def choose(size: int) -> list[Copy] | None:
            return eviction.victims(self._holdings, copy.lane, copy.source, size, self.router, now)

        victims = choose(copy.size)
        if victims is None and (idle := self._idle()) and not copy.lane.is_notice:
            if choose(copy.size - sum(each.copy.size for each in idle)) is None:
                return False
            while idle and (victims := choose(copy.size)) is None:
                self.abandon(idle.pop(0).copy.id)
            victims = choose(copy.size)
        if victims is None:
            return False
        for victim in victims:
            self._custody.remove(victim, Gone.CLEARED if victim.receipt_by or victim.lane.is_notice else Gone.DROPPED)
        self._holdings.charge(copy.lane, copy.source, copy.size)
        if contact := self._unpromise(copy.id):
            self._promise(contact, copy.id, copy.lane.priority, 0)
        return True

    def arrived(self, copy: Copy) -> None:
        self._unpromise(copy.id)
        self.unfinished.pop(copy.id, None)
        if copy.id in self._contested:
            self._contested.remove(copy.id)
            self._custody.freed = True

    def abandon(self, object_id: bytes) -> None:
        if unfinished := self.unfinished.pop(object_id, None):
            self._holdings.charge(unfinished.copy.lane, unfinished.copy.source, -unfinished.copy.size)
            self._effects.append(Abandoned(object_id))

    def tend(self, now: float) -> None:
        """Give up on stalled promises and expired fragments, and send the retries that are due."""
        if self._expected:
            for contact in self._contacts:
                if contact.promised and now >= contact.progress_at + STALL:
                    self.forget(contact, tuple(contact.promised))
        if self.unfinished:
            for object_id in [each.copy.id for each in self.unfinished.values() if each.copy.expires <= now]:
                self.abandon(object_id)
        if self._custody.freed or now >= self._next_retry:
            self._retry(now)

    def _retry(self, now: float) -> None:
        freed, self._custody.freed, self._next_retry = self._custody.freed, False, math.inf
        for contact in self._contacts:
            contact.retry_is_due |= contact.owed_retry and freed
            if contact.retry_is_due and now < contact.no_retry_before:
                self._next_retry = min(self._next_retry, contact.no_retry_before)
            elif contact.retry_is_due:
                contact.owed_retry = contact.retry_is_due = False
                contact.no_retry_before = now + RETRY_GAP
                self._effects.append(Send(contact, Retry()))

    def next_due(self) -> float:
        due = self._next_retry
        for each in self.unfinished.values():
            due = min(due, each.copy.expires)
        for contact in self._contacts if self._expected else ():
            if contact.promised:
                due = min(due, contact.progress_at + STALL)
        return due
