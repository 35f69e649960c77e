"""What a responder says of one casualty at one time, whether by options, a wizard or a row of a file."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from dtnd.apps.common.gps import Fix
from dtnd.apps.triage.casualty import Casualty
from dtnd.apps.triage.colours import Colour
from dtnd.apps.triage.engine import Protocol, Suggestion, suggest
from dtnd.apps.triage.entries import ASSESSMENT, NOTE, Transport
from dtnd.apps.triage.findings import Findings, Span
from dtnd.apps.triage.protocols import protocol_for
from dtnd.apps.triage.recording import entry_draft
from dtnd.client import Draft

LONGEST_TEXT = 4000
_UNMISTAKABLE = "ACDEFHJKMNPRTUVWXY3479"


def new_tag() -> str:
    """For a casualty with no paper tag. It is random, since cloned devices would share a counter."""
    return "-".join("".join(secrets.choice(_UNMISTAKABLE) for _ in range(4)) for _ in range(2))


def parse_text(text: str) -> str:
    if len(text) > LONGEST_TEXT:
        raise ValueError(f"the text has {len(text)} characters, and the limit is {LONGEST_TEXT}; shorten it")
    return text.strip().replace("\r\n", "\n")


@dataclass(frozen=True, slots=True)
class Report:
    tag: str
    colour: Colour | None = None
    """The responder's decision."""
    findings: Findings = field(default_factory=dict)
    protocol: Protocol | None = None
    fix: Fix | None = None
    name: str | None = None
    age: float | str | None = None
    injuries: Sequence[str] = ()
    medication: Sequence[str] = ()
    notes: str | None = None
    transport: Transport | None = None

    @property
    def rules(self) -> Protocol:
        return self.protocol or protocol_for(self.age)

    @property
    def suggestion(self) -> Suggestion:
        return suggest(self.rules, self.findings)

    def _findings(self) -> dict[str, Any]:
        labels = {(name, span): label for name, bands in self.rules.bands.items() for label, span in bands.items()}
        return {name: labels[name, it] if isinstance(it, Span) else it for name, it in self.findings.items()}

    def details(self) -> dict[str, Any]:
        details: dict[str, Any] = {
            "name": self.name,
            "age": self.age,
            "findings": self._findings(),
            "injuries": list(self.injuries),
            "medication": list(self.medication),
            "notes": self.notes,
        }
        # A few vital signs beside a colour are not a protocol that was followed.
        if self.colour and self.findings and ((suggestion := self.suggestion).decided or self.protocol):
            details |= {
                "protocol": self.rules.name,
                "category": self.rules.categories.get(self.colour),
                "suggested": suggestion.colour,
                "reason": suggestion.reason,
                "safer": suggestion.safer and suggestion.safer.colour,
                "missing": list(suggestion.missing),
            }
        return {name: value for name, value in details.items() if value or value == 0}

    def draft(self, known: Casualty | None, seal: bool = True) -> Draft:
        return entry_draft(
            self.tag,
            ASSESSMENT if self.colour else NOTE,
            self.details(),
            known=known,
            colour=self.colour,
            fix=self.fix,
            transport=self.transport,
            seal=seal,
        )
