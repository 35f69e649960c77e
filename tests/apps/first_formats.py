"""What release 0.1 of `dtn alert`, `sos`, `report` and `crash` publishes and stores. Every later one must read it.

Add to these samples, and never change them. An object's id is its place in its list, as 32 hexadecimal digits.
"""

FIRST, SECOND, THIRD = (f"{number:032x}" for number in range(3))

CAP_ATTRIBUTES = {"type": "cap", "v": "1", "status": "Actual"}
CAP = """<?xml version="1.0" encoding="UTF-8"?>
<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2">
<identifier>L2</identifier><sender>dtn://hq/</sender><sent>2026-05-20T10:00:00-00:00</sent>
<status>Actual</status><msgType>Update</msgType><scope>Public</scope><note>Wider</note>
<references>dtn://hq/,L1,2026-05-20T09:00:00-00:00</references>
<info>
<language>es</language><category>Safety</category><event>Fuga de gas</event><responseType>Evacuate</responseType>
<urgency>Immediate</urgency><severity>Severe</severity><certainty>Observed</certainty>
<onset>2026-05-20T10:30:00+02:00</onset><expires>2026-05-21T10:00:00-00:00</expires>
<headline>Fuga en la estación</headline><instruction>Salga &lt;b&gt;a pie&lt;/b&gt;</instruction>
<web>https://example.org/a#b</web><parameter><valueName>level</valueName><value>4</value></parameter>
<resource><resourceDesc>Map</resourceDesc><mimeType>image/png</mimeType><size>9</size></resource>
<area><areaDesc>Centro</areaDesc><polygon>41,2 41,3 42,2 41,2</polygon><circle>41.39,2.17 0.5</circle>
<altitude>10</altitude></area>
</info>
</alert>
"""

_SOS = {"type": "sos", "v": "1", "protocol": "ER-ACP", "status": "Actual", "ontology": "CAP-1.2"}
_REPLY = _SOS | {"conversation": FIRST, "parent": FIRST, "role": "rescuer"}
_PICTURE = {"medium": "picture", "object_id": "ab" * 16, "name": "door.jpg", "size": 11}
SOS = [
    {
        "source": "victim1",
        "attributes": _SOS
        | {"performative": "ask-help-for-others", "role": "family", "receiver": "van", "victim": "other"}
        | {"category": "Health", "event": "collapse", "severity": "Severe", "urgency": "Immediate"}
        | {"expiry": "43200.000", "within": "2000.000"}
        | {"position": "41.39,2.17", "last-position": "41.4,2.18", "last-age": "90.000"},
        "payload": {"v": 1, "text": "Insulin", "person": "my father", "life": "injured", "battery": 40}
        | {"channel": "VHF 16", "attachments": [_PICTURE]},
    },
    {
        "source": "van",
        "attributes": _REPLY | {"performative": "refuse", "step": "1", "receiver": "victim1"},
        "payload": {"v": 1, "text": "Far"},
    },
    {
        "source": "van",
        "attributes": _REPLY | {"performative": "forward-message", "step": "2", "receiver": "medic1"},
        "payload": {"v": 1, "request": {"text": "Insulin", "life": None, "attachments": [_PICTURE], "request": None}},
    },
    {
        "source": "medic1",
        "attributes": _REPLY | {"performative": "accept", "parent": THIRD, "step": "3", "receiver": "van"},
        "payload": {"v": 1},
    },
    {
        "source": "victim1",
        "attributes": _REPLY | {"performative": "status-report", "role": "family", "step": "4", "closes": "yes"},
        "payload": {"v": 1, "life": "safe"},
    },
]

_PHOTO = {"v": "1", "time": "1779271200", "kinds": "accident,fire", "position": "41.39,2.17", "fix": "exif"}
_HEAD_AND_JPEG = '{"v":1,"text":"Third floor"}\nJPEG'
REPORT = [
    {"source": "van", "attributes": _PHOTO | {"type": "incident"}, "payload": _HEAD_AND_JPEG},
    {
        "source": "hq",
        "attributes": {"type": "incident-suggestion", "v": "1", "report": FIRST, "kinds": "fire", "sure": "yes"}
        | {"accident": "0.05", "fire": "0.4", "injury": "-0.01"},
        "payload": "",
    },
    {
        "source": "hq",
        "attributes": {"type": "incident-roster", "v": "1", "desk": "fire", "node": "medic1", "step": "1"},
        "payload": "",
    },
    {
        "source": "hq",
        "attributes": _PHOTO | {"type": "incident-copy", "report": FIRST, "reporter": "van"},
        "payload": _HEAD_AND_JPEG,
    },
    {
        "source": "medic1",
        "attributes": {"type": "incident-decision", "v": "1", "report": FIRST, "step": "1", "desk": "fire"}
        | {"action": "forward", "forward": "ambulance", "note": "Burns"},
        "payload": "",
    },
]

CRASH = [
    {
        "source": "van",
        "attributes": {
            "type": "crash",
            "v": "1",
            "grade": "major",
            "position": "41.39,2.17",
            "details": '{"v": 1, "id": "5c1e7b203fa9c2d1", "time": 1779271200, "fix_age": 2, "peak_g": 14.1, '
            '"speed": 50, "vehicle": "White van", "widen_after": 120.0}',
            "calls": '{"v":1,"stations":[["North",""],["South","hq"]],"responders":["medic1"]}',
        },
        "payload": {"v": 1, "person": "Driver"},
    },
    {
        "source": "hq",
        "attributes": {"type": "crash-answer", "v": "1", "alert": FIRST, "answer": "acknowledge", "note": "Coming"},
        "payload": "",
    },
    {
        "source": "medic1",
        "attributes": {"type": "crash-standby", "v": "1", "step": "1", "duty": "on", "station": "North"}
        | {"position": "41.4,2.2"},
        "payload": "",
    },
]

_CALL = (
    '"v":1,"id":"5c1e7b203fa9c2d1","grade":"major","time":1779271200,"position":"41.39,2.17","fix_age":2,'
    '"peak_g":14.1,"speed":50,"person":"Driver","vehicle":"White van","widen_after":120.0'
)
FILES = {
    "apps/help/volunteer.json": '{"v":1,"role":"carer","interests":["Rescue","Health"],"within":2000.0}',
    "apps/common/stations.json": '{"v":1,"stations":[{"name":"North","position":"41.4,2.2","phone":"112","node":"n"}]}',
    "apps/crash/profile.json": '{"v":1,"person":"Driver","vehicle":"White van",'
    '"contacts":["+447700900123","medic1"],"widen_after":60.0}',
    "apps/crash/countdown.json": f"{{{_CALL}}}",
    "apps/crash/outbox/5c1e7b203fa9c2d1.json": f'{{{_CALL},"published":true,"phones":["112",""],"texted":["112"]}}',
}


def kinds():
    """apps/incidents/kinds.json, with made-up directions."""
    return {
        "v": 1,
        "model": "9c6061af1f450bb0847e529fd742aa5066017be379c71bbf5546b198e5b13a1e",
        "centre": [0] * 2048,
        "kinds": {
            kind: {"threshold": 0.25, "vector": [0] * at + [1] + [0] * (2047 - at)}
            for at, kind in enumerate(("accident", "fire", "injury"))
        },
    }
