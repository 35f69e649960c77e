"""Who is in this vehicle, and whom to tell."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path

from dtnd.apps.common import formats
from dtnd.apps.crash.call import WIDEN_AFTER

MOST_CONTACTS = 8
LONGEST_TEXT = 200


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
    if not (contact := dialled(text) or (re.fullmatch(r"\w[\w.-]{0,62}", text.strip()) and text.strip().lower())):
        raise ValueError(f"{text[:40]!r} is neither a phone number nor a node's name")
    return contact


def _file(home: Path) -> Path:
    return formats.app_file(home, "crash", "profile.json")


def save_profile(home: Path, profile: Profile) -> None:
    formats.save(_file(home), asdict(profile))


def load_profile(home: Path) -> Profile:
    saved = formats.load(_file(home)) or {}
    return Profile(
        formats.text_of(saved.get("person"), LONGEST_TEXT),
        formats.text_of(saved.get("vehicle"), LONGEST_TEXT),
        tuple(map(formats.text_of, saved.get("contacts") or ())),
        formats.number_of(saved.get("widen_after")) or WIDEN_AFTER,
    )
