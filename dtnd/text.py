"""Other people's text in a message: harmless on a terminal, and with a guess at what a misspelling meant."""

from collections.abc import Collection


def printable(text: str) -> str:
    """With control and direction characters spelt out, so that the text stays on its line and steers nothing."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def suggest(unknown: str, known: Collection[str]) -> str:
    import difflib

    close = difflib.get_close_matches(unknown.lower(), known, 1)
    return f"did you mean {close[0]!r}?" if close else f"the known ones are {', '.join(known) or 'none'}"
