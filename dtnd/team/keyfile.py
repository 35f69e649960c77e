"""Small secret files: readable by their owner alone, written atomically, and kept twice in case the card fails."""

import hashlib
import json
import logging
import os
from pathlib import Path
from typing import Any

from dtnd.errors import NodeError

log = logging.getLogger(__name__)
FORMAT = 1


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def set_aside(path: Path, label: str = "damaged") -> Path:
    aside = next(place for n in range(1, 10**6) if not (place := Path(f"{path}.{label}-{n}")).exists())
    return path.rename(aside)


def write_secret(path: Path, text: str) -> None:
    draft = Path(f"{path}.new")
    draft.unlink(missing_ok=True)
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    sync_folder(path.parent)


def _check(fields: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:16]


def _twin(path: Path) -> Path:
    return Path(f"{path}.copy")


def save(path: Path, fields: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, "fields": fields, "check": _check(fields)}, indent=1) + "\n"
    try:
        for place in (path, _twin(path)):
            write_secret(place, text)
    except OSError as error:
        raise NodeError(f"{path} cannot be written: {error.strerror}") from None


def retire(path: Path) -> None:
    """Stop using a file without destroying a key."""
    _twin(path).unlink(missing_ok=True)
    if path.exists():
        set_aside(path, "old")


def _read(path: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_bytes())
        if content["format"] > FORMAT:
            raise NodeError(f"{path} was written by a newer dtnd; upgrade this one")
        fields: dict[str, Any] = content["fields"]
        if content["check"] == _check(fields):
            return fields
    except FileNotFoundError:
        return None
    except PermissionError:
        raise NodeError(f"{path} belongs to another user; run dtnd as that user") from None
    except (ValueError, KeyError, TypeError, OSError):
        pass
    log.error("%s is damaged; it is set aside as %s", path, set_aside(path).name)
    return None


def load(path: Path) -> dict[str, Any] | None:
    """The file's fields, mended from its copy if need be. Deleting the file itself is taken as meant."""
    if not path.exists():
        return None
    first, second = _read(path), _read(_twin(path))
    fields = first or second
    if fields and (first != second or path.stat().st_mode & 0o077):
        save(path, fields)
    return fields
