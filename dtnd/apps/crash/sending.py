"""Publishing alerts, their answers, and who is standing by."""

import json
import math
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from dtnd.apps.common import formats
from dtnd.apps.common.positions import Position, distance
from dtnd.apps.common.stations import LONGEST_NAME, Station, by_distance, merged, name_key
from dtnd.apps.crash.alerts import (
    ALERT,
    ANSWER,
    LIFETIME,
    MOST_STATIONS,
    STANDBY,
    VERSION,
    Alert,
    AlertError,
    Board,
    Standby,
)
from dtnd.apps.crash.call import LONGEST_TEXT, Call
from dtnd.client import Client, Object

NEAREST_RESPONDERS = 3
RESPONDER_STANDBY, STATION_STANDBY = 12 * 3600.0, 365 * 86_400.0
_LONGEST_ATTRIBUTE = 4096
_MOST_READERS = 15


def stations_to_call(known: Sequence[Station], standbys: Collection[Standby], origin: Position | None) -> list[Station]:
    """Those in the vehicle's file and those that have announced themselves, nearest first."""
    announced = [Station(it.station, it.position, node=it.node) for it in standbys if it.station and it.position]
    nodes = {name_key(it.station): it.node for it in standbys if it.station}
    names = {name_key(station.name) for station in known}
    stations = [*known, *merged(each for each in announced if name_key(each.name) not in names)]
    return [
        Station(each.name, each.position, each.phone, each.node or nodes.get(name_key(each.name), ""))
        for each in (by_distance(stations, origin)[:MOST_STATIONS] if origin else ())
    ]


def _nearest_responders(board: Board, origin: Position | None) -> list[str]:
    def away(standby: Standby) -> tuple[float, str]:
        return distance(origin, standby.position) if origin and standby.position else math.inf, standby.node

    responders = (each for each in board.standbys.values() if not each.station and each.node != board.node)
    return [each.node for each in sorted(responders, key=away)[:NEAREST_RESPONDERS]]


def _calls_attribute(stations: Sequence[Station], responders: Sequence[str]) -> str:
    listed = {"v": 1, "stations": [[each.name, each.node] for each in stations], "responders": list(responders)}
    text = json.dumps(listed, ensure_ascii=False, separators=(",", ":"))
    return text if len(text) <= _LONGEST_ATTRIBUTE or not stations else _calls_attribute(stations[:-1], responders)


def send(client: Client, board: Board, call: Call, stations: Sequence[Station], contacts: Sequence[str]) -> Object:
    """`contacts` are nodes. Only those who are called can read who the person is."""
    responders = list(dict.fromkeys([*_nearest_responders(board, call.position), *contacts]))
    details = call.to_json()
    attributes = {"type": ALERT, "v": VERSION} | {
        name: text for name in ("grade", "position") if (text := details.pop(name))
    }
    payload = formats.encode({"person": details.pop("person")})
    attributes["details"] = json.dumps({"v": 1, **details}, ensure_ascii=False)
    attributes["calls"] = _calls_attribute(stations, responders)
    # There is no key for a node that has not been heard of, or for a name that two nodes have.
    keys = Counter(each["name"] for each in client.call("nodes")["nodes"] if not each["revoked"])
    wanted = dict.fromkeys([*responders, *(each.node for each in stations)])
    readers = [name for name in wanted if keys[name] == 1][:_MOST_READERS]
    options: dict[str, Any] = {"to": "all", "priority": "urgent", "lifetime": LIFETIME, "allow_open": True}
    return client.publish(attributes, payload, seal=["base", *readers], **options)


def _answer(client: Client, alert: Alert, answer: str, note: str) -> None:
    attributes = {"type": ANSWER, "v": VERSION, "alert": alert.id, "answer": answer, "note": note[:LONGEST_TEXT]}
    client.publish(attributes, to="all", priority="urgent", lifetime=LIFETIME)


def acknowledge(client: Client, alert: Alert, note: str = "") -> None:
    if alert.own:
        raise AlertError("this alert is this node's own; to call it off, run `dtn crash cancel`")
    if alert.cancellation:
        raise AlertError(f"{alert.source} has cancelled this alert, so there is nothing to acknowledge")
    _answer(client, alert, "acknowledge", note)


def withdraw(client: Client, alert: Alert) -> None:
    if not alert.own:
        raise AlertError(f"only {alert.source} can cancel this alert; to answer it, run `dtn crash acknowledge`")
    _answer(client, alert, "cancel", "")


def stand_by(client: Client, position: Position | None, station: str = "", *, on_duty: bool = True) -> None:
    name = client.status()["name"]
    step = 1 + max(
        (formats.step_of(each) for each in client.objects([f"type={STANDBY}"]) if each.source == name), default=0
    )
    attributes = {"type": STANDBY, "v": VERSION, "step": str(step), "duty": "on" if on_duty else "off"}
    attributes |= {"station": station[:LONGEST_NAME]} if station else {}
    attributes |= {"position": str(position)} if position else {}
    # Going off duty must outlast whatever it ends.
    client.publish(attributes, to="all", lifetime=STATION_STANDBY if station or not on_duty else RESPONDER_STANDBY)
