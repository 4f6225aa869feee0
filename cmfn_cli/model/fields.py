"""Functions that can be evaluated and differentiated anywhere. They need NumPy alone."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from cmfn_cli.arrays import Alpha, Array, groups, placed
from cmfn_cli.model.jets import Jets
from cmfn_cli.model.legendre import locate, tables
from cmfn_cli.model.network import Network
from cmfn_cli.model.singular import PlaneTerms, SolidTerms, Varying
from cmfn_cli.model.stencil import apply, stencil
from cmfn_cli.model.tree import TreeSeries
from cmfn_cli.symbolic.formulas import formulas_at, zero_formula

if TYPE_CHECKING:
    from cmfn_cli.symbolic.symbols import Expr, Jet, Pins
    from cmfn_cli.trial.form import Form

Units = Network | PlaneTerms | SolidTerms | Varying

_POINTS_AT_ONCE = 30_000
_WORTH_SORTING, _SPARSEST_GRID = 500, 8  # points; and the most points of a grid that is evaluated for each of them
_CACHE_ENTRIES = 100_000  # points times units that stay in the processor's cache


class Fields(Protocol):
    """A function for each unknown."""

    def jets(self, unknown: int, points: Array, alphas: Sequence[Alpha]) -> Jets: ...


def _joined(chunks: list[Jets]) -> Jets:
    return chunks[0] if len(chunks) == 1 else {alpha: np.concatenate([c[alpha] for c in chunks]) for alpha in chunks[0]}


@dataclass(frozen=True)
class Combination:
    """A weighted sum of units."""

    units: Units
    coefficients: Array

    def jets(self, points: Array, alphas: Sequence[Alpha]) -> Jets:
        step = max(_CACHE_ENTRIES // self.units.count, 64)
        chunks = (self.units.jets(points[start : start + step], alphas) for start in range(0, len(points), step))
        return _joined([{alpha: values @ self.coefficients for alpha, values in chunk.items()} for chunk in chunks])


def cell_labels(edges: Sequence[Array], points: Array) -> Array:
    cells = [locate(axis, column) for axis, column in zip(edges, points.T, strict=True)]
    return np.ravel_multi_index(cells, [len(axis) - 1 for axis in edges])


class CellTables:
    """The Legendre polynomials of each point's own cell."""

    def __init__(self, edges: Sequence[Array], degrees: Sequence[int], points: Array, alphas: Sequence[Alpha]) -> None:
        self.alphas, self.labels = alphas, cell_labels(edges, points)
        self.tables = [
            tables(edges[axis], degree, points[:, axis], sorted({alpha[axis] for alpha in alphas}))
            for axis, degree in enumerate(degrees)
        ]
        self._groups = groups(self.labels) if len(edges) > 1 else []

    def series(self, coefficients: Array) -> Jets:
        """`coefficients` has the cells' axes first, then the degrees' axes."""
        first, *others = self.tables
        if not others:
            return {alpha: np.einsum("ij,ij->i", first[alpha[0]], coefficients[self.labels]) for alpha in self.alphas}
        by_cell = coefficients.reshape(-1, *coefficients.shape[len(self.tables) :])
        values = {alpha: np.empty(len(self.labels)) for alpha in self.alphas}
        for rows in self._groups:
            block = by_cell[self.labels[rows[0]]]
            take = rows if len(self._groups) > 1 else slice(None)
            summed = {order: table[take] @ block.reshape(len(block), -1) for order, table in first.items()}
            for alpha in self.alphas:
                value = summed[alpha[0]]
                for order, by_order in zip(alpha[1:], others, strict=True):
                    table = by_order[order][take]
                    value = np.einsum("ij,ijk->ik", table, value.reshape(*table.shape, -1))
                values[alpha][take] = value[:, 0]
        return values


@dataclass(frozen=True)
class Piecewise:
    """A Legendre series on each cell of a grid."""

    edges: tuple[Array, ...]
    coefficients: Array

    @property
    def degrees(self) -> tuple[int, ...]:
        return tuple(size - 1 for size in self.coefficients.shape[len(self.edges) :])

    def on_grid(self, positions: Sequence[Array], alpha: Alpha) -> Array:
        """One axis at a time, and along it one cell at a time."""
        count = len(self.edges)
        values = self.coefficients.transpose([k for axis in range(count) for k in (axis, count + axis)])
        for edges, degree, places, order in zip(self.edges, self.degrees, positions, alpha, strict=True):
            table = tables(edges, degree, places, [order])[order]
            cells = locate(edges, places)
            found = np.empty((values[0, 0].size, len(places)))
            for rows in groups(cells):
                found[:, rows] = values[cells[rows[0]]].reshape(degree + 1, -1).T @ table[rows].T
            values = found.reshape(*values.shape[2:], len(places))
        return values

    def jets(self, points: Array, alphas: Sequence[Alpha]) -> Jets:
        if len(self.edges) > 2 and len(points) > _WORTH_SORTING:
            positions, places = zip(*(np.unique(column, return_inverse=True) for column in points.T), strict=True)
            if math.prod(map(len, positions)) < _SPARSEST_GRID * len(points):
                return {alpha: self.on_grid(positions, alpha)[places] for alpha in alphas}
        return CellTables(self.edges, self.degrees, points, alphas).series(self.coefficients)


