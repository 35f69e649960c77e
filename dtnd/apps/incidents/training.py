"""Fitting the kinds to a service's own labelled photos, and measuring them on photos that the fit never saw."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dtnd.apps.incidents.desks import DESK_FOR, Desk, Kind, ReportError, first_desks
from dtnd.apps.incidents.kinds import Kinds, unit
from dtnd.apps.incidents.resnet import Array, Sight

FEWEST, MOST = 8, 5000
_FOLDS = 4
_RIDGE = 1.0
_NO_KIND = {"none", "other", "others", "normal"}
_SPELLINGS = {kind.value: kind for kind in Kind} | {
    "accidents": Kind.ACCIDENT,
    "fires": Kind.FIRE,
    "injuries": Kind.INJURY,
}
_NOT_PHOTOS = {".txt", ".csv", ".md", ".json", ".xmp", ".db", ".ini"}
_LAYOUT = "sort the photos into folders named accident, fire, injury and none, or such as accident+fire"


@dataclass(frozen=True, slots=True)
class Example:
    kinds: frozenset[Kind]
    sight: Sight


@dataclass(frozen=True, slots=True)
class Measure:
    kind: Kind
    threshold: float
    positives: int
    found: int
    negatives: int
    rejected: int
    reached_desk: int
    """Of the positives; an unsure report reaches every desk."""


def _kinds_of(folder: Path) -> frozenset[Kind]:
    words = set(re.findall(r"[^\s+,&_-]+", folder.name.lower())) - {"and"}
    if not words or not (words <= _NO_KIND or words <= _SPELLINGS.keys()):
        raise ReportError(f"{folder} is not named for a kind; {_LAYOUT}")
    return frozenset(_SPELLINGS[word] for word in words - _NO_KIND)


def find_photos(root: Path) -> dict[Path, frozenset[Kind]]:
    """Each photo once, however often it was copied, in an order that depends on the photos alone."""
    files = [
        (path, kinds)
        for folder in sorted(root.iterdir())
        if folder.is_dir() and not folder.name.startswith((".", "__"))
        for kinds in [_kinds_of(folder)]
        for path in sorted(folder.rglob("[!.]*"))
        if path.is_file() and path.suffix.lower() not in _NOT_PHOTOS
    ]
    if not files:
        raise ReportError(f"{root} has no labelled photos; {_LAYOUT}")
    if len(files) > MOST:
        raise ReportError(f"{root} has {len(files)} photos, and the limit is {MOST}; use fewer")
    by_content: dict[bytes, tuple[Path, frozenset[Kind]]] = {}
    for path, kinds in files:
        with open(path, "rb") as file:
            digest = hashlib.file_digest(file, "sha256").digest()
        first, earlier = by_content.get(digest, (path, kinds))
        by_content[digest] = (first, earlier | kinds)
    return dict(by_content[digest] for digest in sorted(by_content))


def check_enough(labels: Sequence[frozenset[Kind]]) -> None:
    for kind in Kind:
        having = sum(kind in each for each in labels)
        if min(having, len(labels) - having) < FEWEST:
            raise ReportError(
                f"{having} of {len(labels)} different photos show {kind}; "
                f"training needs {FEWEST} with each kind and {FEWEST} without, so add more"
            )


def _deal(examples: Sequence[Example]) -> NDArray[np.intp]:
    """A fold for each, dealt round like cards, so that every fold gets its share of each kind."""
    order = sorted(range(len(examples)), key=lambda at: sorted(examples[at].kinds))
    return np.argsort(order) % _FOLDS


def _directions(features: Array, truth: NDArray[np.bool_]) -> tuple[Array, Array]:
    """The centre, and by ridge regression one direction for each kind."""
    centre = features.mean(axis=0)
    points = unit(features - centre)
    gram = points @ points.T + _RIDGE * np.eye(len(points), dtype=np.float32)
    weights = np.linalg.solve(gram, (truth - truth.mean(axis=0)).astype(np.float32))
    return centre, weights.T @ points


def _threshold(scores: Array, truth: NDArray[np.bool_]) -> float:
    """Where sensitivity and specificity add up to most, halfway between two photos."""
    ordered = np.sort(scores)
    return float(
        max(
            (ordered[1:] + ordered[:-1]) / 2,
            key=lambda cut: (scores[truth] >= cut).sum() * (~truth).sum() + (scores[~truth] < cut).sum() * truth.sum(),
        )
    )


def fit(examples: Sequence[Example]) -> Kinds:
    features = unit(np.array([each.sight.features for each in examples]))
    truth = np.array([[kind in each.kinds for kind in Kind] for each in examples])
    # A photo scores too well against a direction that was fitted to it, so thresholds come from cross-validation.
    scores, folds = np.zeros(truth.shape, np.float32), _deal(examples)
    for fold in range(_FOLDS):
        centre, directions = _directions(features[folds != fold], truth[folds != fold])
        scores[folds == fold] = unit(features[folds == fold] - centre) @ directions.T
    centre, directions = _directions(features, truth)
    scores /= np.maximum(np.linalg.norm(directions, axis=1), 1e-12)
    thresholds = {kind: _threshold(scores[:, at], truth[:, at]) for at, kind in enumerate(Kind)}
    return Kinds(dict(zip(Kind, unit(directions), strict=True)), thresholds, centre)


def measure(kinds: Kinds, examples: Sequence[Example]) -> list[Measure]:
    suggested = [(each.kinds, kinds.suggest(each.sight)) for each in examples]

    def of(kind: Kind, desk: Desk) -> Measure:
        positives = [suggestion for truth, suggestion in suggested if kind in truth]
        negatives = [suggestion for truth, suggestion in suggested if kind not in truth]
        return Measure(
            kind,
            kinds.thresholds[kind],
            len(positives),
            sum(kind in each.kinds for each in positives),
            len(negatives),
            sum(kind not in each.kinds for each in negatives),
            sum(desk in first_desks(frozenset(), each) for each in positives),
        )

    return [of(kind, desk) for kind, desk in DESK_FOR.items()]


def train(examples: Sequence[Example]) -> tuple[Kinds, list[Measure]]:
    """Fits on three quarters, and measures that very fit on the rest."""
    dealt = list(zip(examples, _deal(examples), strict=True))
    kinds = fit([example for example, fold in dealt if fold])
    return kinds, measure(kinds, [example for example, fold in dealt if not fold])
