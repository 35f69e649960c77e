"""The peripheral side, written on BlueZ's D-Bus API: one advertisement and one GATT service. Runs on asyncio."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from dbus_fast import BusType, DBusError, Message, MessageType, PropertyAccess, Variant
from dbus_fast.aio import MessageBus
from dbus_fast.annotations import DBusBytes, DBusDict, DBusObjectPath, DBusSignature, DBusStr
from dbus_fast.service import ServiceInterface, dbus_method, dbus_property

SERVICE_UUID = "d7d00001-6c1e-4f0b-9a55-3b8e2f41c7a9"
TO_PERIPHERAL_UUID = "d7d00002-6c1e-4f0b-9a55-3b8e2f41c7a9"
TO_CENTRAL_UUID = "d7d00003-6c1e-4f0b-9a55-3b8e2f41c7a9"
TAG_BYTES = 6
"""Of the run id. It goes in the service's data, which leaves no room in a legacy advertisement for a list of UUIDs."""
_APP, _SERVICE, _ADVERTISEMENT = "/org/dtnd/gatt", "/org/dtnd/gatt/service0", "/org/dtnd/advertisement"
_ATT_HEADER = 3
_readable = dbus_property(access=PropertyAccess.READ)
Texts = Annotated[list[str], DBusSignature("as")]


@dataclass(frozen=True, slots=True)
class Adapter:
    path: str
    address: str
    powered: bool

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


class _Advertisement(ServiceInterface):
    def __init__(self, tag: bytes) -> None:
        super().__init__("org.bluez.LEAdvertisement1")
        self._tag = tag

    @_readable
    def Type(self) -> DBusStr:
        return "peripheral"

    @_readable
    def ServiceData(self) -> DBusDict:
        return {SERVICE_UUID: Variant("ay", self._tag)}

    @_readable
    def Discoverable(self) -> Annotated[bool, DBusSignature("b")]:
        return True

    @dbus_method()
    def Release(self) -> None:
        pass


class _Service(ServiceInterface):
    def __init__(self) -> None:
        super().__init__("org.bluez.GattService1")

    @_readable
    def UUID(self) -> DBusStr:
        return SERVICE_UUID

    @_readable
    def Primary(self) -> Annotated[bool, DBusSignature("b")]:
        return True


class _Characteristic(ServiceInterface):
    def __init__(self, uuid: str, flag: str, written: Callable[[str, int, bytes], None]) -> None:
        super().__init__("org.bluez.GattCharacteristic1")
        self._uuid, self._flag, self._written = uuid, flag, written

    @_readable
    def UUID(self) -> DBusStr:
        return self._uuid

    @_readable
    def Service(self) -> DBusObjectPath:
        return _SERVICE

    @_readable
    def Flags(self) -> Texts:
        return [self._flag]

    @_readable
    def Value(self) -> DBusBytes:
        return b""

    @dbus_method()
    def WriteValue(self, value: DBusBytes, options: DBusDict) -> None:
        device, mtu = (options[key].value if key in options else None for key in ("device", "mtu"))
        self._written(str(device), (mtu or 23) - _ATT_HEADER, bytes(value))

    @dbus_method()
    def StartNotify(self) -> None:
        pass

    @dbus_method()
    def StopNotify(self) -> None:
        pass

    @dbus_method()
    def Confirm(self) -> None:
        pass


class Bluez:
    """One connection to the system bus. Closing it takes down all that was registered on it."""

    def __init__(self, bus: MessageBus) -> None:
        self._bus = bus
        self._advertising = asyncio.Lock()
        self._to_central = _Characteristic(TO_CENTRAL_UUID, "notify", lambda *_: None)

    @classmethod
    async def connect(cls) -> "Bluez":
        return cls(await MessageBus(bus_type=BusType.SYSTEM).connect())

    async def close(self) -> None:
        self._bus.disconnect()

    async def _call(self, path: str, interface: str, member: str, signature: str = "", *body: Any) -> list[Any]:
        destination = "org.freedesktop.DBus" if member == "AddMatch" else "org.bluez"
        reply = await self._bus.call(
            Message(destination, path, interface, member, signature=signature, body=list(body))
        )
        if reply.message_type is MessageType.ERROR:
            raise DBusError(reply.error_name or "org.bluez.Error.Failed", str(reply.body[0]) if reply.body else "")
        return list(reply.body)

    async def adapters(self) -> list[Adapter]:
        (objects,) = await self._call("/", "org.freedesktop.DBus.ObjectManager", "GetManagedObjects")
        found = {path: each["org.bluez.Adapter1"] for path, each in objects.items() if "org.bluez.Adapter1" in each}
        return [Adapter(path, it["Address"].value, it["Powered"].value) for path, it in sorted(found.items())]

    async def serve(
        self, adapter: Adapter, tag: bytes, written: Callable[[str, int, bytes], None], left: Callable[[str], None]
    ) -> None:
        """`written` gets the central, the frame size that suits it, and the frame. `left` gets one that went."""

        def on_signal(message: Message) -> None:
            if message.member == "PropertiesChanged" and message.body[0] == "org.bluez.Device1":
                connected = message.body[1].get("Connected")
                if connected and not connected.value and message.path:
                    left(message.path)

        self._bus.add_message_handler(on_signal)
        rule = f"type=signal,member=PropertiesChanged,arg0=org.bluez.Device1,path_namespace={adapter.path}"
        await self._call("/org/freedesktop/DBus", "org.freedesktop.DBus", "AddMatch", "s", rule)
        self._bus.export(_SERVICE, _Service())
        self._bus.export(f"{_SERVICE}/char0", _Characteristic(TO_PERIPHERAL_UUID, "write-without-response", written))
        self._bus.export(f"{_SERVICE}/char1", self._to_central)
        self._bus.export(_ADVERTISEMENT, _Advertisement(tag))
        await self._call(adapter.path, "org.bluez.GattManager1", "RegisterApplication", "oa{sv}", _APP, {})
        await self._advertise(adapter)

    async def advertise_again(self, adapter: Adapter) -> None:
        """A controller stops advertising when a central connects, and does not always start again by itself."""
        async with self._advertising:
            await self._call(
                adapter.path, "org.bluez.LEAdvertisingManager1", "UnregisterAdvertisement", "o", _ADVERTISEMENT
            )
            await self._advertise(adapter)

    async def _advertise(self, adapter: Adapter) -> None:
        await self._call(
            adapter.path, "org.bluez.LEAdvertisingManager1", "RegisterAdvertisement", "oa{sv}", _ADVERTISEMENT, {}
        )

    async def is_advertising(self, adapter: Adapter) -> bool:
        """False after bluetoothd restarted, or the adapter was unplugged and plugged in again."""
        names = ("org.bluez.LEAdvertisingManager1", "ActiveInstances")
        async with self._advertising:
            (count,) = await self._call(adapter.path, "org.freedesktop.DBus.Properties", "Get", "ss", *names)
        return bool(count.value)

    async def notify(self, frames: list[bytes]) -> None:
        for frame in frames:
            self._to_central.emit_properties_changed({"Value": frame})
