"""Text files in whatever encoding they were saved."""

import codecs
import re
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPREADSHEET_CODE_PAGES = [
    *("cp932", "gb18030", "cp949", "cp950", "cp874", "mac_roman", "cp850"),
    *(f"cp{number}" for number in range(1250, 1258)),
]
_WESTERN_SIGNS = "°º\xa0€£§±µ²³\u2013\u2014\u2018\u2019\u201c\u201d…"


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    if start.count(0) > len(start) // 5:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"


def _looks_western(data: bytes) -> bool:
    """Accents fall among plain letters, where other scripts fill whole words with high bytes."""
    text = data.decode("cp1252", "replace")
    runs = re.findall(r"[^\x00-\x7f]+", text)
    return all(
        len(run) <= 2 and all(each.islower() or each.isupper() or each in _WESTERN_SIGNS for each in run)
        for run in runs
    )


def _refuse_damaged_utf8(data: bytes) -> None:
    """Text in a code page is seldom valid UTF-8, and to take damaged UTF-8 for it would garble every accent."""
    text = data.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > 2 * text.count("\ufffd"):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise ValueError(f"line {line} has a byte that is not UTF-8 like the rest; retype it, or name the encoding")


def _guess(data: bytes) -> str:
    _refuse_damaged_utf8(data)
    sample = b"\n".join(line for line in data[: 2**20].splitlines() if not line.isascii())
    if _looks_western(sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_SPREADSHEET_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def decode_text(data: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and the name of the code page if that had to be guessed, which the user should be told."""
    guessed = None
    try:
        try:
            text = data.decode(encoding or _unicode_encoding(data))
        except UnicodeDecodeError:
            if encoding or _unicode_encoding(data) != "utf-8":
                raise
            text = data.decode(guessed := _guess(data))
    except LookupError:
        raise ValueError(f"there is no encoding {encoding!r}; try utf-8, cp1252 or shift_jis") from None
    except UnicodeError:
        raise ValueError(f"it is not text in {encoding or 'any known encoding'}; save it as CSV in UTF-8") from None
    if "\0" in text.rstrip("\0"):
        raise ValueError("it is not a text file; save it as CSV or xlsx")
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\0\x1a")), guessed
