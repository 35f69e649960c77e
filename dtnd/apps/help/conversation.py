"""The conversations of ER-ACP, as one state machine with no I/O and no clock.

A broadcast, a third party's request and a talk differ only in their opening message. `Thread.objection` holds every
rule. It judges a reply before it is sent, and again on each node, where `threads` replays a conversation's messages in
the order of their steps and ids. A thread therefore depends on which messages a node holds, and never on when or how
often they came. A message that does not fit yet is set aside, and takes its place once what it answers has come.

Expiry and closing stop new replies only (`Thread.check`): an accept sent in time counts, however late it comes.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from dtnd.apps.common.positions import Position
from dtnd.apps.help.model import OPENINGS, REQUESTS, Content, Envelope, HelpError, Life, Message, Performative, Role

SHORT_ID = 8
MAX_MEMBERS = 15
"""With the bases, as many readers as a payload can be sealed to."""
MAX_STRIDE = 1_000_000
"""How far a step may lie beyond its parent's, so that no one can use up the numbers."""
_ANSWERS = (Performative.ACCEPT, Performative.REFUSE, Performative.FORWARD_MESSAGE)


class Kind(StrEnum):
    BROADCAST = "broadcast"
    THIRD_PARTY = "third-party"
    TALK = "talk"


class State(StrEnum):
    OPEN = "open"
    FORWARDED = "forwarded"
    REFUSED = "refused"
    ACCEPTED = "accepted"
    ACKNOWLEDGED = "acknowledged"
    CLOSED = "closed"
    EXPIRED = "expired"


@dataclass(frozen=True, slots=True)
class Turn:
    message: Message
    trail: str
    """The conversation's id, with `-N` for each forward and `.N` for each sub-thread on the way here."""


