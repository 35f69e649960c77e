"""Times, sizes and rates as people type and read them."""

import re

_NUMBER = r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_SECONDS = {
    **dict.fromkeys(("ms",), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86_400.0),
    **dict.fromkeys(("w", "week", "weeks"), 604_800.0),
}
_PREFIXES = ("", "k", "m", "g", "t")
_LONGEST = 40


def parse_time(text: str) -> float:
    """Seconds, from `90`, `20m` or `1h30m`."""
    typed = text.strip().lower()
    if len(typed) <= _LONGEST:
        if re.fullmatch(_NUMBER, typed):
            return float(typed)
        if re.fullmatch(rf"(?:{_NUMBER}\s*[a-z]+\s*)+", typed):
            parts = re.findall(rf"{_NUMBER}\s*([a-z]+)", typed)
            if all(unit in _SECONDS for _, unit in parts):
                return sum(float(number) * _SECONDS[unit] for number, unit in parts)
    raise ValueError(f"{text!r} is not a time; write it like 90, 20m or 1h30m")


def parse_size(text: str) -> int:
    """Bytes, from `5MB` or `64 KiB`."""
    match = re.fullmatch(rf"{_NUMBER}\s*(?:([kmgt])(i?))?(?:b|bytes?)?", text.strip().lower())
    if not match or len(text) > _LONGEST:
        raise ValueError(f"{text!r} is not a size; write it like 5MB or 64KiB")
    return round(float(match[1]) * int((1024 if match[3] else 1000) ** _PREFIXES.index(match[2] or "")))


def parse_rate(text: str) -> float:
    """Bytes a second, from `54Mbit`, `54Mbps` or `6.75MB/s`."""
    typed = text.strip().removesuffix("/s")
    match = re.fullmatch(rf"{_NUMBER}\s*([kKmMgG]?)((?i:bits?|bps)|b|B)", typed)
    if not match or len(text) > _LONGEST or not float(match[1]):
        raise ValueError(f"{text!r} is not a rate; write it like 54Mbit or 6.75MB/s")
    return float(match[1]) * int(1000 ** _PREFIXES.index(match[2].lower())) / (1 if match[3] == "B" else 8)


def format_time(seconds: float) -> str:
    whole = round(abs(seconds))
    for larger, smaller, big, small in ((86_400, 3600, "d", "h"), (3600, 60, "h", "m"), (60, 1, "m", "s")):
        if whole >= larger:
            rest = whole % larger // smaller
            return f"{whole // larger}{big}{f'{rest}{small}' if rest else ''}"
    return f"{whole}s"


def format_size(size: float) -> str:
    for power, unit in ((4, "TB"), (3, "GB"), (2, "MB"), (1, "kB")):
        if size >= 999.5 * 1000 ** (power - 1):
            return f"{size / 1000**power:.3g} {unit}"
    return f"{size:.0f} B"
