"""Over any order of contacts, cuts and restarts, no accepted object is lost or delivered twice.

Real nodes with real stores run in one trio loop, linked by memory streams that can be cut at any byte.
"""

import functools
import hashlib
import queue
import shutil
import tempfile
import threading
from collections import Counter
from pathlib import Path

import trio
import trio.testing
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from bundle.dataobject import Draft
from bundle.interests import Interest, Query
from bundle.scope import Priority
from convergence.link import Remote
from dtnd.config import Config
from dtnd.node.node import open_node
from routing import routers

NAMES = ("base", "a", "b", "c")
names = st.sampled_from(NAMES)


class Fragile(trio.abc.Stream):
    """Breaks once it has sent so many bytes."""

    def __init__(self, stream, budget):
        self.stream, self.budget = stream, budget

    async def send_all(self, data):
        allowed, self.budget = self.budget, self.budget - len(data)
        await self.stream.send_all(data[: max(0, allowed)])
        if self.budget < 0:
            raise trio.BrokenResourceError("cut")

    async def receive_some(self, max_bytes=None):
        return await self.stream.receive_some(max_bytes)

    async def wait_send_all_might_not_block(self):
        await self.stream.wait_send_all_might_not_block()

    async def aclose(self):
        await self.stream.aclose()


class Network:
    def __init__(self, nursery, folder):
        self.nursery, self.folder = nursery, folder
        self.nodes, self.lives, self.links = {}, {}, []
        self.accepted, self.handled = {}, Counter()

    async def _live(self, name, task_status):
        config = Config(self.folder / name, name, base=name == "base", listen=(), discovery=(), open=True)
        ended = trio.Event()
        with trio.CancelScope() as scope:
            async with open_node(config) as node, trio.open_nursery() as tasks:
                self.nodes[name], self.lives[name] = node, (scope, ended, tasks)
                if name == "base":
                    self.feed = await node.subscriptions.attach("app", Query((Interest("n"),)))
                task_status.started()
                await trio.sleep_forever()
        ended.set()

    async def start(self, name):
        await self.nursery.start(self._live, name)

    async def kill_and_restart(self, name):
        scope, ended, _ = self.lives[name]
        scope.cancel()
        await ended.wait()
        await self.start(name)

    async def publish(self, name, size, priority):
        node, data = self.nodes[name], hashlib.shake_128(bytes([len(self.accepted)])).digest(size)
        payload = node.publisher.payload(data=data)
        admission = node.publisher.sign(Draft({"n": ""}, "base", priority), payload, payload.finish())
        await node.core.committer.wait_for(functools.partial(node.core.admit, [admission]))
        self.accepted[admission.copy.id] = (name, data)

    async def connect(self, pair, budgets):
        async def converse(name, stream, dialled):
            async with stream:
                await self.nodes[name].links.converse(stream, Remote("tcp", name, dialled=dialled), name)

        streams = trio.testing.memory_stream_pair()
        self.links.append(streams)
        for name, stream, budget, dialled in zip(pair, streams, budgets, (True, False), strict=True):
            self.lives[name][2].start_soon(converse, name, Fragile(stream, budget), dialled)

    async def cut(self, index):
        for stream in self.links.pop(index % len(self.links)) if self.links else ():
            await stream.aclose()

    async def let_commits_pass(self, count):
        for _ in range(count):
            for node in self.nodes.values():
                await node.core.committer.flush()

    async def let_the_app_read(self):
        base = self.nodes["base"]
        for record in self.feed.take():
            assert base.seals.read(record, 0, 10**6) == self.accepted[record.id][1]
            self.handled[record.id] += 1
            base.subscriptions.acknowledge("app", [record.id])
        await base.core.committer.flush()

    async def heal(self):
        for name in NAMES[1:]:
            await self.connect((name, "base"), (10**9, 10**9))
        with trio.fail_after(30):
            while not all(self.nodes[name].core.copies[key].receipt_by for key, (name, _) in self.accepted.items()):
                await self.let_commits_pass(1)
        await self.let_the_app_read()
        await self.kill_and_restart("base")
        await self.let_the_app_read()
        assert self.handled == Counter(self.accepted.keys())


class AnyOrder(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, ready = Path(tempfile.mkdtemp()), queue.Queue()

        async def host():
            async with trio.open_nursery() as nursery:
                ready.put((Network(nursery, self.folder), trio.lowlevel.current_trio_token()))
                await trio.sleep_forever()

        self.thread = threading.Thread(target=trio.run, args=(host,), daemon=True)
        self.thread.start()
        self.network, self.token = ready.get()
        for name in NAMES:
            self.do(self.network.start, name)

    def do(self, action, *arguments):
        trio.from_thread.run(action, *arguments, trio_token=self.token)

    def on_node(self, name, change):
        core = self.network.nodes[name].core
        trio.from_thread.run_sync(lambda: (change(core), core.kick()), trio_token=self.token)

    @initialize(router=st.sampled_from(routers.names()))
    def choose_the_fleets_router(self, router):
        for name in NAMES:
            self.swap_router(name, router)

    @rule(name=names, router=st.sampled_from(routers.names()))
    def swap_router(self, name, router):
        self.on_node(name, lambda core: (core.exchange.set_routing(router), core.remember("routing", router)))

    @rule(name=names, seconds=st.sampled_from([0, 100, 1000]))
    def set_ttr(self, name, seconds):
        self.on_node(name, lambda core: core.exchange.set_ttr(seconds, core.clock.now()))

    @rule(name=names, size=st.sampled_from([0, 900, 120_000]), priority=st.sampled_from(Priority))
    def publish(self, name, size, priority):
        self.do(self.network.publish, name, size, priority)

    @rule(
        pair=st.permutations(NAMES),
        budgets=st.tuples(*[st.integers(0, 4000) | st.integers(0, 200_000)] * 2),
        commits=st.integers(0, 8),
    )
    def connect(self, pair, budgets, commits):
        self.do(self.network.connect, pair[:2], budgets)
        self.do(self.network.let_commits_pass, commits)

    @rule(index=st.integers(0, 9))
    def cut(self, index):
        self.do(self.network.cut, index)

    @rule(name=names)
    def kill_and_restart(self, name):
        self.do(self.network.kill_and_restart, name)

    @rule()
    def let_the_app_read(self):
        self.do(self.network.let_the_app_read)

    def teardown(self):
        try:
            self.do(self.network.heal)
        finally:
            self.token.run_sync_soon(self.network.nursery.cancel_scope.cancel)
            self.thread.join()
            shutil.rmtree(self.folder)


TestAnyOrder = AnyOrder.TestCase
TestAnyOrder.settings = settings(max_examples=25, stateful_step_count=40)
