"""One app's connection: JSON-RPC 2.0, a message a line. Answers leave in the order of their requests."""

import inspect
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import trio

from bundle.errors import BundleError
from bundle.store.schema import StoreError
from convergence.link import STREAM_ERRORS
from dtnd import json_lines
from dtnd.api.params import Params, ParamsError
from dtnd.errors import NodeError, NoRoomError, NotFoundError, SealedError
from dtnd.node import host
from dtnd.node.node import Node
from dtnd.node.wakeup import Wakeup
from routing.routers import UnknownRouterError

log = logging.getLogger(__name__)

MAX_LINE = 8 * 2**20
MAX_VALUES = 200_000
"""Of brackets and commas in one line, since each can become an object in memory."""
MAX_BATCH = 1000
MAX_UNFINISHED_LINES = 32 * 2**20
"""On all connections together."""
_LINES_A_TURN = 24
"""Then the links get their turn, so that sending keeps pace with publishing."""
_MAX_UNSENT = 256 * 1024
PARSE_ERROR, INVALID_REQUEST, UNKNOWN_METHOD, INVALID_PARAMS, INTERNAL_ERROR = -32700, -32600, -32601, -32602, -32603
_CODES: tuple[tuple[type[Exception] | tuple[type[Exception], ...], int], ...] = (
    ((ParamsError, BundleError, UnknownRouterError), INVALID_PARAMS),
    (NotFoundError, -32001),
    (NoRoomError, -32002),
    (StoreError, -32003),
    (SealedError, -32004),
    (NodeError, -32000),
)


class AfterCommit(NamedTuple):
    """A result that waits for the disk without holding up the requests behind it."""

    start: Callable[[Callable[[Exception | None], None]], object]
    result: Callable[[], Any]


@dataclass(frozen=True, slots=True)
class Method:
    function: Callable[["Connection", Params], Any]
    params: tuple[str, ...]
    pipelined: bool = False
    """If not, it runs only after all earlier requests are answered, and so sees their effects."""


def _error(request_id: object, code: int, message: str) -> dict[str, Any]:
    return {"jsonrpc": "2.0", "id": request_id, "error": {"code": code, "message": message}}


def _failure(request_id: object, error: Exception) -> dict[str, Any]:
    for kinds, code in _CODES:
        if isinstance(error, kinds):
            return _error(request_id, code, str(error))
    log.error("a request failed", exc_info=error)
    return _error(request_id, INTERNAL_ERROR, f"dtnd has a fault ({type(error).__name__}); its log has the details")


@dataclass(slots=True)
class _Slot:
    answer: Any = None
    is_ready: bool = False
    is_wanted: bool = True


