"""Suggesting kinds by cosine similarity between a photo and each kind.

Untrained, a kind is a list of the network's own labels, and is compared with the labels that the photo gets. Trained,
it is a direction among the network's features, fitted to a service's photos.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dtnd.apps.incidents.desks import Kind, Suggestion
from dtnd.apps.incidents.resnet import Array, Sight

SURE_BY = 0.03
"""How far past its threshold some kind must be for the suggestion to count as sure."""

# The network has no label for flames, smoke, crumpled metal or skin, so these include what it takes them for.
_LABELS = {
    Kind.ACCIDENT: ("tow truck", "wreck", "car wheel", "crash helmet", "harvester", "thresher", "garbage truck"),
    Kind.FIRE: ("fire engine", "fire screen", "volcano", "torch", "matchstick", "stove", "caldron", "steam locomotive"),
    Kind.INJURY: (
        "Band Aid",
        "stretcher",
        "neck brace",
        "crutch",
        "syringe",
        "sunscreen",
        "lotion",
        "tick",
        "lipstick",
    ),
}
_LABEL_THRESHOLDS = {Kind.ACCIDENT: 0.12, Kind.FIRE: 0.10, Kind.INJURY: 0.06}


def unit(vectors: Array) -> Array:
    scaled: Array = vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)
    return scaled


@dataclass(frozen=True, slots=True)
class Kinds:
    vectors: Mapping[Kind, Array]
    thresholds: Mapping[Kind, float]
    centre: Array | None = None
    """The mean of the training photos' features. None if the vectors are over labels."""

    @classmethod
    def untrained(cls, labels: Sequence[str]) -> "Kinds":
        vectors = {kind: unit(np.isin(labels, names).astype(np.float32)) for kind, names in _LABELS.items()}
        return cls(vectors, _LABEL_THRESHOLDS)

    def scores(self, sight: Sight) -> dict[Kind, float]:
        # Square roots of probabilities make a unit vector, in which the lesser labels still count.
        photo = np.sqrt(sight.probabilities) if self.centre is None else unit(unit(sight.features) - self.centre)
        return {kind: float(photo @ vector) for kind, vector in self.vectors.items()}

    def suggest(self, sight: Sight) -> Suggestion:
        scores = self.scores(sight)
        leads = {kind: score - self.thresholds[kind] for kind, score in scores.items()}
        return Suggestion(
            frozenset(kind for kind, lead in leads.items() if lead >= 0),
            max(leads.values()) >= SURE_BY,
            {kind: round(score, 3) for kind, score in scores.items()},
        )
