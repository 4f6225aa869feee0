"""A system linearised at a state: what Newton's method, the estimate, fits and eigenvalues all share."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from cmfn_cli.algebra.frontal import RIDGE
from cmfn_cli.arrays import EPSILON, Array, rms
from cmfn_cli.solver.couplings import couplings, with_couplings
from cmfn_cli.solver.matrix import Matrix, NotFinite
from cmfn_cli.solver.system import System

LARGEST = 1e150  # the square of anything larger overflows
_SUSPECT = 1e7  # amplification; below it, what cannot be recovered is only a near dependence in the basis
_SATURATED = 1e12  # and at this, rounding in the equations leaves about four digits
_LOST = 1e-3


class Linearised:
    def __init__(self, system: System, state: Array, ridge: float = RIDGE) -> None:
        self.system, self.state = system, state
        self.residual = system.residual(state)
        self.slopes = system.slopes(state)
        arrays = [self.residual, *(slope for rows in self.slopes for each in rows for slope in each.values())]
        if not all(np.abs(array).max() < LARGEST for array in arrays):
            raise NotFinite
        self.couplings = couplings(system, state)
        self.terms = with_couplings(system, self.slopes, self.couplings)
        self.sizes, self.implied, self.scales = system.scales(state, self.terms, self.residual)
        self.weighting = system.space.weighting(system, self.terms, self.residual, self.scales)
        self.matrix = Matrix(system, self.slopes, self.weighting.weights, ridge, self.couplings)

    def _products(self, state: Array) -> Iterator[tuple[slice, list[Array]]]:
        """Where each residual lies, and its slopes times their derivatives in this state."""
        for rows, slopes in zip(self.system.rows, self.slopes, strict=True):
            for span, by_jet in zip(rows.spans, slopes, strict=True):
                yield span, [slope * state[rows.jets[jet]] for jet, slope in by_jet.items()]

    def times(self, change: Array) -> Array:
        """The change in the residual for a change in the state."""
        result = np.zeros(self.system.row_count)
        for span, products in self._products(change):
            result[span] += sum(products)
        for coupling in self.couplings:
            result[coupling.span] += coupling.times(change)
        return result

    def solve(self, *targets: Array) -> list[Array]:
        """The coefficients whose effect on the residual comes nearest to each target."""
        return list(self.matrix.solve(np.stack(targets, axis=1)).T)

    def norm(self, residual: Array) -> float:
        return rms(self.weighting.weights(residual)) * len(residual) ** 0.5

    def rounding(self) -> Array:
        """The size of the rounding error in each row."""
        result = np.abs(self.residual - self.times(self.state))
        for span, products in self._products(self.state):
            result[span] += sum(map(np.abs, products))
        result *= EPSILON
        for coupling in self.couplings:
            result[coupling.span] += coupling.rounding(self.state, EPSILON)
        return result

    def misplacement(self) -> Array:
        """What rounding the points' positions does to the equations' known terms. It counts in a thin layer."""
        inside, result = self.system.inside, np.zeros(self.system.row_count)
        moved = replace(inside, site=replace(inside.site, points=np.nextafter(inside.site.points, np.inf)))
        for span, after in zip(inside.spans, self.system.evaluate(moved, moved.residuals, self.state), strict=True):
            result[span] = np.abs(after - self.residual[span]) / 4  # the mean error, of a whole step
        return np.nan_to_num(result, posinf=0.0)

    def detuning(self) -> Array:
        """The residual if the coefficients were rounded up and down in turn. Unlike noise, it drives a resonance."""
        result = np.zeros(self.system.row_count)
        for span, products in self._products(self.state):
            result[span] += sum((-1) ** index * each for index, each in enumerate(products))
        return EPSILON * result

    @cached_property
    def _noise(self) -> Array:
        return self.matrix.amplified_noise(2).T

    def _size(self, weights: Array) -> float:
        return float(np.max(self.system.sizes(self.system.apply(weights)) / self.scales))

    @cached_property
    def amplification(self) -> float:
        """How much the solution magnifies a relative error in the equations; about 1 when well posed."""
        return max(map(self._size, self._noise)) / self.system.space.mesh.cells**0.5

    def loses(self, weights: Array) -> bool:
        """Whether this function cannot be recovered from its own residual, to a few digits."""
        (recovered,) = self.solve(self.times(self.system.apply(weights)))
        return self._size(weights - recovered) > _LOST * self._size(weights)

    @property
    def is_singular(self) -> bool:
        """Whether what is magnified most is lost."""
        if self.amplification < _SUSPECT:
            return False
        return self.amplification > _SATURATED or self.loses(self._noise[0])
