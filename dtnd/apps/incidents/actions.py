"""What a reporter, a desk and a base can do with photo reports."""

import time
from collections.abc import Collection, Iterable

from dtnd.apps.common import formats
from dtnd.apps.common.gps import Fix
from dtnd.apps.incidents import reports
from dtnd.apps.incidents.desks import Action, Desk, Kind, ReportError, State, Suggestion
from dtnd.apps.incidents.photos import Photo
from dtnd.apps.incidents.reports import LONGEST_TEXT, Inbox, Report
from dtnd.client import Client, Object

_COPIED = ("v", "time", "kinds", "position", "fix")
_NEWS_LIFETIME = 30 * 86_400.0
_ROSTER_LIFETIME = 365 * 86_400.0


def _listed(kinds: Iterable[Kind]) -> str:
    return ",".join(sorted(set(kinds)))


def _checked(text: str) -> str:
    if len(text) > LONGEST_TEXT:
        raise ReportError(f"the text may be {LONGEST_TEXT} characters at most; shorten it")
    return formats.text_of(text.strip())


def send(client: Client, photo: Photo, fix: Fix | None, kinds: Collection[Kind] = (), text: str = "") -> Object:
    """A fix that is only remembered may be from anywhere, so the photo's own position outranks it."""
    taken = f"{photo.time or time.time():.0f}"
    attributes = {"type": reports.REPORT, "v": reports.VERSION, "time": taken, "kinds": _listed(kinds)}
    if photo.position and (fix is None or fix.source == "last"):
        fix = Fix(photo.position, "exif")
    if fix:
        attributes |= {"position": str(fix.position), "fix": fix.source}
    payload = formats.encode({"text": _checked(text)}) + b"\n" + photo.jpeg()
    return client.publish(attributes, payload, to="base", priority="high", seal=True, allow_open=True)


def _announce(client: Client, kind: str, attributes: dict[str, str], lifetime: float = _NEWS_LIFETIME) -> None:
    client.publish({"type": kind, "v": reports.VERSION} | attributes, to="all", priority="high", lifetime=lifetime)


def suggest(client: Client, report: Report, suggestion: Suggestion) -> None:
    attributes = {"report": report.id, "kinds": _listed(suggestion.kinds), "sure": "yes" if suggestion.sure else "no"}
    _announce(
        client, reports.SUGGESTION, attributes | {it.value: str(score) for it, score in suggestion.scores.items()}
    )


def copy_to(client: Client, report: Report, node: str) -> None:
    kept = {name: text for name, text in report.holder.attributes.items() if name in _COPIED}
    attributes = kept | {"type": reports.COPY, "report": report.id, "reporter": report.reporter}
    client.publish(
        attributes, reports.payload_of(client, report.holder), to=node, priority="high", seal=True, allow_open=True
    )


def _deciding_desk(inbox: Inbox, report: Report, desk: Desk | None) -> Desk:
    if not inbox.own_desks or (desk and desk not in inbox.own_desks):
        name = desk or "DESK"
        raise ReportError(f"this node does not have that desk; at a base, run `dtn report desk {name} {inbox.node}`")
    having = [each for each in inbox.own_desks if each in report.desks and desk in (None, each)]
    if len(having) != 1:
        cure = "choose one with --desk" if having or inbox.is_base else "one of them must forward it"
        raise ReportError(f"this report is with {', '.join(report.desks)}; {cure}")
    return having[0]


def decide(
    client: Client, report_id: str, desk: Desk | None, action: Action, to: Desk | None = None, note: str = ""
) -> Report:
    """The desk may be left out if only one of this node's has the report."""
    inbox = Inbox.read(client)
    report = inbox.find(report_id)
    desk = _deciding_desk(inbox, report, desk)
    if action is Action.FORWARD and to in (None, desk):
        raise ReportError(f"the {desk} desk has this report already; forward it to another")
    if action is Action.FORWARD and to and report.desks.get(to) is State.CONFIRMED:
        raise ReportError(f"the {to} desk has confirmed this report already; confirm or cancel it for your own")
    step = 1 + max((each.step for each in report.decisions), default=0)
    attributes = {"report": report.id, "step": str(step), "desk": desk.value, "action": action.value}
    attributes |= {"forward": to.value} if to and action is Action.FORWARD else {}
    _announce(client, reports.DECISION, attributes | {"note": _checked(note)})
    return Inbox.read(client).find(report.id)


def assign(client: Client, desk: Desk, node: str) -> None:
    """To a node of its own, or with `base` back to the bases alone."""
    inbox, node = Inbox.read(client), node.strip()
    if not inbox.is_base:
        raise ReportError("only a base says where the desks are; run this there")
    if node not in ("base", inbox.node, *(each["name"] for each in client.call("nodes")["nodes"])):
        raise ReportError(f"this base has not heard of a node called {node!r}; see `dtn nodes`")
    attributes = {"desk": desk.value, "node": "" if node in ("base", inbox.node) else node}
    _announce(client, reports.ROSTER, attributes | {"step": str(inbox.roster_step + 1)}, _ROSTER_LIFETIME)
