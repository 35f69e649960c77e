"""Reads FHIR R4 resources into plain words. A server may leave out any element, or send the wrong type."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from dtnd.apps.common.formats import text_of

LOINC, SNOMED = "http://loinc.org", "http://snomed.info/sct"
ABO_AND_RH, ABO, RH = "882-1", "883-9", "10331-7"
_LONGEST = 160
_IPS_ABSENT = "http://hl7.org/fhir/uv/ips/CodeSystem/absent-unknown-uv-ips"
_NO_ALLERGIES = {(SNOMED, "716186003"), (_IPS_ABSENT, "no-known-allergies")}
_NO_INFORMATION = {(_IPS_ABSENT, "no-allergy-info"), (_IPS_ABSENT, "no-problem-info")}
_EXCLUSIONS = {
    **dict.fromkeys([(SNOMED, "409137002"), (_IPS_ABSENT, "no-known-medication-allergies")], "drug"),
    **dict.fromkeys([(SNOMED, "429625007"), (_IPS_ABSENT, "no-known-food-allergies")], "food"),
    **dict.fromkeys([(SNOMED, "428607008"), (_IPS_ABSENT, "no-known-environmental-allergies")], "environmental"),
    (SNOMED, "716184000"): "latex",
}
_BLOOD_CODES = {
    "278149003": "A+",
    "278152006": "A-",
    "278150003": "B+",
    "278153001": "B-",
    "278151004": "AB+",
    "278154007": "AB-",
    "278147001": "O+",
    "278148006": "O-",
}
_BLOOD_WORDS = re.compile(
    r"(?:blood )?(?:group |type )?(ab|a|b|o|0)? ?(?:rh(?:esus)? ?(?:\(d\)|d)? ?)?(pos(?:itive)?|neg(?:ative)?|[+-])?"
)

Resource = dict[str, Any]


def each(value: Any, *path: str) -> Iterator[Any]:
    """Everything at the end of a path of element names, through any lists on the way."""
    for item in value if isinstance(value, list) else [value]:
        if not path:
            yield item
        elif isinstance(item, dict) and path[0] in item:
            yield from each(item[path[0]], *path[1:])


def texts(value: Any, *path: str) -> list[str]:
    return [text for item in each(value, *path) if (text := " ".join(text_of(item, _LONGEST).split()))]


def first(value: Any, *path: str) -> str:
    return next(iter(texts(value, *path)), "")


def _codes(concept: Any) -> set[tuple[str, str]]:
    return {(first(coding, "system"), first(coding, "code")) for coding in each(concept, "coding")}


def _words(concept: Any) -> str:
    code = f"code {first(concept, 'coding', 'code')} of {first(concept, 'coding', 'system') or 'an unnamed system'}"
    return first(concept, "text") or first(concept, "coding", "display") or (code if _codes(concept) else "")


def _statuses(resource: Resource) -> set[str]:
    return {code for key in ("clinicalStatus", "verificationStatus") for code in texts(resource, key, "coding", "code")}


def _standing(resources: Iterable[Resource]) -> list[Resource]:
    return [
        resource
        for resource in resources
        if not _statuses(resource) & {"entered-in-error", "refuted"}
        and not _codes(resource.get("code")) & _NO_INFORMATION
    ]


def _with_remarks(words: str, remarks: Iterable[str]) -> str:
    listed = ", ".join(filter(None, remarks))[:_LONGEST]
    return f"{words} ({listed})" if listed else words


def has_identifier(patient: Resource, system: str, value: str) -> bool:
    return any(
        first(given, "value").casefold() == value.casefold() and system in ("", first(given, "system"))
        for given in each(patient, "identifier")
    )


def name_of(patient: Resource) -> str:
    names = sorted(each(patient, "name"), key=lambda name: first(name, "use") != "official")[:1]
    return first(names, "text") or " ".join(texts(names, "given") + texts(names, "family"))[:_LONGEST]


def blood_results(observations: Iterable[Resource]) -> Iterator[str]:
    for observation in observations:
        tests = {code for system, code in _codes(observation.get("code")) if system == LOINC} & {ABO_AND_RH, ABO, RH}
        if not tests or first(observation, "status") in ("entered-in-error", "cancelled"):
            continue
        value = observation.get("valueCodeableConcept")
        coded = [_BLOOD_CODES[code] for system, code in _codes(value) if system == SNOMED and code in _BLOOD_CODES]
        words = _words(value) or first(observation, "valueString")
        read = _BLOOD_WORDS.fullmatch(words.lower().removesuffix(" (finding)"))
        if coded:
            yield from sorted(coded)
        elif read and (read[1] or read[2]):
            sign = "" if not read[2] else "+" if read[2][0] in "p+" else "-"
            yield (read[1] or "").upper().replace("0", "O") + sign if read[1] else f"Rh{sign}"
        elif words:
            yield words


def allergies(resources: Iterable[Resource]) -> tuple[list[str], bool, list[str]]:
    """The allergies, the gravest first; whether it is stated that there are none; and narrower such statements."""
    listed, has_none, excluded = [], False, []
    for allergy in sorted(_standing(resources), key=lambda allergy: first(allergy, "criticality") != "high"):
        codes, statuses = _codes(allergy.get("code")), _statuses(allergy)
        is_current = not statuses & {"inactive", "resolved"}
        if codes & _NO_ALLERGIES:
            has_none |= is_current
        elif kinds := sorted({_EXCLUSIONS[code] for code in codes & _EXCLUSIONS.keys()}):
            excluded += [f"no known {kind} allergy" for kind in kinds if is_current]
        else:
            substance = _words(allergy.get("code")) or _words(list(each(allergy, "reaction", "substance")))
            remarks = [
                "high risk" if first(allergy, "criticality") == "high" else "",
                *sorted(statuses & {"inactive", "resolved", "unconfirmed"}),
                *map(_words, each(allergy, "reaction", "manifestation")),
            ]
            listed.append(_with_remarks(substance or "an unnamed substance", remarks))
    return listed, has_none, excluded


def conditions(resources: Iterable[Resource]) -> list[str]:
    return [
        _with_remarks(
            _words(condition.get("code")) or "an unnamed condition",
            sorted(_statuses(condition) & {"remission", "unconfirmed", "provisional", "differential"}),
        )
        for condition in _standing(resources)
        if not _statuses(condition) & {"inactive", "resolved"}
    ]
