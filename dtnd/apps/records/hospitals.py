"""The hospitals that a base asks, kept in its home."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from urllib.parse import urlsplit

from dtnd.apps.common import formats
from dtnd.apps.common.hosts import is_loopback
from dtnd.client import DtnError

MAX_HOSPITALS = 32


@dataclass(frozen=True, slots=True)
class Hospital:
    name: str
    url: str
    """The FHIR service base."""
    system: str = ""
    """The identifier system of an id that names none."""
    token_file: str = ""
    """Read for each look-up, so that another program can renew the token."""
    ca_file: str = ""
    cert_file: str = ""
    """A client certificate and its key, in one PEM file."""


def parse_url(text: str) -> str:
    try:
        parts = urlsplit(text.strip())
        is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not parts.query
    except ValueError:
        is_sound = False
    if not is_sound or parts.fragment or not text.isprintable():
        raise ValueError(f"{text[:100]!r} is not a FHIR server's address; write it like https://HOST/fhir")
    if parts.username:
        raise ValueError("a password does not belong in the address; use --token-file")
    if parts.scheme == "http" and not is_loopback(parts.hostname or ""):
        raise ValueError("medical records may not cross a network unencrypted; use https")
    return parts.geturl().rstrip("/")


def _file(home: Path) -> Path:
    return formats.app_file(home, "records", "hospitals.json")


def _saved(given: Mapping[str, object]) -> Hospital:
    """The address is checked again, so that an edit to the file cannot send a token unencrypted."""
    texts = {each.name: formats.text_of(given.get(each.name)) for each in fields(Hospital)}
    return Hospital(**texts | {"url": parse_url(texts["url"])})


def configured(home: Path) -> list[Hospital]:
    if not _file(home).exists():
        return []
    formats.refuse_newer(_file(home))
    try:
        listed = (formats.load(_file(home)) or {})["hospitals"]
        return [_saved(each) for each in listed]
    except (KeyError, TypeError, AttributeError, ValueError):
        raise DtnError(f"{_file(home)} is damaged; delete it, and add the hospitals again") from None


def has_any(home: Path) -> bool:
    """Never fails, so that a damaged file cannot take a page away."""
    try:
        return bool(configured(home))
    except (DtnError, OSError):
        return False


def _save(home: Path, hospitals: list[Hospital]) -> None:
    formats.save(_file(home), {"hospitals": [asdict(each) for each in hospitals]})


def add(home: Path, hospital: Hospital) -> None:
    """It replaces one of the same name."""
    others = [each for each in configured(home) if each.name != hospital.name]
    if len(others) >= MAX_HOSPITALS:
        raise DtnError(f"a base asks {MAX_HOSPITALS} hospitals at most; remove one first")
    _save(home, [*others, hospital])


def remove(home: Path, name: str) -> None:
    hospitals = configured(home)
    if all(each.name != name for each in hospitals):
        raise DtnError(f"there is no hospital {name!r}; see `dtn records hospital list`")
    _save(home, [each for each in hospitals if each.name != name])
