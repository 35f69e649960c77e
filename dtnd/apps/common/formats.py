"""Versioned JSON, for payloads and for the files that apps keep in the node's home."""

import json
import math
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dtnd.client import Object


def encode(fields: Mapping[str, Any], version: int = 1) -> bytes:
    return json.dumps({"v": version, **fields}, separators=(",", ":"), allow_nan=False).encode()


def decode(data: bytes | None, version: int = 1) -> dict[str, Any] | None:
    """None for anything but an object of that version. Its fields may still be of any type."""
    try:
        fields = json.loads(data or b"", parse_constant=lambda _: None)
    except (ValueError, RecursionError):
        return None
    return fields if isinstance(fields, dict) and fields.pop("v", None) == version else None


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
    """None if the file is missing or damaged."""
    try:
        return decode(path.read_bytes(), version)
    except FileNotFoundError:
        return None


def save(path: Path, fields: Mapping[str, Any], version: int = 1) -> None:
    """Readable by its owner alone. A power cut leaves the old content or the new."""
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
