"""UDP, as ION speaks it: one bundle in each datagram, with no acknowledgement."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import trio

from convergence.address import Address
from convergence.link import LinkError, Remote
from convergence.one_way import OneWayLink
from convergence.tcp import describe

PACE = 1_000_000
"""Bytes a second. Nothing tells a UDP sender to slow down, so it stays under what a small receiver takes."""
_KEEPALIVE = bytes(4)


async def _socket(address: Address, listening: bool) -> tuple[trio.socket.SocketType, Any]:
    try:
        flags = trio.socket.AI_PASSIVE if listening else 0
        found = await trio.socket.getaddrinfo(
            address.host or None, address.port, type=trio.socket.SOCK_DGRAM, flags=flags
        )
        family, kind, _, _, place = found[0]
        sock = trio.socket.socket(family, kind)
    except OSError as error:
        raise LinkError(f"cannot use {address}: {describe(error)}") from None
    return sock, place


async def listen(address: Address) -> trio.socket.SocketType:
    sock, place = await _socket(address, listening=True)
    try:
        sock.setsockopt(trio.socket.SOL_SOCKET, trio.socket.SO_RCVBUF, 4 * 2**20)
        await sock.bind(place)
    except OSError as error:
        sock.close()
        raise LinkError(f"cannot listen on {address}: {describe(error)}; choose another with --listen") from None
    return sock


async def receive(sock: trio.socket.SocketType, deliver: Callable[[Address, bytes], Awaitable[None]]) -> None:
    with sock:
        while True:
            with suppress(OSError):
                datagram, sender = await sock.recvfrom(65_535)
                if datagram != _KEEPALIVE:
                    await deliver(Address(sender[0], sender[1], "udp", plain=True), datagram)


class UdpLink(OneWayLink):
    max_bundle = 60_000

    def __init__(self, sock: trio.socket.SocketType, place: Any, remote: Remote) -> None:
        super().__init__(remote)
        self.socket = sock
        self._place = place

    @classmethod
    async def to(cls, address: Address) -> "UdpLink":
        return cls(*await _socket(address, listening=False), Remote("udp", str(address), dialled=True))

    async def _transmit(self, bundle: bytes) -> None:
        await self.socket.sendto(bundle, self._place)
        await trio.sleep(max(len(bundle), 1000) / PACE)
