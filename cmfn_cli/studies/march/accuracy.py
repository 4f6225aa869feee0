"""How accurately each of a march's two runs goes, and what to ask of them next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmfn_cli.solver.outcome import LOOSEST
from cmfn_cli.studies.march.character import Character

ROUGH = 3e-3  # local error of the first pair, which is there to cover the whole span soon
ROUGHEST = 3e-2  # and of the pair that does so if the first is too slow
PARTED = 0.3  # the relative gap beyond which two runs have nothing in common
_MOST_FOLDINGS = 40.0
_NEAR_ROUNDING = 3e-14  # the least local error that a partial differential equation is asked for
_MOST_TIGHTENING = 1e-5  # in one go; a rough estimate says little about a much finer run
# The estimate over the local error, by whether there is diffusion. A rough pair has too few windows to show it all.
_LEAST_GROWTH = {True: 1.0, False: 8.0}
_LEAST_STEP = 2.5  # between the errors of two pairs, for the second to be worth its cost
# Pairs have stopped helping when a local error so much smaller has not brought the estimate below this share.
_FAIR_TRY, _GAIN = 100.0, 0.7
_MOST_STAGES = 15  # Radau's eigenvectors lose 0.55 digits with each, and the iteration must make that good
_MANY_DIGITS, _RATIO_ON_A_LINE = 4.5, 30.0  # under diffusion on a line, still more are nearly free


class _Margins(NamedTuple):
    spare: int  # points in a cell, beyond the digits wanted
    ratio: float  # of the companion's local error to the run's
    aim: float  # as a share of the tolerance; a pair that just misses it is wasted


# They are narrower, the faster the cost rises with the digits.
_BY_DIMENSION = {1: _Margins(3, 6.0, 0.35), 2: _Margins(2, 4.0, 0.45), 3: _Margins(1, 3.0, 0.55)}
_WITH_KINKS = _Margins(3, 2.5, 0.4)
_WITHOUT_DIFFUSION = _Margins(7, 2.5, 0.4)
_FITTED = _Margins(2, 1.4, 0.6)


def _margins(character: Character) -> _Margins:
    if not character.is_collocated:
        return _FITTED if character.diffuses else _FITTED._replace(spare=_FITTED.spare + 2)
    if character.has_free_boundary or not character.diffuses:
        return _WITH_KINKS if character.diffuses else _WITHOUT_DIFFUSION
    return _BY_DIMENSION[character.dimensions]


@dataclass(frozen=True)
class Accuracy:
    error: float  # allowed in one window, relative to the solution's size
    stages: int
    points: int = 0  # in each cell, along each axis of space
    perturbed: bool = False  # whether the run exaggerates its rounding errors
    rank: int = 0  # how many pairs came before its own
    follows_all: bool = False  # whether it follows modes that are too small to show in its error
    wavenumber: float = 0.0  # that all its cells must hold, likewise


Pair = tuple[Accuracy, Accuracy]  # the companion, then the run that is kept

# Windows of an ordinary equation are cheap, and their errors may grow by any factor later.
ORDINARY: Pair = Accuracy(1e-13, 18, perturbed=True), Accuracy(3e-15, 22)


def _stages(digits: float, character: Character) -> int:
    """Long windows pay where a frozen Jacobian is exact, above all for waves; each stage costs a solve."""
    if character.has_free_boundary:
        return 3
    if not character.is_collocated:  # each pair of stages costs a factorisation
        return 3 if digits < 3.5 else 5 if digits < 7.5 else 7
    if not character.is_linear:
        return int(min(digits + 1.3, _MOST_STAGES - 6)) | 1
    waves = _MOST_STAGES if character.dimensions == 1 else 4 + 1.5 * digits  # on a line, stages are nearly free
    return int(min(1.4 * digits if character.diffuses else waves, _MOST_STAGES - 2)) | 1


def pair_at(error: float, character: Character, rank: int) -> Pair:
    """The two differ in every degree, so that they cannot share an error. Digits cost more with each dimension."""
    error = max(error, _NEAR_ROUNDING * 10)
    digits = -np.log10(error)
    stages = max(_stages(digits, character), 3)
    spare, ratio, _ = margins = _margins(character)
    most = 5 if character.has_free_boundary else 12 if character.dimensions < 3 else 9
    points = int(np.clip(digits + spare, 4, most))
    ratio = _RATIO_ON_A_LINE if margins is _BY_DIMENSION[1] and digits > _MANY_DIGITS else ratio
    finer = Accuracy(max(error / ratio, _NEAR_ROUNDING), stages + 2, points + 2, False, rank)
    return Accuracy(error, stages, points, True, rank), finer


def unsaturated(error: float, share: float) -> float:
    """What the estimate would have been, had errors gone on growing as they did until the runs parted at this share."""
    return float(error * np.exp(min(np.log(PARTED / error) / max(share, 1e-9), _MOST_FOLDINGS)))


class Ladder:
    """The local errors of successive pairs. Each `after` method gives the next, or None if no other is worth trying."""

    def __init__(self, tolerance: float, character: Character) -> None:
        self._aim = _margins(character).aim
        self._least_growth = _LEAST_GROWTH[character.diffuses]
        self.first = float(np.clip(tolerance / 3, ROUGH, ROUGHEST))
        self.reached: float | None = None  # that of the last pair that covered the span
        self.too_slow = 0.0  # and of one that could not in the time
        self._last_gain = np.inf, np.inf  # the local error and the estimate

    def has_stalled(self, error: float, estimate: float) -> bool:
        """One pair that gains nothing is no evidence: windows and cells come in whole numbers."""
        if estimate <= _GAIN * self._last_gain[1]:
            self._last_gain = error, estimate
        return estimate < LOOSEST and _FAIR_TRY * error <= self._last_gain[0]

    def after_covering(self, error: float, estimate: float, aim: float) -> float | None:
        self.reached = error
        if error <= _NEAR_ROUNDING * 10 or self.too_slow:
            return None
        aimed = self._aim * aim / max(estimate / error, self._least_growth)
        return max(min(aimed, error / _LEAST_STEP), min(error, aim) * _MOST_TIGHTENING)

    def after_giving_up(self, error: float) -> float | None:
        """First anything that covers the span; then halfway, in digits, between that and what is too slow."""
        if self.reached is None:
            return ROUGHEST if error < ROUGHEST else None
        self.too_slow, halfway = error, (self.reached * error) ** 0.5
        return halfway if _LEAST_STEP * halfway < self.reached else None
