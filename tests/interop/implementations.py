"""Running one node of ION, µD3TN or dtn-demo-agent on loopback, from the programs on the PATH."""

import json
import re
import shlex
import socket
import struct
import subprocess
from contextlib import ExitStack
from dataclasses import dataclass

import psutil
import pytest

from bundle import eid
from dtnd.node.clock import dtn_time
from dtnd.testing import PATIENCE, wait_for
from tests.interop.wire import HOST, free_port, read_exactly, with_startup_code
from tests.support import program


@dataclass(frozen=True)
class NextHop:
    number: int
    port: int
    name: str = ""
    endpoints: tuple[str, ...] = ()
    """The dtn endpoints that are routed through it."""


class Implementation(ExitStack):
    """A node with an ipn number. Its app is service 1."""

    scheme: str
    programs: tuple[str, ...]

    def __init__(self, folder, number=9):
        super().__init__()
        for name in self.programs:
            program(name, installed_by_ci=False)
        folder.mkdir(parents=True)
        self.folder, self.number = folder, number
        self.port = free_port(socket.SOCK_DGRAM if self.scheme == "udp" else socket.SOCK_STREAM)
        self.address = f"{self.scheme}://{HOST}:{self.port}"

    def _spawn(self, *command, **options):
        log = self.enter_context((self.folder / "output.log").open("ab"))
        options = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log} | options
        process = self.enter_context(subprocess.Popen(command, cwd=self.folder, **options))
        self.callback(process.kill)
        return process

    def await_session(self, name):
        """Returns once it will take bundles from the node of that name."""

    def _await_port(self, process):
        def is_bound():
            family = [parent := psutil.Process(process.pid), *parent.children(recursive=True)]
            return any(each.laddr.port == self.port for member in family for each in _sockets_of(member))

        wait_for(is_bound, f"{self.address} to open")


def _sockets_of(process):
    try:
        return process.net_connections()
    except psutil.NoSuchProcess:
        return []


class Ion(Implementation):
    """ION's shared memory is machine-wide and outlives it, so each node has namespaces that end with its shell."""

    scheme = "udp"
    programs = ("ionadmin", "bpadmin", "ipnadmin", "dtn2admin", "bpsendfile", "bprecvfile", "unshare")
    _NAMESPACES = ("unshare", "--map-root-user", "--ipc", "--mount-proc", "--pid", "--fork", "--kill-child")
    _IN_MEMORY = "configFlags 1\nheapWords 5000000\nwmSize 20000000"

    def start(self, hops, largest=60_000, has_a_clock=True, memory=_IN_MEMORY):
        if subprocess.run([*self._NAMESPACES, "true"], capture_output=True).returncode:
            pytest.skip("needs user namespaces, to keep ION's shared memory apart")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        self._shell = self._spawn(*self._NAMESPACES, "sh", **pipes)
        self.run("mount -t tmpfs ion /dev/shm")
        (self.folder / "node.ionconfig").write_text(memory + "\n")
        self._admin("ionadmin", f"1 {self.number} node.ionconfig", f"m clocksync {has_a_clock:d}", "s")
        link, ducts = self.scheme, [f"{HOST}:{hop.port}" for hop in hops]
        sender = "udpclo" if link == "udp" else "''"
        self._admin(
            "bpadmin",
            "1",
            "a scheme ipn ipnfw ipnadminep",
            "a scheme dtn dtn2fw dtn2adminep",
            *(f"a endpoint ipn:{self.number}.{service} q" for service in (1, 2)),
            f"a protocol {link}",
            f"a induct {link} {HOST}:{self.port} {link}cli",
            *(f"a outduct {link} {duct} {sender} {largest}" for duct in ducts),
        )
        # The rate paces UDP, which nothing else would.
        rate = 2_000_000 if link == "udp" else 0
        self._admin("ipnadmin", *(f"a plan {hop.number} {link}/{HOST}:{hop.port} {rate}" for hop in hops))
        plans = [f"a plan {eid.parse(each).node} f ipn:{hop.number}.0" for hop in hops for each in hop.endpoints]
        self._admin("dtn2admin", *plans)
        self._admin("bpadmin", "s")
        self._await_port(self._shell)
        return self

    def run(self, command):
        self._shell.stdin.write(f"{{ {command}\n}} </dev/null >>output.log 2>&1; echo $?\n")
        assert self._shell.stdout.readline() == "0\n", command

    def _admin(self, name, *lines):
        (self.folder / f"{name}.rc").write_text("".join(f"{line}\n" for line in lines))
        self.run(f"{name} {name}.rc")

    def send(self, destination, payload):
        # ION reads the file only when it transmits, so each bundle has its own.
        path = self.folder / f"outgoing-{dtn_time()}"
        path.write_bytes(payload)
        self.run(f"bpsendfile ipn:{self.number}.2 {destination} {shlex.quote(str(path))}")

    def receive(self):
        self.run(f"rm -f testfile1; timeout {PATIENCE} bprecvfile ipn:{self.number}.1 1")
        return (self.folder / "testfile1").read_bytes()


