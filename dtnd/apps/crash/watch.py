"""The loop in a vehicle: a crash starts the countdown, and its end sends the alert.

Sensors and the GPS receiver are read on threads of their own, so that a slow modem loses no samples.
"""

import math
import os
import queue
import secrets
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from dtnd.apps.common import gps
from dtnd.apps.common.positions import Position
from dtnd.apps.crash import outbox
from dtnd.apps.crash.call import Call
from dtnd.apps.crash.detection import Crash, Grade
from dtnd.apps.crash.profile import load_profile

COUNTDOWN = 20.0
_TICK = 0.1
_OUTBOX_EVERY = 1.0
_REMIND_EVERY = 5
_FRESH_FIX = 5.0
_REMEMBER_EVERY = 60.0
_GPS_RETRY = 2.0


class Button(Protocol):
    def was_pressed(self) -> bool:
        """Since this was last asked."""


class Whereabouts:
    """The typed position, or a receiver that is followed all the time, since it may not outlive the crash."""

    def __init__(self, home: Path, at: Position | None, source: str | None, note: Callable[[str], None]) -> None:
        self._home, self._note = home, note
        follows = source is not None and not os.path.isfile(source)
        fix, problem = gps.locate(home, at, source)
        if problem:
            note(problem)
        self._typed = at
        self._latest = (fix, time.monotonic())
        self._closed = threading.Event()
        if source and follows:
            threading.Thread(target=self._follow, args=(source, problem), daemon=True).start()

    def _follow(self, source: str, problem: str | None) -> None:
        remembered = -math.inf
        while not self._closed.is_set():
            try:
                for fix in gps.fixes(source):
                    if self._closed.is_set():
                        return
                    self._latest = (fix, now := time.monotonic())
                    if now - remembered > _REMEMBER_EVERY:
                        gps.remember(self._home, fix)
                        remembered = now
            except gps.GpsError as error:
                if str(error) != problem:
                    self._note(problem := str(error))
            self._closed.wait(_GPS_RETRY)

    def close(self) -> None:
        self._closed.set()

    def fix(self) -> gps.Fix | None:
        fix, taken = self._latest
        if self._typed:
            return gps.Fix(self._typed)
        if fix is None or fix.source == "last":
            return gps.last_fix(self._home)
        return replace(fix, age=time.monotonic() - taken)

    def kmh(self) -> float | None:
        fix, taken = self._latest
        return fix.speed * 3.6 if fix and fix.speed is not None and time.monotonic() - taken < _FRESH_FIX else None


def new_call(home: Path, grade: Grade, fix: gps.Fix | None, crash: Crash | None = None) -> Call:
    profile = load_profile(home)
    return Call(
        secrets.token_hex(8),
        grade,
        round(time.time()),
        fix.position if fix else None,
        round(fix.age) if fix and fix.age is not None else None,
        round(crash.peak_g, 1) if crash else None,
        round(crash.speed) if crash and crash.speed is not None else None,
        profile.person,
        profile.vehicle,
        profile.widen_after,
    )


class Watch:
    def __init__(self, home: Path, countdown: float, button: Button, report: outbox.Report) -> None:
        self._home, self._countdown, self._button, self._report = home, countdown, button, report
        self.outbox = outbox.Outbox(home, report)
        self._call: Call | None = None
        self._deadline = 0.0
        self._reminded = 0

    def _begin(self, call: Call) -> None:
        if self._call:
            # A second blow worsens the first, and does not put off the alert.
            if list(Grade).index(call.grade) > list(Grade).index(self._call.grade) and outbox.counting_down(self._home):
                self._call = replace(self._call, grade=call.grade, peak_g=call.peak_g)
                outbox.begin_countdown(self._home, self._call)
            return
        self._button.was_pressed()
        outbox.begin_countdown(self._home, call)
        self._call, self._deadline = call, time.monotonic() + self._countdown
        self._reminded = math.ceil(self._countdown / _REMIND_EVERY)
        line = f"{call}. Calling for help in {self._countdown:g} s; to cancel, press Enter or run `dtn crash cancel`"
        self._report("countdown", line, seconds=self._countdown, grade=call.grade)

    def _count(self, call: Call) -> None:
        left = self._deadline - time.monotonic()
        if self._button.was_pressed():
            outbox.cancel_countdown(self._home)
        if left > 0 and outbox.counting_down(self._home):
            if (reminder := math.ceil(left / _REMIND_EVERY)) < self._reminded:
                self._reminded = reminder
                self._report("countdown", f"{math.ceil(left)} s to cancel", seconds=math.ceil(left), grade=call.grade)
            return
        self._call = None
        if left > 0 or not outbox.end_countdown(self._home, call):
            self._report("cancelled", "cancelled; nothing was sent")

    def run(self, calls: Iterable[Call]) -> None:
        """Until the calls end and all that can be sent is sent. If they end in an error, it is raised only then."""
        found: queue.Queue[Call | Exception | None] = queue.Queue(100)

        def read() -> None:
            try:
                for call in calls:
                    found.put(call)
                found.put(None)
            except Exception as error:
                found.put(error)

        threading.Thread(target=read, daemon=True).start()
        if interrupted := outbox.counting_down(self._home):
            self._begin(interrupted)
        is_reading, failure, step_at = True, None, 0.0
        try:
            while True:
                try:
                    item = found.get(timeout=_TICK)
                    if isinstance(item, Call):
                        self._begin(item)
                    else:
                        is_reading, failure = False, item
                except queue.Empty:
                    pass
                if self._call:
                    self._count(self._call)
                    step_at = 0.0
                # The outbox waits during a countdown, since a slow modem would keep it from ending on time.
                if not self._call and time.monotonic() >= step_at:
                    if not self.outbox.step() and not is_reading:
                        break
                    step_at = time.monotonic() + _OUTBOX_EVERY
        except KeyboardInterrupt:
            if self._call and outbox.cancel_countdown(self._home):
                self._report("cancelled", "cancelled; nothing was sent")
            raise
        if failure:
            raise failure
