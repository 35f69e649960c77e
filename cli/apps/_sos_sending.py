"""The `dtn sos` commands that send a message, one for each performative."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from cli.apps._cap_options import category_option, severity_option, status_option, urgency_option
from cli.apps._declaring import Words, stack
from cli.apps._position import POSITION, at_option, gps_option, locate
from cli.context import Context, Failure, pass_context
from cli.file_io import reading_seekable
from cli.params import PATH, TIME, Parsed
from dtnd.apps.common.gps import last_fix
from dtnd.apps.help import views
from dtnd.apps.help.conversation import Thread, find
from dtnd.apps.help.mailbox import Mailbox, Outgoing, Upload
from dtnd.apps.help.model import ASKS, Content, Envelope, Life, Medium, Message, Performative, Role
from dtnd.apps.help.volunteering import Profile, battery, parse_distance, placed
from dtnd.apps.help.wire import parse_node

NODE = Parsed("node", parse_node)
DISTANCE = Parsed("distance", parse_distance)
id_argument = click.argument("message_id", metavar="ID")
text_argument = click.argument("text", default="")
role_option = click.option("--role", type=Words(*Role), help="Yours; else as set by `dtn sos volunteer`, or as fits.")
unsealed_option = click.option(
    "--no-seal", "unsealed", is_flag=True, help="Let the whole team read it, as when there is no key."
)
to_options = stack(
    click.option("--to", "receiver", type=NODE, help="One node, in private; else all nearby."), unsealed_option
)
sender_options = stack(
    role_option,
    click.option("--life", type=Words(*Life), help="The life status."),
    at_option,
    gps_option,
    click.option(
        "--last-at", "last_position", type=POSITION, help="The position before that; else this node's previous one."
    ),
    click.option("--battery", type=click.IntRange(0, 100), metavar="PERCENT", help="Else it is read from the device."),
    *(
        click.option(*flags, type=PATH, multiple=True, metavar="FILE", help="Attach it; repeat it for more.")
        for flags in (("--picture", "--photo"), ("--voice",), ("--video",))
    ),
    click.option("--ontology", help="The vocabulary of the event, if it is not CAP 1.2."),
)
message_options = stack(sender_options, click.option("--channel", help="Another way to reach you, such as 'VHF 16'."))
request_options = stack(
    to_options,
    category_option,
    click.option("--event", help="Its type, such as 'building collapse'."),
    severity_option,
    urgency_option,
    click.option("--expires", "expiry", type=TIME, help="How long it can be accepted; 12h if not given."),
    click.option("--within", type=DISTANCE, help="Show it only to those this near, such as 2km."),
    status_option,
    message_options,
)


@contextmanager
def _outgoing(context: Context, performative: Performative, role: Role, given: dict[str, Any]) -> Iterator[Outgoing]:
    given = {name: value for name, value in given.items() if value is not None}
    given = {"role": role, "battery": battery(), "position": given.get("at")} | given
    outside, content = (
        {each.name: given[each.name] for each in fields(kind) if each.name in given} for kind in (Envelope, Content)
    )
    envelope = Envelope(performative, **outside)
    # In an ask for others the place is the other person's, so this node's own is neither used nor changed.
    if performative is not Performative.ASK_HELP_FOR_OTHERS:
        before = last_fix(context.client.home)
        envelope = placed(envelope, locate(context, given.get("at"), given.get("gps")), before)
    with ExitStack() as files:
        uploads = []
        for medium in Medium:
            path: Path
            for path in given.get(medium, ()):
                file, size = files.enter_context(reading_seekable(path))
                uploads.append(Upload(medium, path.name, file, size or 0))
        yield Outgoing(envelope, Content(**content), uploads, given.get("unsealed", False))


def _report(context: Context, mailbox: Mailbox, opening_id: str, *message_ids: str) -> None:
    thread = mailbox.thread(opening_id)
    for message_id in message_ids:
        row = views.message_json(thread, thread.turns[message_id].message) | {"state": thread.state}
        context.emit(row, f"{row['trail']}  {row['performative']} to {row['receiver'] or 'all'}")
        if row["receiver"] and row["receiver"] not in mailbox.known_nodes() | {mailbox.name}:
            context.note(f"this node has not heard from {row['receiver']} yet; check the name in `dtn nodes`")
    if (standing := views.outcome(thread, mailbox.name)) and not context.as_json:
        context.note(standing)


def _open(context: Context, performative: Performative, given: dict[str, Any]) -> None:
    mailbox = Mailbox(context.client)
    role = Profile.load(context.client.home).role_for(performative, mailbox.name, None)
    with _outgoing(context, performative, role, given) as outgoing:
        sent = mailbox.open(outgoing)
    if outgoing.envelope.performative in ASKS and not outgoing.envelope.place:
        context.note("it has no position; if its text does not say where, say so with `dtn sos reply`")
    _report(context, mailbox, sent, sent)


def _reply(
    context: Context,
    performative: Performative,
    given: dict[str, Any],
    found: tuple[Thread, Message | None] | None = None,
) -> None:
    mailbox = Mailbox(context.client)
    thread, parent = found or find(mailbox.threads(), given["message_id"])
    role = Profile.load(context.client.home).role_for(performative, mailbox.name, thread)
    with _outgoing(context, performative, role, given) as outgoing:
        sent = mailbox.reply(thread, outgoing, parent, given.get("forward_to"))
    _report(context, mailbox, thread.opening.id, *sent)


@click.command()
@text_argument
@click.option("--for", "person", metavar="WHO", help="Ask for someone else; --at and --last-at are then theirs.")
@click.option("--their-node", "victim", type=NODE, help="That person's node, so that it follows the conversation.")
@request_options
@pass_context
def ask(context: Context, /, **given: Any) -> None:
    """Ask for help, for yourself or for someone else.

    \b
    Examples:
      dtn sos ask 'Trapped on the second floor' --life trapped --at 41.39,2.17 --picture stairs.jpg
      dtn sos ask 'Needs insulin' --for 'my father' --last-at 41.40,2.18 --to volunteer1
    """
    is_for_others = given["person"] or given["victim"]
    _open(context, Performative.ASK_HELP_FOR_OTHERS if is_for_others else Performative.ASK_HELP, given)


@click.command()
@click.argument("text")
@request_options
@pass_context
def offer(context: Context, /, **given: Any) -> None:
    """Offer help. Those who want it accept, and you acknowledge them.

    \b
    Example:
      dtn sos offer 'Boat with four seats' --category rescue --within 3km
    """
    _open(context, Performative.OFFER_HELP, given)


@click.command()
@id_argument
@text_argument
@message_options
@pass_context
def accept(context: Context, /, **given: Any) -> None:
    """Accept an ask or an offer.

    \b
    Example:
      dtn sos accept 3fa9 'There in ten minutes'
    """
    _reply(context, Performative.ACCEPT, given)


@click.command()
@id_argument
@click.argument("text", metavar="REASON")
@click.option("--forward", "forward_to", type=NODE, help="And pass the request on to this node.")
@unsealed_option
@message_options
@pass_context
def refuse(context: Context, /, **given: Any) -> None:
    """Refuse a request that was put to you by name.

    \b
    Example:
      dtn sos refuse 3fa9 'The bridge is down' --forward medic2
    """
    _reply(context, Performative.REFUSE, given)


@click.command()
@id_argument
@click.argument("receiver", type=NODE, metavar="NODE")
@text_argument
@unsealed_option
@message_options
@pass_context
def forward(context: Context, /, **given: Any) -> None:
    """Pass a request on, whole. If it was put to you by name, refuse it first.

    \b
    Example:
      dtn sos forward 3fa9 medic2 'You are nearer'
    """
    _reply(context, Performative.FORWARD_MESSAGE, given)


@click.command()
@id_argument
@click.argument("helper", type=NODE, required=False, metavar="[NODE]")
@click.option("--text", help="A word to go with it.")
@message_options
@pass_context
def acknowledge(context: Context, /, helper: str | None, **given: Any) -> None:
    """Choose among those who accepted. All of them learn who it was.

    \b
    Example:
      dtn sos acknowledge 3fa9 medic1
    """
    mailbox = Mailbox(context.client)
    thread, named = find(mailbox.threads(), given["message_id"])
    parent = named if named.envelope.performative is Performative.ACCEPT else None
    if Performative.ACKNOWLEDGE in thread.legal(mailbox.name):
        waiting = [name for name in thread.accepted if name not in thread.acknowledged]
        if helper not in thread.accepted if helper else (parent is None and len(waiting) > 1):
            problem = f"{helper} has not accepted" if helper else "several have accepted"
            raise Failure(f"{problem}; name one of {', '.join(waiting)}")
        parent = thread.answers[helper] if helper else parent
    _reply(context, Performative.ACKNOWLEDGE, given, (thread, parent))


@click.command()
@text_argument
@to_options
@status_option
@message_options
@pass_context
def send(context: Context, /, **given: Any) -> None:
    """Start a talk.

    \b
    Example:
      dtn sos send 'Is the school open?' --to shelter1
    """
    _open(context, Performative.SEND, given)


@click.command()
@id_argument
@text_argument
@click.option("--sub-thread", is_flag=True, help="Open a sub-thread (reply-with), not go on in this one (reply-to).")
@message_options
@pass_context
def reply(context: Context, /, sub_thread: bool, **given: Any) -> None:
    """Reply in any conversation. ID is the conversation's, a sub-thread's, or one message's.

    \b
    Examples:
      dtn sos reply 3fa9 'Which entrance?' --voice question.ogg
      dtn sos reply 3fa9 'About the water' --sub-thread
    """
    _reply(context, Performative.REPLY_WITH if sub_thread else Performative.REPLY_TO, given)


in_options = stack(
    click.option("--in", "message_id", metavar="ID", help="In this conversation; else it starts a talk."), to_options
)


def _open_or_reply(context: Context, performative: Performative, given: dict[str, Any]) -> None:
    if given["message_id"] is not None and given["receiver"]:
        raise click.UsageError("give --in or --to, not both")
    (_open if given["message_id"] is None else _reply)(context, performative, given)


@click.command()
@text_argument
@in_options
@click.option("--close", "closes", is_flag=True, help="With --in: no more help is needed, or the offer has ended.")
@message_options
@pass_context
def status(context: Context, /, **given: Any) -> None:
    """Report how and where you are.

    \b
    Examples:
      dtn sos status 'At the school' --life safe --to family1
      dtn sos status --in 3fa9 --life safe --close
    """
    if given["closes"] and given["message_id"] is None:
        raise click.UsageError("--close needs --in and the conversation's id")
    _open_or_reply(context, Performative.STATUS_REPORT, given)


@click.command()
@click.argument("channel")
@text_argument
@in_options
@sender_options
@pass_context
def channel(context: Context, /, **given: Any) -> None:
    """Say by what other way you can be reached.

    \b
    Example:
      dtn sos channel 'PMR 3' --in 3fa9
    """
    _open_or_reply(context, Performative.CHANNEL, given)


COMMANDS = (ask, offer, accept, refuse, forward, acknowledge, send, reply, status, channel)
