"""Files of bundles, one after another, as on a USB stick."""

from collections.abc import Iterator
from io import SEEK_CUR
from typing import BinaryIO

from bundle import cbor
from bundle.codec import START
from bundle.errors import BundleError

MAX_BUNDLE = 16 * 2**20
"""The largest single bundle, from a file or a link. Larger payloads travel as fragments."""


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
