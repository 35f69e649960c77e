"""A link-local multicast group on every interface, for one IP version. It tells on which link each packet came."""

import socket
import struct
from collections.abc import Callable
from contextlib import suppress

import trio

from convergence.lan.interfaces import Interface

GROUPS = {4: "224.0.0.251", 6: "ff02::fb"}
"""mDNS's own, which networks that pass any multicast pass."""
MAX_PER_SECOND = 500
"""Packets beyond this are left to the kernel to drop."""
_IP_PKTINFO = 8


class Multicast:
    def __init__(self, version: int, port: int) -> None:
        self.version = version
        self._port = port
        self._interfaces: dict[int, Interface] = {}
        self._socket = sock = socket.socket(socket.AF_INET if version == 4 else socket.AF_INET6, socket.SOCK_DGRAM)
        try:
            sock.setblocking(False)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if version == 4:
                sock.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
                sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 255)
            else:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 255)
            sock.bind((GROUPS[4] if version == 4 else "::", port))
        except OSError:
            sock.close()
            raise

    def close(self) -> None:
        self._socket.close()

    def _membership(self, index: int, join: bool) -> None:
        group = socket.inet_pton(self._socket.family, GROUPS[self.version])
        with suppress(OSError):
            if self.version == 4:
                option = socket.IP_ADD_MEMBERSHIP if join else socket.IP_DROP_MEMBERSHIP
                self._socket.setsockopt(socket.IPPROTO_IP, option, struct.pack("4s4xi", group, index))
            else:
                option = socket.IPV6_JOIN_GROUP if join else socket.IPV6_LEAVE_GROUP
                self._socket.setsockopt(socket.IPPROTO_IPV6, option, struct.pack("16si", group, index))

    def follow(self, interfaces: tuple[Interface, ...]) -> None:
        wanted = {each.index: each for each in interfaces if each.own(self.version)}
        for index in self._interfaces.keys() ^ wanted.keys():
            self._membership(index, index in wanted)
        self._interfaces = wanted

    def send(self, data: bytes, interface: Interface, source: str) -> None:
        """Never waits, and never fails: what cannot go now goes with the next round."""
        own = socket.inet_pton(self._socket.family, source)
        if self.version == 4:
            origin = (socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("i4s4x", interface.index, own))
        else:
            origin = (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, struct.pack("16si", own, interface.index))
        with suppress(OSError):
            self._socket.sendmsg([data], [origin], 0, (GROUPS[self.version], self._port))

    async def listen(self, heard: Callable[[bytes, str, Interface], None]) -> None:
        second, count = 0, 0
        while True:
            await trio.lowlevel.wait_readable(self._socket)
            now = int(trio.current_time())
            second, count = now, count if now == second else 0
            with suppress(OSError):
                while count < MAX_PER_SECOND:
                    data, ancillary, _, sender = self._socket.recvmsg(9000, 64)
                    count += 1
                    for _, _, info in ancillary:
                        (index,) = struct.unpack_from("i", info, 0 if self.version == 4 else 16)
                        if index in self._interfaces:
                            heard(data, sender[0], self._interfaces[index])
            if count >= MAX_PER_SECOND:
                await trio.sleep_until(second + 1)
