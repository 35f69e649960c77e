"""Asks one hospital's FHIR R4 server about one person: a search for the patient, then one for each section."""

import json
import re
import ssl
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import httpx

from dtnd.apps.common.decoding import decode_text
from dtnd.apps.common.hosts import is_loopback
from dtnd.apps.records import resources
from dtnd.apps.records.findings import ALLERGIES, BLOOD, CONDITIONS, Finding, Outcome, distinct
from dtnd.apps.records.hospitals import Hospital
from dtnd.apps.records.resources import Resource, each, first, texts

TIMEOUT = 10.0
LOOKUP_TIME = 60.0
MAX_PAGES = 100
MAX_PAGE_SIZE = 8 * 2**20
MAX_ITEMS = 100
NO_CONNECTION = "no connection"
_HEADERS = {"Accept": "application/fhir+json", "Accept-Encoding": "identity", "Prefer": "handling=strict"}
_REFUSALS = (400, 403, 404, 405, 422, 501)
_BLOOD_TESTS = ",".join(f"{resources.LOINC}|{code}" for code in (resources.ABO_AND_RH, resources.ABO, resources.RH))


class _Failed(Exception):
    """Worth trying again."""


class _Refused(_Failed):
    """The same search would end the same way."""


def _escaped(token: str) -> str:
    """A comma would otherwise mean "or", and find somebody else."""
    return re.sub(r"([\\|,$])", r"\\\1", token)


class _Server:
    def __init__(self, http: httpx.Client, url: str) -> None:
        self._http = http
        self._base = httpx.URL(f"{url}/")
        self._deadline = time.monotonic() + LOOKUP_TIME

    def _page(self, url: httpx.URL) -> Resource:
        body = bytearray()
        with self._http.stream("GET", url) as response:
            if (status := response.status_code) != 200:
                hint = "; check the token" if status in (401, 403) else "; check the address" if status < 405 else ""
                raise (_Refused if status in _REFUSALS else _Failed)(f"HTTP {status}{hint}")
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > MAX_PAGE_SIZE:
                    raise _Refused("a page is too large")
                if time.monotonic() > self._deadline:
                    raise _Failed("it is too slow")
        with suppress(ValueError, RecursionError):
            page = json.loads(body)
            if isinstance(page, dict) and (first(page, "resourceType"), first(page, "type")) == ("Bundle", "searchset"):
                return page
        raise _Failed("its reply is not a FHIR search result")

    def _following(self, url: httpx.URL, link: object) -> httpx.URL:
        with suppress(httpx.InvalidURL, ValueError):
            if isinstance(link, str):
                url = url.join(link)
                # The token goes with each request.
                if (url.scheme, url.netloc) != (self._base.scheme, self._base.netloc):
                    raise _Refused("its next page is on another server")
                return url
        raise _Refused("its next page has no valid address")

    def search(self, kind: str, query: Mapping[str, str]) -> tuple[list[Resource], str]:
        """The matches from every page; and if there may be more, why they could not be had."""
        url, found = self._base.join(kind).copy_merge_params(query), list[Resource]()
        try:
            for _ in range(MAX_PAGES):
                page = self._page(url)
                given = list(each(page, "entry", "resource"))
                found += [resource for resource in given if first(resource, "resourceType") == kind]
                if {"error", "fatal"} & set(texts(given, "issue", "severity")):
                    raise _Refused("it reports an error in the search")
                links = [link for link in each(page, "link") if first(link, "relation") == "next"]
                if not links:
                    return found, ""
                url = self._following(url, next(each(links, "url"), None))
        except _Refused as refusal:
            return found, str(refusal)
        return found, f"it has over {MAX_PAGES} pages"


