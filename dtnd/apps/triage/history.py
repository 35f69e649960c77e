"""An entry in words, for a terminal or a page."""

import time

from dtnd.apps.common.formats import UPGRADE
from dtnd.apps.triage.casualty import Casualty
from dtnd.apps.triage.entries import Entry, in_words
from dtnd.units import format_time


def facts(entry: Entry) -> list[tuple[str, str]]:
    """All that it says but its colour, each with a label."""
    listed = [("position", entry.fix and str(entry.fix)), ("transport", entry.transport)]
    listed += [(name.replace("_", " "), in_words(value)) for name, value in entry.details.items()]
    if not entry.readable:
        listed += [("details", UPGRADE if entry.newer else "sealed; this node cannot read them")]
    return [(label, text) for label, text in listed if text]


def byline(entry: Entry) -> str:
    author = entry.author + (f" (copied by {entry.via})" if entry.via else "") + (" (REVOKED)" if entry.revoked else "")
    stated = entry.time and 0 < entry.time < 1e11 and time.strftime("%Y-%m-%d %H:%M", time.localtime(entry.time))
    return f"{author}, {format_time(max(0, time.time() - entry.born))} ago" + (f" ({stated})" if stated else "")


def is_superseded(casualty: Casualty, entry: Entry) -> bool:
    """Whether its colour no longer counts."""
    return entry.colour is not None and all(each.id != entry.id for each in casualty.standing("colour"))
