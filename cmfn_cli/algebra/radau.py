"""Radau IIA collocation on [0, 1] (Hairer and Wanner, Solving Ordinary Differential Equations II, IV.5 and IV.8).

The unknowns are the values of a function's highest derivative at the nodes. Lower derivatives follow by the
method's own quadrature, so an equation of any order is treated as its first-order system would be.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from cmfn_cli.arrays import Array


def mixed(matrix: Array, values: Array) -> Array:
    """The matrix along the first axis; `np.tensordot` takes many times as long on small arrays."""
    return (matrix @ values.reshape(len(values), -1)).reshape(len(matrix), *values.shape[1:])


class Radau:
    def __init__(self, stages: int) -> None:
        polynomial = np.r_[np.zeros(stages - 1), -1.0, 1.0]
        roots = np.sort(legendre.legroots(polynomial).real)
        roots -= legendre.legval(roots, polynomial) / legendre.legval(roots, legendre.legder(polynomial))
        roots[-1] = 1.0
        self.stages, self.nodes = stages, (roots + 1) / 2
        self.to_series = np.linalg.inv(legendre.legvander(roots, stages - 1))
        self.matrix = legendre.legvander(roots, stages) @ _integration(stages) @ self.to_series
        self.weights = self.matrix[-1]
        self._powers = [np.eye(stages)]

    def power(self, count: int) -> Array:
        """Integrates values at the nodes this many times."""
        while len(self._powers) <= count:
            self._powers.append(self.matrix @ self._powers[-1])
        return self._powers[count]

    def reach(self, error: float) -> float:
        """The size of λh up to which one step of y' = λy has this relative error, from its leading term."""
        count = self.stages
        constant = math.perm(2 * count, count) * math.perm(2 * count - 1, count)
        return float((error * constant) ** (0.5 / count))

    def level(self, order: int, start: Sequence[Array], top: Array, length: float) -> Array:
        """A derivative at the nodes, from the lower ones at the start, and `top`: the highest times length^order."""
        values = mixed(self.power(len(start) - order) / length**order, top)
        for gap, value in enumerate(start[order:]):
            values += np.multiply.outer((length * self.nodes) ** gap / math.factorial(gap), value) if gap else value
        return values

    def series(self, start: Sequence[Array], top: Array, length: float) -> list[Array]:
        """Legendre coefficients of the function and of each derivative times length^order, the highest last."""
        found = [mixed(self.to_series, top)]
        for order in reversed(range(len(start))):
            found.insert(0, mixed(_integration(len(found[0])), found[0]))
            found[0][0] += start[order] * length**order
        return found

    @cached_property
    def modes(self) -> tuple[Array, Array, Array]:
        """The matrix's eigenvalues, one of each conjugate pair; the maps into their modes, and back to a real part."""
        values, vectors = np.linalg.eig(self.matrix)
        kept = values.imag >= 0
        return values[kept], np.linalg.inv(vectors)[kept], vectors[:, kept] * np.where(values[kept].imag > 0, 2, 1)


@cache
def radau(stages: int) -> Radau:
    return Radau(stages)


@cache
def _integration(size: int) -> Array:
    """The integral from 0 of a Legendre series on [0, 1]."""
    return legendre.legint(np.eye(size), lbnd=-1, scl=0.5)


def root_mean_squares(series: Array) -> Array:
    """Of each term of a Legendre series, whose degrees run along the first axis."""
    return (np.abs(series).T / np.sqrt(2 * np.arange(len(series)) + 1)).T


def forward_in_time(series: Array, length: float) -> Array:
    """The series of a window that ran backward, on the interval as it is usually read."""
    return series if length > 0 else (series.T * (-1.0) ** np.arange(len(series))).T
