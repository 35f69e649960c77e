"""Writing CAP 1.2, in the order that its schema demands."""

import re
from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from dtnd.apps.alerts.model import NAMESPACE, Alert, Area, Info, Pairs, Resource
from dtnd.apps.common.positions import Position

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WEB_ADDRESS = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]*://(?:[a-zA-Z0-9.-]+|\[[0-9a-fA-F:]+\])(?::[0-9]{1,5})?(?=[/?#]|$)")


def write(alert: Alert) -> bytes:
    root = Element("alert", xmlns=NAMESPACE)
    _required(root, identifier=alert.identifier, sender=alert.sender, sent=format_time(alert.sent))
    _required(root, status=alert.status, msgType=alert.message_type)
    _optional(root, source=alert.source, scope=alert.scope, restriction=alert.restriction, addresses=alert.addresses)
    _each(root, "code", alert.codes)
    # CAP 1.2 wants a time in each reference. Where 1.0 gave none, this message's own is the nearest known.
    references = (f"{it.sender},{it.identifier},{format_time(it.sent or alert.sent)}" for it in alert.references)
    _optional(root, note=alert.note, references=" ".join(references), incidents=alert.incidents)
    for info in alert.infos:
        _info(SubElement(root, "info"), info)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'.encode()


def format_time(time: datetime | None) -> str:
    """CAP spells UTC as -00:00."""
    return time.isoformat(timespec="seconds").replace("+00:00", "-00:00") if time else ""


def _each(parent: Element, name: str, texts: Iterable[str]) -> None:
    for text in texts:
        SubElement(parent, name).text = _NOT_XML.sub("\ufffd", text)


def _required(parent: Element, **texts: str) -> None:
    for name, text in texts.items():
        _each(parent, name, [text])


def _optional(parent: Element, **texts: str) -> None:
    _required(parent, **{name: text for name, text in texts.items() if text})


def _pairs(parent: Element, name: str, pairs: Pairs) -> None:
    for key, value in pairs:
        _required(SubElement(parent, name), valueName=key, value=value)


def _uri(text: str) -> str:
    """With whatever the schema's anyURI would refuse escaped."""
    start = match[0] if (match := _WEB_ADDRESS.match(text) or re.match(r"[a-zA-Z]+:(?=[^/])", text)) else ""
    rest = re.sub(r"%(?![0-9a-fA-F]{2})", "%25", text.removeprefix(start))
    safe = "%/?&=+,;!$'()*" + (":@" if start else "")
    return start + "#".join(quote(part, safe, errors="replace") for part in rest.split("#", 1))


def _number(value: float) -> str:
    return format(Decimal(repr(value)), "f")


def _point(position: Position) -> str:
    return f"{_number(position.lat)},{_number(position.lon)}"


def _info(element: Element, info: Info) -> None:
    _required(element, language=info.language)
    _each(element, "category", info.categories)
    _required(element, event=info.event)
    _each(element, "responseType", info.responses)
    _optional(element, urgency=info.urgency, severity=info.severity, certainty=info.certainty, audience=info.audience)
    _pairs(element, "eventCode", info.event_codes)
    _optional(
        element,
        effective=format_time(info.effective),
        onset=format_time(info.onset),
        expires=format_time(info.expires),
        senderName=info.sender_name,
        headline=info.headline,
        description=info.description,
        instruction=info.instruction,
        web=_uri(info.web),
        contact=info.contact,
    )
    _pairs(element, "parameter", info.parameters)
    for resource in info.resources:
        _resource(SubElement(element, "resource"), resource)
    for area in info.areas:
        _area(SubElement(element, "area"), area)


def _resource(element: Element, resource: Resource) -> None:
    _required(element, resourceDesc=resource.description, mimeType=resource.mime_type)
    size = "" if resource.size is None else str(resource.size)
    _optional(element, size=size, uri=_uri(resource.uri), derefUri=resource.content, digest=resource.digest)


def _area(element: Element, area: Area) -> None:
    _required(element, areaDesc=area.description)
    _each(element, "polygon", (" ".join(map(_point, polygon)) for polygon in area.polygons))
    _each(element, "circle", (f"{_point(circle.centre)} {_number(circle.kilometres)}" for circle in area.circles))
    _pairs(element, "geocode", area.geocodes)
    _optional(element, altitude=area.altitude, ceiling=area.ceiling)
