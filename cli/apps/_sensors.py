"""The options that say how to read a sensor log, and the key that cancels a countdown."""

import os
import select
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import click

from cli.apps._declaring import stack
from cli.params import Parsed
from dtnd.apps.crash.layout import UNITS, Stated, parse_columns


def _between(low: float, high: float, what: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        with suppress(ValueError):
            if low <= (value := float(text.replace(",", "."))) <= high:
                return value
        raise ValueError(f"{text!r} is not {what}; give a number from {low:g} to {high:g}")

    return parse


log_options = stack(
    click.option(
        "--speed", type=Parsed("kmh", _between(0, 1000, "a speed")), help="Take this as the speed throughout."
    ),
    click.option("--columns", type=Parsed("names", parse_columns), help="As in time,ax,ay,az,-,gx,gy,gz,speed."),
    click.option(
        "--rate", type=Parsed("hz", _between(1, 100_000, "a rate")), help="Samples a second, if no time is logged."
    ),
    *(
        click.option(
            f"--{quantity}-unit",
            type=click.Choice(list(units), case_sensitive=False),
            help="Else from the header or the values.",
        )
        for quantity, units in UNITS.items()
    ),
)


def stated(options: dict[str, Any]) -> Stated:
    units = {quantity: unit for quantity in UNITS if (unit := options[f"{quantity}_unit"])}
    return Stated(options["columns"] or (), units, options["rate"])


class EnterKey:
    """On the terminal itself, since standard input may be the sensor."""

    def was_pressed(self) -> bool:
        with suppress(OSError), open("/dev/tty", "rb", buffering=0) as terminal:
            pressed = False
            # A job in the background that read the terminal would be stopped.
            while os.tcgetpgrp(terminal.fileno()) == os.getpgrp() and select.select([terminal], [], [], 0)[0]:
                if not terminal.read(4096):
                    break
                pressed = True
            return pressed
        return False
