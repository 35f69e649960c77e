"""What a vehicle says about a crash."""

import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from dtnd.apps.common import formats
from dtnd.apps.common.positions import Position, position_or_none
from dtnd.apps.crash.detection import Grade
from dtnd.units import format_time

WIDEN_AFTER = 120.0
LONGEST_TEXT = 200


def widening_in(value: object) -> float:
    return seconds if (seconds := formats.number_of(value) or 0) >= 0.001 else WIDEN_AFTER


def texts_in(value: object) -> list[str]:
    return [formats.text_of(each, LONGEST_TEXT) for each in value] if isinstance(value, list) else []


@dataclass(frozen=True, slots=True)
class Call:
    id: str
    grade: Grade
    time: float | None = None
    position: Position | None = None
    fix_age: float | None = None
    peak_g: float | None = None
    speed: float | None = None
    person: str = ""
    vehicle: str = ""
    widen_after: float = WIDEN_AFTER

    def to_json(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)} | {
            "position": self.position and str(self.position)
        }

    @classmethod
    def from_json(cls, given: Mapping[str, Any]) -> "Call":
        """From anything. What cannot be understood is left out, and a grade that cannot is taken as the worst."""
        fix_age, peak_g, speed = (formats.number_of(given.get(name)) for name in ("fix_age", "peak_g", "speed"))
        return cls(
            # It names a file.
            re.sub(r"[^0-9A-Za-z]", "", formats.text_of(given.get("id"), 32)),
            next((grade for grade in Grade if grade == given.get("grade")), Grade.CRITICAL),
            when if 0 < (when := formats.number_of(given.get("time")) or 0) < 2**33 else None,
            position_or_none(given.get("position")),
            fix_age,
            peak_g,
            speed,
            formats.text_of(given.get("person"), LONGEST_TEXT),
            formats.text_of(given.get("vehicle"), LONGEST_TEXT),
            widening_in(given.get("widen_after")),
        )

    def turns_taken(self, elapsed: float) -> int:
        return 1 + int(max(0.0, elapsed) // self.widen_after)

    @property
    def place(self) -> str:
        if self.position is None:
            return "an unknown position"
        if self.fix_age is None:
            return f"{self.position} (an old fix)"
        return f"{self.position}" + (f" (fix {format_time(self.fix_age)} old)" if self.fix_age > 10 else "")

    def __str__(self) -> str:
        when = time.strftime(", %d %b %H:%M UTC", time.gmtime(self.time)) if self.time else ""
        return ". ".join(filter(None, (f"{self.grade.upper()} CRASH at {self.place}{when}", self.person, self.vehicle)))
