"""Going past each stated limit of a daemon that may use 256 MB. Each case returns what the daemon said of it.

The test suite checks those words, and `make bench` times each case.
"""

import hashlib
import json
import socket
import struct
from contextlib import ExitStack, suppress

import cbor2

from bundle import codec
from bundle.bpv7 import Block, BlockType, Flag
from bundle.dataobject import DataObject, Draft
from bundle.signing import Signer
from dtnd.testing import wait_for
from tests.interop import wire
from tests.interop.wire import HOST, TcpclPeer, bundle_to
from tests.support import program

MIB = 2**20
EMPTY_ARRAYS = b"\x9a" + (15 * MIB).to_bytes(4) + b"\x80" * (15 * MIB)
"""A gigabyte, once decoded."""
CASES = {}


def capped():
    return [program("prlimit"), f"--as={256 * 10**6}"]


def capped_node(fleet):
    return fleet.add("solo", "--open", "--ipn", "5", "--status-reports", *wire.LISTEN.split(), prefix=capped()).start()


def case(expected):
    return lambda function: CASES.update({function.__name__.replace("_", " "): (function, expected)})


def app(node, stack):
    sock = stack.enter_context(socket.socket(socket.AF_UNIX))
    sock.connect(str(node.home / "dtnd.sock"))
    return sock


def request(method, **params):
    return json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).encode() + b"\n"


def first_answer(sock):
    with sock.makefile() as lines:
        return next(lines)


def asking(line):
    def ask(node):
        with ExitStack() as stack:
            (sock := app(node, stack)).sendall(line())
            return first_answer(sock)

    return ask


def logged(node, action, after="WARNING"):
    """What the log says once the action has made it say `after`."""
    before = len(node.log)
    with ExitStack() as stack:
        with suppress(ConnectionError, EOFError):
            action(stack)
        return wait_for(lambda: node.log[before:].partition(after)[2], f"the log to say {after!r}")


def ended(node, action):
    return logged(node, action, "lost contact with ipn:8: ")


def send_in_segments(peer, bundle, finish=True):
    for at in range(0, len(bundle), MIB):
        flags, part = 2 * (at == 0) + (finish and at + MIB >= len(bundle)), bundle[at : at + MIB]
        head = struct.pack("!BBQ", wire.SEGMENT, flags, 0) + bytes(4 * (at == 0))
        peer.socket.sendall(head + len(part).to_bytes(8) + part)


def sending(bundle):
    return lambda node: logged(node, lambda stack: send_in_segments(stack.enter_context(TcpclPeer(node)), bundle()))


def with_attributes(attributes):
    draft = Draft()
    object.__setattr__(draft, "attributes", attributes)
    shell = DataObject.sign(draft, "other", Signer(), 1, 0, hashlib.sha256().digest()).shell(1)
    return codec.encode(shell)


def publishing(**params):
    return asking(lambda: request("publish", **{"attributes": {}} | params))


