"""Triage tags. Each is a history of signed entries, from which every node works out the same casualty."""

from dtnd.apps.triage.casualty import Casualty, Register
from dtnd.apps.triage.colours import Colour
from dtnd.apps.triage.entries import TRIAGE, Entry, Transport, parse_tag
from dtnd.apps.triage.recording import add_entry, casualties, copy_draft, entry_draft, find_casualty, read_register

__all__ = [
    "TRIAGE",
    "Casualty",
    "Colour",
    "Entry",
    "Register",
    "Transport",
    "add_entry",
    "casualties",
    "copy_draft",
    "entry_draft",
    "find_casualty",
    "parse_tag",
    "read_register",
]
