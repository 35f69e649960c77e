"""Casualties as CSV, GeoJSON and FHIR."""

import csv
import io
import json
import re

import pytest
from fhir.resources.R4B.bundle import Bundle
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dtnd.apps.common.gps import Fix
from dtnd.apps.common.positions import Position
from dtnd.apps.exports.fhir import as_fhir
from dtnd.apps.exports.rows import as_csv, as_geojson
from dtnd.apps.triage import Casualty, Colour, Entry, add_entry, casualties
from tests.support import failure, rows


def entry(key="1", tag="T1", kind="assessment", **fields):
    return Entry(key, key, tag, kind, "medic1", 1_700_000_000, int(key), **fields)


FIRST = {"name": "Casualty Ñ", "age": 34, "findings": {"breaths": 32, "walks": False, "refill": "over 2"}}
INJURED = Casualty.of(
    [
        entry(colour=Colour.YELLOW, details=FIRST | {"medication": ["morphine 5 mg"]}),
        entry("2", colour=Colour.RED, supersedes=("1",), fix=Fix(Position(35.25, -80.5))),
        entry("3", kind="note", details={"injuries": ["left leg: fracture"], "medication": ["morphine 5 mg"]}),
        entry("4", kind="record", details={"blood type": "A+"}),
    ]
)
UNPLACED = Casualty.of([entry(tag="T2", kind="note", readable=False)])


def test_csv_has_the_current_state_and_every_dose():
    first, second = csv.DictReader(io.StringIO(as_csv([INJURED, UNPLACED]).decode("utf-8-sig")))
    assert (first["colour"], first["lon"], first["name"], first["age"]) == ("red", "-80.5", "Casualty Ñ", "34")
    assert (first["medication"], first["record"]) == ("morphine 5 mg; morphine 5 mg", "blood type: A+")
    assert (first["assessed_at"], second["lat"], second["sealed"]) == ("2023-11-14T22:13:20Z", "", "yes")


@given(st.text('=+-@\uff1d,;\t\r\n "\x00a', max_size=8), st.sampled_from(",;\t"))
@example("a;=1+1", ",")
@example('a\n"=1', ";")
def test_no_cell_is_a_formula_whichever_separator_the_spreadsheet_expects(text, separator):
    casualty = Casualty.of([entry(tag=text, details={"name": text, "notes": text, "age": text})])
    written = as_csv([casualty], separator=separator).decode("utf-8-sig")
    for expected in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(written, newline=""), delimiter=expected) for cell in row]
        assert not [cell for cell in cells if re.match(r"\s*[-=+@\uff1d]", cell)]


def test_geojson_puts_the_longitude_first_and_keeps_those_with_no_position():
    first, second = json.loads(as_geojson([INJURED, UNPLACED]))["features"]
    assert first["geometry"] == {"type": "Point", "coordinates": [-80.5, 35.25]}
    assert (first["properties"]["colour"], second["id"], second["geometry"]) == ("red", "T2", None)


def test_fhir_validates_and_its_references_resolve():
    written = as_fhir([INJURED, UNPLACED])
    Bundle.model_validate_json(written)
    Bundle.model_validate_json(as_fhir([]))
    entries = json.loads(written)["entry"]
    urls = [each["fullUrl"] for each in entries]
    assert set(re.findall(r'"reference": "(.*?)"', written.decode())) <= set(urls)
    assert len(set(urls)) == len(urls)
    resources = [each["resource"] for each in entries]
    assert [it["priority"]["coding"][0]["code"] for it in resources if "priority" in it] == ["red"]
    measured = [
        (it["code"]["coding"][0]["code"], it["valueQuantity"]["value"]) for it in resources if "valueQuantity" in it
    ]
    assert measured == [("9279-1", 32)]
    assert [it["resourceType"] for it in resources].count("MedicationAdministration") == 2


_JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-9, 9) | st.text(max_size=3),
    lambda it: st.lists(it, max_size=2) | st.dictionaries(st.sampled_from(["breaths", "", " ", "é x"]), it),
    max_leaves=5,
)


@settings(max_examples=40)
@given(st.dictionaries(st.sampled_from(["name", "age", "findings", "injuries", "medication", "notes"]), _JSON))
def test_details_of_any_shape_still_export(details):
    odd = [Casualty.of([entry(details=details), entry("2", kind="record", details=details)])]
    Bundle.model_validate_json(as_fhir(odd))
    assert len(json.loads(as_geojson(odd))["features"]) == 1
    assert len(list(csv.reader(io.StringIO(as_csv(odd).decode(), newline="")))) == 2


@pytest.mark.parametrize("export", [as_csv, as_geojson, as_fhir])
def test_an_anonymous_export_has_nothing_that_was_sealed(export):
    private = ("Casualty Ñ", "morphine", "fracture", "A+")
    assert all(word in export([INJURED]).decode() for word in private)
    assert not any(word in export([INJURED], anonymous=True).decode() for word in private)


def test_an_exported_file_imports_at_another_node(fleet, tmp_path):
    first, second = fleet.open("first", "second")
    add_entry(first.client, "T1", "assessment", {"name": "Ñ"}, colour=Colour.RED, fix=Fix(Position(35.25, -80.5)))
    file = tmp_path / "out.csv"
    assert rows(first.dtn("--json", "triage", "export", "-o", file, "--separator", ";"))[0]["exported"] == 1
    assert file.stat().st_mode & 0o077 == 0
    rows(second.dtn("--json", "triage", "import", file))
    assert [(it.tag, it.colour, it.name, str(it.position)) for it in casualties(second.client)] == [
        ("T1", "red", "Ñ", "35.25,-80.5")
    ]
    assert rows(first.dtn("--json", "triage", "export", "--format", "fhir"))[0]["resourceType"] == "Bundle"
    assert "--format" in failure(first.dtn("triage", "export", "-o", tmp_path / "out.pdf"), 2)
