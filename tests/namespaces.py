"""Test hosts: network namespaces, each with one interface on a bridge in a namespace of its own."""

import os
import secrets
import subprocess

import pytest

from tests.support import program


def need_namespaces():
    program("ip"), program("nft")
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the right to make network namespaces")


class Host:
    def __init__(self, network, number):
        self.network, self.number, self.name = network, number, f"{network.name}-{number}"
        self.prefix = [program("ip"), "netns", "exec", self.name]

    def ip(self, command):
        subprocess.run([program("ip"), "-n", self.name, *command.split()], check=True)

    def nft(self, rules):
        subprocess.run(
            [*self.prefix, program("nft"), "-f", "-"], input=f"flush ruleset\n{rules}\n", text=True, check=True
        )

    def drop(self, match):
        """Lose the incoming packets that match, and no others."""
        self.nft(match and f"table inet t {{ chain c {{ type filter hook input priority 0; {match} drop; }}; }}")

    def plug(self, ipv4=True, ipv6=False, up=True):
        self.ip(f"link add eth0 type veth peer name port{self.number} netns {self.network.name}")
        if not ipv6:
            self.ip("link set eth0 addrgenmode none")
        if ipv4:
            self.ip(f"address add 192.0.2.{self.number}/24 dev eth0")
        self.network.hub.ip(f"link set port{self.number} master air up")
        if up:
            self.ip("link set eth0 up")
        return self

    def in_range(self, is_in_range):
        """As on ad hoc Wi-Fi, the host itself sees no link event."""
        self.network.hub.ip(f"link set port{self.number} {'master air' if is_in_range else 'nomaster'}")

    def daemon(self, fleet, name, *flags, discovery="mdns", env=None):
        return fleet.add(name, "--listen", ":4556", "--discovery", discovery, *flags, prefix=self.prefix, env=env)


class Network:
    def __enter__(self):
        self.name, self.hosts = f"dtnd{secrets.token_hex(4)}", []
        self.hub = Host(self, 0)
        self.hub.name = self.name
        subprocess.run([program("ip"), "netns", "add", self.name], check=True)
        self.hub.ip("link add air up type bridge mcast_snooping 0")
        return self

    def host(self):
        self.hosts.append(host := Host(self, len(self.hosts) + 1))
        subprocess.run([program("ip"), "netns", "add", host.name], check=True)
        host.ip("link set lo up")
        return host

    def __exit__(self, *_):
        for host in (*self.hosts, self.hub):
            subprocess.run([program("ip"), "netns", "delete", host.name], check=False)
