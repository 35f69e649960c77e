"""A tag's photo is an object of its own at the lowest priority, so that no colour waits behind it."""

import io
import warnings
from typing import Any

from dtnd.apps.triage.entries import PHOTO, TYPE

LARGEST_PHOTO = 20 * 2**20


def media_type(photo: bytes) -> str:
    if len(photo) > LARGEST_PHOTO:
        raise ValueError(f"the photo is over the limit of {LARGEST_PHOTO // 2**20} MiB; take a smaller one")
    from PIL import Image

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(io.BytesIO(photo), formats=("JPEG", "PNG", "WEBP")) as image,
        ):
            return {"PNG": "image/png", "WEBP": "image/webp"}.get(image.format or "", "image/jpeg")
    except (OSError, ValueError, Image.DecompressionBombError):
        raise ValueError("the photo is not a JPEG, PNG or WebP picture; save it as one") from None


def photo_attributes(tag: str) -> dict[str, str]:
    return {"type": TYPE, "tag": tag, "entry": PHOTO}


def photo_options(seal: bool = True) -> dict[str, Any]:
    return {"to": "base", "priority": "bulk", "seal": seal, "allow_open": True}
