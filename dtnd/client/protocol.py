"""The client's side of the API, with no I/O, so that the blocking client and the trio one are the same client.

An operation is a generator. It yields requests, is sent their results, and returns its own.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import pybase64

from dtnd import json_lines
from dtnd.client.errors import BY_CODE, DtnError, NotRunningError
from dtnd.client.model import Draft, Event, Interest, Interests, Object

T = TypeVar("T")
Json = dict[str, Any]
Operation = Generator[tuple[str, Json], Any, T]
Progress = Callable[[int], object]
CHUNK = 2**20
_INVALID_PARAMS = -32602
GONE = "dtnd closed the connection; see whether it is still running"


def unreachable(home: Path, error: OSError) -> NotRunningError:
    if isinstance(error, PermissionError):
        return NotRunningError(f"you may not open the socket in {home}; join the group that owns it")
    return NotRunningError(f"dtnd is not running in {home}; start it with `dtnd`, or name its folder with --home")


def _check_numbers(value: object) -> None:
    """A NaN would be sent as null, and the node would take that for its default."""
    if isinstance(value, float) and not math.isfinite(value):
        raise DtnError(f"{value} is not a number that the node can take", _INVALID_PARAMS)
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ():
        _check_numbers(each)


class Wire:
    """Lines in and out."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._last_id = 0
        self._answers: deque[Json] = deque()
        self.notifications: deque[Json] = deque()

    def request(self, method: str, params: Mapping[str, Any]) -> bytes:
        self._last_id += 1
        _check_numbers(params)
        return json_lines.encode({"jsonrpc": "2.0", "id": self._last_id, "method": method, "params": params})

    def feed(self, data: bytes) -> None:
        if not data:
            raise NotRunningError(GONE)
        self._buffer += data
        if b"\n" in data:
            *lines, self._buffer = json_lines.split(self._buffer)
            for message in map(json_lines.decode, lines):
                (self.notifications if "method" in message else self._answers).append(message)

    def is_answered(self) -> bool:
        # A call that was cancelled leaves its answer behind.
        while self._answers and self._answers[0]["id"] not in (self._last_id, None):
            self._answers.popleft()
        return bool(self._answers)

    def result(self) -> Any:
        answer = self._answers.popleft()
        if error := answer.get("error"):
            raise BY_CODE.get(error["code"], DtnError)(error["message"], error["code"])
        return answer["result"]


def _text(data: bytes) -> str:
    return pybase64.b64encode_as_string(data)


def _draft_params(draft: Draft) -> Json:
    params: Json = {"attributes": dict(draft.attributes), "to": draft.to, "priority": draft.priority}
    if draft.lifetime is not None:
        params["lifetime"] = draft.lifetime
    if draft.seal:
        readers = [draft.seal] if isinstance(draft.seal, str) else draft.seal
        params |= {"seal": readers if isinstance(readers, bool) else list(readers), "allow_open": draft.allow_open}
    return params


def query_params(interests: Interests, threshold: float) -> Json:
    given = [interests] if isinstance(interests, str) else interests
    parsed = (Interest.parse(each) if isinstance(each, str) else each for each in given)
    return {
        "interests": [{"name": it.name, "value": it.value, "weight": it.weight} for it in parsed],
        "threshold": threshold,
    }


def subscribe_params(interests: Interests, threshold: float, name: str | None, payloads: bool, passive: bool) -> Json:
    return query_params(interests, threshold) | {
        "name": name,
        "payloads": payloads,
        "passive": passive,
        "mark_backlog": True,
    }


def upload(begin: Json, first: bytes, rest: BinaryIO, progress: Progress | None) -> Operation[int]:
    number: int = (yield "upload_begin", begin)["upload"]
    chunk = first
    while chunk:
        yield "upload_write", {"upload": number, "data": _text(chunk)}
        if progress:
            progress(len(chunk))
        try:
            chunk = rest.read(CHUNK)
        except OSError:
            yield "upload_cancel", {"upload": number}
            raise
    return number


def _as_file(payload: bytes | BinaryIO) -> BinaryIO:
    return BytesIO(payload) if isinstance(payload, bytes | bytearray) else payload


def publish(draft: Draft, payload: bytes | BinaryIO, progress: Progress | None) -> Operation[Object]:
    file = _as_file(payload)
    params, first = _draft_params(draft), file.read(CHUNK)
    while len(first) < CHUNK and (more := file.read(CHUNK - len(first))):
        first += more
    if len(first) < CHUNK:
        return Object.from_json((yield "publish", params | {"payload": _text(first)}))
    number = yield from upload(params, first, file, progress)
    return Object.from_json((yield "upload_finish", {"upload": number}))


def send(to: str, payload: bytes | BinaryIO, options: Json, progress: Progress | None) -> Operation[Object]:
    file = _as_file(payload)
    number = yield from upload({"to": to}, file.read(CHUNK), file, progress)
    return Object.from_json((yield "send", {"to": to, "upload": number, **options}))


def publish_many(drafts: Iterable[Draft]) -> Operation[list[Object]]:
    objects = [_draft_params(draft) | {"payload": _text(draft.payload)} for draft in drafts]
    return [Object.from_json(each) for each in (yield "publish_many", {"objects": objects})["objects"]]


def objects(interests: Interests, threshold: float, payloads: bool) -> Operation[list[Object]]:
    params, found, after = query_params(interests, threshold), [], 0
    while after is not None:
        page = yield "list", params | {"after": after, "limit": 2000, "payloads": payloads}
        found += [Object.from_json(each) for each in page["objects"]]
        after = page["next"]
    return found


def download(object_id: str, file: BinaryIO, progress: Progress | None) -> Operation[None]:
    offset = 0
    while offset is not None:
        part = yield "read", {"id": object_id, "offset": offset}
        data, offset = pybase64.b64decode(part["data"], validate=True), part["next"]
        file.write(data)
        if progress:
            progress(len(data))


class Inbox:
    """Turns one connection's notifications into objects or events."""

    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self.caught_up = False

    def take(self) -> Object | Event | None:
        while self._wire.notifications:
            message = self._wire.notifications.popleft()
            params = message["params"]
            match message["method"]:
                case "object":
                    return Object.from_json(params["object"])
                case "state":
                    return Event("state", Object.from_json(params["object"]))
                case "neighbor":
                    return Event("neighbor", neighbor=params["neighbor"], present=params["present"])
                case "caught_up":
                    self.caught_up = True
                    return None
                case "ended":
                    raise DtnError("the subscription was removed, or another app took it over")
        return None

    @property
    def is_empty(self) -> bool:
        return not self._wire.notifications
