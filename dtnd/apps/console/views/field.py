"""The responder's screen: the time to return, the tags and their states, and the wizard.

The wizard keeps its answers in the address, so the browser's Back button undoes one, and a reload loses none.
"""

from dataclasses import replace
from urllib.parse import urlencode

import trio
from starlette.responses import Response

from dtnd.apps.common import gps
from dtnd.apps.common.positions import parse_position
from dtnd.apps.console import FIELD, Page, View
from dtnd.apps.console.view import tag_url
from dtnd.apps.console.views import _reports
from dtnd.apps.triage import Casualty, Colour, parse_tag
from dtnd.apps.triage.colours import parse_colour
from dtnd.apps.triage.engine import next_question
from dtnd.apps.triage.findings import Value, parse_age
from dtnd.apps.triage.protocols import DISCLAIMER, PROTOCOLS, parse_protocol
from dtnd.apps.triage.recording import MOST_NAMED
from dtnd.apps.triage.report import Report, new_tag
from dtnd.units import parse_time

SHOWN = 100
UNKNOWN = "unknown"
_SEEN_DIGITS = 8


async def screen(page: Page) -> Response:
    mine = [
        each
        for each in page.console.register
        if any(entry.own or entry.via or entry.state == "delivered" for entry in each.entries)
    ]
    mine.sort(key=lambda each: (each.state == "delivered", each.order[0], -each.entries[-1].born))
    return await page.render("field/screen.html", tags=mine, shown=SHOWN)


async def set_ttr(page: Page) -> Response:
    typed = page.text("ttr")
    await page.console.call("ttr", ttr=None if typed == "off" else parse_time(typed))
    page.console.changed()
    return page.redirect("/field")


def _answered(page: Page) -> tuple[Report, list[str]]:
    """The report so far, and the findings that were asked for."""
    tag, age = parse_tag(page.text("tag")), page.parsed("age", parse_age)
    report = Report(tag, age=age, protocol=page.parsed("protocol", parse_protocol))
    findings: dict[str, Value] = {}
    asked: list[str] = []
    while (question := next_question(report.rules, findings, asked)) and (answer := page.text(question.finding)):
        if answer in question.answers:
            findings[question.finding] = question.answers[answer]
        asked.append(question.finding)
    return replace(report, findings=findings), asked


def _seen(casualty: Casualty | None) -> str:
    entries = [each for each in casualty.entries if each.facets] if casualty else []
    return ".".join(each.id[:_SEEN_DIGITS] for each in entries[-MOST_NAMED:])


async def wizard(page: Page) -> Response:
    so_far = dict(page.request.query_params)
    if "tag" not in so_far:
        return await page.render("field/scan.html", disclaimer=DISCLAIMER)
    tag = page.parsed("tag", parse_tag) or new_tag()
    known = page.console.register.get(tag)
    if "seen" not in so_far or not page.text("tag"):
        return page.redirect("/triage?" + urlencode({"tag": tag, "seen": _seen(known)}))
    report, asked = _answered(page)
    values = {
        "report": report,
        "known": known,
        "disclaimer": DISCLAIMER,
        "link": lambda **more: "/triage?" + urlencode(so_far | more),
    }
    if "decide" not in so_far:
        if report.age is None and report.protocol is None:
            return await page.render("field/protocol.html", protocols=list(PROTOCOLS.values())[2:], **values)
        if question := next_question(report.rules, report.findings, asked):
            return await page.render("field/question.html", question=question, unknown=UNKNOWN, **values)
    last = gps.last_fix(page.console.home)
    return await page.render("field/decide.html", colours=list(Colour), vitals=_reports.VITALS, last=last, **values)


async def save(page: Page) -> Response:
    console, (report, _) = page.console, _answered(page)
    # The age that is typed last must not change the protocol whose questions were answered.
    report = replace(
        report, colour=parse_colour(page.text("colour")), protocol=report.rules if report.findings else None
    )
    report, photo = _reports.with_details(page, report), await _reports.read_photo(page)
    at = page.parsed("at", parse_position)
    fix, problem = await trio.to_thread.run_sync(gps.locate, console.home, at, console.settings.gps)
    # What arrived while the questions were being answered has not been seen, and so is not superseded.
    held, seen = console.register.get(report.tag), page.text("seen").split(".")
    entries = [each for each in held.entries if each.id[:_SEEN_DIGITS] in seen] if held else []
    if entries and isinstance(report.age, str) and Casualty.of(entries).age is not None:
        report = replace(report, age=None)
    await _reports.publish(page, replace(report, fix=fix), Casualty.of(entries) if entries else None, photo)
    message = f"{report.tag} is saved as {report.colour}." + (f" GPS: {problem}" if problem else "")
    return page.redirect(tag_url(report.tag) if console.is_base else "/field", message)


VIEW = View(
    "Triage", {"/field": screen, "/triage": wizard}, {"/field/ttr": set_ttr, "/triage": save}, menu=[FIELD], order=10
)
