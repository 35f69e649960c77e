"""Files of bundles, one after another, as on a USB stick."""

import re
from collections.abc import Iterator
from io import SEEK_CUR, SEEK_END
from typing import BinaryIO

from bundle import cbor, codec
from bundle.codec import START
from bundle.errors import BundleError

MAX_BUNDLE = 16 * 2**20
"""The largest single bundle, from a file or a link. Larger payloads travel as fragments."""
MAX_FALSE_STARTS = 20
_OPENING = re.compile(rb"\x9f[\x88-\x8b]\x07")
"""A bundle's array, its primary block's, and the version."""
_SEARCH = 2**16


def read_bundles(file: BinaryIO) -> Iterator[bytes]:
    """Each bundle's bytes, undecoded. The file must be seekable."""
    while first := file.read(1):
        start = file.seek(-1, SEEK_CUR)
        if first != START:
            raise BundleError(f"{f'what follows byte {start}' if start else 'the file'} is not a BPv7 bundle")
        cbor.skip(file, "the bundle", MAX_BUNDLE)
        length = file.tell() - start
        file.seek(start)
        yield file.read(length)


def _next_opening(file: BinaryIO, after: int) -> int | None:
    at = after + 1
    while len(data := _read_at(file, at)) > 2:
        if found := _OPENING.search(data):
            return at + found.start()
        at += len(data) - 2
    return None


def _read_at(file: BinaryIO, at: int) -> bytes:
    file.seek(at)
    return file.read(_SEARCH)


def _bundle_at(file: BinaryIO, start: int) -> bytes:
    file.seek(start)
    data = next(read_bundles(file))
    # Damage can make an item that is good CBOR and swallows the bundles behind it.
    codec.decode(data)
    return data


def salvage_bundles(file: BinaryIO) -> Iterator[bytes | BundleError]:
    """As `read_bundles`, but each damaged stretch gives an error, and the search goes on behind it."""
    at, size = file.tell(), file.seek(0, SEEK_END)
    while at < size:
        start, first_error, data = at, None, b""
        for _ in range(MAX_FALSE_STARTS):
            try:
                data = _bundle_at(file, at)
                break
            except BundleError as error:
                first_error = first_error or error
                if (opening := _next_opening(file, at)) is None:
                    break
                at = opening
        at = at if data else size
        if first_error:
            yield BundleError(f"{first_error}; bytes {start} to {at} are passed over") if start or data else first_error
        if data:
            yield data
        at += len(data)
