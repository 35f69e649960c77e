"""A node's conversations: reading them from its store, and sending the next message.

Every message goes to all nodes. They are small, and a thread's members are not known until it has ended.
"""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

from dtnd.apps.alerts.model import Status
from dtnd.apps.common.formats import with_payload
from dtnd.apps.help import wire
from dtnd.apps.help.conversation import Kind, Thread, threads
from dtnd.apps.help.model import (
    OPENINGS,
    REQUESTS,
    Attachment,
    Content,
    Envelope,
    HelpError,
    Medium,
    Message,
    Performative,
)
from dtnd.client import Client, NotFoundError, Object, SealedError
from dtnd.units import format_size

INTERESTS = (f"type={wire.TYPE}",)
MAX_ATTACHMENT = 64_000_000
DAY = 86_400.0
DEFAULT_EXPIRY, LONGEST_EXPIRY = DAY / 2, 30 * DAY
AFTERMATH = 2 * DAY
"""A request is carried for this long after its expiry, for the sake of those who accepted it."""
TALK_LIFETIME = 7 * DAY
_CHAT = (Performative.SEND, Performative.REPLY_TO, Performative.REPLY_WITH, Performative.CHANNEL)


@dataclass(frozen=True, slots=True)
class Upload:
    medium: Medium
    name: str
    file: BinaryIO
    size: int


@dataclass(frozen=True, slots=True)
class Outgoing:
    envelope: Envelope
    content: Content
    uploads: Sequence[Upload] = ()
    unsealed: bool = False
    """Let the whole team read it, even though it is private."""

    def __post_init__(self) -> None:
        content, envelope = self.content, self.envelope
        if len(content.text) > wire.MAX_TEXT:
            raise HelpError(f"the text is over the limit of {wire.MAX_TEXT} characters; shorten it")
        if max(map(len, (content.person, content.channel, envelope.event, envelope.ontology))) > wire.MAX_LABEL:
            raise HelpError(f"a name, channel, event or ontology has {wire.MAX_LABEL} characters at most; shorten it")
        if envelope.performative is Performative.REFUSE and not content.text.strip():
            raise HelpError("a refusal needs a reason; say why")
        if envelope.performative is Performative.CHANNEL and not content.channel.strip():
            raise HelpError("the channel is empty; say how you can be reached")
        is_chat = envelope.performative in _CHAT and envelope.performative is not Performative.CHANNEL
        if is_chat and not (content.text.strip() or self.uploads):
            raise HelpError("the message is empty; give a text or an attachment")
        if envelope.expiry is not None and not 0.001 <= envelope.expiry <= LONGEST_EXPIRY:
            raise HelpError("a request needs some time, and 30 days at most; change --expires")
        if envelope.receiver in ("base", "all", "interested"):
            raise HelpError(f"{envelope.receiver!r} is not one node; name one of `dtn nodes`, or none to reach all")
        if len(self.uploads) > wire.MAX_ATTACHMENTS:
            raise HelpError(f"a message takes {wire.MAX_ATTACHMENTS} attachments; send the others in a reply")
        for upload in self.uploads:
            if not 0 < upload.size <= MAX_ATTACHMENT:
                problem = f"over the limit of {format_size(MAX_ATTACHMENT)}" if upload.size else "empty"
                raise HelpError(f"{upload.name} is {problem}, so nothing was sent; record it again or leave it out")


class Archive:
    """Makes threads of objects, and parses each only once."""

    def __init__(self) -> None:
        self._parsed: dict[str, tuple[Envelope | None, Content | None]] = {}

    @property
    def is_empty(self) -> bool:
        return not self._parsed

    def threads(self, objects: Iterable[Object], payload_of: Callable[[Object], bytes | None]) -> list[Thread]:
        messages = []
        for it in objects:
            if it.id not in self._parsed:
                self._parsed[it.id] = wire.envelope_in(it.attributes), wire.content_in(payload_of(it))
            envelope, content = self._parsed[it.id]
            if envelope and not it.revoked:
                labels = it.age, it.lifetime, it.created, it.state, it.sealed
                messages.append(Message(it.id, it.source, envelope, content, *labels))
        return threads(messages)


