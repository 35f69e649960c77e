"""The API's lines. orjson is up to 50 times faster on payloads; `json` takes over where the two would differ."""

import json
from contextlib import suppress
from typing import Any, TypeVar

import orjson

_Bytes = TypeVar("_Bytes", bytes, bytearray)
_LONGEST_FOR_ORJSON = 3 * 2**19
"""It reserves 12 times a line's length. This is enough for the largest payload."""


def _no_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number")


def split(data: _Bytes) -> list[_Bytes]:
    """As `data.split(b"\\n")`, which looks at one byte at a time."""
    parts: list[_Bytes] = []
    start = 0
    while (end := data.find(b"\n", start)) >= 0:
        parts.append(data[start:end])
        start = end + 1
    parts.append(data[start:])
    return parts


def decode(line: bytes | bytearray) -> Any:
    """Raises ValueError or RecursionError."""
    if len(line) <= _LONGEST_FOR_ORJSON:
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(line)
    return json.loads(line.decode("utf-8-sig"), parse_constant=_no_constant)


def encode(message: Any) -> bytes:
    """Always ASCII, so that no reader finds a line break, or a terminal a command, in a peer's text."""
    with suppress(orjson.JSONEncodeError):
        if (line := orjson.dumps(message, option=orjson.OPT_APPEND_NEWLINE)).isascii():
            return line
    return json.dumps(message, separators=(",", ":")).encode() + b"\n"
