"""Where a family is tested. Its error gathers in corners of the parameters' box, which uniform draws would miss."""

import numpy as np

from cmfn_cli.arrays import Array

_POOL = 16_000
_ARC = 1.5  # a little under π/2, which keeps points off the ends, where a problem may degenerate
_UNGUIDED = 0.3  # the share of the draws that ignore the guide, in case it is wrong
_SHARPNESS = 3  # the power of the guide: above 2, since an interpolant's error is more peaked than its changes


class ImportanceSample:
    """Points of [-1, 1]^k from a pool, weighted for a mean by the balance heuristic (Veach and Guibas, 1995)."""

    def __init__(self, dimensions: int, generator: np.random.Generator) -> None:
        self._generator = generator
        uniform, angles = generator.uniform(-1, 1, (2, _POOL // 2, dimensions))
        self.pool = np.vstack([uniform, np.sin(_ARC * angles)])  # the second half has Chebyshev's density
        crowding = (np.abs(self.pool) <= np.sin(_ARC)) / (_ARC * np.sqrt(1 - self.pool**2))
        shares = 1 / (1 + crowding.prod(axis=1))
        self._shares = shares / shares.sum()
        self._expected = np.zeros(_POOL)  # the number of times that each has been drawn, on average
        self._drawn = list[int]()

    def draw(self, count: int, guide: Array | None = None) -> Array:
        """More points: uniform, or mostly where the guide, which has a value for each in the pool, is large."""
        chances = self._shares
        if guide is not None and guide.max() > 0:
            chances = chances * (guide / guide.max()) ** _SHARPNESS
            chances = _UNGUIDED / _POOL + (1 - _UNGUIDED) * chances / chances.sum()
        chosen = self._generator.choice(_POOL, count, p=chances)
        self._expected += count * chances
        self._drawn += chosen.tolist()
        return np.asarray(self.pool[chosen])

    @property
    def weights(self) -> Array:
        """For all the points drawn so far, in order. They average about 1."""
        return len(self._drawn) * self._shares[self._drawn] / self._expected[self._drawn]
