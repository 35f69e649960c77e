"""The options by which an app's command learns where it is."""

import click

from cli.context import Context
from cli.params import Parsed
from dtnd.apps.common import gps as receiver
from dtnd.apps.common.positions import Position, parse_position

POSITION = Parsed("lat,lon", parse_position)
at_option = click.option("--at", type=POSITION, help="The position; else from --gps, else the last one, with its age.")
gps_option = click.option(
    "--gps",
    envvar="DTN_GPS",
    metavar="SOURCE",
    help="gpsd, gpsd:HOST:PORT, or an NMEA device or log file; else $DTN_GPS.",
)


def locate(context: Context, at: Position | None, gps: str | None) -> receiver.Fix | None:
    """A receiver that fails is only remarked on: a record without a fresh position is better than none."""
    fix, problem = receiver.locate(context.client.home, at, gps)
    if problem:
        context.note(problem)
    return fix
