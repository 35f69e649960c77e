"""Conversations as they are shown, to scripts and to people."""

from collections.abc import Iterable, Mapping
from typing import Any

from dtnd.apps.alerts.model import Severity, Status
from dtnd.apps.common.positions import Position
from dtnd.apps.help.conversation import SHORT_ID, Kind, State, Thread
from dtnd.apps.help.model import PROTOCOL, Attachment, Content, Message, Performative
from dtnd.apps.help.volunteering import Viewer
from dtnd.units import format_time

Json = dict[str, Any]


def in_order(threads: Iterable[Thread], viewer: Viewer) -> list[Thread]:
    """Those that wait for this node, then real calls that no one has taken; the gravest and nearest first."""

    def rank(thread: Thread) -> tuple[Any, ...]:
        envelope, away = thread.opening.envelope, viewer.distance_to(thread)
        return (
            envelope.status is not Status.ACTUAL,
            not thread.awaits(viewer.name),
            thread.state in (State.CLOSED, State.EXPIRED),
            thread.kind is Kind.TALK or envelope.performative is Performative.OFFER_HELP,
            thread.state is State.ACKNOWLEDGED,
            # Someone too hurried to give a severity is not a minor case.
            (envelope.severity or Severity.SEVERE).rank,
            away or 0,
            thread.opening.age,
        )

    return sorted(threads, key=rank)


def outcome(thread: Thread, node: str) -> str:
    """Where things stand for that node, in a few words."""
    chosen, accepted = ", ".join(thread.acknowledged), ", ".join(thread.accepted)
    if thread.closing:
        return "closed: nothing more is needed"
    if node in thread.acknowledged:
        others = ", ".join(name for name in thread.acknowledged if name != node)
        return "you were acknowledged" + (f", with {others}" if others else "")
    if chosen:
        return f"acknowledged: {chosen}" + (", not you" if node in thread.accepted else "")
    if accepted:
        return f"accepted by {accepted}; " + ("acknowledge one" if thread.awaits(node) else "none is acknowledged yet")
    if thread.awaits(node):
        return "you are asked: accept or refuse"
    if thread.state is State.REFUSED:
        return f"refused by {', '.join(thread.answers)}; it can be forwarded"
    return "no one accepted in time" if thread.state is State.EXPIRED else ""


def summary(thread: Thread) -> str:
    envelope, content = thread.opening.envelope, thread.content
    mark = "" if envelope.status is Status.ACTUAL else f"[{envelope.status.upper()}, not real] "
    if content is None:
        return mark + ("(sealed)" if thread.opening.sealed else "(its text is not here)")
    parts = (content.person and f"for {content.person}", envelope.event, content.text or content.channel, thread.life)
    return mark + " ".join("; ".join(filter(None, parts)).split())


def attachments(thread: Thread) -> list[tuple[Message, Attachment]]:
    """Each with the message that brought it."""
    first = [(thread.carrier, each) for each in (thread.content or Content()).attachments]
    replies = [turn.message for turn in thread.turns.values()][1:]
    return first + [(message, each) for message in replies for each in (message.content or Content()).attachments]


def position_json(position: Position | None, prefix: str = "") -> Json:
    return {f"{prefix}lat": position and position.lat, f"{prefix}lon": position and position.lon}


def thread_json(thread: Thread, viewer: Viewer) -> Json:
    opening, envelope, away = thread.opening, thread.opening.envelope, viewer.distance_to(thread)
    return {
        "id": thread.id,
        "object": opening.id,
        "kind": thread.kind,
        "performative": envelope.performative,
        "state": thread.state,
        "status": envelope.status,
        "sender": opening.sender,
        "receiver": envelope.receiver,
        "category": envelope.category,
        "severity": envelope.severity,
        "summary": summary(thread),
        "life": thread.life,
        **position_json(thread.position),
        "distance": None if away is None else round(away),
        "age": opening.age,
        "expires_in": None if thread.time_left is None else round(thread.time_left),
        "accepted": thread.accepted,
        "acknowledged": thread.acknowledged,
        "outcome": outcome(thread, viewer.name),
        "legal": thread.legal(viewer.name),
    }


def message_json(thread: Thread, message: Message) -> Json:
    envelope, is_opening = message.envelope, message is thread.opening
    content = thread.content if is_opening else message.content
    said = content or Content()
    plain = ("receiver", "role", "victim", "category", "event", "severity", "urgency", "expiry", "within", "status")
    return {
        "id": message.id[:SHORT_ID],
        "object": message.id,
        "conversation": thread.id,
        "trail": thread.turns[message.id].trail if message.id in thread.turns else None,
        "parent": envelope.parent and envelope.parent[:SHORT_ID],
        "performative": envelope.performative,
        "time": message.time,
        "age": message.age,
        "sender": message.sender,
        **{name: getattr(envelope, name) for name in plain},
        **{name: getattr(said, name) for name in ("text", "person", "life", "battery", "channel")},
        "attachments": [
            {"medium": it.medium, "name": it.name, "size": it.size, "object": it.object_id} for it in said.attachments
        ],
        **position_json(envelope.position),
        **position_json(envelope.last_position, "last_"),
        "last_age": envelope.last_age,
        "closes": envelope.closes,
        "delivery": message.delivery,
        "protocol": PROTOCOL,
        "ontology": envelope.ontology,
        "readable": content is not None,
        "forwarded_by": thread.carrier.sender if is_opening and thread.carrier is not message else None,
    }


def facts(row: Mapping[str, Any]) -> list[str]:
    """A message's lesser fields, in words."""
    here, last = (row[f"{it}lat"] is not None and Position(row[f"{it}lat"], row[f"{it}lon"]) for it in ("", "last_"))
    found = [
        row["person"] and f"for {row['person']}",
        *(row[key] for key in ("category", "event", "life")),
        *(row[key] and f"{key} {row[key]}" for key in ("severity", "urgency", "channel")),
        here and f"at {here}",
        last and f"last at {last}" + (f", {format_time(row['last_age'])} earlier" if row["last_age"] else ""),
        row["battery"] is not None and f"battery {row['battery']}%",
        row["closes"] and "closes the conversation",
        row["forwarded_by"] and f"as forwarded by {row['forwarded_by']}",
        not row["readable"] and "its text is sealed to others, or no longer here",
        row["delivery"] == "waiting" and "not yet passed on",
    ]
    return [str(each) for each in found if each]
