"""Held copies as bundles again, whole or in fragments, for a link or a file."""

from dataclasses import dataclass

from bundle import codec, eid, fragments
from bundle.bpv7 import BlockType, Bundle, Flag
from bundle.dataobject import object_in
from bundle.transit import Transit, departing
from dtnd.node.core import Core
from dtnd.node.seals import Seals
from dtnd.team.keyring import Keyring
from routing.model import Copy


@dataclass(frozen=True, slots=True)
class Departure:
    shell: Bundle
    payload: bytes | int
    size: int
    born: float

    @property
    def is_object(self) -> bool:
        return self.shell.object_block is not None

    @property
    def may_fragment(self) -> bool:
        return not self.shell.primary.flags & Flag.NO_FRAGMENTS


class Departures:
    def __init__(self, core: Core, keyring: Keyring, seals: Seals) -> None:
        self._core = core
        self._keyring = keyring
        self._seals = seals

    def prepare(self, copy: Copy) -> Departure:
        body, size, born = self._core.body(copy.id)
        if (recent := self._core.recent.get(copy.id)) and recent.shell:
            return Departure(recent.shell, body.payload, size, born)
        shell = codec.decode(body.shell)
        if copy.lane.own and (signed := object_in(shell)) and signed.author == self._keyring.signer.public:
            completed = self._seals.completed(signed)
            if completed != signed:
                shell = shell.with_block(BlockType.OBJECT, completed.encode())
        return Departure(shell, body.payload, size, born)

    def transit(self, copy: Copy, standing: int = 0, tickets: int = 0) -> Transit:
        return Transit((*copy.path, self._keyring.name), standing, tickets)

    def slice(
        self, departure: Departure, offset: int, length: int, transit: Transit | None, previous: eid.Eid | None = None
    ) -> bytes:
        """The bundle that carries this part of the payload, with its age as of now."""
        shell = departing(departure.shell, self._core.clock.now() - departure.born, transit, previous)
        data = self._core.reader.read(departure.payload, offset, length)
        return codec.encode(fragments.fragment(shell, offset, data, departure.size))
