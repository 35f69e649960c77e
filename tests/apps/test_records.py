"""Emergency records: the FHIR client against a local server, and the way from a responder to the base and back."""

import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtnd.apps.common import formats
from dtnd.apps.records import fhir, hospitals, inquiries, resources
from dtnd.apps.records.desk import Desk
from dtnd.apps.records.findings import Finding, Outcome, Record
from dtnd.apps.records.hospitals import Hospital
from dtnd.apps.triage import find_casualty
from dtnd.client import SealedError
from dtnd.testing import wait_for
from tests.apps.background import Running
from tests.apps.certificates import make_certificates
from tests.apps.hospital import NATIONAL, SNOMED, FhirServer, allergy, blood, coded, condition, patient
from tests.apps.in_process import dtn
from tests.support import failure, reaches, rows

ANAPHYLAXIS = [{"manifestation": [{"text": "anaphylaxis"}]}]
PEOPLE = [
    patient("full", "100"),
    blood("full", coded(SNOMED, "278149003")),
    blood("full", "B-", status="entered-in-error"),
    blood("full", "13 g/dL", test="718-7"),
    allergy("full", "Latex", clinical="inactive"),
    allergy("full", "Egg", verification="refuted"),
    allergy("full", "Soy", clinical=None, verification="entered-in-error"),
    allergy("full", coded(SNOMED, "762952008")),
    allergy("full", "Penicillin", criticality="high", reaction=ANAPHYLAXIS),
    condition("full", "Broken wrist", "resolved"),
    condition("full", "Hepatitis C"),
    condition("full", "Epilepsy"),
    patient("clear", "200"),
    allergy("clear", coded(SNOMED, "716186003")),
    patient("silent", "300"),
    patient("drugs", "400"),
    allergy("drugs", coded(SNOMED, "409137002")),
    patient("twin1", "500"),
    patient("twin2", "500", system="urn:oid:2.999.2"),
    allergy("twin1", "Nuts"),
    patient("old", "600", link=[{"type": "replaced-by", "other": {"reference": "Patient/new"}}]),
    patient("new", "600"),
    allergy("new", "Iodine"),
]


@pytest.fixture
def serve():
    servers = []

    def start(*arguments, **options):
        servers.append(FhirServer(*arguments, **options).start())
        return servers[-1]

    yield start
    for server in servers:
        server.stop()


def look_up(server, person, system="", **settings):
    return Record((fhir.look_up(Hospital("general", server.url, **settings), person, system),))


def test_a_record_is_gathered_from_every_page(serve):
    server = serve(PEOPLE)
    assert dict(look_up(server, "100").lines()) == {
        "person": "Patient full, born 1980-02-03",
        "blood type": "A+",
        "allergies": f"Penicillin (high risk, anaphylaxis); Latex (inactive); code 762952008 of {SNOMED}",
        "conditions": "Hepatitis C; Epilepsy",
        "from": "general",
    }
    assert sum("AllergyIntolerance" in path for path in server.requests) == 3


@pytest.mark.parametrize(
    ("person", "system", "outcome", "status", "allergies"),
    [
        ("999", "", "not-found", "unavailable", ()),
        ("500", "", "several-matches", "unavailable", ()),
        ("500", NATIONAL, "found", "listed", ("Nuts",)),
        ("200", "", "found", "none-known", ()),
        ("300", "", "found", "not-recorded", ()),
        ("400", "", "found", "not-recorded", ()),
        ("600", "", "found", "listed", ("Iodine",)),
        ("999,100", "", "not-found", "unavailable", ()),
        (f"{NATIONAL}|100", "", "not-found", "unavailable", ()),
        ("9&identifier=100", "", "not-found", "unavailable", ()),
    ],
)
def test_the_kinds_of_nothing_are_kept_apart(serve, person, system, outcome, status, allergies):
    row = look_up(serve(PEOPLE), person, system).to_json()
    assert (row["outcome"], row["allergy_status"], row["allergies"], row["final"]) == (outcome, status, allergies, True)


def test_a_section_that_is_refused_is_not_taken_as_empty(serve):
    server = serve(PEOPLE)
    server.faults["AllergyIntolerance"] = 403
    record = look_up(server, "100")
    assert (record.blood_type, record.allergy_status, record.is_final) == ("A+", "unavailable", True)
    assert record.warnings == ["general did not give all of: allergies"]


@pytest.mark.parametrize("kind", ["Patient", "Condition"])
@pytest.mark.parametrize(
    "fault", [503, 429, 302, b"<html>Log in</html>", b"[" * 100_000, b'{"resourceType":"Bundle"}'], ids=range(6)
)
def test_a_failure_is_never_an_answer(serve, kind, fault):
    server = serve(PEOPLE)
    server.faults[kind] = fault
    assert look_up(server, "100").outcome is Outcome.UNREACHABLE


