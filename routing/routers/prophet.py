"""PRoPHET (Lindgren et al., 2003): copy to a neighbour that is likelier than this node to reach the target."""

from collections.abc import Mapping
from typing import Any

from routing.router import COPY, Lane, Move, Neighbour, Router, View

P_INIT, BETA, GAMMA = 0.75, 0.25, 0.99
AGEING_UNIT = 30.0
KEPT = 256
_SCALE = 65_535


class Prophet(Router):
    def __init__(self, view: View) -> None:
        super().__init__(view)
        self._chances: dict[str, float] = {}
        self._aged_at = 0.0
        self._hints: dict[str, Any] = {}

    def _ageing(self, since: float, now: float) -> float:
        return float(GAMMA ** (max(0.0, now - since) / AGEING_UNIT))

    def _theirs(self, neighbour: Neighbour) -> Mapping[Any, Any]:
        table = neighbour.advert.hints.get("prophet")
        return table if isinstance(table, dict) else {}

    def _their_chance(self, neighbour: Neighbour, target: str, now: float) -> float:
        scaled = self._theirs(neighbour).get(target)
        known = type(scaled) is int and 0 <= scaled <= _SCALE
        return scaled / _SCALE * self._ageing(neighbour.heard_at, now) if scaled and known else 0.0

    def met(self, neighbour: Neighbour, now: float) -> None:
        self._age(now)
        chances, me = self._chances, self.view.identity.addresses
        for address in neighbour.identity.addresses:
            chances[address] = 1 - (1 - chances.get(address, 0)) * (1 - P_INIT)
        through = chances[neighbour.name] * BETA / _SCALE
        for address, scaled in self._theirs(neighbour).items():
            valid = type(address) is str and len(address) < 64 and type(scaled) is int and 0 <= scaled <= _SCALE
            if valid and address not in me:
                chances[address] = 1 - (1 - chances.get(address, 0)) * (1 - through * scaled)
        if len(chances) > KEPT:
            self._chances = dict(sorted(chances.items(), key=lambda item: -item[1])[:KEPT])
        self._hints = {}

    def _age(self, now: float) -> None:
        factor, self._aged_at = self._ageing(self._aged_at, now), now
        self._chances = {address: chance * factor for address, chance in self._chances.items()}

    def hints(self, free: int, now: float) -> Mapping[str, Any]:
        if not self._hints or now - self._aged_at >= AGEING_UNIT:
            self._age(now)
            self._hints = {"prophet": {address: int(p * _SCALE) for address, p in self._chances.items()}}
        return self._hints

    def move(self, lane: Lane, neighbour: Neighbour, now: float) -> Move | None:
        targets = lane.audience if lane.target is None else (lane.target,)
        ageing = self._ageing(self._aged_at, now)
        for target in targets:
            if self._their_chance(neighbour, target, now) > self._chances.get(target, 0) * ageing:
                return COPY
        return None

    def may_revisit(self, lane: Lane) -> bool:
        return True

    def state(self) -> Any:
        return {"chances": self._chances, "aged_at": self._aged_at}

    def restore(self, state: Any) -> None:
        self._chances, self._aged_at = state["chances"], state["aged_at"]
