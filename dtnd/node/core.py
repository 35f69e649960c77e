"""The store and the exchange, kept in step: a copy enters the exchange only once it is on disk."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path

from bundle.scope import Kind, Priority
from bundle.store.reader import Reader
from bundle.store.records import Carriage, Gone, Held
from bundle.store.schema import StoreError
from bundle.store.writer import Batch, Writer
from dtnd.errors import NoRoomError
from dtnd.node import host, recovery
from dtnd.node.admissions import Admission
from dtnd.node.clock import Clock
from dtnd.node.committer import Committer, Done
from dtnd.node.recent import Recent
from dtnd.node.wakeup import Wakeup
from dtnd.units import format_size
from routing import routers
from routing.effects import Abandoned, Changed, Effect, Expired, ReceiptDue, Removed, Send
from routing.eviction import KEPT_FOR_URGENT
from routing.exchange import Exchange
from routing.model import Copy, Identity, Lane, Standing

log = logging.getLogger(__name__)

STORE_FILE = "store.db"
CHECKPOINT = 30.0
"""How often the clock is saved while nothing else is, and so how much age a power cut can lose."""
_STANDINGS = tuple(Standing)


@dataclass(slots=True)
class Hooks:
    """How the node's other parts hear of what happens here."""

    reserving: list[Callable[[Admission], None]] = field(default_factory=list)
    admitting: list[Callable[[Admission], None]] = field(default_factory=list)
    stored: list[Callable[[Admission], None]] = field(default_factory=list)
    failed: list[Callable[[Admission], None]] = field(default_factory=list)
    changed: list[Callable[[Copy], None]] = field(default_factory=list)
    lost: list[Callable[[Copy, Gone], None]] = field(default_factory=list)
    removed: list[Callable[[Copy], None]] = field(default_factory=list)
    abandoned: list[Callable[[bytes], None]] = field(default_factory=list)
    receipt_due: list[Callable[[Copy], None]] = field(default_factory=list)
    send: list[Callable[[Send], None]] = field(default_factory=list)
    planned: list[Callable[[], None]] = field(default_factory=list)


def carriage_of(copy: Copy) -> Carriage:
    wake = None if copy.wake == math.inf else copy.wake
    return Carriage(int(copy.lane.standing), copy.lane.tickets, copy.given_to, wake, copy.for_here, copy.receipt_by)


@lru_cache(maxsize=4096)
def _stored_lane(kind: Kind, priority: int, to: str, hops: int, standing: int, tickets: int, own: bool) -> Lane:
    return Lane(kind, Priority(priority), to, hops, _STANDINGS[standing], tickets, own)


