"""Keeping other people's text harmless on a terminal."""


def printable(text: str) -> str:
    """With control and direction characters spelt out, so that the text stays on its line and steers nothing."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)
