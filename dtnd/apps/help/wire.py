"""Messages as objects. The envelope is in the attributes, so a thread keeps its shape where the payload is sealed."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, fields
from typing import Any

from dtnd.apps.alerts.model import Category, Severity, Status, Urgency
from dtnd.apps.common import formats
from dtnd.apps.common.positions import parse_position
from dtnd.apps.help.model import PROTOCOL, Attachment, Content, Envelope, Life, Medium, Performative, Role

TYPE, MEDIA_TYPE, VERSION = "sos", "sos-media", "1"
MAX_TEXT = 4000
MAX_LABEL = 200
MAX_ATTACHMENTS = 8
MAX_PAYLOAD = 256 * 1024


def _matching(pattern: str, what: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"{text[:70]!r} is not {what}")
        return text

    return parse


parse_node = _matching(r"[A-Za-z0-9][A-Za-z0-9._-]{0,62}", "a node's name; see `dtn nodes`")
_object_id = _matching(r"[0-9a-f]{32}", "an id")
_digits = _matching(r"[0-9]{1,15}", "a count")
_amount = _matching(r"[0-9]{1,12}(\.[0-9]{1,20})?", "an amount")

_ESSENTIAL: Mapping[str, Callable[[str], Any]] = {
    "performative": Performative,
    "role": Role,
    "conversation": _object_id,
    "parent": _object_id,
    "step": lambda text: int(_digits(text)),
    "receiver": parse_node,
    "victim": parse_node,
    "status": Status,
}
_DESCRIPTIVE: Mapping[str, Callable[[str], Any]] = {
    "category": Category,
    "event": lambda text: text[:MAX_LABEL],
    "severity": Severity,
    "urgency": Urgency,
    "expiry": lambda text: float(_amount(text)),
    "within": lambda text: float(_amount(text)),
    "position": parse_position,
    "last-position": parse_position,
    "last-age": lambda text: float(_amount(text)),
    "closes": lambda text: text == "yes",
    "ontology": lambda text: text[:MAX_LABEL],
}
"""A value here that makes no sense, or that a later version brought, costs that field and not the call for help."""


def attributes_of(envelope: Envelope) -> dict[str, str]:
    attributes = {"type": TYPE, "v": VERSION, "protocol": PROTOCOL}
    for each in fields(envelope):
        value = getattr(envelope, each.name)
        if value:
            text = "yes" if value is True else f"{value:.3f}" if type(value) is float else str(value)
            attributes[each.name.replace("_", "-")] = text
    return attributes


def envelope_in(attributes: Mapping[str, str]) -> Envelope | None:
    if attributes.get("v") != VERSION or not {"performative", "role"} <= attributes.keys():
        return None
    try:
        found = {name: parse(attributes[name]) for name, parse in _ESSENTIAL.items() if name in attributes}
    except ValueError:
        return None
    if "conversation" not in found:
        # An opening that began at the last step could never be answered.
        found |= {"step": 0, "parent": None}
    for name in _DESCRIPTIVE.keys() & attributes.keys():
        with suppress(ValueError):
            found[name.replace("-", "_")] = _DESCRIPTIVE[name](attributes[name])
    return Envelope(**found)


def payload_of(content: Content) -> bytes:
    return formats.encode({name: value for name, value in asdict(content).items() if value not in (None, "", ())})


def content_in(payload: bytes | None) -> Content | None:
    given = formats.decode(payload)
    return None if given is None else _content(given, may_nest=True)


def _content(given: Mapping[str, Any], may_nest: bool = False) -> Content:
    life, battery = formats.text_of(given.get("life")), formats.number_of(given.get("battery"))
    listed, request = given.get("attachments"), given.get("request")
    attachments = map(_attachment, listed[:MAX_ATTACHMENTS] if isinstance(listed, list) else ())
    return Content(
        text=formats.text_of(given.get("text"), MAX_TEXT),
        person=formats.text_of(given.get("person"), MAX_LABEL),
        life=next((each for each in Life if each == life), None),
        battery=round(battery) if battery is not None and 0 <= battery <= 100 else None,
        channel=formats.text_of(given.get("channel"), MAX_LABEL),
        attachments=tuple(filter(None, attachments)),
        request=_content(request) if may_nest and isinstance(request, dict) else None,
    )


def _attachment(given: Any) -> Attachment | None:
    try:
        name, size = formats.text_of(given["name"], MAX_LABEL), formats.number_of(given["size"]) or 0
        return Attachment(Medium(given["medium"]), _object_id(given["object_id"]), name, int(size))
    except (KeyError, TypeError, ValueError):
        return None
