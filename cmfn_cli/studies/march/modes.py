"""What the modes of the linearised equations ask of a window, beyond what its error does.

Radau's method damps any mode that a window is too long for. If that mode is too small to show in the error, the run
and its companion lose it alike. That is harmless unless it grows later, as after a slow passage through a bifurcation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cmfn_cli.algebra.radau import radau
from cmfn_cli.arrays import Array
from cmfn_cli.studies.march.accuracy import Accuracy
from cmfn_cli.symbolic.dispersion import growth_rates

FOLLOWED_GROWTH = 6.0  # e-foldings in one window; five Radau stages still follow that
_BEYOND_RETURN = 1500.0  # e-foldings over the span; a mode that decays faster passes the range of floating point
_ZOOMS, _DISTINCT = 2, 0.05  # on a hump in the rates of waves; and the share by which two rates differ in earnest
_REGROWTH = 2.0  # e-foldings; with fewer, what was lost stays within the margins of the estimate


def fastest_wave(exponents_at: Callable[[Array], Array], numbers: Array) -> tuple[float, Array]:
    """The longest wave that grows about as fast as any, and its exponents. A narrow band may lie between numbers."""
    for zooms in range(_ZOOMS + 1):
        rates = growth_rates((found := exponents_at(numbers)).swapaxes(0, 1))
        humps = 1 + np.flatnonzero(rates[1:-1] - _DISTINCT * np.abs(rates[1:-1]) > np.maximum(rates[:-2], rates[2:]))
        if not len(humps) or zooms == _ZOOMS:
            break
        top = humps[rates[humps].argmax()]
        numbers = np.union1d(
            numbers[[rates.argmax(), top]], np.linspace(numbers[top - 1], numbers[top + 1], len(numbers))
        )
    first = int(np.argmax(rates >= rates.max() - _DISTINCT * abs(rates.max())))
    return numbers[first], found[:, [first]]


class Modes(NamedTuple):
    rate: float = 0.0  # of the fastest growth
    growing: float = 0.0  # the largest size of an exponent that grows
    lasting: float = 0.0  # and of one that might yet return
    fading: float = 0.0  # the fastest decay among those

    @staticmethod
    def of(rate: float, exponents: Array, span: float) -> "Modes":
        """The exponents are signed in the direction of the march, and nan where there is none."""
        growing, lasting = (exponents[exponents.real * span > least] for least in (1, -_BEYOND_RETURN))
        return Modes(rate, *(each.max(initial=0.0) for each in (np.abs(growing), np.abs(lasting), -lasting.real)))

    def longest(self, accuracy: Accuracy, trust: float = 1.0) -> float:
        """`trust` lengthens what growth alone would allow."""
        reach = radau(accuracy.stages).reach(accuracy.error)
        for_growth = max(self.rate / FOLLOWED_GROWTH, self.growing / reach) / trust
        for_all = max(self.fading / FOLLOWED_GROWTH, self.lasting / reach) if accuracy.follows_all else 0.0
        return 1 / max(for_growth, for_all, 1e-300)

    def are_lost(self, accuracy: Accuracy, length: float) -> bool:
        """Whether such a window gives some mode under half of the digits asked for."""
        return self.lasting * abs(length) > radau(accuracy.stages).reach(accuracy.error**0.5)


class Regrowth:
    """Hears a run's windows, and tells when growth has set in since one of them lost a mode."""

    def __init__(self) -> None:
        self._rate_then = np.inf  # frozen coefficients may show growth all along, which the boundary prevents
        self._foldings = 0.0

    def is_found(self, rate: float, length: float, loses: bool) -> bool:
        if loses:
            self._rate_then = min(self._rate_then, max(rate, 0.0))
        self._foldings = max(self._foldings + (rate - self._rate_then) * length, 0.0)
        return self._foldings > _REGROWTH