def test_a_server_that_ignores_the_search_gives_nobody_elses_data(serve):
    server = serve(PEOPLE)
    server.ignores_parameters = True
    assert look_up(server, "999").outcome is Outcome.UNREACHABLE
    row = look_up(server, "300").to_json()
    assert (row["allergies"], row["conditions"], row["blood_type"]) == ((), (), None)


@pytest.mark.parametrize("link", [{"url": "\0"}, {"url": "//["}, {}, {"url": 1}])
def test_a_next_page_with_no_address_cuts_only_its_section_short(serve, link):
    server, page = serve(PEOPLE), {"resourceType": "Bundle", "type": "searchset"}
    server.faults["Condition"] = json.dumps(page | {"link": [[link | {"relation": "next"}]]}).encode()
    record = look_up(server, "100")
    assert (record.blood_type, record.findings[0].withheld) == ("A+", ("conditions",))


def test_an_address_that_was_edited_into_the_file_is_checked_too(tmp_path):
    hospitals.add(tmp_path, Hospital("general", "http://hospital.invalid/fhir"))
    assert "is damaged" in failure(dtn("--home", tmp_path, "records", "hospital", "list"))


def test_paging_stays_on_the_hospitals_server_and_ends(serve, monkeypatch):
    server, other = serve(PEOPLE), serve(PEOPLE)
    server.next_page_at = other.url
    assert look_up(server, "100").findings[0].withheld == ("allergies", "conditions")
    assert not other.requests
    monkeypatch.setattr(fhir, "MAX_PAGES", 2)
    assert look_up(other, "100").findings[0].withheld == ("allergies",)
    monkeypatch.setattr(fhir, "MAX_PAGE_SIZE", 50)
    assert look_up(other, "100").findings[0].problem == "a page is too large"


def test_tls_a_client_certificate_and_a_token(serve, tmp_path):
    certificates, token = make_certificates(tmp_path), tmp_path / "token"
    server = serve(PEOPLE, certificates, token="secret")
    files = {"ca_file": str(certificates.ca), "cert_file": str(certificates.client), "token_file": str(token)}
    assert "not trusted" in look_up(server, "100").findings[0].problem
    assert "token" in look_up(server, "100", **files).findings[0].problem
    token.write_text("stale")
    assert look_up(server, "100", **files).findings[0].problem == "HTTP 401; check the token"
    token.write_text("secret\r\n", "utf-16")
    assert look_up(server, "100", **files).blood_type == "A+"


@pytest.mark.parametrize(
    ("results", "expected"),
    [
        (["O Rh(D) negative"], "O-"),
        (["AB Pos", "Blood group AB Rh(D) positive (finding)"], "AB+"),
        (["Group B", "Negative"], "B-"),
        (["A"], "A"),
        (["A+", "A-"], None),
        (["A+", "O"], None),
        (["A+", "Bombay"], None),
    ],
)
def test_a_blood_type_is_given_only_if_all_results_agree(results, expected):
    read = resources.blood_results(blood("x", result) for result in results)
    record = Record(tuple(Finding(f"h{at}", Outcome.FOUND, blood=(text,)) for at, text in enumerate(read)))
    assert record.blood_type == expected
    assert ("UNCERTAIN" in dict(record.lines())["blood type"]) == (expected is None)


def test_hospitals_that_disagree_are_flagged():
    first = Finding("first", Outcome.FOUND, born="1980", no_allergies=True)
    record = Record((first, Finding("second", Outcome.FOUND, born="1990", allergies=("Nuts",))))
    assert (record.allergy_status, len(record.warnings)) == ("listed", 2)
    unknown, silent = Finding("first", Outcome.NOT_FOUND), Finding("second", Outcome.UNREACHABLE)
    assert Record((unknown, silent)).outcome is Outcome.UNREACHABLE
    assert inquiries.merged([first, replace(silent, hospital="first")]).findings == (first,)


_ELEMENTS = st.sampled_from(["code", "coding", "text", "reaction", "manifestation", "name", "given", "valueString"])
_ANYTHING = st.recursive(
    st.none() | st.integers() | st.text(max_size=3),
    lambda it: st.lists(it, max_size=2) | st.dictionaries(_ELEMENTS, it),
    max_leaves=8,
)


@given(st.dictionaries(_ELEMENTS, _ANYTHING))
def test_an_allergy_of_any_shape_is_still_listed(resource):
    listed, has_none, _ = resources.allergies([resource])
    assert (len(listed), has_none) == (1, False)
    assert isinstance(resources.name_of(resource), str)
    assert not list(resources.blood_results([resource]))


