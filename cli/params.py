"""Option types."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from dtnd import units


class Parsed(click.ParamType[Any]):
    """A value that a function parses, raising ValueError with its own explanation."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


TIME = Parsed("time", units.parse_time)
SIZE = Parsed("size", units.parse_size)
RATE = Parsed("rate", units.parse_rate)
PATH = click.Path(path_type=Path, allow_dash=True, readable=False)
"""Not checked up front: a file that is missing is a failure, not wrong usage."""
PRIORITY = click.Choice(["urgent", "high", "normal", "bulk"], case_sensitive=False)
