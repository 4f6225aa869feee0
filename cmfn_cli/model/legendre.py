"""Polynomial units along one axis: Legendre series on cells, joined smoothly and meeting the axis's conditions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import comb, prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import legendre

from cmfn_cli.arrays import Array

if TYPE_CHECKING:
    from scipy import sparse

    from cmfn_cli.trial.form import Functional


@cache
def _differentiation(degree: int, order: int) -> Array:
    matrix = np.zeros((degree + 1, degree + 1))
    if order <= degree:
        matrix[: degree + 1 - order] = legendre.legder(np.eye(degree + 1), order)
    return matrix


def locate(edges: Array, positions: Array) -> Array:
    return np.searchsorted(edges[1:-1], positions, side="right")


def tables(edges: Array, degree: int, positions: Array, orders: Sequence[int]) -> dict[int, Array]:
    """For each order, the derivatives of every Legendre polynomial of each position's cell."""
    cells = locate(edges, positions)
    low, width = edges[cells], edges[cells + 1] - edges[cells]
    values = legendre.legvander(2 * (positions - low) / width - 1, degree)
    return {
        order: (values @ _differentiation(degree, order)) * ((2 / width) ** order)[:, None] if order else values
        for order in orders
    }


@cache
def _hermite(order: int) -> Array:
    """Legendre coefficients of the polynomials that have one derivative 1 at one end, and the others 0.

    They are found exactly. Rounding would leave jumps between cells, alike at every degree, which no estimate sees.
    """
    from sympy import Matrix

    right = [[comb(n + k, 2 * k) * prod(range(1, 2 * k, 2)) for n in range(2 * order)] for k in range(order)]
    left = [[(-1) ** (n + k) * value for n, value in enumerate(row)] for k, row in enumerate(right)]
    return np.array(Matrix(left + right).inv(), dtype=float)


@cache
def _cell_units(degree: int, order: int) -> Array:
    """Columns of Legendre coefficients: units for the left end's derivatives, bubbles, then those for the right's."""
    ends = tables(np.array([-1.0, 1.0]), degree, np.array([-1.0, 1.0]), range(order))
    count = 2 * order
    traces = np.array([ends[derivative][side] for side in (0, 1) for derivative in range(order)])
    hermite = np.zeros((degree + 1, count))
    hermite[:count] = _hermite(order)
    bubbles = np.zeros((degree + 1, degree + 1 - count))
    for column, top in enumerate(range(count, degree + 1)):
        bubbles[top, column] = 1
        bubbles[top - count : top, column] = np.linalg.solve(traces[:, top - count : top], -traces[:, top])
    return np.hstack([hermite[:, :order], bubbles, hermite[:, order:]])


@dataclass(frozen=True)
class AxisUnits:
    edges: Array
    degree: int
    series: Array | sparse.csr_array  # units to Legendre coefficients, cell after cell

    @cached_property
    def cells(self) -> list[tuple[Array, Array]]:
        """For each cell, its units and their coefficients there."""
        if isinstance(self.series, np.ndarray):
            return [(np.arange(self.count), self.series)]
        size = self.degree + 1
        return [_dense_rows(self.series, cell * size, size) for cell in range(len(self.edges) - 1)]

    @property
    def count(self) -> int:
        return int(self.series.shape[1])


def axis_units(edges: Array, degree: int, continuous: Sequence[int], functionals: Sequence[Functional]) -> AxisUnits:
    """`continuous` says how many derivatives, from the zeroth, the cells at each edge share; the first is the most."""
    from scipy import sparse

    size, widths = degree + 1, np.diff(edges)
    if len(widths) == 1:  # plain Legendre polynomials stay ordered by degree
        series = np.eye(size)
        for functional in functionals:
            series = series @ _null_basis(_values(functional, edges, degree), series).toarray()
        return AxisUnits(edges, degree, series)
    nearest = np.minimum(np.r_[widths, widths[-1]], np.r_[widths[0], widths])
    order = continuous[0]
    sizes = np.ones((len(widths), size))
    sizes[:, :order] = (widths / nearest[:-1])[:, None] ** np.arange(order)
    sizes[:, size - order :] = (widths / nearest[1:])[:, None] ** np.arange(order)
    shared = np.r_[0, continuous[1:-1]]  # with the cell before, whose units for its right end come first
    firsts = np.cumsum(np.r_[0, size - shared])[:-1]
    own = np.arange(size)
    units = firsts[:, None] + np.where(own < shared[:, None], own - order, own - shared[:, None])
    places = np.repeat(np.arange(size * len(widths)), size), np.repeat(units, size, axis=0).ravel()
    entries = (_cell_units(degree, order) * sizes[:, None]).ravel(), places
    joined = sparse.csr_array(entries)
    joined.eliminate_zeros()
    for functional in functionals:
        joined = sparse.csr_array(joined @ _null_basis(_values(functional, edges, degree), joined))
    return AxisUnits(edges, degree, joined)


def _dense_rows(matrix: sparse.csr_array, first: int, count: int) -> tuple[Array, Array]:
    starts = matrix.indptr[first : first + count + 1]
    used, columns = np.unique(matrix.indices[starts[0] : starts[-1]], return_inverse=True)
    block = np.zeros((count, len(used)))
    block[np.repeat(np.arange(count), np.diff(starts)), columns] = matrix.data[starts[0] : starts[-1]]
    return used, block


def _values(functional: Functional, edges: Array, degree: int) -> Array:
    values = np.zeros((len(edges) - 1, degree + 1))
    for position, order, coefficient in functional:
        spot = np.array([position])
        values[locate(edges, spot)[0]] += coefficient * tables(edges, degree, spot, [order])[order][0]
    return values.ravel()


def _null_basis(functional: Array, series: Array | sparse.csr_array) -> sparse.csr_array:
    """Combinations of the units on which the functional vanishes; each pairs a unit with a recent earlier one."""
    from scipy import sparse

    values = functional @ series
    values[np.abs(values) <= 2e-14 * (np.abs(functional) @ abs(series))] = 0
    active = np.flatnonzero(values)
    kept = np.delete(np.arange(len(values)), active[:1])
    rows: list[Any] = [kept]
    columns: list[Any] = [np.arange(len(kept))]
    entries: list[Any] = [np.ones(len(kept))]
    partner = active[0] if len(active) else 0
    for unit in active[1:]:
        larger = max(abs(values[unit]), abs(values[partner]))
        entries[0][unit - 1] = values[partner] / larger
        rows.append([partner])
        columns.append([unit - 1])
        entries.append([-values[unit] / larger])
        if abs(values[unit]) > 0.1 * abs(values[partner]):
            partner = unit
    return sparse.csr_array(
        (np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), (len(values), len(kept))
    )
