"""Reading CAP 1.0, 1.1 and 1.2 as agencies write it.

Order, letter case and missing descriptive parts are forgiven. A value that would have to be guessed is refused.
"""

import io
import re
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import TypeVar
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from dtnd.apps.alerts import model
from dtnd.apps.alerts.areas import parse_circle, parse_polygon, words_of
from dtnd.apps.alerts.model import Alert, Area, CapError, Info, Pairs, Reference, Resource
from dtnd.apps.common.decoding import decode_text
from dtnd.units import format_size

MAX_BYTES = 5_000_000
MAX_DEPTH = 32
MAX_ELEMENTS = 100_000
_NAMESPACES = ("", "http://www.incident.com/cap/1.0", "urn:oasis:names:tc:emergency:cap:1.1", model.NAMESPACE)
_EARLIEST, _LATEST = datetime(1900, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)
_RETIRED = {"very likely": "likely"}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]{1,40})["']""")
E = TypeVar("E", bound=StrEnum)


def read(data: bytes, encoding: str | None = None) -> Alert:
    """`encoding` overrules what the file says of itself."""
    root = _parse(decode(data, encoding)[0])
    namespace, name = _split(root)
    if name != "alert":
        raise CapError(f"it holds <{name[:40]}>, not a CAP <alert>; from a feed, save the alert that an entry links to")
    if namespace not in _NAMESPACES:
        raise CapError(f"its namespace {namespace[:80]!r} is not that of CAP 1.0, 1.1 or 1.2; ask for one of those")
    return _alert(_Parts(root))


def language_tag(text: str) -> str:
    tag = text.strip().replace("_", "-")
    if not re.fullmatch(r"[a-zA-Z]{1,8}(-[a-zA-Z0-9]{1,8}){0,8}", tag):
        raise CapError(f"{text[:40]!r} is not a language; write it like es or fr-CA")
    return tag


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and the name of the code page if that had to be guessed."""
    if len(data) > MAX_BYTES:
        raise CapError(f"it is over the limit of {format_size(MAX_BYTES)}; take out its embedded resources")
    declared = match[1].decode() if (match := _DECLARED.match(data)) else ""
    # An editor that saves as UTF-8 leaves the old declaration, so that counts only for what is not UTF-8.
    if not encoding and not declared.lower().startswith("utf") and data.decode(errors="ignore").encode() != data:
        encoding = declared or None
    try:
        text, guessed = decode_text(data, encoding)
    except ValueError as error:
        cause = str(error).partition(";")[0]
        raise CapError(f"{cause}; save the alert again, or name its encoding with --encoding") from None
    return text.strip(), guessed


def _parse(text: str) -> Element:
    if not text:
        raise CapError("it is empty; save the alert again")
    depth, elements = 0, []
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if event == "start" else -1
            if event == "start":
                elements.append(element)
            if depth > MAX_DEPTH or len(elements) > MAX_ELEMENTS:
                raise CapError(f"it is over the limit of {MAX_ELEMENTS} elements, nested {MAX_DEPTH} deep; split it")
    except DefusedXmlException:
        raise CapError("it declares XML entities, which are refused; take out its <!DOCTYPE>") from None
    except (ParseError, UnicodeError) as error:
        raise CapError(f"it is not well-formed XML ({error}); mend it or save it again") from None
    root: Element = elements[0]
    return root


def _split(element: Element) -> tuple[str, str]:
    namespace, _, name = element.tag.rpartition("}")
    return namespace.removeprefix("{"), name.lower()


def _text(element: Element) -> str:
    return "".join(element.itertext()).strip()


def _time(text: str, what: str) -> datetime:
    try:
        time = datetime.fromisoformat(text.upper()).replace(microsecond=0)
    except ValueError:
        time = datetime.min
    offset = time.utcoffset()
    if offset is None or not _EARLIEST < time < _LATEST:
        raise CapError(f"<{what}> is {text[:40]!r}, not a time with its zone; write it like 2026-05-20T12:41:00+02:00")
    return time.astimezone(UTC) if abs(offset) > timedelta(hours=14) or offset.seconds % 60 else time


class _Parts:
    """An element's CAP children, by name."""

    def __init__(self, element: Element) -> None:
        self._children: defaultdict[str, list[Element]] = defaultdict(list)
        for child in element:
            namespace, name = _split(child)
            if namespace in _NAMESPACES:
                self._children[name].append(child)

    def parts(self, name: str) -> list["_Parts"]:
        return [_Parts(child) for child in self._children[name.lower()]]

    def texts(self, name: str) -> list[str]:
        return list(filter(None, map(_text, self._children[name.lower()])))

    def text(self, name: str) -> str:
        return "\n".join(self.texts(name))

    def single(self, name: str, default: str | None = None) -> str:
        found = set(self.texts(name))
        if len(found) > 1:
            raise CapError(f"it has <{name}> twice, with different values; keep one")
        if found:
            return found.pop()
        if default is None:
            raise CapError(f"it has no <{name}>, which every alert needs; add it")
        return default

    def choice(self, name: str, kind: type[E], default: E | None = None) -> E:
        return _choice(self.single(name, default), name, kind)

    def choices(self, name: str, kind: type[E]) -> tuple[E, ...]:
        return tuple(_choice(text, name, kind) for text in self.texts(name))

    def time(self, name: str) -> datetime | None:
        return _time(text, name) if (text := self.single(name, "")) else None

    def number(self, name: str, pattern: str) -> str:
        if (text := self.single(name, "")) and not re.fullmatch(pattern, text):
            raise CapError(f"<{name}> is {text[:40]!r}, not a plain number; mend it")
        return text

    def pairs(self, name: str) -> Pairs:
        found = []
        for child in self._children[name.lower()]:
            if len(child):
                pair = _Parts(child)
                found.append((pair.text("valueName"), pair.text("value")))
            elif text := _text(child):  # CAP 1.0 writes name=value.
                key, _, value = text.partition("=")
                found.append((key.strip(), value.strip()))
        return tuple(found)