class Core:
    def __init__(self, home: Path, identity: Identity, limit: int, uptime: Callable[[], float] = host.uptime) -> None:
        self.path = home / STORE_FILE
        self._writer = Writer(self.path, self._damaged)
        self.check_in_place = self._writer.check_in_place
        self.reader = Reader(self.path, self._damaged)
        self.saved = self.reader.meta()
        """What the last run left, by key."""
        self.clock = Clock(self.saved.get("clock"), uptime)
        self.counters: Counter[str] = Counter(self.saved.get("counters"))
        self.committer = Committer(self._writer, self._prepare, self._recovered)
        self.exchange = Exchange(identity, limit, routers.DEFAULT)
        if "exchange" in self.saved:
            self.exchange.restore(self.saved["exchange"])
        self.copies = self.exchange.holdings.copies
        self.hooks = Hooks()
        self.kick = Wakeup()
        """Call it after anything that may give the exchange something to do."""
        self.pending: dict[bytes, Admission] = {}
        self.recent = Recent()
        self.departed: dict[bytes, tuple[Gone, Carriage]] = {}
        """Removals that the reader cannot see yet."""
        self.own_dropped = self.reader.own_dropped()
        self._changed: dict[bytes, Copy] = {}
        self._seq = max(self.reader.last_seq(), self.saved.get("seq", 0))
        self._save_exchange = False
        self._asked_for = math.inf

    def stored_copies(self, awaited: set[bytes]) -> Iterator[Copy]:
        sources: dict[str, str] = {}
        for object_id, kind, source, to, priority, size, expires, hops, path, own, it in self.reader.all_held():
            lane = _stored_lane(kind, priority, to, hops, it.standing, it.tickets, own)
            yield Copy(
                object_id, lane, size, sources.setdefault(source, source), expires, path, it.given_to,
                math.inf if it.wake is None else it.wake, it.for_here, it.receipt_by, object_id in awaited,
            )  # fmt: skip

    def _damaged(self) -> None:
        recovery.ask_for_repair(self.path)

    def close(self) -> None:
        self.reader.close()
        self._writer.close()

    def remember(self, key: str, value: object) -> None:
        self.saved[key] = self.committer.batch.meta[key] = value
        self.committer.soon()

    def save_exchange(self) -> None:
        self._save_exchange = True
        self.committer.soon()

    def plan_again_at(self, time: float) -> None:
        """For a `planned` hook that puts something off."""
        self._asked_for = min(self._asked_for, time)

    def _no_room(self, size: int) -> NoRoomError:
        self.counters["refused"] += 1
        limit = self.exchange.holdings.limit
        if size > limit * (1 - KEPT_FOR_URGENT):
            return NoRoomError(
                f"it takes {format_size(size)}, too much for a store of {format_size(limit)}; raise --store-limit"
            )
        return NoRoomError(
            f"the store is full ({format_size(limit)}) of records that may not be dropped; "
            "free some with `dtn drop`, or raise --store-limit"
        )

    def reserve(self, admission: Admission) -> None:
        for hook in self.hooks.reserving:
            hook(admission)
        if not admission.reserved and not self.exchange.reserve(admission.copy, self.clock.now()):
            raise self._no_room(admission.copy.size)
        admission.reserved = True

    def admit(self, admissions: Sequence[Admission], done: Done) -> None:
        """Store all of these in one transaction, or none. Raises NoRoomError at once; other failures go to `done`."""
        fresh = [each for each in admissions if not each.reserved]
        if len(fresh) > 1 and not self.exchange.accepting.fit_together([each.copy for each in fresh], self.clock.now()):
            raise self._no_room(sum(each.copy.size for each in fresh))
        try:
            for admission in fresh:
                self.reserve(admission)
        except NoRoomError:
            for admission in fresh:
                if admission.reserved:
                    self.exchange.release(admission.copy)
            raise
        finally:
            self._apply(self.exchange.drain(0.0, plan=False))
        for admission in admissions:
            copy = admission.copy
            for hook in self.hooks.admitting:
                hook(admission)
            self.exchange.custody.settle(copy)
            self._seq += 1
            admission.stored = admission.record(self._seq, carriage_of(copy))
            self.pending[copy.id] = admission
            self.committer.batch.added.append((admission.stored, admission.body))
        size = sum(each.copy.size for each in admissions if isinstance(each.body.payload, bytes))
        self.committer.soon(partial(self._admitted, admissions, done), size)

    def _admitted(self, admissions: Sequence[Admission], done: Done, error: StoreError | None) -> None:
        now = self.clock.now()
        for admission in admissions:
            copy = admission.copy
            del self.pending[copy.id]
            if error:
                self.exchange.release(copy)
            else:
                self.exchange.add(copy, now, admission.sender)
                if not copy.lane.is_notice:
                    self.counters["published" if copy.lane.own else "received"] += 1
                self.recent.keep(admission)
                self.own_dropped.discard(copy.id)
                self.departed.pop(copy.id, None)
            for hook in self.hooks.failed if error else self.hooks.stored:
                hook(admission)
        done(error)
        self.kick()

    def held(self, object_id: bytes) -> Held:
        admission = self.recent.admissions.get(object_id)
        if admission and (record := admission.stored):
            return Held(admission.body, record.size, record.born, record.sealed)
        return self.reader.held(object_id)

    def _prepare(self, batch: Batch) -> None:
        self._apply(self.exchange.drain(0.0, plan=False))
        batch.changed |= {object_id: carriage_of(copy) for object_id, copy in self._changed.items()}
        self._changed = {}
        batch.meta |= {"clock": self.clock.state(), "counters": dict(self.counters), "seq": self._seq}
        if self._save_exchange:
            batch.meta["exchange"], self._save_exchange = self.exchange.state(), False
        if batch.removed:
            self.committer.soon(partial(self._removals_done, tuple(batch.removed)))

    def _removals_done(self, ids: tuple[bytes, ...], error: StoreError | None) -> None:
        for object_id in () if error else ids:
            if object_id not in self.committer.batch.removed:
                self.departed.pop(object_id, None)

    def _recovered(self) -> None:
        self.exchange.custody.freed = True
        self.kick()

    def _apply(self, effects: list[Effect]) -> None:
        hooks = self.hooks
        for effect in effects:
            match effect:
                case Send():
                    for send in hooks.send:
                        send(effect)
                case Changed(copy):
                    self._note_change(copy)
                case Removed(copy, why):
                    self._note_removal(copy, why)
                case Expired(copy):
                    self._note_loss(copy, Gone.EXPIRED)
                case ReceiptDue(copy):
                    for hook in hooks.receipt_due:
                        hook(copy)
                case Abandoned(object_id):
                    for abandoned in hooks.abandoned:
                        abandoned(object_id)

    def _note_change(self, copy: Copy) -> None:
        self._changed[copy.id] = copy
        self.committer.soon()
        if not copy.lane.is_notice:
            for hook in self.hooks.changed:
                hook(copy)

    def _note_removal(self, copy: Copy, why: Gone) -> None:
        if why is Gone.DROPPED:
            self._note_loss(copy, why)
        self.committer.batch.removed[copy.id] = why
        self.recent.forget(copy.id)
        self.departed[copy.id] = (why, carriage_of(copy))
        if copy.lane.own and not copy.receipt_by and not copy.lane.is_notice:
            self.own_dropped.add(copy.id)
        self._note_change(copy)
        for hook in self.hooks.removed:
            hook(copy)

    def _note_loss(self, copy: Copy, why: Gone) -> None:
        self.counters[str(why)] += 1
        whose = "this node's own" if copy.lane.own else f"from {copy.source}"
        log.warning("%s object %s (%s, to %s)", why, copy.id.hex(), whose, copy.lane.to)
        for hook in self.hooks.lost:
            hook(copy, why)

    async def run(self) -> None:
        checkpoint = self.clock.now() + CHECKPOINT
        while True:
            now = self.clock.now()
            self._apply(self.exchange.drain(now))
            self._asked_for = math.inf
            for hook in self.hooks.planned:
                hook()
            if now >= checkpoint:
                checkpoint = now + CHECKPOINT
                self.committer.soon()
            await self.kick.wait(min(checkpoint, self._asked_for, self.exchange.next_due()) - now)
