"""Calls for help: those for this node, each conversation with its legal replies, and a form to start one."""

import time
from dataclasses import replace
from functools import lru_cache
from io import BytesIO
from urllib.parse import quote

from markupsafe import Markup
from starlette.datastructures import UploadFile
from starlette.responses import Response

from dtnd.apps.alerts import model as cap
from dtnd.apps.alerts import writer
from dtnd.apps.common import gps
from dtnd.apps.common.positions import parse_position
from dtnd.apps.console import Console, Page, View
from dtnd.apps.console.views import _asking
from dtnd.apps.console.views._newer import newer_banner
from dtnd.apps.help import model, views, wire
from dtnd.apps.help.conversation import State, Thread, find
from dtnd.apps.help.export import as_alert
from dtnd.apps.help.mailbox import Archive, Mailbox, Outgoing, Upload
from dtnd.apps.help.model import Content, Envelope, Life, Medium, Performative, Role
from dtnd.apps.help.volunteering import Profile, Viewer, battery, format_distance, parse_distance, placed
from dtnd.client import Client
from dtnd.units import parse_time

SHOWN = 200
_ARCHIVE = Archive()


@lru_cache(maxsize=1)
def _threads_at(console: Console, version: int, second: int) -> list[Thread]:
    return _ARCHIVE.threads(console.objects(wire.TYPE), lambda each: each.payload)


def _threads(console: Console) -> list[Thread]:
    return _threads_at(console, console.version, int(time.monotonic()))


def _viewer(console: Console) -> Viewer:
    return Viewer(console.status["name"], Profile.load(console.home), _asking.position(console))


def _pressing(console: Console) -> list[Thread]:
    """Real calls that wait for this node, or for anyone."""
    if not (threads := _threads(console)):
        return []
    viewer = _viewer(console)

    def is_pressing(thread: Thread) -> bool:
        is_unanswered = thread.state is State.OPEN and thread.opening.envelope.performative in model.ASKS
        return thread.awaits(viewer.name) or (is_unanswered and Performative.ACCEPT in thread.legal(viewer.name))

    real = (each for each in threads if each.opening.envelope.status is cap.Status.ACTUAL)
    return views.in_order((each for each in real if viewer.is_shown(each) and is_pressing(each)), viewer)


async def banner(page: Page) -> Markup:
    newer = newer_banner(page.console, [wire.TYPE], "A call for help")
    if page.request.url.path.startswith("/sos") or not (pressing := _pressing(page.console)):
        return newer
    row = views.thread_json(pressing[0], _viewer(page.console))
    return page.fragment("sos/banner.html", row=row, count=len(pressing)) + newer


async def _nodes(page: Page) -> list[str]:
    return (
        sorted(await page.console.run(lambda client: Mailbox(client).known_nodes())) if page.console.connected else []
    )


async def calls(page: Page) -> Response:
    viewer, threads = _viewer(page.console), _threads(page.console)
    shown = views.in_order((each for each in threads if page.text("all") or viewer.is_shown(each)), viewer)[:SHOWN]
    return await page.render(
        "sos/calls.html",
        rows=[views.thread_json(each, viewer) for each in shown],
        hidden=len(threads) - len(shown),
        viewer=viewer,
        nodes=await _nodes(page),
        distance=format_distance,
        cap=cap,
        acl=model,
    )


async def conversation(page: Page) -> Response:
    thread, _ = find(_threads(page.console), page.text("id"))
    files = await page.console.run(_arrived, thread) if page.console.connected and views.attachments(thread) else set()
    return await page.render(
        "sos/thread.html",
        thread=thread,
        row=views.thread_json(thread, _viewer(page.console)),
        messages=[views.message_json(thread, turn.message) for turn in thread.turns.values()],
        arrived=files,
        nodes=await _nodes(page),
        facts=views.facts,
        distance=format_distance,
        acl=model,
    )


def _arrived(client: Client, thread: Thread) -> set[str]:
    mailbox = Mailbox(client)
    return {each.object_id for message, each in views.attachments(thread) if mailbox.has(message, each)}


