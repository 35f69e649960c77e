"""Carries a base's objects to a broker, and the broker's to the base.

Outward, a durable subscription is the queue: an object is acknowledged to the node only when the broker has
acknowledged it. Inward, the broker's session is the queue: a message is acknowledged only when it is on the node's
disk. So either end, or this process, may die at any moment. Objects cross as the signed bundles that they are, and the
receiving node checks them as it would a neighbour's.
"""

import base64
import hashlib
import heapq
import itertools
import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import quote

from dtnd.apps.common.formats import text_of
from dtnd.apps.exports.fhir import as_fhir
from dtnd.apps.exports.rows import row_of
from dtnd.apps.routes.planning import tell_team
from dtnd.apps.routes.progress import booked_by
from dtnd.apps.triage import Casualty, read_register
from dtnd.apps.uplink import bookings
from dtnd.apps.uplink.broker import Address, Connection, LinkError, Login, Message, SetupError
from dtnd.client import Client, DtnError, NotFoundError, Object, Subscription

WINDOW = 16
PICTURE_LIFETIME = 7 * 86_400
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 30.0
_PRIORITIES = ("urgent", "high", "normal", "bulk")
_BAD_BUNDLE, _CANNOT = -32602, -32000
_IDLE = 0.1

Report = Callable[[str, str], None]
"""Is given an event's name, and a line about it."""


@dataclass(frozen=True, slots=True)
class Settings:
    address: Address
    login: Login
    prefix: str
    largest: int
    details: bool = False
    """Also publish each casualty's unsealed record, for the hospitals."""


def session_name(client: Client, address: Address, prefix: str) -> str:
    """Names both queues: the durable subscription, and the session at the broker."""
    status = client.status()
    digest = hashlib.sha256(json.dumps([status["team"], status["name"], str(address), prefix]).encode()).hexdigest()
    return f"uplink-{status['name']}-{digest[:8]}"


@dataclass(slots=True)
class _Parcel:
    """An object on its way out."""

    found: Object
    casualty_tag: str | None
    offset: int | None = 0
    """Of the next fragment; None when all are sent."""
    unconfirmed: int = 0
    is_refused: bool = False


@dataclass(slots=True)
class _Memory:
    """What lasts from one connection to the next."""

    resync: bool
    has_connected: bool = False
    imported: set[str] = field(default_factory=set)
    """Objects that came from the broker, and so need not go back."""


