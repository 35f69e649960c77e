"""What the daemon asks of the operating system. The Linux-only calls are all here."""

import ctypes
import fcntl
import os
import select
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from dtnd.errors import NodeError
from dtnd.home import LOCK
from routing.model import Battery

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_HEAP = {_M_ARENA_MAX: 1, _M_MMAP_THRESHOLD: 2 * 2**20, _M_TRIM_THRESHOLD: 8 * 2**20}


def uptime() -> float:
    """Seconds since boot, counting through suspend."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def boot_id() -> str | None:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return None


def battery() -> Battery | None:
    """None on mains power, or with no battery that can be read."""
    try:
        # The node is already serving, so even this can fail, as when no descriptor is left.
        import psutil

        reading = psutil.sensors_battery()
    except (ImportError, OSError, ValueError):
        return None
    if reading is None or reading.power_plugged:
        return None
    return Battery(reading.percent / 100, float(reading.secsleft) if reading.secsleft > 0 else None)


def claim(home: Path) -> IO[bytes]:
    """Lock the home until the returned file is closed or the process dies."""
    try:
        home.mkdir(mode=0o750, parents=True, exist_ok=True)
        lock = open(home / LOCK, "a+b", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise NodeError(
            f"{home} cannot be used as a home folder: {error.strerror}; choose another with --home"
        ) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        with lock:
            holder = os.pread(lock.fileno(), 20, 0).strip()
        which = f" (process {holder.decode()})" if holder.isdigit() else ""
        raise NodeError(
            f"another dtnd is already running in {home}{which}; stop it, or choose another --home"
        ) from None
    with suppress(OSError):
        lock.truncate(0)
        lock.write(b"%d\n" % os.getpid())
    # The home is closed to writing, and a system daemon's operators still need a place for their apps' settings.
    with suppress(OSError):
        (home / "apps").mkdir()
        (home / "apps").chmod(0o770)
    return lock


def tune_heap() -> None:
    """glibc would reserve 64 MB for each thread, and keep what one large bundle took, against any memory limit."""
    with suppress(AttributeError):
        for setting, value in _HEAP.items():
            ctypes.CDLL(None).mallopt(setting, value)


def has_hung_up(descriptor: int) -> bool:
    """Whether the other end of a Unix socket has closed for reading too."""
    poll = select.poll()
    poll.register(descriptor, select.POLLHUP)
    return bool(poll.poll(0))


def notify_service_manager(message: str) -> None:
    """systemd's readiness and watchdog protocol."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


def watchdog_interval() -> float | None:
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 3e6 if microseconds.isdigit() and int(microseconds) else None
