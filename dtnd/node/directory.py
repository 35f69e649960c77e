"""What is known of other nodes from their descriptions and hellos, and so which objects interest whom."""

import logging
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from bundle import scope
from bundle.chain import Member
from bundle.interests import Query
from bundle.notices import Description
from bundle.store.schema import StoreError
from dtnd.node.admissions import Admission
from dtnd.node.core import Core
from dtnd.team.trust import Trust
from routing.model import Copy

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Entry:
    name: str
    key: bytes
    member: Member | None
    description: Description
    born: float
    copy: Copy

    def outranks(self, counter: int, object_id: bytes) -> bool:
        """The id settles a tie, which cloned cards produce."""
        return (self.description.counter, self.copy.id) >= (counter, object_id)


class Directory:
    def __init__(self, core: Core, trust: Trust) -> None:
        self._core = core
        self._trust = trust
        self.entries: dict[bytes, Entry] = {}
        self._heard: dict[Hashable, tuple[str, tuple[Query, ...]]] = {}
        self._queries: dict[str, set[Query]] = {}
        self._stale: set[str] = set()
        core.hooks.admitting.append(self._address)
        core.hooks.planned.append(self._refresh)

    def sealing_keys(self, name: str) -> list[bytes]:
        entries = (
            entry for entry in self.entries.values() if entry.name == name and not self._trust.bars(entry.member)
        )
        return [entry.description.sealing_key for entry in entries]

    def learn(self, entry: Entry) -> None:
        self.entries[entry.key] = entry
        if entry.key != self._trust.keyring.signer.public:
            self.hear(entry.key, entry.name, entry.description.queries)

    def forget(self, copy: Copy) -> None:
        for key in [key for key, entry in self.entries.items() if entry.copy is copy]:
            self.hear(key, self.entries.pop(key).name, ())

    def hear(self, speaker: Hashable, name: str, queries: tuple[Query, ...]) -> None:
        """`speaker` is a description's author or a live contact. Clones share a name, so their interests add up."""
        if queries:
            self._heard[speaker] = (name, queries)
        elif self._heard.pop(speaker, None) is None:
            return
        merged = {query for who, each in self._heard.values() if who == name for query in each if query.wanted}
        if merged != self._queries.get(name, set()):
            self._queries[name] = merged
            if not merged:
                del self._queries[name]
            self._stale.add(name)
            self._core.kick()

    def _refresh(self) -> None:
        while self._stale:
            name = self._stale.pop()
            try:
                ids = {each for query in self._queries.get(name, ()) for each in self._core.reader.matching_ids(query)}
            except StoreError as error:
                log.error("cannot find what interests %s: %s", name, error)
                continue
            self._core.exchange.custody.set_audience(name, ids)
            for admission in self._core.pending.values():
                self._address(admission)
            self._core.kick()

    def _audience(self, attributes: Mapping[str, str]) -> frozenset[str]:
        return frozenset(
            name for name, each in self._queries.items() if any(query.matches(attributes) for query in each)
        )

    def _address(self, admission: Admission) -> None:
        lane = admission.copy.lane
        if (self._queries or lane.audience) and lane.to in (scope.INTERESTED, scope.BASE):
            admission.copy.lane = lane._replace(audience=self._audience(admission.attributes))
