"""The messages of TCPCLv4 (RFC 9174 sections 4 to 6) and their bytes."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

MAGIC = b"dtn!"
VERSION = 4
CAN_TLS = 0x01
START, END = 0x02, 0x01
CRITICAL = 0x01
REPLY = 0x01
TRANSFER_LENGTH = 0x0001
MAX_EXTENSION_BYTES = 4096


class MessageType(IntEnum):
    XFER_SEGMENT = 1
    XFER_ACK = 2
    XFER_REFUSE = 3
    KEEPALIVE = 4
    SESS_TERM = 5
    MSG_REJECT = 6
    SESS_INIT = 7


class Refusal(IntEnum):
    UNKNOWN = 0
    COMPLETED = 1
    NO_RESOURCES = 2
    RETRANSMIT = 3
    NOT_ACCEPTABLE = 4
    EXTENSION_FAILURE = 5
    SESSION_TERMINATING = 6


class Ending(IntEnum):
    UNKNOWN = 0
    IDLE_TIMEOUT = 1
    VERSION_MISMATCH = 2
    BUSY = 3
    CONTACT_FAILURE = 4
    RESOURCE_EXHAUSTION = 5


class Rejection(IntEnum):
    TYPE_UNKNOWN = 1
    UNSUPPORTED = 2
    UNEXPECTED = 3


class ProtocolError(Exception):
    """The session cannot go on."""

    def __init__(self, message: str, ending: Ending = Ending.UNKNOWN) -> None:
        super().__init__(message)
        self.ending = ending


class UnknownTypeError(ProtocolError):
    pass


@dataclass(frozen=True, slots=True)
class Extension:
    type: int
    value: bytes
    flags: int = 0


@dataclass(frozen=True, slots=True)
class SessionInit:
    keepalive: int
    segment_mru: int
    transfer_mru: int
    node_id: str
    extensions: tuple[Extension, ...] = ()


class Segment(NamedTuple):
    flags: int
    transfer: int
    data: bytes
    extensions: tuple[Extension, ...] = ()


class Ack(NamedTuple):
    flags: int
    transfer: int
    length: int


@dataclass(frozen=True, slots=True)
class Refuse:
    reason: int
    transfer: int


@dataclass(frozen=True, slots=True)
class Keepalive:
    pass


@dataclass(frozen=True, slots=True)
class Terminate:
    flags: int
    reason: int


@dataclass(frozen=True, slots=True)
class Reject:
    reason: int
    header: int


Message = SessionInit | Segment | Ack | Refuse | Keepalive | Terminate | Reject

_SEGMENT, _ACK, _REFUSE = struct.Struct("!BBQ"), struct.Struct("!BBQQ"), struct.Struct("!BBQ")
_INIT, _ITEM, _SHORT = struct.Struct("!BHQQH"), struct.Struct("!BHH"), struct.Struct("!BBB")
_U32, _U64 = struct.Struct("!I"), struct.Struct("!Q")


def contact_header(can_tls: bool) -> bytes:
    return MAGIC + bytes([VERSION, CAN_TLS if can_tls else 0])


def _pack_extensions(extensions: tuple[Extension, ...]) -> bytes:
    items = b"".join([_ITEM.pack(each.flags, each.type, len(each.value)) + each.value for each in extensions])
    return _U32.pack(len(items)) + items


def encode(message: Message) -> bytes:
    match message:
        case Segment(flags, transfer, data, extensions):
            items = _pack_extensions(extensions) if flags & START else b""
            return b"".join(
                [_SEGMENT.pack(MessageType.XFER_SEGMENT, flags, transfer), items, _U64.pack(len(data)), data]
            )
        case Ack(flags, transfer, length):
            return _ACK.pack(MessageType.XFER_ACK, flags, transfer, length)
        case Refuse(reason, transfer):
            return _REFUSE.pack(MessageType.XFER_REFUSE, reason, transfer)
        case Keepalive():
            return bytes([MessageType.KEEPALIVE])
        case Terminate(flags, reason):
            return _SHORT.pack(MessageType.SESS_TERM, flags, reason)
        case Reject(reason, header):
            return _SHORT.pack(MessageType.MSG_REJECT, reason, header)
        case SessionInit(keepalive, segment_mru, transfer_mru, node_id, extensions):
            name = node_id.encode()
            fixed = _INIT.pack(MessageType.SESS_INIT, keepalive, segment_mru, transfer_mru, len(name))
            return fixed + name + _pack_extensions(extensions)


def _extensions(buffer: bytearray, at: int) -> tuple[tuple[Extension, ...], int]:
    (length,) = _U32.unpack_from(buffer, at)
    if length > MAX_EXTENSION_BYTES:
        raise ProtocolError(f"extension items of {length} bytes are over the limit", Ending.RESOURCE_EXHAUSTION)
    at, end = at + 4, at + 4 + length
    if end > len(buffer):
        raise struct.error
    found = []
    while at + _ITEM.size <= end:
        flags, kind, size = _ITEM.unpack_from(buffer, at)
        at += _ITEM.size + size
        found.append(Extension(kind, bytes(buffer[at - size : at]), flags))
    if at != end:
        raise ProtocolError("extension items do not fit their stated length", Ending.CONTACT_FAILURE)
    return tuple(found), end


def _parse(buffer: bytearray, at: int, segment_mru: int) -> tuple[Message, int]:
    match buffer[at]:
        case MessageType.XFER_SEGMENT:
            _, flags, transfer = _SEGMENT.unpack_from(buffer, at)
            extensions, at = _extensions(buffer, at + _SEGMENT.size) if flags & START else ((), at + _SEGMENT.size)
            (length,) = _U64.unpack_from(buffer, at)
            if length > segment_mru:
                raise ProtocolError(f"a segment of {length} bytes is over the limit", Ending.RESOURCE_EXHAUSTION)
            end = at + 8 + length
            if end > len(buffer):
                raise struct.error
            return Segment(flags, transfer, bytes(memoryview(buffer)[at + 8 : end]), extensions), end
        case MessageType.XFER_ACK:
            return Ack(*_ACK.unpack_from(buffer, at)[1:]), at + _ACK.size
        case MessageType.XFER_REFUSE:
            return Refuse(*_REFUSE.unpack_from(buffer, at)[1:]), at + _REFUSE.size
        case MessageType.KEEPALIVE:
            return Keepalive(), at + 1
        case MessageType.SESS_TERM:
            return Terminate(*_SHORT.unpack_from(buffer, at)[1:]), at + _SHORT.size
        case MessageType.MSG_REJECT:
            return Reject(*_SHORT.unpack_from(buffer, at)[1:]), at + _SHORT.size
        case MessageType.SESS_INIT:
            _, keepalive, their_segments, their_transfers, length = _INIT.unpack_from(buffer, at)
            at += _INIT.size
            extensions, end = _extensions(buffer, at + length)
            node_id = buffer[at : at + length].decode(errors="replace")
            return SessionInit(keepalive, their_segments, their_transfers, node_id, extensions), end
    raise UnknownTypeError(f"message type {buffer[at]} is unknown")


def parse(buffer: bytearray, at: int, segment_mru: int) -> tuple[Message, int] | None:
    """The message that starts at `at` and where it ends, or None if it has not all come yet."""
    try:
        return _parse(buffer, at, segment_mru) if at < len(buffer) else None
    except struct.error:
        return None
