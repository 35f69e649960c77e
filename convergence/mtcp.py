"""Minimal TCP, as µD3TN speaks it: each bundle is one CBOR byte string, with no handshake and no acknowledgement."""

import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from io import BytesIO

import trio

from bundle import cbor
from bundle.bundle_file import MAX_BUNDLE
from bundle.errors import BundleError
from convergence.link import STREAM_ERRORS, Handler, Remote
from convergence.one_way import OneWayLink

log = logging.getLogger(__name__)
MAX_BUFFERED = 2 * MAX_BUNDLE
_SMALL_BUNDLE = 256 * 1024
_LONGEST_HEAD = 9


def take_frame(buffer: bytearray) -> bytes | None:
    """Remove the first bundle from the buffer, if all of it is there."""
    stream = BytesIO(buffer[:_LONGEST_HEAD])
    try:
        length = cbor.read_head(stream, cbor.BYTE_STRING, "the frame")
    except BundleError:
        if buffer and (buffer[0] >> 5 != cbor.BYTE_STRING or buffer[0] & 31 > 27):
            raise
        return None
    if length > MAX_BUNDLE:
        raise BundleError(f"a frame of {length} bytes is over the limit of {MAX_BUNDLE}")
    end = stream.tell() + length
    if len(buffer) < end:
        return None
    frame = bytes(memoryview(buffer)[stream.tell() : end])
    del buffer[:end]
    return frame


async def receive(
    stream: trio.abc.Stream, peer: str, deliver: Callable[[bytes], Awaitable[None]], buffers: dict[object, bytearray]
) -> None:
    """`buffers` is shared by the connections that share `MAX_BUFFERED`."""
    buffer = buffers[stream] = bytearray()
    try:
        with suppress(*STREAM_ERRORS):
            async for data in stream:
                buffer += data
                while (frame := take_frame(buffer)) is not None:
                    await deliver(frame)
                if len(buffer) > _SMALL_BUNDLE and sum(map(len, buffers.values())) > MAX_BUFFERED:
                    raise BundleError("too many large bundles are coming at once")
    except BundleError as error:
        log.warning("closed the MTCP connection with %s: %s", peer, error)
    finally:
        del buffers[stream]


class MtcpLink(OneWayLink):
    max_bundle = MAX_BUNDLE

    def __init__(self, stream: trio.abc.Stream, remote: Remote) -> None:
        super().__init__(remote)
        self._stream = stream

    async def _transmit(self, bundle: bytes) -> None:
        await self._stream.send_all(cbor.dumps(bundle))

    async def _watch(self, handler: Handler) -> None:
        async def deliver(bundle: bytes) -> None:
            self.bytes_received += len(bundle)
            self.heard_at = trio.current_time()
            handler.received(bundle, lambda outcome: None)
            await handler.keep_up()

        await receive(self._stream, self.remote.address, deliver, {})
