"""Real daemons on loopback, for tests, benchmarks and the demo."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self, TypeVar

from dtnd.client import Client, NotRunningError

T = TypeVar("T")
PATIENCE = 30.0


def wait_for(condition: Callable[[], T | None], what: str = "the condition", timeout: float = PATIENCE) -> T:
    """The condition's first true value. Other processes cannot share a mock clock, so this polls."""
    deadline, pause = time.monotonic() + timeout, 0.005
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:.0f} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.3, 0.1)
    return value


def _command(module: str) -> list[str]:
    # -P keeps a `cli.py` in the working directory from standing in for ours.
    return [sys.executable, "-P", "-m", module]


class Daemon:
    """One dtnd process. It listens on loopback and discovers nothing, unless its flags say otherwise."""

    def __init__(
        self, home: Path, name: str, *flags: str, prefix: Sequence[str] = (), env: Mapping[str, str] | None = None
    ) -> None:
        """`prefix` is a command to run it under, such as `ip netns exec NAME`."""
        self.home, self.name, self.flags = home, name, list(flags)
        self.prefix, self.env = list(prefix), dict(env or {})
        self.address = "127.0.0.1:0"
        self.process: subprocess.Popen[bytes] | None = None
        self._client: Client | None = None
        self._log = home.with_name(f"{home.name}.log")

    def launch(self) -> Self:
        """Start it without waiting, so that several can start at once."""
        defaults = {"--name": self.name, "--listen": self.address, "--discovery": "none"}
        flags = [word for pair in defaults.items() if pair[0] not in self.flags for word in pair] + self.flags
        self._log.parent.mkdir(parents=True, exist_ok=True)
        with open(self._log, "ab") as log:
            command = [*self.prefix, *_command("cli.daemon"), "--home", str(self.home), *flags]
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=log, env=os.environ | self.env)
        return self

    def start(self) -> Self:
        """Returns once it answers. After a stop or a kill it comes back on the same port."""
        if self.process is None:
            self.launch()
        wait_for(self._connect, f"{self.name} to start")
        self.address = next((each for each in self.client.status()["listen"] if "//" not in each), self.address)
        return self

    def _connect(self) -> bool:
        if self.process is None or self.process.poll() is not None:
            self.process = None
            raise RuntimeError(f"{self.name} did not start: {self.log.strip().rpartition(chr(10))[2]}")
        with suppress(NotRunningError):
            self._client = self._client or Client(self.home)
        return self._client is not None

    @property
    def client(self) -> Client:
        if self._client is None:
            raise NotRunningError(f"{self.name} is not running")
        return self._client

    @property
    def log(self) -> str:
        """Whole lines only, since the daemon may be in the middle of writing one."""
        text = self._log.read_text(errors="replace") if self._log.exists() else ""
        return text[: text.rfind("\n") + 1]

    def _end(self, how: signal.Signals) -> int | None:
        process, self.process = self.process, None
        if self._client:
            self._client.close()
            self._client = None
        if process is None:
            return None
        process.send_signal(how)
        try:
            return process.wait(PATIENCE)
        finally:
            process.kill()

    def stop(self) -> int | None:
        """Returns its exit status."""
        return self._end(signal.SIGTERM)

    def kill(self) -> None:
        self._end(signal.SIGKILL)

    def neighbours(self) -> list[str]:
        return sorted(each["name"] for each in self.client.call("neighbors")["neighbors"])

    def meet(self, other: "Daemon") -> None:
        self.client.call("peer_add", address=other.address)
        wait_for(
            lambda: other.name in self.neighbours() and self.name in other.neighbours(),
            f"{self.name} to meet {other.name}",
        )

    def part(self, other: "Daemon") -> None:
        """End a contact that `meet` began from this side."""
        self.client.call("peer_remove", address=other.address)
        wait_for(lambda: other.name not in self.neighbours(), f"{self.name} to leave {other.name}")

    @property
    def command(self) -> list[str]:
        """The start of a `dtn` command line for it."""
        return [*_command("cli.dtn"), "--home", str(self.home)]

    def dtn(self, *arguments: str | os.PathLike[str], stdin: bytes = b"") -> subprocess.CompletedProcess[bytes]:
        """Run the `dtn` command against it."""
        command = [*self.command, *arguments]
        return subprocess.run(command, input=stdin, capture_output=True, timeout=4 * PATIENCE, check=False)


class Fleet:
    """Daemons with their homes in one folder, all ended when the `with` block is."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.daemons: list[Daemon] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for daemon in self.daemons:
            daemon.kill()

    def add(self, name: str, *flags: str, prefix: Sequence[str] = (), env: Mapping[str, str] | None = None) -> Daemon:
        """A daemon that is not started yet."""
        self.daemons.append(Daemon(self.folder / f"{len(self.daemons)}-{name}", name, *flags, prefix=prefix, env=env))
        return self.daemons[-1]

    def start(self, *specs: str) -> list[Daemon]:
        """Start several at once. Each spec is a name and its flags, as in `hq --base`."""
        return start_all([self.add(*spec.split()) for spec in specs])

    def open(self, *specs: str) -> list[Daemon]:
        return self.start(*(f"{spec} --open" for spec in specs))

    def team(self, *specs: str, name: str = "rescue") -> list[Daemon]:
        return enrol(self.start(*specs), name)


def start_all(daemons: list[Daemon]) -> list[Daemon]:
    return [daemon.start() for daemon in [daemon.launch() for daemon in daemons]]


def enrol(daemons: list[Daemon], name: str = "rescue") -> list[Daemon]:
    """The first creates a team, and the others join it in the role that their flags ask for."""
    creator, *others = daemons
    creator.client.call("team_create", name=name)
    for daemon in others:
        invite = creator.client.call("team_invite", role="base" if "--base" in daemon.flags else "member")
        daemon.client.call("team_join", invite=invite["invite"])
    return daemons
