"""The beacon: 15 bytes, twice a second. On ad hoc Wi-Fi a peer comes into range with no link event to announce on."""

import struct

PORT = 14556
INTERVAL = 0.5
_FORM = struct.Struct("!5s8sH")
_MAGIC = b"dtnd\x01"


def encode(run_id: bytes, port: int) -> bytes:
    return _FORM.pack(_MAGIC, run_id, port)


def decode(data: bytes) -> tuple[bytes, int] | None:
    """The run id and the TCP port. The host is where the packet came from."""
    if len(data) < _FORM.size or not data.startswith(_MAGIC):
        return None
    _, run_id, port = _FORM.unpack_from(data)
    return run_id, port
