"""The peers and static routes that the operator has set, in the config or at run time."""

import fnmatch
from dataclasses import dataclass, field

import trio

from bundle import scope
from convergence.address import Address
from dtnd.config import Config
from dtnd.errors import NodeError, NotFoundError
from dtnd.node.core import Core

MAX_PEERS = MAX_ROUTES = 256


@dataclass(slots=True, eq=False)
class Peer:
    address: Address
    trusted: bool = False
    from_config: bool = False
    hosts: frozenset[str] = frozenset()
    """What its name resolves to, by which its own connections to this node are recognised."""
    connected: bool = False
    problem: str | None = None
    run_id: bytes | None = None
    """Of the dtnd that last answered there."""
    dialling: trio.CancelScope = field(default_factory=trio.CancelScope)


class Peers:
    def __init__(self, core: Core, config: Config) -> None:
        self._core = core
        self._config = config
        self.peers: dict[Address, Peer] = {}
        self.routes = {pattern: Address.parse(text) for pattern, text in core.saved.get("routes", ())} | dict(
            config.routes
        )
        for text, trusted in core.saved.get("peers", ()):
            self.peers[Address.parse(text)] = Peer(Address.parse(text), trusted)
        for address in (*config.peers, *config.trusted, *(address for _, address in config.routes)):
            self.peers.setdefault(address, Peer(address, from_config=True)).trusted |= address in config.trusted

    def _save(self) -> None:
        added = [[str(peer.address), peer.trusted] for peer in self.peers.values() if not peer.from_config]
        self._core.remember("peers", added)
        routes = [route for route in self.routes.items() if route not in self._config.routes]
        self._core.remember("routes", [[pattern, str(address)] for pattern, address in routes])

    def add(self, address: Address, trusted: bool) -> Peer:
        if address not in self.peers and len(self.peers) >= MAX_PEERS:
            raise NodeError(f"a node takes {MAX_PEERS} peers; remove some")
        peer = self.peers[address] = Peer(address, trusted)
        self._save()
        return peer

    def remove(self, address: Address) -> Peer:
        if address not in self.peers:
            raise NotFoundError(f"{address} is not a peer; see `dtn peer list`")
        peer = self.peers.pop(address)
        self.routes = {pattern: via for pattern, via in self.routes.items() if via != address}
        self._save()
        return peer

    def at(self, caller: Address) -> list[Peer]:
        """The peers on the host that a connection or datagram came from. Its port tells nothing."""
        return [
            peer for peer in self.peers.values() if peer.address.scheme == caller.scheme and caller.host in peer.hosts
        ]

    def set_route(self, pattern: str, address: Address | None) -> None:
        if address is None and self.routes.pop(pattern, None) is None:
            raise NotFoundError(f"there is no route for {pattern!r}; see `dtn route list`")
        if address:
            if len(self.routes) >= MAX_ROUTES:
                raise NodeError(f"a node takes {MAX_ROUTES} routes; remove some")
            self.routes[pattern] = address
        self._save()
        self._core.exchange.reconsider()
        self._core.kick()

    def route_for(self, to: str) -> Address | None:
        """The longest pattern that matches wins."""
        endpoint = scope.destination_of(to).text
        matching = [pattern for pattern in self.routes if fnmatch.fnmatchcase(endpoint, pattern)]
        return self.routes[max(matching, key=len)] if matching else None
