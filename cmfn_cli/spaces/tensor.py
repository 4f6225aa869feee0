"""Orthogonal spline collocation on a box (Bialecki and Fairweather, 2001): as many rows as basis functions.

An unknown of order m along an axis has degree `points - 1 + m` there, and m - 1 continuous derivatives. The
equations hold at `points` Gauss points of each cell. Nothing is ever assembled: matrices act axis by axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cmfn_cli.algebra.separable import across, along
from cmfn_cli.arrays import Array, gauss_between
from cmfn_cli.model.legendre import axis_units, locate, tables
from cmfn_cli.problem.definition import Condition
from cmfn_cli.spaces import axis as cells
from cmfn_cli.spaces.task import Task, breaks
from cmfn_cli.symbolic.symbols import Jet, jets_in

_DENSE = 150  # basis functions along the one axis of a line, up to which dense matrices are faster
_DENSE_ON_GRIDS = 700  # and where each matrix acts on many lines at once


class Splines:
    """One unknown's basis along one axis."""

    def __init__(self, task: Task, unknown: int, axis: int, edges: Array, points: int, dense: int) -> None:
        self.edges, self.order = edges, int(task.problem.orders[unknown, axis])
        self.degree = points - 1 + self.order
        self.nodes, self.weights = gauss_between(edges, points)
        self.weights = self.weights / self.weights.sum()
        if self.order:
            continuous = np.full(len(edges), self.order)
            for interface in task.problem.interfaces:
                if interface.axis == axis:
                    continuous[1:-1][edges[1:-1] == interface.position] = interface.continuous[unknown]
            rules = [rule for rule in task.trial.ansatz[unknown].rules if rule.axis == axis]
            functionals = [functional for rule in rules for functional in rule.functionals]
            self.series = sparse.csr_array(axis_units(edges, self.degree, continuous.tolist(), functionals).series)
        else:
            self.series = sparse.eye_array(len(self.nodes), format="csr")
        self.count = int(self.series.shape[1])
        self._is_dense = self.count <= dense
        self._matrices: dict[tuple[bytes, int], Any] = {}

    def at(self, positions: Array, order: int = 0) -> Any:
        """The matrix from coefficients to a derivative's values."""
        if (key := (positions.tobytes(), order)) not in self._matrices:
            size, table = self.degree + 1, tables(self.edges, self.degree, positions, [order])[order]
            columns = locate(self.edges, positions)[:, None] * size + np.arange(size)
            rows = (table.ravel(), columns.ravel(), np.arange(len(positions) + 1) * size)
            matrix = sparse.csr_array(rows, (len(positions), self.series.shape[0])) @ self.series
            self._matrices[key] = matrix.toarray() if self._is_dense else matrix
        return self._matrices[key]

    @cached_property
    def tails(self) -> Any:
        """The matrix to each cell's last two Legendre terms, scaled to their share of the root mean square."""
        degrees = np.array([self.degree - 1, self.degree])
        rows = np.arange(len(self.edges) - 1)[:, None] * (self.degree + 1) + degrees
        scales = np.sqrt(np.outer(np.diff(self.edges) / np.ptp(self.edges), 1 / (2 * degrees + 1)))
        return sparse.diags_array(scales.ravel()) @ self.series[rows.ravel()]

    def projected(self, values: Array, axis: int, positions: Array, weights: Array) -> Array:
        """The least-squares fit to values along an axis, by the normal equations and one step of refinement."""
        basis = sparse.csr_array(self.at(positions))
        basis = basis @ sparse.diags_array(scales := 1 / np.sqrt(weights @ basis**2))
        tested = basis.T @ sparse.diags_array(weights)
        mass, moved = splu(sparse.csc_array(tested @ basis)), np.moveaxis(values, axis, 0)
        flat = moved.reshape(len(moved), -1)
        fit = mass.solve(tested @ flat)
        fit += mass.solve(tested @ (flat - basis @ fit))
        return np.moveaxis((fit * scales[:, None]).reshape(-1, *moved.shape[1:]), 0, axis)


@dataclass(frozen=True)
class Site:
    """A grid of points at which the equations, or one condition, hold."""

    positions: tuple[Array, ...]  # along each axis of space
    condition: Condition | None = None
    axis: int = -1  # that the condition fixes, counted among those of space
    unknown: int = -1  # whose spare coefficients it determines

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.positions))


class NotSquare(Exception):
    """The conditions do not match the basis functions one for one."""


