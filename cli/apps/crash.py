"""`dtn crash`: crash alerts."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import click

from cli.apps._crash_setup import setup, short_text, stations
from cli.apps._declaring import AppGroup, Words
from cli.apps._position import at_option, gps_option, locate
from cli.apps._sensors import EnterKey, log_options, stated
from cli.apps._watching import changes, note_newer, ring
from cli.commands.subscriptions import count_option, timeout_option
from cli.context import Columns, Context, Failure, Row, pass_context
from cli.file_io import reading
from cli.params import PATH, TIME
from dtnd.apps.common import stations as places
from dtnd.apps.common.formats import NewerFormatError, refuse_newer
from dtnd.apps.common.positions import Position
from dtnd.apps.crash import outbox, sending
from dtnd.apps.crash.alerts import INTERESTS, Alert, AlertError, Board, State
from dtnd.apps.crash.call import Call
from dtnd.apps.crash.detection import Crash, Grade, Sample, Travel, find_crashes
from dtnd.apps.crash.iio import find_devices, read_iio
from dtnd.apps.crash.layout import SensorError
from dtnd.apps.crash.logs import read_log
from dtnd.apps.crash.profile import profile_file
from dtnd.apps.crash.watch import COUNTDOWN, Watch, Whereabouts, new_call
from dtnd.client import Client, NotRunningError
from dtnd.home import find_home
from dtnd.units import format_time

_LISTEN_EVERY = 0.5
"""A station's turn comes with the alert's age, and no arrival tells of it."""
countdown_option = click.option(
    "--countdown", type=TIME, default=COUNTDOWN, help="The time to cancel; 20s if not given."
)


@contextmanager
def _explained(file: Path | None) -> Iterator[None]:
    try:
        yield
    except SensorError as error:
        raise Failure(f"{'standard input' if str(file) == '-' else file}: {error}" if file else str(error)) from None


@click.group(cls=AppGroup, errors=(AlertError,), commands=[setup, stations])
def crash() -> None:
    """Detect a vehicle's crash, and call the nearest rescuers.

    \b
    Examples:
      dtn crash replay drive.csv --speed 50
      dtn crash watch --gps gpsd
      dtn crash standby --station 'Fire Station 13' && dtn crash listen
    """


CRASHES: Columns = {
    "time": lambda row: f"{row['time']:.3f}",
    "grade": lambda row: row["grade"],
    "peak g": lambda row: row["peak_g"],
    "peak deg/s": lambda row: row["peak_spin"],
    "km/h": lambda row: row["speed"],
    "in a vehicle": lambda row: row["travel"],
}


def _crash_row(found: Crash) -> Row:
    measured = {name: (value := getattr(found, name)) and round(value, 1) for name in ("peak_g", "peak_spin", "speed")}
    return {"time": round(found.time, 6), "grade": found.grade, **measured, "travel": found.travel}


@crash.command()
@click.argument("file", type=PATH, metavar="FILE|-")
@log_options
@pass_context
def replay(context: Context, /, file: Path, speed: float | None, **options: Any) -> None:
    """List the crashes in a sensor log. It needs no daemon, and sends nothing.

    Columns and units come from the header, or else from the values. Times are the log's own, in seconds.

    \b
    Examples:
      dtn crash replay drive.csv --speed 50
      dtn crash replay raw.txt --columns ax,ay,az,-,speed --rate 400 --accel-unit mg
    """
    with _explained(file), reading(file) as (source, _):
        crashes = list(find_crashes(read_log(source.fileno(), stated(options), context.note), lambda: speed))
    if any(each.travel is Travel.SPEED_UNKNOWN for each in crashes):
        context.note("where the speed is unknown, the sensor is taken to be in a vehicle; --speed says otherwise")
    context.table(map(_crash_row, crashes), CRASHES, "no crash found")


def _run(context: Context, calls: Iterable[Call], countdown: float) -> None:
    def report(event: str, line: str, **facts: object) -> None:
        # A terminal or a pipe that has gone must not stop the alert.
        with suppress(OSError):
            if event == "countdown":
                ring()
            context.emit({"event": event, **facts, "text": line}, line)

    home = find_home(context.home)
    for path in (profile_file(home), places.stations_file(home)):
        try:
            refuse_newer(path)
        except NewerFormatError as error:
            context.note(f"{error}. Until then alerts go without it")
    watching = Watch(home, countdown, EnterKey(), report)
    watching.run(calls)
    if watching.outbox.problem:
        raise Failure(f"{watching.outbox.problem}. The alert is kept, and `dtn crash watch` will send it")


@crash.command()
@click.argument("file", type=PATH, required=False, metavar="[FILE|-]")
@click.option("--iio", multiple=True, metavar="DEVICE", help="By number, name or folder; else every IIO device.")
@at_option
@gps_option
@countdown_option
@log_options
@pass_context
def watch(context: Context, /, file: Path | None, iio: tuple[str, ...], speed: float | None, **options: Any) -> None:
    """Watch the sensors, and call for help after a crash unless it is cancelled.

    It reads IIO devices, or else CSV from FILE or standard input. The speed comes from them or from --gps.

    \b
    Examples:
      dtn crash watch --gps gpsd
      read-imu | dtn crash watch - --gps /dev/ttyACM0
    """
    if file and iio:
        raise click.UsageError("give either FILE or --iio")
    home = find_home(context.home)
    try:
        context.client.close()
    except NotRunningError as error:
        context.note(f"{error}. Until then an alert can go by SMS only")
    here = Whereabouts(home, options["at"], options["gps"], context.note)
    if here.fix() is None:
        context.note("there is no position yet, so no station can be chosen; give --gps or --at")

    def calls(batches: Iterable[list[Sample]]) -> Iterator[Call]:
        for found in find_crashes(batches, here.kmh if speed is None else lambda: speed):
            yield new_call(home, found.grade, here.fix(), found)

    with _explained(file), closing(here):
        if file is None:
            _run(context, calls(read_iio(find_devices(iio), context.note)), options["countdown"])
            return
        with reading(file) as (source, size):
            found = calls(read_log(source.fileno(), stated(options), context.note, live=size is None))
            # A file on disk is read to its end first, so that a damaged one sends nothing.
            _run(context, found if size is None else list(found), options["countdown"])


@crash.command()
@click.option("--grade", type=Words(*Grade), default="major", show_default=True, help="How grave it is.")
@at_option
@gps_option
@countdown_option
@pass_context
def send(context: Context, grade: Grade, at: Position | None, gps: str | None, countdown: float) -> None:
    """Raise a crash alert by hand.

    \b
    Example:
      dtn crash send --grade critical --at 35.2274,-80.838 --countdown 0
    """
    home = find_home(context.home)
    with closing(Whereabouts(home, at, gps, context.note)) as here:
        _run(context, [new_call(home, grade, here.fix())], countdown)


@crash.command()
@click.argument("alert_id", metavar="[ID]", required=False)
@pass_context
def cancel(context: Context, alert_id: str | None) -> None:
    """Stop the countdown, or else call off this node's latest alert.

    \b
    Example:
      dtn crash cancel
    """
    alert = outbox.cancel(find_home(context.home), alert_id, lambda event, line, **_: context.note(line))
    line = f"alert {alert.id[:12]} is called off" if alert else "cancelled before it was published"
    context.emit({"event": "cancelled", "id": alert and alert.id}, line)


ALERTS: Columns = {
    "id": lambda row: row["id"][:12],
    "state": lambda row: " by ".join(filter(None, (row["state"], ", ".join(row["acknowledged_by"])))),
    "grade": lambda row: row["grade"],
    "age": lambda row: format_time(row["age"]),
    "from": lambda row: row["source"],
    "position": lambda row: row["place"],
    "who": lambda row: "; ".join(filter(None, (row["person"], row["vehicle"]))),
    "called": lambda row: ", ".join(row["stations"] + row["responders"]),
    "for you": lambda row: "yes" if row["for_here"] else "",
}


def _coordinates(position: Position | None) -> Row:
    return {"lat": position and position.lat, "lon": position and position.lon}


def _alert_row(board: Board, alert: Alert) -> Row:
    call = alert.call
    return {name: value for name, value in call.to_json().items() if name != "position"} | {
        "id": alert.id,
        "source": alert.source,
        "state": alert.state,
        "age": alert.age,
        "place": call.place,
        **_coordinates(call.position),
        "stations": [name for name, _ in alert.called_stations],
        "responders": list(alert.responders),
        "acknowledged_by": sorted({each.by for each in alert.acknowledgements}),
        "for_here": board.calls_here(alert),
    }


@crash.command("list")
@pass_context
def list_alerts(context: Context) -> None:
    """List crash alerts, those that no one has acknowledged first.

    \b
    Example:
      dtn crash list
    """
    board = Board.read(context.client)
    context.table((_alert_row(board, each) for each in board.alerts), ALERTS, "there are no crash alerts")
    note_newer(context, context.client.objects(INTERESTS))


@crash.command()
@count_option
@timeout_option
@pass_context
def listen(context: Context, count: int | None, timeout: float | None) -> None:
    """Ring for each alert that calls this node, and say when it is answered or called off.

    \b
    Example:
      dtn crash listen
    """
    board, followed = Board.read(context.client), set[str]()
    if not board.is_base and board.node not in board.standbys:
        context.note("this node is not standing by, so few alerts will call it; run `dtn crash standby`")

    def look(client: Client) -> Iterator[tuple[Hashable, tuple[Alert, Row]]]:
        board = Board.read(client)
        for alert in board.alerts:
            if alert.id in followed or (alert.state is State.CALLING and board.calls_here(alert)):
                followed.add(alert.id)
                yield (alert.id, alert.state), (alert, _alert_row(board, alert))

    for alert, row in changes(context, INTERESTS, look, count, timeout, _LISTEN_EVERY):
        if alert.state is State.CALLING:
            ring()
        context.emit(row, f"{alert.id[:12]}  {ALERTS['state'](row)}  {alert.source}: {alert.call}")


@crash.command()
@click.argument("alert_id", metavar="ID")
@click.option("--note", default="", metavar="TEXT", help="For the vehicle and the other rescuers.")
@pass_context
def acknowledge(context: Context, alert_id: str, note: str) -> None:
    """Say that help is on its way, so that no more stations are called.

    \b
    Example:
      dtn crash acknowledge 3fa9 --note 'Engine 13, six minutes'
    """
    alert = Board.read(context.client).find(alert_id)
    sending.acknowledge(context.client, alert, short_text(note, "--note"))
    board = Board.read(context.client)
    context.emit(_alert_row(board, board.find(alert.id)), f"acknowledged {alert.id[:12]}: {alert.call}")


@crash.command()
@click.option("--station", default="", metavar="NAME", help="Answer for this station, as the vehicles' file names it.")
@click.option("--off", is_flag=True, help="Go off duty.")
@at_option
@gps_option
@pass_context
def standby(context: Context, station: str, off: bool, at: Position | None, gps: str | None) -> None:
    """Offer this node as a responder for 12 hours, or as a station's for a year.

    \b
    Examples:
      dtn crash standby --gps gpsd
      dtn crash standby --station 'Fire Station 13' --at 35.2577,-80.8921
    """
    station = short_text(station, "--station", places.LONGEST_NAME)
    fix = None if off else locate(context, at, gps)
    sending.stand_by(context.client, fix.position if fix else None, station, on_duty=not off)
    line = "off duty" if off else f"standing by as {station or 'a responder'}, at {fix or 'an unknown position'}"
    context.emit({"on_duty": not off, "station": station or None, **_coordinates(fix.position if fix else None)}, line)
