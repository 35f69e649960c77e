"""The state machine of ER-ACP, and its messages as objects."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtnd.apps.alerts.model import Category, Severity, Status, Urgency
from dtnd.apps.alerts.reader import read
from dtnd.apps.alerts.writer import write
from dtnd.apps.common.positions import Position
from dtnd.apps.help import views, wire
from dtnd.apps.help.conversation import Thread, find, threads
from dtnd.apps.help.export import as_alert
from dtnd.apps.help.model import OPENINGS, Attachment, Content, Envelope, HelpError, Life, Medium, Message, Role
from dtnd.apps.help.model import Performative as P
from dtnd.apps.help.volunteering import Profile, Viewer
from tests.apps.cap_support import assert_valid

HERE = Position(41.39, 2.17)
CHAT = "reply-to, reply-with, status-report, channel"


def message(sender, envelope):
    return Message(hashlib.sha256(repr((sender, envelope)).encode()).hexdigest()[:32], sender, envelope)


class Talk:
    """A conversation in which each node has heard everything, unless a test says what it has `seen`."""

    def __init__(self, performative=P.ASK_HELP, **fields):
        self.sent = [message("asker", Envelope(performative, Role.VICTIM, **{"expiry": 60.0} | fields))]

    @property
    def thread(self):
        return threads(self.sent)[0]

    def say(self, sender, performative, parent=None, seen=None, **fields):
        thread = threads(seen or self.sent)[0]
        envelope = thread.place(sender, Envelope(performative, Role.RESCUER, **fields), parent)
        thread.check(sender, envelope)
        self.sent.append(message(sender, envelope))
        return self.sent[-1]

    def refusal(self, *arguments, **fields):
        with pytest.raises(HelpError) as error:
            self.say(*arguments, **fields)
        return str(error.value)


def shape(thread):
    return list(thread.turns.items()), thread.state, thread.accepted, thread.acknowledged, thread.set_aside


def test_two_helpers_accept_unaware_of_each_other_and_both_learn_who_was_acknowledged():
    talk = Talk()
    first = talk.say("medic1", P.ACCEPT)
    assert (talk.thread.state, talk.thread.awaits("asker")) == ("accepted", True)
    talk.say("asker", P.ACKNOWLEDGE, first)
    talk.say("medic2", P.ACCEPT, seen=talk.sent[:1])
    assert views.outcome(talk.thread, "medic1") == "you were acknowledged"
    assert views.outcome(talk.thread, "medic2") == "acknowledged: medic1, not you"


def test_an_illegal_reply_is_refused_with_the_legal_ones_named():
    talk = Talk()
    assert talk.refusal("medic1", P.REFUSE).endswith(
        f"nobody refuses a broadcast; the legal replies are accept, forward-message, {CHAT}"
    )
    assert "no accept is waiting" in talk.refusal("asker", P.ACKNOWLEDGE)
    assert "asker's own" in talk.refusal("asker", P.ACCEPT)
    assert "only opens" in talk.refusal("medic1", P.OFFER_HELP)
    assert "only asker can close" in talk.refusal("medic1", P.STATUS_REPORT, closes=True)
    accept = talk.say("medic1", P.ACCEPT)
    assert "accepted it already" in talk.refusal("medic1", P.ACCEPT)
    assert "only asker acknowledges" in talk.refusal("medic1", P.ACKNOWLEDGE)
    talk.say("asker", P.ACKNOWLEDGE)
    assert "acknowledged already" in talk.refusal("asker", P.ACKNOWLEDGE, accept)
    assert Talk(P.SEND).refusal("medic1", P.ACCEPT).endswith(f"the legal replies are {CHAT}")


def test_a_third_partys_request_is_refused_forwarded_and_accepted_along_a_trail():
    talk = Talk(P.ASK_HELP_FOR_OTHERS, receiver="medic1", victim="victim1")
    assert talk.refusal("stranger", P.ACCEPT).endswith("the legal replies are none")
    assert "refuses first" in talk.refusal("medic1", P.FORWARD_MESSAGE, receiver="medic2")
    talk.say("medic1", P.REFUSE)
    assert talk.thread.state == "refused"
    assert "other than the asker" in talk.refusal("medic1", P.FORWARD_MESSAGE, receiver="victim1")
    talk.say("medic1", P.FORWARD_MESSAGE, receiver="medic2")
    assert (talk.thread.state, talk.thread.awaits("medic2")) == ("forwarded", True)
    talk.say("medic2", P.REFUSE)
    talk.say("medic2", P.FORWARD_MESSAGE, receiver="medic3")
    talk.say("asker", P.FORWARD_MESSAGE, receiver="medic3")
    talk.say("medic3", P.ACCEPT)
    talk.say("asker", P.ACKNOWLEDGE)
    (thread,) = threads(talk.sent)
    trails = [turn.trail.removeprefix(thread.id) for turn in thread.turns.values()]
    assert trails == ["", "", "-1", "-1", "-1-1", "-2", "-1-1", "-1-1"]
    assert views.outcome(thread, "victim1") == "acknowledged: medic3"
    assert find([thread], f"{thread.id[:4]}-1-1")[1].envelope.receiver == "medic3"


def test_reply_with_opens_a_sub_thread_and_reply_to_stays_in_it():
    talk = Talk(P.SEND)
    branch = talk.say("medic1", P.REPLY_WITH)
    talk.say("asker", P.REPLY_WITH, talk.say("asker", P.REPLY_TO, branch))
    talk.say("medic1", P.REPLY_TO)
    assert [turn.trail[8:] for turn in talk.thread.turns.values()] == ["", ".1", ".1", ".1.1", ""]


def test_expiry_stops_new_accepts_but_not_one_that_was_on_its_way():
    talk = Talk()
    late = talk.say("medic1", P.ACCEPT)
    talk.sent = [replace(talk.sent[0], age=61)]
    assert talk.thread.state == "expired"
    assert talk.refusal("medic2", P.ACCEPT).endswith(f"it has expired; the legal replies are {CHAT}")
    talk.sent.append(late)
    talk.say("asker", P.ACKNOWLEDGE)
    assert talk.thread.state == "acknowledged"


def test_a_message_waits_for_what_it_answers_and_one_that_breaks_the_rules_never_counts():
    talk = Talk()
    accept = talk.say("medic1", P.ACCEPT)
    acknowledgement = talk.say("asker", P.ACKNOWLEDGE)
    early = Thread(talk.sent[0], [acknowledgement])
    assert (early.state, early.set_aside) == ("open", [(acknowledgement, "what it answers has not come yet")])
    wrong = [message("medic1", acknowledgement.envelope), message("medic2", replace(accept.envelope, step=10**14))]
    thread = Thread(talk.sent[0], [accept, *wrong])
    assert (thread.state, thread.accepted, len(thread.set_aside)) == ("accepted", ["medic1"], 2)


@given(st.sampled_from(OPENINGS), st.sampled_from([None, "medic1"]), st.randoms(use_true_random=False))
def test_late_repeated_and_reordered_messages_give_the_same_thread(opening, receiver, random):
    talk, nodes = Talk(opening, receiver=receiver), ["asker", "medic1", "medic2", "medic3"]
    held = dict.fromkeys(nodes, talk.sent[:1])
    for _ in range(15):
        node = random.choice(nodes)
        seen = [each for each in talk.sent if each in held[node] or each.sender == node or random.random() < 0.6]
        held[node] = seen
        if legal := threads(seen)[0].legal(node):
            parent = random.choice([None, *(turn.message for turn in threads(seen)[0].turns.values())])
            with suppress(HelpError):
                talk.say(node, random.choice(legal[:3] + legal), parent, seen, receiver=random.choice(nodes))
    arrived = talk.sent + random.sample(talk.sent, len(talk.sent) // 2)
    random.shuffle(arrived)
    assert shape(threads(arrived)[0]) == shape(talk.thread)
    assert not talk.thread.set_aside


@pytest.mark.parametrize(
    ("profile", "position", "ask", "shown"),
    [
        (Profile(), None, {}, True),
        (Profile(interests=(Category.FIRE,)), None, {"category": Category.HEALTH}, False),
        (Profile(interests=(Category.FIRE,)), None, {"category": Category.FIRE}, True),
        (Profile(interests=(Category.FIRE,)), None, {}, True),
        (Profile(within=1000), Position(41.40, 2.17), {"position": HERE}, False),
        (Profile(within=1200), Position(41.40, 2.17), {"position": HERE}, True),
        (Profile(), Position(41.40, 2.17), {"last_position": HERE, "within": 1000.0}, False),
        (Profile(within=1000), Position(0, 0), {"last_position": HERE, "last_age": 7200.0}, True),
        (Profile(within=1000), None, {"position": HERE}, True),
        (Profile(), None, {"receiver": "medic2"}, False),
        (Profile(within=1), Position(0, 0), {"position": HERE, "receiver": "medic1"}, True),
    ],
)
def test_a_call_is_shown_by_interests_and_distance(profile, position, ask, shown):
    assert Viewer("medic1", profile, position).is_shown(Talk(**ask).thread) == shown


def test_the_place_follows_the_victim_and_not_the_helper():
    talk = Talk(position=HERE)
    talk.say("asker", P.STATUS_REPORT, position=Position(41.5, 2.2))
    talk.say("medic1", P.ACCEPT, position=Position(40, 2))
    assert talk.thread.position == Position(41.5, 2.2)


ENVELOPE = Envelope(
    P.ASK_HELP_FOR_OTHERS, Role.FAMILY, None, None, 0, "medic1", "victim1", Category.HEALTH, "fall", Severity.SEVERE,
    Urgency.IMMEDIATE, 60.5, 500.0, HERE, Position(41.4, 2.18), Status.EXERCISE, True, "local", 90.0,
)  # fmt: skip
CONTENT = Content("Help", "a neighbour", Life.INJURED, 0, "PMR 3", (Attachment(Medium.VOICE, "a" * 32, "a.ogg", 5),))


def test_every_field_survives_the_wire():
    forwarded = Content(request=CONTENT)
    assert wire.envelope_in(wire.attributes_of(ENVELOPE)) == ENVELOPE
    assert wire.content_in(wire.payload_of(forwarded)) == forwarded


JUNK = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["name", "size", "text"]), inner),
    max_leaves=4,
)


@given(
    st.dictionaries(st.sampled_from(sorted(wire.attributes_of(ENVELOPE))), st.text() | st.just("9" * 12), max_size=2),
    st.dictionaries(st.sampled_from(["text", "life", "battery", "attachments", "request", "person"]), JUNK),
)
def test_whatever_a_peer_puts_in_a_message_can_be_shown_and_exported(attributes, payload):
    envelope = wire.envelope_in(wire.attributes_of(ENVELOPE) | attributes)
    if envelope:
        thread = Thread(Message("a" * 32, "peer", envelope, wire.content_in(json.dumps({"v": 1} | payload).encode())))
        row = views.message_json(thread, thread.opening)
        json.dumps([row, views.facts(row), views.thread_json(thread, Viewer("hq", Profile(), HERE))], allow_nan=False)
        assert_valid(write(as_alert(thread)))


def test_an_ask_is_exported_as_cap_and_its_closing_as_the_cancel():
    talk = Talk()
    talk.sent = [Message("a" * 32, "asker", ENVELOPE, CONTENT, time=1_800_000_000)]
    alert = read(write(as_alert(talk.thread)))
    info = alert.infos[0]
    assert (alert.status, alert.scope, info.severity, info.description) == ("Exercise", "Private", "Severe", "Help")
    assert (info.areas[0].circles[0].centre, info.resources[0].mime_type) == (HERE, "audio/ogg")
    talk.say("victim1", P.STATUS_REPORT, closes=True)
    assert "it is closed" in talk.refusal("medic1", P.ACCEPT)
    cancel = as_alert(talk.thread)
    assert (cancel.message_type, cancel.references[0].identifier) == ("Cancel", alert.identifier)
    assert_valid(write(cancel))
