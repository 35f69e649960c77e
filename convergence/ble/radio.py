"""One adapter in use: it advertises, scans, and turns connections in either role into streams."""

import logging
import secrets
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from typing import Any

import trio
from bleak.backends.device import BLEDevice

from convergence.asyncio_thread import AsyncioThread
from convergence.ble import central
from convergence.ble.bluez import TAG_BYTES, Adapter, Bluez
from convergence.ble.stream import Frame, FrameKind, GattStream
from convergence.link import Remote

log = logging.getLogger(__name__)

MAX_LINKS = 7
FIRST_RETRY, LAST_RETRY = 1.0, 10.0
TRIES = 3
"""Failed connections in a row, after which a peer must be seen again."""
OPEN_TIME = 10.0
_REMEMBERED = 256

Converse = Callable[[trio.abc.Stream, Remote], Awaitable[bool]]
"""Runs a session on the stream, and says whether one came of it."""


def reason(error: BaseException) -> str:
    return str(error) or type(error).__name__


class Radio:
    def __init__(
        self, thread: AsyncioThread, bluez: Bluez, adapter: Adapter, run_id: bytes, converse: Converse, quiet: float
    ) -> None:
        """A scan that reports nothing for `quiet` seconds is restarted."""
        self._thread = thread
        self._bluez = bluez
        self._adapter = adapter
        self._tag = run_id[:TAG_BYTES]
        self._converse = converse
        self._quiet = quiet
        self._accepted: dict[str, GattStream] = {}
        self._calling: set[bytes] = set()
        self._retries: dict[bytes, tuple[float, float]] = {}
        self._seen_at = 0.0
        self.advertising = False
        self.problem: str | None = None
        self.scan_restarts = 0

    async def run(self, task_status: trio.TaskStatus[None]) -> None:
        async with trio.open_nursery() as self._nursery:
            written, left = (
                partial(self._thread.to_trio, self._written),
                partial(self._thread.to_trio, self._disconnected),
            )
            try:
                await self._thread.call(self._bluez.serve(self._adapter, self._tag, written, left))
                self.advertising = True
            except Exception as error:
                log.warning(
                    "Bluetooth: %s cannot advertise (%s), so this node only scans", self._adapter.name, reason(error)
                )
            task_status.started()
            await self._scan()

    def _trouble(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("Bluetooth: %s", problem)
        self.problem = problem

    async def _scan(self) -> None:
        while True:
            try:
                scanner = await self._thread.call(
                    central.start_scan(self._adapter.name, partial(self._thread.to_trio, self._seen))
                )
            except Exception as error:
                self._trouble(f"the scan does not start ({reason(error)}); it is tried again")
                await trio.sleep(self._quiet / 4)
                continue
            try:
                self._seen_at = trio.current_time()
                while trio.current_time() < self._seen_at + self._quiet:
                    await trio.sleep_until(self._seen_at + self._quiet)
            finally:
                failure = await self._thread.clean_up(scanner.stop())
            self.scan_restarts += 1
            if failure:
                self._trouble(f"the scan has stalled ({reason(failure)}); it is being restarted")
            else:
                self.problem = None

    def _seen(self, tag: bytes, device: BLEDevice) -> None:
        now = self._seen_at = trio.current_time()
        self.problem = None
        # The lower tag connects, unless the other side has no way of seeing it.
        is_ours_to_call = tag != self._tag and (self._tag < tag or not self.advertising)
        is_due = tag not in self._calling and now >= self._retries.get(tag, (0, 0))[0]
        if is_ours_to_call and is_due and len(self._calling) + len(self._accepted) < MAX_LINKS:
            self._calling.add(tag)
            self._spawn(self._call, tag, device)

    def _spawn(self, task: Callable[..., Awaitable[None]], *arguments: object) -> None:
        try:
            self._nursery.start_soon(task, *arguments)
        except RuntimeError:
            log.debug("a Bluetooth event came after its adapter was given up")

    async def _transmit(self, send: Callable[[list[bytes]], Coroutine[Any, Any, None]], frames: list[bytes]) -> None:
        try:
            await self._thread.call(send(frames))
        except Exception as error:
            raise trio.BrokenResourceError(reason(error)) from None

    async def _call(self, tag: bytes, device: BLEDevice) -> None:
        """Stays with a peer for as long as it answers, since BlueZ may not report it again while it stands still."""
        delay, misses = FIRST_RETRY, 0
        try:
            while misses < TRIES:
                had_session = await self._connect(device)
                misses = misses + 1 if had_session is None else 0
                delay = FIRST_RETRY if had_session is not False else min(2 * delay, LAST_RETRY)
                await trio.sleep(delay if misses < TRIES else 0)
            delay = min(2 * self._retries.pop(tag, (0, FIRST_RETRY / 2))[1], LAST_RETRY)
            self._retries = dict(list(self._retries.items())[-_REMEMBERED:]) | {
                tag: (trio.current_time() + delay, delay)
            }
        finally:
            self._calling.discard(tag)

    async def _connect(self, device: BLEDevice) -> bool | None:
        """Whether a session came of it; None if the peer did not answer."""

        def received(packed: bytes) -> None:
            if (frame := Frame.decode(packed)) and frame.channel == stream.channel:
                self._thread.to_trio(stream.on_frame, frame)

        def lost() -> None:
            self._thread.to_trio(stream.break_off, "the Bluetooth connection was lost")

        connection = central.Connection(self._adapter.name, device, received, lost)
        stream = GattStream(secrets.randbits(16), partial(self._transmit, connection.write))
        try:
            try:
                await self._thread.call(connection.connect())
                with trio.fail_after(OPEN_TIME):
                    await stream.open()
            except Exception as error:
                log.info("Bluetooth: no connection with %s: %s", device.address, reason(error))
                return None
            async with stream:
                return await self._converse(stream, Remote("ble", device.address, dialled=True))
        finally:
            await self._thread.clean_up(connection.disconnect())

    def _written(self, device: str, frame_size: int, packed: bytes) -> None:
        frame, stream = Frame.decode(packed), self._accepted.get(device)
        if frame and stream and frame.channel == stream.channel:
            stream.on_frame(frame)
        elif frame and frame.kind is FrameKind.OPEN:
            self._left(device)
            if len(self._calling) + len(self._accepted) < MAX_LINKS:
                stream = self._accepted[device] = GattStream(frame.channel, partial(self._transmit, self._bluez.notify))
                self._spawn(self._accept, device, stream, frame_size)

    def _disconnected(self, device: str) -> None:
        self._left(device)
        self._spawn(self._advertise_again)

    async def _advertise_again(self) -> None:
        if self.advertising:
            await self._thread.clean_up(self._bluez.advertise_again(self._adapter))

    def _left(self, device: str) -> None:
        if stream := self._accepted.pop(device, None):
            stream.break_off("the Bluetooth connection was lost")

    async def _accept(self, device: str, stream: GattStream, frame_size: int) -> None:
        try:
            async with stream:
                await stream.accept(frame_size)
                await self._converse(stream, Remote("ble", device.rpartition("dev_")[2].replace("_", ":")))
        except trio.BrokenResourceError as error:
            log.info("Bluetooth: no connection with %s: %s", device, error)
        finally:
            if self._accepted.get(device) is stream:
                del self._accepted[device]
