"""Pieces for declaring an app's commands."""

from collections.abc import Callable
from enum import StrEnum
from typing import Any, TypeVar

import click

from cli.context import Failure

F = TypeVar("F", bound=Callable[..., Any])


class AppGroup(click.Group):
    """`errors` are the app's own, whose messages give the cause and the cure."""

    def __init__(self, errors: tuple[type[Exception], ...], **options: Any) -> None:
        super().__init__(**options)
        self._errors = errors

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except self._errors as error:
            raise Failure(str(error)) from None


def stack(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    """Several options as one decorator."""

    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


class Words(click.Choice[Any]):
    """An enum's values, in any letter case."""

    def __init__(self, *members: StrEnum) -> None:
        super().__init__(members, case_sensitive=False)

    def normalize_choice(self, choice: Any, ctx: click.Context | None) -> str:
        return str(choice).lower()
