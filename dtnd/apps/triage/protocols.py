"""The triage protocols, as data. They were taken from secondary sources, and no clinician has checked them."""

from dtnd.apps.triage.colours import Colour
from dtnd.apps.triage.engine import SCORE, Check, Protocol, Rule
from dtnd.apps.triage.findings import CHILD, Span

DISCLAIMER = "No clinician has checked these rules. The app suggests; you decide."
OLDEST_CHILD = 8
RED, YELLOW, GREEN, GREY, BLACK = Colour


def _yes(finding: str) -> Check:
    return Check(finding, "is", True)


def _no(finding: str) -> Check:
    return Check(finding, "is", False)


_WALKS = Rule(GREEN, "walks", [_yes("walks")])
_AIRWAY = Rule(RED, "breathes only with the airway opened", [_no("breathing"), _yes("after_airway")])
_NO_BREATHING = Rule(BLACK, "no breathing with the airway open", [_no("breathing")])
_OTHERWISE = Rule(YELLOW, "cannot walk, and passes every check")
_REFILL_OF_2 = Rule(RED, "refill of exactly 2 s", [Check("refill", ">=", 2)], safer=True)
_REFILL_BANDS = {"under 2": Span(0, 1.9), "exactly 2": Span(2, 2), "over 2": Span(2.1, 60)}
_START_CATEGORIES = {RED: "immediate", YELLOW: "delayed", GREEN: "minor", BLACK: "expectant or deceased"}
_SIEVE_CATEGORIES = {RED: "P1 immediate", YELLOW: "P2 urgent", GREEN: "P3 delayed", BLACK: "dead"}

START = Protocol(
    "start",
    "START",
    _START_CATEGORIES,
    [
        _WALKS,
        _AIRWAY,
        _NO_BREATHING,
        Rule(RED, "over 30 breaths a minute", [Check("breaths", ">", 30)]),
        Rule(RED, "no radial pulse, or refill over 2 s", one_of=[_no("pulse"), Check("refill", ">", 2)]),
        Rule(RED, "cannot obey commands", [_no("responds")]),
        Rule(RED, "exactly 30 breaths a minute", [Check("breaths", ">=", 30)], safer=True),
        _REFILL_OF_2,
        _OTHERWISE,
    ],
    bands={
        "breaths": {"under 30": Span(1, 29), "exactly 30": Span(30, 30), "over 30": Span(31, 200)},
        "refill": _REFILL_BANDS,
    },
    wording={"pulse": "Can you feel a pulse at the wrist?"},
)

JUMPSTART = Protocol(
    "jumpstart",
    "JumpSTART",
    _START_CATEGORIES,
    [
        _WALKS,
        _AIRWAY,
        Rule(BLACK, "no breathing with the airway open, and no pulse", [_no("breathing"), _no("pulse")]),
        Rule(RED, "breathes only after rescue breaths", [_no("breathing"), _yes("after_rescue")]),
        Rule(BLACK, "no breathing after rescue breaths", [_no("breathing")]),
        Rule(RED, "under 15 breaths a minute", [Check("breaths", "<", 15)]),
        Rule(RED, "over 45 breaths a minute", [Check("breaths", ">", 45)]),
        Rule(RED, "no pulse can be felt", [_no("pulse")]),
        Rule(RED, "no proper response to voice or pain", [_no("responds")]),
        _OTHERWISE,
    ],
    bands={"breaths": {"under 15": Span(1, 14), "15 to 45": Span(15, 45), "over 45": Span(46, 200)}},
    wording={"responds": "Are they alert, or do they respond properly to voice or pain?"},
)

_SALT_CHECKS = {
    "no purposeful response": _no("responds"),
    "no peripheral pulse": _no("pulse"),
    "respiratory distress": _yes("distress"),
    "major bleeding is not controlled": _yes("bleeding"),
}
SALT = Protocol(
    "salt",
    "SALT",
    {RED: "immediate", YELLOW: "delayed", GREEN: "minimal", GREY: "expectant", BLACK: "dead"},
    [
        Rule(BLACK, "no breathing with the airway open", [_no("breathing"), _no("after_airway")]),
        *(
            rule
            for reason, failed in _SALT_CHECKS.items()
            for rule in (
                Rule(GREY, f"{reason}, and judged unlikely to survive", [failed, _no("survivable")]),
                Rule(RED, reason, [failed]),
            )
        ),
        Rule(GREEN, "passes every check, with minor injuries only", [_yes("minor")]),
        Rule(YELLOW, "passes every check"),
    ],
    wording={
        "breathing": "Control major bleeding first. Are they breathing?",
        "after_airway": "Open the airway (for a child, consider 2 rescue breaths). Breathing now?",
        "responds": "Do they obey commands, or move with purpose?",
    },
)

