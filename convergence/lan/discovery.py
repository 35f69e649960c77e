"""Announcing this node and hearing others on every interface, as interfaces come and go."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from ipaddress import ip_address

import trio

from convergence.address import Address
from convergence.asyncio_thread import AsyncioThread
from convergence.lan import beacon, interfaces, mdns
from convergence.lan.interfaces import Interface
from convergence.lan.multicast import Multicast
from convergence.tcp import describe

log = logging.getLogger(__name__)

LONGEST_QUERY_GAP = 30.0
ECHO_TIME = 4 * beacon.INTERVAL


class LanDiscovery:
    def __init__(
        self,
        run_id: bytes,
        listening: Sequence[Address],
        thread: AsyncioThread,
        found: Callable[[bytes, Address], None],
    ) -> None:
        self._run_id = run_id
        self._listening = [each for each in listening if each.scheme == "tcp"]
        self._thread = thread
        self._found = found
        self._beacons: list[Multicast] = []
        self._queries: list[Multicast] = []
        self._changed = trio.Event()
        self._echoed_at: dict[str, float] = {}
        self.interfaces: tuple[Interface, ...] = ()
        self.problems: dict[str, str] = {}
        self.last_heard: float | None = None
        """When another node last announced itself."""

    def blocked(self) -> list[str]:
        """The interfaces on which this node does not even hear its own beacons."""
        announced, since = {it.name for it, _, _ in self.endpoints()}, trio.current_time() - ECHO_TIME
        return sorted(name for name in announced if self._echoed_at.get(name, since) < since)

    def endpoints(self) -> Iterator[tuple[Interface, str, int]]:
        """Where this node can be dialled: each interface, with an address and a port."""
        for interface in self.interfaces:
            for address in self._listening:
                host = ip_address(address.host.partition("%")[0])
                is_own = any(host == each.ip for each in interface.addresses)
                if own := interface.own(host.version) if host.is_unspecified else str(host) if is_own else None:
                    yield interface, own, address.port

    def _open(self, stack: ExitStack, port: int) -> list[Multicast]:
        groups = []
        for version in (4, 6):
            try:
                groups.append(Multicast(version, port))
                stack.callback(groups[-1].close)
            except OSError as error:
                if version == 4:
                    self.problems[str(port)] = f"UDP port {port} cannot be opened for discovery: {describe(error)}"
                    log.warning("%s", self.problems[str(port)])
        return groups

    async def run(self) -> None:
        with ExitStack() as stack:
            self._beacons, self._queries = self._open(stack, beacon.PORT), self._open(stack, mdns.PORT)
            changes = interfaces.Changes()
            stack.callback(changes.close)
            async with trio.open_nursery() as nursery:
                for groups, heard in ((self._beacons, self._heard_beacon), (self._queries, self._heard_mdns)):
                    for group in groups:
                        nursery.start_soon(group.listen, heard)
                for task in (self._send_beacons, self._send_queries, self._respond):
                    nursery.start_soon(task)
                while True:
                    self._follow(interfaces.snapshot())
                    await changes.wait()

    def _follow(self, current: tuple[Interface, ...]) -> None:
        if current != self.interfaces:
            self.interfaces = current
            self._echoed_at = {it.name: self._echoed_at.get(it.name, trio.current_time()) for it in current}
            for group in (*self._beacons, *self._queries):
                group.follow(current)
            self._changed.set()
            self._changed = trio.Event()

    def _beacon(self) -> None:
        for interface, source, port in self.endpoints():
            for group in self._beacons:
                if group.version == (6 if ":" in source else 4):
                    group.send(beacon.encode(self._run_id, port), interface, source)

    async def _send_beacons(self) -> None:
        while True:
            self._beacon()
            with trio.move_on_after(beacon.INTERVAL):
                await self._changed.wait()

    async def _send_queries(self) -> None:
        gap, query = 1.0, mdns.query()
        while True:
            for group in self._queries:
                for interface in self.interfaces:
                    if source := interface.own(group.version):
                        group.send(query, interface, source)
            with trio.move_on_after(gap) as waited:
                await self._changed.wait()
            gap = min(2 * gap, LONGEST_QUERY_GAP) if waited.cancelled_caught else 1.0

    async def _respond(self) -> None:
        """zeroconf cannot start with no address, nor follow changes, so each set of interfaces gets a new one."""
        while True:
            changed, endpoints, responder = self._changed, list(self.endpoints()), None
            outward = [each for each in endpoints if not each[0].is_loopback] or endpoints
            try:
                self.problems.pop("mdns", None)
                if outward:
                    port = outward[0][2]
                    links = list(dict.fromkeys(interface for interface, _, _ in outward))
                    addresses = [address for _, address, at in outward if at == port]
                    responder = await self._thread.call(mdns.announce(self._run_id, port, links, addresses))
                await changed.wait()
            except Exception as error:
                self.problems["mdns"] = f"mDNS cannot announce this node: {describe(error)}"
                with trio.move_on_after(LONGEST_QUERY_GAP):
                    await changed.wait()
            finally:
                if responder:
                    await self._thread.clean_up(responder.async_close())

    def _heard_beacon(self, data: bytes, sender: str, interface: Interface) -> None:
        if decoded := beacon.decode(data):
            if decoded[0] == self._run_id:
                self._echoed_at[interface.name] = trio.current_time()
            self._report(*decoded, (sender,), interface)

    def _heard_mdns(self, data: bytes, sender: str, interface: Interface) -> None:
        for each in mdns.announcements(data):
            own = {str(address.ip) for address in interface.addresses}
            # Only this machine may name this machine, or a neighbour could have any local port dialled.
            named = [it for it in each.addresses if it not in own or sender.partition("%")[0] in own]
            self._report(each.run_id, each.port, named if each.addresses else (sender,), interface)

    def _report(self, run_id: bytes, port: int, addresses: Sequence[str], interface: Interface) -> None:
        if run_id != self._run_id and port:
            self.last_heard = trio.current_time()
            for host in filter(None, map(interface.host_on_link, addresses)):
                self._found(run_id, Address(host, port))
