"""The colours of a tag."""

from enum import StrEnum


class Colour(StrEnum):
    """In the order of treatment, so that every living colour comes before black."""

    RED = "red"
    YELLOW = "yellow"
    GREEN = "green"
    GREY = "grey"
    BLACK = "black"

    @property
    def rank(self) -> int:
        return _RANKS[self]

    @property
    def priority(self) -> str:
        return ("urgent", "high", "normal", "normal", "bulk")[self.rank]

    @property
    def meaning(self) -> str:
        return ("immediate", "can wait", "minor", "expectant", "presumed dead")[self.rank]


_RANKS = {colour: rank for rank, colour in enumerate(Colour)}
# Not "delayed": that is yellow in START, but green in Sieve and Sort.
_OTHER_NAMES = {
    **dict.fromkeys(("immediate", "p1"), Colour.RED),
    "p2": Colour.YELLOW,
    **dict.fromkeys(("minor", "minimal", "p3"), Colour.GREEN),
    **dict.fromkeys(("gray", "expectant"), Colour.GREY),
    **dict.fromkeys(("dead", "deceased"), Colour.BLACK),
}


def parse_colour(text: str) -> Colour:
    word = text.strip().casefold()
    try:
        return _OTHER_NAMES.get(word) or Colour(word)
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a colour; write red, yellow, green, grey or black") from None