class TensorSpace:
    """`conditions` are those that the basis does not meet by itself; the first site is the equations'."""

    def __init__(self, task: Task, conditions: Sequence[Condition], edges: Sequence[Array], points: int) -> None:
        self.task, self.conditions, self.edges, self.points = task, conditions, tuple(edges), points
        self.axes = [axis for axis in range(len(task.problem.box)) if axis != task.marched]
        dense = _DENSE if len(self.axes) == 1 else _DENSE_ON_GRIDS
        self.bases = [
            [Splines(task, unknown, axis, cuts, points, dense) for axis, cuts in zip(self.axes, edges, strict=True)]
            for unknown in task.unknowns
        ]
        self.shapes = [tuple(basis.count for basis in bases) for bases in self.bases]
        self.nodes = tuple(basis.nodes for basis in self.bases[0])
        self.weights = tuple(basis.weights for basis in self.bases[0])
        self.sites = [Site(self.nodes), *self._condition_sites()]
        rows = sum(np.prod(site.shape) * (1 if site.condition else len(self.bases)) for site in self.sites)
        if rows != self.count:
            raise NotSquare

    @property
    def count(self) -> int:
        return int(sum(map(np.prod, self.shapes)))

    def _condition_sites(self) -> list[Site]:
        """A face has the Gauss points of the earlier axes, and along later ones a point for every basis function."""
        if any(c.on or len(c.pinned) != 1 or c.mask != 1 for c in self.conditions):
            raise NotSquare
        spare = np.array(self.shapes) - [len(nodes) for nodes in self.nodes]
        owned: list[tuple[Condition, int, int]] = []
        for condition in sorted(self.conditions, key=lambda each: len({j.unknown for j in jets_in(each.residual)})):
            axis = self.axes.index(condition.pinned[0])
            jets = sorted(jets_in(condition.residual), key=lambda jet: -jet.alpha[condition.pinned[0]])
            unknown = next((jet.unknown for jet in jets if spare[jet.unknown, axis] > 0), jets[0].unknown)
            spare[unknown, axis] -= 1
            owned.append((condition, axis, unknown))
        if len(self.axes) > 1 and owned and spare.any():
            raise NotSquare
        sites = []
        for condition, axis, unknown in owned:
            positions = list(self.nodes)
            positions[axis] = np.array([condition.places[0][0][1]])
            for later in range(axis + 1, len(self.axes)):
                ends = [other.places[0][0][1] for other, *own in owned if own == [later, unknown]]
                positions[later] = np.r_[self.nodes[later], self._closing_points(later, ends)]
            sites.append(Site(tuple(positions), condition, axis, unknown))
        return sites

    def _closing_points(self, axis: int, ends: list[float]) -> list[float]:
        """Just inside each place where a condition holds, since data may jump right there."""
        nodes, points = self.nodes[axis], []
        for index, end in enumerate(ends):
            nearest = nodes[np.abs(nodes - end).argmin()]
            points.append(end + (nearest - end) * (1e-3 + 0.4 * ends[:index].count(end)))
        return points

    def matrices(self, site: Site, jet: Jet) -> list[Any]:
        pins = dict(jet.place)
        return [
            basis.at(np.array([pins[axis]]) if axis in pins else positions, jet.alpha[axis])
            for basis, axis, positions in zip(self.bases[jet.unknown], self.axes, site.positions, strict=True)
        ]

    def sample(self, site: Site, jet: Jet, coefficients: Array) -> Array:
        """A derivative in space. Here and below, coefficients may have any axes in front of their own."""
        return across(self.matrices(site, jet), coefficients)

    def on_grid(self, unknown: int, positions: Sequence[Array], coefficients: Array) -> Array:
        return across(
            [basis.at(each) for basis, each in zip(self.bases[unknown], positions, strict=True)], coefficients
        )

    def root_mean_square(self, values: Array) -> Array:
        """Over space, of values at the equations' points."""
        peak = np.abs(values).max() or 1.0
        squares = across([weights[None] for weights in self.weights], (values / peak) ** 2)
        return peak * np.sqrt(squares.reshape(values.shape[: values.ndim - len(self.axes)]))

    def projection(self, unknown: int, values: Callable[[list[Array]], Array], edges: Sequence[Array]) -> Array:
        """The nearest member of the space to a function that is smooth between the given edges."""
        bases = self.bases[unknown]
        rules = [gauss_between(np.union1d(b.edges, other), b.degree + 2) for b, other in zip(bases, edges, strict=True)]
        fit = values([positions for positions, _ in rules])
        for axis, (basis, rule) in enumerate(zip(bases, rules, strict=True), fit.ndim - len(bases)):
            fit = basis.projected(fit, axis, *rule)
        return fit

    def indicators(self, unknown: int, coefficients: Array) -> list[Array]:
        """For each axis and cell, the root mean square of the series' last terms, over a first axis too."""
        found = []
        for axis, basis in enumerate(self.bases[unknown]):
            matrices = [np.sqrt(other.weights)[:, None] * other.at(other.nodes) for other in self.bases[unknown]]
            matrices[axis] = basis.tails
            squares = np.moveaxis(across(matrices, coefficients), axis + 1, 0) ** 2
            found.append(np.sqrt(squares.reshape(len(basis.edges) - 1, -1).sum(axis=1) / len(coefficients)))
        return found

    def legendre_series(self, unknown: int, coefficients: Array) -> Array:
        """With an axis for the cells and one for the degrees in place of each of the coefficients' own."""
        bases = self.bases[unknown]
        front = coefficients.shape[: coefficients.ndim - len(bases)]
        sizes = [size for basis in bases for size in (len(basis.edges) - 1, basis.degree + 1)]
        return across([basis.series for basis in bases], coefficients).reshape(*front, *sizes)

    def with_edges(self, edges: Sequence[Array]) -> "TensorSpace":
        same = all(np.array_equal(*pair) for pair in zip(edges, self.edges, strict=True))
        return self if same else TensorSpace(self.task, self.conditions, edges, self.points)

    def refined(self, indicators: list[Array]) -> "TensorSpace":
        """The space itself, if it cannot be refined."""
        worst, known = max(each.max() for each in indicators), breaks(self.task.problem)
        edges = [
            cells.split(old, each / worst, known[axis])
            for old, each, axis in zip(self.edges, indicators, self.axes, strict=True)
        ]
        return self.with_edges(edges) if max(map(len, edges)) <= cells.MOST_CELLS else self

    def coarsened(self, values: Array, allowed: float) -> "TensorSpace":
        """`values` are functions at the equations' points, along a first axis, that must stay within `allowed`."""
        known, edges = breaks(self.task.problem), []
        for index, axis in enumerate(self.axes):
            weighted = values
            for other in set(range(len(self.axes))) - {index}:
                weighted = along(sparse.diags_array(np.sqrt(self.weights[other])), weighted, other + 1)
            lines = np.moveaxis(weighted, index + 1, 0).reshape(len(self.nodes[index]), -1)
            edges.append(cells.merged(self.edges[index], lines, self.points - 2, allowed, known[axis]))
        return self.with_edges(edges)
