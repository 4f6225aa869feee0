"""One unknown's basis along one axis."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cmfn_cli.algebra.separable import along
from cmfn_cli.arrays import Array, gauss_between
from cmfn_cli.model.legendre import axis_units, locate, tables
from cmfn_cli.spaces.task import Task, axis_constraints
from cmfn_cli.trial.form import Functional


def _sampling(edges: Array, degree: int, positions: Array, order: int) -> Any:
    """The sparse matrix from Legendre coefficients, cell after cell, to a derivative's values."""
    size = degree + 1
    table = tables(edges, degree, positions, [order])[order]
    columns = locate(edges, positions)[:, None] * size + np.arange(size)
    rows = table.ravel(), columns.ravel(), np.arange(len(positions) + 1) * size
    return sparse.csr_array(rows, (len(positions), size * (len(edges) - 1)))


class Splines:
    """Its matrices are dense if it has at most `small` functions."""

    def __init__(
        self, edges: Array, points: int, continuous: Sequence[int], functionals: Sequence[Functional], small: int
    ) -> None:
        self.edges, self.order = edges, continuous[0]
        self.degree = points - 1 + self.order
        self.nodes, self.weights = gauss_between(edges, points)
        self.weights = self.weights / self.weights.sum()
        if self.order:
            self.series = sparse.csr_array(axis_units(edges, self.degree, continuous, functionals).series)
        else:
            self.series = sparse.eye_array(len(self.nodes), format="csr")
        self.count = int(self.series.shape[1])
        self.to_series = self.series.toarray() if self.count <= small else self.series
        self._matrices: dict[tuple[bytes, int], Any] = {}

    def at(self, positions: Array, order: int = 0) -> Any:
        """The matrix from coefficients to a derivative's values."""
        if (key := (positions.tobytes(), order)) not in self._matrices:
            self._matrices[key] = _sampling(self.edges, self.degree, positions, order) @ self.to_series
        return self._matrices[key]

    @cached_property
    def tails(self) -> Any:
        """The matrix to each cell's last two Legendre terms, scaled to their share of the root mean square."""
        degrees = np.array([self.degree - 1, self.degree])
        rows = np.arange(len(self.edges) - 1)[:, None] * (self.degree + 1) + degrees
        scales = np.sqrt(np.outer(np.diff(self.edges) / np.ptp(self.edges), 1 / (2 * degrees + 1)))
        return sparse.diags_array(scales.ravel()) @ self.to_series[rows.ravel()]

    def projected(self, values: Array, axis: int, positions: Array, weights: Array) -> Array:
        """The least-squares fit to values along an axis, by the normal equations and one step of refinement."""
        basis = self.at(positions)
        scales = 1 / np.sqrt(weights @ basis**2)
        tested = (basis * scales).T * weights
        mass = splu(sparse.csc_array(tested @ (basis := basis * scales)))

        def fitted(columns: Array) -> Array:
            fit = mass.solve(tested @ columns)
            return (fit + mass.solve(tested @ (columns - basis @ fit))) * scales[:, None]

        if values.size > 2 * len(positions) ** 2:  # so many lines repay a matrix
            return along(fitted(np.eye(len(positions))), values, axis)
        moved = np.moveaxis(values, axis, 0)
        return np.moveaxis(fitted(moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:]), 0, axis)


# Unknowns, axes and successive spaces often have the same basis, and then share its matrices.
_in_use = WeakValueDictionary[Any, Splines]()


def splines_of(task: Task, unknown: int, axis: int, edges: Array, points: int, small: int) -> Splines:
    continuous, functionals = axis_constraints(task, unknown, axis, edges, int(task.problem.orders[unknown, axis]))
    key = edges.tobytes(), points, tuple(continuous), tuple(functionals), small
    if (found := _in_use.get(key)) is None:
        found = _in_use[key] = Splines(edges, points, continuous, functionals, small)
    return found


def dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
