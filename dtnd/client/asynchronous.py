"""The trio client. Its methods are the blocking client's, awaited."""

import os
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, Generic, Self, TypeVar, cast

import trio

from dtnd.client import protocol
from dtnd.client.errors import NotRunningError
from dtnd.client.model import Draft, Event, Interests, Object
from dtnd.client.protocol import Operation, Progress
from dtnd.home import find_home, socket_path

T = TypeVar("T")
_BROKEN = (trio.BrokenResourceError, trio.ClosedResourceError)


class _Connected:
    """Connects when its `async with` block is entered."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self._wire = protocol.Wire()
        self._lock = trio.Lock()

    async def __aenter__(self) -> Self:
        try:
            with socket_path(self.home) as path:
                self._stream = await trio.open_unix_socket(path)
        except OSError as error:
            raise protocol.unreachable(self.home, error) from None
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stream.socket.close()

    async def _receive(self) -> None:
        try:
            self._wire.feed(await self._stream.receive_some(256 * 1024))
        except _BROKEN:
            raise NotRunningError(protocol.GONE) from None

    async def _call(self, method: str, params: Mapping[str, Any]) -> Any:
        async with self._lock:
            try:
                # Half a line would spoil the connection for every later call.
                with trio.CancelScope(shield=True):
                    await self._stream.send_all(self._wire.request(method, params))
            except _BROKEN:
                raise NotRunningError(protocol.GONE) from None
            while not self._wire.is_answered():
                await self._receive()
            return self._wire.result()


class AsyncSubscription(_Connected, Generic[T]):
    def __init__(self, home: Path, method: str, params: Mapping[str, Any]) -> None:
        super().__init__(home)
        self._request = (method, params)
        self._inbox = protocol.Inbox(self._wire)

    async def __aenter__(self) -> Self:
        await super().__aenter__()
        try:
            await self._call(*self._request)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        return await self.receive()

    async def receive(self) -> T:
        await trio.lowlevel.checkpoint_if_cancelled()
        while (item := self._inbox.take()) is None:
            if self._inbox.is_empty:
                await self._receive()
        return cast(T, item)

    async def backlog(self) -> AsyncIterator[T]:
        while not self._inbox.caught_up:
            if self._inbox.is_empty:
                await self._receive()
            elif (item := self._inbox.take()) is not None:
                yield cast(T, item)


class AsyncClient(_Connected):
    """Use it as `async with AsyncClient() as node`. Tasks may share it."""

    def __init__(self, home: str | os.PathLike[str] | None = None) -> None:
        super().__init__(find_home(home))

    async def call(self, method: str, /, **params: Any) -> Any:
        return await self._call(method, params)

    async def _run(self, operation: Operation[T]) -> T:
        try:
            request = next(operation)
            while True:
                request = operation.send(await self._call(*request))
        except StopIteration as stop:
            return cast(T, stop.value)

    async def status(self) -> dict[str, Any]:
        return dict(await self.call("status"))

    async def publish(
        self,
        attributes: Mapping[str, str],
        payload: bytes | BinaryIO = b"",
        *,
        progress: Progress | None = None,
        **options: Any,
    ) -> Object:
        return await self._run(protocol.publish(Draft(attributes, **options), payload, progress))

    async def publish_many(self, drafts: Iterable[Draft]) -> list[Object]:
        return await self._run(protocol.publish_many(drafts))

    async def send(
        self, to: str, payload: bytes | BinaryIO, *, progress: Progress | None = None, **options: Any
    ) -> Object:
        return await self._run(protocol.send(to, payload, options, progress))

    async def objects(self, interests: Interests = (), threshold: float = 0, *, payloads: bool = False) -> list[Object]:
        return await self._run(protocol.objects(interests, threshold, payloads))

    async def show(self, object_id: str) -> Object:
        return Object.from_json(await self.call("show", id=object_id))

    async def read(self, object_id: str) -> bytes:
        await self.download(object_id, buffer := BytesIO())
        return buffer.getvalue()

    async def download(self, object_id: str, file: BinaryIO, progress: Progress | None = None) -> None:
        await self._run(protocol.download(object_id, file, progress))

    def subscribe(
        self,
        interests: Interests = (),
        threshold: float = 0,
        *,
        name: str | None = None,
        payloads: bool = False,
        passive: bool = False,
    ) -> AsyncSubscription[Object]:
        return AsyncSubscription(
            self.home, "subscribe", protocol.subscribe_params(interests, threshold, name, payloads, passive)
        )

    async def ack(self, name: str, *object_ids: str) -> None:
        if object_ids:
            await self.call("ack", subscription=name, ids=object_ids)

    def watch(self, events: Sequence[str] = ("state", "neighbor")) -> AsyncSubscription[Event]:
        return AsyncSubscription(self.home, "watch", {"events": list(events)})