class _Session:
    def __init__(self, client: Client, settings: Settings, memory: _Memory, report: Report) -> None:
        self._client, self._settings, self._memory, self._report = client, settings, memory, report
        self._name, self._base = settings.login.client_id, client.status()["name"]
        self._broker = Connection(settings.address, settings.login, self._receive, fresh=memory.resync)
        self._register = read_register(client)
        self._queue: list[tuple[int, int, _Parcel]] = []
        self._arrivals = itertools.count()
        self._under_way: set[str] = set()
        self._settled: list[str] = []
        self._refusals: set[str] = set()

    def _topic(self, *levels: str) -> str:
        return "/".join([self._settings.prefix, *levels])

    def run(self) -> NoReturn:
        with self._broker as broker:
            if not broker.is_resumed:
                # A broker that has forgotten this client has probably lost what it was sent, too.
                self._memory.resync = True
                self._memory.imported.clear()
                with suppress(NotFoundError):
                    self._client.call("unsubscribe", subscription=self._name)
            with self._client.subscribe(name=self._name, payloads=True) as objects:
                broker.subscribe([self._topic("objects", "#"), self._topic("bookings", "+")])
                self._memory.resync, self._memory.has_connected = False, True
                self._report("connected", f"connected to {self._settings.address} as {self._name}")
                self._carry(objects)

    def _carry(self, objects: Subscription[Object]) -> NoReturn:
        for waiting in objects.backlog():
            self._enqueue(waiting)
        is_behind = True
        while True:
            while found := objects.receive(0):
                self._enqueue(found)
            while self._queue and self._broker.unconfirmed < WINDOW:
                self._send_next()
            patience = _IDLE
            for _ in range(4 * WINDOW):
                if not self._broker.run(patience):
                    break
                patience = 0
            self._client.ack(self._name, *self._settled)
            self._under_way.difference_update(self._settled)
            self._settled.clear()
            if is_behind and not self._under_way:
                is_behind = False
                self._report("caught-up", "all that was waiting has been offered to the broker")

    def _enqueue(self, found: Object) -> None:
        if found.id not in self._under_way:
            self._under_way.add(found.id)
            parcel = _Parcel(replace(found, payload=None), self._register.add(found))
            heapq.heappush(self._queue, (_PRIORITIES.index(found.priority), next(self._arrivals), parcel))

    def _send_next(self) -> None:
        """One fragment of the most urgent object, so that a red tag never waits behind a whole photo."""
        parcel = self._queue[0][2]
        casualty = self._register.get(parcel.casualty_tag) if parcel.casualty_tag and not parcel.offset else None
        messages = self._pictures(casualty) if casualty else []
        messages += self._fragment(parcel)
        if parcel.offset is None:
            heapq.heappop(self._queue)
        parcel.unconfirmed += len(messages) + 1
        for message in messages:
            self._broker.publish(message, lambda refusal: self._confirmed(parcel, refusal))
        self._confirmed(parcel, None)

    def _fragment(self, parcel: _Parcel) -> list[Message]:
        found, offset, parcel.offset = parcel.found, parcel.offset, None
        if found.kind != "data" or found.id in self._memory.imported:
            return []
        if found.size > self._settings.largest:
            self._report("skipped", f"object {found.id[:12]} is over --max-size, and stays here")
            return []
        try:
            part = self._client.call("export", id=found.id, offset=offset)
        except DtnError as error:
            if not isinstance(error, NotFoundError) and error.code != _CANNOT:
                raise
            return []  # It was dropped, or its lifetime is over.
        parcel.offset = part["next"]
        topic = self._topic("objects", found.id, str(offset))
        return [Message(topic, base64.b64decode(part["bundle"]), lifetime=found.lifetime - found.age)]

    def _pictures(self, casualty: Casualty) -> list[Message]:
        summary = row_of(casualty, anonymous=True) | {"booked": booked_by(casualty), "base": self._base}
        payloads = {"casualties": json.dumps({"v": 1, **summary}).encode()}
        if self._settings.details:
            payloads["fhir"] = as_fhir([casualty])
        level = quote(casualty.tag.upper(), safe="")
        return [Message(self._topic(kind, level), data, lifetime=PICTURE_LIFETIME) for kind, data in payloads.items()]

    def _confirmed(self, parcel: _Parcel, refusal: str | None) -> None:
        parcel.unconfirmed -= 1
        parcel.is_refused |= refusal is not None
        self._complain(refusal)
        if parcel.unconfirmed or parcel.offset is not None:
            return
        if parcel.is_refused:
            # Unacknowledged, it comes from the node again in a while.
            self._under_way.discard(parcel.found.id)
        else:
            self._settled.append(parcel.found.id)

    def _complain(self, refusal: str | None) -> None:
        if refusal and refusal not in self._refusals:
            self._refusals.add(refusal)
            self._report("refused", refusal)

    def _receive(self, message: Message) -> None:
        kind, _, rest = message.topic.removeprefix(self._topic("")).partition("/")
        if not message.payload:
            return  # Somebody cleared a retained message.
        if kind == "bookings":
            self._book(rest, message.payload)
        elif kind == "objects":
            try:
                result = self._client.call("import", bundle=base64.b64encode(message.payload).decode())
                self._memory.imported.add(result["id"])
            except DtnError as error:
                if error.code != _BAD_BUNDLE:
                    raise
                self._report("rejected", f"the node rejected {message.topic[:200]}: {error}")

    def _book(self, hospital: str, payload: bytes) -> None:
        given: dict[str, Any] = {}
        try:
            given = bookings.fields_of(payload)
            booking = bookings.parse_booking(hospital, given)
        except ValueError as error:
            outcome = {"status": "invalid", "problem": str(error)}
        else:
            outcome = {"status": self._record(booking)}
        echoed = {key: it if type(it := given.get(key)) is int else text_of(it, 500) or None for key in ("id", "tag")}
        reply = json.dumps({"v": 1, **echoed, "base": self._base, **outcome}).encode()
        self._broker.publish(Message(self._topic("replies", hospital[:64]), reply, retain=False), self._complain)
        self._report("booking", f"booking by {hospital[:64]} for {echoed['tag']}: {', '.join(outcome.values())}")

    def _record(self, booking: bookings.Booking) -> str:
        # The tag may have come from the broker a moment ago, and not yet have come round through the subscription.
        if (casualty := read_register(self._client, [booking.tag]).get(booking.tag)) is None:
            return "unknown-tag"
        bookings.record(self._client, booking, casualty)
        tell_team(self._client, booking.tag)
        return "recorded"


def run(home: Path, settings: Settings, report: Report, resync: bool = False) -> NoReturn:
    """For ever. Only a mistake in the settings ends it, and only if they have never worked."""
    memory, pause, last_problem = _Memory(resync), FIRST_PAUSE, None

    def told(event: str, text: str) -> None:
        nonlocal pause, last_problem
        if event == "connected":
            last_problem = None
        elif event == "caught-up":
            pause = FIRST_PAUSE
        report(event, text)

    while True:
        try:
            with Client(home) as client:
                _Session(client, settings, memory, told).run()
        except (LinkError, DtnError) as error:
            if isinstance(error, SetupError) and not memory.has_connected:
                raise
            if str(error) != last_problem:
                last_problem = str(error)
                where = f"{settings.address}: " if isinstance(error, LinkError) else ""
                report("waiting", f"{where}{error}; trying again")
        time.sleep(pause)
        pause = min(2 * pause, LONGEST_PAUSE)