class Connection:
    def __init__(
        self, node: Node, stream: trio.SocketStream, methods: Mapping[str, Method], all_open: set["Connection"]
    ) -> None:
        self.node = node
        self.state: dict[str, Any] = {}
        """What the methods keep for this connection."""
        self.cleanup = ExitStack()
        self._stream = stream
        self._methods = methods
        self._all_open = all_open
        self._line = bytearray()
        self._slots: deque[_Slot] = deque()
        self._out: list[bytes] = []
        self._unsent = 0
        self._wake_writer = Wakeup()
        self._progress = trio.Event()
        self._after_answer: list[Callable[[], Awaitable[None]]] = []
        self._streams = 0

    def start_stream(self, task: Callable[[], Awaitable[None]]) -> None:
        """Run a task that sends notifications, once the present request is answered."""
        self._after_answer.append(task)

    def notify(self, method: str, params: dict[str, Any]) -> None:
        self._say({"jsonrpc": "2.0", "method": method, "params": params})

    def _say(self, message: Any) -> None:
        self._out.append(line := json_lines.encode(message))
        self._unsent += len(line)
        self._wake_writer()

    async def drained(self, to: int = _MAX_UNSENT) -> None:
        """Waits while the app is not reading."""
        while self._unsent > to:
            await self._progress.wait()

    def _made_progress(self) -> None:
        self._progress.set()
        self._progress = trio.Event()

    async def run(self) -> None:
        with self.cleanup:
            async with trio.open_nursery() as self._nursery:
                self._nursery.start_soon(self._write)
                with suppress(*STREAM_ERRORS):
                    await self._read()
                    await self._answered()
                    await self.drained(0)
                    # A shell pipe closes its sending side and goes on listening.
                    while self._streams and not host.has_hung_up(self._stream.socket.fileno()):
                        await trio.sleep(0.5)
                self._nursery.cancel_scope.cancel()

    async def _write(self) -> None:
        with suppress(*STREAM_ERRORS):
            while True:
                await self._wake_writer.wait()
                lines, self._out = self._out, []
                if lines:
                    await self._stream.send_all(b"".join(lines))
                    self._unsent -= sum(map(len, lines))
                    self._made_progress()
        self._nursery.cancel_scope.cancel()

    async def _read(self) -> None:
        skipping = False
        while data := await self._stream.receive_some(256 * 1024):
            *ends, rest = json_lines.split(data)
            for number, end in enumerate(ends, 1):
                if not number % _LINES_A_TURN:
                    await trio.lowlevel.checkpoint()
                line, self._line = bytes(self._line) + end if self._line else end, bytearray()
                if not skipping:
                    await self._handle_line(line)
                skipping = False
            if not skipping:
                self._line += rest
                crowded = len(self._line) > 2**20 and sum(len(it._line) for it in self._all_open) > MAX_UNFINISHED_LINES
                if len(self._line) > MAX_LINE or crowded:
                    self._line, skipping = bytearray(), True
                    self._refuse(
                        INVALID_REQUEST,
                        f"the line is over the limit of {MAX_LINE} bytes, or too many long ones are coming",
                    )
        await self._handle_line(bytes(self._line))

    def _refuse(self, code: int, message: str) -> None:
        self._slots.append(slot := _Slot())
        self._fill(slot, _error(None, code, message))

    def _fill(self, slot: _Slot, answer: Any) -> None:
        slot.answer, slot.is_ready = answer, True
        while self._slots and self._slots[0].is_ready:
            first = self._slots.popleft()
            if first.is_wanted:
                self._say(first.answer)
        if not self._slots:
            self._made_progress()

    async def _answered(self) -> None:
        while self._slots:
            await self._progress.wait()

    async def _handle_line(self, line: bytes) -> None:
        if not line.strip():
            return None
        await self.drained()
        await self.node.core.committer.keep_up()
        if len(line) > MAX_LINE or _has_too_many_values(line):
            return self._refuse(
                INVALID_REQUEST, f"the line is over the limit of {MAX_LINE} bytes or {MAX_VALUES} values"
            )
        try:
            request = json_lines.decode(line)
        except (ValueError, RecursionError) as error:
            return self._refuse(PARSE_ERROR, f"the line is not valid JSON: {error}")
        if not isinstance(request, list):
            await self._handle(request, _Slot())
        elif not 0 < len(request) <= MAX_BATCH:
            self._refuse(INVALID_REQUEST, f"a batch must hold 1 to {MAX_BATCH} requests")
        else:
            await self._handle_batch(request)
        while self._after_answer:
            await self._answered()
            self._nursery.start_soon(self._run_stream, self._after_answer.pop())
        return None

    async def _run_stream(self, task: Callable[[], Awaitable[None]]) -> None:
        self._streams += 1
        try:
            await task()
        except StoreError as error:
            log.error("closed an app's connection: %s", error)
            self._nursery.cancel_scope.cancel()
        finally:
            self._streams -= 1

    async def _handle_batch(self, requests: list[Any]) -> None:
        slots = [_Slot(is_wanted=False) for _ in requests]
        size = 0
        for request, slot in zip(requests, slots, strict=True):
            if size > MAX_LINE:
                request_id = request.get("id") if isinstance(request, dict) else None
                slot.answer = _error(request_id, -32000, f"not run: the batch's answers are over {MAX_LINE} bytes")
                continue
            await self._handle(request, slot)
            size += len(json_lines.encode(slot.answer))
        await self._answered()
        pairs = zip(requests, slots, strict=True)
        if answers := [slot.answer for request, slot in pairs if not _is_notification(request)]:
            self._say(answers)

    async def _handle(self, request: Any, slot: _Slot) -> None:
        is_request = isinstance(request, dict) and isinstance(request.get("method"), str)
        request_id = request.get("id") if isinstance(request, dict) else None
        if not isinstance(request_id, str | int | float | None) or request_id in (float("inf"), float("-inf")):
            is_request, request_id = False, None
        method = self._methods.get(request["method"]) if is_request else None
        if method and not method.pipelined:
            await self._answered()
        slot.is_wanted &= not _is_notification(request)
        self._slots.append(slot)
        if not is_request or request.get("jsonrpc", "2.0") != "2.0":
            return self._fill(slot, _error(request_id, INVALID_REQUEST, "this is not a JSON-RPC 2.0 request"))
        if method is None:
            return self._fill(
                slot, _error(request_id, UNKNOWN_METHOD, f"there is no method {request['method'][:40]!r}")
            )

        def succeed(result: Any) -> None:
            self._fill(slot, {"jsonrpc": "2.0", "id": request_id, "result": result})

        try:
            result = method.function(self, Params(request.get("params") or {}, *method.params))
            if isinstance(result, AfterCommit):
                result.start(
                    lambda error: self._fill(slot, _failure(request_id, error)) if error else succeed(result.result())
                )
            else:
                succeed(await result if inspect.isawaitable(result) else result)
        except Exception as error:
            self._fill(slot, _failure(request_id, error))
        return None


def _has_too_many_values(line: bytes) -> bool:
    return len(line) > MAX_VALUES and len(line) - len(line.translate(None, b",[{")) > MAX_VALUES


def _is_notification(request: Any) -> bool:
    return isinstance(request, dict) and "id" not in request and isinstance(request.get("method"), str)
