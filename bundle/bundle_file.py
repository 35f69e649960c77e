"""Files of bundles, one after another, as on a USB stick."""

from collections.abc import Iterator
from typing import BinaryIO

from bundle import cbor
from bundle.codec import END, MAX_BLOCKS, START
from bundle.errors import BundleError

MAX_BUNDLE = 16 * 2**20
"""The largest single bundle, from a file or a link. Larger payloads travel as fragments."""


class _Capped:
    """Stops a decoder from reading without end when an item claims a huge length."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.taken = bytearray()

    def read(self, size: int) -> bytes:
        data = self._file.read(min(size, MAX_BUNDLE + 1 - len(self.taken)))
        self.taken += data
        return data

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return False


def read_bundles(file: BinaryIO) -> Iterator[bytes]:
    """Each bundle's bytes, undecoded. The file must be seekable."""
    while first := file.read(1):
        if first != START:
            where = "the file" if file.tell() == 1 else f"what follows byte {file.tell() - 1}"
            raise BundleError(f"{where} is not a BPv7 bundle")
        capped = _Capped(file)
        source = cbor.decoder(capped)  # type: ignore[arg-type]
        for _ in range(MAX_BLOCKS + 2):
            following = file.read(1)
            if following == END:
                break
            file.seek(-len(following), 1)
            try:
                cbor.next_item(source, "the bundle")
            except BundleError:
                if len(capped.taken) > MAX_BUNDLE:
                    raise BundleError(f"the bundle is over the limit of {MAX_BUNDLE // 2**20} MiB") from None
                raise
        else:
            raise BundleError(f"the bundle has more than {MAX_BLOCKS} blocks")
        yield START + capped.taken + END
