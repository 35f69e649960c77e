"""One node: its parts wired together, and its life from start to a clean stop."""

import logging
import os
import sqlite3
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, suppress

import trio

from bundle import scope
from bundle.store import schema
from bundle.store.schema import DamagedStoreError, NotHeldError, StoreError
from convergence.tcpcl.handshake import RUN_ID_BYTES
from dtnd.config import Config
from dtnd.node import host, recovery
from dtnd.node.assembly import Assembly
from dtnd.node.core import STORE_FILE, Core
from dtnd.node.courier import Post
from dtnd.node.departures import Departures
from dtnd.node.directory import Directory
from dtnd.node.discovery import Discovery
from dtnd.node.intake import Intake
from dtnd.node.links import Links
from dtnd.node.membership import Membership
from dtnd.node.neighbours import Neighbours
from dtnd.node.notices import Notices
from dtnd.node.peers import Peers
from dtnd.node.publishing import Publisher
from dtnd.node.reports import Reports
from dtnd.node.seals import Seals
from dtnd.node.subscriptions import Subscriptions
from dtnd.team.keyring import Keyring
from dtnd.team.trust import Trust
from routing import routers
from routing.model import Identity

log = logging.getLogger(__name__)

BATTERY_INTERVAL = 60.0
GOODBYE_TIME = 1.5


class Node:
    def __init__(self, config: Config, trust: Trust, core: Core) -> None:
        self.config, self.trust, self.core, self.keyring = config, trust, core, trust.keyring
        self.repairs: list[str] = []
        self.started = core.clock.now()
        run_id = os.urandom(RUN_ID_BYTES)
        self.directory = Directory(core, trust)
        self.seals = Seals(trust, core, self.directory.sealing_keys)
        self.publisher = Publisher(core, self.keyring, self.seals, config.bpsec)
        self.departures = Departures(core, self.keyring, self.seals)
        self.notices = Notices(core, trust, self.directory, self.publisher)
        self.subscriptions = Subscriptions(core, self.notices.set_queries)
        self.assembly = Assembly(core)
        self.reports = reports = Reports(core, self.publisher, config.status_reports)
        self.intake = Intake(core, trust, self.notices, self.assembly, reports, config.bpsec)
        post = Post(core, self.departures, self.publisher, reports)
        self.neighbours = Neighbours(post, self.intake, trust, self.directory, run_id)
        self.peers = Peers(core, config)
        self.publisher.leaves_team = self._leaves_team
        self.links = Links(trust, self.peers, self.neighbours, self.intake, run_id)
        self.discovery = Discovery(config, self.links)
        self.membership = Membership(
            core, trust, self.directory, self.notices, self.neighbours, self.links, bool(config.base)
        )

    def _leaves_team(self, to: str) -> bool:
        return self.peers.route_for(to) is not None or self.neighbours.has_trusted_plain(scope.destination_of(to).node)

    def load(self) -> None:
        config, core = self.config, self.core
        chosen = config.routing if config.routing_is_forced else core.saved.get("routing") or config.routing
        try:
            core.exchange.set_routing(chosen or routers.DEFAULT)
        except routers.UnknownRouterError as error:
            log.error("%s; using %s", error, routers.DEFAULT)
        core.exchange.custody.restore(core.stored_copies(self.subscriptions.awaited()))
        self.notices.load()
        core.exchange.custody.confirm_all()
        self.assembly.load()
        if config.base not in (None, core.saved.get("base")):
            core.remember("base", config.base)

    async def _follow_battery(self) -> None:
        while True:
            self.core.exchange.set_battery(await trio.to_thread.run_sync(host.battery))
            self.core.kick()
            await trio.sleep(BATTERY_INTERVAL)

    async def start(self, nursery: trio.Nursery) -> None:
        nursery.start_soon(self.core.committer.run)
        nursery.start_soon(self.core.run)
        nursery.start_soon(self._follow_battery)
        await nursery.start(self.assembly.run)
        await nursery.start(self.links.run, self.config.listen)
        nursery.start_soon(self.discovery.run)

    async def stop(self) -> None:
        self.links.stopping = True
        self.neighbours.close("this node is stopping")
        with trio.move_on_after(GOODBYE_TIME):
            while self.neighbours.companions:
                await trio.sleep(0.01)
        self.core.save_exchange()
        with suppress(StoreError):
            await self.core.committer.flush()


def _load(config: Config, trust: Trust, identity: Identity, uptime: Callable[[], float]) -> Node:
    with ExitStack() as unless_loaded:
        core = Core(config.home, identity, config.store_limit, uptime)
        unless_loaded.callback(core.close)
        node = Node(config, trust, core)
        node.load()
        unless_loaded.pop_all()
    return node


def _load_or_recover(config: Config, trust: Trust, identity: Identity, uptime: Callable[[], float]) -> Node:
    store = config.home / STORE_FILE
    recovery.clear_leftovers(store)
    recovery.note_restore(store)
    recovery.note_cut_off_log(store)
    why: object = "found while running"
    if store.exists() and not store.stat().st_size:
        why = "it is empty"
    elif not recovery.needs_repair(store):
        try:
            return _load(config, trust, identity, uptime)
        except sqlite3.Error as error:
            if not schema.is_damage(error):
                raise schema.explain(error) from None
            why = error
        except (DamagedStoreError, NotHeldError, ValueError, TypeError, LookupError) as error:
            # Damage inside a row gets past SQLite, and shows as a value that makes no sense.
            why = error.__cause__ or error
    story = recovery.recover(store, why)
    node = _load(config, trust, identity, uptime)
    node.repairs.append(story)
    return node


@asynccontextmanager
async def open_node(config: Config, uptime: Callable[[], float] = host.uptime) -> AsyncIterator[Node]:
    """A running node. Leaving the block stops it cleanly; cancelling it is as a kill."""
    with ExitStack() as stack:
        stack.enter_context(host.claim(config.home))
        trust = Trust(Keyring(config.home, config.name), config.open)
        if config.base and not trust.may_be_base:
            log.warning("not acting as a base: this node's invite is a member's")
        aliases = frozenset([f"ipn:{config.ipn}"] if config.ipn else [])
        identity = Identity(trust.keyring.name, bool(config.base) and trust.may_be_base, aliases)
        node = _load_or_recover(config, trust, identity, uptime)
        stack.callback(node.core.close)
        async with trio.open_nursery() as nursery:
            await node.start(nursery)
            yield node
            await node.stop()
            nursery.cancel_scope.cancel()
