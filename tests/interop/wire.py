"""Stand-ins for other DTN software: bundles made to order, and the far end of each kind of link, on loopback."""

import itertools
import os
import socket
import struct
from contextlib import ExitStack

import cbor2

from bundle import codec, eid
from bundle.bpv7 import Block, BlockType, Bundle, Crc, Primary
from dtnd.client import Interest
from dtnd.node.clock import dtn_time
from dtnd.testing import PATIENCE, wait_for

HOST = "127.0.0.1"
LISTEN = f"--listen {HOST}:0 --listen udp://{HOST}:0 --listen mtcp://{HOST}:0"
SEGMENT, ACK, REFUSE, KEEPALIVE, TERMINATE, REJECT, INIT = range(1, 8)
NOT_ACCEPTABLE = 4
_sequence = itertools.count(1)


def bundle_to(destination, payload=b"x", *blocks, source="ipn:9.1", report_to="ipn:9.0", **primary):
    """An endpoint is text, or an `Eid` where its form on the wire matters."""
    destination = eid.parse(destination) if isinstance(destination, str) else destination
    fields = {"creation_time": dtn_time(), "sequence": next(_sequence), "lifetime": 600_000} | primary
    head = Primary(destination, eid.parse(source), report_to=eid.parse(report_to), **fields)
    return codec.encode(Bundle(head, (*blocks, Block(BlockType.PAYLOAD, 1, payload, crc=Crc.CRC32C))))


def age_block(seconds):
    return Block(BlockType.AGE, 2, cbor2.dumps(round(seconds * 1000)))


def port_of(daemon, scheme):
    found = next(each for each in daemon.client.status()["listen"] if each.startswith(f"{scheme}://"))
    return int(found.rpartition(":")[2])


def port_in(node):
    """Of anything that has an `address`."""
    return int(node.address.rpartition(":")[2])


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def inbox(daemon, endpoint):
    return daemon.client.objects([Interest("dtn.destination", endpoint)])


def arrival(daemon, endpoint):
    """The first bundle for an endpoint, once it has come."""
    return wait_for(lambda: inbox(daemon, endpoint), f"a bundle for {endpoint} at {daemon.name}")[0]


def route(daemon, pattern, address, trusted=False):
    daemon.client.call("peer_add", address=address, trusted=trusted)
    daemon.client.call("route_add", pattern=pattern, peer=address)
    wait_for(
        lambda: any(each["address"] == address and each["connected"] for each in daemon.client.call("peers")["peers"]),
        f"{daemon.name} to reach {address}",
    )


def with_startup_code(folder, code):
    """The environment in which a Python program runs `code` before anything else."""
    folder.mkdir(parents=True)
    (folder / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}


def clock_at_1970(folder):
    return with_startup_code(folder, "import time\ntime.time = time.monotonic\n")


def read_exactly(connection, count):
    data = bytearray()
    while len(data) < count:
        more = connection.recv(count - len(data))
        if not more:
            raise EOFError(f"the connection ended after {len(data)} of {count} bytes")
        data += more
    return bytes(data)


class UdpPeer(ExitStack):
    def __init__(self, port=0):
        super().__init__()
        self.socket = self.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        self.socket.bind((HOST, port))
        self.socket.settimeout(PATIENCE)
        self.address = f"udp://{HOST}:{self.socket.getsockname()[1]}"

    def send(self, daemon, bundle):
        self.socket.sendto(bundle, (HOST, port_of(daemon, "udp")))

    def receive(self):
        return self.socket.recv(65_535)


class MtcpPeer(ExitStack):
    def __init__(self):
        super().__init__()
        self.listener = self.enter_context(socket.create_server((HOST, 0)))
        self.listener.settimeout(PATIENCE)
        self.address = f"mtcp://{HOST}:{self.listener.getsockname()[1]}"
        self.connection = None

    def accept(self):
        self.connection = self.enter_context(self.listener.accept()[0])
        self.connection.settimeout(PATIENCE)
        return self.connection

    def receive(self):
        connection = self.connection or self.accept()
        length = read_exactly(connection, 1)[0] & 31
        if length >= 24:
            length = int.from_bytes(read_exactly(connection, 1 << length - 24))
        return read_exactly(connection, length)

    def hang_up(self):
        self.connection.close()
        self.connection = None


class TcpclPeer(ExitStack):
    """A TCPCLv4 caller with no TLS and no extension, written from RFC 9174 and not from our own messages."""

    def __init__(self, node, node_id="ipn:9.0"):
        super().__init__()
        self.socket = self.enter_context(socket.create_connection((HOST, port_in(node)), PATIENCE))
        self._transfers = itertools.count()
        self._answers, self._bundles = [], []
        self.socket.sendall(b"dtn!\x04\x00")
        assert read_exactly(self.socket, 6)[:5] == b"dtn!\x04"
        name = node_id.encode()
        self.socket.sendall(struct.pack("!BHQQH", INIT, 0, 2**24, 2**24, len(name)) + name + bytes(4))
        kind, *_, length = self._fields("!BHQQH")
        assert kind == INIT
        read_exactly(self.socket, length)
        read_exactly(self.socket, *self._fields("!I"))

    def _fields(self, layout):
        return struct.unpack(layout, read_exactly(self.socket, struct.calcsize(layout)))

    def _read_message(self):
        (kind,) = self._fields("!B")
        if kind == SEGMENT:
            flags, transfer, extensions = self._fields("!BQI")
            assert flags == 3
            read_exactly(self.socket, extensions)
            self._bundles.append(read_exactly(self.socket, *self._fields("!Q")))
            self.socket.sendall(struct.pack("!BBQQ", ACK, flags, transfer, len(self._bundles[-1])))
        elif kind == ACK:
            self._answers.append((self._fields("!BQQ")[1], "stored"))
        else:
            assert kind == REFUSE
            reason, transfer = self._fields("!BQ")
            self._answers.append((transfer, reason))

    def offer(self, *bundles):
        """Sends them in one write. Gives (transfer, "stored" or a refusal's code) for each, as the answers came."""
        segments = [struct.pack("!BBQIQ", SEGMENT, 3, next(self._transfers), 0, len(it)) + it for it in bundles]
        self.socket.sendall(b"".join(segments))
        while len(self._answers) < len(bundles):
            self._read_message()
        answers, self._answers = self._answers, []
        return answers

    def send(self, bundle):
        return self.offer(bundle)[0][1]

    def receive(self):
        while not self._bundles:
            self._read_message()
        return self._bundles.pop(0)