def _choice(text: str, name: str, kind: type[E]) -> E:
    wanted = _RETIRED.get(text.lower(), text.lower())
    for member in kind:
        if member.lower() == wanted:
            return member
    raise CapError(f"<{name}> is {text[:40]!r}; CAP allows {', '.join(kind)}")


def _reference(text: str) -> Reference:
    match text.split(","):
        case [sender, identifier, sent]:
            try:
                return Reference(sender, identifier, _time(sent, "references"))
            except CapError:  # The identifier is what finds the earlier alert.
                return Reference(sender, identifier, None)
        case [sender, identifier]:
            return Reference(sender, identifier, None)
        case [_]:  # CAP 1.0 writes identifier/sender.
            identifier, _, sender = text.partition("/")
            return Reference(sender, identifier, None)
    raise CapError(f"<references> has {text[:60]!r}; write sender,identifier,sent with spaces between references")


def _references(text: str, sender: str) -> tuple[Reference, ...]:
    """One that names no sender means the message's own."""
    found = map(_reference, words_of(text))
    return tuple(replace(each, sender=each.sender or model.escaped(sender)) for each in found if each.identifier)


def _alert(parts: _Parts) -> Alert:
    return Alert(
        identifier=parts.single("identifier"),
        sender=parts.single("sender"),
        sent=_time(parts.single("sent"), "sent"),
        status=parts.choice("status", model.Status),
        message_type=parts.choice("msgType", model.MessageType),
        scope=parts.choice("scope", model.Scope, model.Scope.PUBLIC),
        source=parts.text("source"),
        restriction=parts.text("restriction"),
        addresses=parts.text("addresses"),
        codes=tuple(parts.texts("code")),
        note=parts.text("note"),
        references=_references(parts.text("references"), parts.single("sender")),
        incidents=parts.text("incidents"),
        infos=tuple(map(_info, parts.parts("info"))),
    )


def _info(parts: _Parts) -> Info:
    return Info(
        event=parts.text("event"),
        language=language_tag(parts.single("language", "en-US")),
        categories=parts.choices("category", model.Category) or (model.Category.OTHER,),
        responses=parts.choices("responseType", model.Response),
        urgency=parts.choice("urgency", model.Urgency, model.Urgency.UNKNOWN),
        severity=parts.choice("severity", model.Severity, model.Severity.UNKNOWN),
        certainty=parts.choice("certainty", model.Certainty, model.Certainty.UNKNOWN),
        audience=parts.text("audience"),
        event_codes=parts.pairs("eventCode"),
        effective=parts.time("effective"),
        onset=parts.time("onset"),
        expires=parts.time("expires"),
        sender_name=parts.text("senderName"),
        headline=parts.text("headline"),
        description=parts.text("description"),
        instruction=parts.text("instruction"),
        web=parts.text("web"),
        contact=parts.text("contact"),
        parameters=parts.pairs("parameter"),
        resources=tuple(map(_resource, parts.parts("resource"))),
        areas=tuple(map(_area, parts.parts("area"))),
    )


def _resource(parts: _Parts) -> Resource:
    size = parts.number("size", r"[0-9]{1,18}")
    return Resource(
        description=parts.text("resourceDesc"),
        mime_type=parts.text("mimeType") or "application/octet-stream",
        size=int(size) if size else None,
        uri=parts.text("uri"),
        content=parts.text("derefUri"),
        digest=parts.text("digest"),
    )


def _area(parts: _Parts) -> Area:
    decimal = r"[-+]?[0-9]{1,9}(\.[0-9]{0,15})?"
    return Area(
        description=parts.text("areaDesc"),
        polygons=tuple(map(parse_polygon, parts.texts("polygon"))),
        circles=tuple(map(parse_circle, parts.texts("circle"))),
        geocodes=parts.pairs("geocode"),
        altitude=parts.number("altitude", decimal),
        ceiling=parts.number("ceiling", decimal),
    )
