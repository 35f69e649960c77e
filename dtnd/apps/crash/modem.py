"""SMS through ModemManager, on the system's D-Bus."""

import asyncio
from contextlib import suppress
from typing import Any

from dbus_fast import BusType, Message, MessageType, Variant
from dbus_fast.aio import MessageBus
from dbus_fast.errors import AuthError, InvalidAddressError

_SERVICE = "org.freedesktop.ModemManager1"
_MESSAGING = f"{_SERVICE}.Modem.Messaging"
_PATIENCE = 30.0


class SmsError(Exception):
    """It was not sent, and may be tried again."""


class NoModemError(SmsError):
    pass


async def _call(bus: MessageBus, path: str, interface: str, member: str, signature: str = "", *body: Any) -> list[Any]:
    reply = await bus.call(Message(_SERVICE, path, interface, member, signature=signature, body=list(body)))
    if reply.message_type is MessageType.ERROR:
        raise SmsError(str(reply.body[0] if reply.body else reply.error_name))
    return list(reply.body)


async def _modems(bus: MessageBus) -> list[str]:
    try:
        (objects,) = await _call(
            bus, "/org/freedesktop/ModemManager1", "org.freedesktop.DBus.ObjectManager", "GetManagedObjects"
        )
    except SmsError:
        raise NoModemError("ModemManager is not running") from None
    return sorted(path for path, interfaces in objects.items() if _MESSAGING in interfaces)


async def _send_with(bus: MessageBus, modem: str, number: str, text: str) -> None:
    properties = {"number": Variant("s", number), "text": Variant("s", text)}
    (sms,) = await _call(bus, modem, _MESSAGING, "Create", "a{sv}", properties)
    try:
        await _call(bus, sms, f"{_SERVICE}.Sms", "Send")
    finally:
        if not (task := asyncio.current_task()) or not task.cancelling():
            with suppress(SmsError):
                await _call(bus, modem, _MESSAGING, "Delete", "o", sms)


async def _send(number: str, text: str) -> None:
    try:
        bus = await MessageBus(bus_type=BusType.SYSTEM).connect()
    except (OSError, AuthError, InvalidAddressError):
        raise NoModemError("there is no system D-Bus") from None
    try:
        failure: SmsError = NoModemError("ModemManager has no modem that can send SMS")
        for modem in await _modems(bus):
            try:
                return await _send_with(bus, modem, number, text)
            except SmsError as error:
                failure = error
        raise failure
    finally:
        bus.disconnect()


def send_sms(number: str, text: str) -> None:
    """Through the first modem that manages to."""
    try:
        asyncio.run(asyncio.wait_for(_send(number, text), _PATIENCE))
    except TimeoutError:
        raise SmsError(f"the modem did not answer in {_PATIENCE:.0f} s") from None
    except (OSError, EOFError):
        raise SmsError("the D-Bus connection broke") from None
