"""A byte stream on GATT: writes without response one way, notifications the other.

Neither has flow control, so the receiver grants credit as the stream is read. Each frame starts with a channel number,
because BlueZ sends a notification to every subscribed central, and with a kind and a counter. BlueZ can deliver
notifications out of order, so the counter sorts them, and a gap that stays ends the stream instead of corrupting it.
The central opens a channel, and the peripheral's answer states the frame size.
"""

import math
import struct
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from enum import IntEnum

import trio

WINDOW = 32
"""Frames that may be unread."""
GAP_TIME = 3.0
"""How long frames wait for one that they have overtaken."""
SMALLEST_FRAME, LARGEST_FRAME = 20, 244
"""The largest fills one link-layer packet. BlueZ 5.66 silently drops a write of the 512 bytes that ATT allows."""
_HEADER = struct.Struct("!HB")
_COUNTER = 64


class FrameKind(IntEnum):
    DATA = 0
    CREDIT = 1
    OPEN = 2
    CLOSE = 3


@dataclass(frozen=True, slots=True)
class Frame:
    channel: int
    kind: FrameKind
    number: int = 0
    """Of DATA, its counter; of CREDIT, how many frames were read."""
    data: bytes = b""

    def encode(self) -> bytes:
        return _HEADER.pack(self.channel, self.kind * _COUNTER + self.number) + self.data

    @classmethod
    def decode(cls, packed: bytes) -> "Frame | None":
        if len(packed) < _HEADER.size:
            return None
        channel, marks = _HEADER.unpack_from(packed)
        return cls(channel, FrameKind(marks // _COUNTER), marks % _COUNTER, packed[_HEADER.size :])


class GattStream(trio.abc.Stream):
    def __init__(self, channel: int, transmit: Callable[[list[bytes]], Awaitable[None]]) -> None:
        """`transmit` sends frames in order, and raises BrokenResourceError if it cannot."""
        self.channel = channel
        self._transmit = transmit
        self._frame_size: int | None = None
        self._inbox: deque[bytes] = deque()
        self._early: dict[int, bytes] = {}
        self._sent = self._received = self._unreported = 0
        self._credit = WINDOW
        self._broken: str | None = None
        self._ended = False
        self._changed = trio.Event()

    def _wake(self) -> None:
        self._changed.set()
        self._changed = trio.Event()

    def break_off(self, why: str) -> None:
        self._broken = self._broken or why
        self._wake()

    def on_frame(self, frame: Frame) -> None:
        if frame.kind is FrameKind.OPEN:
            self._frame_size = self._frame_size or min(
                max(int.from_bytes(frame.data[:2]), SMALLEST_FRAME), LARGEST_FRAME
            )
        elif frame.kind is FrameKind.CREDIT:
            self._credit = min(self._credit + frame.number, WINDOW)
        elif frame.kind is FrameKind.CLOSE:
            self._ended = True
        else:
            self._put_in_order(frame)
        self._wake()

    def _put_in_order(self, frame: Frame) -> None:
        ahead = (frame.number - self._received) % _COUNTER
        if len(self._inbox) + ahead >= WINDOW or frame.number in self._early or not frame.data:
            self.break_off("a Bluetooth frame came twice, or without credit")
            return
        self._early[frame.number] = frame.data
        while data := self._early.pop(self._received % _COUNTER, None):
            self._received += 1
            self._inbox.append(data)

    async def _until(self, condition: Callable[[], object]) -> None:
        await trio.lowlevel.checkpoint()
        while not (condition() or self._ended or self._broken):
            with trio.move_on_after(GAP_TIME if self._early else math.inf) as waiting:
                await self._changed.wait()
            if waiting.cancelled_caught and self._early:
                self.break_off("a Bluetooth frame was lost")
        if self._broken:
            raise trio.BrokenResourceError(self._broken)

    async def _say(self, kind: FrameKind, number: int = 0, data: bytes = b"") -> None:
        await self._transmit([Frame(self.channel, kind, number, data).encode()])

    async def open(self) -> None:
        """As the central."""
        await self._say(FrameKind.OPEN)
        await self._until(lambda: self._frame_size)

    async def accept(self, frame_size: int) -> None:
        """As the peripheral, which alone is told the MTU reliably."""
        self.on_frame(Frame(self.channel, FrameKind.OPEN, data=frame_size.to_bytes(2)))
        await self._say(FrameKind.OPEN, data=frame_size.to_bytes(2))

    async def wait_send_all_might_not_block(self) -> None:
        await self._until(lambda: self._credit)
        if self._ended:
            raise trio.BrokenResourceError("the peer closed the Bluetooth stream")

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        step, at = (self._frame_size or SMALLEST_FRAME) - _HEADER.size, 0
        while at < len(data):
            await self.wait_send_all_might_not_block()
            frames = []
            while self._credit and at < len(data):
                frames.append(
                    Frame(self.channel, FrameKind.DATA, self._sent % _COUNTER, bytes(data[at : at + step])).encode()
                )
                self._credit, self._sent, at = self._credit - 1, self._sent + 1, at + step
            await self._transmit(frames)

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        if self._unreported >= WINDOW // 2:
            granted, self._unreported = self._unreported, 0
            await self._say(FrameKind.CREDIT, granted)
        await self._until(lambda: self._inbox)
        data = b""
        while self._inbox and (max_bytes is None or len(data) < max_bytes):
            part = self._inbox.popleft()
            wanted = len(part) if max_bytes is None else max_bytes - len(data)
            data += part[:wanted]
            if part[wanted:]:
                self._inbox.appendleft(part[wanted:])
            else:
                self._unreported += 1
        return data

    async def aclose(self) -> None:
        is_live = not (self._broken or self._ended)
        self.break_off("the Bluetooth stream is closed")
        with trio.move_on_after(0.5, shield=True):
            try:
                if is_live:
                    await self._say(FrameKind.CLOSE)
            except trio.BrokenResourceError:
                pass
