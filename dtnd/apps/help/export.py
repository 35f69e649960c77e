"""An ask as a CAP 1.2 alert, for agencies that take nothing else."""

import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from dtnd.apps.alerts import model as cap
from dtnd.apps.help import views
from dtnd.apps.help.conversation import Thread
from dtnd.apps.help.model import ASKS, PROTOCOL, HelpError, Message, media_type

_YEAR_2100 = 4_102_444_800


def _sent(message: Message) -> datetime:
    seconds = message.time if message.time and 0 < message.time < _YEAR_2100 else time.time() - message.age
    return datetime.fromtimestamp(int(seconds), UTC)


def as_alert(thread: Thread) -> cap.Alert:
    """A closed ask gives the Cancel of the alert that it gave while it was open."""
    opening, envelope, content = thread.opening, thread.opening.envelope, thread.content
    if envelope.performative not in ASKS:
        raise HelpError(f"{thread.id} opens with {envelope.performative}, and only an ask makes an alert")
    if content is None:
        raise HelpError(f"this node cannot read {thread.id}; export it at a base, or at {opening.sender}")
    sent, place = _sent(opening), thread.position
    parameters = {
        "performative": envelope.performative,
        "role": envelope.role,
        "state": thread.state,
        "person": content.person,
        "life": thread.life,
        "battery": content.battery,
        "last-position": envelope.last_position,
        "acknowledged": " ".join(thread.acknowledged),
    }
    info = cap.Info(
        event=envelope.event or "Call for help",
        categories=(envelope.category or cap.Category.RESCUE,),
        urgency=envelope.urgency or cap.Urgency.UNKNOWN,
        severity=envelope.severity or cap.Severity.UNKNOWN,
        certainty=cap.Certainty.LIKELY if content.person else cap.Certainty.OBSERVED,
        expires=sent + timedelta(seconds=min(round(envelope.expiry), 10**9)) if envelope.expiry else None,
        sender_name=opening.sender,
        headline=f"{opening.sender} asks for help: {views.summary(thread)}".rstrip(": ")[:160],
        description=content.text,
        contact=content.channel,
        parameters=tuple((f"{PROTOCOL}:{key}", str(it)) for key, it in parameters.items() if it not in (None, "")),
        resources=tuple(cap.Resource(it.name, media_type(it), max(it.size, 0)) for it in content.attachments),
        areas=(cap.Area(f"At {place}", circles=(cap.Circle(place, (envelope.within or 0) / 1000),)),) if place else (),
    )
    alert = cap.Alert(opening.id, f"dtn://{opening.sender}/", sent, envelope.status, infos=(info,))
    if thread.is_private:
        addresses = " ".join(f"dtn://{name}/" for name in sorted(thread.members))
        alert = replace(alert, scope=cap.Scope.PRIVATE, addresses=addresses)
    if closing := thread.closing:
        return replace(
            alert,
            identifier=closing.id,
            sent=max(_sent(closing), sent + timedelta(seconds=1)),
            message_type=cap.MessageType.CANCEL,
            note=closing.content.text if closing.content else "",
            references=(cap.Reference(alert.sender, alert.identifier, sent),),
        )
    return alert
