"""Links become neighbours, and each neighbour is one contact in the exchange.

A neighbour is one run of another node, however many links lead to it. One link is active and the rest stand by. The end
with the lower run id picks the active link by sending its hello there, and the other end follows, so the two never
disagree. A change of link starts a fresh contact; fragments that have come are kept, so a transfer carries on.
"""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import trio

from bundle import eid
from bundle.chain import Role
from bundle.errors import BundleError
from bundle.store.schema import StoreError
from convergence.link import Link, Outcome, Remote, Reply
from dtnd.node import control
from dtnd.node.companion import Companion
from dtnd.node.courier import Courier, Post
from dtnd.node.directory import Directory
from dtnd.node.intake import Intake, Origin, Result
from dtnd.team.trust import Trust
from routing.contact import Contact
from routing.effects import Send
from routing.messages import Hello, Message
from routing.model import Advert, Identity, Lane
from routing.offering import ExchangeError

log = logging.getLogger(__name__)

SLOW_LINKS = ("ble",)
MAX_LINKS_PER_NEIGHBOUR = 8
HELLO_TIME = 10.0
FIRST_ROUND, LONGEST_ROUND = 60.0, 3600.0
MAX_BUFFERED = 48 * 2**20
"""Of unfinished bundles, on all links together."""
_NOTABLE_BUFFER = 256 * 1024


@dataclass(frozen=True, slots=True)
class PlainTerms:
    """How a plain BPv7 peer is treated."""

    key: str
    routes: Callable[[Lane], bool]


def _outcome(result: Result) -> Outcome:
    if result.failure is None:
        return Outcome.STORED
    return Outcome.UNACCEPTABLE if isinstance(result.failure, BundleError) else Outcome.NO_ROOM


@dataclass(slots=True)
class _Handler:
    neighbours: "Neighbours"
    companion: Companion
    link: Link

    def received(self, bundle: bytes, reply: Reply) -> None:
        self.neighbours.received(self.companion, self.link, bundle, reply)

    def writable(self) -> None:
        if self.companion.active is self.link and self.companion.courier:
            self.companion.courier.feed()

    async def keep_up(self) -> None:
        if self.link.buffered > _NOTABLE_BUFFER:
            self.neighbours.limit_buffers()
        await self.neighbours.core.committer.keep_up()


