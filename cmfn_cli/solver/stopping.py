"""When refinement stops."""

import math
from dataclasses import dataclass, field

from cmfn_cli.solver.outcome import NEAR_ROUNDING, TEN_DIGITS

ROUNDING_LEVEL = 2e-14
_GAIN = 0.7  # an estimate below this share of the best so far is progress
_ROUNDING_MARGIN = 30.0  # times the rounding error: an estimate within this cannot fall much further
_RESOLVED = 1e-8  # below this nothing is left to discover, so a setback is not worth waiting out
_SHORT_PATIENCE = 2  # rounds
_NO_SIGN = 1e-2  # an estimate above this is no sign of a solution
_FAST = 0.05  # the share of the residual that a higher degree leaves, when digits are coming fast
_LONGER_WAIT = 4.0
_MARGIN = 3.0  # within this of a stated tolerance, a cheap round more is worth having as a check
_FREE = 8e7  # floating-point operations: a few rounds on a line, and less than one in a plane
_COSTLY = 4.0  # seconds: quicker rounds say little about slow ones, and waiting for more of them does no harm
_OPTIMISM = 1.5  # the power of the best recent gain that later rounds are given credit for
_HOPELESS = 3.0  # times the time left


@dataclass(frozen=True)
class Goal:
    tolerance: float  # refine until this is met
    aim: float = ROUNDING_LEVEL  # and on to this, while that is cheap
    cheap: float = 6e9  # floating-point operations in all
    persists: bool = True  # whether to go on with finer spaces while there is no sign of a solution
    is_stated: bool = False  # by the user, who then wants further digits only if they are free


@dataclass
class Stopping:
    """Hears each round's figures, and says whether another is worth its cost."""

    goal: Goal
    patience: int  # rounds without gain while the error is large
    best: float = float("inf")
    stale: int = 0
    spent: float = 0.0

    def revise(self, best: float) -> None:
        """For when a later round shows that the best was not as good as it seemed."""
        self.best = best

    def _patience(self, rounding: float) -> int:
        is_hopeless = not self.goal.persists and self.best > _NO_SIGN
        if is_hopeless or self.best < max(NEAR_ROUNDING, _ROUNDING_MARGIN * rounding):
            return _SHORT_PATIENCE
        return _SHORT_PATIENCE + 1 if self.best < _RESOLVED else self.patience

    def goes_on(self, estimate: float, rounding: float, work: float, kept: float, is_searching: bool) -> bool:
        """`is_searching` marks a round that found something between its points, and so is no setback."""
        goal = self.goal
        self.stale = 0 if estimate < _GAIN * self.best else self.stale + (not is_searching)
        self.best = min(self.best, estimate)
        self.spent = self.spent + work
        if self.stale >= self._patience(rounding):
            return False
        if self.best > goal.tolerance:
            return True
        # Ten digits are worth a longer wait, where they are coming fast.
        cheap = goal.cheap * (_LONGER_WAIT if self.best > TEN_DIGITS and kept < _FAST else 1)
        is_enough = goal.is_stated and _MARGIN * self.best <= goal.tolerance
        return self.best > goal.aim and not self.stale and self.spent <= (_FREE if is_enough else cheap)


@dataclass
class Outlook:
    """Whether the rounds' gains and costs so far put the tolerance out of reach in the time left."""

    tolerance: float
    estimates: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)

    def seconds_needed(self, best: float, seconds: float, remaining: float) -> float:
        """Hears a round. Zero while there is hope."""
        self.estimates.append(best)
        self.seconds.append(seconds)
        if len(self.seconds) < 3 or not seconds > _COSTLY or best <= self.tolerance:
            return 0.0
        growth = max(seconds / self.seconds[-3], 1.0) ** 0.5
        first, second = self.estimates[-3:-1]
        gain = max(first / second, second / best) ** _OPTIMISM
        rounds = math.log(best / self.tolerance) / math.log(gain) if best < _NO_SIGN and gain > 1 else 1
        needed = seconds * sum(growth**k for k in range(1, min(math.ceil(rounds), 30) + 1))
        return sum(self.seconds) + needed if needed > _HOPELESS * remaining else 0.0
