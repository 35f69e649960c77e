"""The blocking client."""

import os
import socket
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, Generic, Self, TypeVar, cast

from dtnd.client import protocol
from dtnd.client.errors import NotRunningError
from dtnd.client.model import Draft, Event, Interests, Object
from dtnd.client.protocol import Operation, Progress
from dtnd.home import find_home, socket_path

T = TypeVar("T")
_PATIENCE = 10.0
"""After this long with no answer, the daemon is asked on another connection whether it still answers at all."""


class _Connection:
    def __init__(self, home: Path) -> None:
        self.wire = protocol.Wire()
        self._home = home
        self._socket = socket.socket(socket.AF_UNIX)
        self._lock = threading.Lock()
        try:
            with socket_path(home) as path:
                self._socket.connect(path)
        except OSError as error:
            self._socket.close()
            raise protocol.unreachable(home, error) from None

    def close(self) -> None:
        self._socket.close()

    def receive(self, timeout: float | None = None) -> bool:
        """False if the time ran out."""
        try:
            self._socket.settimeout(timeout)
            self.wire.feed(self._socket.recv(256 * 1024))
        except TimeoutError:
            return False
        except OSError:
            raise NotRunningError(protocol.GONE) from None
        return True

    def _send(self, line: bytes) -> None:
        self._socket.settimeout(_PATIENCE)
        rest = memoryview(line)
        while rest:
            try:
                rest = rest[self._socket.send(rest) :]
            except TimeoutError:
                self._check_alive()
            except OSError:
                raise NotRunningError(protocol.GONE) from None

    def _check_alive(self) -> None:
        """Some calls take minutes, so silence alone proves nothing."""
        with closing(_Connection(self._home)) as probe:
            probe._send(probe.wire.request("status", {}))
            if probe.receive(_PATIENCE):
                return
        # Half a line would spoil the connection for every later call.
        self._socket.shutdown(socket.SHUT_WR)
        raise NotRunningError(f"dtnd in {self._home} does not answer; see its log, and whether it is paused")

    def call(self, method: str, params: Mapping[str, Any]) -> Any:
        with self._lock:
            self._send(self.wire.request(method, params))
            while not self.wire.is_answered():
                if not self.receive(_PATIENCE):
                    self._check_alive()
            return self.wire.result()


class Subscription(Generic[T]):
    """A stream on a connection of its own. Iterating over it never ends, unless the daemon does."""

    def __init__(self, home: Path, method: str, params: Mapping[str, Any]) -> None:
        self._connection = _Connection(home)
        self._inbox = protocol.Inbox(self._connection.wire)
        try:
            self._connection.call(method, params)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def __iter__(self) -> Iterator[T]:
        return iter(self.receive, None)

    def receive(self, timeout: float | None = None) -> T | None:
        """The next one, or None if the time runs out."""
        deadline = None if timeout is None else time.monotonic() + timeout
        while (item := self._inbox.take()) is None:
            if self._inbox.is_empty:
                self._connection.receive(deadline and max(deadline - time.monotonic(), 0.001))
                if self._inbox.is_empty and deadline is not None and time.monotonic() >= deadline:
                    return None
        return cast(T, item)

    def backlog(self) -> Iterator[T]:
        """The objects that the node held already. Iterating afterwards gives the new ones."""
        while not self._inbox.caught_up:
            if self._inbox.is_empty:
                self._connection.receive()
            elif (item := self._inbox.take()) is not None:
                yield cast(T, item)


class Client:
    """A connection to the daemon whose home folder is given, or else found as `dtn` finds it. Threads may share it."""

    def __init__(self, home: str | os.PathLike[str] | None = None) -> None:
        self.home = find_home(home)
        self._connection = _Connection(self.home)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def call(self, method: str, /, **params: Any) -> Any:
        """Any API method."""
        return self._connection.call(method, params)

    def _run(self, operation: Operation[T]) -> T:
        try:
            request = next(operation)
            while True:
                request = operation.send(self._connection.call(*request))
        except StopIteration as stop:
            return cast(T, stop.value)

    def status(self) -> dict[str, Any]:
        return dict(self.call("status"))

    def publish(
        self,
        attributes: Mapping[str, str],
        payload: bytes | BinaryIO = b"",
        *,
        progress: Progress | None = None,
        **options: Any,
    ) -> Object:
        """Returns once the object is on disk. The options are those of `Draft`."""
        return self._run(protocol.publish(Draft(attributes, **options), payload, progress))

    def publish_many(self, drafts: Iterable[Draft]) -> list[Object]:
        """All of them, or none."""
        return self._run(protocol.publish_many(drafts))

    def send(self, to: str, payload: bytes | BinaryIO, *, progress: Progress | None = None, **options: Any) -> Object:
        """A plain bundle to an endpoint ID. The options are those of the API's `send`."""
        return self._run(protocol.send(to, payload, options, progress))

    def objects(self, interests: Interests = (), threshold: float = 0, *, payloads: bool = False) -> list[Object]:
        return self._run(protocol.objects(interests, threshold, payloads))

    def show(self, object_id: str) -> Object:
        return Object.from_json(self.call("show", id=object_id))

    def read(self, object_id: str) -> bytes:
        self.download(object_id, buffer := BytesIO())
        return buffer.getvalue()

    def download(self, object_id: str, file: BinaryIO, progress: Progress | None = None) -> None:
        self._run(protocol.download(object_id, file, progress))

    def subscribe(
        self,
        interests: Interests = (),
        threshold: float = 0,
        *,
        name: str | None = None,
        payloads: bool = False,
        passive: bool = False,
    ) -> Subscription[Object]:
        """With a `name` it is durable, and each object comes again until `ack` is called for it."""
        return Subscription(
            self.home, "subscribe", protocol.subscribe_params(interests, threshold, name, payloads, passive)
        )

    def ack(self, name: str, *object_ids: str) -> None:
        if object_ids:
            self.call("ack", subscription=name, ids=object_ids)

    def watch(self, events: Sequence[str] = ("state", "neighbor")) -> Subscription[Event]:
        return Subscription(self.home, "watch", {"events": list(events)})
