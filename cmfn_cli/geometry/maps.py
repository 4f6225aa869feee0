"""The rational map of a finite interval onto an infinite one (Boyd, Chebyshev and Fourier Spectral Methods, 17.7)."""

from dataclasses import dataclass

import numpy as np

from cmfn_cli.arrays import EPSILON, Array

POLE = 1 + EPSILON  # just beyond the finite interval, so that no formula is ever infinite at its ends
_SHOWN_SCALES = 8


@dataclass(frozen=True)
class AxisMap:
    """x = centre + scale·s/(POLE - s), s/(POLE + s) or s/(POLE² - s²), for the sides on which x has no end."""

    is_open: tuple[bool, bool]  # below and above
    centre: float  # on a half line, its end
    scale: float

    @property
    def ends(self) -> tuple[float, float]:
        """Of the finite interval."""
        return 0.0 - self.is_open[0], 0.0 + self.is_open[1]

    @property
    def window(self) -> tuple[float, float]:
        """What tables and plots show."""
        below, above = self.is_open
        reach = _SHOWN_SCALES * self.scale / (below + above)
        return self.centre - below * reach, self.centre + above * reach

    def outer(self, positions: Array) -> Array:
        below, above = self.is_open
        return self.centre + self.scale * positions / ((POLE + positions) ** below * (POLE - positions) ** above)

    def shown(self, position: float) -> float:
        """For messages, with infinity at the ends."""
        return float(self.outer(np.array(position))) if abs(position) < 1 else position * np.inf

    def inner(self, positions: Array) -> Array:
        reduced = np.clip((positions - self.centre) / self.scale, -1e100, 1e100)
        if all(self.is_open):
            return np.clip(2 * POLE**2 * reduced / (1 + np.hypot(1, 2 * POLE * reduced)), -1, 1)
        return np.clip(POLE * reduced / (1 + np.abs(reduced)), -1, 1)
