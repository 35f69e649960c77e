"""Each protocol at each of its boundaries, and on published cases."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtnd.apps.triage.engine import next_question, suggest
from dtnd.apps.triage.findings import FINDINGS
from dtnd.apps.triage.protocols import PROTOCOLS, protocol_for
from tests.support import shared

STABLE = {
    "start": {"walks": False, "breaths": 20, "pulse": True, "responds": True},
    "jumpstart": {"walks": False, "breaths": 20, "pulse": True, "responds": True},
    "salt": {"breathing": True, "responds": True, "pulse": True, "distress": False, "bleeding": False, "minor": False},
    "sieve": {"walks": False, "breaths": 20, "heart_rate": 80},
    "sieve-2013": {"bleeding": False, "walks": False, "conscious": True, "breaths": 20, "heart_rate": 80},
    "sort": {"breaths": 20, "systolic": 120, "gcs": 15},
}
# The protocol, how the casualty differs from a stable one ("-" is not known), the colour, and any safer reading.
CASES = """
start      walks=yes                                              green
start      breaths=- breathing=no after_airway=yes                red
start      breaths=- breathing=no after_airway=no                 black
start      breaths=0 walks=-                                      black
start      breaths=1                                              yellow
start      breaths=29                                             yellow
start      breaths=30                                             yellow red
start      breaths=31                                             red
start      pulse=no                                               red
start      pulse=no refill=1                                      red
start      pulse=- refill=1.9                                     yellow
start      pulse=- refill=2                                       yellow red
start      refill=2.1                                             red
start      responds=no                                            red
start      walks=-                                                yellow
start      walks=- breaths=- pulse=- responds=no                  red
jumpstart  walks=yes                                              green
jumpstart  breaths=- breathing=no after_airway=yes                red
jumpstart  breaths=- breathing=no after_airway=no pulse=no        black
jumpstart  breaths=- breathing=no after_airway=no after_rescue=yes red
jumpstart  breaths=- breathing=no after_airway=no after_rescue=no black
jumpstart  breaths=0 pulse=-                                      black
jumpstart  breaths=14                                             red
jumpstart  breaths=15                                             yellow
jumpstart  breaths=45                                             yellow
jumpstart  breaths=46                                             red
jumpstart  pulse=no                                               red
jumpstart  responds=no                                            red
salt       breathing=no after_airway=no                           black
salt       responds=no survivable=yes                             red
salt       pulse=no survivable=yes                                red
salt       distress=yes survivable=yes                            red
salt       bleeding=yes survivable=yes walks=yes                  red
salt       bleeding=yes                                           red
salt       pulse=no survivable=no                                 grey
salt       survivable=no                                          yellow
salt       minor=yes                                              green
salt       minor=- walks=yes                                      yellow
sieve      walks=yes                                              green
sieve      breaths=0                                              black
sieve      breaths=- breathing=no after_airway=yes                red
sieve      breaths=9                                              red
sieve      breaths=10                                             yellow
sieve      breaths=29                                             yellow
sieve      breaths=30                                             red
sieve      heart_rate=119                                         yellow
sieve      heart_rate=120                                         yellow red
sieve      heart_rate=121                                         red
sieve      heart_rate=- refill=2                                  yellow red
sieve      heart_rate=- refill=2.1                                red
sieve-2013 bleeding=yes walks=yes                                 red
sieve-2013 walks=yes                                              green
sieve-2013 conscious=no                                           red
sieve-2013 breaths=29                                             yellow
sort       breaths=10 systolic=90 gcs=13                          green
sort       breaths=29                                             green
sort       breaths=30                                             yellow
sort       systolic=89                                            yellow
sort       systolic=76                                            yellow
sort       systolic=75                                            red
sort       gcs=12                                                 yellow
sort       gcs=9                                                  yellow
sort       gcs=8                                                  red
sort       breaths=9                                              red
sort       breaths=30 gcs=12                                      red
sort       breaths=1 systolic=0 gcs=3                             red
sort       breaths=0 systolic=1 gcs=3                             red
sort       breaths=0 systolic=0 gcs=4                             red
sort       breaths=0 systolic=0 gcs=3                             black
"""


@pytest.mark.parametrize("case", [" ".join(line.split()) for line in CASES.strip().splitlines()])
def test_each_boundary(case):
    name, *words = case.split()
    changes = dict(word.split("=") for word in words if "=" in word)
    findings = {key: value for key, value in STABLE[name].items() if key not in changes}
    findings |= {key: FINDINGS[key].parse(text) for key, text in changes.items() if text != "-"}
    found = suggest(PROTOCOLS[name], findings)
    assert found.decided
    assert [found.colour, *([found.safer.colour] if found.safer else [])] == [it for it in words if "=" not in it]


@pytest.mark.parametrize(
    ("finding", "points"),
    [
        ("breaths", {0: 0, 1: 1, 5: 1, 6: 2, 9: 2, 10: 4, 29: 4, 30: 3}),
        ("systolic", {0: 0, 1: 1, 49: 1, 50: 2, 75: 2, 76: 3, 89: 3, 90: 4}),
        ("gcs", {3: 0, 4: 1, 5: 1, 6: 2, 8: 2, 9: 3, 12: 3, 13: 4}),
    ],
)
def test_the_points_of_sort(finding, points):
    assert {value: PROTOCOLS["sort"].points(finding, value) for value in points} == points


def test_jumpstart_is_for_children_up_to_eight():
    names = [protocol_for(age).name for age in (0, 8, 8.9, "child", 9, "adult", None)]
    assert names == ["jumpstart"] * 4 + ["start"] * 3


@pytest.mark.parametrize("name", PROTOCOLS)
def test_leaving_out_a_normal_finding_is_noticed(name):
    for left_out in STABLE[name].keys() - {"walks", "minor", "breathing"}:
        found = suggest(PROTOCOLS[name], {key: it for key, it in STABLE[name].items() if key != left_out})
        assert (found.decided, found.colour, left_out in found.missing) == (False, "red", True)


@given(st.sampled_from(list(PROTOCOLS.values())), st.data())
def test_the_questions_always_decide_and_forgetting_answers_never_lowers_the_urgency(protocol, data):
    findings = {}
    while question := next_question(protocol, findings):
        findings[question.finding] = data.draw(st.sampled_from(list(question.answers.values())))
    full = suggest(protocol, findings)
    assert full.decided
    kept = {name: value for name, value in findings.items() if data.draw(st.booleans())}
    assert suggest(protocol, kept).colour.rank <= full.colour.rank


def findings_in(text):
    """The cases' findings are words. This reading of them is model-labelled; a rate stands for each word."""
    rates = {"breathing normally": 16, "breathing slowly": 8, "breathing rapidly": 34, "very rapid": 40}
    findings = next(({"breaths": rate} for words, rate in rates.items() if words in text), {})
    if "not breathing" in text:
        findings["after_airway"] = "spontaneous breathing" in text
    return findings | {
        "walks": "is able to walk" in text,
        "pulse": "not have a peripheral pulse" not in text,
        "obeys": "is alert" in text,
        "moves": "unresponsive" not in text,
        "distress": "distressed" in text,
        "bleeding": "severe hemorrhaging" in text,
        "minor": "is able to walk" in text,
        "breathing": "not breathing" not in text,
    }


@pytest.mark.parametrize(("name", "responds"), [("start", "obeys"), ("salt", "moves")])
def test_the_published_cases_of_start_and_salt(name, responds):
    cases = [each["input"] for each in json.loads(shared("data/casualties/kitware-start-salt-bcd.json").read_text())]
    assert len(cases) == 12
    for case in cases:
        (label,) = [it["unstructured"] for it in case["choices"] if name.upper() in it["kdma_association"]]
        findings = findings_in(case["state"])
        found = suggest(PROTOCOLS[name], findings | {"responds": findings[responds]})
        assert (found.colour, found.decided) == (label.split()[0].lower(), True), case["state"]
