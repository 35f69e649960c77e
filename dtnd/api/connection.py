"""One app's connection: JSON-RPC 2.0. Answers leave in the order of their requests."""

import inspect
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import trio

from bundle.errors import BundleError
from bundle.store.schema import StoreError
from convergence.link import STREAM_ERRORS
from dtnd import json_lines
from dtnd.api.lines import MAX_LINE, Lines
from dtnd.api.params import Params, ParamsError
from dtnd.errors import NodeError, NoRoomError, NotFoundError, SealedError
from dtnd.node.node import Node
from dtnd.node.wakeup import Wakeup
from routing.routers import UnknownRouterError

log = logging.getLogger(__name__)

Json = dict[str, Any]
MAX_VALUES = 200_000
"""Of brackets and commas in one line, since each can become an object in memory."""
MAX_BATCH = 1000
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


def _error(request_id: object, code: int, message: str) -> Json:
    return {"jsonrpc": "2.0", "id": request_id, "error": {"code": code, "message": message}}


def _failure(request_id: object, error: Exception) -> Json:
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
    def __init__(self, node: Node, lines: Lines, methods: Mapping[str, Method]) -> None:
        self.node = node
        self.state: dict[str, Any] = {}
        """What the methods keep for this connection."""
        self.cleanup = ExitStack()
        self.drained = lines.drained
        self._lines = lines
        self._methods = methods
        self._slots: deque[_Slot] = deque()
        self._all_answered = Wakeup()
        self._after_answer: list[Callable[[], Awaitable[None]]] = []
        self._streams = 0

    def start_stream(self, task: Callable[[], Awaitable[None]]) -> None:
        """Run a task that sends notifications, once the present request is answered."""
        self._after_answer.append(task)

    def notify(self, method: str, params: Json) -> None:
        self._lines.say({"jsonrpc": "2.0", "method": method, "params": params})

    async def run(self) -> None:
        with self.cleanup:
            async with trio.open_nursery() as self._nursery:
                self._nursery.start_soon(self._read)
                await self._lines.write()
                self._nursery.cancel_scope.cancel()

    async def _read(self) -> None:
        with suppress(*STREAM_ERRORS):
            await self._lines.read(self._handle_line, partial(self._refuse, INVALID_REQUEST))
            await self._answered()
            await self.drained(0)
            # A shell pipe closes its sending side and goes on listening.
            while self._streams and not self._lines.has_hung_up():
                await trio.sleep(0.5)
        self._nursery.cancel_scope.cancel()

    def _refuse(self, code: int, message: str) -> None:
        self._slots.append(slot := _Slot())
        self._fill(slot, _error(None, code, message))

    def _fill(self, slot: _Slot, answer: Any) -> None:
        slot.answer, slot.is_ready = answer, True
        while self._slots and self._slots[0].is_ready:
            first = self._slots.popleft()
            if first.is_wanted:
                self._lines.say(first.answer)
        if not self._slots:
            self._all_answered()

    async def _answered(self) -> None:
        while self._slots:
            await self._all_answered.wait()

    async def _handle_line(self, line: bytes) -> None:
        if not line or line.isspace():
            return None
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
            self._lines.say(answers)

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
    if len(line) <= MAX_VALUES:
        return False
    # Most long lines are one payload, and finding its few marks is far quicker than counting through it.
    count = 0
    for mark in b",[{":
        at = line.find(mark)
        while at >= 0 and count <= MAX_VALUES:
            count, at = count + 1, line.find(mark, at + 1)
    return count > MAX_VALUES


def _is_notification(request: Any) -> bool:
    return isinstance(request, dict) and "id" not in request and isinstance(request.get("method"), str)
