"""Sparse interpolation on [-1, 1]^k that adapts to the function (Chkifa, Cohen and Schwab, 2014).

Each term adds one node. Its coefficient, the surplus, is what the earlier terms miss there.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from cmfn_cli.arrays import Alpha, Array, gauss, replaced

HIGHEST_DEGREE = 150
_FIRST_NODE = 0.13  # off the centre, where symmetry makes terms vanish
_SKETCH = 100  # entries of a sample, that serve to show where it changes
_TERMS_PER_BATCH = 100  # the points go in one more batch for each so many terms, which bounds the memory
_BY_AGE = 8  # each so many refinements takes the oldest term: a small surplus may be chance


@cache
def _nodes() -> Array:
    """Leja's sequence, with a weight that keeps it just off the ends, where a problem may degenerate."""
    places = np.cos(np.linspace(0, np.pi, 20_001))[1:-1]
    nodes = [_FIRST_NODE]
    scores = np.log1p(-(places**2)) / 4
    for _ in range(HIGHEST_DEGREE):
        scores = scores + np.log(np.abs(places - nodes[-1]) + 1e-300)
        nodes.append(places[scores.argmax()])
    return np.array(nodes)


def _newton(positions: Array, degree: int = HIGHEST_DEGREE) -> Array:
    """A column for each polynomial that is 1 at one node and 0 at the earlier ones."""
    nodes = _nodes()[: degree + 1]
    at_all = np.cumprod(
        np.c_[np.ones(len(nodes) + len(positions)), np.r_[nodes, positions][:, None] - nodes[:-1]], axis=1
    )
    return at_all[len(nodes) :] / np.diag(at_all)


class Interpolant:
    """`sample` gives the function's values, as a vector, at a point."""

    def __init__(self, sample: Callable[[Array], Array], dimensions: int) -> None:
        nodes, weights = gauss(HIGHEST_DEGREE + 1)
        self._sample = sample
        self._at_nodes = _newton(_nodes())
        self._norms = np.sqrt(weights @ _newton(2 * nodes - 1) ** 2)
        self.degrees = np.zeros((0, dimensions), dtype=int)
        self._surpluses: list[Array] = []
        self._margin: dict[Alpha, float] = {}  # the terms not yet refined, oldest first, with their sizes
        self._refined: set[Alpha] = set()
        self._add((0,) * dimensions)

    @property
    def points(self) -> Array:
        return _nodes()[self.degrees]

    @property
    def doubt(self) -> float:
        """The root mean square of the last terms in every direction."""
        return float(np.linalg.norm(list(self._margin.values())))

    def recent_change(self, points: Array) -> Array:
        """Roughly the size of what the later half of the terms add, at each point."""
        first, stride = len(self.degrees) // 2, max(len(self._surpluses[0]) // _SKETCH, 1)
        surpluses = np.array([each[::stride] for each in self._surpluses[first:]])
        sizes = []
        for some in np.array_split(points, len(surpluses) // _TERMS_PER_BATCH + 1):
            terms = np.ones((len(some), len(surpluses)))
            for positions, degrees in zip(some.T, self.degrees[first:].T, strict=True):
                terms *= _newton(positions, degrees.max())[:, degrees]
            sizes.append(np.linalg.norm(terms @ surpluses, axis=1))
        return np.concatenate(sizes)

    def _add(self, term: Alpha) -> None:
        earlier = self._at_nodes[term, self.degrees].prod(axis=1)
        values = self._sample(_nodes()[list(term)])
        self._surpluses.append(values - sum(earlier[k] * self._surpluses[k] for k in np.flatnonzero(earlier)))
        self.degrees = np.vstack([self.degrees, term])
        self._margin[term] = float(np.linalg.norm(self._surpluses[-1]) * self._norms[list(term)].prod())

    def refine(self) -> bool:
        """Adds the terms that follow the largest one. False if none is left."""
        if not self._margin:
            return False
        is_by_age = len(self._refined) % _BY_AGE == 0
        del self._margin[
            term := next(iter(self._margin)) if is_by_age else max(self._margin, key=self._margin.__getitem__)
        ]
        self._refined.add(term)
        for higher in (replaced(term, axis, own + 1) for axis, own in enumerate(term) if own < HIGHEST_DEGREE):
            if all(replaced(higher, axis, own - 1) in self._refined for axis, own in enumerate(higher) if own):
                self._add(higher)
        return True