class Ud3tn(Implementation):
    scheme = "mtcp"
    programs = ("ud3tn",)
    _ACK, _REGISTER, _SEND, _RECEIVE, _CONFIRM, _WELCOME = 0x10, 0x12, 0x13, 0x14, 0x15, 0x17

    def start(self, hops, largest=None):
        options = ["-e", f"ipn:{self.number}.0", "-c", f"mtcp:{HOST},{self.port}", "-r", "-s", "aap", "-S", "aap2"]
        self._await_port(self._spawn("ud3tn", *options, *(["-m", str(largest)] if largest else [])))
        self._inbox, self._outbox = self._register("1"), self._register("2")
        now = dtn_time() // 1000
        for hop in hops:
            reachable = ",".join(f"({endpoint})" for endpoint in hop.endpoints)
            parts = [f"1(ipn:{hop.number}.0)", f"(mtcp:{HOST}:{hop.port})", reachable and f"[{reachable}]"]
            command = ":".join([*parts, f"[{{{now},{now + 3600},1000000000}}];"])
            self.send(f"ipn:{self.number}.9000", command.encode())
        return self

    def _register(self, service):
        """A connection to its application socket, in version 1 of its protocol."""
        app = self.enter_context(socket.socket(socket.AF_UNIX))
        app.settimeout(PATIENCE)
        wait_for(lambda: app.connect_ex(str(self.folder / "aap")) == 0, "µD3TN's application socket")
        assert read_exactly(app, 1)[0] == self._WELCOME
        self._counted(app, 2)
        app.sendall(struct.pack("!BH", self._REGISTER, len(service)) + service.encode())
        assert read_exactly(app, 1)[0] == self._ACK
        return app

    @staticmethod
    def _counted(app, width):
        return read_exactly(app, int.from_bytes(read_exactly(app, width)))

    def send(self, destination, payload):
        head = struct.pack("!BH", self._SEND, len(destination)) + destination.encode()
        self._outbox.sendall(head + len(payload).to_bytes(8) + payload)
        assert read_exactly(self._outbox, 9)[0] == self._CONFIRM

    def receive(self):
        assert read_exactly(self._inbox, 1)[0] == self._RECEIVE
        self._counted(self._inbox, 2)
        return self._counted(self._inbox, 8)


class DemoAgent(Implementation):
    """It has no interface for apps: it can make a bundle of random text, and report a delivery."""

    scheme = "tcp"
    programs = ("bp-agent", "tcpcl-agent", "dbus-daemon", "dbus-send")
    # It opens mDNS on every interface whatever its config says, and does not read a route's `mtu` from there.
    _STARTUP = """
import bp.config, zeroconf
zeroconf.Zeroconf = lambda: None
bp.config.TxRouteItem.__init__.__defaults__ = ({largest}, None)
"""

    def start(self, hops, largest=None):
        self._bus = f"unix:path={self.folder / 'bus'}"
        self._spawn("dbus-daemon", "--session", "--nofork", f"--address={self._bus}")
        wait_for((self.folder / "bus").exists, "its private bus")
        common = {"node_id": f"ipn:{self.number}.0", "bus_addr": self._bus}
        listen = [{"address": HOST, "port": self.port}]
        config = {
            "tcpcl": common | {"bus_service": "dtn.tcpcl", "tls_enable": False, "init_listen": listen},
            "bp": common
            | {
                "bus_service": "dtn.bp",
                "rx_route_table": [
                    {"eid_pattern": rf"ipn:{self.number}\.", "action": "deliver"},
                    {"eid_pattern": ".*", "action": "forward"},
                ],
                "tx_route_table": [
                    {"eid_pattern": re.escape(prefix), "next_nodeid": f"dtn://{hop.name}/", "cl_type": "tcpcl"}
                    | {"address": HOST, "port": hop.port}
                    for hop in hops
                    for prefix in (f"ipn:{hop.number}.", *hop.endpoints)
                ],
            },
        }
        (self.folder / "agent.yaml").write_text(json.dumps(config))
        self._await_port(self._spawn("tcpcl-agent", "--config-file", "agent.yaml"))
        env = with_startup_code(self.folder / "startup", self._STARTUP.format(largest=largest))
        self._spawn(program("bp-agent"), "--config-file", "agent.yaml", "--log-level", "info", env=env)
        self.await_log("Bound to tcpcl")
        return self

    def await_session(self, name):
        # Its two processes lose a bundle that comes before both know of the session.
        self.await_log(f"re.compile('dtn://{name}/.*')")

    def await_log(self, text):
        wait_for(lambda: text in (self.folder / "output.log").read_text(), f"the demo agent to log {text!r}")

    def ping(self, destination, size):
        call = ["/org/ietf/dtn/bp/Agent", "org.ietf.dtn.bp.Agent.ping", f"string:{destination}", f"int32:{size}"]
        command = ["dbus-send", f"--bus={self._bus}", "--print-reply", "--reply-timeout=100000", "--dest=dtn.bp", *call]
        done = subprocess.run(command, capture_output=True, text=True)
        # Once it has queued a bundle's fragments, it complains that the whole has nowhere to go.
        assert done.returncode == 0 or "TX chain completed with no sender" in done.stderr, done.stderr
