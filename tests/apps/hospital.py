"""A FHIR server on loopback. Each search result is validated before it is sent."""

import json
import re
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

# R4B is the nearest that the library has, and leaves these resources as R4 has them.
from fhir.resources.R4B.bundle import Bundle

NATIONAL = "urn:oid:2.999.1"
SNOMED, LOINC, HL7 = "http://snomed.info/sct", "http://loinc.org", "http://terminology.hl7.org/CodeSystem"
PAGE = 2


def coded(system, code, display=None):
    return {"coding": [{"system": system, "code": code} | ({"display": display} if display else {})]}


def patient(key, number, system=NATIONAL, born="1980-02-03", **more):
    identifier, name = [{"system": system, "value": number}], [{"family": f"Patient {key}"}]
    return {"resourceType": "Patient", "id": key, "identifier": identifier, "name": name, "birthDate": born, **more}


def blood(key, value, test="882-1", status="final"):
    result = {"valueString": value} if isinstance(value, str) else {"valueCodeableConcept": value}
    about = {"subject": {"reference": f"Patient/{key}"}}
    return {"resourceType": "Observation", "status": status, "code": coded(LOINC, test), **about, **result}


def allergy(key, code, clinical="active", verification="confirmed", **more):
    return {
        "resourceType": "AllergyIntolerance",
        "patient": {"reference": f"Patient/{key}"},
        "code": {"text": code} if isinstance(code, str) else code,
        "verificationStatus": coded(f"{HL7}/allergyintolerance-verification", verification),
        **({"clinicalStatus": coded(f"{HL7}/allergyintolerance-clinical", clinical)} if clinical else {}),
        **more,
    }


def condition(key, text, clinical="active"):
    about, status = {"reference": f"Patient/{key}"}, coded(f"{HL7}/condition-clinical", clinical)
    return {"resourceType": "Condition", "subject": about, "code": {"text": text}, "clinicalStatus": status}


def _split(text, separator):
    return re.split(rf"(?<!\\){re.escape(separator)}", text)


def _matches(resource, name, wanted):
    if name == "patient":
        return resource.get("patient", resource.get("subject"))["reference"] == f"Patient/{wanted}"
    pairs = [
        (it["system"], it.get("value", it.get("code")))
        for it in resource.get("identifier") or resource["code"]["coding"]
    ]
    tokens = [[re.sub(r"\\(.)", r"\1", part) for part in _split(token, "|")] for token in _split(wanted, ",")]
    return any(token in ([system, value], [value]) for token in tokens for system, value in pairs)


class FhirServer:
    def __init__(self, resources, certificates=None, token=None):
        self.resources, self.token, self.certificates = resources, token, certificates
        self.port, self.requests, self.invalid = 0, [], []
        self.faults = {}
        """By resource type: an HTTP status, or bytes to send in place of the result."""
        self.ignores_parameters = False
        self.next_page_at = None
        self._server = None

    @property
    def url(self):
        return f"http{'s' * bool(self.certificates)}://127.0.0.1:{self.port}/fhir"

    def _search(self, kind, query):
        start = int(query.pop("page", 0))
        found = [
            each
            for each in self.resources
            if each["resourceType"] == kind
            and (self.ignores_parameters or all(_matches(each, *pair) for pair in query.items()))
        ]
        bundle = {"resourceType": "Bundle", "type": "searchset", "total": len(found)}
        if page := found[start : start + PAGE]:
            bundle["entry"] = [{"resource": each, "search": {"mode": "match"}} for each in page]
        if found[start + PAGE :]:
            following = f"{self.next_page_at or self.url}/{kind}?{urlencode(query | {'page': start + PAGE})}"
            bundle["link"] = [{"relation": "next", "url": following}]
        try:
            Bundle.model_validate(bundle)
        except ValueError as error:
            self.invalid.append(error)
        return json.dumps(bundle).encode()

    def _reply(self, path, authorization):
        self.requests.append(path)
        kind, query = urlsplit(path).path.removeprefix("/fhir/"), dict(parse_qsl(urlsplit(path).query))
        fault = 401 if self.token and authorization != f"Bearer {self.token}" else self.faults.get(kind)
        if isinstance(fault, int):
            issue = {"severity": "error", "code": "exception"}
            return fault, json.dumps({"resourceType": "OperationOutcome", "issue": [issue]}).encode()
        return 200, fault or self._search(kind, query)

    def start(self):
        reply = self._reply

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, body = reply(self.path, self.headers["Authorization"])
                self.send_response(status)
                self.send_header("Content-Type", "application/fhir+json")
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = HTTPServer(("127.0.0.1", self.port), Handler)
        self.port = self._server.server_port
        if self.certificates:
            tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=self.certificates.ca)
            tls.load_cert_chain(self.certificates.server)
            tls.verify_mode = ssl.CERT_REQUIRED
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def stop(self):
        if server := self._server:
            self._server = None
            server.shutdown()
            server.server_close()
        assert not self.invalid
