"""Sets of units whose output weights a linear solve finds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmfn_cli.arrays import Alpha, Array, grid, placed
from cmfn_cli.model import stencil
from cmfn_cli.model.fields import CellTables, Combination, Piecewise, Term, Units
from cmfn_cli.model.jets import Jets
from cmfn_cli.model.legendre import AxisUnits
from cmfn_cli.symbolic.symbols import Pins
from cmfn_cli.trial.form import Form


@dataclass(frozen=True)
class GlobalBasis:
    """Units that are nonzero everywhere."""

    units: tuple[Units, ...]
    form: Form
    is_dense = True

    @property
    def count(self) -> int:
        return sum(units.count for units in self.units)

    def term(self, coefficients: Array) -> Term:
        shares = np.split(coefficients, np.cumsum([units.count for units in self.units])[:-1])
        return Term(self.form, tuple(map(Combination, self.units, shares)))

    def at(self, points: Array, alphas: Sequence[Alpha]) -> "GlobalSamples":
        return GlobalSamples(self, points, alphas)


class _OneByOne(ABC):
    @abstractmethod
    def block(self, rows: Array, factors: Mapping[Alpha, Array]) -> tuple[Array, Array]: ...

    def blocks(self, groups: list[Array], factors: Mapping[Alpha, Array]) -> Iterator[tuple[Array, Array]]:
        return (self.block(rows, {alpha: factor[rows] for alpha, factor in factors.items()}) for rows in groups)


class GlobalSamples(_OneByOne):
    def __init__(self, basis: GlobalBasis, points: Array, alphas: Sequence[Alpha]) -> None:
        self.matrices = {alpha: np.empty((len(points), basis.count)) for alpha in alphas}
        step = max(200_000 // basis.count, 256)
        for start in range(0, len(points), step):
            for alpha, values in self._chunk(basis, points[start : start + step], alphas).items():
                self.matrices[alpha][start : start + step] = values.T

    @staticmethod
    def _chunk(basis: GlobalBasis, points: Array, alphas: Sequence[Alpha]) -> Jets:
        def inner(place: Pins, needed: list[Alpha]) -> Jets:
            values = [units.jets(placed(points, place), needed) for units in basis.units]
            return {alpha: np.hstack([value[alpha] for value in values]).T for alpha in needed}

        return stencil.apply(stencil.stencil(basis.form, points, alphas), inner)

    def apply(self, coefficients: Array) -> Jets:
        return {alpha: matrix @ coefficients for alpha, matrix in self.matrices.items()}

    def block(self, rows: Array, factors: Mapping[Alpha, Array]) -> tuple[Array, Array]:
        """The units that reach some rows, and there the sum of their derivatives times the factors."""
        first, *others = factors
        block = self.matrices[first][rows] * factors[first][:, None]
        for alpha in others:
            block += self.matrices[alpha][rows] * factors[alpha][:, None]
        return np.arange(block.shape[1]), block


@dataclass(frozen=True)
class CellBasis:
    """Products of polynomial units along each axis, each nonzero on a few neighbouring cells."""

    axes: tuple[AxisUnits, ...]
    form: Form  # a weight alone; the axes meet their own conditions
    kept: Array | None = None  # on a single cell, the products in use
    is_dense = False

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.count for axis in self.axes)

    @property
    def count(self) -> int:
        return math.prod(self.shape) if self.kept is None else len(self.kept)

    def series(self, coefficients: Array) -> Array:
        if self.kept is not None:
            coefficients = np.bincount(self.kept, coefficients, math.prod(self.shape))
        for axis in self.axes:  # each pass moves its axis to the back
            coefficients = (axis.series @ coefficients.reshape(axis.count, -1)).T
        split = coefficients.reshape([size for axis in self.axes for size in (len(axis.cells), axis.degree + 1)])
        return np.ascontiguousarray(split.transpose(*range(0, split.ndim, 2), *range(1, split.ndim, 2)))

    def term(self, coefficients: Array) -> Term:
        return Term(self.form, (Piecewise(tuple(axis.edges for axis in self.axes), self.series(coefficients)),))

    def at(self, points: Array, alphas: Sequence[Alpha]) -> "CellSamples":
        return CellSamples(self, points, alphas)


def low_degree_products(axes: Sequence[AxisUnits], among: Sequence[int], norm: int) -> Array:
    """The products whose degrees along some axes, taken in a norm, stay within one axis's highest."""
    ranks = grid([np.arange(axis.count) / max(axis.count - 1, 1) for axis in axes])
    return np.flatnonzero(np.linalg.norm(ranks[:, among], norm, axis=1) <= 1 + 1e-9)


def _without_rounding(table: Array, series: Array) -> Array:
    """A unit that vanishes at a cell's edge must give exactly zero there, or scaling would make a column of noise."""
    values = table @ series
    values[np.abs(values) < 1e-14 * (np.abs(table) @ np.abs(series))] = 0
    return values


def on_the_basis(terms: stencil.Stencil, rows: Array, factors: Mapping[Alpha, Array]) -> Jets:
    """Factors on the derivatives of w N, as factors on those of N."""
    inner: Jets = {}
    for (alpha, source), weight in terms[()].items():
        if alpha in factors:
            inner[source] = inner.get(source, 0.0) + factors[alpha] * (weight[rows] if np.ndim(weight) else weight)
    return inner


def row_products(factors: Jets, values: list[dict[int, Array]]) -> Array:
    """Row by row, the sum over derivatives of the outer products of each axis's values: one small matrix product."""
    leading = np.stack(list(factors.values()), axis=1)[:, None, :]
    for axis in range(len(values) - 1):
        factor = np.stack([values[axis][alpha[axis]] for alpha in factors], axis=2)
        leading = (leading[:, :, None, :] * factor[:, None, :, :]).reshape(len(leading), -1, len(factors))
    return (leading @ np.stack([values[-1][alpha[-1]] for alpha in factors], axis=1)).reshape(len(leading), -1)


class CellSamples(_OneByOne):
    def __init__(self, basis: CellBasis, points: Array, alphas: Sequence[Alpha]) -> None:
        self.basis = basis
        self.stencil = stencil.stencil(basis.form, points, alphas)
        needed = sorted({inner for _, inner in self.stencil[()]})
        self.tables = CellTables(
            [axis.edges for axis in basis.axes], [axis.degree for axis in basis.axes], points, needed
        )

    def apply(self, coefficients: Array) -> Jets:
        return stencil.apply(self.stencil, lambda *_: self.tables.series(self.basis.series(coefficients)))

    def block(self, rows: Array, factors: Mapping[Alpha, Array]) -> tuple[Array, Array]:
        """As for global units; the rows must lie in one cell."""
        basis = self.basis
        cell = np.unravel_index(self.tables.labels[rows[0]], [len(axis.cells) for axis in basis.axes])
        local = [axis.cells[index] for axis, index in zip(basis.axes, cell, strict=True)]
        values = [
            {order: _without_rounding(table[rows], series) for order, table in by_order.items()}
            for by_order, (_, series) in zip(self.tables.tables, local, strict=True)
        ]
        block = row_products(on_the_basis(self.stencil, rows, factors), values)
        if basis.kept is not None:
            return np.arange(len(basis.kept)), block[:, basis.kept]
        columns = local[0][0]
        for (units, _), count in zip(local[1:], basis.shape[1:], strict=True):
            columns = (columns[:, None] * count + units).ravel()
        return columns, block
