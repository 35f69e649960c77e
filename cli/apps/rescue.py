"""`dtn rescue`: plan pick-ups at the base, and follow them in the field."""

from collections.abc import Sequence

import click

from cli.apps._extras import need_base
from cli.apps._position import POSITION
from cli.apps.triage import COLOUR, TAG, TEXT
from cli.context import Columns, Context, Failure, pass_context
from cli.params import TIME, Parsed
from dtnd.apps.common.formats import UPGRADE, is_current
from dtnd.apps.common.positions import Position
from dtnd.apps.routes import orders, planning, progress
from dtnd.apps.routes.solver import SEARCH_TIME
from dtnd.apps.triage import Colour, Register, Transport, read_register

LONGEST_SEARCH = 600
_NAMED = 10
_PLANNED: Columns = {
    "team": lambda row: row["team"],
    "trip": lambda row: row["trip"],
    "stop": lambda row: row["stop"],
    "tag": lambda row: row["tag"],
    "colour": lambda row: row["colour"] or "unknown",
    "position": lambda row: f"{row['lat']:.5f},{row['lon']:.5f}",
    "round trip": lambda row: f"{row['trip_metres'] / 1000:.1f} km" if row["stop"] == 1 else None,
}
_FOLLOWED: Columns = {
    **_PLANNED,
    "transport": lambda row: row["transport"],
    "name": lambda row: row["name"],
    "booked": lambda row: ", ".join(row["booked"]),
    "route": lambda row: row["route_state"],
}


def _team(text: str) -> tuple[str, int]:
    name, _, capacity = text.replace("=", ":").partition(":")
    if not (name and capacity.isdecimal() and len(capacity) < 9 and 1 <= int(capacity) <= orders.MAX_CAPACITY):
        raise ValueError(f"{text!r} is not a team; write NODE:CAPACITY, with a capacity of 1 to {orders.MAX_CAPACITY}")
    return name, int(capacity)


def _some(tags: Sequence[str]) -> str:
    return ", ".join(tags[:_NAMED]) + (f" and {len(tags) - _NAMED} more" if tags[_NAMED:] else "")


@click.group()
def rescue() -> None:
    """Plan pick-up routes for rescue teams, and follow them.

    \b
    Examples:
      dtn rescue ready --capacity 4           on a team's device
      dtn rescue plan --at 35.2274,-80.8380   at the base
      dtn rescue picked-up T17                on the team's device
    """


@rescue.command()
@click.option(
    "--capacity",
    type=click.IntRange(0, orders.MAX_CAPACITY),
    required=True,
    help="How many casualties it takes at once; 0 stands it down.",
)
@pass_context
def ready(context: Context, capacity: int) -> None:
    """Report this device's team in to the base.

    \b
    Example:
      dtn rescue ready --capacity 4
    """
    sent = orders.report_in(context.client, capacity)
    row = {"team": sent.source, "capacity": capacity, "id": sent.id, "state": sent.state}
    context.emit(row, f"{sent.source} is ready for {capacity} at a time" if capacity else f"{sent.source} stands down")


@rescue.command()
@pass_context
def teams(context: Context) -> None:
    """List the teams that have reported in.

    \b
    Example:
      dtn rescue teams
    """
    reports = context.client.objects(f"type={orders.TEAM}")
    rows = [{"team": team, "capacity": capacity} for team, capacity in orders.capacities(reports).items()]
    columns: Columns = {"team": lambda row: row["team"], "capacity": lambda row: row["capacity"]}
    context.table(rows, columns, "no team has reported in")
    for team in sorted({found.source for found in reports if not is_current(found)}):
        context.note(f"a report by {team} is left out, since it was {UPGRADE}")


@rescue.command()
@click.option(
    "--team", "named", type=Parsed("node:capacity", _team), multiple=True, help="Else all that have reported in."
)
@click.option("--at", type=POSITION, help="The drop-off point; else the last plan's, else this node's position.")
@click.option("--colour", "--color", "colours", type=COLOUR, multiple=True, help="Only these; else all but black.")
@click.option("--trips", type=click.IntRange(1), metavar="N", help="Add to a team's first N trips only.")
@click.option("--search-time", "seconds", type=TIME, default=SEARCH_TIME, help=f"At most; else {SEARCH_TIME:g}s.")
@click.option("--dry-run", is_flag=True, help="Show the plan, and send nothing.")
@pass_context
def plan(
    context: Context,
    named: tuple[tuple[str, int], ...],
    at: Position | None,
    colours: tuple[Colour, ...],
    trips: int | None,
    seconds: float,
    dry_run: bool,
) -> None:
    """Share out the casualties that are on no route, reds first, and send each team its route and its tags.

    A casualty stays with the team that was given it, until `dtn rescue recall`.

    \b
    Examples:
      dtn rescue plan --at 35.2274,-80.8380
      dtn rescue plan --team amb1:2 --team truck1:6 --colour red --colour yellow --trips 3
    """
    if len(dict(named)) < len(named):
        raise click.UsageError("a team is named twice")
    if seconds > LONGEST_SEARCH:
        raise click.UsageError(f"--search-time may be {LONGEST_SEARCH} s at most")
    need_base("pyvrp")
    made = planning.plan(
        context.client,
        dict(named),
        at,
        colours=colours or planning.LIVING,
        most_trips=trips,
        seconds=seconds,
        send=not dry_run,
    )
    rows = [visit.to_json() for visit in progress.visits(made.routes, Register())]
    unknown_here = ("name", "transport", "booked", "route_state")
    context.table(
        ({key: value for key, value in row.items() if key not in unknown_here} for row in rows),
        _PLANNED,
        "there is nobody to plan for",
    )
    for reason, tags in made.left_out.items():
        context.note(f"on no route ({reason}): {_some(tags)}")
    _warn(context)


@rescue.command()
@click.argument("team", required=False)
@pass_context
def show(context: Context, team: str | None) -> None:
    """Show this device's route, or at a base every team's. `dtn triage show TAG` has a casualty's record.

    \b
    Examples:
      dtn rescue show
      dtn --json rescue show amb1
    """
    found = progress.read_visits(context.client, team)
    context.table((visit.to_json() for visit in found), _FOLLOWED, "there is no route")
    if not context.as_json:
        for drop_off in dict.fromkeys(visit.route.drop_off for visit in found):
            context.note(f"trips start and end at {drop_off}")
    _warn(context)


def _warn(context: Context) -> None:
    given = orders.Orders.read(context.client)
    if given.has_newer:
        context.note(f"a route is left out, since it was {UPGRADE}")
    if untold := given.untold():
        context.note(f"two bases planned at once, and {_some(sorted(untold))} must be told; run `dtn rescue plan`")


@rescue.command()
@click.argument("team")
@click.option("--now", is_flag=True, help="Free them before the team has heard, as when its device is lost.")
@pass_context
def recall(context: Context, team: str, now: bool) -> None:
    """Take back the casualties that a team has not picked up. They can be planned again once its device has heard.

    \b
    Example:
      dtn rescue recall amb1
    """
    tags = [stop.tag for stop in planning.recall(context.client, team, now)]
    when = "now" if now else f"once {team} has heard"
    context.emit({"team": team, "recalled": tags}, f"recalled {len(tags)}; they can be planned again {when}")


def _mark(context: Context, tags: Sequence[str], stage: Transport, place: str | None = None) -> None:
    marked = progress.mark(context.client, tags, stage, place)
    for tag in marked:
        context.emit({"tag": tag, "transport": stage}, f"{tag}  {stage}")
    if not marked:
        context.note(f"{stage} already")


@rescue.command("picked-up")
@click.argument("tags", nargs=-1, required=True, type=TAG, metavar="TAG...")
@pass_context
def picked_up(context: Context, tags: tuple[str, ...]) -> None:
    """Tell the base that these casualties are aboard.

    \b
    Example:
      dtn rescue picked-up T17 T18
    """
    _mark(context, tags, Transport.PICKED_UP)


@rescue.command("handed-over")
@click.argument("tags", nargs=-1, type=TAG, metavar="[TAG]...")
@click.option("--place", type=TEXT, help="Where they are now.")
@pass_context
def handed_over(context: Context, tags: tuple[str, ...], place: str | None) -> None:
    """Tell the base that these casualties, or all who are aboard, have been handed over.

    \b
    Examples:
      dtn rescue handed-over --place 'General Hospital'
      dtn rescue handed-over T17
    """
    if not (chosen := tags or progress.aboard(read_register(context.client))):
        raise Failure("nobody is marked as picked up by this device; name the tags")
    _mark(context, chosen, Transport.HANDED_OVER, place)
