"""`dtn sos`: calls for help, and the talk around them."""

import sys
from collections.abc import Hashable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from cli.apps import _sos_sending
from cli.apps._cap_options import output_option, write_document
from cli.apps._declaring import AppGroup, Words
from cli.apps._position import at_option, gps_option, locate
from cli.apps._sos_sending import DISTANCE, id_argument
from cli.apps._watching import changes, note_newer
from cli.commands.subscriptions import count_option, timeout_option
from cli.context import Columns, Context, Failure, Row, pass_context
from cli.file_io import writing
from dtnd.apps.alerts import writer
from dtnd.apps.alerts.model import Category, Status
from dtnd.apps.common import gps as receiver
from dtnd.apps.common.formats import refuse_newer
from dtnd.apps.common.positions import Position
from dtnd.apps.help import views
from dtnd.apps.help.conversation import find
from dtnd.apps.help.export import as_alert
from dtnd.apps.help.mailbox import INTERESTS, Archive, Mailbox
from dtnd.apps.help.model import HelpError, Role
from dtnd.apps.help.volunteering import Profile, Viewer, format_distance, profile_file
from dtnd.client import Client
from dtnd.units import format_size, format_time

COLUMNS: Columns = {
    "id": lambda row: row["id"],
    "what": lambda row: row["performative"],
    "state": lambda row: "" if row["kind"] == "talk" else row["state"],
    "from": lambda row: row["sender"],
    "age": lambda row: format_time(row["age"]),
    "away": lambda row: None if row["distance"] is None else format_distance(row["distance"]),
    "about": lambda row: row["summary"] if len(row["summary"]) <= 60 else row["summary"][:59] + "…",
    "outcome": lambda row: row["outcome"],
}


@click.group(cls=AppGroup, errors=(HelpError,), commands=_sos_sending.COMMANDS)
def sos() -> None:
    """Ask for help, offer it, and talk.

    \b
    Examples:
      dtn sos ask 'Trapped on the second floor' --at 41.39,2.17
      dtn sos list
      dtn sos accept 3fa9
      dtn sos acknowledge 3fa9 medic1
    """


def _viewer(mailbox: Mailbox, fix: receiver.Fix | None) -> Viewer:
    return Viewer(mailbox.name, Profile.load(mailbox.client.home), fix.position if fix else None)


@sos.command()
@click.option("--role", type=Words(*Role), help="The role in this node's messages.")
@click.option("--interest", "interests", type=Words(*Category), multiple=True, help="Only these; may be repeated.")
@click.option("--within", type=DISTANCE, help="Only calls this near, such as 2km.")
@click.option("--reset", is_flag=True, help="Be shown every call again.")
@at_option
@gps_option
@pass_context
def volunteer(context: Context, /, reset: bool, at: Position | None, gps: str | None, **given: Any) -> None:
    """Set or show which broadcasts this node is shown. Until then it is shown all.

    \b
    Example:
      dtn sos volunteer --role carer --interest health --within 2km --at 41.39,2.17
    """
    home, fix = context.client.home, locate(context, at, gps)
    refuse_newer(profile_file(home))
    profile = replace(Profile() if reset else Profile.load(home), **{name: it for name, it in given.items() if it})
    if reset or any(given.values()):
        profile.save(home)
    context.details(
        profile.to_json() | views.position_json(fix.position if fix else None),
        [
            ("role", profile.role),
            ("interests", ", ".join(profile.interests) or "all"),
            ("within", format_distance(profile.within) if profile.within else "any distance"),
            ("position", fix or "unknown, so no call is hidden for its distance; give --at or --gps"),
        ],
    )


@sos.command("list")
@click.option("--all", "everything", is_flag=True, help="Also those that are far, ended, or between others.")
@at_option
@gps_option
@pass_context
def list_(context: Context, everything: bool, at: Position | None, gps: str | None) -> None:
    """List the calls for this node, and its own conversations.

    \b
    Example:
      dtn sos list --at 41.39,2.17
    """
    mailbox = Mailbox(context.client)
    fix = locate(context, at, gps)
    viewer, found = _viewer(mailbox, fix), mailbox.threads()
    shown = views.in_order((thread for thread in found if everything or viewer.is_shown(thread)), viewer)
    context.table((views.thread_json(thread, viewer) for thread in shown), COLUMNS, "there is no call for this node")
    note_newer(context, context.client.objects(INTERESTS))
    if len(shown) < len(found) and not context.as_json:
        context.note(f"{len(found) - len(shown)} more with --all" + (f"; this node is at {fix}" if fix else ""))


