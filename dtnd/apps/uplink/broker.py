"""One MQTT 5 connection, driven from the caller's thread. Everything is QoS 1, and acknowledged by hand."""

import re
import ssl
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import urlsplit

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

KEEPALIVE = 30
PATIENCE = 15.0
SESSION_LIFETIME = 30 * 86_400
MAX_PACKET = 2 * 2**20
_HEADER = 20
_PORTS = {"mqtts": 8883, "mqtt": 1883}


class LinkError(Exception):
    """The connection is over; another may work."""


class SetupError(LinkError):
    """It will not work until somebody changes something. The message says what."""


@dataclass(frozen=True, slots=True)
class Address:
    host: str
    port: int
    tls: bool

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


def parse_address(text: str) -> Address:
    if "@" in text:
        raise ValueError("a login does not belong in the address; use --user and --password-file")
    with suppress(ValueError, KeyError):
        parts = urlsplit(text if "://" in text else f"mqtts://{text}")
        port = _PORTS[parts.scheme] if parts.port is None else parts.port
        if parts.scheme in _PORTS and port and parts.hostname and parts.path in ("", "/"):
            parts.hostname.encode("idna")
            return Address(parts.hostname, port, parts.scheme == "mqtts")
    raise ValueError(f"{text[:100]!r} is not a broker's address; write it like mqtts://HOST:8883")


def parse_prefix(text: str) -> str:
    if not re.fullmatch(r"[^$+#/][^+#]{0,200}", text) or not text.isprintable():
        raise ValueError(f"{text[:100]!r} is not a topic; write it like dtnd/flood, with no + or #")
    return text.rstrip("/")


@dataclass(frozen=True, slots=True)
class Login:
    client_id: str
    tls: ssl.SSLContext | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    retain: bool = True
    lifetime: float | None = None


class Connection:
    """Nothing outlives it here: what the broker has not acknowledged is for the caller to send again."""

    def __init__(self, address: Address, login: Login, receive: Callable[[Message], None], fresh: bool = False) -> None:
        """`receive` must have made a message durable when it returns. `fresh` drops the broker's old session."""
        from paho.mqtt import client as mqtt
        from paho.mqtt.enums import CallbackAPIVersion

        self._address, self._receive, self._fresh = address, receive, fresh
        self._client = mqtt.Client(CallbackAPIVersion.VERSION2, login.client_id, protocol=mqtt.MQTTv5, manual_ack=True)
        if address.tls:
            self._client.tls_set_context(login.tls)
        if login.user:
            self._client.username_pw_set(login.user, login.password)
        self._client.on_connect = lambda _, __, *answer: self._answers.update({0: answer})
        self._client.on_subscribe = lambda _, __, number, reasons, ___: self._answers.update({number: reasons})
        self._client.on_publish = lambda _, __, number, reason, ___: self._published.append((number, reason))
        self._client.on_message = lambda _, __, message: self._inbox.append(message)
        self._answers: dict[int, Any] = {}
        self._published: list[tuple[int, Any]] = []
        self._inbox: list[MQTTMessage] = []
        self._unconfirmed: dict[int, tuple[str, Callable[[str | None], None]]] = {}
        self._largest = MAX_PACKET
        self.is_resumed = False
        """Whether the broker remembered this client, and so presumably what it was sent."""

    def __enter__(self) -> Self:
        from paho.mqtt.packettypes import PacketTypes

        properties = _properties(
            PacketTypes.CONNECT, SessionExpiryInterval=SESSION_LIFETIME, MaximumPacketSize=MAX_PACKET
        )
        host, port = self._address.host, self._address.port
        try:
            self._client.connect(host, port, KEEPALIVE, clean_start=self._fresh, properties=properties)
            flags, reason, limits = self._answer(0)
        except ssl.SSLCertVerificationError as error:
            raise SetupError(
                f"the broker's certificate is not trusted ({error.verify_message}); check --ca-file and the clock"
            ) from None
        except OSError as error:
            raise LinkError(error.strerror or str(error)) from None
        except LinkError:
            raise LinkError("it hung up; check the port, and whether it wants a client certificate") from None
        if reason.is_failure:
            is_login = reason.value in (0x86, 0x87)
            cure = "; check --user and --password-file" if is_login else ""
            raise (SetupError if is_login else LinkError)(f"the broker refused the connection ({reason}){cure}")
        if not getattr(limits, "RetainAvailable", True) or not getattr(limits, "MaximumQoS", 1):
            raise SetupError("the broker lacks retained messages or QoS 1; turn them on")
        self.is_resumed = flags.session_present
        self._largest = getattr(limits, "MaximumPacketSize", MAX_PACKET)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._client.disconnect()
        if socket := self._client.socket():
            socket.close()

    def _turn(self, timeout: float) -> bool:
        """False if the connection has ended."""
        try:
            return not self._client.loop(timeout)
        except OSError:
            return False

    def _answer(self, number: int) -> Any:
        deadline = time.monotonic() + PATIENCE
        while number not in self._answers:
            if (not self._turn(0.1) or time.monotonic() > deadline) and number not in self._answers:
                raise LinkError("the broker did not answer")
        return self._answers.pop(number)

    def subscribe(self, topics: Sequence[str]) -> None:
        from paho.mqtt.subscribeoptions import SubscribeOptions

        options = SubscribeOptions(1, noLocal=True, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
        _, number = self._client.subscribe([(topic, options) for topic in topics])
        if number is None:
            raise LinkError("the connection was lost")
        for topic, reason in zip(topics, self._answer(number), strict=False):
            if reason.value != 1:
                raise SetupError(f"the broker does not grant {topic} at QoS 1 ({reason}); check its access rules")

    def publish(self, message: Message, done: Callable[[str | None], None]) -> None:
        """`done` gets None once the broker has the message, or else the reason for its refusal."""
        from paho.mqtt.packettypes import PacketTypes

        # The broker would hang up, and so keep everything behind this message waiting for ever.
        if len(message.payload) + len(message.topic.encode()) + _HEADER > self._largest:
            done(f"{message.topic} is over the broker's limit of {self._largest} bytes")
            return
        expiry = {} if message.lifetime is None else {"MessageExpiryInterval": max(1, round(message.lifetime))}
        properties = _properties(PacketTypes.PUBLISH, **expiry)
        sent = self._client.publish(message.topic, message.payload, 1, message.retain, properties)
        self._unconfirmed[sent.mid] = message.topic, done

    @property
    def unconfirmed(self) -> int:
        return len(self._unconfirmed)

    def run(self, timeout: float) -> bool:
        """Waits that long at most for the broker, and handles what it sent. True if that was anything."""
        is_up = self._turn(timeout)
        published, inbox, self._published, self._inbox = self._published, self._inbox, [], []
        for number, reason in published:
            topic, done = self._unconfirmed.pop(number)
            done(f"the broker refused {topic} ({reason})" if reason.is_failure else None)
        for message in inbox:
            self._receive(Message(message.topic, bytes(message.payload), message.retain))
            self._client.ack(message.mid, message.qos)
        if not is_up:
            raise LinkError("the connection was lost")
        return bool(published or inbox)


def _properties(packet: int, **values: int) -> Any:
    from paho.mqtt.properties import Properties

    properties = Properties(packet)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties
