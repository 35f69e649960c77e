"""The commands of `dtn crash` that prepare a vehicle."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click

from cli.apps._position import POSITION
from cli.context import Columns, Context, Failure, pass_context
from cli.file_io import reading
from cli.params import PATH, TIME, Parsed
from dtnd.apps.common import stations as places
from dtnd.apps.common.formats import refuse_newer
from dtnd.apps.common.gps import last_fix
from dtnd.apps.common.positions import Position, distance
from dtnd.apps.crash.call import LONGEST_TEXT
from dtnd.apps.crash.profile import MOST_CONTACTS, Profile, load_profile, parse_contact, profile_file, save_profile
from dtnd.home import find_home
from dtnd.units import format_time


def short_text(text: str, option: str, longest: int = LONGEST_TEXT) -> str:
    if len(text := " ".join(text.encode(errors="replace").decode().split())) > longest:
        raise click.UsageError(f"{option} may be {longest} characters at most")
    return text


@click.command()
@click.option("--person", metavar="TEXT", help="Who is aboard. It is sealed to those who are called.")
@click.option("--vehicle", metavar="TEXT", help="What rescuers should look for.")
@click.option(
    "--contact", "contacts", multiple=True, type=Parsed("phone|node", parse_contact), help="Repeat it for more."
)
@click.option("--widen-after", type=TIME, help="How long each station has before the next is called; 2m at first.")
@click.option("--reset", is_flag=True, help="Forget what was set before.")
@pass_context
def setup(context: Context, /, reset: bool, **options: Any) -> None:
    """Show or set what this vehicle's alerts say, and who else is told.

    \b
    Example:
      dtn crash setup --person 'Driver, blood group O' --vehicle 'White van, AB12 CDE' --contact +447700900123
    """
    given = {name: value for name, value in options.items() if value not in (None, ())}
    given |= {name: short_text(given[name], f"--{name}") for name in ("person", "vehicle") if name in given}
    if len(given.get("contacts", ())) > MOST_CONTACTS:
        raise click.UsageError(f"there may be {MOST_CONTACTS} contacts at most")
    if not 1 <= given.get("widen_after", 1) <= 86_400:
        raise click.UsageError("--widen-after must be from 1s to 1d")
    home = find_home(context.home)
    refuse_newer(profile_file(home))
    profile = replace(Profile() if reset else load_profile(home), **given)
    if given or reset:
        save_profile(home, profile)
    shown = {"person": profile.person, "vehicle": profile.vehicle, "contacts": ", ".join(profile.contacts)}
    context.details(asdict(profile), [*shown.items(), ("widen after", format_time(profile.widen_after))])


STATIONS: Columns = {
    "name": lambda row: row["name"],
    "position": lambda row: Position(row["lat"], row["lon"]),
    "away": lambda row: None if row["distance"] is None else f"{row['distance'] / 1000:.1f} km",
    "phone": lambda row: row["phone"],
    "node": lambda row: row["node"],
}


@click.command()
@click.argument("files", type=PATH, nargs=-1, metavar="[FILE]...")
@click.option("--at", type=POSITION, help="List them by distance from here; else from the last position.")
@click.option("--encoding", metavar="NAME", help="If it is not Unicode and is guessed wrong.")
@pass_context
def stations(context: Context, files: tuple[Path, ...], at: Position | None, encoding: str | None) -> None:
    """List the stations that this vehicle calls. FILEs (GeoJSON, CSV or xlsx) replace them.

    \b
    Example:
      dtn crash stations fire-stations.geojson hospitals.csv --at 35.2274,-80.838
    """
    home, found = find_home(context.home), list[places.Station]()
    refuse_newer(places.stations_file(home))
    for file in files:
        try:
            with reading(file) as (source, _):
                read = places.read_stations(source, encoding)
        except ValueError as error:
            raise Failure(f"{file}: {error}") from None
        found += read.stations
        if read.unplaced:
            context.note(f"{file}: left out {len(read.unplaced)} with no position: {', '.join(read.unplaced[:5])}")
        if read.guessed_encoding:
            context.note(f"{file}: read as {read.guessed_encoding}; if names look wrong, give --encoding")
    if files:
        places.save_stations(home, places.merged(found))
    known, origin = places.load_stations(home), at or ((fix := last_fix(home)) and fix.position) or None
    rows = (
        {"name": it.name, **asdict(it.position), "phone": it.phone, "node": it.node}
        | {"distance": round(distance(origin, it.position)) if origin else None}
        for it in (places.by_distance(known, origin) if origin else known)
    )
    context.table(rows, STATIONS, "there are no stations; load them with `dtn crash stations FILE`")