class Neighbours:
    def __init__(self, post: Post, intake: Intake, trust: Trust, directory: Directory, run_id: bytes) -> None:
        self._post = post
        self.core = post.core
        self._intake = intake
        self._trust = trust
        self._directory = directory
        self._run_id = run_id
        self.companions: dict[object, Companion] = {}
        self._by_contact: dict[Contact, Companion] = {}
        self.changed: list[Callable[[Companion, bool], None]] = []
        """Called with True when a contact begins, and with False when the neighbour is gone."""
        self.core.hooks.send.append(self._send)
        self.core.hooks.planned.append(self._nudge)

    def present(self) -> list[Companion]:
        return [each for each in self.companions.values() if each.contact and each.contact.neighbour]

    def has_trusted_plain(self, name: str) -> bool:
        return any(
            each.contact and each.contact.routes and each.trusted and each.name == name
            for each in self.companions.values()
        )

    def is_clone(self, companion: Companion) -> bool:
        """Whether another node in contact, or this one, goes by the same name."""
        namesakes = [each for each in self.present() if each.name == companion.name]
        return len(namesakes) > 1 or companion.name == self._trust.keyring.name

    def close(self, why: str, which: Callable[[Companion], bool] = lambda companion: True) -> None:
        for companion in filter(which, self.companions.values()):
            self._part(companion)
            for link in companion.links:
                link.close(why)

    def limit_buffers(self) -> None:
        links = [link for each in self.companions.values() for link in each.links]
        if sum(link.buffered for link in links) > MAX_BUFFERED:
            max(links, key=lambda link: link.buffered).abort("too many large bundles are coming at once")

    async def serve(self, link: Link, plain: PlainTerms | None, trusted: bool) -> None:
        """Run a link until it ends."""
        remote, now = link.remote, self.core.clock.now()
        if plain:
            key: object = link
            companion = Companion(key, plain_name(remote), None, True, now)
        else:
            assert remote.run_id
            member = self._trust.member_at(remote)
            key = (remote.run_id, member.key if member else remote.node_id)
            fresh = Companion(key, eid.parse(remote.node_id).node, member, self._run_id < remote.run_id, now)
            companion = self.companions.get(key, fresh)
        if len(companion.links) >= MAX_LINKS_PER_NEIGHBOUR:
            return
        self.companions[key] = companion
        companion.links.append(link)
        companion.trusted |= trusted
        why = "this node is stopping"
        try:
            if plain:
                self._begin(
                    companion, link, self.core.exchange.meet_plain(plain.key, companion.name, plain.routes, now)
                )
                self._announce(companion)
            elif companion.leads:
                self._choose(companion)
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._send_again if plain else self._await_hello, companion, link)
                why = await link.run(_Handler(self, companion, link))
                nursery.cancel_scope.cancel()
        finally:
            self._unlink(companion, link, why)

    async def _send_again(self, companion: Companion, link: Link) -> None:
        """A plain peer never says when it has room again, and over UDP not even whether it is there."""
        pause = FIRST_ROUND
        while True:
            await trio.sleep(pause)
            pause = min(2 * pause, LONGEST_ROUND)
            if companion.contact and link.remote.kind != "mtcp":
                self.core.exchange.offering.start_over(companion.contact)
                self.core.kick()

    async def _await_hello(self, companion: Companion, link: Link) -> None:
        await trio.sleep(HELLO_TIME)
        if not companion.has_met:
            log.warning("%s at %s said no hello within %d s", companion.name, link.remote.address, HELLO_TIME)
            link.close("it said no hello")

    def _unlink(self, companion: Companion, link: Link, why: str) -> None:
        companion.links.remove(link)
        companion.past_sent += link.bytes_sent
        companion.past_received += link.bytes_received
        if companion.active is link:
            self._part(companion)
        if companion.links:
            if companion.leads:
                self._choose(companion)
            return
        del self.companions[companion.key]
        if companion.has_met:
            log.info("lost contact with %s: %s", companion.name, why)
            for hook in self.changed:
                hook(companion, False)

    def _choose(self, companion: Companion) -> None:
        """Make the fastest link active, and close any second one of its kind, as when both ends dialled."""
        usable = [link for link in companion.links if not link.is_closing]
        best = min(usable, key=lambda link: link.remote.kind in SLOW_LINKS, default=None)
        if best is None:
            return
        if best is not companion.active:
            self._meet(companion, best)
        for link in usable:
            if link is not best and link.remote.kind == best.remote.kind:
                link.close("there is another session with this node")

    def _meet(self, companion: Companion, link: Link) -> None:
        self._part(companion)
        slow = link.remote.kind in SLOW_LINKS
        self._begin(
            companion,
            link,
            self.core.exchange.meet(companion.key, self.core.clock.now(), slow=slow, again=companion.has_met),
        )

    def _begin(self, companion: Companion, link: Link, contact: Contact) -> None:
        companion.active, companion.contact, companion.courier = link, contact, Courier(self._post, link, contact)
        contact.takes_unsigned = companion.trusted or self._trust.is_open
        self._by_contact[contact] = companion
        self.core.kick()

    def _part(self, companion: Companion) -> None:
        if contact := companion.contact:
            companion.active = companion.contact = companion.courier = None
            companion.outbox = deque()
            del self._by_contact[contact]
            self.core.exchange.part(contact, self.core.clock.now())
            self._directory.hear(contact, companion.name, ())
            self.core.save_exchange()
            self.core.kick()

    def _announce(self, companion: Companion) -> None:
        assert companion.active
        remote = companion.active.remote
        if not companion.has_met:
            log.info("in contact with %s over %s at %s", companion.name, remote.kind, remote.address)
            if remote.run_id and self.is_clone(companion):
                log.warning("two running nodes are called %s; a cloned card needs a new home folder", companion.name)
        companion.has_met = True
        for hook in self.changed:
            hook(companion, True)

    def received(self, companion: Companion, link: Link, bundle: bytes, reply: Reply) -> None:
        is_dtnd = link.remote.run_id is not None
        if self._trust.bars(companion.member):
            reply(Outcome.UNACCEPTABLE)
        elif is_dtnd and bundle.startswith(control.OPENING):
            reply(Outcome.STORED)
            try:
                if message := control.unwrap(bundle):
                    self._control(companion, link, message)
            except (BundleError, ExchangeError) as error:
                log.warning("ending the contact with %s: %s", companion.name, error)
                self.close(str(error), lambda each: each is companion)
        elif is_dtnd and (companion.active is not link or not companion.contact or not companion.contact.neighbour):
            reply(Outcome.NO_ROOM)
        else:
            origin = Origin(companion.name, companion.contact if is_dtnd else None, companion.trusted)
            self._intake.take(bundle, origin, lambda result: reply(_outcome(result)))
        self.core.kick()

    def _control(self, companion: Companion, link: Link, message: Message) -> None:
        if isinstance(message, Hello):
            message = self._check(companion, message)
            if not companion.leads and not link.is_closing:
                self._meet(companion, link)
        contact = companion.contact
        if companion.active is not link or contact is None or not (contact.neighbour or isinstance(message, Hello)):
            return
        self.core.exchange.receive(contact, message, self.core.clock.now())
        if isinstance(message, Hello | Advert) and contact.neighbour:
            self._directory.hear(contact, companion.name, contact.neighbour.advert.queries)
        if isinstance(message, Hello):
            self._announce(companion)
            self.core.save_exchange()

    def _check(self, companion: Companion, hello: Hello) -> Hello:
        if hello.identity.name != companion.name:
            raise ExchangeError("its hello bears another name than its session")
        if companion.member and companion.member.role < Role.BASE:
            if hello.identity.base:
                raise ExchangeError("it poses as a base, and its certificate is a member's")
            # No certificate vouches for an ipn number, so only a base is taken at its word.
            return replace(hello, identity=Identity(companion.name))
        return hello

    def _send(self, effect: Send) -> None:
        companion = self._by_contact.get(effect.contact)
        if companion is None:
            return
        slot: list[Message | None] = [None if effect.after_saving else effect.message]
        companion.outbox.append(slot)
        if effect.after_saving:
            self.core.committer.soon(partial(self._saved, companion, effect, slot))
        companion.flush()

    def _saved(self, companion: Companion, effect: Send, slot: list[Message | None], error: StoreError | None) -> None:
        if companion.contact is effect.contact and error:
            self.close(str(error), lambda each: each is companion)
        slot[0] = effect.message
        companion.flush()

    def _nudge(self) -> None:
        for contact, companion in self._by_contact.items():
            if contact.wanted and companion.active:
                companion.active.nudge()


def plain_name(remote: Remote) -> str:
    """A plain peer's node, or if it does not say, its address. One word, since it is stored in lists of names."""
    try:
        return eid.parse(remote.node_id).node or remote.address
    except BundleError:
        return remote.address
