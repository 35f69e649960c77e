"""Who is in this vehicle, and whom to tell."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path

from dtnd.apps.common import formats
from dtnd.apps.crash.call import LONGEST_TEXT, WIDEN_AFTER, texts_in, widening_in

MOST_CONTACTS = 8


@dataclass(frozen=True, slots=True)
class Profile:
    person: str = ""
    vehicle: str = ""
    contacts: tuple[str, ...] = ()
    """Phone numbers, and the names of nodes."""
    widen_after: float = WIDEN_AFTER

    @property
    def phones(self) -> list[str]:
        return [number for each in self.contacts if (number := dialled(each))]

    @property
    def nodes(self) -> list[str]:
        return [each for each in self.contacts if not dialled(each)]


def dialled(text: str) -> str | None:
    """As a modem wants it; None if it is not a phone number."""
    digits = re.sub(r"^(\+\d+\s*)\(0\)|[\s()./-]", r"\1", text.strip()).replace(" ", "")
    return digits if re.fullmatch(r"\+?[0-9]{3,20}", digits) else None


def parse_contact(text: str) -> str:
    contact = dialled(text) or text.strip()
    if not re.fullmatch(r"\+[0-9]{3,20}|[A-Za-z0-9][A-Za-z0-9._-]{0,62}", contact):
        raise ValueError(f"{text[:40]!r} is not a contact; give a phone number, or a node's name from `dtn nodes`")
    return contact


def profile_file(home: Path) -> Path:
    return formats.app_file(home, "crash", "profile.json")


def save_profile(home: Path, profile: Profile) -> None:
    formats.save(profile_file(home), asdict(profile))


def load_profile(home: Path) -> Profile:
    """What cannot be understood is left out, since that must not stop an alert."""
    saved = formats.load(profile_file(home)) or {}
    return Profile(
        formats.text_of(saved.get("person"), LONGEST_TEXT),
        formats.text_of(saved.get("vehicle"), LONGEST_TEXT),
        tuple(filter(None, texts_in(saved.get("contacts")))),
        widening_in(saved.get("widen_after")),
    )
