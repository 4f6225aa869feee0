"""When refinement stops."""

from dataclasses import dataclass

ROUNDING_LEVEL = 2e-14
_GAIN = 0.7  # an estimate below this share of the best so far is progress
_NEAR_ROUNDING = 30.0  # times the rounding error: an estimate within this cannot fall much further
_NO_SIGN = 1e-2  # an estimate above this is no sign of a solution
_TEN_DIGITS = 1e-10
_FAST = 0.05  # the share of the residual that a higher degree leaves, when digits are coming fast
_LONGER_WAIT = 4.0


@dataclass(frozen=True)
class Goal:
    tolerance: float  # refine until this is met
    aim: float = ROUNDING_LEVEL  # and on to this, while that is cheap
    cheap: float = 6e9  # floating-point operations in one round
    persists: bool = True  # whether to go on with finer spaces while there is no sign of a solution


@dataclass
class Stopping:
    """Hears each round's figures, and says whether another is worth its cost."""

    goal: Goal
    patience: int  # rounds without gain while the error is large
    best: float = float("inf")
    stale: int = 0

    def revise(self, best: float) -> None:
        """For when a later round shows that the best was not as good as it seemed."""
        self.best = best

    def goes_on(self, estimate: float, rounding: float, work: float, kept: float, is_searching: bool) -> bool:
        """`is_searching` marks a round that found something between its points, and so is no setback."""
        goal = self.goal
        self.stale = 0 if estimate < _GAIN * self.best else self.stale + (not is_searching)
        self.best = min(self.best, estimate)
        at_rounding = self.best < max(1e-11, _NEAR_ROUNDING * rounding)
        patience = (
            2
            if at_rounding or (not goal.persists and self.best > _NO_SIGN)
            else 3
            if self.best < 1e-8
            else self.patience
        )
        if self.stale >= patience:
            return False
        if self.best > goal.tolerance:
            return True
        # Ten digits are worth a longer wait, where they are coming fast.
        cheap = goal.cheap * (_LONGER_WAIT if self.best > _TEN_DIGITS and kept < _FAST else 1)
        return self.best > goal.aim and not self.stale and work <= cheap
