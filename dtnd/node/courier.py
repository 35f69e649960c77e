"""Feeds one link with the transfers that the exchange has ready, a fragment at a time, and reports how each ends."""

import logging
from dataclasses import dataclass
from functools import partial

from bundle import codec
from bundle.errors import BundleError
from bundle.scope import Kind
from bundle.status_report import Status
from bundle.store.schema import StoreError
from convergence.link import Link, Outcome
from dtnd.node.core import Core
from dtnd.node.departures import Departure, Departures
from dtnd.node.publishing import Publisher
from dtnd.node.reports import Reports
from dtnd.node.window import LARGEST_FRAGMENT, Window
from routing.contact import Contact, Transfer
from routing.messages import Verdict
from routing.model import Copy
from routing.offering import arriving_lane

log = logging.getLogger(__name__)

PLAIN_TRIES = 3
_WRITE = 256 * 1024
"""After this much the link gets to write, and other tasks to run."""
_HEADROOM = 160
"""For the blocks that are added on the way out, besides the hop list."""


@dataclass(frozen=True, slots=True)
class Post:
    """What every courier of a node shares."""

    core: Core
    departures: Departures
    publisher: Publisher
    reports: Reports


@dataclass(slots=True)
class _Sending:
    departure: Departure
    unanswered: int = 0
    all_sent: bool = False


class Courier:
    def __init__(self, post: Post, link: Link, contact: Contact) -> None:
        self._post = post
        self._exchange = post.core.exchange
        self._clock = post.core.clock
        self._link = link
        self._contact = contact
        self._window = Window(contact.slow)
        self._sending: dict[Transfer, _Sending] = {}

    def feed(self) -> None:
        written = 0
        while self._window.is_open and (transfer := self._exchange.next_transfer(self._contact, self._clock.now())):
            try:
                written += self._send_part(transfer)
            except (BundleError, StoreError) as error:
                log.warning("cannot send object %s to %s: %s", transfer.copy.id.hex(), self._link.remote.address, error)
                self._finish(transfer, Verdict.NEEDLESS if isinstance(error, BundleError) else Verdict.LATER)
            if written >= _WRITE:
                self._link.nudge()
                break
        if len(self._sending) > len(self._contact.under_way):
            under_way = self._contact.under_way
            self._sending = {it: part for it, part in self._sending.items() if under_way.get(it.copy.id) is it}
        if self._exchange.has_effects:
            self._post.core.kick()

    def _length(self, transfer: Transfer, departure: Departure) -> int:
        left = departure.size - transfer.offset
        if not departure.may_fragment:
            return left
        if not self._contact.routes:
            most = self._window.fragment
            return left if left <= most + most // 2 else most
        # Other software may not join fragments, so it gets them only when the link leaves no choice.
        overhead = len(codec.encode(departure.shell)) + _HEADROOM + sum(len(name) + 2 for name in transfer.copy.path)
        most = self._link.max_bundle - overhead
        return left if left <= most else max(1, min(most, LARGEST_FRAGMENT))

    def _send_part(self, transfer: Transfer) -> int:
        departures, copy = self._post.departures, transfer.copy
        sending = self._sending.get(transfer)
        if sending is None:
            sending = self._sending[transfer] = _Sending(departures.prepare(copy))
            transfer.offset = max(0, min(transfer.offset, sending.departure.size - 1))
        departure, arriving = sending.departure, arriving_lane(copy.lane, transfer.move)
        transit, previous = departures.transit(copy, arriving.standing, arriving.tickets), None
        if self._contact.routes:
            previous = self._post.publisher.node_id_like(departure.shell.primary.destination)
        length = self._length(transfer, departure)
        is_plain = self._contact.routes and not departure.is_object
        bundle = departures.slice(departure, transfer.offset, length, None if is_plain else transit, previous)
        if len(bundle) > self._link.max_bundle:
            raise BundleError(
                f"the link takes bundles of up to {self._link.max_bundle} bytes, and it cannot be cut smaller"
            )
        transfer.offset += length
        sending.unanswered += 1
        if transfer.offset == departure.size:
            sending.all_sent = True
            self._exchange.mark_sent(self._contact, transfer)
        ahead = self._window.sent(len(bundle))
        self._link.send(bundle, partial(self._answered, transfer, sending, len(bundle), ahead, self._clock.now()))
        return len(bundle)

    def _answered(
        self, transfer: Transfer, sending: _Sending, size: int, ahead: int, at: float, outcome: Outcome
    ) -> None:
        self._window.acknowledged(size, ahead, self._clock.now() - at)
        sending.unanswered -= 1
        if outcome is Outcome.NO_ROOM:
            self._finish(transfer, Verdict.LATER)
        elif outcome is Outcome.UNACCEPTABLE:
            if transfer in self._sending:
                log.warning("%s refused object %s", self._link.remote.address, transfer.copy.id.hex())
            self._finish(transfer, Verdict.NEEDLESS)
        elif sending.all_sent and not sending.unanswered and transfer in self._sending:
            self._post.core.counters["sent"] += not transfer.copy.lane.is_notice
            self._post.reports.report(sending.departure.shell, Status.FORWARDED)
            self._finish(transfer, Verdict.HAVE if outcome is Outcome.STORED else self._unconfirmed(transfer.copy))

    def _unconfirmed(self, copy: Copy) -> Verdict:
        """It goes again on the next connection or round: an object until its receipt, a plain bundle a few times."""
        copy.unconfirmed += 1
        return Verdict.NEEDLESS if copy.lane.kind is Kind.PLAIN and copy.unconfirmed >= PLAIN_TRIES else Verdict.LATER

    def _finish(self, transfer: Transfer, verdict: Verdict) -> None:
        self._sending.pop(transfer, None)
        self._exchange.finish(self._contact, transfer, verdict, self._clock.now())
        self._post.core.kick()
