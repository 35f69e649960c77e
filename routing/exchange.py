"""One node's part in all of its contacts, as a pure state machine.

The driver reports what happens (a neighbour comes, a message arrives, a copy is on disk, time passes), and then calls
`drain` for the effects to carry out and `next_transfer` whenever a link has room. A contact starts with hellos. Each
side then offers ids, most urgent first; the other answers which it wants; the copies follow; and each acknowledgement,
which comes only after the receiver's commit, lets the sender update its own copy. The daemon drives this with sockets
and SQLite, the simulator with a contact trace.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

from bundle import scope
from bundle.interests import Query
from bundle.scope import Kind, Priority
from routing import routers
from routing.accepting import Accepting
from routing.contact import FIRST_SLOW_BATCH, Contact, Peers, Transfer
from routing.custody import Custody
from routing.effects import Effect, Send
from routing.holdings import Holdings
from routing.meetings import Meetings
from routing.messages import MAX_OFFERED, Answer, Hello, Message, Offer, Retry, Tables, TableVersions, Verdict, Withdraw
from routing.model import Advert, Battery, Copy, Identity, Lane, Neighbour, Standing
from routing.offering import ExchangeError, Offering
from routing.return_clock import ReturnClock
from routing.router import Router, View

_USUAL_HAND_OVER = Lane(Kind.DATA, Priority.NORMAL, scope.BASE, 1, Standing.CUSTODY)


class Exchange:
    def __init__(self, identity: Identity, limit: int, routing: str, origin_keeps: bool = True) -> None:
        """`origin_keeps` is turned off only to compare with published figures."""
        self.holdings = Holdings(limit)
        self.view = View(identity, self.holdings, ReturnClock(identity.base), Meetings(identity.name, identity.base))
        self.contacts: list[Contact] = []
        self._effects: list[Effect] = []
        self._peers = Peers(self.holdings)
        self.custody = Custody(self.view, self._effects, origin_keeps)
        self.offering = Offering(self.view, self.custody, self.contacts, self._effects)
        self.accepting = Accepting(self.view, self.custody, self.contacts, self._effects)
        self._queries: tuple[Query, ...] = ()
        self._advert, self._advert_at = Advert(), 0.0
        self._free = (-1, 0)
        self._router_states: dict[str, Any] = {}
        self.routing = ""
        self.router: Router = self.offering.router
        self.set_routing(routing)

    def set_routing(self, name: str) -> None:
        router = routers.find(name)(self.view)
        if self.routing:
            self._router_states[self.routing] = self.router.state()
        if self._router_states.get(name) is not None:
            router.restore(self._router_states[name])
        self.routing = name
        self.offering.router = self.accepting.router = self.router = router
        self.reconsider()

    def reconsider(self) -> None:
        for contact in self.contacts:
            self.offering.start_over(contact)
        self.custody.changed = self.custody.freed = True

    def set_base(self, base: bool) -> None:
        """Only between contacts, since a hello states the role."""
        view = self.view
        view.identity, view.clock.base = replace(view.identity, base=base), base
        view.meetings.set_base(base)
        self.custody.resettle()

    def forget_peers(self) -> None:
        """Assume nothing of what any neighbour has, or has refused."""
        self._peers.forget(self._peers.absent())

    def set_ttr(self, seconds: float | None, now: float) -> None:
        self.view.clock.set(seconds, now)
        self.custody.changed = True

    def set_battery(self, battery: Battery | None) -> None:
        self.view.clock.battery = battery
        self.custody.changed = True

    def set_queries(self, queries: tuple[Query, ...]) -> None:
        self._queries = queries
        self.custody.changed = True

    def state(self) -> dict[str, Any]:
        states = self._router_states | {self.routing: self.router.state()}
        return {"clock": self.view.clock.state(), "meetings": self.view.meetings.state(), "routers": states}

    def restore(self, state: dict[str, Any]) -> None:
        self.view.clock.restore(state["clock"])
        self.view.meetings.restore(state["meetings"])
        self._router_states = state["routers"]
        if self._router_states.get(self.routing) is not None:
            self.router.restore(self._router_states[self.routing])

    def reserve(self, copy: Copy, now: float) -> bool:
        """Make room for a copy that is about to be written. False if there is none."""
        return self.accepting.reserve(copy, now)

    def release(self, copy: Copy) -> None:
        """The write failed."""
        self.holdings.charge(copy.lane, copy.source, -copy.size)

    def add(self, copy: Copy, now: float, sender: Contact | None = None) -> None:
        """A reserved copy is on disk."""
        self.accepting.arrived(copy)
        if sender:
            copy.holders = sender.peer.bit
            sender.progress_at = now
            sender.moved += 0 if copy.lane.is_notice else copy.size
        if copy.lane.for_base:
            view = self.view
            view.usual_size += (copy.size - view.usual_size) * (0.25 if view.usual_size else 1)
            if copy.lane.own:
                view.published.append((now, copy.size))
        late_receipt = not copy.receipt_by and self.custody.receipt_for(copy.lane.target, copy.id)
        if late_receipt:
            self.custody.settle(copy)
        self.custody.hold(copy)
        if late_receipt:
            self.custody.restand(copy, copy.lane.standing)

    def meet(self, key: Hashable, now: float, *, slow: bool = False, again: bool = False) -> Contact:
        """`key` names this run of the neighbour. `again` marks a contact that only moved to another link."""
        contact = self._open(
            Contact(
                self._peers.recall(key),
                slow,
                counts_as_meeting=not again,
                batch=FIRST_SLOW_BATCH if slow else MAX_OFFERED,
            )
        )
        self._advertise(now, but_not=contact)
        advert = self._advert
        fresh = Advert(self.view.clock.ttr(now), advert.free, advert.hints, advert.queries)
        self._effects.append(Send(contact, Hello(self.view.identity, fresh, self.view.meetings.own)))
        return contact

    def meet_plain(self, key: Hashable, name: str, routes: Callable[[Lane], bool], now: float) -> Contact:
        neighbour = Neighbour(Identity(name), Advert(), now)
        return self._open(Contact(self._peers.recall(key), routes=routes, neighbour=neighbour))

    def _open(self, contact: Contact) -> Contact:
        contact.peer.in_contact = True
        self.contacts.append(contact)
        return contact

    def part(self, contact: Contact, now: float) -> None:
        self.contacts.remove(contact)
        contact.peer.in_contact = False
        self.offering.close(contact, now)
        self.accepting.forget(contact, tuple(contact.promised))
        self.custody.changed = True
        if contact.neighbour and not contact.routes:
            self.view.neighbours.remove(contact.neighbour)
            if contact.moved:
                self.view.contact_bytes.append(contact.moved)
            if contact.neighbour.identity.base:
                self.view.clock.left_base(now)

    def receive(self, contact: Contact, message: Message, now: float) -> None:
        neighbour = contact.neighbour
        if neighbour is None:
            if not isinstance(message, Hello):
                raise ExchangeError("the contact did not start with a hello")
            self._greet(contact, message, now)
            return
        if type(message) is Offer:
            self.accepting.offered(contact, message, now)
        elif type(message) is Answer:
            self.offering.answered(contact, message, now)
        elif type(message) is Advert:
            neighbour.advert, neighbour.heard_at = message, now
            self.custody.changed |= self.router.heard(neighbour, now)
        else:
            self._receive_rare(contact, neighbour, message)

    def _receive_rare(self, contact: Contact, neighbour: Neighbour, message: Message) -> None:
        match message:
            case Retry():
                self.offering.start_over(contact)
            case Withdraw(ids):
                self.accepting.forget(contact, ids)
            case TableVersions(versions):
                tables = self.view.meetings.newer_than({**versions, neighbour.name: 2**62})
                if tables:
                    self._effects.append(Send(contact, Tables(tables)))
            case Tables(tables):
                self.view.meetings.learn(tables)
                self.custody.changed = True
            case Hello():
                raise ExchangeError("a second hello came in one contact")

    def _greet(self, contact: Contact, hello: Hello, now: float) -> None:
        neighbour = contact.neighbour = Neighbour(hello.identity, hello.advert, now)
        view = self.view
        view.neighbours.append(neighbour)
        if hello.table.owner == neighbour.name:
            view.meetings.learn([hello.table])
        if neighbour.identity.base:
            view.clock.met_base(now)
        if contact.counts_as_meeting:
            view.meetings.met(neighbour.name)
            self.router.met(neighbour, now)
        # A fleet's tables take seconds over Bluetooth, which a passing contact needs for records.
        if not contact.slow and self.router.uses_paths(now):
            self._effects.append(Send(contact, TableVersions(view.meetings.versions())))
        self.custody.changed = True

    def next_transfer(self, contact: Contact, now: float) -> Transfer | None:
        return self.offering.next_transfer(contact, now)

    def mark_sent(self, contact: Contact, transfer: Transfer) -> None:
        """The last of its payload is on the link."""
        self.offering.mark_sent(contact, transfer)

    def finish(self, contact: Contact, transfer: Transfer, outcome: Verdict, now: float) -> None:
        """The neighbour has all of it on disk (HAVE), or has refused it for now (LATER) or for good (NEEDLESS)."""
        if outcome is Verdict.HAVE:
            contact.moved += 0 if transfer.copy.lane.is_notice else transfer.copy.size
        elif contact.under_way.get(transfer.copy.id) is transfer:
            self.offering.mark_sent(contact, transfer)
            if not contact.routes:
                self._effects.append(Send(contact, Withdraw((transfer.copy.id,))))
        self.offering.finish(contact, transfer, outcome, now)

    @property
    def has_effects(self) -> bool:
        return bool(self._effects)

    def has_work(self, contact: Contact) -> bool:
        """Whether what just came from this contact calls for a `drain` or a transfer."""
        return bool(
            self._effects
            or self.custody.changed
            or self.custody.freed
            or self.holdings.grown
            or contact.must_plan
            or contact.wanted
        )

    def next_due(self) -> float:
        """When to call `drain` again, even if nothing happens."""
        review = self.router.next_review() if self.contacts else math.inf
        return min(self.custody.next_sweep, self.accepting.next_due(), self.offering.gossip.next_round, review)

    def drain(self, now: float, plan: bool = True) -> list[Effect]:
        """The effects since the last call. With `plan` off, new offers and adverts wait for a later call."""
        if plan:
            self._plan(now)
        effects = self._effects.copy()
        self._effects.clear()
        return effects

    def _plan(self, now: float) -> None:
        holdings = self.holdings
        if now >= self.custody.next_sweep:
            self.custody.sweep(now)
        self.accepting.tend(now)
        self.offering.gossip.release(now)
        changed = self.custody.changed or now >= self.router.next_review()
        self.custody.changed = False
        queues, holdings.grown = holdings.grown, {}
        if not self.contacts:
            return
        if changed:
            self._advertise(now)
            queues |= {queue: None for queue in holdings.queues.values() if queue.is_routed}
        for contact in self.contacts:
            if contact.must_plan and contact.neighbour:
                self.offering.plan(contact, holdings.queues.values(), now)
                contact.must_plan = False
            elif queues:
                self.offering.plan(contact, queues, now)

    def _advertise(self, now: float, but_not: Contact | None = None) -> None:
        view, old = self.view, self._advert
        if view.clock.due is not None and view.clock.due <= now and any(it.identity.base for it in view.neighbours):
            view.clock.met_base(now)
        if self._free[0] != self.holdings.version:
            self._free = (self.holdings.version, self.accepting.room(_USUAL_HAND_OVER, now, promised=False))
        ttr, free = view.clock.ttr(now), self._free[1]
        hints = self.router.hints(free, now)
        if ttr is None or old.ttr is None or view.identity.base:
            same_ttr = ttr == old.ttr
        else:
            same_ttr = abs(old.ttr - (now - self._advert_at) - ttr) < 2
        similar_room = 2 * free >= old.free and 2 * old.free >= free
        if same_ttr and similar_room and hints == old.hints and self._queries == old.queries:
            return
        self._advert, self._advert_at = Advert(ttr, free, hints, self._queries), now
        for contact in self.contacts:
            if not contact.routes and contact is not but_not:
                self._effects.append(Send(contact, self._advert))
