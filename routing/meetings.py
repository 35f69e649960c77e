"""MaxProp's meeting tables and path costs. Every node keeps them, whichever router is active."""

import heapq
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bundle import cbor, eid
from bundle.errors import BundleError
from bundle.scope import ANY_BASE

TABLE_SIZE = 50
MAX_TABLES = 512
_SCALE = 65_535
_SCALED = float(_SCALE).__mul__


@dataclass(frozen=True)
class Table:
    """One node's chances of meeting each other node next. It stays packed, since most tables are only passed on."""

    owner: str
    version: int
    base: bool
    packed: bytes

    @classmethod
    def of(cls, owner: str, version: int, base: bool, chances: Mapping[str, float]) -> "Table":
        return cls(
            owner, version, base, cbor.dumps(dict(zip(chances, map(int, map(_SCALED, chances.values())), strict=True)))
        )

    @cached_property
    def chances(self) -> dict[str, float]:
        scaled = cbor.expect(cbor.loads(self.packed, "a meeting table"), dict, "a meeting table")
        return {name: share / _SCALE for name, share in scaled.items()}

    def to_wire(self) -> list[Any]:
        return [self.owner, self.version, self.base, self.packed]

    @classmethod
    def from_wire(cls, item: object) -> "Table":
        what = "a meeting table"
        owner, version, base, packed = cbor.array(item, what, 4)[:4]
        scaled = cbor.expect(cbor.loads(cbor.expect(packed, bytes, what), what), dict, what)
        if len(scaled) > TABLE_SIZE:
            raise BundleError(f"{what} has more than {TABLE_SIZE} entries")
        for name, share in scaled.items():
            eid.node_name(name)
            cbor.uint(share, what, _SCALE)
        return cls(eid.node_name(owner), cbor.uint(version, what, 2**62), cbor.expect(base, bool, what), packed)


class Meetings:
    def __init__(self, name: str, base: bool) -> None:
        self._name = name
        self._chances: dict[str, float] = {}
        self.own = Table.of(name, 0, base, {})
        self.others: dict[str, Table] = {}
        self._costs: dict[str, float] = {}

    def met(self, name: str) -> None:
        if name == self._name:
            return
        chances = self._chances
        chances[name] = chances.get(name, 0) + 1
        if len(chances) > TABLE_SIZE:
            del chances[min(chances, key=chances.__getitem__)]
        share = 1 / sum(chances.values())
        self._chances = dict(zip(chances, map(share.__mul__, chances.values()), strict=True))
        self._publish(self.own.version + 1)

    def set_base(self, base: bool) -> None:
        self.own = Table.of(self._name, self.own.version + 1, base, self._chances)

    def _publish(self, version: int) -> None:
        self.own = Table.of(self._name, version, self.own.base, self._chances)
        self._costs.clear()

    def learn(self, tables: Iterable[Table]) -> None:
        for table in tables:
            known = self.others.get(table.owner)
            if table.owner == self._name:
                # A card restored from a backup must outrun what it said before.
                if 0 < table.version - self.own.version < 2**24:
                    self._publish(table.version + 1)
            elif known is None or table.version > known.version:
                self.others.pop(table.owner, None)
                self.others[table.owner] = table
                self._costs.clear()
                if len(self.others) > MAX_TABLES:
                    del self.others[next(iter(self.others))]

    def versions(self) -> dict[str, int]:
        return {owner: table.version for owner, table in self.others.items()}

    def newer_than(self, versions: Mapping[str, int]) -> tuple[Table, ...]:
        return tuple([table for owner, table in self.others.items() if table.version > versions.get(owner, -1)])

    def cost(self, target: str) -> float:
        """The cheapest path's sum of (1 - p), from this node; infinite if none is known."""
        if target not in self._costs:
            self._costs[target] = self._search(self._name, target)
        return self._costs[target]

    def _search(self, start: str, target: str) -> float:
        tables = self.others | {self._name: self.own}
        goals = {owner for owner, table in tables.items() if table.base} if target == ANY_BASE else {target}
        best = {start: 0.0}
        found = 0.0 if start in goals else math.inf
        frontier = [(0.0, start)]
        while frontier and frontier[0][0] < found:
            cost, name = heapq.heappop(frontier)
            if cost > best[name] or name not in tables:
                continue
            for other, chance in tables[name].chances.items():
                through = cost + 1 - chance
                if other in goals:
                    found = min(found, through)
                elif through < found and through < best.get(other, math.inf):
                    best[other] = through
                    heapq.heappush(frontier, (through, other))
        return found

    def state(self) -> dict[str, Any]:
        others = [[table.owner, table.version, table.base, table.packed.hex()] for table in self.others.values()]
        return {"version": self.own.version, "chances": self._chances, "others": others}

    def restore(self, state: dict[str, Any]) -> None:
        self._chances = state["chances"]
        self._publish(state["version"])
        self.learn(Table(owner, count, base, bytes.fromhex(packed)) for owner, count, base, packed in state["others"])
