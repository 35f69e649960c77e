"""The parsers of `dtn alert`, `sos`, `report` and `crash`, and what those apps go on to do with the result.

Random bytes seldom get past an XML or JSON parser. So an input that starts with `+` is a list of edits to a valid
document, one to a line: two bytes choose the place, the third what is done there, and the rest is the new text.
"""

import copy
import io
import json
import tempfile
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

from dtnd.apps.alerts import board, issuing, reader, writer
from dtnd.apps.alerts.areas import covers, parse_circle, parse_polygon
from dtnd.apps.alerts.exchange import Document
from dtnd.apps.alerts.model import Area, CapError
from dtnd.apps.common import stations
from dtnd.apps.common.positions import Position
from dtnd.apps.crash import outbox, sending
from dtnd.apps.crash.alerts import Board
from dtnd.apps.crash.detection import find_crashes
from dtnd.apps.crash.iio import read_iio
from dtnd.apps.crash.layout import SensorError, Stated, parse_columns
from dtnd.apps.crash.logs import read_log
from dtnd.apps.crash.profile import load_profile, parse_contact
from dtnd.apps.help import views, wire
from dtnd.apps.help.export import as_alert
from dtnd.apps.help.mailbox import Archive
from dtnd.apps.help.model import Envelope, HelpError, Role
from dtnd.apps.help.volunteering import Profile, Viewer, format_distance, parse_distance
from dtnd.apps.incidents import model, photos, reports
from dtnd.apps.incidents.desks import Kind, ReportError
from dtnd.client import Object
from dtnd.units import format_size, format_time
from tests.apps import first_formats

HERE = Position(41.39, 2.17)
AWKWARD = (
    *(None, True, 0, -1, 0.5, 1e-320, 1e14, -1e14, 1e300, 10**400, [], {}, [None], [[]], [[1, 2]], {"v": 1}),
    *("", " ", "0", "-1", "nan", "inf", "1e308", "1e-320", "9" * 15, "\ud800", "\0", "a b,c", "../a", "&#", "90,180"),
    *("9998-12-31T23:59:59-23:59", "1901-01-01T00:00:00+23:59"),
)


def _edits(data):
    for line in data.split(b"\n")[:12]:
        if len(line) >= 3:
            yield int.from_bytes(line[:2]), line[2], line[3:].decode(errors="replace")


def _changed(old, how, text, others):
    """`others` are values from elsewhere in the document, so that ids and names can come to match."""
    choice, old_text = how // 8 + len(text), old if isinstance(old, str) else json.dumps(old)
    cut = choice % (len(old_text) + 1)
    match how % 8:
        case 0 | 1:
            return copy.deepcopy(AWKWARD[choice % len(AWKWARD)])
        case 2:
            return copy.deepcopy(others[sum(text.encode(), choice) % len(others)])
        case 3:
            return old_text[:cut] + text + old_text[cut:]
        case 4:
            return old_text[:cut] + text + old_text[cut + len(text) :]
        case 5:
            return text + text[-1:] * 5000
        case 6:
            with suppress(ValueError, RecursionError):
                return json.loads(text, parse_constant=str)
    return text


def _places(part, depth=0):
    for key in part if isinstance(part, dict) else range(len(part) if isinstance(part, list) else 0):
        yield part, key
        if depth < 10:
            yield from _places(part[key], depth + 1)
        if key == 20:  # Of a long list, the first few stand for the rest.
            return


def edited(document, data):
    holder = [json.loads(json.dumps(document))]
    for at, how, text in _edits(data):
        places = list(_places(holder))
        parent, key = places[at % len(places)]
        if how % 32 == 31 and parent is not holder:
            del parent[key]
        else:
            parent[key] = _changed(parent[key], how, text, [each[name] for each, name in places])
    return holder[0]


def _as_text(value):
    return (value if isinstance(value, str) else json.dumps(value)).encode(errors="replace").decode()


def edited_xml(document, data):
    root = ElementTree.fromstring(document)
    for at, how, text in _edits(data):
        if not (places := [(parent, child) for parent in root.iter() for child in parent]):
            break
        parent, child = places[at % len(places)]
        if how % 32 == 31:
            parent.remove(child)
        elif how % 32 == 23:
            parent.append(copy.deepcopy(child))
        else:
            child.text = _as_text(_changed(child.text or "", how, text, [each.text for _, each in places]))
    return ElementTree.tostring(root, "utf-8")