@dataclass(frozen=True)
class Sparse:
    """A series most of whose coefficients are zero. `places` count through the array of them all."""

    outline: Piecewise | TreeSeries  # with no coefficients
    shape: tuple[int, ...]
    places: Array
    values: Array

    @staticmethod
    def of(part: Piecewise | TreeSeries) -> Sparse:
        places = np.flatnonzero(part.coefficients) if part.coefficients.any() else np.zeros(1, dtype=int)
        empty = replace(part, coefficients=np.zeros(0))
        return Sparse(empty, part.coefficients.shape, places.astype(np.int32), part.coefficients.ravel()[places])

    def full(self) -> Piecewise | TreeSeries:
        coefficients = np.zeros(self.shape)
        coefficients.ravel()[self.places] = self.values
        return replace(self.outline, coefficients=coefficients)

    def jets(self, points: Array, alphas: Sequence[Alpha]) -> Jets:
        return self.full().jets(points, alphas)


Part = Combination | Piecewise | TreeSeries | Sparse


@dataclass(frozen=True)
class Term:
    """w N: a sum of parts, made to satisfy the conditions with zero data."""

    form: Form
    parts: tuple[Part, ...]

    def reduced(self, points: Array, alphas: Sequence[Alpha]) -> Jets:
        values = [part.jets(points, alphas) for part in self.parts]
        return {alpha: sum(value[alpha] for value in values) for alpha in alphas}

    def jets(self, points: Array, alphas: Sequence[Alpha]) -> Jets:
        def inner(place: Pins, needed: list[Alpha]) -> Jets:
            return self.reduced(placed(points[:1] if len(place) == points.shape[1] else points, place), needed)

        return apply(stencil(self.form, points, alphas), inner)


def compact(term: Term) -> Term:
    """With each series that is mostly zeros kept as a sparse one."""

    def stored(part: Part) -> Part:
        if not isinstance(part, Piecewise | TreeSeries):
            return part
        return Sparse.of(part) if 2 * np.count_nonzero(part.coefficients) < part.coefficients.size else part

    return replace(term, parts=tuple(map(stored, term.parts)))


@dataclass(frozen=True)
class Function:
    """u = G + w N."""

    lift: Expr = field(default_factory=zero_formula)
    terms: tuple[Term, ...] = ()

    def jets(self, points: Array, alphas: Sequence[Alpha]) -> Jets:
        chunks = []
        for start in range(0, max(len(points), 1), _POINTS_AT_ONCE):
            chunk = points[start : start + _POINTS_AT_ONCE]
            with np.errstate(all="ignore"):
                values = [formulas_at(chunk).derivatives(self.lift, alphas)]
                values += [term.jets(chunk, alphas) for term in self.terms if len(chunk)]
                chunks.append({alpha: sum(value[alpha] for value in values) for alpha in alphas})
        return _joined(chunks)


@dataclass(frozen=True)
class Patch:
    functions: tuple[Function, ...]

    def jets(self, unknown: int, points: Array, alphas: Sequence[Alpha]) -> Jets:
        return self.functions[unknown].jets(points, alphas)


@dataclass(frozen=True)
class Windows:
    """Patches end to end along one axis. Beyond the last that was solved its values are `held`, and then nan."""

    axis: int
    edges: Array
    patches: tuple[Patch, ...]
    held: tuple[float, float] | None = None

    def jets(self, unknown: int, points: Array, alphas: Sequence[Alpha]) -> Jets:
        low, high = self.held or self.edges[[0, -1]]
        positions = points[:, self.axis]
        reached = (positions >= low - 2e-9 * (high - low)) & (positions <= high + 2e-9 * (high - low))
        windows = np.where(reached, locate(self.edges, positions), -1)
        if self.held:
            points = points.copy()
            points[:, self.axis] = positions.clip(*self.edges[[0, -1]])
        values = {alpha: np.full(len(points), np.nan) for alpha in alphas}
        for rows in groups(windows):
            if (window := windows[rows[0]]) >= 0:
                is_held = points[rows, self.axis] != positions[rows]
                for alpha, value in self.patches[window].jets(unknown, points[rows], alphas).items():
                    values[alpha][rows] = np.where(is_held, 0.0, value) if alpha[self.axis] else value
        return values


def evaluate(
    expression: Expr, fields: Fields, points: Array, constants: Sequence[float] = (), normals: Array | None = None
) -> Array:
    """An expression of the coordinates, the unknowns and their derivatives; and integrals, if the fields know them."""
    from cmfn_cli.symbolic.distant import Moved, Nonlocal, outermost
    from cmfn_cli.symbolic.evaluate import Evaluator
    from cmfn_cli.symbolic.symbols import Jet, constant_values, jets_in

    values: dict[Expr, Any] = constant_values(constants)
    for (unknown, place), alphas in by_place(jets_in(expression)).items():
        for alpha, value in fields.jets(unknown, placed(points, place), alphas).items():
            values[Jet(unknown, alpha, place).symbol] = value
    at = Evaluator(points, normals)
    for node in outermost(expression, (Moved, Nonlocal)):
        if isinstance(node, Moved):
            there = np.stack(at.many(node.position, values), axis=1)
            values[node] = fields.jets(node.jet.unknown, there, [node.jet.alpha])[node.jet.alpha]
        elif integral := getattr(fields, "integral", None):  # else it is nan
            values[node] = integral(node.integration, points, constants)
    return at(expression, values)


def by_place(jets: Iterable[Jet]) -> dict[tuple[int, Pins], list[Alpha]]:
    """The derivatives of each unknown at each place."""
    grouped: dict[tuple[int, Pins], list[Alpha]] = {}
    for jet in sorted(set(jets)):
        grouped.setdefault((jet.unknown, jet.place), []).append(jet.alpha)
    return grouped
