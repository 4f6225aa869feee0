"""What one run of a partial differential equation asks of its next window: how exact it is, and how long."""

from collections.abc import Mapping, Sequence

import numpy as np

from cmfn_cli.algebra.scaling import VANISHING, implied_from_rest, implied_sizes
from cmfn_cli.arrays import Array, lengths
from cmfn_cli.spaces.rows import strength
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.march.accuracy import Accuracy
from cmfn_cli.studies.march.character import diffuses
from cmfn_cli.studies.march.modes import FOLLOWED_GROWTH, RISEN, Modes
from cmfn_cli.symbolic.symbols import Jet

_LOOSEST = 0.03  # the relative error that even the briefest window may not pass
_BREVITY = 0.45  # just under the root with which a brief error counts, so that the windows' errors have a finite sum
_BEFORE_LAST = 0.1  # the weight of the term before the last, which stands in where symmetry removes that
_TRUST_GROWTH = 1.25  # slow enough for any growing mode to rise from rounding before windows are too long to follow it
# The error allowed in an unknown, as a share of the size at which it counts as zero; by whether it always has.
_VANISHING_SHARE = 1e-4, 0.1

EquationSlopes = Sequence[Mapping[Jet, Array]]


class Gauge:
    def __init__(self, task: Task, accuracy: Accuracy, origin: float, direction: int) -> None:
        assert task.marched is not None
        self.task, self.accuracy, self.axis, self.direction = task, accuracy, task.marched, direction
        # Only without G can a solution be far smaller than it was, and still be more than rounding.
        self._may_fade = all(ansatz.lift == 0 for ansatz in task.trial.ansatz)
        self._has_faded = False
        self.ceiling = np.inf  # on a window's length
        self._doubted = 0.0  # the highest rate of growth so far, to which the trust applies
        self.peaks, self.implied = np.zeros((2, len(task.unknowns)))
        self.last_break, self.is_first, self._trust = origin, True, 1.0
        self._coupling = self._first_coupling = np.zeros((len(self.peaks),) * 2)
        self._starts_at_zero = np.zeros(len(self.peaks), bool)
        self._spans = lengths(task.problem.box)
        self.diffuses = diffuses(task)

    def brief(self, stop: float) -> float:
        """Diffusion forgets the errors of its first moments, which then count only for the little time they last."""
        relaxed = (self._spans[self.axis] / abs(stop - self.last_break)) ** _BREVITY / 2 if self.diffuses else 1.0
        return self.accuracy.error * max(float(relaxed), 1.0)

    def allowed(self, stop: float) -> float:
        return min(self.brief(stop), max(_LOOSEST, self.accuracy.error))

    def start_scales(self, sizes: Array, slopes: EquationSlopes) -> Array:
        """Hears the unknowns' sizes at a window's start. Zero for an unknown that has no scale yet.

        Errors are relative to the largest sizes so far; in a run that follows all modes, those fade with the solution.
        """
        self.peaks, count = np.maximum(self.peaks, sizes), len(sizes)
        self._coupling = np.zeros((count, count))
        if self._may_fade and sizes.any():
            self._has_faded = bool((sizes <= self.accuracy.error**0.5 * self.peaks).all())
            if self.accuracy.follows_all and not self.is_first:
                self.peaks = self.peaks * (sizes / np.maximum(self.peaks, 1e-300)).max()
        for row, each in enumerate(slopes if count > 1 else ()):
            for jet, slope in each.items():
                self._coupling[row, jet.unknown] += strength({jet: np.abs(slope).mean()}, np.ones(count), self._spans)
        if self.is_first:  # later, the slopes carry the rounding of dormant unknowns
            self._first_coupling = self._coupling
            self._starts_at_zero = sizes == 0
        return self.scales(sizes)

    def scales(self, sizes: Array) -> Array:
        """What errors are relative to, were the unknowns to reach these sizes."""
        sizes = np.maximum(self.peaks, sizes)
        from_rest, is_dormant = implied_from_rest(self._first_coupling, sizes, self._starts_at_zero)
        self.implied = np.where(
            is_dormant & (from_rest > 0), from_rest, implied_sizes(self._coupling, 0 * sizes, sizes)
        )
        shares = np.take(_VANISHING_SHARE, is_dormant.astype(int))
        return np.maximum(sizes, shares * VANISHING * self.implied / self.accuracy.error)

    def window_scales(self, sizes: Array) -> Array:
        if self.is_first:  # the first, long attempt sets the scale, or a start from nothing would be chased forever
            self.peaks = np.maximum(self.peaks, sizes)
        return np.maximum(self.scales(sizes), 1e-100)

    def tail(self, last: Array, count: int) -> Array:
        """A window's error in time, from the sizes of the last two of a series' terms.

        A wave too fast for the window is lost whole, though it shows only a small part of itself in each term.
        """
        return np.maximum(last[1], _BEFORE_LAST * last[0]) * (count**-0.5 if self.diffuses else 1.0)

    def _trust_at(self, rate: float) -> float:
        """Growth that never showed is doubted ever more. Any rise beyond it is believed in full."""
        doubted = min(rate, self._doubted)
        return rate / (rate - doubted + doubted / self._trust) if rate > 0 else 1.0

    def longest(self, modes: Modes) -> float:
        return min(modes.longest(self.accuracy, self._trust_at(modes.rate)), self.ceiling)

    def loses(self, modes: Modes, length: float) -> bool:
        return self._has_faded or modes.are_lost(self.accuracy, length)

    def commit(self, length: float, modes: Modes) -> None:
        self.is_first = False
        if modes.rate > self._doubted:
            self._trust, self._doubted = self._trust_at(modes.rate), modes.rate
        if abs(length) > self.longest(modes) / 2:
            foldings = modes.rate * abs(length) / self._trust
            self._trust *= _TRUST_GROWTH ** (min(2 * foldings / FOLLOWED_GROWTH, 1.0) if self._trust < RISEN else 1.0)
