"""Weighted interests, as in Haggle, but judged for each subscription on its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bundle import cbor
from bundle.dataobject import MAX_NAME, MAX_VALUE
from bundle.errors import BundleError

EXCLUDE = -1
MAX_INTERESTS = 64
MAX_QUERIES = 256
MAX_WEIGHT = 1_000_000


@dataclass(frozen=True, slots=True)
class Interest:
    name: str
    value: str | None = None
    """None matches every value."""
    weight: int = 1

    def __post_init__(self) -> None:
        if type(self.name) is not str or not 0 < len(self.name) <= MAX_NAME:
            raise BundleError(f"an interest needs a name of 1 to {MAX_NAME} characters")
        if self.value is not None and (type(self.value) is not str or len(self.value) > MAX_VALUE):
            raise BundleError(f"an interest's value must be text of up to {MAX_VALUE} characters")
        if type(self.weight) is not int or not (self.weight == EXCLUDE or 0 < self.weight <= MAX_WEIGHT):
            raise BundleError(f"an interest's weight must be a whole number from 1 to {MAX_WEIGHT}, or -1 to exclude")


@dataclass(frozen=True, slots=True)
class Query:
    interests: tuple[Interest, ...] = ()
    threshold: float = 0
    """The share of the weights, from 0 to 100, that an object must match. At 0, any one match is enough."""

    def __post_init__(self) -> None:
        if len(self.interests) > MAX_INTERESTS:
            raise BundleError(f"there may be at most {MAX_INTERESTS} interests in one subscription")
        if type(self.threshold) not in (int, float) or not 0 <= self.threshold <= 100:
            raise BundleError("the threshold must be a number from 0 to 100")

    @property
    def wanted(self) -> list[Interest]:
        """With none, the query matches everything that it does not exclude, and is not told to other nodes."""
        return [interest for interest in self.interests if interest.weight != EXCLUDE]

    @property
    def required(self) -> list[Interest]:
        """The interests without which the threshold cannot be reached."""
        total = self._total
        return [each for each in self.wanted if 100 * (total - each.weight) // total < self.threshold]

    def matches(self, attributes: Mapping[str, str]) -> bool:
        return self.accepts(
            [it for it in self.interests if it.name in attributes and it.value in (None, attributes[it.name])]
        )

    def accepts(self, found: list[Interest]) -> bool:
        """Whether an object that has just these of the interests is a match."""
        if not found:
            return not self.wanted
        if any(interest.weight == EXCLUDE for interest in found):
            return False
        return self.threshold == 0 or 100 * sum(it.weight for it in found) // self._total >= self.threshold

    @property
    def _total(self) -> int:
        return sum(interest.weight for interest in self.wanted)

    def to_wire(self) -> list[Any]:
        return [self.threshold, [[each.name, each.value, each.weight] for each in self.interests]]

    @classmethod
    def from_wire(cls, item: object) -> "Query":
        threshold, interests = cbor.array(item, "a query", 2, 2)
        listed = cbor.array(interests, "a query's interests", 0, MAX_INTERESTS)
        return cls(tuple(Interest(*cbor.array(each, "an interest", 3, 3)) for each in listed), threshold)


def queries_from_wire(item: object) -> tuple[Query, ...]:
    return tuple(map(Query.from_wire, cbor.array(item, "the list of queries", 0, MAX_QUERIES)))
