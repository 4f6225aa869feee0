"""How accurately each of a march's two runs goes, and what to ask of them next."""

from dataclasses import dataclass

import numpy as np

FOLLOWED_GROWTH = 6.0  # e-foldings in one window; five Radau stages still follow that
_ROUGH = 3e-3  # local error of the first pair, which is there to cover the whole span soon
_NEAR_ROUNDING = 3e-14  # the least local error that a partial differential equation is asked for
_MOST_TIGHTENING = 1e-5  # in one go; a rough estimate says little about a much finer run


@dataclass(frozen=True)
class Accuracy:
    error: float  # allowed in one window, relative to the solution's size
    stages: int
    points: int = 0  # in each cell, along each axis of space
    perturbed: bool = False  # whether the run exaggerates its rounding errors
    rank: int = 0  # how many pairs came before its own


Pair = tuple[Accuracy, Accuracy]  # the companion, then the run that is kept

# Windows of an ordinary equation are cheap, and their errors may grow by any factor later.
ORDINARY: Pair = Accuracy(1e-13, 18, perturbed=True), Accuracy(3e-15, 22)


def pair_at(error: float, dimensions: int, rank: int) -> Pair:
    """The two differ in every degree, so that they cannot share an error. Digits cost more with each dimension."""
    error = max(error, _NEAR_ROUNDING * 10)
    digits = -np.log10(error)
    stages = 3 if digits < 3 else 5 if digits < (5.5 if dimensions == 1 else 7.5) else 7
    points = int(np.clip(digits + 3, 5, 12 if dimensions < 3 else 9))
    finer = max(error / (30 if dimensions == 1 and digits > 4.5 else 10), _NEAR_ROUNDING)
    return Accuracy(error, stages, points, True, rank), Accuracy(finer, stages + 2, points + 2, False, rank)


def first_error(tolerance: float) -> float:
    return _ROUGH if tolerance < _ROUGH / 10 else min(tolerance, _ROUGH)


def next_error(error: float, estimate: float, tolerance: float) -> float | None:
    """The local error that should bring the estimate within the tolerance; None if rounding would not allow it."""
    if error <= _NEAR_ROUNDING * 10:
        return None
    aimed = 0.5 * tolerance * min(error / estimate, 2.0)
    return max(min(aimed, error / 4), min(error, tolerance) * _MOST_TIGHTENING)
