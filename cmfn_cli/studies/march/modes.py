"""What the modes of the linearised equations ask of a window, beyond what its error does.

Radau's method damps any mode that a window is too long for. If that mode is too small to show in the error, the run
and its companion lose it alike. That is harmless unless it grows later, as after a slow passage through a bifurcation.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp

from cmfn_cli.algebra.radau import radau
from cmfn_cli.arrays import Array, placed
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.march.accuracy import Accuracy
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import axes_in, constant_values, coordinate, jets_in, nodes

FOLLOWED_GROWTH = 6.0  # e-foldings in one window; five Radau stages still follow that
_BEYOND_RETURN = 1500.0  # e-foldings over the span; a mode that decays faster passes the range of floating point
_POINTS = 16  # in space, at which a frequency is worked out
RISEN = 10.0  # the trust by which a mode has had the time to rise from rounding; an oscillation is followed till then
REGROWTH = 2.0  # e-foldings; with fewer, what was lost stays within the margins of the estimate


class Modes(NamedTuple):
    rate: float = 0.0  # of the fastest growth
    growing: float = 0.0  # the largest size of an exponent that grows
    lasting: float = 0.0  # and of one that might yet return
    fading: float = 0.0  # the fastest decay among those
    pumping: float = 0.0  # the highest frequency of the coefficients
    pattern: float = 0.0  # the number of a wave that the usual state is unstable to, and no boundary prevents

    @staticmethod
    def of(rate: float, exponents: Array, span: float, pumping: float) -> "Modes":
        """The exponents are signed in the direction of the march, and nan where there is none."""
        growing, lasting = (exponents[exponents.real * span > least] for least in (1, -_BEYOND_RETURN))
        sizes = np.abs(growing).max(initial=0.0), np.abs(lasting).max(initial=0.0)
        return Modes(rate, *sizes, -lasting.real.min(initial=0.0), pumping)

    def longest(self, accuracy: Accuracy, trust: float = 1.0) -> float:
        """`trust` lengthens what growth alone would allow."""
        reach = radau(accuracy.stages).reach(accuracy.error)
        growing = max(self.growing, self.rate if self.pattern else 0.0)
        for_growth = max(self.rate / FOLLOWED_GROWTH / trust, growing / reach / max(trust / RISEN, 1.0))
        for_all = max(self.fading / FOLLOWED_GROWTH, self.lasting / reach) if accuracy.follows_all else 0.0
        return 1 / max(for_growth, for_all, self.pumping / reach, 1e-300)

    def are_lost(self, accuracy: Accuracy, length: float) -> bool:
        """Whether such a window gives some mode under half of the digits asked for."""
        return self.lasting * abs(length) > radau(accuracy.stages).reach(accuracy.error**0.5)


class Pumping:
    """A coefficient that oscillates can feed a mode of about its own frequency, though frozen it shows no growth."""

    def __init__(self, task: Task) -> None:
        assert task.marched is not None
        self.task, self.axis = task, task.marched
        phases = {node.args[0] for each in task.coefficients for node in nodes(each, sp.sin | sp.cos)}
        timed = (phase for phase in phases if self.axis in axes_in(phase) and not jets_in(phase))
        self._frequencies = [partial(phase, coordinate(self.axis)) for phase in timed]

    def at(self, time: float) -> float:
        if not self._frequencies:
            return 0.0
        points = placed(self.task.problem.domain.sample(_POINTS), [(self.axis, time)])
        found = np.abs(Evaluator(points).many(self._frequencies, constant_values(self.task.constants)))
        return float(found[np.isfinite(found)].max(initial=0.0))


class Regrowth:
    """Hears a run's windows, and tells when growth has set in since one of them lost a mode."""

    def __init__(self) -> None:
        self._rate_then = np.inf  # frozen coefficients may show growth all along, which the boundary prevents
        self._foldings = 0.0

    def is_found(self, rate: float, length: float, loses: bool) -> bool:
        if loses:
            self._rate_then = min(self._rate_then, max(rate, 0.0))
        self._foldings = max(self._foldings + (rate - self._rate_then) * length, 0.0)
        return self._foldings > REGROWTH