def test_the_answer_returns_sealed_and_is_completed_when_a_hospital_is_back(fleet, serve):
    base, medic, carrier = fleet.team("hq --base", "medic", "carrier")
    general, clinic = serve(PEOPLE), serve([patient("p", "100"), allergy("p", "Wasp stings")])
    clinic.stop()
    assert "hospital add" in failure(base.dtn("records", "serve"))
    rows(base.dtn("--json", "records", "hospital", "add", "general", general.url))
    hospitals.add(base.home, Hospital("clinic", clinic.url))
    [asked] = rows(medic.dtn("--json", "records", "ask", "T1", "100"))
    assert (asked["outcome"], asked["state"]) == ("waiting", "waiting")
    carrier.meet(base)
    carrier.meet(medic)
    wait_for(lambda: len(carrier.client.call("nodes")["nodes"]) == 2)
    forgery = Finding("general", Outcome.FOUND, no_allergies=True)
    request = replace(medic.client.show(asked["id"]), own=False)
    [forged] = carrier.client.publish_many([inquiries.Inquiry(request, "T1", "100", "").answer([forgery])])
    reaches(medic, forged.id, "delivered")
    assert not inquiries.read_inquiries(medic.client)[0].record.findings
    with Running(base, "records", "serve") as desk:
        desk.says(outcome="found", final=False, problems=["clinic: no connection"])
        wait_for(lambda: inquiries.read_inquiries(medic.client)[0].record.findings)
        assert "clinic has not answered" in medic.dtn("records", "show", "t1").stdout.decode()
        assert "already" in failure(base.dtn("records", "serve", "--once"))
    carrier.part(medic)
    asked_of_general = len(general.requests)
    with Running(base, "records", "serve") as desk:
        clinic.start()
        desk.says(final=True)
        base.kill()
        base.start()
        assert len(general.requests) == asked_of_general
        answer = base.client.objects("type=record-answer")[-1]
        assert answer.sealed
        assert set(answer.attributes) == {"type", "tag", "request"}
        reaches(carrier, answer.id, "carried")
        with pytest.raises(SealedError):
            carrier.client.read(answer.id)
        carrier.meet(medic)
        [second] = rows(medic.dtn("--json", "records", "ask", "T2", "999", "--wait", "30s"))
        assert second["outcome"] == "not-found"
    wait_for(lambda: inquiries.read_inquiries(medic.client)[0].record.is_final)
    for node in (base, medic):
        wait_for(lambda node=node: len(find_casualty(node.client, "T1").entries) == 2)
        [entry] = find_casualty(node.client, "T1").standing("record")
        assert (entry.details["blood type"], entry.details["from"]) == ("A+", "clinic, general")
        assert "Wasp stings" in entry.details["allergies"]
    assert rows(base.dtn("--json", "records", "serve", "--once")) == []


def test_the_desk_backs_off_and_passes_over_malformed_objects(fleet, serve):
    [base], server = fleet.open("hq --base"), serve(PEOPLE)
    server.faults["Patient"] = 503
    hospitals.add(base.home, Hospital("general", server.url))
    inquiry = inquiries.ask(base.client, "T1", "200")
    for payload in (
        b"",
        b"[]",
        formats.encode({"person": 5, "findings": 5}),
        formats.encode({"findings": [{"blood": 1}, 2]}),
    ):
        base.client.publish({"type": "record-request", "tag": "T9"}, payload)
        base.client.publish({"type": "record-answer", "request": inquiry.request.id}, payload)
    desk = Desk(base.client)
    for found in base.client.objects("type=record-request"):
        desk.take(found)
    outcomes = [done.inquiry.record.outcome for now in range(200) for done in desk.work(now)]
    assert (outcomes, len(server.requests)) == (["unreachable"], 9)
    assert find_casualty(base.client, "T1") is None
    server.faults.clear()
    assert [done.inquiry.record.allergy_status for done in desk.work(300)] == ["none-known"]
    assert [row["allergy_status"] for row in rows(base.dtn("--json", "records", "show"))] == ["none-known"]


@pytest.mark.parametrize(
    "url", ["http://hospital.invalid/fhir", "ftp://127.0.0.1", "https://a:b@127.0.0.1", "https://[", "x"]
)
def test_an_address_that_is_unsafe_or_malformed_is_refused(url):
    with pytest.raises(ValueError, match=r"https|token"):
        hospitals.parse_url(url)


def test_a_damaged_list_of_hospitals_is_named(tmp_path):
    hospitals.add(tmp_path, Hospital("general", "https://127.0.0.1/fhir"))
    assert [row["name"] for row in rows(dtn("--home", tmp_path, "--json", "records", "hospital", "list"))] == [
        "general"
    ]
    hospitals.remove(tmp_path, "general")
    assert hospitals.configured(tmp_path) == []
    (tmp_path / "apps/records/hospitals.json").write_text(json.dumps({"v": 1, "hospitals": [1]}))
    assert "damaged" in failure(dtn("--home", tmp_path, "records", "hospital", "list"))
