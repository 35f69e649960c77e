"""Status reports (RFC 9171 section 5.1). They are off unless the operator turns them on, as the RFC asks."""

import logging
from contextlib import suppress

from bundle import codec, validation
from bundle.bpv7 import Bundle, Flag
from bundle.dataobject import Draft
from bundle.errors import BundleError, Reason
from bundle.status_report import Status, StatusReport
from bundle.store.records import Gone
from bundle.store.schema import StoreError
from dtnd.errors import NoRoomError
from dtnd.node.admissions import Admission
from dtnd.node.clock import dtn_time
from dtnd.node.core import Core
from dtnd.node.publishing import Publisher
from routing.model import Copy

log = logging.getLogger(__name__)

LIFETIME = 86_400
PER_SECOND = 100
"""More than this are left out, so that a flood of bundles is not answered by a flood of reports."""
_REASONS = {Gone.EXPIRED: Reason.LIFETIME_EXPIRED, Gone.DROPPED: Reason.DEPLETED_STORAGE}


class Reports:
    def __init__(self, core: Core, publisher: Publisher, enabled: bool) -> None:
        self._core = core
        self._publisher = publisher
        self._enabled = enabled
        self._second, self._sent = 0, 0
        self._cancelled: Copy | None = None
        self._due: list[tuple[Bundle, Status, Reason, int]] = []
        core.hooks.stored.append(self._stored)
        core.hooks.lost.append(self._lost)
        core.hooks.planned.append(self._issue)

    def received(self, bundle: Bundle) -> None:
        if self._enabled:
            self.report(bundle, Status.RECEIVED)
            if validation.asks_to_report_unknown_block(bundle):
                self.report(bundle, Status.RECEIVED, Reason.BLOCK_UNSUPPORTED, asked=True)

    def _stored(self, admission: Admission) -> None:
        if (self._enabled or admission.copy.lane.own) and admission.copy.receipt_by and admission.copy.for_here:
            self.report(codec.decode(admission.body.shell), Status.DELIVERED)

    def cancelled(self, copy: Copy) -> None:
        """The operator is about to drop it."""
        self._cancelled = copy

    def _lost(self, copy: Copy, why: Gone) -> None:
        reason = Reason.CANCELLED if copy is self._cancelled else _REASONS[why]
        if self._enabled or copy.lane.own:
            with suppress(StoreError):
                self.report(codec.decode(self._core.held(copy.id).body.shell), Status.DELETED, reason)

    def report(self, subject: Bundle, status: Status, reason: Reason = Reason.NONE, asked: bool = False) -> None:
        primary = subject.primary
        if primary.flags & Flag.ADMIN_RECORD or primary.report_to.is_null or primary.source.is_null:
            return
        # Telling this node's own apps costs the network nothing.
        is_local = primary.report_to.node in self._core.exchange.view.identity.addresses
        if not (asked or primary.flags & status.value) or not (self._enabled or is_local):
            return
        second = int(self._core.clock.now())
        self._second, self._sent = second, self._sent + 1 if second == self._second else 1
        if self._sent == PER_SECOND + 1:
            log.warning("status reports over %d a second are left out", PER_SECOND)
        if self._sent <= PER_SECOND:
            self._due.append(
                (subject.with_payload(b"") if subject.blocks else subject, status, reason, len(subject.payload))
            )
            self._core.kick()

    def _issue(self) -> None:
        due, self._due = self._due, []
        for subject, status, reason, length in due:
            primary = subject.primary
            time = dtn_time() if primary.flags & Flag.STATUS_TIME else None
            extent = None if primary.fragment_offset is None else (primary.fragment_offset, length)
            report = StatusReport(
                ((status, time),), reason, primary.source, primary.creation_time, primary.sequence, extent
            )
            source = self._publisher.node_id_like(primary.report_to)
            with suppress(NoRoomError, BundleError):
                draft = Draft({}, primary.report_to.text, lifetime=LIFETIME)
                payload = self._publisher.payload(data=report.encode())
                admission = self._publisher.to_endpoint(draft, source, payload, payload.finish(), Flag.ADMIN_RECORD)
                self._core.admit([admission], lambda error: None)
