"""Reading a photo with what its camera noted, and making it small enough for a contact of a few seconds."""

import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

from dtnd.apps.common.positions import Position
from dtnd.apps.incidents.desks import ReportError

if TYPE_CHECKING:
    from PIL.Image import Image

LARGEST_FILE = 50 * 2**20
MOST_PIXELS = 64_000_000
"""As decoded. A JPEG is decoded at a fraction of its size, so it may have more."""
LONGEST_SIDE = 1600
_FORMATS = ("JPEG", "PNG", "WEBP", "AVIF", "TIFF", "BMP", "GIF")
_UNREADABLE = "it is not a JPEG, PNG, WebP, AVIF, TIFF, BMP or GIF picture; save it as JPEG"


@dataclass(frozen=True, slots=True)
class Photo:
    image: "Image"
    """Upright, RGB, and no longer than 1600 pixels."""
    position: Position | None
    time: float | None

    def jpeg(self) -> bytes:
        """With no EXIF, which may name the camera and its owner."""
        self.image.save(file := io.BytesIO(), "JPEG", quality=80)
        return file.getvalue()


def _position(gps: Mapping[int, Any]) -> Position | None:
    def angle(side: int, negative: str) -> float:
        parts = gps[side + 1] if isinstance(gps[side + 1], tuple) else (gps[side + 1],)
        degrees: float = sum(float(part) / 60**at for at, part in enumerate(parts))
        return -degrees if gps[side].strip("\0 ").upper() == negative else degrees

    try:
        position = Position(angle(1, "S"), angle(3, "W"))
    except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError):
        return None
    # Phones with no fix write zeros.
    return position if position.lat or position.lon else None


def _time(details: Mapping[int, Any]) -> float | None:
    from PIL.ExifTags import Base

    offset = str(details.get(Base.OffsetTimeOriginal, "")).strip("\0 :")
    try:
        text = details[Base.DateTimeOriginal].strip("\0 ").replace(":", "-", 2)
        return datetime.fromisoformat(text + offset).timestamp()
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        return None


def _flattened(image: "Image") -> "Image":
    from PIL import Image

    if image.mode.startswith("I;16"):
        image = image.convert("I").point(lambda value: value / 256)
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image.convert("RGB")


def read_photo(data: bytes) -> Photo:
    from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

    if len(data) > LARGEST_FILE:
        raise ReportError(f"it is over the limit of {LARGEST_FILE // 2**20} MiB; take a smaller photo")
    if data[4:12] in (b"ftypheic", b"ftypheix"):
        raise ReportError("it is a HEIC picture; export it as JPEG, or set the camera to Most Compatible")
    too_large = ReportError(f"it has over {MOST_PIXELS // 10**6} million pixels; make it smaller")
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(data), formats=_FORMATS) as opened:
            opened.draft("RGB", (LONGEST_SIDE, LONGEST_SIDE))
            if opened.width * opened.height > MOST_PIXELS:
                raise too_large
            exif = opened.getexif()
            position, time = _position(exif.get_ifd(ExifTags.IFD.GPSInfo)), _time(exif.get_ifd(ExifTags.IFD.Exif))
            image = _flattened(ImageOps.exif_transpose(opened))
    except ReportError:
        raise
    except Image.DecompressionBombError:
        raise too_large from None
    except UnidentifiedImageError:
        raise ReportError(_UNREADABLE) from None
    except Exception:  # Pillow's decoders each fail in their own way.
        raise ReportError("the picture is damaged or cut short; copy it again") from None
    image.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
    image.info.clear()
    return Photo(image, position, time)
