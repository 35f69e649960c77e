"""Receipts, node descriptions and revocations: checking others', acting on them, and issuing this node's own."""

import logging
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from bundle import codec, scope
from bundle.chain import Member, Revocation
from bundle.dataobject import MAX_LIFETIME, DataObject, Draft, object_in
from bundle.errors import BundleError
from bundle.interests import Query
from bundle.notices import MAX_RECEIPTED, Description, Receipt
from bundle.scope import Kind, Priority
from bundle.store.records import Body, Carriage, Gone
from bundle.store.schema import StoreError
from dtnd.node.admissions import Admission, Heading
from dtnd.node.committer import RETRY_AFTER, Done
from dtnd.node.core import Core
from dtnd.node.directory import Directory, Entry
from dtnd.node.publishing import Publisher
from dtnd.team.trust import Trust
from routing.model import Copy

log = logging.getLogger(__name__)

RECEIPT_MARGIN = 86_400
"""How long a receipt outlives the last of its objects. Copies on nodes that were switched off age more slowly."""
STREAM, GATHER_TIME = 8, 0.5
"""After a receipt for this many objects, the next waits this long while more are on their way."""
DESCRIPTION_LIFETIME = 30 * 86_400
MAX_CORRECTIONS = 2
"""A description from before a restore must be outdone, but outdoing a clone's would never end."""


