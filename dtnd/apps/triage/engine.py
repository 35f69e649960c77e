"""The engine behind every protocol.

A protocol is a list of rules, of which the first that applies decides. A rule whose findings are missing neither
applies nor fails: it stays open. A later rule decides only if no open rule before it could give a more urgent colour,
so a missing finding is never taken as normal.
"""

import operator
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dtnd.apps.triage.colours import Colour
from dtnd.apps.triage.findings import FINDINGS, Findings, Span, Value, implied

SCORE = "score"
_COMPARE: Mapping[str, Callable[[Any, Any], bool]] = {
    "is": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def _ends(value: Value) -> tuple[float, ...]:
    return value if isinstance(value, Span) else (value,)


@dataclass(frozen=True, slots=True)
class Check:
    finding: str
    relation: str
    value: float

    def holds(self, findings: Findings) -> bool | None:
        if self.finding not in findings:
            return None
        answers = {_COMPARE[self.relation](end, self.value) for end in _ends(findings[self.finding])}
        return answers.pop() if len(answers) == 1 else None


@dataclass(frozen=True, slots=True)
class Rule:
    colour: Colour
    reason: str
    all_of: Sequence[Check] = ()
    one_of: Sequence[Check] = ()
    """Ways to measure one thing, such as pulse and refill: any that is known will do."""
    safer: bool = False
    """Not in the published rule, but the safer reading of a value on which sources differ."""

    def applies(self, findings: Findings) -> bool | None:
        answers = [check.holds(findings) for check in self.all_of]
        if self.one_of:
            known = [answer for check in self.one_of if (answer := check.holds(findings)) is not None]
            answers.append(any(known) if known else None)
        return False if False in answers else None if None in answers else True


@dataclass(frozen=True, slots=True)
class Protocol:
    name: str
    title: str
    categories: Mapping[Colour, str]
    rules: Sequence[Rule]
    """The last has no checks."""
    bands: Mapping[str, Mapping[str, Span]] = field(default_factory=dict)
    """For each number, the answers that one key can give."""
    scales: Mapping[str, Sequence[tuple[float, int]]] = field(default_factory=dict)
    """For each finding in the score: from which value up it gives which points, highest value first."""
    wording: Mapping[str, str] = field(default_factory=dict)

    def points(self, finding: str, value: float) -> int:
        return next(points for start, points in self.scales[finding] if value >= start)


@dataclass(frozen=True, slots=True)
class Suggestion:
    colour: Colour
    reason: str
    decided: bool
    """False if findings are missing that could change it. The colour is then the most urgent that they could give."""
    missing: tuple[str, ...] = ()
    safer: Rule | None = None

    @property
    def needed(self) -> tuple[str, ...]:
        """What to ask for where there is no wizard: a count of breaths stands for all the steps of the airway."""
        if "breathing" in self.missing and "breaths" in self.missing:
            return tuple(name for name in self.missing if name not in ("breathing", "after_airway", "after_rescue"))
        return self.missing


@dataclass(frozen=True, slots=True)
class Question:
    finding: str
    text: str
    answers: Mapping[str, Value]


def _scored(protocol: Protocol, given: Findings) -> Findings:
    findings, low, high = implied(given), 0, 0
    for name, scale in protocol.scales.items():
        points = [points for _, points in scale]
        if name in findings:
            points = [protocol.points(name, end) for end in _ends(findings[name])]
        low, high = low + min(points), high + max(points)
    return {**findings, SCORE: Span(low, high)}


def _walk(protocol: Protocol, findings: Findings, safer: bool = False) -> tuple[list[Rule], Rule]:
    """The rules that stay open, and then the first that applies."""
    still_open = []
    for rule in protocol.rules:
        applies = rule.applies(findings)
        if applies and (safer or not rule.safer):
            break
        if applies is None and not rule.safer:
            still_open.append(rule)
    return still_open, rule


def _missing(protocol: Protocol, rules: Sequence[Rule], findings: Findings) -> Iterator[str]:
    for rule in rules:
        for check in (*rule.all_of, *rule.one_of):
            names = protocol.scales if check.finding == SCORE else [check.finding]
            yield from (name for name in names if name not in findings)


def suggest(protocol: Protocol, given: Findings) -> Suggestion:
    findings = _scored(protocol, given)
    still_open, rule = _walk(protocol, findings)
    if graver := [each for each in still_open if each.colour.rank < rule.colour.rank]:
        missing = tuple(dict.fromkeys(_missing(protocol, graver, findings)))
        worst = min((each.colour for each in graver), key=lambda colour: colour.rank)
        return Suggestion(worst, "not ruled out, since findings are missing", False, missing)
    safer = _walk(protocol, findings, safer=True)[1]
    return Suggestion(rule.colour, rule.reason, True, safer=safer if safer.colour.rank < rule.colour.rank else None)


def next_question(protocol: Protocol, given: Findings, skipped: Collection[str] = ()) -> Question | None:
    """None once the protocol has nothing more to ask."""
    findings = _scored(protocol, given)
    # What is to be done for one who does not breathe is not asked until that is known.
    rules = [
        rule
        for rule in _walk(protocol, findings)[0]
        if not any(check.finding in skipped and check.finding not in findings for check in rule.all_of[:-1])
    ]
    name = next((name for name in _missing(protocol, rules, findings) if name not in skipped), None)
    if name is None:
        return None
    answers: Mapping[str, Value] = protocol.bands.get(name) or {"yes": True, "no": False}
    return Question(name, protocol.wording.get(name, FINDINGS[name].question), answers)