def _lines(row: Row) -> Iterator[str]:
    mark = "" if row["status"] == Status.ACTUAL else f"  [{row['status'].upper()}, not real]"
    yield (
        f"{row['trail']}  {row['performative']} from {row['sender']} ({row['role']}) to {row['receiver'] or 'all'}, "
        f"{format_time(row['age'])} ago" + (f"  [{row['id']}]" if row["parent"] else "") + mark
    )
    yield from (f"    {line}" for line in row["text"].expandtabs().splitlines())
    if facts := views.facts(row):
        yield f"    ({'; '.join(facts)})"
    for each in row["attachments"]:
        yield f"    {each['medium']}: {each['name']}, {format_size(each['size'])}"


@sos.command()
@id_argument
@pass_context
def show(context: Context, message_id: str) -> None:
    """Show a conversation, and the replies that are legal now.

    \b
    Example:
      dtn sos show 3fa9
    """
    mailbox = Mailbox(context.client)
    thread, _ = find(mailbox.threads(), message_id)
    row = views.thread_json(thread, _viewer(mailbox, locate(context, None, None)))
    row["messages"] = [views.message_json(thread, turn.message) for turn in thread.turns.values()]
    row["set_aside"] = [views.message_json(thread, message) | {"why": why} for message, why in thread.set_aside]
    left = row["expires_in"]
    context.emit(
        row,
        *(line for message in row["messages"] for line in _lines(message)),
        *(f"set aside: {each['performative']} from {each['sender']}, since {each['why']}" for each in row["set_aside"]),
        "",
        f"{row['kind']}, {row['outcome'] or row['state']}"
        + (f"; expires in {format_time(left)}" if left and left > 0 and not thread.closing else ""),
        f"legal replies: {', '.join(row['legal']) or 'none'}",
    )


@sos.command()
@at_option
@gps_option
@count_option
@timeout_option
@pass_context
def watch(context: Context, at: Position | None, gps: str | None, count: int | None, timeout: float | None) -> None:
    """Print messages as they come. Those held come first; all are of conversations that `list` shows.

    \b
    Example:
      dtn sos watch --gps gpsd
    """
    locate(context, at, gps)
    archive, followed = Archive(), set[str]()

    def look(client: Client) -> Iterator[tuple[Hashable, Row]]:
        mailbox = Mailbox(client, archive)
        viewer = _viewer(mailbox, receiver.Fix(at) if at else receiver.locate(client.home, None, gps)[0])
        for thread in views.in_order(mailbox.threads(), viewer):
            # Whoever was shown a call is also told that it has closed.
            if thread.id in followed or viewer.is_shown(thread):
                followed.add(thread.id)
                for key, turn in thread.turns.items():
                    if turn.message.sender != mailbox.name:
                        yield key, views.message_json(thread, turn.message)

    for row in changes(context, INTERESTS, look, count, timeout):
        context.emit(row, *_lines(row))


@sos.command()
@id_argument
@click.argument("name", required=False)
@output_option
@pass_context
def get(context: Context, message_id: str, name: str | None, output: Path | None) -> None:
    """Write an attachment. If the conversation has several, give its NAME or its number.

    \b
    Example:
      dtn sos get 3fa9 stairs.jpg -o stairs.jpg
    """
    mailbox = Mailbox(context.client)
    listed = list(enumerate(views.attachments(find(mailbox.threads(), message_id)[0]), 1))
    found = [(message, each) for number, (message, each) in listed if name in (None, each.name, str(number))]
    if len(found) != 1:
        names = ", ".join(f"{number} ({each.name})" for number, (_, each) in listed)
        raise Failure(
            f"name one of its attachments: {names}" if listed else "it has no attachment that this node can read"
        )
    to_file = output is not None and str(output) != "-"
    if not to_file and (context.as_json or sys.stdout.isatty()):
        raise Failure("an attachment is not text, so it is not shown here; add -o FILE")
    message, attachment = found[0]
    with writing(output) as file:
        mailbox.download(message, attachment, file)
    if to_file:
        context.emit({"name": attachment.name, "medium": attachment.medium, "file": str(output)}, f"wrote {output}")


@sos.command()
@id_argument
@output_option
@pass_context
def export(context: Context, message_id: str, output: Path | None) -> None:
    """Write an ask as a CAP 1.2 alert.

    \b
    Example:
      dtn sos export 3fa9 -o ask.cap
    """
    alert = as_alert(find(Mailbox(context.client).threads(), message_id)[0])
    write_document(context, alert, writer.write(alert), output)
