"""Running the kinds of discovery that are on, and dialling whom they find."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import trio

from convergence import tcp
from convergence.address import Address
from convergence.link import LinkError, Remote
from dtnd.config import Config
from dtnd.node.links import Links

if TYPE_CHECKING:
    from convergence.ble.discovery import BleDiscovery
    from convergence.lan.discovery import LanDiscovery

MAX_DIALLING = 32
FIRST_PAUSE, LONGEST_PAUSE = 0.25, 4.0
_REMEMBERED = 1024


@dataclass(frozen=True, slots=True)
class Failed:
    why: str
    until: float
    pause: float


class Discovery:
    def __init__(self, config: Config, links: Links) -> None:
        self._config = config
        self._links = links
        self.lan: LanDiscovery | None = None
        self.ble: BleDiscovery | None = None
        self._busy: set[bytes] = set()
        self._dialling = 0
        self.failed: dict[Address, Failed] = {}

    async def run(self) -> None:
        if not self._config.discovery:
            return
        # Imported here, so that a daemon without discovery starts sooner and stays smaller.
        from convergence.asyncio_thread import AsyncioThread

        with AsyncioThread() as thread:
            async with trio.open_nursery() as self._nursery:
                if "mdns" in self._config.discovery:
                    from convergence.lan.discovery import LanDiscovery

                    self.lan = LanDiscovery(self._links.run_id, self._links.listening, thread, self._found)
                    self._nursery.start_soon(self.lan.run)
                if "ble" in self._config.discovery:
                    from convergence.ble.discovery import BleDiscovery

                    self.ble = BleDiscovery(self._links.run_id, thread, self._converse, self._config.ble_adapter)
                    self._nursery.start_soon(self.ble.run)

    async def _converse(self, stream: trio.abc.Stream, remote: Remote) -> bool:
        return await self._links.converse(stream, remote, remote.address)

    def _found(self, run_id: bytes, address: Address) -> None:
        if run_id in self._busy or self._dialling >= MAX_DIALLING or self._links.stopping:
            return
        failed = self.failed.get(address)
        if (failed is None or trio.current_time() >= failed.until) and not self._links.is_linked(run_id, "tcp"):
            self._busy.add(run_id)
            self._dialling += 1
            self._nursery.start_soon(self._dial, run_id, address)

    async def _dial(self, run_id: bytes, address: Address) -> None:
        why = None
        try:
            try:
                stream = await tcp.dial(address)
            finally:
                self._dialling -= 1
            async with stream:
                if not await self._links.converse(stream, Remote("tcp", str(address), dialled=True), address.host):
                    why = "the handshake failed; dtnd's log says why"
        except LinkError as error:
            why = str(error)
        finally:
            self._busy.discard(run_id)
        before = self.failed.pop(address, None)
        if why:
            pause = min(2 * before.pause, LONGEST_PAUSE) if before else FIRST_PAUSE
            self.failed[address] = Failed(why, trio.current_time() + pause, pause)
            if len(self.failed) > _REMEMBERED:
                del self.failed[next(iter(self.failed))]
