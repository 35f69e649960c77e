"""Held copies as bundles again, whole or in fragments, for a link or a file."""

from typing import NamedTuple

from bundle import codec, eid, fragments
from bundle.bpv7 import BlockType, Bundle, Flag
from bundle.dataobject import DataObject, ends_with_chain
from bundle.transit import Transit, departing
from dtnd.node.core import Core
from dtnd.node.seals import Seals
from dtnd.team.keyring import Keyring
from routing.model import Copy


class Departure(NamedTuple):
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
        body, size, born, sealed = self._core.held(copy.id)
        recent = self._core.recent.admissions.get(copy.id)
        shell = (recent and recent.shell) or codec.decode(body.shell)
        return Departure(self._completed(shell, sealed) if copy.lane.own else shell, body.payload, size, born)

    def _completed(self, shell: Bundle, sealed: bool) -> Bundle:
        """What this node signed before it joined its team lacks the chain, and what it sealed may lack keys."""
        block, team = shell.object_block, self._keyring.team
        if block is None or (team and not sealed and ends_with_chain(block.data, team.chain)):
            return shell
        signed = DataObject.decode(block.data)
        completed = self._seals.completed(signed) if signed.author == self._keyring.signer.public else signed
        return shell if completed == signed else shell.with_block(BlockType.OBJECT, completed.encode())

    def transit(self, copy: Copy, standing: int = 0, tickets: int = 0) -> Transit:
        return Transit((*copy.path, self._keyring.name), standing, tickets)

    def slice(
        self, departure: Departure, offset: int, length: int, transit: Transit | None, previous: eid.Eid | None = None
    ) -> bytes:
        """The bundle that carries this part of the payload, with its age as of now."""
        shell = departing(departure.shell, self._core.clock.now() - departure.born, transit, previous)
        data = self._core.reader.read(departure.payload, offset, length)
        return codec.encode(fragments.fragment(shell, offset, data, departure.size))
