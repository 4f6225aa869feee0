"""Piecewise polynomials on a grid of cells in a box: a higher degree while that pays, then smaller cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.model.fields import Fields, Piecewise
from cmfn_cli.spaces import axis as cells
from cmfn_cli.spaces import seeds
from cmfn_cli.spaces.bases import CellBasis, low_degree_products
from cmfn_cli.spaces.interface import Basis, Evidence, Indicators, Space, Witness, weightiest
from cmfn_cli.spaces.product import ProductSpace, extra_degree, mesh_of_degree
from cmfn_cli.spaces.task import Task, breaks
from cmfn_cli.trial.form import Form

_PAYS = 0.15  # the share of the residual that a higher degree may leave, if it is to beat smaller cells
_LARGE_MESH = 8e6  # matrix entries; beyond this the degree drops to what the tolerance needs
_MOST_WITNESSES = {1: 200, 2: 12, 3: 2}  # features cut toward in one round, by dimension
_MOST_FIRST_CELLS = {1: 1000, 2: 10, 3: 2}  # along an axis, for the sake of free oscillations
_RADIANS_PER_DEGREE = 0.9  # that a cell follows well; a single one is let try up to 1.6


class Degrees(NamedTuple):
    first: int  # on a single cell
    highest: int
    split: int  # on several cells


# By dimension, for one equation and for a system: about where a round stops being cheap.
_DEGREES = {
    1: (Degrees(20, 20, 20), Degrees(20, 20, 20)),
    2: (Degrees(14, 28, 12), Degrees(12, 24, 8)),
    3: (Degrees(8, 19, 6), Degrees(7, 14, 5)),
}


def _dimensions(task: Task) -> int:
    return len(task.problem.box) - (task.marched is not None)


def _degrees(task: Task) -> Degrees:
    first, highest, split = _DEGREES[_dimensions(task)][len(task.unknowns) > 1]
    extra = extra_degree(task)
    return Degrees(first + extra, highest + 2 * extra, split + extra * (2 if _dimensions(task) == 1 else 1))


def _with_even_cuts(fixed: tuple[float, ...], ends: tuple[float, float], count: int) -> list[float]:
    stops = [ends[0], *fixed, ends[1]]
    parts = (np.linspace(a, b, 2 + int(0.999 * count * (b - a) / np.ptp(ends))) for a, b in pairwise(stops))
    return [position for part in parts for position in part[1:]]


def _along(found: Sequence[seeds.Seed], axis: int) -> list[tuple[float, float]]:
    return [(position, width) for own, position, width in found if own == axis]


def first_edges(
    task: Task, start: Fields, known: Sequence[seeds.Seed], single: int, split: int, most: int
) -> tuple[Array, ...]:
    """At the breaks, graded toward layers, and for waves that the degree of a `single` cell could not follow."""
    found = [*known, *seeds.layers(task, start)]
    phases = seeds.radians(task, start)
    needed = np.minimum(phases / (_RADIANS_PER_DEGREE * split) + 1, most)
    axes = zip(
        task.problem.box, breaks(task.problem), np.where(phases > 1.6 * single, needed, 1).astype(int), strict=True
    )
    return tuple(
        np.array(ends)
        if axis == task.marched
        else cells.graded(ends, _with_even_cuts(fixed, ends, count), _along(found, axis))
        for axis, (ends, fixed, count) in enumerate(axes)
    )


@dataclass(frozen=True, eq=False)
class GridSpace(ProductSpace):
    @staticmethod
    def first(task: Task, start: Fields, known: Sequence[seeds.Seed] = ()) -> "GridSpace":
        degrees = _degrees(task)
        edges = first_edges(task, start, known, degrees.first, degrees.split, _MOST_FIRST_CELLS[_dimensions(task)])
        degree = degrees.first if all(len(axis) == 2 for axis in edges) else degrees.split
        return GridSpace(task, mesh_of_degree(task, edges, degree))

    @property
    def patience(self) -> int:
        """A thin layer gives no gain until it is nearly resolved, and on a line each round is cheap."""
        return 10 if len(self.grid.box) == 1 else 4

    def bases(self) -> list[list[Basis]]:
        found: list[list[Basis]] = []
        for unknown in self.task.unknowns:
            axes = self.axes(unknown)
            is_solid = self.grid.cells == 1 and _dimensions(self.task) == 3
            found.append(
                [CellBasis(axes, Form(), low_degree_products(axes, range(len(axes)), 2) if is_solid else None)]
            )
        return found

    def _tails(self, evidence: Evidence) -> list[Array]:
        """For each axis and cell, how much the finer solution has beyond this degree, relative to its size."""
        mesh, dimensions = self.grid, len(self.grid.edges)
        volume = (self.cells.widths / lengths(mesh.box)).prod(axis=1).reshape(mesh.shape)
        for pin in self.task.trial.pins:  # an error at a pinned point shifts the unknown everywhere
            volume.flat[self.cell_of(np.array([[value for _, value in pin.places[0]]]))] = 1
        squares = [np.zeros(mesh.shape) for _ in range(dimensions)]
        for function, scale in zip(evidence.finer.functions, evidence.scales, strict=True):
            part = function.terms[0].parts[0]
            assert isinstance(part, Piecewise)
            energy = np.minimum(np.abs(part.coefficients / scale), 1e100) ** 2
            for axis, degree in enumerate(part.degrees):
                energy = energy / (2 * np.arange(degree + 1) + 1).reshape(-1, *[1] * (dimensions - 1 - axis))
            for axis, degree in enumerate(mesh.degrees):
                if axis != self.task.marched:
                    high = np.take(energy, range(degree, part.degrees[axis] + 1), axis=dimensions + axis)
                    squares[axis] += high.sum(axis=tuple(range(dimensions, 2 * dimensions))) * volume
        return [np.sqrt(each) for each in squares]

    def indicators(self, evidence: Evidence | None) -> Indicators:
        """For each axis and each interval along it. A cell's residual is shared out as its tails are."""
        if not evidence:
            return [np.ones(count) for count in self.grid.shape]
        tails = self._tails(evidence)
        errors = evidence.weighting.cell_errors(evidence.before).reshape(self.grid.shape)
        total = np.maximum(sum(tails), 1e-300)
        by_cell = [tail + errors * np.maximum(tail / total, total < 1e-2 * errors) for tail in tails]
        return [
            np.linalg.norm(np.moveaxis(each, axis, 0).reshape(each.shape[axis], -1), axis=1)
            for axis, each in enumerate(by_cell)
        ]

    def refined(self, indicators: Indicators, kept: float) -> Space | None:
        degrees = _degrees(self.task)
        degree = max(self.degrees)
        single = self.grid.cells == 1
        if (
            single
            and (kept < _PAYS or _dimensions(self.task) == 3)
            and (higher := self.with_higher_degree(degrees.highest))
        ):
            return higher
        worst = max(max(each.max() for each in indicators), 1e-300)
        edges = []
        for old, each, known in zip(self.grid.edges, indicators, breaks(self.task.problem), strict=True):
            new = cells.split(old, each / worst, known)
            if single:  # cells of lower degree must be small enough to do what the single one did
                count = (2 if len(new) > 2 else 1) + (degree > (1.9 if len(new) > 2 else 1.5) * degrees.split)
                new = np.linspace(old[0], old[-1], count + 1)
            edges.append(new)
        return self._with_edges(edges)

    def cut_at(self, witnesses: Sequence[Witness], indicators: Indicators) -> Space | None:
        found = seeds.at_witnesses(weightiest(witnesses, _MOST_WITNESSES[_dimensions(self.task)]))
        pairs = enumerate(zip(self.grid.box, self.grid.edges, strict=True))
        return self._with_edges(
            [cells.gradual(cells.graded(ends, list(old), _along(found, axis))) for axis, (ends, old) in pairs]
        )

    def _with_edges(self, edges: list[Array]) -> Space | None:
        task, mesh = self.task, self.grid
        edges = [
            old if axis == task.marched else new for axis, (old, new) in enumerate(zip(mesh.edges, edges, strict=True))
        ]
        if sum(map(len, edges)) == sum(map(len, mesh.edges)) or max(map(len, edges)) > cells.MOST_CELLS:
            return None
        mesh = mesh_of_degree(task, tuple(edges), _degrees(task).split if mesh.cells == 1 else max(mesh.degrees))
        per_cell = len(task.unknowns) * np.prod(np.array(mesh.finer().degrees) + 1.0)
        needed = max(6, round(2 - np.log10(task.problem.settings.tolerance))) + extra_degree(task)
        if mesh.cells * per_cell**2 > _LARGE_MESH and needed < max(mesh.degrees):
            mesh = mesh_of_degree(task, mesh.edges, needed)
        return replace(self, grid=mesh)

    def hot_spot(self, indicators: Indicators) -> Array | None:
        middles = [
            (edges[1:] + edges[:-1])[each.argmax()] / 2 for edges, each in zip(self.grid.edges, indicators, strict=True)
        ]
        return np.array(middles) if self.grid.cells > 1 else None
