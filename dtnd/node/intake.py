"""Bundles coming in, from a link or a file: check, store, and only then answer."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from bundle import bpsec, bpsec_policy, codec, fragments, scope, validation
from bundle.bpsec_policy import MAX_SECURED, Rule
from bundle.bpv7 import BlockType, Bundle
from bundle.dataobject import MAX_LIFETIME, MAX_PAYLOAD, object_in, plain_id
from bundle.errors import BundleError, Reason
from bundle.notices import MAX_NOTICE
from bundle.scope import NOTICES, Kind
from bundle.status_report import Status
from bundle.store.records import Body
from bundle.store.schema import StoreError
from bundle.transit import Transit
from dtnd.errors import NoRoomError
from dtnd.node.admissions import Admission, Heading, Journey, admission_for
from dtnd.node.assembly import Assembly
from dtnd.node.clock import dtn_time
from dtnd.node.core import Core
from dtnd.node.notices import Notices
from dtnd.node.reports import Reports
from dtnd.team.trust import Trust
from routing.contact import Contact
from routing.model import Lane, Standing

log = logging.getLogger(__name__)

Failure = BundleError | NoRoomError | StoreError
MAX_FOREIGN_SOURCE = 255


class Origin(NamedTuple):
    label: str
    contact: Contact | None = None
    """Set for a dtnd neighbour, which sends fragments in order and lets go on our word."""
    trusted: bool = False
    """Whether unsigned bundles are taken from it."""
    late: bool = False
    """Whether signed objects for or by this node are taken from it after their lifetime."""


class Result(NamedTuple):
    id: bytes | None
    failure: Failure | None = None
    is_new: bool = False


Answer = Callable[[Result], None]
_Done = Callable[[bool, Failure | None], None]


class Intake:
    def __init__(
        self, core: Core, trust: Trust, notices: Notices, assembly: Assembly, reports: Reports, policy: Sequence[Rule]
    ) -> None:
        self._policy = policy
        self._core = core
        self._trust = trust
        self._notices = notices
        self._assembly = assembly
        self._reports = reports

    def take(self, data: bytes, origin: Origin, answer: Answer) -> None:
        bundle, heading = None, None
        try:
            bundle = codec.decode(data)
            accepted = validation.accept(bundle)
            heading = self._heading(accepted, origin)
            self._reports.received(bundle)
            self._keep(accepted, heading, origin, partial(self._finish, heading.id, origin, answer))
        except (BundleError, NoRoomError, StoreError) as error:
            believed = heading is not None or origin.trusted or self._trust.is_open
            reason = error.reason if isinstance(error, BundleError) else Reason.DEPLETED_STORAGE
            # A dtnd neighbour keeps what there is no room for, so nothing is deleted.
            is_deleted = isinstance(error, BundleError) or not origin.contact
            if bundle and believed and is_deleted and 0 not in bundle.bad_crcs:
                if reason is Reason.BLOCK_UNSUPPORTED:
                    self._reports.received(bundle)
                self._reports.report(bundle, Status.DELETED, reason)
            self._finish(heading.id if heading else None, origin, answer, False, error)

    def _finish(
        self, object_id: bytes | None, origin: Origin, answer: Answer, is_new: bool, failure: Failure | None
    ) -> None:
        if isinstance(failure, BundleError):
            self._core.counters["rejected"] += 1
            log.warning("refused a bundle from %s (reason %d): %s", origin.label, failure.reason, failure)
        elif isinstance(failure, NoRoomError):
            log.info("turned down a bundle from %s: %s", origin.label, failure)
        if failure and object_id and origin.contact:
            self._core.exchange.accepting.refused(origin.contact, object_id, self._core.clock.now())
        answer(Result(object_id, failure, is_new and not failure))

    def _heading(self, bundle: Bundle, origin: Origin) -> Heading:
        primary, signed = bundle.primary, object_in(bundle)
        size = len(bundle.payload) if primary.total_length is None else primary.total_length
        if signed is None:
            if not origin.trusted and not self._trust.is_open:
                text = "it is unsigned, and does not come from a peer that is marked as trusted"
                raise BundleError(text, Reason.MISSING_SECURITY)
            if size > MAX_PAYLOAD or len(primary.source.text) > MAX_FOREIGN_SOURCE:
                raise BundleError("its payload or its source is over the limit", Reason.DEPLETED_STORAGE)
            return Heading.of_plain(plain_id(primary, size, bundle.payload), bundle, size)
        heading = Heading.of_object(signed, self._trust.check_object(signed))
        if size != signed.size:
            raise BundleError("the payload is not of its signed length", Reason.FAILED_SECURITY)
        if signed.draft.kind in NOTICES and size > MAX_NOTICE:
            raise BundleError(f"a notice is over the limit of {MAX_NOTICE} bytes")
        return heading

    def _is_own(self, heading: Heading) -> bool:
        signed = heading.signed
        return bool(signed and signed.author == self._trust.keyring.signer.public and signed.draft.kind is Kind.DATA)

    def _check_late(self, heading: Heading, origin: Origin, would_be_kept: bool) -> None:
        may_come = heading.signed is not None and origin.contact is None
        if not (may_come and (heading.id in self._core.copies or (would_be_kept and origin.late))):
            cure = "; `dtn import --expired` takes it all the same" if may_come and would_be_kept else ""
            raise BundleError(f"its lifetime is over{cure}", Reason.LIFETIME_EXPIRED)

    def _journey(self, bundle: Bundle, heading: Heading, origin: Origin) -> Journey:
        age, wall = bundle.age, dtn_time()
        if age is None:
            age = max(0, wall - bundle.primary.creation_time) if wall and bundle.primary.creation_time else 0
        for_here = scope.target_of(heading.draft.to) in self._core.exchange.view.identity.addresses
        born, comes_home = self._core.clock.now() - age / 1000, origin.contact is None and self._is_own(heading)
        if age / 1000 >= heading.draft.lifetime:
            self._check_late(heading, origin, (for_here or comes_home) and age / 1000 < 2 * MAX_LIFETIME)
        if comes_home:
            # As after a restore. The file may be all that there is of it.
            return Journey(born, own=True)
        transit, counted = Transit.of(bundle) if heading.signed or origin.contact else Transit(), bundle.hop_count
        hops = min(counted.count, 2**16) if counted else 1
        if counted and counted.count >= counted.limit and not for_here and not heading.signed:
            raise BundleError("it has reached its hop limit", Reason.HOP_LIMIT_EXCEEDED)
        if origin.contact is None:
            # Nobody else may be carrying what comes from a file or a foreign node.
            standing = Standing.CUSTODY if scope.target_of(heading.draft.to) else Standing.REPLICA
            transit = Transit(transit.path, standing)
        return Journey(born, heading.id in self._core.own_dropped, hops, transit)

    def _keep(self, bundle: Bundle, heading: Heading, origin: Origin, done: _Done) -> None:
        journey, payload = self._journey(bundle, heading, origin), bundle.payload
        is_whole = len(payload) == heading.size
        if is_whole and heading.signed:
            heading.signed.check_payload(hashlib.sha256(payload).digest())
        if origin.contact:
            origin.contact.progress_at = self._core.clock.now()
        if heading.id in self._core.copies or heading.id in self._core.pending:
            self._core.committer.soon(partial(self._again, heading, journey, origin, done))
            return
        passing = (
            (BlockType.PREVIOUS_NODE, BlockType.TRANSIT)
            if heading.signed or origin.contact
            else (BlockType.PREVIOUS_NODE,)
        )
        shell = fragments.shell_of(bundle, without=passing)
        admission = admission_for(heading, journey, shell, payload)
        admission.sender = origin.contact
        if is_whole:
            self._assembly.discard(heading.id)
            self._store(origin, done, admission)
        else:
            offset, in_order = bundle.primary.fragment_offset or 0, origin.contact is not None
            self._assembly.add(
                admission, offset, payload, in_order, partial(done, False), partial(self._store, origin, done)
            )

    def _store(self, origin: Origin, done: _Done, admission: Admission) -> None:
        heading, payload = admission.heading, admission.body.payload
        if heading.draft.kind in NOTICES and isinstance(payload, bytes) and not self._notices.is_news(heading, payload):
            if admission.reserved:
                self._core.exchange.release(admission.copy)
            if origin.contact:
                self._core.exchange.accepting.forget(origin.contact, (heading.id,))
            done(False, None)
            return
        if heading.signed is None and admission.copy.lane.target in self._core.exchange.view.identity.addresses:
            self._undo_security(admission)
        self._core.admit([admission], partial(done, True))

    def _undo_security(self, admission: Admission) -> None:
        heading, shell, stored = admission.heading, codec.decode(admission.body.shell), admission.body.payload
        rules = bpsec_policy.rules_for(self._policy, shell.primary.source)
        if not rules and 1 not in bpsec.encrypted_blocks(shell):
            return
        if heading.size > MAX_SECURED:
            raise BundleError(f"BPSec covers payloads of up to {MAX_SECURED} bytes", Reason.FAILED_SECURITY)
        opened = bpsec_policy.accept(shell.with_payload(self._core.reader.read(stored, 0, heading.size)), rules)
        admission.body = Body(codec.encode(opened.with_payload(b"")), opened.payload)
        admission.heading, admission.shell = heading._replace(size=len(opened.payload)), None

    def _again(self, heading: Heading, journey: Journey, origin: Origin, done: _Done, error: StoreError | None) -> None:
        """It was here already, or on its way to the disk."""
        copy, draft, transit = self._core.copies.get(heading.id), heading.draft, journey.transit
        standing = Standing(transit.standing) if origin.contact else Standing.REPLICA
        offered = Lane(draft.kind, draft.priority, draft.to, standing=standing, tickets=transit.tickets)
        if origin.contact:
            self._core.exchange.accepting.forget(origin.contact, (heading.id,))
        if draft.kind in NOTICES and not error:
            done(False, None)
        elif error or copy is None or (not self._core.exchange.custody.take_over(copy, offered) and origin.contact):
            done(False, error or NoRoomError("it cannot be taken over just now"))
        else:
            self._core.committer.soon(partial(done, False))
            self._core.kick()
