"""TLS for a session: quick on a fast link, and patient on a slow one."""

import math
import ssl
from contextlib import suppress
from dataclasses import dataclass

import trio

_RECORD = 2**14


class _ManyRecords(ssl.SSLObject):
    """Reads all the records that have come. With one a read, each 16 kB of a photo would cost a turn of the loop."""

    def read(self, most: int, /) -> bytes:  # type: ignore[override]
        parts = [super().read(min(most, _RECORD))]
        with suppress(ssl.SSLWantReadError):
            while parts[-1] and (most := most - len(parts[-1])):
                parts.append(super().read(min(most, _RECORD)))
        return b"".join(parts)


@dataclass(frozen=True, slots=True)
class Tls:
    client: ssl.SSLContext
    server: ssl.SSLContext

    def __post_init__(self) -> None:
        self.client.sslobject_class = self.server.sslobject_class = _ManyRecords


class Overheard(trio.abc.Stream):
    """Goes under TLS, which hands on nothing until a record is whole. On a poor link that looks like silence."""

    def __init__(self, stream: trio.abc.Stream) -> None:
        self._stream = stream
        self.heard_at = -math.inf

    async def receive_some(self, max_bytes: int | None = None) -> bytes | bytearray:
        data = await self._stream.receive_some(max_bytes)
        self.heard_at = trio.current_time()
        return data

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        await self._stream.send_all(data)

    async def wait_send_all_might_not_block(self) -> None:
        await self._stream.wait_send_all_might_not_block()

    async def aclose(self) -> None:
        await self._stream.aclose()


def last_heard(stream: trio.abc.Stream) -> float:
    below = stream.transport_stream if isinstance(stream, trio.SSLStream) else None
    return below.heard_at if isinstance(below, Overheard) else -math.inf
