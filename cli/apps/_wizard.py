"""Triage on a terminal, with one key for each question."""

import sys
import termios
import tty
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import click

from dtnd.apps.triage import Colour, parse_tag
from dtnd.apps.triage.engine import next_question
from dtnd.apps.triage.findings import ADULT, CHILD, Value
from dtnd.apps.triage.protocols import DISCLAIMER, OLDEST_CHILD
from dtnd.apps.triage.report import Report, new_tag

_COLOUR_KEYS = dict(zip("rygeb", Colour, strict=True))
_ENTER, _BACK, _UNKNOWN, _DECIDE = "\n", "\x7f", "?", "c"
_KEY_NAMES = {_ENTER: "Enter", _BACK: "Backspace"}


def _say(text: str, end: bool = True) -> None:
    click.echo(text, err=True, nl=end)


@contextmanager
def _single_keys() -> Iterator[None]:
    """For all the questions at once, so that keys typed ahead are kept."""
    before = termios.tcgetattr(sys.stdin)
    tty.setcbreak(sys.stdin, termios.TCSANOW)
    try:
        yield
    finally:
        termios.tcsetattr(sys.stdin, termios.TCSANOW, before)


def _ask(question: str, keys: Mapping[str, str]) -> str:
    _say(click.style(question, bold=True))
    _say("  " + "  ".join(f"[{_KEY_NAMES.get(key, key)}] {label}" for key, label in keys.items()) + "  > ", end=False)
    while True:
        typed = sys.stdin.buffer.read(1).decode("ascii", "replace").lower()
        if typed in ("", "\x04"):
            raise click.Abort
        if (key := {"\r": _ENTER, "\b": _BACK}.get(typed, typed)) in keys:
            _say(keys[key])
            return key


def ask_tag() -> str:
    while True:
        _say("Scan or type the tag's id (Enter makes one up): ", end=False)
        if not (line := sys.stdin.buffer.readline().decode(errors="replace")):
            raise click.Abort
        try:
            return parse_tag(line) if line.strip() else new_tag()
        except ValueError as error:
            _say(str(error))


def _decide(report: Report) -> Colour | None:
    """None to go back."""
    keys = {key: str(colour) for key, colour in _COLOUR_KEYS.items()}
    suggestion = report.suggestion
    if report.findings:
        _say(f"{report.rules.title} suggests {suggestion.colour.upper()}: {suggestion.reason}.")
        if suggestion.safer:
            _say(
                f"Sources differ on {suggestion.safer.reason}; the safer reading is {suggestion.safer.colour.upper()}."
            )
        keys = {_ENTER: f"accept {suggestion.colour}"} | keys
    key = _ask("Which colour?", keys | {_BACK: "back"})
    return suggestion.colour if key == _ENTER else _COLOUR_KEYS.get(key)


def _ask_age(report: Report) -> Report:
    if report.age is not None or report.protocol:
        return report
    key = _ask("Adult or child?", {"a": ADULT, "c": f"{CHILD}, up to about {OLDEST_CHILD}"})
    return replace(report, age=ADULT if key == "a" else CHILD)


def assess(given: Report) -> Report:
    """The report, with the findings that were asked for and the colour that the responder chose."""
    _say(DISCLAIMER)
    answers: dict[str, Value | None] = {}
    with _single_keys():
        start = _ask_age(given)
        while True:
            report = replace(start, findings={**start.findings, **{k: v for k, v in answers.items() if v is not None}})
            key = _DECIDE
            if question := next_question(report.rules, report.findings, answers):
                keys = dict(zip("yn" if "yes" in question.answers else "123456789", question.answers, strict=False))
                key = _ask(question.text, keys | {_UNKNOWN: "cannot tell", _DECIDE: "choose colour", _BACK: "back"})
                if key in keys or key == _UNKNOWN:
                    answers[question.finding] = question.answers.get(keys.get(key, ""))
                    continue
            if key == _DECIDE and (colour := _decide(report)):
                return replace(report, colour=colour, protocol=report.rules)
            if answers:
                answers.popitem()
            else:
                start = _ask_age(given)
