"""Stands in for ModemManager on the private bus whose address it is given, and prints each SMS as a line of JSON."""

import asyncio
import json
import sys

from dbus_fast import Message, MessageType
from dbus_fast.aio import MessageBus

SERVICE = "org.freedesktop.ModemManager1"
ROOT = "/org/freedesktop/ModemManager1"
MESSAGING = f"{SERVICE}.Modem.Messaging"
NO_SIM, NO_SIGNAL, WORKING = (f"{ROOT}/Modem/{number}" for number in range(3))


async def serve(address):
    stored = {}

    def answer(call):
        if call.message_type is not MessageType.METHOD_CALL:
            return None
        asked = (call.interface, call.member, call.signature)
        if asked == ("org.freedesktop.DBus.ObjectManager", "GetManagedObjects", "") and call.path == ROOT:
            modems = {NO_SIM: {f"{SERVICE}.Modem": {}}, NO_SIGNAL: {MESSAGING: {}}, WORKING: {MESSAGING: {}}}
            return Message.new_method_return(call, "a{oa{sa{sv}}}", [modems])
        if asked == (MESSAGING, "Create", "a{sv}") and call.path != NO_SIM:
            path = f"{ROOT}/SMS/{len(stored)}"
            stored[path] = (call.path, {name: each.value for name, each in call.body[0].items()})
            return Message.new_method_return(call, "o", [path])
        if asked == (f"{SERVICE}.Sms", "Send", ""):
            modem, sms = stored[call.path]
            if modem == NO_SIGNAL:
                return Message.new_error(call, f"{SERVICE}.Error.MobileEquipment.NoNetwork", "No network service")
            print(json.dumps(sms | {"stored": len(stored)}), flush=True)
            return Message.new_method_return(call)
        if asked == (MESSAGING, "Delete", "o"):
            del stored[call.body[0]]
            return Message.new_method_return(call)
        return None

    bus = await MessageBus(bus_address=address).connect()
    bus.add_message_handler(answer)
    await bus.request_name(SERVICE)
    print("ready", flush=True)
    await bus.wait_for_disconnect()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1]))
