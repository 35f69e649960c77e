"""One run: an exchange for each node, driven by a script.

A node has one radio, which sends or receives one fragment at a time at the link's rate. Control messages and receipts
take their true encoded size in air time and energy, at both ends, but arrive at once: their air time delays the data
behind them. A link that goes down loses the fragment that is on the air, and the receiver keeps the earlier ones.
"""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from bundle import scope
from bundle.dataobject import ID_BYTES
from bundle.notices import MAX_RECEIPTED, Receipt
from bundle.scope import Kind, Priority
from bundle.store.records import Gone
from routing import messages
from routing.accepting import Unfinished
from routing.contact import Contact, Transfer
from routing.effects import ReceiptDue, Removed, Send
from routing.exchange import Exchange
from routing.messages import Verdict
from routing.model import Battery, Copy, Identity, Lane, Standing
from routing.offering import arriving_lane
from routing.sim.script import Event, Promise, Publication
from routing.sim.trace import BASE, LinkEvent

CONTROL_OVERHEAD = 130
"""Around each control message: its bundle, its TCPCL segment and acknowledgement, and their TLS records."""
RECEIPT_OVERHEAD = 620
"""A receipt's bundle, signature and certificate chain, without its ids."""
FRAGMENT_TIME = 0.1
RECEIPT_DELAY = 1.0
"""The longest that a target gathers ids for one receipt while more keep coming."""
JOULES_PER_CONTACT, JOULES_PER_BYTE, JOULES_PER_SECOND = 5.9, 0.007 / 1000, 0.05
_BASE_BUFFER = 2**50
_RECEIPTS = Lane(Kind.RECEIPT, Priority.URGENT, scope.ALL)


@dataclass(frozen=True, slots=True)
class Equipment:
    buffer: int = 5_000_000
    rate: float = 6_750_000
    battery: float | None = None
    """In joules. It only informs the routers; no node dies of it."""
    origin_keeps: bool = True
    back_pressure: bool = True


@dataclass(slots=True)
class Tally:
    arrived: dict[int, float] = field(default_factory=dict)
    """When each message first reached its target."""
    relayed: int = 0
    dropped: int = 0
    refused: int = 0
    control_bytes: int = 0
    energy: float = 0.0
    """Of all nodes but the base."""
    idle_energy: float = 0.0
    """The part of it that went on contacts in which no message moved."""


@dataclass(slots=True, eq=False)
class _Node:
    name: str
    exchange: Exchange
    ends: dict[Contact, "_End"] = field(default_factory=dict)
    on_air: "_End | None" = None
    free_at: float = 0.0
    timer: float = math.inf
    energy: float = 0.0
    unreceipted: list[Copy] = field(default_factory=list)
    receipt_due: float = math.inf
    is_queued: bool = False


@dataclass(slots=True, eq=False)
class _End:
    node: _Node
    contact: Contact
    since: float
    other: "_End" = field(init=False)
    served_at: float = -1.0


