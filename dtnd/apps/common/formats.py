"""Versioned JSON, for payloads and for the files that apps keep in the node's home."""

import json
import math
import os
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from dtnd.client import Client, DtnError, NotFoundError, Object, SealedError

UPGRADE = "written by a newer release; upgrade dtnd"


class NewerFormatError(DtnError):
    pass


def encode(fields: Mapping[str, Any], version: int = 1) -> bytes:
    if "v" in fields:
        raise ValueError("the key v holds the format's version; choose another")
    text = json.dumps({"v": version, **fields}, separators=(",", ":"), allow_nan=False, ensure_ascii=False)
    # Only half a surrogate pair has no UTF-8, and Python escapes that as JSON does.
    return text.encode(errors="backslashreplace")


def _versioned(data: bytes | None) -> tuple[float, dict[str, Any]]:
    """The version is 0 for what has none."""
    try:
        fields = json.loads(data or b"", parse_constant=lambda _: None)
    except (ValueError, RecursionError):
        return 0, {}
    return (number_of(fields.pop("v", None)) or 0, fields) if isinstance(fields, dict) else (0, {})


def decode(data: bytes | None, version: int = 1) -> dict[str, Any] | None:
    """None for anything but an object of that version. Its fields may still be of any type."""
    stated, fields = _versioned(data)
    return fields if stated == version else None


def is_newer(data: bytes | None, version: int = 1) -> bool:
    return _versioned(data)[0] > version


def is_current(found: Object, version: int = 1) -> bool:
    """For an object with no payload, whose version is the attribute `v`, or else 1."""
    return found.attributes.get("v", "1") == str(version)


def with_payload(client: Client, found: Object, largest: int) -> Object:
    """Its payload is None if that is larger, gone, or sealed to others."""
    if found.size <= largest:
        with suppress(SealedError, NotFoundError):
            return replace(found, payload=found.payload or client.read(found.id))
    return replace(found, payload=None)


def text_of(value: object, longest: int = 4096) -> str:
    """A decoded field as text that can be encoded again; empty if it is something else."""
    return value[:longest].encode(errors="replace").decode() if isinstance(value, str) else ""


def number_of(value: object) -> float | None:
    """A decoded field as a finite number; None if it is something else."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return value if abs(value) < 1e15 and math.isfinite(value) else None


def count_in(found: Object, name: str) -> int | None:
    """An attribute as a whole number; None if it is missing or something else."""
    text = found.attributes.get(name, "")
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 10 else None


def step_of(found: Object) -> int:
    """The counter that orders what replaces what, since no clock may."""
    return count_in(found, "step") or 0


def app_file(home: Path, app: str, name: str) -> Path:
    return home / "apps" / app / name


def load(path: Path, version: int = 1) -> dict[str, Any] | None:
    """None if the file is missing, damaged or newer."""
    try:
        return decode(path.read_bytes(), version)
    except FileNotFoundError:
        return None


def refuse_newer(path: Path, version: int = 1) -> None:
    with suppress(FileNotFoundError):
        if is_newer(path.read_bytes(), version):
            raise NewerFormatError(f"{path} was {UPGRADE}")


def save(path: Path, fields: Mapping[str, Any], version: int = 1) -> None:
    """Readable by its owner alone. A power cut leaves the old content or the new. A newer file is never replaced."""
    refuse_newer(path, version)
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with open(descriptor, "wb") as file:
            file.write(encode(fields, version))
            file.flush()
            os.fsync(descriptor)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
