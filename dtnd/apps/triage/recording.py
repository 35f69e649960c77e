"""Reading tags from a node, and writing entries to it."""

import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from dtnd.apps.common import formats
from dtnd.apps.common.gps import Fix
from dtnd.apps.triage.casualty import Casualty, Register
from dtnd.apps.triage.colours import Colour
from dtnd.apps.triage.entries import (
    LARGEST_DETAILS,
    TRIAGE,
    TYPE,
    Entry,
    Transport,
    facets_of,
    parse_tag,
    read_entry,
    tag_key,
)
from dtnd.client import Client, Draft, Interest, Object

MOST_NAMED = 120
"""As many ids as fit in one attribute."""
_FETCHED_BY_NAME = 16


def read_register(client: Client, tags: Collection[str] | None = None) -> Register:
    """What this node holds now, of every tag or of some."""
    if tags is None:
        return Register(client.objects(TRIAGE, payloads=True))
    # Unsealing is the slow part, so first find how these tags are spelt, and then fetch only them.
    keys = set(map(tag_key, tags))
    spellings = {
        it.attributes["tag"]
        for it in client.objects(TRIAGE)
        if (entry := read_entry(it)) and tag_key(entry.tag) in keys
    }
    if len(spellings) > _FETCHED_BY_NAME:
        return Register(it for it in client.objects(TRIAGE, payloads=True) if it.attributes.get("tag") in spellings)
    return Register(client.objects([Interest("tag", each) for each in spellings], payloads=True) if spellings else ())


def casualties(client: Client) -> Sequence[Casualty]:
    """Reds first."""
    return read_register(client).by_priority()


def find_casualty(client: Client, tag: str) -> Casualty | None:
    return read_register(client, [tag]).get(tag)


def _attributes(
    tag: str, kind: str, colour: Colour | None, fix: Fix | None, transport: Transport | None, supersedes: Sequence[str]
) -> dict[str, str]:
    attributes = {
        "type": TYPE,
        "tag": tag,
        "entry": kind,
        "colour": colour,
        "position": fix and fix.position,
        "fix": fix and fix.source,
        "fix-age": f"{fix.age:.0f}" if fix and fix.source == "last" and fix.age is not None else None,
        "transport": transport,
        "supersedes": " ".join(supersedes[:MOST_NAMED]),
    }
    return {name: str(value) for name, value in attributes.items() if value}


def _superseded(known: Casualty, facets: set[str]) -> list[str]:
    """Not only those that stand: a red may overtake the entries between it and an older one."""
    standing = [each for facet in sorted(facets) for each in known.standing(facet)]
    older = [each for each in reversed(known.entries) if each.facets & facets]
    return list(dict.fromkeys(each.id for each in standing + older))


def entry_draft(
    tag: str,
    kind: str,
    details: Mapping[str, Any] | None = None,
    *,
    known: Casualty | None = None,
    colour: Colour | None = None,
    fix: Fix | None = None,
    transport: Transport | None = None,
    to: str = "base",
    seal: bool | Sequence[str] = ("base",),
) -> Draft:
    """An entry that supersedes what `known` says of the same things. Only `details` is sealed."""
    details = details or {}
    if len(payload := formats.encode(details)) > LARGEST_DETAILS:
        raise ValueError(f"an entry's details may take {LARGEST_DETAILS // 1024} KiB at most; shorten them")
    if fix and fix.source == "last" and known and known.fix:
        fix = None  # Where this device once was says less than where the casualty was found.
    supersedes = _superseded(known, facets_of(kind, details, colour, fix, transport)) if known else []
    urgency = colour or (known.colour if known else None)
    attributes = _attributes(known.tag if known else parse_tag(tag), kind, colour, fix, transport, supersedes)
    return Draft(attributes, payload, to, urgency.priority if urgency else "high", seal=seal, allow_open=True)


def add_entry(client: Client, tag: str, kind: str, details: Mapping[str, Any] | None = None, **options: Any) -> Object:
    """Publish an entry on top of what this node holds of the tag. The options are those of `entry_draft`."""
    return client.publish_many([entry_draft(tag, kind, details, known=find_casualty(client, tag), **options)])[0]


def copy_draft(entry: Entry, *, to: str = "base", seal: bool | Sequence[str] = ("base",)) -> Draft:
    """The same entry for other readers. It keeps its id, so it counts once where the original arrives too."""
    attributes = _attributes(entry.tag, entry.kind, entry.colour, entry.fix, entry.transport, entry.supersedes)
    attributes |= {
        "original": entry.id,
        "author": entry.author,
        "copied-at-age": f"{max(0, time.time() - entry.born):.0f}",
    }
    if entry.time is not None:
        attributes["time"] = f"{entry.time:.3f}"
    priority = entry.colour.priority if entry.colour else "normal"
    return Draft(attributes, formats.encode(entry.details), to, priority, seal=seal, allow_open=True)
