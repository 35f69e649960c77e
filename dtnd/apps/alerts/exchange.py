"""Alerts as objects: the payload is the CAP document, byte for byte, so that an agency's signature still holds."""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from dtnd.apps.alerts import reader, writer
from dtnd.apps.alerts.board import LINGER, Held, id_of
from dtnd.apps.alerts.model import Alert, CapError, MessageType, Scope, Severity, Status
from dtnd.client import Client, Draft, NotFoundError, Object, SealedError

TYPE, VERSION = "cap", "1"
INTERESTS = (f"type={TYPE}",)
WEEK = 7 * 86_400.0
LONGEST = 365 * 86_400.0
_ONE_CALL = 2**20
_SMALL = 256 * 1024
"""A larger document does not go ahead of triage tags, however grave it is."""


@dataclass(frozen=True, slots=True)
class Document:
    alert: Alert
    data: bytes
    encoding: str | None = None
    """Where the data does not say, or says wrongly."""

    @classmethod
    def of(cls, alert: Alert) -> "Document":
        data = writer.write(alert)
        return cls(reader.read(data), data)

    @classmethod
    def imported(cls, name: str, data: bytes, encoding: str | None = None, share: bool = False) -> "Document":
        """`share` lets one through that is not for the public."""
        try:
            encoding = encoding or reader.decode(data)[1]
            alert = reader.read(data, encoding)
            if alert.scope is not Scope.PUBLIC and not share:
                raise CapError(f"its scope is {alert.scope}, and every node could read it; add --share if they may")
        except CapError as error:
            raise CapError(f"{name}: {error}. Nothing was sent") from None
        return cls(alert, data, encoding)


class Shelf:
    """The alerts on a node. Each object is parsed once, and what is not CAP is passed over."""

    def __init__(self) -> None:
        self._parsed: dict[str, tuple[str, Alert] | None] = {}

    def unread(self, objects: Iterable[Object]) -> list[Object]:
        return [each for each in objects if each.held and each.id not in self._parsed]

    def load(self, client: Client, objects: Iterable[Object]) -> None:
        for each in objects:
            parsed = None
            if each.attributes.get("v") == VERSION and each.size <= reader.MAX_BYTES:
                with suppress(CapError, NotFoundError, SealedError):
                    alert = reader.read(client.read(each.id), each.attributes.get("encoding"))
                    parsed = id_of(alert), alert
            self._parsed[each.id] = parsed

    def among(self, objects: Iterable[Object]) -> list[Held]:
        standing = (each for each in objects if each.held and not each.revoked)
        return [Held(*parsed, each) for each in standing if (parsed := self._parsed.get(each.id))]

    def held(self, client: Client) -> list[Held]:
        objects = client.objects(INTERESTS)
        self.load(client, self.unread(objects))
        return self.among(objects)


def _lifetime(alert: Alert, held: Iterable[Held]) -> float:
    now = max(time.time(), alert.sent.timestamp())
    spans = [max(info.expires.timestamp() - now, 0) + LINGER if info.expires else WEEK for info in alert.infos]
    # What ends an alert must outlast it, or that alert would come back.
    if ended := {reference.identifier for reference in alert.references}:
        others = [each.object.lifetime - each.object.age for each in held if each.alert.reference.identifier in ended]
        spans += [WEEK] if alert.message_type is MessageType.CANCEL or not others else []
        spans += [span + LINGER for span in others]
    return min(max(spans, default=WEEK), LONGEST)


def _priority(document: Document) -> str:
    alert = document.alert
    if alert.status is not Status.ACTUAL or len(document.data) > _SMALL:
        return "normal"
    is_grave = any(info.severity in (Severity.EXTREME, Severity.SEVERE) for info in alert.infos)
    return "urgent" if is_grave or alert.message_type is MessageType.CANCEL else "high"


def spread(client: Client, documents: Sequence[Document], shelf: Shelf) -> list[tuple[str, bool]]:
    """Send them to every node. Gives each one's id, and whether it was new here."""
    held, drafts, outcomes = shelf.held(client), [], []
    known = {each.id for each in held if _is_enough(each)}
    for document in documents:
        alert_id = id_of(document.alert)
        outcomes.append((alert_id, alert_id not in known))
        if alert_id not in known:
            known.add(alert_id)
            attributes = {"type": TYPE, "v": VERSION, "status": document.alert.status.value}
            attributes |= {"encoding": document.encoding} if document.encoding else {}
            drafts.append(Draft(attributes, document.data, "all", _priority(document), _lifetime(document.alert, held)))
    if sum(len(draft.payload) for draft in drafts) <= _ONE_CALL:
        client.publish_many(drafts)
    else:
        for draft in drafts:
            client.publish(draft.attributes, draft.payload, to="all", priority=draft.priority, lifetime=draft.lifetime)
    return outcomes


def _is_enough(held: Held) -> bool:
    """Whether to import it again would add nothing."""
    carrier = held.object
    # Another member's Update or Cancel ends only what that member spread.
    if carrier.age >= carrier.lifetime or (held.alert.ends_others and not (carrier.own or carrier.by_base)):
        return False
    # If it was imported by a clock that ran ahead of this one, it counts as expired when it is not.
    ends = [info.expires.timestamp() for info in held.alert.infos if info.expires]
    return not any(time.time() + 60 < end <= held.now for end in ends)
