"""The central side, on bleak: scanning, and connecting to a peripheral. Runs on asyncio."""

import asyncio
from collections.abc import Callable

from bleak import BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData

from convergence.ble.bluez import SERVICE_UUID, TAG_BYTES, TO_CENTRAL_UUID, TO_PERIPHERAL_UUID

CONNECT_TIME = 15.0


async def start_scan(adapter: str, seen: Callable[[bytes, BLEDevice], None]) -> BleakScanner:
    def detected(device: BLEDevice, advertisement: AdvertisementData) -> None:
        tag = advertisement.service_data.get(SERVICE_UUID, b"")
        if len(tag) == TAG_BYTES:
            seen(bytes(tag), device)

    # Without DuplicateData, BlueZ reports a peer that comes back only if its signal has changed.
    scanner = BleakScanner(detected, bluez={"adapter": adapter, "filters": {"DuplicateData": True}})
    await scanner.start()
    return scanner


class Connection:
    def __init__(
        self, adapter: str, device: BLEDevice, received: Callable[[bytes], None], lost: Callable[[], None]
    ) -> None:
        self._client = BleakClient(
            device, lambda _: lost(), [SERVICE_UUID], timeout=CONNECT_TIME, bluez={"adapter": adapter}
        )
        self._received = received
        self._writing = asyncio.Lock()

    async def connect(self) -> None:
        await self._client.connect()
        await self._client.start_notify(
            TO_CENTRAL_UUID, lambda _, frame: self._received(bytes(frame)), bluez={"use_start_notify": True}
        )

    async def write(self, frames: list[bytes]) -> None:
        async with self._writing:
            for frame in frames:
                await self._client.write_gatt_char(TO_PERIPHERAL_UUID, frame, response=False)

    async def disconnect(self) -> None:
        await self._client.disconnect()
