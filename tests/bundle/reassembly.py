"""Joining fragments in memory, as a foreign node would."""

from bundle.errors import BundleError
from bundle.fragments import shell_of


def reassemble(fragments):
    """They may overlap and come in any order."""
    ordered = sorted(fragments, key=lambda piece: piece.primary.fragment_offset or 0)
    payload = bytearray()
    for piece in ordered:
        offset = piece.primary.fragment_offset or 0
        if offset > len(payload):
            break
        payload += piece.payload[len(payload) - offset :]
    if not ordered or len(payload) != ordered[0].primary.total_length:
        raise BundleError(f"the payload is missing from byte {len(payload)}")
    return shell_of(ordered[0]).with_payload(bytes(payload))
