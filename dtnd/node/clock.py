"""The node's own time, which only ever counts up, and the wall clock, which is only a label."""

import time
from collections.abc import Callable
from typing import Any

from bundle.bpv7 import DTN_EPOCH
from dtnd.node import host

BELIEVABLE = (1_767_225_600, 4_102_444_800)
"""From 2026 to 2100, in Unix time."""


def dtn_time() -> int:
    """Milliseconds since 2000, or 0 when the wall clock is not believable."""
    now = time.time()
    return round((now - DTN_EPOCH) * 1000) if BELIEVABLE[0] < now < BELIEVABLE[1] else 0


class Clock:
    """Carries on from where the last run stopped. Downtime counts if the machine stayed up; else it counts as zero."""

    def __init__(self, saved: dict[str, Any] | None, uptime: Callable[[], float]) -> None:
        self._uptime = uptime
        self._boot = host.boot_id()
        start = 0.0
        if saved:
            same_boot = self._boot is not None and saved["boot"] == self._boot
            start = saved["now"] + (max(0.0, uptime() - saved["uptime"]) if same_boot else 0.0)
        self._offset = start - uptime()

    def now(self) -> float:
        return self._uptime() + self._offset

    def state(self) -> dict[str, Any]:
        return {"now": self.now(), "uptime": self._uptime(), "boot": self._boot}