class Mailbox:
    def __init__(self, client: Client, archive: Archive | None = None) -> None:
        self.client = client
        status = client.status()
        self.name: str = status["name"]
        self._is_open: bool = status["open"]
        self._archive = archive or Archive()

    def threads(self) -> list[Thread]:
        # The first look needs every payload, and later ones only the few that are new.
        return self._archive.threads(self.client.objects(INTERESTS, payloads=self._archive.is_empty), self._payload)

    def _payload(self, found: Object) -> bytes | None:
        return with_payload(self.client, found, wire.MAX_PAYLOAD).payload

    def thread(self, opening_id: str) -> Thread:
        return next(each for each in self.threads() if each.opening.id == opening_id)

    def known_nodes(self) -> set[str]:
        """Those that this node has one key for."""
        names = Counter(each["name"] for each in self.client.call("nodes")["nodes"] if not each["revoked"])
        return {name for name, count in names.items() if count == 1}

    def open(self, outgoing: Outgoing) -> str:
        """Start a conversation, and give its opening's id."""
        envelope = outgoing.envelope
        if envelope.receiver == self.name:
            raise HelpError(f"{self.name} is this node; name another, or none to reach all")
        if envelope.performative not in OPENINGS:
            raise HelpError(f"{envelope.performative} cannot open a conversation; {', '.join(OPENINGS)} can")
        if not envelope.victim and outgoing.content.person in self.known_nodes():
            envelope = replace(envelope, victim=outgoing.content.person)
        lifetime = TALK_LIFETIME
        if envelope.performative in REQUESTS:
            envelope = replace(envelope, expiry=float(envelope.expiry or DEFAULT_EXPIRY))
            lifetime = (envelope.expiry or 0) + AFTERMATH
        thread = Thread(Message("", self.name, envelope, sealed=envelope.receiver is not None))
        outgoing = replace(outgoing, envelope=envelope)
        return self._send(outgoing, self._carriage(thread, outgoing, lifetime))

    def reply(
        self, thread: Thread, first: Outgoing, parent: Message | None = None, forward_to: str | None = None
    ) -> list[str]:
        """A refusal may go with a forward. Then neither is sent unless both are legal."""
        replies = [first]
        if forward_to:
            forward = replace(first.envelope, performative=Performative.FORWARD_MESSAGE, receiver=forward_to)
            replies = [replace(first, unsealed=False), Outgoing(forward, Content(), (), first.unsealed)]
        trial, lifetime = thread, max(thread.opening.lifetime - thread.opening.age, DAY)
        checked = []
        for number, outgoing in enumerate(replies):
            envelope = trial.place(self.name, outgoing.envelope, parent)
            trial.check(self.name, envelope)
            outgoing = replace(outgoing, envelope=envelope)
            checked.append((outgoing, self._carriage(trial, outgoing, lifetime)))
            earlier = [turn.message for turn in trial.turns.values()][1:]
            trial = Thread(thread.opening, [*earlier, Message(f"unsent {number}", self.name, envelope)])
        return [self._send(self._whole(thread, outgoing, carriage), carriage) for outgoing, carriage in checked]

    def _carriage(self, thread: Thread, outgoing: Outgoing, lifetime: float) -> dict[str, Any]:
        carriage: dict[str, Any] = {"to": "all", "lifetime": lifetime}
        if not thread.is_private or not thread.opening.sealed or outgoing.unsealed:
            return carriage
        receiver, known = outgoing.envelope.receiver, self.known_nodes()
        is_newcomer = outgoing.envelope.conversation is None or receiver not in thread.members
        if receiver and is_newcomer and receiver not in known and not self._is_open:
            raise HelpError(
                f"this node has no key for {receiver!r}; check the name in `dtn nodes`, "
                "or add --no-seal to send it readable by the whole team"
            )
        readers = sorted(known & {*thread.members, receiver}) + ([] if thread.kind is Kind.TALK else ["base"])
        return carriage | {"seal": readers or [self.name], "allow_open": True}

    def _whole(self, thread: Thread, outgoing: Outgoing, carriage: dict[str, Any]) -> Outgoing:
        """A forward of a sealed request brings it along, since the new receiver cannot open the first."""
        request = thread.content
        if outgoing.envelope.performative is not Performative.FORWARD_MESSAGE or not (
            request and thread.opening.sealed
        ):
            return outgoing
        attachments = []
        for attachment in request.attachments:
            # One that has not come yet must not hold up the request. It stays named, so that it can be asked for.
            with suppress(HelpError), tempfile.TemporaryFile() as copy:
                self.download(thread.carrier, attachment, copy)
                size = copy.tell()
                copy.seek(0)
                attachment = self._attach(Upload(attachment.medium, attachment.name, copy, size), carriage)
            attachments.append(attachment)
        request = replace(request, attachments=tuple(attachments), request=None)
        return replace(outgoing, content=replace(outgoing.content, request=request))

    def _attach(self, upload: Upload, carriage: dict[str, Any]) -> Attachment:
        attributes = {"type": wire.MEDIA_TYPE, "v": wire.VERSION, "medium": upload.medium.value}
        priority = "bulk" if upload.medium is Medium.VIDEO else "normal"
        sent = self.client.publish(attributes, upload.file, priority=priority, **carriage)
        return Attachment(upload.medium, sent.id, upload.name[-wire.MAX_LABEL :], sent.size)

    def _send(self, outgoing: Outgoing, carriage: dict[str, Any]) -> str:
        envelope = outgoing.envelope
        content = replace(outgoing.content, attachments=tuple(self._attach(it, carriage) for it in outgoing.uploads))
        is_routine = envelope.performative in (*_CHAT, Performative.OFFER_HELP)
        priority = "normal" if envelope.status is not Status.ACTUAL else "high" if is_routine else "urgent"
        return self.client.publish(
            wire.attributes_of(envelope), wire.payload_of(content), priority=priority, **carriage
        ).id

    def has(self, message: Message, attachment: Attachment) -> bool:
        try:
            found = self.client.show(attachment.object_id)
        except NotFoundError:
            return False
        # Otherwise a member could name someone's sealed record, and have a forwarder seal it again to them.
        is_senders = found.source == message.sender and found.attributes.get("type") == wire.MEDIA_TYPE
        return is_senders and found.held and found.size <= MAX_ATTACHMENT

    def download(self, message: Message, attachment: Attachment, file: BinaryIO) -> None:
        if self.has(message, attachment):
            with suppress(NotFoundError, SealedError):
                self.client.download(attachment.object_id, file)
                return
        raise HelpError(f"{attachment.name} is not on this node; it travels behind the messages, so try again later")
