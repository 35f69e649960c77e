"""What a responder can find, and the question that asks for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from dtnd.apps.common.tables import parse_number, parse_yes_no

ADULT, CHILD = "adult", "child"


class Span(NamedTuple):
    """A number that is only known to lie in a band, as when one key answers "over 30"."""

    low: float
    high: float


Value = bool | float | Span
Findings = Mapping[str, Value]


def _measure(text: str, limits: Span, units: tuple[str, ...]) -> float:
    typed = text.strip().casefold()
    number = parse_number(next((typed.removesuffix(unit) for unit in units if typed.endswith(unit)), typed))
    if not limits.low <= number <= limits.high:
        raise ValueError(f"{text[:40]} is not from {limits.low:g} to {limits.high:g}")
    return int(number) if number.is_integer() else number


@dataclass(frozen=True, slots=True)
class Finding:
    question: str
    limits: Span | None = None
    """None if the answer is yes or no."""
    units: tuple[str, ...] = ()

    def parse(self, text: str) -> Value:
        return _measure(text, self.limits, self.units) if self.limits else parse_yes_no(text)


FINDINGS = {
    "walks": Finding("Can they walk?"),
    "breathing": Finding("Are they breathing?"),
    "after_airway": Finding("Open the airway. Breathing now?"),
    "after_rescue": Finding("Give 5 rescue breaths. Breathing now?"),
    "breaths": Finding("Breaths a minute?", Span(0, 200), ("/min",)),
    "pulse": Finding("Can you feel a pulse at the wrist or foot?"),
    "refill": Finding("Capillary refill, in seconds?", Span(0, 60), ("seconds", "sec", "s")),
    "responds": Finding("Do they obey commands?"),
    "conscious": Finding("Are they conscious?"),
    "heart_rate": Finding("Heartbeats a minute?", Span(0, 350), ("/min", "bpm")),
    "systolic": Finding("Systolic pressure, in mmHg?", Span(0, 350), ("mmhg",)),
    "gcs": Finding("Glasgow Coma Scale?", Span(3, 15)),
    "bleeding": Finding("Is there major bleeding that is not controlled?"),
    "distress": Finding("Are they in respiratory distress?"),
    "survivable": Finding("Are they likely to survive with the resources at hand?"),
    "minor": Finding("Are the injuries only minor?"),
}


def parse_age(text: str) -> float | str:
    if (word := text.strip().casefold()) in (ADULT, CHILD):
        return word
    try:
        return _measure(word, Span(0, 130), ("years", "yrs", "y"))
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not an age; write a number of years, child or adult") from None


def implied(findings: Findings) -> Findings:
    """A count of breaths says whether they breathe. None means none after the airway and any rescue breaths."""
    if "breaths" not in findings:
        return findings
    if findings["breaths"] not in (0, Span(0, 0)):
        return {"breathing": not (findings.get("after_airway") or findings.get("after_rescue")), **findings}
    return {**dict.fromkeys(("walks", "breathing", "after_airway", "after_rescue"), False), **findings}
