"""The parsers of the triage, rescue, records, uplink and console apps.

Random bytes are seldom JSON or a form. So most inputs here are a list of edits, one a line, to a valid sample.
"""

import functools
import io
import json
import math
import operator
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path
from unittest import mock
from urllib.parse import urlencode

import httpx
import trio

from bundle.dataobject import check_attributes
from dtnd.apps.common import formats, gps, positions, tables
from dtnd.apps.console import Console, app, login, state
from dtnd.apps.exports.fhir import as_fhir
from dtnd.apps.exports.rows import as_csv, as_geojson
from dtnd.apps.records import fhir, hospitals, inquiries
from dtnd.apps.records.findings import Record
from dtnd.apps.routes import orders, planning, progress
from dtnd.apps.triage import Register, copy_draft, entry_draft, findings, history, importing, parse_tag
from dtnd.apps.uplink import bookings, broker
from dtnd.client import DtnError, Object

ODD = [None, True, 0, -1, 2, 0.5, 1e14, 10**400, math.inf, math.nan, "", " ", "\0", "\ud800", "é" * 4001, [], {}, [[]]]
SYSTEM, SNOMED = "urn:oid:2.999.1", "http://snomed.info/sct"


def _slots(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from _slots(value[key])


def edited(sample, data):
    """In each line, a byte picks a place in the sample, and the next what to do there with the rest."""
    slots = list(_slots(document := json.loads(json.dumps(sample))))
    for line in data.split(b"\n")[:12]:
        if len(line) < 3:
            continue
        (parent, key), text = slots[line[0] % len(slots)], line[2:].decode(errors="replace")
        other, other_key = slots[line[2] % len(slots)]
        with suppress(LookupError, TypeError, ValueError, RecursionError):
            match line[1] % 8:
                case 0:
                    parent[key] = text
                case 1:
                    parent[key] = json.loads(json.dumps(ODD[line[2] % len(ODD)]))
                case 2:
                    parent[key] = json.loads(text[:200])
                case 3:
                    parent[key] = json.loads(json.dumps(other[other_key]))
                case 4:
                    parent[key] = str(other_key)
                case 5:
                    parent[key] += text
                case 6:
                    parent[key] = text + parent[key]
                case 7:
                    del parent[key]
    return document


def one_of(parts, data):
    if data:
        parts[data[0] % len(parts)](data[1:])


def edits_to(part, sample):
    """One for each place, so that the fuzzer need not search for the places."""
    return [bytes([part]), *(bytes([part, at, 4, at]) for at, _ in enumerate(_slots(sample)))]


def shown(row, *lines):
    """Whatever was read must be fit to print, and strict JSON."""
    json.dumps([row, lines], allow_nan=False, ensure_ascii=False).encode()


@functools.cache
def scratch():
    return tempfile.TemporaryDirectory()


# Files and typed text

CASUALTIES = (
    "Tag;Colour;lat;lon;position;name;age;walks;breaths;pulse;refill;responds;protocol;gcs;systolic;notes\r\n"
    'T1;;47,5;8°30\'E;;"Zoë; B";6 y;no;36/min;yes;2 s;yes;;;;n/a\r\n'
    '="007";P1;;;35.5N 80.25W;;adult;;0;;;;sort;3;90;=1+1\r\n'
)
SHEET = (
    '<row r="2"><c r="A2" t="str"><v>tag</v></c><c t="str"><v>colour</v></c><c t="str"><v>age</v></c></row>'
    '<row><c><v>7.0</v></c><c t="inlineStr"><is><t>red</t></is></c><c t="b"><v>1</v></c></row>'
)


def casualty_file(data):
    with suppress(tables.TableError):
        for report in importing.read_reports(tables.read_table(io.BytesIO(data), importing.COLUMNS, ["tag"])):
            draft = report.draft(None)
            assert Register([held(check_attributes(draft.attributes), draft.payload)]).get(report.tag).colour


@functools.cache
def workbook_parts():
    import openpyxl

    openpyxl.Workbook().save(file := io.BytesIO())
    with zipfile.ZipFile(file) as book:
        return {name: book.read(name) for name in book.namelist() if "theme" not in name}


def workbook(rows):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as book:
        for name, part in workbook_parts().items():
            book.writestr(name, part.replace(b"<sheetData>", b"<sheetData>" + rows))
    casualty_file(file.getvalue())


def typed(data):
    text = data.decode(errors="surrogateescape")
    for parse in (
        positions.parse_position,
        parse_tag,
        inquiries.parse_id,
        hospitals.parse_url,
        broker.parse_address,
        broker.parse_prefix,
        findings.parse_age,
    ):
        try:
            value = parse(text)
        except ValueError:
            continue
        if isinstance(value, str | broker.Address):
            assert parse(str(value)) == value
    with suppress(ValueError):
        tables.parse_number(text)
    with suppress(gps.GpsError):
        gps.gpsd_address(f"gpsd:{text}")


def check_fixes(fixes):
    for fix in fixes:
        assert positions.distance(positions.parse_position(str(fix.position)), fix.position) < 1
        assert fix.speed is None or 0 <= fix.speed < math.inf


def nmea(data):
    """With the right checksum too, which mutation would not find."""
    line = data.decode("ascii", "replace")
    check_fixes(gps.nmea_fixes([line, f"${line}*{functools.reduce(operator.xor, map(ord, line), 0):02X}"]))


def gpsd(data):
    report = edited({"class": "TPV", "mode": 3, "lat": 1.5, "lon": 2.5, "speed": 4}, data)
    check_fixes(gps.gpsd_fixes([data.decode("ascii", "replace"), json.dumps(report)]))


def files(data):
    one_of([casualty_file, workbook, typed, nmea, gpsd], data)


def file_seeds():
    yield from (b"\0" + CASUALTIES.encode(encoding) for encoding in ("utf-8", "utf-16", "cp1252"))
    yield from (b"\0" + "tag,name,colour\nT1,Больница,red".encode("cp1251"), b"\1" + SHEET.encode())
    for text in ("35°13'39\"N, 80°50'17\"W", "geo:1,5;-2E+1", "\2]C1T17", "https://[::1]:8/fhir/", "mqtt://h:1", "6 y"):
        yield b"\2" + text.encode()
    yield b"\3GPRMC,120000,A,4830.000,N,00215.000,W,22.4,84.4,230394,3.1,W,A"
    yield from (b"\3GPGGA,120000,4830.000,N,00215.000,W,1,05,1.2,9.2,M,,M,,", b"\3GPGLL,4830.0,S,00215.0,E,120000,A")
    yield b"\4\2\1\3"


# What other nodes, hospitals and earlier runs wrote

A, B = "a" * 32, "b" * 32
TAG = {"type": "triage", "tag": "T1"}
DETAILS = {"v": 1, "name": "N", "age": 6, "findings": {"breaths": 9, "walks": False}, "injuries": ["leg"], "notes": "n"}
ENTRIES = [
    [TAG | {"colour": "red", "position": "1,2", "fix": "last", "fix-age": "5"}, DETAILS | {"medication": ["m"]}],
    [
        TAG | {"entry": "assessment", "colour": "green", "supersedes": A, "transport": "assigned"},
        {"v": 1, "suggested": "green", "reason": "walks", "safer": "red", "protocol": "start"},
    ],
    [
        TAG | {"entry": "booking", "original": B, "author": "general", "time": "1800000000", "copied-at-age": "9"},
        {"v": 1, "bed": "4", "cancelled": False},
    ],
]
ROUTE = {"v": 1, "id": "1", "team": "amb", "drop_off": "1,2", "trips": [[["T1", "red", "1,3"], ["T2", None, "1,4"]]]}
ROUTES = [
    [{"type": orders.ROUTE}, ROUTE | {"replaces": [], "frees_at_once": False}],
    [{"type": orders.ROUTE}, ROUTE | {"id": "2", "team": "van", "replaces": ["0"]}],
    [{"type": orders.TEAM, "v": "1", "capacity": "4", "number": "1"}, None],
]
FINDING = {"hospital": "h", "outcome": "found", "name": "N", "born": "1980", "blood": ["A", "Rh+"], "allergies": ["x"]}
INQUIRY = [
    [{"type": inquiries.REQUEST, "tag": "T1"}, {"v": 1, "person": "1", "system": SYSTEM}],
    [{}, {"v": 1, "findings": [FINDING, FINDING | {"hospital": "i", "no_allergies": True, "withheld": ["allergies"]}]}],
]
BOOKING = {"v": 1, "id": 7, "tag": "T1", "bed": "4", "specialist": "s", "note": "n", "cancel": False}


def held(attributes, payload, number=0):
    return Object(
        f"{10 + number:x}" * 32, "n", "amb", attributes, "high", len(payload), 1, 5, 99, "delivered", by_base=True,
        payload=payload,
    )  # fmt: skip


def objects_in(pairs):
    """Only those that a node would take, whose attributes are text."""
    for number, pair in enumerate(pairs):
        if isinstance(pair, list) and len(pair) == 2 and isinstance(pair[0], dict):
            texts = {name: formats.text_of(value) for name, value in pair[0].items() if name}
            yield held(texts, json.dumps(pair[1]).encode(), number)


def entries(data):
    found = list(objects_in(edited(ENTRIES, data)))
    casualties, backwards = Register(found).by_priority(), Register(reversed(found)).by_priority()
    assert [(each.tag, each.colour) for each in casualties] == [(each.tag, each.colour) for each in backwards]
    for casualty in casualties:
        assert casualty.colour or not any(entry.colour for entry in casualty.entries)
        shown(casualty.to_json(), casualty.words, casualty.summary, progress.booked_by(casualty))
        check_attributes(entry_draft(casualty.tag, "note", {"name": "M"}, known=casualty).attributes)
        for entry in casualty.entries:
            shown(entry.to_json(), history.facts(entry), history.byline(entry))
            check_attributes(copy_draft(entry).attributes)
    as_csv(casualties)
    shown(json.loads(as_geojson(casualties)), json.loads(as_fhir(casualties)))


def routes(data):
    found, register = list(objects_in(edited(ROUTES, data))), Register(objects_in(ENTRIES))
    given = orders.Orders.of(found)
    visits = progress.visits(given.current().values(), register)
    assert len({visit.stop.key for visit in visits}) == len(visits)
    shown([visit.to_json() for visit in visits], sorted(given.untold()), orders.capacities(found))
    planning.unplanned(given, register, planning.LIVING)


def answers(data):
    found = list(objects_in(edited(INQUIRY, data)))
    for inquiry in filter(None, map(inquiries.parse_request, found)):
        answered = inquiries.with_answers(inquiry, found)
        shown(answered.to_json(), answered.lines())


def booking(data):
    for payload in (data, json.dumps(edited(BOOKING, data)).encode()):
        try:
            parsed = bookings.parse_booking("general", bookings.fields_of(payload))
        except ValueError:
            continue
        shown(parsed.details, parsed.entry_id)


def coded(code, system=SNOMED):
    return {"coding": [{"system": system, "code": code, "display": "d"}]}


def page_of(kind, *resources, **more):
    listed = [{"resource": {"resourceType": kind} | each} for each in resources]
    return {"resourceType": "Bundle", "type": "searchset", "entry": listed, **more}


ABOUT = {"reference": "Patient/p"}
PERSON = {"id": "p", "identifier": [{"system": SYSTEM, "value": "1"}], "name": [{"use": "official", "given": ["G"]}]}
BLOOD = {"subject": ABOUT, "status": "final", "code": coded("882-1", "http://loinc.org")}
REACTION = {"criticality": "high", "reaction": [{"substance": {"text": "s"}, "manifestation": [{"text": "m"}]}]}
PAGES = [
    page_of(
        "Patient",
        PERSON | {"birthDate": "1980"},
        PERSON | {"id": "q", "link": [{"type": "replaced-by", "other": ABOUT}]},
        link=[{"relation": "next", "url": "https://hospital.invalid/fhir/Patient?page=2"}],
    ),
    page_of("OperationOutcome", {"issue": [{"severity": "warning"}]}),
    page_of("Observation", BLOOD | {"valueString": "A pos"}, BLOOD | {"valueCodeableConcept": coded("278149003")}),
    page_of("AllergyIntolerance", {"patient": ABOUT} | REACTION, {"patient": ABOUT, "code": coded("409137002")}),
    page_of("Condition", {"subject": ABOUT, "code": {"text": "c"}, "clinicalStatus": coded("remission")}),
]


def hospital_pages(data):
    """No connection is made: the pages are handed to the HTTP client in turn."""
    pages = iter(edited(PAGES, data))
    transport = httpx.MockTransport(lambda _: httpx.Response(200, content=json.dumps(next(pages, None))))
    with mock.patch.object(fhir, "_connect", lambda _: httpx.Client(transport=transport, trust_env=False)):
        finding = fhir.look_up(hospitals.Hospital("h", "https://hospital.invalid/fhir"), "1", SYSTEM)
    assert finding.problem != fhir.NO_CONNECTION
    shown(Record((finding,)).to_json(), Record((finding,)).lines())


STATE = {
    "common/last-fix.json": {"v": 1, "position": "1,2", "time": 5},
    "console/login.json": {"v": 1, "password": "abcd-efgh-jkmn-pqrs"},
    "records/hospitals.json": {"v": 1, "hospitals": [{"name": "h", "url": "https://h/fhir", "token_file": ""}]},
}


def state_files(data):
    home, documents = Path(scratch().name), edited(STATE, data)
    for name in STATE:
        (path := home / "apps" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(json.dumps(documents[name]).encode() if name in documents else data)
    shown(str(gps.last_fix(home)))
    with suppress(DtnError):
        for each in hospitals.configured(home):
            hospitals.parse_url(each.url)
    with suppress(DtnError):
        password = login.password_for(home)
        assert login.Logins(password).log_in(httpx.URL(login.link("", password)).params["password"])


def payloads(data):
    one_of([entries, routes, answers, booking, hospital_pages, state_files], data)


def payload_seeds():
    for part, sample in enumerate([ENTRIES, ROUTES, INQUIRY, BOOKING, PAGES, STATE]):
        yield from edits_to(part, sample)


# The console, as it runs while its daemon is away

REPORT = {"name": "N", "years": "6", "vital-breaths": "9", "vital-gcs": "3", "injuries": "a\nb", "at": "1,2"}
WIZARD = {"tag": "T1", "seen": "aaaaaaaa", "age": "adult", "protocol": "", "walks": "no", "breathing": "yes"}
REQUESTS = [
    ("GET", "/board", {"only": "red", "q": "leg", "start": "0"}),
    ("GET", "/tag", {"id": "T1"}),
    ("GET", "/triage", WIZARD | {"breaths": "exactly 30", "pulse": "yes", "refill": "under 2", "responds": "yes"}),
    ("GET", "/triage", {"tag": "T2", "seen": "", "protocol": "sort", "gcs": "3", "breaths": "0", "decide": "1"}),
    ("GET", "/map/points", {"after": "0"}),
    ("GET", "/export/file", {"format": "fhir", "details": "on"}),
    ("POST", "/login", {"password": "x"}),
    ("POST", "/triage", WIZARD | REPORT | {"breaths": "over 30", "colour": "red"}),
    ("POST", "/tag", REPORT | {"id": "T1", "transport": "assigned", "notes": "n"}),
    ("POST", "/field/ttr", {"ttr": "20m"}),
    ("POST", "/notices", {"text": "t", "to": "all", "lifetime": "1h", "urgent": "on"}),
    ("POST", "/records", {"tag": "T1", "person": "1"}),
    ("POST", "/rescue/plan", {"team-amb": "2", "red": "on", "at": "1,2", "trips": "3"}),
    ("POST", "/rescue/ready", {"capacity": "4"}),
    ("POST", "/rescue/mark", {"tag": "T1", "stage": "picked-up", "place": "p", "stay": "1"}),
]
UPLOAD = (
    b'multipart/form-data; charset=utf-8; boundary=b\n--b\r\nContent-Disposition: form-data; name="csrf"\r\n\r\nc\r\n'
    b'--b\r\nContent-Disposition: form-data; name="notes"\r\n\r\nn\r\n'
    b'--b\r\nContent-Disposition: form-data; name="photo"; filename="f"\r\n\r\n%s\r\n--b--\r\n'
)


@functools.cache
def site():
    views, logins = app.find_views(), login.Logins("secret")
    console = Console(state.Settings(Path(scratch().name, "console")), {it for view in views for it in view.types})
    console.status = {"name": "hq", "base": True, "team": "t", "open": False, "neighbors": 0, "problems": []}
    console.register = Register(objects_in(ENTRIES))
    session = logins.log_in("secret")
    session.csrf = "c"
    return app.make_app(console, views, logins), f"dtn-console-0={session.id}".encode()


def request(method, path, query, body=b"", content_type=b"application/x-www-form-urlencoded"):
    (application, cookie), sent = site(), []
    headers = {b"cookie": cookie, b"content-length": b"%d" % len(body), b"content-type": content_type}
    headers |= {b"x-console": b"1"} if len(body) % 2 else {}
    scope = {"type": "http", "method": method, "path": path, "query_string": query, "headers": [*headers.items()]}

    async def receive():
        return {"type": "http.request", "body": body}

    async def send(message):
        sent.append(message)

    trio.run(application, scope, receive, send)
    assert sent[0]["status"] != 500
    return sent[0]["status"]


def form(method, path, sample, data):
    fields = urlencode({"csrf": "c"} | edited(sample, data), errors="surrogatepass").encode()
    return request(method, path, fields) if method == "GET" else request(method, path, b"", fields)


def upload(data):
    content_type, _, body = data.partition(b"\n")
    return request("POST", "/tag", b"id=T1", body, content_type)


def tile(data):
    return request("GET", "/map/tiles/" + data.decode(errors="replace").replace("~", "9" * 1500), b"")


def forms(data):
    one_of([upload, tile, *(functools.partial(form, *each) for each in REQUESTS)], data)


def form_seeds():
    from PIL import Image

    for kind in ("PNG", "JPEG", "WEBP"):
        Image.new("L", (1, 1)).save(file := io.BytesIO(), kind)
        yield b"\0" + UPLOAD % file.getvalue()
    yield b"\x011/0/~"
    for part, (_, _, sample) in enumerate(REQUESTS, 2):
        yield from edits_to(part, sample)


TARGETS = {
    "casualty_files": (files, file_seeds),
    "casualty_payloads": (payloads, payload_seeds),
    "console_forms": (forms, form_seeds),
}
