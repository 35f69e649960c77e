"""CBOR for untrusted input: no semantic tags, no trailing bytes, bounded depth and size, and checked shapes."""

from io import SEEK_CUR, BytesIO
from typing import IO, Any, NoReturn, TypeVar

import cbor2

from bundle.errors import BundleError

MAX_DEPTH = 16
MAX_ITEMS = 65_536
BYTE_STRING, _TEXT, _MAP, _TAG = 2, 3, 5, 6
_INDEFINITE = -1
_BREAK = (7, _INDEFINITE)
_KINDS = {bytes: "a byte string", str: "text", list: "an array", dict: "a map", bool: "true or false"}

T = TypeVar("T")
dumps = cbor2.dumps


class _NoTags(dict[int, Any]):
    """Claims every tag, so that cbor2 never builds a date, a regex or a shared reference from a peer's bytes."""

    def __missing__(self, tag: int) -> NoReturn:
        raise ValueError(f"tag {tag} is not allowed")


_NO_TAGS = _NoTags()


def decoder(stream: IO[bytes]) -> cbor2.CBORDecoder:
    return cbor2.CBORDecoder(stream, semantic_decoders=_NO_TAGS, max_depth=MAX_DEPTH, allow_duplicate_keys=False)


def next_item(source: cbor2.CBORDecoder, what: str) -> Any:
    try:
        return source.decode()
    except cbor2.CBORDecodeEOF:
        raise BundleError(f"{what} is cut off") from None
    except cbor2.CBORDecodeError as error:
        raise BundleError(f"{what} is not valid CBOR: {error.__cause__ or error}") from None


def skip(stream: IO[bytes], what: str, most_bytes: int) -> None:
    """Move past one item without building it, since each byte of CBOR can become 60 in memory."""
    end, left = stream.tell() + most_bytes, [1]
    for _ in range(MAX_ITEMS):
        major, argument = _head(stream, what)
        if (major, argument) == _BREAK and left[-1] < 0:
            left.pop()
        else:
            left[-1] -= 1
            if major in (BYTE_STRING, _TEXT) and argument != _INDEFINITE:
                if stream.tell() + argument > end:
                    raise BundleError(f"{what} is cut off, or over the limit of {most_bytes} bytes")
                stream.seek(argument, SEEK_CUR)
            elif BYTE_STRING <= major <= _TAG:
                left.append(1 if major == _TAG else 2 * argument if major == _MAP else argument)
        while left and not left[-1]:
            left.pop()
        if not left:
            return
        if len(left) > MAX_DEPTH + 2:
            raise BundleError(f"{what} is nested deeper than the limit of {MAX_DEPTH}")
    raise BundleError(f"{what} has more than {MAX_ITEMS} CBOR items")


def check_items(data: bytes, what: str) -> None:
    if len(data) > MAX_ITEMS:
        skip(BytesIO(data), what, len(data))


def loads(data: bytes, what: str) -> Any:
    check_items(data, what)
    stream = BytesIO(data)
    item = next_item(decoder(stream), what)
    if stream.tell() != len(data):
        raise BundleError(f"{what} has {len(data) - stream.tell()} stray bytes at its end")
    return item


def sequence(data: bytes, what: str) -> list[Any]:
    if len(data) > MAX_ITEMS:
        raise BundleError(f"{what} is over the limit of {MAX_ITEMS} bytes")
    stream = BytesIO(data)
    source = decoder(stream)
    items = []
    while stream.tell() < len(data):
        items.append(next_item(source, what))
    return items


def _head(stream: IO[bytes], what: str) -> tuple[int, int]:
    """An item's major type, and its value or length."""
    if not (first := stream.read(1)):
        raise BundleError(f"{what} is cut off")
    major, info = divmod(first[0], 32)
    if info < 24 or info == 31:
        return major, info if info < 24 else _INDEFINITE
    if info > 27:
        raise BundleError(f"{what} is not valid CBOR")
    if len(rest := stream.read(1 << info - 24)) < 1 << info - 24:
        raise BundleError(f"{what} is cut off")
    return major, int.from_bytes(rest)


def read_head(stream: IO[bytes], major: int, what: str) -> int:
    """The length that an item's head states, leaving the stream at its content."""
    found, length = _head(stream, what)
    if found != major or length == _INDEFINITE:
        raise BundleError(f"{what} is not of the right CBOR type, with a definite length")
    return length


def expect(value: object, kind: type[T], what: str) -> T:
    if type(value) is not kind:
        raise BundleError(f"{what} must be {_KINDS[kind]}")
    return value


def uint(value: object, what: str, most: int = 2**64 - 1) -> int:
    if type(value) is not int or not 0 <= value <= most:
        raise BundleError(f"{what} must be a whole number from 0 to {most}")
    return value


def number(value: object, what: str) -> float:
    if not isinstance(value, int | float) or not -1e15 < value < 1e15:
        raise BundleError(f"{what} must be a finite number")
    return float(value)


def array(value: object, what: str, least: int = 0, most: int | None = None) -> list[Any]:
    if type(value) is not list:
        raise BundleError(f"{what} must be an array")
    if len(value) < least or (most is not None and len(value) > most):
        raise BundleError(f"{what} has {len(value)} items, which is too {'few' if len(value) < least else 'many'}")
    return value


def blob(value: object, what: str, length: int) -> bytes:
    if type(value) is not bytes or len(value) != length:
        raise BundleError(f"{what} must be {length} bytes")
    return value
