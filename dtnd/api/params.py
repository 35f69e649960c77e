"""A request's parameters, read with their types checked."""

import math
from typing import Any, TypeVar

import pybase64

from bundle.interests import Interest, Query
from dtnd.text import suggest

T = TypeVar("T")
MAX_DATA = 2**20
"""The most payload that one message carries. Larger ones go in chunks."""
_KINDS = {str: "text", bool: "true or false", list: "a list", dict: "an object", int: "a whole number"}


class ParamsError(ValueError):
    pass


class Params:
    def __init__(self, values: object, *allowed: str) -> None:
        if not isinstance(values, dict):
            raise ParamsError("parameters must be given by name, in an object")
        for name in values:
            if name not in allowed:
                raise ParamsError(f"there is no parameter {name[:40]!r}; {suggest(name[:40], allowed)}")
        self._values: dict[str, Any] = values

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def raw(self, name: str) -> Any:
        return self._values.get(name)

    def get(self, name: str, kind: type[T]) -> T | None:
        value = self._values.get(name)
        if value is not None and type(value) is not kind:
            raise ParamsError(f"{name!r} must be {_KINDS[kind]}")
        if isinstance(value, str) and not value.isascii() and value != value.encode(errors="ignore").decode():
            raise ParamsError(f"{name!r} is not valid Unicode")
        return value

    def need(self, name: str, kind: type[T]) -> T:
        value = self.get(name, kind)
        if value is None:
            raise ParamsError(f"{name!r} is missing")
        return value

    def flag(self, name: str) -> bool:
        return bool(self.get(name, bool))

    def count(self, name: str, default: int, least: int = 0, most: int = 2**62) -> int:
        value = self.get(name, int)
        if value is not None and not least <= value <= most:
            raise ParamsError(f"{name!r} must be from {least} to {most}")
        return default if value is None else value

    def number(self, name: str) -> float | None:
        value = self._values.get(name)
        if value is not None and (type(value) not in (int, float) or not 0 <= value < 1e12 or math.isnan(value)):
            raise ParamsError(f"{name!r} must be a number, and not negative")
        return None if value is None else float(value)

    def texts(self, name: str) -> list[str]:
        values = self.get(name, list) or []
        if not all(type(value) is str for value in values):
            raise ParamsError(f"{name!r} must be a list of text")
        return values

    def data(self, name: str, most: int = MAX_DATA) -> bytes:
        text = self.get(name, str) or ""
        try:
            data = pybase64.b64decode(text.replace("\n", "") if "\n" in text else text, validate=True)
        except ValueError:
            raise ParamsError(f"{name!r} is not valid base64") from None
        if len(data) > most:
            raise ParamsError(f"{name!r} is over the limit of {most} bytes; send it in chunks, with upload_begin")
        return data

    def query(self) -> Query:
        interests = []
        for given in self.get("interests", list) or ():
            each = Params(given, "name", "value", "weight")
            weight = each.get("weight", int)
            interests.append(Interest(each.need("name", str), each.get("value", str), 1 if weight is None else weight))
        return Query(tuple(interests), self.number("threshold") or 0)
