"""Rescue routes: the base plans and follows them, and a team works through its own."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby

from markupsafe import Markup
from starlette.responses import Response

from dtnd.apps.common.formats import UPGRADE
from dtnd.apps.common.gps import last_fix
from dtnd.apps.common.positions import parse_position
from dtnd.apps.console import Console, Page, View
from dtnd.apps.console.view import tag_url
from dtnd.apps.console.views._nodes import responders
from dtnd.apps.routes import orders, planning, progress
from dtnd.apps.routes.orders import Orders, Route
from dtnd.apps.routes.progress import Visit
from dtnd.apps.triage import Casualty, Colour, Transport, parse_tag
from dtnd.apps.triage.entries import tag_key
from dtnd.apps.triage.report import parse_text

PATH = "/rescue"
_read: dict[object, Orders] = {}


@dataclass(frozen=True, slots=True)
class _Work:
    """One team's."""

    route: Route
    visits: Sequence[Visit]
    aboard: Collection[str] | None
    """On a team's device, those that it has picked up itself. One whom another team took is done with."""

    def _is_open(self, visit: Visit) -> bool:
        if visit.stage is Transport.PICKED_UP and visit.casualty and self.aboard is not None:
            return visit.casualty.tag in self.aboard
        return visit.stage is not Transport.HANDED_OVER

    def count(self, stage: str) -> int:
        return sum(visit.stage == stage for visit in self.visits)

    @property
    def trips(self) -> list[list[Visit]]:
        """Those that are not finished."""
        trips = (list(visits) for _, visits in groupby(self.visits, lambda visit: visit.trip))
        return [trip for trip in trips if any(map(self._is_open, trip))]

    @property
    def line(self) -> str:
        """The next trip, for the map."""
        stops = [visit.position for trip in self.trips[:1] for visit in trip]
        points = [[each.lat, each.lon] for each in (self.route.drop_off, *stops, self.route.drop_off)]
        return json.dumps({"team": self.route.team, "points": points})


async def _orders(console: Console) -> Orders:
    """Pages are drawn again with every new tag, but routes change seldom."""
    key = tuple((each.id, each.state, each.revoked) for each in console.objects(orders.ROUTE))
    if console.connected and key not in _read:
        fresh = await console.run(Orders.read)
        _read.clear()
        _read[key] = fresh
    return next(iter(_read.values()), Orders(()))


async def show(page: Page) -> Response:
    console, given = page.console, await _orders(page.console)
    aboard = None if console.is_base else progress.aboard(console.register)
    work = [_Work(route, progress.visits([route], console.register), aboard) for route in given.current().values()]
    ready = orders.capacities(console.objects(orders.TEAM))
    if not console.is_base:
        return await page.render(
            "rescue/team.html", work=work, aboard=aboard, capacity=ready.get(console.status["name"])
        )
    new, left_out = planning.unplanned(given, console.register, planning.LIVING)
    nodes = sorted(await responders(console), key=lambda node: node["name"] not in ready)
    return await page.render(
        "rescue/base.html",
        work=[each for each in work if each.visits],
        teams={node["name"]: ready.get(node["name"]) for node in nodes if not node["revoked"]},
        new=[(colour, len(list(stops))) for colour, stops in groupby(new, lambda stop: stop.colour)],
        left_out=left_out,
        untold=sorted(given.untold()),
        drop_off=given.last_drop_off or (fix.position if (fix := last_fix(console.home)) else None),
        colours=planning.LIVING,
    )


def _whole(text: str, most: int = orders.MAX_CAPACITY) -> int:
    if not (text.isdecimal() and len(text) < 9 and int(text) <= most):
        raise ValueError(f"{text[:20]!r} is not a number from 0 to {most}.")
    return int(text)


async def plan(page: Page) -> Response:
    given = {name.removeprefix("team-"): page.parsed(name, _whole) for name in page.form if name.startswith("team-")}
    teams = {name: capacity for name, capacity in given.items() if capacity}
    colours = [colour for colour in Colour if page.text(colour)]
    if not teams or not colours:
        raise ValueError("Give at least one team a capacity, and tick at least one colour.")
    drop_off, most_trips = parse_position(page.text("at")), page.parsed("trips", _whole)
    made = await page.console.run(planning.plan, teams, drop_off, colours=colours, most_trips=most_trips)
    stops = sum(len(route.stops) for route in made.routes)
    return page.redirect(PATH, f"{stops} casualties are on these teams' routes, which leave with the next contact.")


async def recall(page: Page) -> Response:
    team, at_once = page.text("team"), bool(page.text("now"))
    freed = await page.console.run(planning.recall, team, at_once)
    when = "now" if at_once else f"once {team} has heard"
    return page.redirect(PATH, f"Recalled {len(freed)}. They can be planned again {when}.")


async def ready(page: Page) -> Response:
    await page.console.run(orders.report_in, _whole(page.text("capacity")))
    return page.redirect(PATH, "Saved. The base learns of it with the next contact.")


async def mark(page: Page) -> Response:
    tags = [parse_tag(tag) for tag in page.form.getlist("tag") if isinstance(tag, str)]
    stage, place = Transport(page.text("stage")), page.parsed("place", parse_text)
    await page.console.run(progress.mark, tags, stage, place)
    back = tag_url(tags[0]) if tags and page.text("stay") else PATH
    return page.redirect(back, f"{', '.join(tags)}: {stage.replace('-', ' ')}.")


async def on_tag(page: Page, casualty: Casualty) -> Markup | None:
    key = tag_key(casualty.tag)
    routes = [
        it for it in (await _orders(page.console)).current().values() if any(stop.key == key for stop in it.stops)
    ]
    visit = next((each for each in progress.visits(routes, page.console.register) if each.stop.key == key), None)
    return page.fragment("rescue/tag.html", visit=visit) if visit else None


def _still_to_fetch(console: Console) -> int:
    if console.is_base:
        return 0
    routes = [route for given in _read.values() for route in given.current().values()]
    return sum(visit.stage is Transport.ASSIGNED for visit in progress.visits(routes, console.register))


async def _keep_orders(console: Console) -> None:
    """So that a team sees the badge on whichever page it has open."""
    while True:
        version, before = console.version, list(_read)
        await _orders(console)
        if list(_read) != before:
            console.changed()
        await console.wait_for_change(version)


async def _warn_of_newer(page: Page) -> Markup | None:
    is_due = page.request.url.path == PATH and (await _orders(page.console)).has_newer
    return Markup('<p class="banner danger">A route was {}.</p>').format(UPGRADE) if is_due else None


VIEW = View(
    "Rescue",
    {PATH: show},
    {f"{PATH}/plan": plan, f"{PATH}/recall": recall, f"{PATH}/ready": ready, f"{PATH}/mark": mark},
    order=30,
    types=[orders.ROUTE, orders.TEAM],
    badge=_still_to_fetch,
    banner=_warn_of_newer,
    tag_section=on_tag,
    background=_keep_orders,
)
