"""Setting links up: listening, dialling with back-off, and deciding whom to talk to."""

import logging
import random
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import trio

from bundle import eid
from bundle.errors import BundleError
from convergence import mtcp, tcp, udp
from convergence.address import Address
from convergence.link import Link, LinkError, Remote
from convergence.tcpcl.handshake import Terms, TrustError, open_session
from convergence.tcpcl.session import KEEPALIVE
from dtnd.node.intake import Intake, Origin
from dtnd.node.neighbours import SLOW_LINKS, Neighbours, PlainTerms, plain_name
from dtnd.node.peers import Peer, Peers
from dtnd.team.trust import Trust
from routing.model import Lane

log = logging.getLogger(__name__)

MAX_HANDSHAKES = 64
MAX_SESSIONS = 128
MAX_MTCP_CALLERS = 8
FIRST_REDIAL, LAST_REDIAL = 0.1, 3.0
SLOW_KEEPALIVE = 5
"""One TLS record can take seconds over Bluetooth, whose own supervision notices a lost peer sooner."""
REMEMBER_STRANGERS = 60.0


@dataclass(frozen=True, slots=True)
class Stranger:
    why: str
    at: float


class Links:
    def __init__(self, trust: Trust, peers: Peers, neighbours: Neighbours, intake: Intake, run_id: bytes) -> None:
        self._trust = trust
        self._peers = peers
        self._neighbours = neighbours
        self._intake = intake
        self.run_id = run_id
        self.listening: list[Address] = []
        self._strangers: dict[str, Stranger] = {}
        self._complaints: dict[tuple[str, str], float] = {}
        self._handshakes: list[trio.CancelScope] = []
        self._sessions = 0
        self._mtcp_buffers: dict[object, bytearray] = {}
        self._dialled: dict[Peer, Link] = {}
        self._redial = trio.Event()
        self.stopping = False
        neighbours.changed.append(lambda companion, present: None if present else self.redial())

    async def run(self, addresses: tuple[Address, ...], task_status: trio.TaskStatus[None]) -> None:
        async with trio.open_nursery() as self._nursery:
            for address in addresses:
                await self._listen(address)
            for peer in self._peers.peers.values():
                self._nursery.start_soon(self._keep_dialling, peer)
            task_status.started()
            await trio.sleep_forever()

    async def _listen(self, address: Address) -> None:
        if address.scheme == "udp":
            sockets = [await udp.listen(address)]
            self._nursery.start_soon(udp.receive, sockets[0], self._take_unsolicited)
        else:
            listeners = await tcp.listen(address)
            sockets = [listener.socket for listener in listeners]
            self._nursery.start_soon(
                tcp.accept, listeners, self._answer if address.scheme == "tcp" else self._answer_mtcp
            )
        for host, port, *_ in (each.getsockname() for each in sockets):
            self.listening.append(Address(host, port, address.scheme, address.scheme != "tcp"))

    def strangers(self) -> dict[str, str]:
        """Who was lately refused for not being of this team, and why."""
        since = trio.current_time() - REMEMBER_STRANGERS
        return {address: each.why for address, each in self._strangers.items() if each.at > since}

    def redial(self) -> None:
        self._redial.set()
        self._redial = trio.Event()

    def team_changed(self) -> None:
        self._strangers.clear()
        for handshake in self._handshakes:
            handshake.cancel()
        self._neighbours.close("this node's team has changed")
        self.redial()

    def add_peer(self, address: Address, trusted: bool) -> None:
        known = self._peers.peers.get(address)
        if known and (known.trusted, known.address.plain) == (trusted, address.plain):
            self.redial()
            return
        if known:
            self._hang_up(known)
        self._nursery.start_soon(self._keep_dialling, self._peers.add(address, trusted))

    def remove_peer(self, address: Address) -> None:
        peer = self._peers.remove(address)
        self._hang_up(peer)
        self._neighbours.close(
            "the operator removed the peer",
            lambda each: any(peer.run_id and link.remote.run_id == peer.run_id for link in each.links),
        )

    def _hang_up(self, peer: Peer) -> None:
        if link := self._dialled.pop(peer, None):
            link.close("the operator removed the peer")
        else:
            peer.dialling.cancel()

    def is_linked(self, run_id: bytes | None, kind: str) -> bool:
        links = (link for each in self._neighbours.companions.values() for link in each.links)
        return run_id is not None and any(it.remote.run_id == run_id and it.remote.kind == kind for it in links)

    async def _keep_dialling(self, peer: Peer) -> None:
        delay = FIRST_REDIAL
        with peer.dialling:
            while self._peers.peers.get(peer.address) is peer and not self.stopping:
                peer.connected = self.is_linked(peer.run_id, "tcp")
                began = trio.current_time()
                if not peer.connected:
                    await self._dial(peer)
                    peer.connected = self.is_linked(peer.run_id, "tcp")
                delay = FIRST_REDIAL if trio.current_time() - began > LAST_REDIAL else min(delay * 1.5, LAST_REDIAL)
                with trio.move_on_after(delay * random.uniform(0.75, 1)):
                    await self._redial.wait()
                    delay = FIRST_REDIAL
                    await trio.sleep(delay / 2)

    async def _dial(self, peer: Peer) -> None:
        address = peer.address
        try:
            with suppress(OSError, UnicodeError):
                found = await trio.socket.getaddrinfo(address.host, address.port, type=trio.socket.SOCK_STREAM)
                peer.hosts = frozenset(str(place[0]) for *_, place in found)
            if address.scheme == "udp":
                link = await udp.UdpLink.to(address)
                with link.socket:
                    await self._serve(link, [peer])
                return
            async with await tcp.dial(address) as stream:
                remote = Remote(address.scheme, str(address), dialled=True)
                if address.scheme == "mtcp":
                    await self._serve(mtcp.MtcpLink(stream, remote), [peer])
                else:
                    await self._serve(await self._shake_hands(stream, remote, [peer]), [peer])
        except LinkError as error:
            if str(error) != peer.problem:
                log.warning("cannot reach %s: %s", address, error)
            peer.problem = str(error)
            self._note_stranger(str(address), error)

    async def _answer(self, stream: trio.SocketStream, caller: Address) -> None:
        await self.converse(stream, Remote("tcp", str(caller)), caller.host, self._peers.at(caller))

    async def converse(
        self, stream: trio.abc.Stream, remote: Remote, host: str, peers: list[Peer] | None = None
    ) -> bool:
        """Run a session on a stream that was accepted or found by discovery. False if none came of it."""
        try:
            await self._serve(await self._shake_hands(stream, remote, peers or []), peers or [])
        except LinkError as error:
            now = trio.current_time()
            self._complaints = {key: at for key, at in list(self._complaints.items())[-256:] if at > now - 30}
            if self._complaints.setdefault((host, str(error)), now) == now:
                log.warning("no session with %s: %s", remote.address, error)
            self._note_stranger(host, error)
            return False
        return True

    def _note_stranger(self, address: str, error: LinkError) -> None:
        if isinstance(error, TrustError):
            self._strangers.pop(address, None)
            self._strangers = dict(list(self._strangers.items())[-31:]) | {
                address: Stranger(str(error), trio.current_time())
            }

    async def _shake_hands(self, stream: trio.abc.Stream, remote: Remote, peers: list[Peer]) -> Link:
        keyring, team = self._trust.keyring, self._trust.keyring.team
        plain_allowed = self._trust.is_open or any(peer.address.plain for peer in peers)
        terms = Terms(
            eid.of_node(keyring.name).text,
            self.run_id,
            tls=team.tls if team else None,
            chain=team.chain if team else b"",
            plain_text=plain_allowed,
            announce=team is not None or self._trust.is_open,
            keepalive=SLOW_KEEPALIVE if remote.kind in SLOW_LINKS else KEEPALIVE,
            judge=self._judge,
        )
        # The oldest gives way, so that callers who say nothing cannot lock out those who come after.
        if len(self._handshakes) >= MAX_HANDSHAKES:
            self._handshakes.pop(0).cancel()
        with trio.CancelScope() as scope:
            self._handshakes.append(scope)
            try:
                return await open_session(stream, terms, remote)
            finally:
                if scope in self._handshakes:
                    self._handshakes.remove(scope)
        raise LinkError("the handshake was given up for newer ones, or for a change of team")

    def _judge(self, remote: Remote) -> None:
        if remote.run_id == self.run_id:
            raise LinkError("that is this node itself")
        if self._sessions >= MAX_SESSIONS or self.stopping:
            raise LinkError(
                "this node is stopping" if self.stopping else f"this node has {MAX_SESSIONS} sessions already"
            )
        if remote.run_id is None and remote.certificate is None:
            return
        try:
            eid.node_name(eid.parse(remote.node_id).node)
        except BundleError as error:
            raise LinkError(f"its node ID is not valid: {error}") from None
        self._trust.member_at(remote)

    async def _serve(self, link: Link, peers: list[Peer]) -> None:
        remote = link.remote
        peer, trusted = peers[0] if remote.dialled and peers else None, any(each.trusted for each in peers)
        plain = (
            None
            if remote.run_id
            else PlainTerms(remote.node_id or remote.address, self._routes_to(remote, peer, trusted))
        )
        if peer:
            peer.connected, peer.problem, peer.run_id = True, None, remote.run_id
            self._dialled[peer] = link
        for known_as in (remote.address, remote.address.rpartition(":")[0].strip("[]")):
            self._strangers.pop(known_as, None)
        self._sessions += 1
        try:
            await self._neighbours.serve(link, plain, trusted)
        finally:
            self._sessions -= 1
            if peer:
                self._dialled.pop(peer, None)

    def _routes_to(self, remote: Remote, peer: Peer | None, trusted: bool) -> Callable[[Lane], bool]:
        name = plain_name(remote)

        def routes(lane: Lane) -> bool:
            # Its node ID is only its own word, which must not win it what was sent to a member by name.
            is_addressed = lane.target == name and (self._trust.is_open or (trusted and ":" in lane.to))
            return is_addressed or (peer is not None and self._peers.route_for(lane.to) == peer.address)

        return routes

    async def _answer_mtcp(self, stream: trio.SocketStream, caller: Address) -> None:
        sender = Address(caller.host, caller.port, "mtcp", plain=True)
        if len(self._mtcp_buffers) >= MAX_MTCP_CALLERS:
            log.warning("refused %s: there are %d MTCP connections already", sender, MAX_MTCP_CALLERS)
            return
        await mtcp.receive(stream, str(sender), partial(self._take_unsolicited, sender), self._mtcp_buffers)

    async def _take_unsolicited(self, sender: Address, bundle: bytes) -> None:
        trusted = any(peer.trusted for peer in self._peers.at(sender))
        self._intake.take(bundle, Origin(str(sender), trusted=trusted), lambda result: None)
        await self._neighbours.core.committer.keep_up()
