"""Orthogonal spline collocation on a box (Bialecki and Fairweather, 2001): as many rows as basis functions.

An unknown of order m along an axis has degree `points - 1 + m` there, and m - 1 continuous derivatives. The
equations hold at `points` Gauss points of each cell. Nothing is ever assembled: matrices act axis by axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse

from cmfn_cli.algebra.separable import across
from cmfn_cli.arrays import Array, gauss_between
from cmfn_cli.model.fields import Piecewise
from cmfn_cli.problem.definition import Condition
from cmfn_cli.spaces import axis as cells
from cmfn_cli.spaces import seeds
from cmfn_cli.spaces.interface import Witness, weightiest
from cmfn_cli.spaces.task import Breaks, Task
from cmfn_cli.spaces.tensor.splines import Splines, dense, splines_of
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.symbols import Jet, jets_in

_MOST_WITNESSES = {1: 40, 2: 20}  # cut toward at once, by dimension
_WITNESSES_IN_SOLIDS = 6
_DENSE = 150  # basis functions along the one axis of a line, up to which dense matrices are faster
_DENSE_ON_GRIDS = 700  # and where each matrix acts on many lines at once


@dataclass(frozen=True, eq=False)
class GridSite:
    """A grid of points at which the equations, or one condition, hold."""

    positions: tuple[Array, ...]  # along each axis of space
    condition: Condition | None = None
    axis: int = -1  # that the condition fixes, counted among those of space; none for a pin
    unknown: int = -1  # whose spare coefficients it determines

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.positions))


class NotSquare(Exception):
    """The conditions do not match the basis functions one for one."""


def _floats(task: Task, unknown: int, pin: Condition) -> bool:
    """Whether only the pin keeps a constant from being added to the unknown."""
    conditions = (*task.problem.conditions, *task.problem.interface_conditions)
    others = [c.residual for c in conditions if (c.text, c.place) != (pin.text, pin.place)]
    for residual in (*task.residuals, *others):
        own = [jet for jet in jets_in(residual) if jet.unknown == unknown]
        constant_in_space = (jet for jet in own if sum(jet.alpha) == time_order(task, jet))
        if sp.Add(*(partial(residual, jet.symbol) for jet in constant_in_space)) != 0:
            return False
    return True


def time_order(task: Task, jet: Jet) -> int:
    return 0 if task.marched is None else jet.alpha[task.marched]


class TensorSpace:
    """`conditions` are those that the basis does not meet by itself; the first site is the equations'.

    A *pin* gives an unknown's value at one point. Its row is one too many, so a constant is left in an equation.
    """

    def __init__(self, task: Task, conditions: Sequence[Condition], edges: Sequence[Array], points: int) -> None:
        self.axes = [axis for axis in range(len(task.problem.box)) if axis != task.marched]
        # With an odd order, some periodic spline vanishes at every point, unless the points and the cells are odd too.
        odd = [axis in task.problem.periodic and (task.problem.orders[:, axis] % 2).any() for axis in self.axes]
        self.edges = tuple(cells.odd(cuts) if is_odd else cuts for cuts, is_odd in zip(edges, odd, strict=True))
        self.task = task
        self.conditions = conditions
        self.points = points | any(odd)
        self.bases = [self._splines(unknown) for unknown in task.unknowns]
        self.shapes = [tuple(basis.count for basis in bases) for bases in self.bases]
        self.nodes = tuple(basis.nodes for basis in self.bases[0])
        self.weights = tuple(basis.weights for basis in self.bases[0])
        if any(c.on or c.mask != 1 for c in conditions):
            raise NotSquare
        self.pins = [self._pin_site(c) for c in conditions if len(c.pinned) != 1]
        self.sites = [
            GridSite(self.nodes),
            *self._face_sites([c for c in conditions if len(c.pinned) == 1]),
            *self.pins,
        ]
        rows = sum(np.prod(site.shape) * (1 if site.condition else len(self.bases)) for site in self.sites)
        if rows != self.count + len({site.unknown for site in self.pins}):
            raise NotSquare
        self._matrices: dict[tuple[GridSite, Jet], list[Any]] = {}
        self._assembled: dict[tuple[GridSite, Jet], Any] = {}

    def _splines(self, unknown: int) -> list[Splines]:
        small = _DENSE if len(self.axes) == 1 else _DENSE_ON_GRIDS
        pairs = zip(self.axes, self.edges, strict=True)
        return [splines_of(self.task, unknown, axis, cuts, self.points, small) for axis, cuts in pairs]

    @property
    def count(self) -> int:
        return int(sum(map(np.prod, self.shapes)))

    def _pin_site(self, pin: Condition) -> GridSite:
        jet, *more = jets_in(pin.residual)
        if more or any(jet.alpha) or list(pin.pinned) != self.axes or not _floats(self.task, jet.unknown, pin):
            raise NotSquare
        return GridSite(tuple(np.array([position]) for _, position in jet.place), pin, unknown=jet.unknown)

    def _face_sites(self, conditions: list[Condition]) -> list[GridSite]:
        """A face has the Gauss points of the earlier axes, and along later ones a point for every basis function."""
        spare = np.array(self.shapes) - [len(nodes) for nodes in self.nodes]
        owned: list[tuple[Condition, int, int]] = []
        for condition in sorted(conditions, key=lambda each: len({j.unknown for j in jets_in(each.residual)})):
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
            sites.append(GridSite(tuple(positions), condition, axis, unknown))
        return sites

    def _closing_points(self, axis: int, ends: list[float]) -> list[float]:
        """Just inside each place where a condition holds, since data may jump right there."""
        nodes, points = self.nodes[axis], []
        for index, end in enumerate(ends):
            nearest = nodes[np.abs(nodes - end).argmin()]
            points.append(end + (nearest - end) * (1e-3 + 0.4 * ends[:index].count(end)))
        return points

    def matrices(self, site: GridSite, jet: Jet) -> list[Any]:
        if (site, jet) not in self._matrices:
            pins = dict(jet.place)
            self._matrices[site, jet] = [
                basis.at(np.array([pins[axis]]) if axis in pins else positions, jet.alpha[axis])
                for basis, axis, positions in zip(self.bases[jet.unknown], self.axes, site.positions, strict=True)
            ]
        return self._matrices[site, jet]

    def assembled(self, site: GridSite, jet: Jet) -> Any:
        """The same as one sparse matrix."""
        if (site, jet) not in self._assembled:
            pairs = zip(self.matrices(site, jet), site.shape, strict=True)
            # A value at a fixed place is the same at every point of the site.
            factors = (sparse.coo_array(m if m.shape[0] == size else dense(m).repeat(size, 0)) for m, size in pairs)
            self._assembled[site, jet] = reduce(sparse.kron, factors).tocoo()
        return self._assembled[site, jet]

    def sample(self, site: GridSite, jet: Jet, coefficients: Array) -> Array:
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

    def series(self, unknown: int, coefficients: Array, ends: Array | None = None) -> Piecewise:
        """With the `ends` of a window, the first axis of the coefficients is the Legendre degree along the march."""
        bases = self.bases[unknown]
        sizes = [size for basis in bases for size in (len(basis.edges) - 1, basis.degree + 1)]
        table = across([basis.to_series for basis in bases], coefficients)
        edges = self.edges
        axes = self.axes
        if ends is not None and self.task.marched is not None:
            sizes = [1, len(coefficients), *sizes]
            edges = (ends, *edges)
            axes = [self.task.marched, *axes]
        order = np.argsort(axes)
        by_cell = table.reshape(sizes).transpose(*2 * order, *2 * order + 1)
        return Piecewise(tuple(edges[k] for k in order), np.ascontiguousarray(by_cell))

    def with_edges(self, edges: Sequence[Array]) -> "TensorSpace":
        same = all(np.array_equal(*pair) for pair in zip(edges, self.edges, strict=True))
        return self if same else TensorSpace(self.task, self.conditions, edges, self.points)

    def refined(self, indicators: list[Array], known: Breaks) -> "TensorSpace":
        """The space itself, if it cannot be refined."""
        worst = max(each.max() for each in indicators)
        edges = [
            cells.split(old, each / worst, known[axis])
            for old, each, axis in zip(self.edges, indicators, self.axes, strict=True)
        ]
        return self.with_edges(edges) if max(map(len, edges)) <= cells.MOST_CELLS else self

    def cut_at(self, witnesses: Sequence[Witness]) -> "TensorSpace":
        """Graded toward what its points missed; the space itself, if it cannot be."""
        found = seeds.at_witnesses(weightiest(witnesses, _MOST_WITNESSES.get(len(self.axes), _WITNESSES_IN_SOLIDS)))
        edges = [
            cells.gradual(cells.graded((old[0], old[-1]), list(old), [seed[1:] for seed in found if seed[0] == axis]))
            for axis, old in zip(self.axes, self.edges, strict=True)
        ]
        return self.with_edges(edges) if max(map(len, edges)) <= cells.MOST_CELLS else self

    def coarsened(self, values: Array, allowed: float, known: Breaks, widest: float) -> "TensorSpace":
        """`values` are functions at the equations' points, along a first axis, that must stay within `allowed`."""
        edges = []
        for index, axis in enumerate(self.axes):
            weighted = values
            for other in set(range(len(self.axes))) - {index}:
                weighted = weighted * np.sqrt(self.weights[other]).reshape(-1, *[1] * (len(self.axes) - 1 - other))
            lines = np.moveaxis(weighted, index + 1, 0).reshape(len(self.nodes[index]), -1)
            edges.append(cells.merged(self.edges[index], lines, self.points - 2, allowed, known[axis], widest))
        return self.with_edges(edges)