CASES |= {
    "a line of 40 MB": (asking(lambda: b"x" * 40_000_000), "limit of 8388608 bytes"),
    "a line of 2 million values": (asking(lambda: b"[" + b"[]," * 2_000_000 + b"0]\n"), "200000 values"),
    "a line nested 100,000 deep": (asking(lambda: b"[" * 100_000 + b"]" * 100_000 + b"\n"), "not valid JSON"),
    "a batch of 1001": (asking(lambda: b"[" + b"0," * 1000 + b"0]\n"), "1 to 1000 requests"),
    "65 attributes": (publishing(attributes=dict.fromkeys(map(str, range(65)), "")), "the limit is 64"),
    "an attribute of 8 MB": (publishing(attributes={"a": "x" * 8_000_000}), "up to 4096 characters"),
    "20 kB of attributes": (publishing(attributes=dict.fromkeys("abcde", "x" * 4000)), "the limit is 16384"),
    "a payload of 6 MB in one line": (publishing(payload="A" * 8_000_000), "limit of 1048576 bytes"),
    "an upload of 17 GiB": (asking(lambda: request("upload_begin", size=17 * 2**30)), "over the store limit"),
    "a bundle of 17 MiB": (sending(lambda: bundle_to("ipn:7.1", bytes(17 * MIB))), "over 16777216 bytes"),
    "a bundle nested 1000 deep": (sending(lambda: b"\x9f" + b"\x81" * 1000 + b"\0\xff"), "depth"),
    "a bundle of 15 million items": (sending(lambda: b"\x9f" + EMPTY_ARRAYS + b"\xff"), "65536 CBOR items"),
    "a block of 15 million items": (
        sending(lambda: bundle_to("ipn:7.1", b"", Block(BlockType.PREVIOUS_NODE, 2, EMPTY_ARRAYS))),
        "65536 CBOR items",
    ),
    "a security block of 15 MiB": (
        sending(lambda: bundle_to("ipn:7.1", b"", Block(BlockType.CONFIDENTIALITY, 2, EMPTY_ARRAYS))),
        "limit of 65536 bytes",
    ),
    "a bundle of 65 blocks": (
        sending(lambda: bundle_to("ipn:7.1", b"", *(Block(200, number, b"") for number in range(2, 66)))),
        "more than 64 blocks",
    ),
    "a signed object with 65 attributes": (
        sending(lambda: with_attributes(dict.fromkeys(map(str, range(65)), ""))),
        "the limit is 64",
    ),
}


@case("over the limit")
def a_segment_of_a_terabyte(node):
    head = struct.pack("!BBQIQ", wire.SEGMENT, 3, 0, 0, 10**12)
    return ended(node, lambda stack: stack.enter_context(TcpclPeer(node, "ipn:8.0")).socket.sendall(head))


@case("too many large bundles")
def unfinished_bundles_on_many_sessions(node):
    def crowd(stack):
        for _ in range(17):
            send_in_segments(stack.enter_context(TcpclPeer(node, "ipn:8.0")), bytes(15 * MIB), finish=False)

    return ended(node, crowd)


@case("over the limit of 16777216")
def an_mtcp_frame_of_a_terabyte(node):
    address, head = (HOST, wire.port_of(node, "mtcp")), b"\x5b" + (10**12).to_bytes(8)
    return logged(node, lambda stack: stack.enter_context(socket.create_connection(address)).sendall(head))


@case("too many large bundles")
def unfinished_bundles_on_many_mtcp_connections(node):
    def crowd(stack):
        for _ in range(8):
            with suppress(ConnectionError):
                sock = stack.enter_context(socket.create_connection((HOST, wire.port_of(node, "mtcp"))))
                sock.sendall(cbor2.dumps(bytes(16 * MIB))[:-1])

    return logged(node, crowd)


@case("8 MTCP connections already")
def mtcp_connection_9(node):
    address = (HOST, wire.port_of(node, "mtcp"))
    return logged(node, lambda stack: [stack.enter_context(socket.create_connection(address)) for _ in range(9)])


@case("128 sessions already")
def session_129(node):
    def crowd(stack):
        for number in range(129):
            with suppress(AssertionError):
                stack.enter_context(TcpclPeer(node, f"ipn:{100 + number}.0"))

    return logged(node, crowd)


@case("256 connections already")
def connection_257(node):
    with ExitStack() as stack:
        return first_answer([app(node, stack) for _ in range(256)][-1])


@case("long lines at once")
def unfinished_lines_on_250_connections(node):
    with ExitStack() as stack:
        for _ in range(250):
            (sock := app(node, stack)).sendall(bytes(MIB))
        return first_answer(sock)


@case("does not read")
def unread_answers_on_250_connections(node):
    line = request("read", id=node.client.publish({}, bytes(MIB)).id)
    return logged(node, lambda stack: [app(node, stack).sendall(line) for _ in range(250)])


@case("left out")
def status_reports_asked_of_500_bundles_at_once(node):
    bundles = [bundle_to("ipn:7.1", flags=Flag.REPORT_RECEPTION) for _ in range(500)]
    return logged(node, lambda stack: stack.enter_context(TcpclPeer(node)).offer(*bundles))
