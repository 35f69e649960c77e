"""Who is in contact when, and what is published: read from The ONE's event files, plain or gzipped."""

import codecs
import gzip
import io
import math
import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

BASE = 0
MAX_NODES = 10_000
MAX_EVENTS = 20_000_000
MAX_LINE = 1000
MAX_TIME = 10 * 365 * 86_400
_HOST = re.compile(r"[A-Za-z_]*([0-9]{1,9})")
_SIZE = re.compile(r"([0-9]{1,12}(?:\.[0-9]+)?)([kMG]?)(i?)B?")


class TraceError(ValueError):
    pass


class LinkEvent(NamedTuple):
    time: float
    up: bool
    a: int
    b: int


class Creation(NamedTuple):
    time: float
    source: int
    target: int
    size: int


@dataclass(frozen=True, slots=True)
class Trace:
    """Both lists are in order of time. Node 0 is the base."""

    links: list[LinkEvent]
    messages: list[Creation]
    nodes: tuple[int, ...]

    @classmethod
    def of(cls, links: Iterable[LinkEvent], messages: Iterable[Creation], nodes: Iterable[int] = ()) -> "Trace":
        ordered, created = sorted(links, key=lambda it: it.time), sorted(messages, key=lambda it: it.time)
        named = {BASE, *nodes, *(n for it in ordered for n in it[2:]), *(n for it in created for n in it[1:3])}
        if len(named) > MAX_NODES:
            raise TraceError(f"the trace has {len(named)} nodes; the limit is {MAX_NODES}")
        return cls(ordered, created, tuple(sorted(named)))

    @property
    def end(self) -> float:
        return max([it[-1].time for it in (self.links, self.messages) if it], default=0.0)


def _host(word: str) -> int:
    match = _HOST.fullmatch(word)
    if not match:
        raise ValueError(f"{word!r} is not a node; write its number, such as 7 or p7")
    return int(match[1])


def _size(word: str) -> int:
    match = _SIZE.fullmatch(word)
    if not match:
        raise ValueError(f"{word!r} is not a size in bytes")
    return round(float(match[1]) * int((1024 if match[3] else 1000) ** " kMG".index(match[2] or " ")))


def parse_line(words: list[str]) -> LinkEvent | Creation:
    try:
        time = float(words[0].replace(",", "."))
    except ValueError:
        time = math.nan
    if not 0 <= time <= MAX_TIME:
        raise ValueError(f"{words[0]!r} is not a time in seconds")
    match [word.lower() for word in words[1:]]:
        case ["conn", a, b, "up" | "down" as change, *rest] if len(rest) < 2:
            first, second = sorted((_host(a), _host(b)))
            if first == second:
                raise ValueError(f"node {a} cannot be in contact with itself")
            return LinkEvent(time, change == "up", first, second)
        case ["c", _, source, target, _, *rest] if len(rest) < 2:
            return Creation(time, _host(source), _host(target), _size(words[5]))
    raise ValueError("expected `TIME CONN A B up|down` or `TIME C ID FROM TO BYTES`")


def _lines(path: Path) -> Iterator[str]:
    with open(path, "rb") as file:
        raw = io.BufferedReader(gzip.GzipFile(fileobj=file)) if file.peek(2)[:2] == b"\x1f\x8b" else file
        start = raw.peek(4)[:4]
        if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            encoding = "utf-32" if start == codecs.BOM_UTF32_LE else "utf-16"
        else:
            encoding = "utf-16-le" if start[1:2] == b"\0" else "utf-16-be" if start[:1] == b"\0" else "utf-8-sig"
        # Only comments can hold more than ASCII.
        text = io.TextIOWrapper(raw, encoding, errors="replace")
        yield from iter(lambda: text.readline(MAX_LINE + 1), "")


def _events(path: Path) -> Iterator[LinkEvent | Creation]:
    number = 0
    try:
        for number, line in enumerate(_lines(path), 1):
            if len(line) > MAX_LINE or number > MAX_EVENTS:
                raise ValueError(f"the limits are {MAX_LINE} characters a line and {MAX_EVENTS} lines")
            if words := line.partition("#")[0].strip("\x1a\ufeff").split():
                yield parse_line(words)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise TraceError(f"{path}:{number + 1}: the gzip data is damaged or cut off ({error})") from None
    except ValueError as error:
        raise TraceError(f"{path}:{number}: {error}") from None


def read(contacts: Path, messages: Path) -> Trace:
    """Either file may hold both kinds of event, and they may be the same file."""
    events = [event for path in dict.fromkeys((contacts, messages)) for event in _events(path)]
    created = [event for event in events if isinstance(event, Creation)]
    if not created:
        raise TraceError(f"{messages} creates no messages; each needs a line `TIME C ID FROM TO BYTES`")
    return Trace.of((event for event in events if isinstance(event, LinkEvent)), created)
