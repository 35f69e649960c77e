"""The network interfaces, and word of their changes. The Linux-only calls of discovery are here."""

import ipaddress
import socket
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv4Interface, IPv6Interface
from pathlib import Path

import psutil
import trio

_RTMGRP_LINK, _RTMGRP_IPV4_IFADDR, _RTMGRP_IPV6_IFADDR = 0x1, 0x10, 0x100
_TENTATIVE = 0x40
POLL = 2.0
"""Where netlink is not allowed."""


@dataclass(frozen=True, slots=True)
class Interface:
    name: str
    index: int
    addresses: tuple[IPv4Interface | IPv6Interface, ...]
    is_loopback: bool = False

    def own(self, version: int) -> str | None:
        """The address to speak from; for IPv6 the link-local one."""
        usable = (it for it in self.addresses if it.version == version and (version == 4 or it.is_link_local))
        return next((str(each.ip) for each in usable), None)

    def host_on_link(self, text: str) -> str | None:
        """The host to dial for this address, or None if it does not lie on this link."""
        address = ipaddress.ip_address(text.partition("%")[0])
        if address.is_loopback != self.is_loopback or not any(address in each.network for each in self.addresses):
            return None
        return f"{address}%{self.name}" if address.version == 6 and address.is_link_local else str(address)


def _ipv6_addresses() -> list[tuple[str, IPv6Interface]]:
    """Without those whose duplicate address detection is still running, which cannot be used yet."""
    try:
        rows = [line.split() for line in Path("/proc/net/if_inet6").read_text().splitlines()]
    except OSError:
        return []
    usable = (row for row in rows if not int(row[4], 16) & _TENTATIVE)
    return [(row[5], IPv6Interface((int(row[0], 16), int(row[2], 16)))) for row in usable]


def snapshot() -> tuple[Interface, ...]:
    """Those that are up, have an address, and can multicast."""
    found = []
    with suppress(OSError):
        ipv4, ipv6 = psutil.net_if_addrs(), _ipv6_addresses()
        for name, facts in psutil.net_if_stats().items():
            flags = facts.flags.split(",")
            own = [it for it in ipv4.get(name, ()) if it.family == socket.AF_INET and it.netmask]
            addresses: list[IPv4Interface | IPv6Interface] = [IPv4Interface(f"{it.address}/{it.netmask}") for it in own]
            addresses += [address for owner, address in ipv6 if owner == name and "loopback" not in flags]
            if addresses and "running" in flags and ("multicast" in flags or "loopback" in flags):
                with suppress(OSError):
                    found.append(Interface(name, socket.if_nametoindex(name), tuple(addresses), "loopback" in flags))
    return tuple(found)


class Changes:
    def __init__(self) -> None:
        self._socket: trio.socket.SocketType | None = None
        with suppress(OSError):
            plain = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
            plain.bind((0, _RTMGRP_LINK | _RTMGRP_IPV4_IFADDR | _RTMGRP_IPV6_IFADDR))
            self._socket = trio.socket.from_stdlib_socket(plain)

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    async def wait(self) -> None:
        if self._socket is None:
            await trio.sleep(POLL)
            return
        with suppress(OSError):
            await self._socket.recv(65_536)
            # Changes come in bursts.
            with trio.move_on_after(0.01):
                while True:
                    await self._socket.recv(65_536)