async def attachment(page: Page) -> Response:
    listed = views.attachments(find(_threads(page.console), page.text("id"))[0])
    if (found := next((each for each in listed if each[1].object_id == page.text("file")), None)) is None:
        raise ValueError("This conversation has no such attachment.")
    data = BytesIO()
    await page.console.run(lambda client: Mailbox(client).download(*found, data))
    headers = {
        "content-disposition": f"attachment; filename*=UTF-8''{quote(found[1].name, safe='')}",
        "cache-control": "private, max-age=86400",
    }
    return Response(data.getvalue(), media_type=model.media_type(found[1]), headers=headers)


async def export(page: Page) -> Response:
    thread, _ = find(_threads(page.console), page.text("id"))
    headers = {"content-disposition": f'attachment; filename="{thread.id}.cap"'}
    return Response(writer.write(as_alert(thread)), media_type="application/cap+xml", headers=headers)


async def _outgoing(page: Page, performative: Performative, thread: Thread | None) -> Outgoing:
    console = page.console
    envelope = Envelope(
        performative,
        Profile.load(console.home).role_for(performative, console.status["name"], thread),
        receiver=page.parsed("to", wire.parse_node),
        category=page.parsed("category", cap.Category),
        severity=page.parsed("severity", cap.Severity),
        expiry=page.parsed("expires", parse_time) if performative in model.REQUESTS else None,
        closes=bool(page.text("close")) and performative is Performative.STATUS_REPORT,
    )
    if performative is Performative.ASK_HELP_FOR_OTHERS:
        envelope = replace(envelope, last_position=page.parsed("at", parse_position))
    else:
        before = gps.last_fix(console.home)
        envelope = placed(envelope, await _asking.locate(page), before)
    text, life = page.text("text").replace("\r\n", "\n"), page.parsed("life", Life)
    uploads = [
        Upload(medium, file.filename, file.file, file.size or 0)
        for medium in Medium
        if isinstance(file := page.form.get(medium), UploadFile) and file.filename
    ]
    return Outgoing(envelope, Content(text, page.text("person"), life, battery(), page.text("channel")), uploads)


async def _sent(page: Page, opening_id: str, *object_ids: str) -> Response:
    await _asking.until_listed(page.console, wire.TYPE, object_ids)
    return page.redirect(f"/sos/thread?id={opening_id}", "It is saved, and leaves with the next contact.")


async def start(page: Page) -> Response:
    performative, person = Performative(page.text("performative")), page.text("person")
    if performative is Performative.ASK_HELP and person:
        performative = Performative.ASK_HELP_FOR_OTHERS
    outgoing = await _outgoing(page, performative, None)
    sent = await page.console.run(lambda client: Mailbox(client).open(outgoing))
    return await _sent(page, sent, sent)


async def reply(page: Page) -> Response:
    thread, parent = find(_threads(page.console), page.text("id"))
    performative = Performative(page.text("performative"))
    outgoing = await _outgoing(page, performative, thread)
    forward_to = outgoing.envelope.receiver if performative is Performative.REFUSE else None
    sent = await page.console.run(lambda client: Mailbox(client).reply(thread, outgoing, parent, forward_to))
    return await _sent(page, thread.opening.id, *sent)


async def volunteer(page: Page) -> Response:
    interests = tuple(each for each in cap.Category if page.text(f"interest-{each}"))
    profile = Profile(page.parsed("role", Role), interests, page.parsed("within", parse_distance))
    await _asking.locate(page)
    profile.save(page.console.home)
    page.console.changed()
    return page.redirect("/sos", "Saved.")


VIEW = View(
    "Help",
    {"/sos": calls, "/sos/thread": conversation, "/sos/file": attachment, "/sos/cap": export},
    {"/sos/new": start, "/sos/reply": reply, "/sos/volunteer": volunteer},
    order=60,
    types=[wire.TYPE],
    badge=lambda console: len(_pressing(console)),
    banner=banner,
)