_SIEVE_VITALS = [
    Rule(RED, "under 10 breaths a minute", [Check("breaths", "<", 10)]),
    Rule(RED, "over 29 breaths a minute", [Check("breaths", ">", 29)]),
    Rule(RED, "pulse over 120, or refill over 2 s", one_of=[Check("heart_rate", ">", 120), Check("refill", ">", 2)]),
    Rule(RED, "pulse of exactly 120", [Check("heart_rate", ">=", 120)], safer=True),
    _REFILL_OF_2,
    _OTHERWISE,
]
_SIEVE_BANDS = {
    "breaths": {"under 10": Span(1, 9), "10 to 29": Span(10, 29), "over 29": Span(30, 200)},
    "heart_rate": {"under 120": Span(1, 119), "exactly 120": Span(120, 120), "over 120": Span(121, 350)},
    "refill": _REFILL_BANDS,
}
SIEVE = Protocol("sieve", "Sieve", _SIEVE_CATEGORIES, [_WALKS, _AIRWAY, _NO_BREATHING, *_SIEVE_VITALS], _SIEVE_BANDS)
SIEVE_2013 = Protocol(
    "sieve-2013",
    "Sieve (2013)",
    _SIEVE_CATEGORIES,
    [
        Rule(RED, "catastrophic bleeding", [_yes("bleeding")]),
        _WALKS,
        _AIRWAY,
        _NO_BREATHING,
        Rule(RED, "unconscious", [_no("conscious")]),
        *_SIEVE_VITALS,
    ],
    _SIEVE_BANDS,
    wording={"bleeding": "Is there catastrophic bleeding?"},
)


def _bands(*spans: tuple[int, int]) -> dict[str, Span]:
    """The last band has no upper end but the finding's limit."""
    labels = [f"{low} to {high}" if low < high else str(low) for low, high in spans[:-1]] + [f"{spans[-1][0]} or more"]
    return {label: Span(*span) for label, span in zip(labels, spans, strict=True)}


_ANY = 1e-9
SORT = Protocol(
    "sort",
    "Sort",
    _SIEVE_CATEGORIES,
    [
        Rule(BLACK, "a score of 0", [Check(SCORE, "<=", 0)]),
        Rule(RED, "a score of 1 to 10", [Check(SCORE, "<=", 10)]),
        Rule(YELLOW, "a score of 11", [Check(SCORE, "<=", 11)]),
        Rule(GREEN, "a score of 12"),
    ],
    bands={
        "breaths": _bands((0, 0), (1, 5), (6, 9), (10, 29), (30, 200)),
        "systolic": _bands((0, 0), (1, 49), (50, 75), (76, 89), (90, 350)),
        "gcs": _bands((3, 3), (4, 5), (6, 8), (9, 12), (13, 15)),
    },
    scales={
        "breaths": [(30, 3), (10, 4), (6, 2), (_ANY, 1), (0, 0)],
        "systolic": [(90, 4), (76, 3), (50, 2), (_ANY, 1), (0, 0)],
        "gcs": [(13, 4), (9, 3), (6, 2), (4, 1), (0, 0)],
    },
)

PROTOCOLS = {each.name: each for each in (START, JUMPSTART, SALT, SIEVE, SIEVE_2013, SORT)}


def parse_protocol(text: str) -> Protocol:
    if (found := PROTOCOLS.get(text.strip().casefold())) is None:
        raise ValueError(f"{text[:40]!r} is not a protocol; write one of {', '.join(PROTOCOLS)}")
    return found


def protocol_for(age: float | str | None) -> Protocol:
    is_child = age == CHILD if age is None or isinstance(age, str) else age < OLDEST_CHILD + 1
    return JUMPSTART if is_child else START
