"""`dtn sim`: which router suits an incident."""

import importlib.util
import itertools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from cli.commands import sim_results
from cli.context import Context, Failure, Row, pass_context
from cli.params import PATH, RATE, SIZE, TIME, Parsed
from dtnd.units import parse_size

USUAL_ROUTERS = ("relay", "maxprop", "prop2ttr", "ttr")
_GENERATING = ("nodes", "returning", "count", "size", "speed")


def _share(text: str) -> float:
    try:
        share = float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        share = -1
    if not 0 <= share <= 1:
        raise ValueError(f"{text!r} is not a share; write it like 0.3 or 30%")
    return share


def _whole(most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.strip().isdecimal() or not 1 <= int(text) <= most:
            raise ValueError(f"{text!r} is not a whole number from 1 to {most}")
        return int(text)

    return parse


def _speeds(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split("-") if "-" in text else (text, text))
    except ValueError:
        low = high = 0
    if not 0 <= low <= high <= 100 or not high:
        raise ValueError(f"{text!r} is not a range of speeds; write it in m/s, like 0-2.5")
    return low, high


def _swept(name: str, parse: Callable[[str], Any]) -> Parsed:
    return Parsed(f"{name}[,...]", lambda text: tuple(map(parse, text.split(","))))


@contextmanager
def _progress(total: int) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    # It is refreshed by hand, because a refreshing thread must not be running when the workers are forked.
    with Progress(
        console=Console(stderr=True), transient=True, auto_refresh=False, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(f"{total} runs", total=total)
        bar.refresh()
        yield lambda done: bar.update(task, completed=done, refresh=True)


def _check_outputs(csv_file: Path | None, plot: Path | None, swept: list[str]) -> None:
    """Before the runs, which can take an hour."""
    from routing.sim.plots import FORMATS

    for path in filter(None, (csv_file, plot)):
        if not path.parent.is_dir():
            raise Failure(f"{path.parent}: there is no such folder")
    if plot and (plot.suffix.lower() not in FORMATS or len(swept) > 1):
        raise click.UsageError(f"--plot takes a file that ends in {', '.join(FORMATS)}, and at most one swept setting")
    if plot and not importlib.util.find_spec("matplotlib"):
        raise Failure("plots need matplotlib; install the extra with `pip install '.[plots]'`")


def _scenario_source(given: dict[str, Any]) -> Any:
    """The trace from files, or None if scenarios are to be generated."""
    from routing.sim import trace

    contacts, messages = given["contacts"], given["messages"]
    if contacts is None:
        if messages is not None:
            try:
                given["count"] = tuple(map(_whole(10**6), str(messages).split(",")))
            except ValueError:
                raise click.UsageError("--messages is a FILE with --contacts, and a number without") from None
        return None
    if messages is None or any(given.get(key) for key in _GENERATING):
        raise click.UsageError(
            "--contacts needs --messages FILE, and goes with none of --nodes, --returning, --size, --speed"
        )
    try:
        return trace.read(contacts, messages)
    except trace.TraceError as error:
        raise Failure(str(error)) from None


@click.command()
@click.option(
    "--contacts", type=PATH, metavar="FILE", help="The ONE's CONN events, plain or gzipped. Node 0 is the base."
)
@click.option(
    "--messages",
    type=PATH,
    metavar="FILE|N",
    help="With --contacts, The ONE's C events. Without, how many to make: 2000.",
)
@click.option(
    "--routing",
    "names",
    multiple=True,
    metavar="ROUTER",
    help=f"Repeat it, or say all. If not given: {', '.join(USUAL_ROUTERS)}.",
)
@click.option("--nodes", type=_swept("n", _whole(2000)), help="Nodes besides the base: 60.")
@click.option("--returning", type=_swept("share", _share), help="The share of nodes that return to the base: 1.")
@click.option("--size", type=_swept("size", parse_size), help="Of each message: 225kB.")
@click.option("--speed", type=Parsed("low-high", _speeds), help="Walking speeds in m/s: 0-2.5.")
@click.option("--urgent", type=_swept("share", _share), default="0", help="The share of messages that are urgent: 0.")
@click.option(
    "--ttr-error", type=_swept("share", _share), default="0.3", help="How wrong a TTR may be, either way: 0.3."
)
@click.option(
    "--ttr-unset",
    type=_swept("share", _share),
    default="0",
    is_flag=False,
    flag_value="1",
    help="The share of nodes that set no TTR: 0.",
)
@click.option("--dying", type=_swept("share", _share), default="0", help="The share of nodes that die on the way: 0.")
@click.option("--buffer", type=SIZE, default="5MB", help="Each node's store, but the base's: 5MB.")
@click.option("--rate", type=RATE, default="54Mbit", help="The radio's rate: 54Mbit.")
@click.option(
    "--battery", type=click.FloatRange(1, 1e12), metavar="JOULES", help="Give the routers a battery that drains."
)
@click.option("--duration", type=TIME, help="6000 s for a generated scenario; to its end for a trace.")
@click.option(
    "--origin-keeps/--no-origin-keeps",
    default=True,
    help="Published routers keep no copy at the origin after a hand-over.",
)
@click.option(
    "--back-pressure/--no-back-pressure",
    default=True,
    help="Published routers hand over into a full store, which then drops.",
)
@click.option(
    "--runs",
    type=click.IntRange(1, 10_000),
    default=1,
    metavar="N",
    help="With 2 or more, 95 % confidence intervals are given.",
)
@click.option("--seed", type=int, default=1, help="Of the first run: 1.")
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="Processes: one for each core.")
@click.option("--csv", "csv_file", type=PATH, metavar="FILE", help="Also write the results here.")
@click.option("--plot", type=PATH, metavar="FILE", help="Also draw them, as PNG, SVG or PDF.")
@pass_context
def sim(
    context: Context, /, names: tuple[str, ...], runs: int, csv_file: Path | None, plot: Path | None, **given: Any
) -> None:
    """Compare routers on a contact trace, or on a generated disaster. Needs no daemon.

    It runs the daemon's own exchange and routers. A list such as --nodes 15,30,60 sweeps that setting.

    \b
    Examples:
      dtn sim --nodes 20 --messages 500 --runs 5
      dtn sim --nodes 15,30,45 --returning 30% --routing relay --routing maxprop --plot nodes.png
      dtn sim --contacts contacts.txt.gz --messages messages.txt.gz --routing all
    """
    from routing import routers
    from routing.sim import study
    from routing.sim.disaster import Disaster
    from routing.sim.engine import Equipment
    from routing.sim.script import Luck

    chosen = list(
        dict.fromkeys(
            routers.names() if "all" in names else [n for it in names for n in it.split(",")] or USUAL_ROUTERS
        )
    )
    for name in chosen:
        try:
            routers.find(name)
        except routers.UnknownRouterError as error:
            raise click.UsageError(str(error)) from None
    trace, duration = _scenario_source(given), given["duration"]
    if duration is not None and not 0 < duration <= (10**9 if trace else 10**6):
        raise click.UsageError("--duration must be over 0, and for a generated scenario at most 11 days")
    luck = {key: given[key] for key in ("urgent", "ttr_error", "ttr_unset", "dying")}
    layout = {"nodes": given["nodes"] or (60,), "returning": given["returning"] or (1.0,)}
    layout |= {"messages": given.get("count") or (2000,), "size": given["size"] or (225_000,)}
    settings = luck if trace else layout | luck
    swept = [key for key, values in settings.items() if len(values) > 1]
    _check_outputs(csv_file, plot, swept)
    equipment = Equipment(
        given["buffer"], given["rate"], given["battery"], given["origin_keeps"], given["back_pressure"]
    )
    cases = [dict(zip(settings, values, strict=True)) for values in itertools.product(*settings.values())]

    def run(case: dict[str, Any], seed: int, name: str) -> study.Run:
        extent: dict[str, Any] = {"speeds": given["speed"] or (0.0, 2.5), "duration": duration or 6000.0}
        scenario = trace or Disaster(**{key: case[key] for key in layout}, **extent)
        return study.Run(scenario, name, seed, Luck(**{key: case[key] for key in luck}), equipment, duration)

    planned = [run(case, given["seed"] + n, name) for case in cases for n in range(runs) for name in chosen]
    with _progress(len(planned)) as progress:
        outcomes = study.simulate_all(planned, given["jobs"], progress)
    rows: list[Row] = []
    for (index, case), (place, name) in itertools.product(enumerate(cases), enumerate(chosen)):
        summary = study.summarise(outcomes[index * runs * len(chosen) + place :: len(chosen)][:runs])
        means = {key: it.mean and round(it.mean, 4) for key, it in summary.items()}
        margins = {f"{key}_ci": it.margin and round(it.margin, 4) for key, it in summary.items()}
        rows.append({"routing": name, **case, "runs": runs, **means, **margins})
    context.table(rows, sim_results.columns(swept, any(given["urgent"])), "")
    if csv_file:
        sim_results.write_csv(rows, csv_file)
    if plot:
        from routing.sim import plots

        plots.draw(rows, swept[0] if swept else None, plot)
