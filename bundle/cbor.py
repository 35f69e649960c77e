"""CBOR for untrusted input: no semantic tags, no trailing bytes, bounded depth, and checked shapes."""

from collections.abc import Iterator, Mapping
from io import BytesIO
from typing import IO, Any, NoReturn, TypeVar

import cbor2

from bundle.errors import BundleError

MAX_DEPTH = 16
BYTE_STRING = 2
ARRAY = 4
_KINDS = {bytes: "a byte string", str: "text", list: "an array", dict: "a map", bool: "true or false"}

T = TypeVar("T")
dumps = cbor2.dumps


class _NoTags(Mapping[int, Any]):
    """Claims every tag, so that cbor2 never builds a date, a regex or a shared reference from a peer's bytes."""

    def __getitem__(self, tag: int) -> NoReturn:
        raise ValueError(f"tag {tag} is not allowed")

    def __iter__(self) -> Iterator[int]:
        return iter(())

    def __len__(self) -> int:
        return 0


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


def loads(data: bytes, what: str) -> Any:
    stream = BytesIO(data)
    item = next_item(decoder(stream), what)
    if stream.tell() != len(data):
        raise BundleError(f"{what} has {len(data) - stream.tell()} stray bytes at its end")
    return item


def sequence(data: bytes, what: str) -> list[Any]:
    stream = BytesIO(data)
    source = decoder(stream)
    items = []
    while stream.tell() < len(data):
        items.append(next_item(source, what))
    return items


def head(major: int, length: int) -> bytes:
    """The bytes that open an item, for content that is streamed after it."""
    number = dumps(length)
    return bytes([number[0] | major << 5]) + number[1:]


def read_head(stream: IO[bytes], major: int, what: str) -> int:
    """The length that an item's head states, leaving the stream at its content."""
    first = stream.read(1)
    if first and (first[0] >> 5 != major or first[0] & 31 > 27):
        raise BundleError(f"{what} is not of the right CBOR type, with a definite length")
    width = 1 << (first[0] & 31) - 24 if first and first[0] & 31 >= 24 else 0
    rest = stream.read(width)
    if not first or len(rest) < width:
        raise BundleError(f"{what} is cut off")
    return int.from_bytes(rest) if width else first[0] & 31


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
