"""In many dimensions a few rare points hold most of a network's residual, and fresh draws seldom return to them."""

from dataclasses import dataclass, field

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.spaces.rows import Site

_SHARE = 0.2  # of a draw's points, that are kept
_FADING = 0.8  # of a point's rank in each round


@dataclass
class Outliers:
    """The points whose residuals stood out most when they were first met."""

    points: Array | None = None
    ranks: Array = field(default_factory=lambda: np.zeros(0))

    def site(self, fresh: Site) -> Site | None:
        """Each weighs as much as a fresh point."""
        return None if self.points is None else Site(self.points, np.full(len(self.points), fresh.measure.mean()))

    def hear(self, fresh: Site, squares: Array) -> None:
        points = fresh.points if self.points is None else np.vstack([self.points, fresh.points])
        ranks = np.r_[_FADING * self.ranks, squares / max(np.median(squares), 1e-300)]
        kept = np.argsort(-ranks)[: int(_SHARE * len(squares))]
        self.points, self.ranks = points[kept], ranks[kept]
