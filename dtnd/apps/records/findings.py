"""What each hospital answered, and what the answers come to together. Silence is never turned into a "no"."""

import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from dtnd.apps.common.formats import text_of

BLOOD, ALLERGIES, CONDITIONS = "blood type", "allergies", "conditions"
_BLOOD_TYPE = re.compile(r"(AB|A|B|O|Rh)([+-]?)")


class Outcome(StrEnum):
    """In the order in which one hospital's outweighs another's."""

    FOUND = "found"
    SEVERAL = "several-matches"
    UNREACHABLE = "unreachable"
    NOT_FOUND = "not-found"


class Allergies(StrEnum):
    LISTED = "listed"
    NONE_KNOWN = "none-known"
    """A hospital has stated that there are none."""
    NOT_RECORDED = "not-recorded"
    UNAVAILABLE = "unavailable"


@dataclass(frozen=True, slots=True)
class Finding:
    """One hospital's answer."""

    hospital: str
    outcome: Outcome
    problem: str = ""
    name: str = ""
    born: str = ""
    blood: tuple[str, ...] = ()
    """Each result: `A+`, a half such as `A` or `Rh+`, or else the hospital's own words."""
    allergies: tuple[str, ...] = ()
    no_allergies: bool = False
    excluded: tuple[str, ...] = ()
    """Narrower statements, such as that no drug allergy is known."""
    conditions: tuple[str, ...] = ()
    withheld: tuple[str, ...] = ()
    """The sections that the hospital did not give, or not in full."""

    @classmethod
    def from_json(cls, given: Any) -> "Finding":
        """Raises ValueError for anything else."""
        if not isinstance(given, dict):
            raise ValueError("not a finding")
        texts: dict[str, Any] = {key: text_of(given.get(key)) for key in ("hospital", "problem", "name", "born")}
        for key in ("blood", "allergies", "excluded", "conditions", "withheld"):
            if not isinstance(items := given.get(key, []), list):
                raise ValueError("not a list")
            texts[key] = tuple(map(text_of, items))
        return cls(
            outcome=Outcome(text_of(given.get("outcome"))), no_allergies=given.get("no_allergies") is True, **texts
        )


def distinct(texts: Iterable[str]) -> tuple[str, ...]:
    first: dict[str, str] = {}
    for text in filter(None, texts):
        first.setdefault(text.casefold(), text)
    return tuple(first.values())


@dataclass(frozen=True, slots=True)
class Record:
    findings: tuple[Finding, ...] = ()

    @property
    def outcome(self) -> Outcome:
        """Not found only if every hospital says so."""
        return min((each.outcome for each in self.findings), key=list(Outcome).index, default=Outcome.UNREACHABLE)

    @property
    def is_final(self) -> bool:
        return bool(self.findings) and all(each.outcome is not Outcome.UNREACHABLE for each in self.findings)

    def _all(self, section: str) -> tuple[str, ...]:
        return distinct(text for each in self.findings for text in getattr(each, section))

    @property
    def blood_type(self) -> str | None:
        """None unless all results agree."""
        results = [_BLOOD_TYPE.fullmatch(text) for text in self._all("blood")]
        groups = {each[1] for each in results if each} - {"Rh"}
        signs = {each[2] for each in results if each} - {""}
        if not results or not all(results) or len(groups) > 1 or len(signs) > 1:
            return None
        return "".join(groups or {"Rh"}) + "".join(signs)

    @property
    def allergy_status(self) -> Allergies:
        if self._all("allergies"):
            return Allergies.LISTED
        if ALLERGIES in self._all("withheld") or self.outcome is not Outcome.FOUND:
            return Allergies.UNAVAILABLE
        return Allergies.NONE_KNOWN if any(each.no_allergies for each in self.findings) else Allergies.NOT_RECORDED

    @property
    def warnings(self) -> list[str]:
        found = []
        if len(distinct(each.born for each in self.findings)) > 1:
            found.append("the hospitals give different birth dates, so this may be two people's data")
        if self.allergy_status is Allergies.LISTED and any(each.no_allergies for each in self.findings):
            found.append("one record says no known allergies, and another lists some")
        for each in self.findings:
            if each.outcome is Outcome.UNREACHABLE:
                found.append(f"{each.hospital} has not answered ({each.problem}); the base keeps asking")
            elif each.outcome is Outcome.SEVERAL:
                found.append(f"{each.hospital} has several people with this id, so nothing is taken from it")
            elif each.withheld:
                found.append(f"{each.hospital} did not give all of: {', '.join(each.withheld)}")
        return found

    def lines(self) -> list[tuple[str, str]]:
        """For people: each label with its text."""
        warnings = [("warning", text) for text in self.warnings]
        if self.outcome is not Outcome.FOUND:
            result = {
                Outcome.SEVERAL: "SEVERAL MATCHES: check the id, or name its system",
                Outcome.UNREACHABLE: "NO ANSWER YET",
                Outcome.NOT_FOUND: "NOT FOUND: no hospital that was asked knows this id",
            }
            return [("result", result[self.outcome]), *warnings]
        found = [each for each in self.findings if each.outcome is Outcome.FOUND]
        people = distinct(", born ".join(filter(None, (each.name, each.born))) for each in found)
        blood = self._all("blood") and f"UNCERTAIN ({' / '.join(self._all('blood'))})"
        allergies = {
            Allergies.LISTED: self._all("allergies"),
            Allergies.NONE_KNOWN: ("no known allergies",),
            Allergies.NOT_RECORDED: ("nothing recorded, which does not mean none",),
            Allergies.UNAVAILABLE: ("not available",),
        }[self.allergy_status]
        return [
            ("person", " / ".join(people) or "no name given"),
            (BLOOD, self.blood_type or blood or self._absent(BLOOD)),
            (ALLERGIES, "; ".join(allergies + self._all("excluded"))),
            (CONDITIONS, "; ".join(self._all("conditions")) or self._absent(CONDITIONS)),
            ("from", ", ".join(each.hospital for each in found)),
            *warnings,
        ]

    def _absent(self, section: str) -> str:
        return "not available" if section in self._all("withheld") else "nothing recorded"

    def to_json(self) -> dict[str, Any]:
        return {
            "outcome": self.outcome,
            "final": self.is_final,
            "blood_type": self.blood_type,
            "allergy_status": self.allergy_status,
            "allergies": self._all("allergies"),
            "conditions": self._all("conditions"),
            "warnings": self.warnings,
            "hospitals": [asdict(each) for each in self.findings],
        }
