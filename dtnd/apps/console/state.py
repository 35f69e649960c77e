"""What the console knows of its node, kept up to date as objects arrive."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import trio

from dtnd.apps.common.following import keep_running
from dtnd.apps.triage import TRIAGE, Casualty, Register
from dtnd.apps.triage.entries import TYPE, tag_key
from dtnd.client import AsyncClient, AsyncSubscription, Client, Draft, Event, Interest, NotRunningError, Object

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Settings:
    home: Path
    gps: str | None = None
    tiles: Path | None = None


class Console:
    def __init__(self, settings: Settings, types: Collection[str]) -> None:
        self.settings = settings
        self.home = settings.home
        self.register = Register()
        self.status: dict[str, Any] = {}
        """As `dtn status`; the last one, while the daemon is away."""
        self.connected = False
        self.version = time.time_ns() // 1000
        """Goes up with every change, and from a higher start after a restart."""
        self.loaded = trio.Event()
        self._changed = trio.Event()
        self._objects: dict[str, dict[str, tuple[Object, float]]] = {name: {} for name in types}
        self._entries: set[str] = set()
        self._early_states: dict[str, Object] = {}
        self._tag_versions: dict[str, int] = {}

    @property
    def is_base(self) -> bool:
        return bool(self.status.get("base"))

    def objects(self, type_name: str) -> list[Object]:
        """Those of a type that some view lists in `types`, with payloads, in order of arrival."""
        now = time.monotonic()
        return [replace(each, age=each.age + now - then) for each, then in self._objects[type_name].values()]

    def changed_since(self, version: int) -> Iterator[Casualty]:
        for tag, changed in reversed(self._tag_versions.items()):
            if changed <= version:
                return
            if casualty := self.register.get(tag):
                yield casualty

    def changed(self) -> None:
        """Have every open page fetch its live parts again."""
        self.version += 1
        self._changed.set()
        self._changed = trio.Event()

    async def wait_for_change(self, version: int) -> None:
        if version == self.version:
            await self._changed.wait()

    async def call(self, method: str, /, **params: Any) -> Any:
        async with AsyncClient(self.home) as node:
            return await node.call(method, **params)

    async def run(self, job: Callable[Concatenate[Client, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run `job(client, ...)` on a thread, with a blocking client of its own."""

        def connected() -> T:
            with Client(self.home) as client:
                return job(client, *args, **kwargs)

        return await trio.to_thread.run_sync(connected, abandon_on_cancel=True)

    async def publish(self, *drafts: Draft) -> Sequence[Object]:
        """The next page that is drawn has them already."""
        async with AsyncClient(self.home) as node:
            published = await node.publish_many(drafts)
        for draft, each in zip(drafts, published, strict=True):
            if not self._knows(each):
                self._take(replace(each, payload=draft.payload))
        return published

    async def refresh_status(self) -> None:
        try:
            self.status = await self.call("status")
        except NotRunningError:
            self.connected = False

    def _is_wanted(self, found: Object) -> bool:
        return found.attributes.get("type") == TYPE or found.attributes.get("type") in self._objects

    def _knows(self, found: Object) -> bool:
        return found.id in self._entries or found.id in self._objects.get(found.attributes.get("type", ""), ())

    def _take(self, found: Object) -> None:
        if not self._is_wanted(found):
            return
        if early := self._early_states.pop(found.id, None):
            found = replace(early, payload=found.payload)
        if (kept := self._objects.get(found.attributes["type"])) is not None:
            if found.payload is None and found.id in kept:
                found = replace(found, payload=kept[found.id][0].payload)
            kept[found.id] = (found, time.monotonic())
        self.changed()
        if tag := self.register.add(found):
            self._entries.add(found.id)
            self._tag_versions.pop(tag_key(tag), None)
            self._tag_versions[tag_key(tag)] = self.version

    async def _watch(self, events: AsyncSubscription[Event]) -> None:
        async for event in events:
            if event.object is None:
                self.changed()
            elif self._knows(event.object):
                self._take(event.object)
            elif self._is_wanted(event.object):
                # States and objects come on two connections, so a state can overtake its object.
                self._early_states[event.object.id] = event.object

    async def _follow_once(self) -> None:
        self._early_states.clear()
        interests = [Interest("type", name) for name in {TYPE, *self._objects}]
        try:
            async with (
                AsyncClient(self.home) as node,
                node.watch() as events,
                node.subscribe(interests, payloads=True, passive=True) as matches,
                trio.open_nursery() as nursery,
            ):
                self.status = await node.status()
                nursery.start_soon(self._watch, events)
                async for each in matches.backlog():
                    self._take(each)
                # A subscription leaves out what has expired, but a responder must see that a tag never arrived.
                for each in await node.objects(TRIAGE, payloads=True) if not self.is_base else ():
                    if each.own and not self._knows(each):
                        self._take(each)
                self.connected = True
                self.loaded.set()
                self.changed()
                async for each in matches:
                    self._take(each)
        finally:
            if self.connected:
                self.connected = False
                self.changed()

    async def follow(self) -> None:
        await keep_running(self._follow_once)
