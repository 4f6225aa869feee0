"""Random points in sets far too small to be hit by chance, each with its true share of the volume."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, Box
from cmfn_cli.geometry.walks import Test
from cmfn_cli.symbolic.zeros import bisect

Score = Callable[[Array], Array]

_KEPT = 0.1  # of each level's points, which start the next
_MOST_LEVELS, _MOVES = 60, 8
_FLAT = 1.0  # a range of scores within which nothing is left to find; they are logarithms, or exponents
_ACCEPTED = 0.3  # the share of moves that should succeed
_HALVINGS = 30  # of a chord


class Stratum(NamedTuple):
    points: Array
    share: float


def climbed(points: Array, score: Score, holds: Test, generator: np.random.Generator) -> list[Stratum]:
    """Subset simulation (Au and Beck, 2001) from uniform points: each stratum is ten times rarer than the last."""
    strata = list[Stratum]()
    scores = score(points)
    share = 1.0
    step = 1.0
    for _ in range(_MOST_LEVELS):
        bar = np.quantile(scores, 1 - _KEPT, method="lower")
        if not (above := scores > bar).any():
            above = scores > (bar := scores.min())
        if np.ptp(scores) < _FLAT:
            break
        strata.append(Stratum(points[~above], share * (1 - above.mean())))
        share *= above.mean()
        chosen = np.resize(np.flatnonzero(above), len(points))
        points, scores, spread = points[chosen], scores[chosen], points.std(axis=0)
        for _ in range(_MOVES):
            moved = points + step * spread * generator.normal(size=points.shape) / len(spread) ** 0.5
            accepted = holds(moved) & ((found := score(moved)) > bar)
            points = np.where(accepted[:, None], moved, points)
            scores = np.where(accepted, found, scores)
            step *= np.exp(accepted.mean() - _ACCEPTED)
    return [*strata, Stratum(points, share)]


def chords(points: Array, box: Box, holds: Test | None, generator: np.random.Generator) -> tuple[Array, Array]:
    """The ends of a chord through each point, along a random axis."""
    rows = np.arange(len(points))
    axes = generator.integers(len(box), size=len(points))
    ends = []

    def at(positions: Array) -> Array:
        moved = points.copy()
        moved[rows, axes] = positions
        return moved

    for side in np.array(box)[axes].T:
        ends.append(at(bisect(lambda middle: holds(at(middle)), points[rows, axes], side) if holds else side))
    return ends[0], ends[1]


def toward_kinks(first: Array, last: Array, values: Score, generator: np.random.Generator) -> list[Stratum]:
    """Each chord is halved again and again toward its sharpest bend. The halves left behind are the strata."""
    strata, share = [], 1.0
    known = [values(first), values((first + last) / 2), values(last)]
    for _ in range(_HALVINGS):
        middle, share = (first + last) / 2, share / 2
        early = values((first + middle) / 2)
        late = values((middle + last) / 2)
        is_early = np.abs(known[0] - 2 * early + known[1]) > np.abs(known[1] - 2 * late + known[2])
        known = list(np.where(is_early, [known[0], early, known[1]], [known[1], late, known[2]]))
        left, first, last = (
            np.where(is_early[:, None], *pair) for pair in ((last, first), (first, middle), (middle, last))
        )
        strata.append(Stratum(middle + (left - middle) * generator.uniform(size=(len(middle), 1)), share))
    return strata
