"""Casualties as a FHIR R4 collection. A resource's id follows from its tag and entry, so each export repeats it."""

import json
import re
import uuid
from collections.abc import Iterable, Iterator
from typing import Any

from dtnd.apps.common.formats import number_of
from dtnd.apps.exports.rows import listed, timestamp
from dtnd.apps.records.resources import LOINC, Resource
from dtnd.apps.triage import Casualty, Entry, Transport
from dtnd.apps.triage.entries import in_words, tag_key
from dtnd.apps.triage.history import is_superseded

TAGS, CODES = "urn:dtnd:tag", "urn:dtnd:triage"
_HL7 = "http://terminology.hl7.org/CodeSystem"
_NAMESPACE = uuid.uuid5(uuid.NAMESPACE_URL, TAGS)
_MEASURED = {
    "breaths": ("9279-1", "Respiratory rate", "/min", "vital-signs"),
    "heart_rate": ("8867-4", "Heart rate", "/min", "vital-signs"),
    "systolic": ("8480-6", "Systolic blood pressure", "mm[Hg]", "exam"),
    "gcs": ("9269-2", "Glasgow coma score total", "{score}", "exam"),
}
_ENCOUNTER = {Transport.PICKED_UP: "in-progress", Transport.HANDED_OVER: "finished"}


def _text(value: object) -> str:
    """FHIR has no empty strings, and no control characters."""
    return " ".join(re.sub(r"[\x00-\x1f]", " ", str(value)).split()) or "unknown"


def _concept(system: str, code: str, words: str) -> Resource:
    return {"coding": [{"system": system, "code": code}], "text": words}


class _Writer:
    def __init__(self, casualty: Casualty, anonymous: bool) -> None:
        self._casualty, self._anonymous = casualty, anonymous
        self._about = {"subject": self._reference("Patient")}

    def _id(self, *parts: object) -> str:
        return str(uuid.uuid5(_NAMESPACE, json.dumps([tag_key(self._casualty.tag), *parts])))

    def _reference(self, kind: str) -> Resource:
        return {"reference": f"urn:uuid:{self._id(kind)}"}

    def _resource(self, kind: str, *parts: object, **elements: Any) -> Resource:
        present = {name: value for name, value in elements.items() if value not in (None, [])}
        return {"resourceType": kind, "id": self._id(kind, *parts), **present}

    def _observation(self, entry: Entry, name: str, **elements: Any) -> Resource:
        code = _concept(CODES, re.sub(r"\W+", "-", name) or "unknown", _text(name.replace("_", " ")))
        when = {"effectiveDateTime": timestamp(entry), "performer": [{"display": _text(entry.author)}]}
        return self._resource(
            "Observation", entry.id, name, **({"status": "final", "code": code} | self._about | when | elements)
        )

    def resources(self) -> Iterator[Resource]:
        casualty, position = self._casualty, self._casualty.position
        name = [{"text": _text(casualty.name)}] if casualty.name and not self._anonymous else None
        yield self._resource("Patient", identifier=[{"system": TAGS, "value": casualty.tag}], name=name)
        if position:
            yield self._resource("Location", position={"longitude": position.lon, "latitude": position.lat})
        yield self._resource(
            "Encounter",
            status=_ENCOUNTER.get(casualty.transport, "triaged" if casualty.colour else "unknown"),
            priority=casualty.colour
            and _concept(CODES, casualty.colour, f"{casualty.colour}: {casualty.colour.meaning}"),
            location=position and [{"location": self._reference("Location")}],
            **self._about,
            **{"class": {"system": f"{_HL7}/v3-ActCode", "code": "FLD"}},
        )
        for entry in casualty.entries:
            if entry.colour:
                remark = (
                    "superseded" if is_superseded(casualty, entry) else casualty.conflict and "assessments conflict"
                )
                value, note = _concept(CODES, entry.colour, entry.colour), [{"text": remark}] if remark else None
                yield self._observation(entry, "colour", valueCodeableConcept=value, note=note)
            if not self._anonymous:
                yield from self._details(entry)
        for kind in () if self._anonymous else ("record", "booking"):
            for entry in casualty.standing(kind):
                yield self._observation(entry, kind, valueString=_text(in_words(dict(entry.details))))

    def _details(self, entry: Entry) -> Iterator[Resource]:
        findings = entry.details.get("findings")
        for name, value in findings.items() if isinstance(findings, dict) else ():
            yield self._observation(entry, f"finding_{name}", **_finding(name, value))
        if entry.details.get("age") is not None:
            yield self._observation(entry, "age", valueString=_text(in_words(entry.details["age"])))
        if notes := listed(entry, "notes"):
            yield self._observation(entry, "notes", valueString=_text("; ".join(notes)))
        for at, injury in enumerate(listed(entry, "injuries")):
            yield self._resource(
                "Condition",
                entry.id,
                at,
                clinicalStatus=_concept(f"{_HL7}/condition-clinical", "active", "active"),
                verificationStatus=_concept(f"{_HL7}/condition-ver-status", "provisional", "provisional"),
                code={"text": _text(injury)},
                recordedDate=timestamp(entry),
                recorder={"display": _text(entry.author)},
                **self._about,
            )
        for at, dose in enumerate(listed(entry, "medication")):
            yield self._resource(
                "MedicationAdministration",
                entry.id,
                at,
                status="completed",
                medicationCodeableConcept={"text": _text(dose)},
                effectiveDateTime=timestamp(entry),
                performer=[{"actor": {"display": _text(entry.author)}}],
                **self._about,
            )


def _finding(name: str, value: object) -> Resource:
    if isinstance(value, bool):
        return {"valueBoolean": value}
    if name not in _MEASURED or number_of(value) is None:
        return {"valueString": _text(in_words(value))}
    code, words, unit, category = _MEASURED[name]
    return {
        "category": [_concept(f"{_HL7}/observation-category", category, category)],
        "code": _concept(LOINC, code, words),
        "valueQuantity": {"value": value, "unit": unit, "system": "http://unitsofmeasure.org", "code": unit},
    }


def as_fhir(casualties: Iterable[Casualty], anonymous: bool = False) -> bytes:
    resources = (resource for casualty in casualties for resource in _Writer(casualty, anonymous).resources())
    entries = [{"fullUrl": f"urn:uuid:{resource['id']}", "resource": resource} for resource in resources]
    bundle = {"resourceType": "Bundle", "type": "collection"} | ({"entry": entries} if entries else {})
    return json.dumps(bundle, ensure_ascii=False).encode() + b"\n"