class Notices:
    def __init__(self, core: Core, trust: Trust, directory: Directory, publisher: Publisher) -> None:
        self._core = core
        self._custody = core.exchange.custody
        self._trust = trust
        self._directory = directory
        self._publisher = publisher
        self._authors: dict[Copy, Member | None] = {}
        """Of the receipts that are held."""
        self._unreceipted: dict[bytes, Copy] = {}
        self._receipting = False
        self._describing = False
        self._said: object = None
        self._corrections = 0
        self._not_before = self._gather_until = 0.0
        self._queries: tuple[Query, ...] = ()
        self.on_revocation: Callable[[], None] = lambda: None
        core.hooks.stored.append(self._stored)
        core.hooks.removed.append(self._removed)
        core.hooks.receipt_due.append(self._receipt_due)
        core.hooks.planned.append(self._issue)

    def _held(self) -> list[Copy]:
        queues = self._core.exchange.holdings.queues
        return [copy for lane, queue in queues.items() if lane.is_notice for copy in queue]

    def load(self) -> None:
        unsaid = self._trust.revoked_here()
        for copy in sorted(self._held(), key=lambda copy: -copy.lane.kind):
            held = self._core.held(copy.id)
            try:
                self._apply(copy, held.body, held.born)
                if copy.lane.kind is Kind.REVOCATION and copy.source == self._trust.keyring.name:
                    unsaid.discard(Revocation.decode(self._core.reader.read(held.body.payload, 0, held.size)).key)
            except BundleError as error:
                log.warning("removed a stored notice from %s: %s", copy.source, error)
                self._custody.remove(copy, Gone.CLEARED)
        # A restore or a repair has lost these, perhaps before any other node had them.
        for key in unsaid if self._trust.may_be_base else ():
            self.revoke(key, lambda _: None)

    def forget_all(self) -> None:
        """What was said outside this team counts for nothing in it."""
        self._void([copy for copy in self._authors if copy.id in self._core.copies])
        for copy in self._held():
            self._custody.remove(copy, Gone.CLEARED)
            self._directory.forget(copy)
        self._trust.forget_revocations()

    def _void(self, receipts: list[Copy]) -> None:
        core = self._core
        gone = [each for each in self._custody.void_receipts(receipts) if each not in core.copies]
        for at in range(0, len(gone), MAX_RECEIPTED):
            for record in core.reader.records(gone[at : at + MAX_RECEIPTED]):
                if record.own and record.gone and not self._custody.receipt_for(scope.target_of(record.to), record.id):
                    log.warning(
                        "dropped object %s: its copy made way after a receipt that is now void", record.id.hex()
                    )
                    core.counters["dropped"] += 1
                    core.own_dropped.add(record.id)
                    core.committer.batch.changed[record.id] = Carriage()
                    core.committer.batch.removed[record.id] = Gone.DROPPED
                    core.committer.soon()

    def is_news(self, heading: Heading, payload: bytes) -> bool:
        """Check a notice's content before it is stored. False if a newer one is here."""
        assert heading.signed
        if heading.draft.to != scope.ALL or heading.signed.seal:
            raise BundleError("a notice must be unsealed, and for all nodes")
        if heading.draft.kind is Kind.RECEIPT:
            self._trust.check_receipt(heading.author, heading.source, Receipt.decode(payload).target)
        elif heading.draft.kind is Kind.REVOCATION:
            Revocation.decode(payload)
        else:
            known, counter = self._directory.entries.get(heading.signed.author), Description.decode(payload).counter
            return known is None or not known.outranks(counter, heading.id)
        return True

    def _stored(self, admission: Admission) -> None:
        if admission.copy.lane.is_notice and admission.stored:
            try:
                self._apply(admission.copy, admission.body, admission.stored.born)
            except BundleError:
                # The node changed teams while this was on its way to the disk.
                self._custody.remove(admission.copy, Gone.CLEARED)

    def _apply(self, copy: Copy, body: Body, born: float) -> None:
        signed = object_in(codec.decode(body.shell))
        assert signed and isinstance(body.payload, bytes)
        author = self._trust.author_of(signed)
        if copy.lane.kind is Kind.RECEIPT:
            self._apply_receipt(copy, author, Receipt.decode(body.payload))
        elif copy.lane.kind is Kind.DESCRIPTION:
            self._apply_description(copy, signed, author, Description.decode(body.payload), born)
        elif author:
            self._trust.learn_revocation(author, Revocation.decode(body.payload).key)
            void = [
                each for each, who in self._authors.items() if self._trust.bars(who) and each.id in self._core.copies
            ]
            self._void(void)
            self.on_revocation()

    def _apply_receipt(self, copy: Copy, author: Member | None, receipt: Receipt) -> None:
        if self._trust.bars(author) and not copy.lane.own:
            raise BundleError("its author is revoked")
        self._authors[copy] = author
        self._custody.learn_receipt(copy, receipt)
        dropped = self._core.own_dropped.intersection(receipt.ids)
        for record in self._core.reader.records(list(dropped)) if dropped else ():
            if scope.target_of(record.to) == receipt.target:
                self._core.own_dropped.remove(record.id)
                carriage = Carriage(given_to=record.carriage.given_to, receipt_by=copy.source)
                self._core.committer.batch.changed[record.id] = carriage
                self._core.committer.soon()

    def _apply_description(
        self, copy: Copy, signed: DataObject, author: Member | None, description: Description, born: float
    ) -> None:
        known = self._directory.entries.get(signed.author)
        if known and known.outranks(description.counter, copy.id):
            self._custody.remove(copy, Gone.CLEARED)
            return
        is_ours_from_elsewhere = signed.author == self._trust.keyring.signer.public and not copy.lane.own
        if is_ours_from_elsewhere and self._corrections < MAX_CORRECTIONS:
            self._corrections, self._said = self._corrections + 1, None
        self._directory.learn(Entry(copy.source, signed.author, author, description, born, copy))
        if known and known.copy.id in self._core.copies:
            self._custody.remove(known.copy, Gone.CLEARED)

    def _removed(self, copy: Copy) -> None:
        if copy.lane.kind is Kind.DESCRIPTION:
            self._directory.forget(copy)
        elif copy.lane.kind is Kind.RECEIPT:
            self._authors.pop(copy, None)

    def _receipt_due(self, copy: Copy) -> None:
        self._unreceipted[copy.id] = copy
        self._core.kick()

    def set_queries(self, queries: tuple[Query, ...]) -> None:
        self._queries = queries
        self._core.exchange.set_queries(queries)
        self._core.kick()

    def revoke(self, key: bytes, done: Done) -> None:
        self._publish(Kind.REVOCATION, MAX_LIFETIME, Revocation(key).encode(), done)

    def _publish(self, kind: Kind, lifetime: float, payload: bytes, done: Done) -> Admission:
        return self._publisher.publish(Draft({}, scope.ALL, Priority.URGENT, lifetime, kind), payload, done)

    def _issue(self) -> None:
        now = self._core.clock.now()
        if now < self._not_before:
            self._core.plan_again_at(self._not_before)
            return
        # One receipt at a time: under load the next one then covers many more ids.
        if self._unreceipted and not self._receipting:
            if self._is_gathering(now):
                self._core.plan_again_at(self._gather_until)
            else:
                self._issue_receipts(now)
        if not self._describing:
            self._describe(now)

    def _is_gathering(self, now: float) -> bool:
        """Every node stores every receipt, so a stream of objects gets a few large ones."""
        return now < self._gather_until and any(contact.promised for contact in self._core.exchange.contacts)

    def _issue_receipts(self, now: float) -> None:
        self._gather_until = now + GATHER_TIME * (len(self._unreceipted) >= STREAM)
        by_target: defaultdict[str, list[Copy]] = defaultdict(list)
        for copy in self._unreceipted.values():
            target = copy.lane.target
            may_receipt = target and (self._trust.may_be_base or not target.startswith("ipn:"))
            if target and may_receipt and not self._custody.receipt_for(target, copy.id):
                by_target[target].append(copy)
        self._unreceipted = {}
        for target, copies in by_target.items():
            for at in range(0, len(copies), MAX_RECEIPTED):
                covered = copies[at : at + MAX_RECEIPTED]
                lifetime = min(max(0.0, *(copy.expires - now for copy in covered)) + RECEIPT_MARGIN, MAX_LIFETIME)
                receipt = Receipt(target, tuple(copy.id for copy in covered))
                self._receipting = True
                self._publish(Kind.RECEIPT, lifetime, receipt.encode(), partial(self._receipted, covered))

    def _receipted(self, covered: list[Copy], error: StoreError | None) -> None:
        self._receipting = False
        if error:
            self._unreceipted |= {copy.id: copy for copy in covered}
            self._not_before = self._core.clock.now() + RETRY_AFTER

    def _describe(self, now: float) -> None:
        keyring, view = self._trust.keyring, self._core.exchange.view
        known, due = self._directory.entries.get(keyring.signer.public), view.clock.due
        said = (view.identity.base, self._queries, due, keyring.name)
        if known and said == self._said and now - known.born < DESCRIPTION_LIFETIME / 2:
            return
        self._said, self._describing = said, True
        counter = known.description.counter + 1 if known else 1
        ttr = None if due is None or view.identity.base else due - now
        description = Description(counter, view.identity.base, self._queries, ttr, keyring.sealing_key.public)
        self._publish(Kind.DESCRIPTION, DESCRIPTION_LIFETIME, description.encode(), self._described)

    def _described(self, error: StoreError | None) -> None:
        self._describing = False
        if error:
            self._said = None
            self._not_before = self._core.clock.now() + RETRY_AFTER