class Simulation:
    def __init__(self, nodes: tuple[int, ...], routing: str, equipment: Equipment) -> None:
        self._equipment = equipment
        self.nodes = {number: self._make_node(number, routing) for number in nodes}
        self._links: dict[tuple[int, int], _End] = {}
        self._heap: list[tuple[float, int, Callable[..., None], tuple[object, ...]]] = []
        self._order = itertools.count()
        self._stirred: deque[_Node] = deque()
        self._receipts: dict[bytes, Receipt] = {}
        self._on_air = 0
        self.now = 0.0
        self.tally = Tally()

    def _make_node(self, number: int, routing: str) -> _Node:
        buffer = _BASE_BUFFER if number == BASE else self._equipment.buffer
        identity = Identity(f"n{number}", number == BASE)
        exchange = Exchange(identity, buffer, routing, self._equipment.origin_keeps)
        exchange.view.back_pressure = self._equipment.back_pressure
        return _Node(identity.name, exchange)

    def run(
        self, script: list[Event], end: float, overtime: float = 0.0, progress: Callable[[float], None] | None = None
    ) -> Tally:
        """For up to `overtime` after the end, transfers go on over the links that are still up."""
        for index, event in enumerate(script):
            self._advance(event.time)
            if isinstance(event, LinkEvent):
                self._change_link(event)
            elif isinstance(event, Promise):
                self.nodes[event.node].exchange.set_ttr(event.ttr, self.now)
                self._stir(self.nodes[event.node])
            else:
                self._publish(event)
            if progress and not index % 1024:
                progress(index / len(script))
        self._advance(end)
        self._settle()
        while self._on_air and self._heap[0][0] <= end + overtime:
            self._advance(self._heap[0][0])
            self._settle()
        for pair in list(self._links):
            self._change_link(LinkEvent(self.now, False, *pair))
        self.tally.energy = sum(node.energy for number, node in self.nodes.items() if number != BASE)
        return self.tally

    def _advance(self, until: float) -> None:
        """Events of one instant take effect together, before any node acts on them."""
        heap = self._heap
        while until > self.now or (heap and heap[0][0] <= until):
            self._settle()
            if not heap or heap[0][0] > until:
                break
            self.now, _, action, arguments = heapq.heappop(heap)
            action(*arguments)
        self.now = max(self.now, until)

    def _at(self, time: float, action: Callable[..., None], *arguments: object) -> None:
        heapq.heappush(self._heap, (time, next(self._order), action, arguments))

    def _stir(self, node: _Node) -> None:
        if not node.is_queued:
            node.is_queued = True
            self._stirred.append(node)

    def _ring(self, node: _Node, time: float) -> None:
        if node.timer == time:
            node.timer = math.inf
            self._stir(node)

    def _change_link(self, event: LinkEvent) -> None:
        pair, now = (event.a, event.b), self.now
        if event.up and pair not in self._links:
            first, second = self.nodes[event.a], self.nodes[event.b]
            ends = [
                _End(one, one.exchange.meet(other.name, now), now) for one, other in ((first, second), (second, first))
            ]
            ends[0].other, ends[1].other = ends[1], ends[0]
            self._links[pair] = ends[0]
            for end in ends:
                end.node.ends[end.contact] = end
                self._stir(end.node)
        elif not event.up and pair in self._links:
            first_end = self._links.pop(pair)
            for end in (first_end, first_end.other):
                self._hang_up(end, is_base=end.node is self.nodes[BASE])

    def _hang_up(self, end: _End, is_base: bool) -> None:
        node, battery = end.node, self._equipment.battery
        spent = JOULES_PER_CONTACT + JOULES_PER_SECOND * (self.now - end.since)
        node.energy += spent
        self.tally.idle_energy += 0 if is_base or end.contact.moved else spent
        if battery and not is_base:
            left = max(0.0, battery - node.energy)
            node.exchange.set_battery(Battery(left / battery, left * self.now / node.energy))
        if node.on_air in (end, end.other):
            self._on_air -= node.on_air is end
            node.on_air, node.free_at = None, self.now
            self._stir_senders_to(node)
        del node.ends[end.contact]
        node.exchange.part(end.contact, self.now)
        self._stir(node)

    def _publish(self, event: Publication) -> None:
        node, target = self.nodes[event.message.source], event.message.target
        priority, to = (
            Priority.URGENT if event.urgent else Priority.NORMAL,
            scope.BASE if target == BASE else f"n{target}",
        )
        lane = Lane(Kind.DATA, priority, to, standing=Standing.CUSTODY, own=True)
        copy = Copy(event.number.to_bytes(ID_BYTES), lane, event.message.size, node.name)
        if node.exchange.reserve(copy, self.now):
            self._store(node, copy, None)
        else:
            self.tally.refused += 1

    def _store(self, node: _Node, copy: Copy, sender: Contact | None) -> None:
        node.exchange.add(copy, self.now, sender)
        if copy.lane.is_notice:
            node.exchange.custody.learn_receipt(copy, self._receipts[copy.id])
        elif copy.receipt_by == node.name:
            self.tally.arrived.setdefault(int.from_bytes(copy.id), self.now)
        self._stir(node)

    def _issue_receipt(self, node: _Node) -> None:
        covered, node.unreceipted = node.unreceipted[:MAX_RECEIPTED], node.unreceipted[MAX_RECEIPTED:]
        receipt_id = (2**127 + len(self._receipts)).to_bytes(ID_BYTES)
        self._receipts[receipt_id] = Receipt(covered[0].lane.target or "", tuple(copy.id for copy in covered))
        copy = Copy(receipt_id, _RECEIPTS._replace(own=True), RECEIPT_OVERHEAD + ID_BYTES * len(covered), node.name)
        node.receipt_due = self.now if node.unreceipted else math.inf
        node.exchange.reserve(copy, self.now)
        self._store(node, copy, None)

    def _settle(self) -> None:
        stirred, starters = self._stirred, dict[_Node, None]()
        while stirred:
            node = stirred.popleft()
            node.is_queued = False
            # A radio that is in use carries no offers, so they gather until it is free.
            if (node.on_air is None or node.exchange.has_effects) and self._act(node):
                starters[node] = None
        for node in starters:
            self._start_transfer(node)
        if stirred:
            self._settle()

    def _act(self, node: _Node) -> bool:
        """Returns whether it may have data to send."""
        exchange, now, measured, size = node.exchange, self.now, None, 0
        for effect in exchange.drain(now, plan=node.on_air is None):
            if type(effect) is Send:
                if end := node.ends.get(effect.contact):
                    if effect.message is not measured:
                        measured, size = effect.message, CONTROL_OVERHEAD + len(messages.encode(effect.message))
                    self._charge(end, size)
                    end.other.node.exchange.receive(end.other.contact, effect.message, now)
                    if not end.other.node.is_queued and end.other.node.exchange.has_work(end.other.contact):
                        self._stir(end.other.node)
            elif type(effect) is ReceiptDue:
                node.unreceipted.append(effect.copy)
                node.receipt_due = min(node.receipt_due, now + RECEIPT_DELAY)
            elif type(effect) is Removed:
                self.tally.dropped += effect.why is Gone.DROPPED
        wanting = [contact for contact in node.ends if contact.wanted]
        for contact in wanting:
            end = node.ends[contact]
            while contact.wanted and min(contact.wanted) < 0 and (transfer := exchange.next_transfer(contact, now)):
                self._charge(end, transfer.copy.size)
                self._deliver(end, transfer, transfer.copy.size)
        if node.unreceipted and (now >= node.receipt_due or not any(contact.promised for contact in node.ends)):
            self._issue_receipt(node)
        due = min(exchange.next_due(), node.receipt_due)
        if now < due < node.timer:
            node.timer = due
            self._at(due, self._ring, node, due)
        return bool(wanting)

    def _charge(self, end: _End, size: int) -> None:
        """Air time and energy for bytes that arrive at once."""
        self.tally.control_bytes += size
        end.node.energy += size * JOULES_PER_BYTE
        sender, receiver, now, air_time = end.node, end.other.node, self.now, size / self._equipment.rate
        sender.free_at = (sender.free_at if sender.free_at > now else now) + air_time
        receiver.free_at = (receiver.free_at if receiver.free_at > now else now) + air_time

    def _stir_senders_to(self, node: _Node) -> None:
        for end in node.ends.values():
            if end.other.contact.wanted:
                self._stir(end.other.node)

    def _start_transfer(self, node: _Node) -> None:
        if node.on_air:
            return
        ready = [end for contact, end in node.ends.items() if contact.wanted and not end.other.node.on_air]
        base = self.nodes[BASE]
        for end in sorted(ready, key=lambda it: (min(it.contact.wanted), it.other.node is not base, it.served_at)):
            transfer = node.exchange.next_transfer(end.contact, self.now)
            if node.exchange.has_effects:
                self._stir(node)
            if transfer:
                rate, receiver = self._equipment.rate, end.other.node
                length = min(transfer.copy.size - transfer.offset, max(1, int(rate * FRAGMENT_TIME)))
                done_at = max(self.now, node.free_at, receiver.free_at) + length / rate
                node.on_air = receiver.on_air = end
                node.free_at = receiver.free_at = end.served_at = done_at
                self._on_air += 1
                self._at(done_at, self._land, end, transfer, length)
                return

    def _land(self, end: _End, transfer: Transfer, length: int) -> None:
        sender, receiver = end.node, end.other.node
        if sender.on_air is not end:
            return
        sender.on_air = receiver.on_air = None
        self._on_air -= 1
        sender.energy += length * JOULES_PER_BYTE
        self._deliver(end, transfer, length)
        # Those who have waited for either radio get their turn before these two go again.
        self._stir_senders_to(receiver)
        self._stir_senders_to(sender)
        self._stir(sender)
        self._stir(receiver)

    def _deliver(self, end: _End, transfer: Transfer, length: int) -> None:
        sender, receiver, sent, now = end.node.exchange, end.other.node.exchange, transfer.copy, self.now
        lane, contact = arriving_lane(sent.lane, transfer.move), end.other.contact
        contact.progress_at = now
        transfer.offset += length
        if held := receiver.holdings.copies.get(sent.id):
            receiver.accepting.forget(contact, (sent.id,))
            outcome = Verdict.HAVE if lane.is_notice or receiver.custody.take_over(held, lane) else Verdict.LATER
        else:
            copy = Copy(
                sent.id, lane, sent.size, sent.source, path=() if lane.is_notice else (*sent.path, end.node.name)
            )
            unfinished = receiver.accepting.unfinished.get(sent.id)
            follows_on = transfer.offset - length <= (unfinished.received if unfinished else 0)
            if not follows_on or not (unfinished or receiver.reserve(copy, now)):
                receiver.accepting.refused(contact, sent.id, now)
                outcome = Verdict.LATER
            elif transfer.offset < sent.size:
                receiver.accepting.unfinished[sent.id] = Unfinished(copy, transfer.offset)
                return
            else:
                if unfinished:
                    receiver.custody.settle(copy)
                self._store(end.other.node, copy, contact)
                self.tally.relayed += not lane.is_notice
                outcome = Verdict.HAVE
        sender.mark_sent(end.contact, transfer)
        sender.finish(end.contact, transfer, outcome, now)
        if sender.has_work(end.contact):
            self._stir(end.node)
