"""Keeping a Bluetooth adapter in use, as adapters and bluetoothd come and go."""

import hashlib
import logging
import os
import socket
from typing import TYPE_CHECKING

import trio

from convergence.asyncio_thread import AsyncioThread

if TYPE_CHECKING:
    from convergence.ble.bluez import Adapter, Bluez
    from convergence.ble.radio import Converse, Radio

log = logging.getLogger(__name__)

LOOK_AGAIN = 3.0
QUIET_SCAN = 30.0
_SYSTEM_BUS = "/var/run/dbus/system_bus_socket"
NO_ADAPTER = "there is no Bluetooth adapter"
NO_PERMISSION = "there is no permission to use Bluetooth; add dtnd's user to the group bluetooth"


class _UnusableError(Exception):
    pass


def _claim(adapter: "Adapter") -> socket.socket | None:
    """So that two daemons on one machine take two adapters. The claim ends with the process."""
    name = hashlib.sha256(f"{os.environ.get('DBUS_SYSTEM_BUS_ADDRESS')} {adapter.address}".encode()).hexdigest()
    claim = socket.socket(socket.AF_UNIX)
    try:
        claim.bind(f"\0dtnd-bluetooth-{name}")
    except OSError:
        claim.close()
        return None
    return claim


def _explain(error: Exception) -> str:
    if isinstance(error, _UnusableError):
        return str(error)
    kind = str(getattr(error, "type", ""))
    if isinstance(error, PermissionError) or "AccessDenied" in kind:
        return NO_PERMISSION
    if isinstance(error, OSError) or "ServiceUnknown" in kind or "activate service" in str(error):
        return f"{NO_ADAPTER}, or bluetoothd is not running"
    return f"BlueZ has failed ({type(error).__name__}: {error})"


class BleDiscovery:
    def __init__(
        self, run_id: bytes, thread: AsyncioThread, converse: "Converse", adapter: str | None, quiet: float = QUIET_SCAN
    ) -> None:
        self._run_id = run_id
        self._thread = thread
        self._converse = converse
        self._wanted = adapter
        self._quiet = quiet
        self.adapter: Adapter | None = None
        self.radio: Radio | None = None
        self.unusable: str | None = None

    async def run(self) -> None:
        while True:
            try:
                await self._use_an_adapter()
            except* Exception as failures:
                why = _explain(failures.exceptions[0])
                if why != self.unusable:
                    log.info("not using Bluetooth: %s", why)
                self.unusable = why
            self.adapter = self.radio = None
            await trio.sleep(LOOK_AGAIN)

    async def _use_an_adapter(self) -> None:
        # Checked first, so that a machine with no bus never loads the libraries.
        if not os.environ.get("DBUS_SYSTEM_BUS_ADDRESS") and not os.path.exists(_SYSTEM_BUS):
            raise FileNotFoundError
        from convergence.ble.bluez import Bluez

        bluez = await self._thread.call(Bluez.connect())
        try:
            adapter, claim = self._choose(await self._thread.call(bluez.adapters()))
            with claim:
                await self._use(bluez, adapter)
        finally:
            await self._thread.clean_up(bluez.close())

    def _choose(self, adapters: "list[Adapter]") -> "tuple[Adapter, socket.socket]":
        fitting = [each for each in adapters if self._wanted in (None, each.name, each.address)]
        if not fitting:
            raise _UnusableError(f"{NO_ADAPTER} {self._wanted}" if self._wanted else NO_ADAPTER)
        for adapter in fitting:
            if adapter.powered and (claim := _claim(adapter)):
                return adapter, claim
        if any(each.powered for each in fitting):
            raise _UnusableError("another dtnd is using the Bluetooth adapter")
        raise _UnusableError("the Bluetooth adapter is off; run `rfkill unblock bluetooth` and `bluetoothctl power on`")

    async def _use(self, bluez: "Bluez", adapter: "Adapter") -> None:
        from convergence.ble.radio import Radio

        radio = Radio(self._thread, bluez, adapter, self._run_id, self._converse, self._quiet)
        async with trio.open_nursery() as nursery:
            await nursery.start(radio.run)
            self.adapter, self.radio, self.unusable = adapter, radio, None
            log.info("using Bluetooth adapter %s (%s)", adapter.name, adapter.address)
            while adapter in await self._thread.call(bluez.adapters()):
                if radio.advertising and not await self._thread.call(bluez.is_advertising(adapter)):
                    break
                await trio.sleep(LOOK_AGAIN)
            nursery.cancel_scope.cancel()
