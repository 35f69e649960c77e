"""Recording a loopback session without capture rights, and having tshark read it."""

import select
import socket
import struct
import subprocess
import threading
from contextlib import ExitStack, suppress
from xml.etree import ElementTree

from convergence.tcpcl import messages
from dtnd.testing import PATIENCE
from tests.interop.wire import HOST
from tests.support import program

DTN_PORT, CALLER_PORT = 4556, 40_000
_TCP, _UDP, _RAW_IPV4 = 6, 17, 228
_PUSH_AND_ACK = 0x18
_PACKET = 60_000
_WARNING = 0x600000


class RecordingProxy(ExitStack):
    """Passes one TCP connection on to a port, and keeps each read as (from the caller, bytes)."""

    def __init__(self, port):
        super().__init__()
        self._listener = self.enter_context(socket.create_server((HOST, 0)))
        self._listener.settimeout(PATIENCE)
        self.address = f"{HOST}:{self._listener.getsockname()[1]}"
        self.reads = []
        thread = threading.Thread(target=self._relay, args=(port,), daemon=True)
        thread.start()
        self.callback(thread.join, PATIENCE)

    def _relay(self, port):
        with self._listener.accept()[0] as caller, socket.create_connection((HOST, port)) as callee:
            other = {caller: callee, callee: caller}
            while other:
                for end in select.select(list(other), [], [])[0]:
                    data = b""
                    with suppress(ConnectionError):
                        if data := end.recv(_PACKET):
                            self.reads.append((end is caller, data))
                            other[end].sendall(data)
                    if not data:
                        with suppress(OSError):
                            other.pop(end).shutdown(socket.SHUT_WR)


def _pcap(protocol, packets):
    records = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65_535, _RAW_IPV4)]
    for index, packet in enumerate(packets):
        size, host = 20 + len(packet), socket.inet_aton(HOST)
        header = struct.pack("!BBHHHBBH", 0x45, 0, size, index, 0, 64, protocol, 0) + host + host
        records.append(struct.pack("<IIII", 0, index, size, size) + header + packet)
    return b"".join(records)


def pcap_of_datagrams(datagrams):
    return _pcap(_UDP, [struct.pack("!HHHH", CALLER_PORT, DTN_PORT, 8 + len(it), 0) + it for it in datagrams])


def messages_in(reads):
    """The same bytes, cut where each TCPCL message ends. tshark skips bundles when several end in one packet."""
    buffers, cut = {True: bytearray(), False: bytearray()}, []
    for from_caller, data in reads:
        buffer = buffers[from_caller]
        buffer += data
        while found := (None, 6) if buffer.startswith(b"dtn!") else messages.parse(buffer, 0, 2**32):
            cut.append((from_caller, bytes(buffer[: found[1]])))
            del buffer[: found[1]]
    assert not any(buffers.values())
    return cut


def pcap_of_connection(writes):
    sent, packets = {True: 1, False: 1}, []
    for from_caller, data in writes:
        ports = (CALLER_PORT, DTN_PORT) if from_caller else (DTN_PORT, CALLER_PORT)
        for at in range(0, len(data), _PACKET):
            numbers = (sent[from_caller] + at, sent[not from_caller])
            header = struct.pack("!HHIIBBHHH", *ports, *numbers, 5 << 4, _PUSH_AND_ACK, 65_535, 0, 0)
            packets.append(header + data[at : at + _PACKET])
        sent[from_caller] += len(data)
    return _pcap(_TCP, packets)


class Dissection:
    def __init__(self, path, pcap):
        path.write_bytes(pcap)
        # Two passes let it pair segments with their acknowledgements. The TCP window is made up, so it is not judged.
        command = [program("tshark"), "-n", "-2", "-r", path, "-T", "pdml", "-o", "tcp.analyze_sequence_numbers:FALSE"]
        self._root = ElementTree.fromstring(subprocess.run(command, capture_output=True, check=True).stdout)

    def values(self, name):
        return [field.get("show") for field in self._root.iterfind(f".//field[@name='{name}']")]

    def count(self, protocol):
        return len(self._root.findall(f".//proto[@name='{protocol}']"))

    @property
    def complaints(self):
        """Its malformed marks, warnings and errors."""
        found = {"malformed"} if self.count("_ws.malformed") else set()
        for note in self._root.iterfind(".//field[@name='_ws.expert']"):
            parts = {field.get("name"): field.get("show") for field in note}
            if int(parts["_ws.expert.severity"]) >= _WARNING:
                found.add(parts["_ws.expert.message"])
        return found