def edit_seeds():
    return [b"+", *(b"+\0%c%c1\n\1%c%c2.5" % (at, at % 8, at, at // 8) for at in range(11, 100, 9))]


def shown(*rows):
    """What `--json` prints must be JSON, which has no NaN or Infinity."""
    json.dumps(rows, allow_nan=False)


@contextmanager
def folder_of(files):
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        yield Path(folder)


def _held(alert):
    key = board.id_of(alert)
    return board.Held(key, alert, Object(key, "hq", "all", {}, "high", 0, 0, 5, 9e4, "delivered", by_base=True))


def _warning(data):
    with suppress(CapError):
        covers([Area("", (parse_polygon(data.decode(errors="replace")),))], HERE)
    with suppress(CapError):
        covers([Area("", circles=(parse_circle(data.decode(errors="replace")),))], HERE)
    try:
        alert = reader.read(edited_xml(first_formats.CAP, data[1:]) if data.startswith(b"+") else data)
    except CapError:
        return
    (entry,) = board.entries([_held(alert)], HERE, ["es"])
    shown(entry.to_json(), entry.listed, format_time(entry.time_left))
    with suppress(CapError):
        Document.of(issuing.update("hq", True, entry, issuing.Changes(area="All", duration=issuing.LONGEST)))
    if entry.state is not board.State.NOTICE:
        cancel = Document.of(issuing.cancel("hq", True, entry, "Over")).alert
        after = board.entries([entry.held, _held(cancel)])
        assert board.find(after, entry.held.id).state is board.State.CANCELLED


def _warning_seeds():
    text = first_formats.CAP
    old = text.replace("urn:oasis:names:tc:emergency:cap:1.2", "http://www.incident.com/cap/1.0")
    saved = [text.encode(), old.replace("UTF-8", "ISO-8859-1").encode("latin-1")]
    return [*edit_seeds(), *saved, b"41,2 41,183 -42,3", b"41.39,2.17 0.5"]


def _object(number, given):
    """As the daemon would pass it on: attributes are text, and only the payload may be any bytes."""
    attributes = given["attributes"] if isinstance(given["attributes"], dict) else {}
    attributes = {name: _as_text(value)[:4096] for name, value in attributes.items()}
    source = given["source"] if given["source"] in ("hq", "medic1", "victim1", "van") else "other"
    payload = _as_text(given["payload"]).encode()
    facts = {"created": 1.8e9, "own": source == "medic1", "sealed": number % 2 == 1, "payload": payload}
    return Object(f"{number:032x}", source, "medic1", attributes, "high", len(payload), 1, 150, 9e4, "carried", **facts)


def _conversations(objects):
    for thread in Archive().threads(objects, lambda each: each.payload):
        for name in ("medic1", "victim1"):
            viewer = Viewer(name, Profile(within=1000), HERE)
            shown(views.thread_json(thread, viewer), viewer.is_shown(thread), len(views.in_order([thread], viewer)))
            for performative in thread.legal(name):
                reply = thread.place(name, Envelope(performative, Role.RESCUER, receiver="new"))
                assert wire.envelope_in(wire.attributes_of(reply)) == reply
        for message in (*(turn.message for turn in thread.turns.values()), *(each for each, _ in thread.set_aside)):
            shown(row := views.message_json(thread, message), views.facts(row))
        shown([format_size(each.size) for _, each in views.attachments(thread)])
        with suppress(HelpError):
            writer.write(as_alert(thread))


def _reports(objects):
    for status in ({"name": "hq", "base": True}, {"name": "medic1", "base": False}):
        for report in reports.Inbox.of(status, objects, {each.id for each in objects if each.source == "hq"}).reports:
            shown(report.standing, report.place, report.taken, report.time, reports.text_in(report.holder.payload))
            shown([*map(str, report.decisions), str(report.suggestion)], report.suggestion and report.suggestion.scores)


def _crashes(objects):
    found = Board.of({"name": "medic1", "base": False}, objects)
    sending.stations_to_call([], found.standbys.values(), HERE)
    for alert in found.alerts:
        shown(alert.call.to_json(), str(alert.call), alert.called, found.calls_here(alert))


def _messages(data):
    """The first byte chooses the app."""
    apps = (
        (first_formats.SOS, (wire.TYPE,), _conversations),
        (first_formats.REPORT, reports.TYPES, _reports),
        (first_formats.CRASH, ("crash", "crash-answer", "crash-standby"), _crashes),
    )
    samples, types, use = apps[sum(data[:1]) % len(apps)]
    given = edited(samples, data[1:])
    whole = (each for each in given if isinstance(each, dict)) if isinstance(given, list) else ()
    objects = [_object(number, {"source": 0, "attributes": 0, "payload": 0} | it) for number, it in enumerate(whole)]
    use([each for each in objects if each.attributes.get("type") in types])


def alerts_and_calls(data):
    """What any member can publish."""
    if data.startswith(b"@"):
        _messages(data[1:])
    else:
        _warning(data)


def alert_and_call_seeds():
    return [*_warning_seeds(), *(app + seed[1:] for app in (b"@0", b"@1", b"@2") for seed in edit_seeds())]


_STATED = (
    Stated(),
    Stated(rate=100),
    Stated(("time", "ax", "ay", "az", "-", "speed")),
    Stated(units={"time": "ms", "accel": "g", "gyro": "rad/s", "speed": "mph"}),
)
_DEVICE = {
    "in_accel_scale": "0.01",
    "in_accel_scale_available": "0.01 0.1",
    "in_accel_z_offset": "3",
    "in_anglvel_scale": "0.01",
    "sampling_frequency": "10",
    "sampling_frequency_available": "[10 1 800]",
    "in_velocity_sqrt(x^2+y^2+z^2)_scale": "1",
    "buffer/enable": "0",
    "buffer/length": "2",
    **{f"in_accel_{axis}_raw": "900" for axis in "xyz"},
    **{
        f"scan_elements/in_{channel}_{name}": value
        for index, (channel, layout) in enumerate(
            {
                "accel_x": "be:s12/16>>4",
                "anglvel_z": "le:s16/32",
                "velocity_sqrt(x^2+y^2+z^2)": "le:u8/8>>0",
                "timestamp": "le:s64/64>>0",
            }.items()
        )
        for name, value in (("en", "1"), ("index", str(index)), ("type", layout))
    },
}


def _detect(batches):
    for crash in find_crashes(batches):
        shown(crash.time, crash.peak_g, crash.peak_spin, crash.speed, crash.grade)


def _device(data):
    given = changed if isinstance(changed := edited(_DEVICE, data), dict) else {}
    files = {f"sys/iio/{name}": _as_text(given[name]).encode() for name in _DEVICE if name in given}
    # A plain file stands for the character device, and without one the device is polled.
    with folder_of(files | ({"iio": data + bytes(range(100, 228))} if len(data) % 4 else {})) as folder:
        batches = read_iio([folder / "sys/iio"], lambda _: None, folder)
        _detect([next(batches)])
        batches.close()


def _log(data, stated, live):
    with tempfile.TemporaryFile() as file:
        file.write(data)
        file.seek(0)
        _detect(read_log(file.fileno(), stated, lambda _: None, live=live))


def sensors(data):
    with suppress(ValueError):
        parse_columns(data.decode(errors="replace"))
    with suppress(SensorError):
        if data.startswith(b"+"):
            _device(data[1:])
        else:
            _log(data, _STATED[len(data) % len(_STATED)], len(data) % 5 == 0)


def sensor_seeds():
    rows = "0,0,0,9.8,0,0,1,50\n0.01,0,0,9.8,0,0,50,20\n0.02,0,99,9.8,,,,-1\n16,0,0,9.8,0,0,1,2\n31,0,0,9.7,0,0,1,9\n"
    logs = (
        "time (s),ax (m/s2),ay,az,gx,gy,gz,speed (km/h)\n" + rows + "46,1e2,0,9.8,0,0,1,2\n",
        rows.replace(",", ";").replace(".", ","),
        '# Drive 1\r\n"Time"\t"AccX"\t"AccY"\t"AccZ"\r\n2026-05-20T10:00:00.1Z\t0\t0\t1\r\n10:00:01\t0\t0\t1\r\n',
        "1 0 0 1000 1000\n11 0 0 1000 1000\n21 0 9000 0 9000\n",
    )
    padded = [(log + "\n" * more).encode() for log in logs for more in range(4)]
    return [*edit_seeds(), *padded, logs[0].encode("utf-16"), b"ax,ay,az,-,speed"]


_GEOJSON = {
    "features": [
        {"properties": {"Name": "North", "tel": 112, "node": "n1"}, "geometry": {"coordinates": [2.1, "41.3", 9]}},
        {"properties": {"FacName": "North"}, "geometry": {"geometries": [{"coordinates": [[[179, 1], [-179, 2]]]}]}},
        {"properties": None, "geometry": None},
    ]
}


def _station_list(data):
    try:
        found = stations.read_stations(io.BytesIO(data)).stations
    except ValueError as error:
        # The callers show it as it is, so it must be one of ours, with a cure.
        assert ";" in str(error) or "row " in str(error), error
        return
    with folder_of({}) as home:
        stations.save_stations(home, found)
        assert [each.name for each in stations.load_stations(home)] == [each.name for each in found]


def _home(data):
    names = sorted(first_formats.FILES)
    name = names[sum(data[:1]) % len(names)]
    with folder_of({name: _as_text(edited(json.loads(first_formats.FILES[name]), data[1:])).encode()}) as home:
        profile = Profile.load(home)
        shown(profile.to_json(), format_distance(profile.within or 0))
        vehicle = load_profile(home)
        shown(vehicle.phones, vehicle.nodes, format_time(vehicle.widen_after))
        sending.stations_to_call(stations.load_stations(home), (), HERE)
        if call := outbox.counting_down(home):
            assert outbox.end_countdown(home, call)
        for case in outbox.cases(home):
            shown(str(case.call), case.call.turns_taken(9), sorted({*case.texted, *(case.phones or ())}))


def _kinds(data):
    import numpy as np

    from dtnd.apps.incidents.resnet import FEATURES, Sight

    saved = _as_text(edited(first_formats.kinds(), data)).encode()
    with folder_of({"kinds.json": saved}) as folder, suppress(ReportError):
        suggestion = model.read_kinds(folder / "kinds.json").suggest(Sight(np.ones(FEATURES, np.float32), None))
        shown([suggestion.scores[kind] for kind in Kind])


@cache
def _photo():
    from PIL import ExifTags, Image

    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    exif[ExifTags.IFD.GPSInfo] = {1: "S", 2: (33.0, 52.0, 30.0), 3: "W", 4: (70.0, 30.0, 0.0)}
    exif[ExifTags.IFD.Exif] = {0x9003: "2024:05:01 12:00:00", 0x9011: "+02:00"}
    Image.new("RGB", (8, 8)).save(file := io.BytesIO(), "JPEG", exif=exif.tobytes())
    return exif.tobytes(), file.getvalue()


def _exif(data):
    """Only the EXIF changes, since the rest of a picture is Pillow's to read."""
    exif, jpeg = _photo()
    with suppress(ReportError):
        photo = photos.read_photo(jpeg.replace(exif, data[: len(exif)].ljust(len(exif), b"\0")))
        shown(photo.time, str(photo.position), len(photo.jpeg()))


def app_files(data):
    for parse in (parse_contact, parse_distance, reader.language_tag):
        with suppress(ValueError):
            parse(data.decode(errors="replace"))
    if data.startswith(b"+"):
        _station_list(json.dumps(edited(_GEOJSON, data[1:])).encode())
    elif data.startswith(b"~"):
        _home(data[1:])
    elif data.startswith(b"kinds"):
        _kinds(data[5:])
    else:
        (_exif if data.startswith(b"Exif") else _station_list)(data)


def app_file_seeds():
    homes = [b"~%c%s" % (number, seed[1:]) for number in range(len(first_formats.FILES)) for seed in edit_seeds()[:3]]
    lists = [
        json.dumps(_GEOJSON).encode(),
        "Stations\nNAME;Latitude;Longitude;Tel\nSüd;10,5;20°30'E;112\n".encode("cp1252"),
        b'name,node,position,WKT\nA,a,,"POLYGON ((20 10, 21 10, 21 11))"\nA,,10.5 20.5,\n',
    ]
    return [*edit_seeds(), *homes, *lists, b"kinds", b"kinds\0\x09\1", _photo()[0], b"2.5km", b"+44 (0) 7700-900123"]


TARGETS = {
    "alerts_and_calls": (alerts_and_calls, alert_and_call_seeds),
    "sensors": (sensors, sensor_seeds),
    "app_files": (app_files, app_file_seeds),
}