def _connect(hospital: Hospital) -> httpx.Client:
    headers, url = dict(_HEADERS), httpx.URL(hospital.url)
    try:
        if hospital.token_file:
            token = decode_text(Path(hospital.token_file).read_bytes())[0].strip()
            if not re.fullmatch(r"[!-~]+", token):
                raise ValueError
            headers["Authorization"] = f"Bearer {token}"
        tls = url.scheme == "https" and ssl.create_default_context(cafile=hospital.ca_file or None)
        if tls and hospital.cert_file:
            tls.load_cert_chain(hospital.cert_file, password="")
    except (OSError, ValueError):
        raise _Failed("the base cannot use its token or certificate file") from None
    return httpx.Client(headers=headers, verify=tls, timeout=TIMEOUT, trust_env=not is_loopback(url.host))


def _people(patients: list[Resource]) -> list[Resource]:
    """Each once, and without those that were merged into another of them."""
    by_id = {first(patient, "id"): patient for patient in patients}
    return [patient for patient in by_id.values() if _successor(patient) not in by_id]


def _id_in(reference: str) -> str:
    return reference.partition("/_history")[0].rpartition("/")[2]


def _successor(patient: Resource) -> str | None:
    links = [link for link in each(patient, "link") if first(link, "type") == "replaced-by"]
    return _id_in(first(links, "other", "reference")) or None


def _look_up(server: _Server, hospital: str, system: str, value: str) -> Finding:
    token = f"{_escaped(system)}|{_escaped(value)}" if system else _escaped(value)
    patients, problem = server.search("Patient", {"identifier": token})
    # A lenient server ignores a parameter that it does not know, and lists everybody.
    matching = [patient for patient in patients if resources.has_identifier(patient, system, value)]
    if len(people := _people(matching)) > 1:
        return Finding(hospital, Outcome.SEVERAL)
    if problem or (patients and not people):
        raise _Failed(problem or "it answered with people who do not have this id")
    if not people:
        return Finding(hospital, Outcome.NOT_FOUND)
    [patient], withheld = people, []
    patient_id = _successor(patient) or first(patient, "id")
    if not re.fullmatch(r"[A-Za-z0-9.-]+", patient_id):
        raise _Failed("its patient has no valid id")

    def section(name: str, kind: str, about: str, **query: str) -> list[Resource]:
        found, problem = server.search(kind, {"patient": patient_id, **query})
        theirs = [resource for resource in found if _id_in(first(resource, about, "reference")) == patient_id]
        if problem or len(theirs) < len(found):
            withheld.append(name)
        return theirs

    def limited(name: str, items: list[str]) -> tuple[str, ...]:
        if len(kept := distinct(items)) > MAX_ITEMS:
            withheld.append(name)
        return kept[:MAX_ITEMS]

    blood = list(resources.blood_results(section(BLOOD, "Observation", "subject", code=_BLOOD_TESTS)))
    allergies, no_allergies, excluded = resources.allergies(section(ALLERGIES, "AllergyIntolerance", "patient"))
    conditions = resources.conditions(section(CONDITIONS, "Condition", "subject"))
    return Finding(
        hospital,
        Outcome.FOUND,
        name=resources.name_of(patient),
        born=first(patient, "birthDate"),
        blood=limited(BLOOD, blood),
        allergies=limited(ALLERGIES, allergies),
        no_allergies=no_allergies,
        excluded=distinct(excluded),
        conditions=limited(CONDITIONS, conditions),
        withheld=distinct(withheld),
    )


def look_up(hospital: Hospital, person: str, system: str = "") -> Finding:
    """Whatever goes wrong is an outcome, not an exception."""
    try:
        with _connect(hospital) as http:
            return _look_up(_Server(http, hospital.url), hospital.name, system or hospital.system, person)
    except _Failed as failure:
        problem = str(failure)
    except (httpx.HTTPError, httpx.InvalidURL, ssl.SSLError, UnicodeError, RecursionError) as error:
        is_untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
        problem = "its certificate is not trusted; see --ca-file" if is_untrusted else NO_CONNECTION
    return Finding(hospital.name, Outcome.UNREACHABLE, problem)