class Thread:
    def __init__(self, opening: Message, replies: Iterable[Message] = ()) -> None:
        self.opening = opening
        self.id = opening.id[:SHORT_ID]
        self.turns = {opening.id: Turn(opening, self.id)}
        self.set_aside: list[tuple[Message, str]] = []
        self.members = {name for name in (opening.sender, opening.envelope.receiver, opening.envelope.victim) if name}
        self.answers: dict[str, Message] = {}
        """Each node's accept or refusal."""
        self.acknowledged: list[str] = []
        self.closing: Message | None = None
        self._asked = {opening.envelope.receiver: opening} if opening.envelope.receiver else {}
        """Each node that was asked by name, with the first message that asked it."""
        self._branches = Counter[str]()
        for message in sorted({each.id: each for each in replies}.values(), key=lambda it: (it.envelope.step, it.id)):
            if objection := self.objection(message.sender, message.envelope):
                self.set_aside.append((message, objection))
            else:
                self._take(message)

    @property
    def kind(self) -> Kind:
        if self.opening.envelope.performative not in REQUESTS:
            return Kind.TALK
        return Kind.THIRD_PARTY if self.is_private else Kind.BROADCAST

    @property
    def is_private(self) -> bool:
        return self.opening.envelope.receiver is not None

    @property
    def time_left(self) -> float | None:
        expiry = self.opening.envelope.expiry
        return None if expiry is None else expiry - self.opening.age

    @property
    def is_overdue(self) -> bool:
        return self.time_left is not None and self.time_left <= 0

    @property
    def is_over(self) -> bool:
        """It is no longer carried, and only its record is left."""
        return all(turn.message.age >= turn.message.lifetime for turn in self.turns.values())

    @property
    def accepted(self) -> list[str]:
        return [name for name, answer in self.answers.items() if answer.envelope.performative is Performative.ACCEPT]

    @property
    def state(self) -> State:
        if self.closing:
            return State.CLOSED
        if self.accepted:
            return State.ACKNOWLEDGED if self.acknowledged else State.ACCEPTED
        if self.is_overdue:
            return State.EXPIRED
        if self.kind is not Kind.THIRD_PARTY or not self.answers:
            return State.OPEN
        return State.FORWARDED if self._asked.keys() - self.answers.keys() else State.REFUSED

    @property
    def content(self) -> Content | None:
        """The opening's own, or else as it was forwarded to this node."""
        carrier = self.carrier
        return carrier.content if carrier is self.opening else carrier.content and carrier.content.request

    @property
    def carrier(self) -> Message:
        """The message from which this node has the request."""
        forwards = (
            turn.message
            for turn in self.turns.values()
            if turn.message.envelope.performative is Performative.FORWARD_MESSAGE
        )
        readable = (each for each in forwards if each.content and each.content.request)
        return self.opening if self.opening.content else next(readable, self.opening)

    @property
    def own_words(self) -> list[Message]:
        """What tells how the person in need is, newest first: the opening, and what their own node said since."""
        opening = self.opening
        is_for_others = opening.envelope.performative is Performative.ASK_HELP_FOR_OTHERS
        subject = opening.envelope.victim if is_for_others else opening.sender
        messages = (turn.message for turn in reversed(self.turns.values()))
        return [each for each in messages if each is opening or each.sender == subject]

    @property
    def position(self) -> Position | None:
        return next(filter(None, (each.envelope.place for each in self.own_words)), None)

    @property
    def life(self) -> Life | None:
        contents = [*(each.content for each in self.own_words), self.content]
        return next((content.life for content in contents if content and content.life), None)

    def _is_asker(self, node: str) -> bool:
        return node in (self.opening.sender, self.opening.envelope.victim)

    def _take(self, message: Message) -> None:
        envelope = message.envelope
        parent = self.turns[str(envelope.parent)]
        trail = parent.trail
        if mark := {Performative.FORWARD_MESSAGE: "-", Performative.REPLY_WITH: "."}.get(envelope.performative):
            self._branches[trail + mark] += 1
            trail += f"{mark}{self._branches[trail + mark]}"
        self.turns[message.id] = Turn(message, trail)
        self.members.add(message.sender)
        match envelope.performative:
            case Performative.ACCEPT | Performative.REFUSE:
                self.answers[message.sender] = message
            case Performative.FORWARD_MESSAGE if envelope.receiver:
                self.members.add(envelope.receiver)
                self._asked.setdefault(envelope.receiver, message)
            case Performative.ACKNOWLEDGE:
                self.acknowledged.append(parent.message.sender)
            case Performative.STATUS_REPORT if envelope.closes:
                self.closing = self.closing or message

    def objection(self, sender: str, reply: Envelope) -> str | None:
        """Why this reply cannot come next; None if it can."""
        if reply.parent not in self.turns:
            return "what it answers has not come yet"
        parent = self.turns[reply.parent].message
        if not 0 < reply.step - parent.envelope.step <= MAX_STRIDE:
            return "it is out of step with what it answers"
        if self.is_private and sender not in self.members:
            return f"{sender} has no part in this conversation"
        match reply.performative:
            case Performative.ACCEPT | Performative.REFUSE | Performative.FORWARD_MESSAGE:
                return self._against_answer(sender, reply, parent)
            case Performative.ACKNOWLEDGE:
                return self._against_acknowledgement(sender, parent)
            case Performative.STATUS_REPORT if reply.closes and not self._is_asker(sender):
                return f"only {self.opening.sender} can close it"
            case Performative.REPLY_TO | Performative.REPLY_WITH | Performative.STATUS_REPORT | Performative.CHANNEL:
                return None
        return "that only opens a conversation"

    def _against_answer(self, sender: str, reply: Envelope, parent: Message) -> str | None:
        if self.kind is Kind.TALK:
            return "a talk asks for nothing"
        if parent.envelope.performative not in (*REQUESTS, Performative.FORWARD_MESSAGE):
            return "it answers something other than the request"
        if reply.performative is Performative.FORWARD_MESSAGE:
            return self._against_forward(sender, reply.receiver)
        if self._is_asker(sender):
            return f"the request is {sender}'s own"
        if reply.performative is Performative.REFUSE and parent.envelope.receiver != sender:
            return "nobody refuses a broadcast"
        if sender in self.answers:
            return f"{sender} has {'accepted' if sender in self.accepted else 'refused'} it already"
        return None

    def _against_forward(self, sender: str, receiver: str | None) -> str | None:
        if self.is_private and not self._is_asker(sender):
            if sender not in self.answers:
                return "whoever was asked refuses first, with a reason"
            if sender in self.accepted:
                return f"{sender} has accepted it already"
        if receiver is None or receiver == sender or self._is_asker(receiver):
            return "it needs a receiver other than the asker, the victim and the forwarder"
        if self.is_private and len(self.members | {receiver}) > MAX_MEMBERS:
            return f"a private conversation has {MAX_MEMBERS} members at most"
        return None

    def _against_acknowledgement(self, sender: str, parent: Message) -> str | None:
        if self.kind is Kind.TALK:
            return "a talk asks for nothing"
        if sender != self.opening.sender:
            return f"only {self.opening.sender} acknowledges"
        if parent.envelope.performative is not Performative.ACCEPT:
            return "no accept is waiting for that"
        return f"{parent.sender} is acknowledged already" if parent.sender in self.acknowledged else None

    def place(self, sender: str, reply: Envelope, parent: Message | None = None) -> Envelope:
        """The reply as the next in this thread. With no parent, it answers what its performative naturally does."""
        if reply.performative in _ANSWERS:
            parent = self._asked.get(sender, self.opening)
        elif parent is None and reply.performative is Performative.ACKNOWLEDGE:
            waiting = (self.answers[name] for name in self.accepted if name not in self.acknowledged)
            parent = next(waiting, self.opening)
        parent = parent or self.opening
        step = min(
            1 + max(turn.message.envelope.step for turn in self.turns.values()), parent.envelope.step + MAX_STRIDE
        )
        if reply.performative is not Performative.FORWARD_MESSAGE:
            reply = replace(reply, receiver=parent.envelope.receiver if parent.sender == sender else parent.sender)
        return replace(
            reply, conversation=self.opening.id, parent=parent.id, step=step, status=self.opening.envelope.status
        )

    def _against_sending(self, sender: str, reply: Envelope) -> str | None:
        if objection := self.objection(sender, reply):
            return objection
        if self.closing and reply.performative in (*_ANSWERS, Performative.ACKNOWLEDGE):
            return "it is closed"
        if self.is_overdue and reply.performative in _ANSWERS:
            return "it has expired"
        return None

    def legal(self, sender: str) -> list[Performative]:
        # No node can have this name, so it stands for any newcomer.
        trials = (self.place(sender, Envelope(each, Role.RESCUER, receiver="?")) for each in Performative)
        return [trial.performative for trial in trials if not self._against_sending(sender, trial)]

    def check(self, sender: str, reply: Envelope) -> None:
        if objection := self._against_sending(sender, reply):
            legal = ", ".join(self.legal(sender)) or "none"
            raise HelpError(
                f"{reply.performative} is not legal in {self.id}: {objection}; the legal replies are {legal}"
            )

    def awaits(self, node: str) -> bool:
        """Whether the next move is that node's: it was asked by name, or has an accept to acknowledge."""
        if node == self.opening.sender:
            return self.state is State.ACCEPTED
        return node in self._asked and Performative.ACCEPT in self.legal(node) and not self.acknowledged


def threads(messages: Iterable[Message]) -> list[Thread]:
    """A thread for each opening, by id. Replies whose opening has not come yet are left out."""
    openings, replies = {}, defaultdict(list)
    for message in messages:
        if message.envelope.conversation:
            replies[message.envelope.conversation].append(message)
        elif message.envelope.performative in OPENINGS:
            openings[message.id] = message
    return [Thread(openings[key], replies[key]) for key in sorted(openings)]


def find(among: Sequence[Thread], text: str) -> tuple[Thread, Message]:
    """A conversation and a message in it, by a trail or by the start of the message's id."""
    head = text.lower().replace(".", "-").partition("-")[0]
    tail, found = text[len(head) :], []
    for thread in among if head else ():
        if not tail:
            found += [(thread, turn.message) for key, turn in thread.turns.items() if key.startswith(head)]
        elif thread.opening.id.startswith(head):
            found += [(thread, turn.message) for turn in thread.turns.values() if turn.trail == thread.id + tail][:1]
    if not found:
        raise HelpError(f"no conversation or message here has the id {text[:40]!r}; see `dtn sos list --all`")
    if len(found) > 1:
        raise HelpError(f"several messages have an id that starts with {text}; give more of it")
    return found[0]
