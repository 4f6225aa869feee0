"""What the spaces on a grid of cells share, even if the grid is a single cell."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cmfn_cli.algebra.dissection import grid_dissection
from cmfn_cli.arrays import Array, Box
from cmfn_cli.geometry.sampling import extent
from cmfn_cli.model.fields import cell_labels
from cmfn_cli.model.legendre import AxisUnits, axis_units
from cmfn_cli.spaces.cubature import Cubature
from cmfn_cli.spaces.grid_weights import GridWeighting
from cmfn_cli.spaces.interface import Evidence, Indicators, Space
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.rows import Collocation, Rows, Site, Slopes
from cmfn_cli.spaces.sites import condition_site, equation_site, volume_site
from cmfn_cli.spaces.task import Task, axis_constraints
from cmfn_cli.symbolic.boxes import Boxes

_DEGREE_GROWTH = 1.35  # from one round to the next


def solving_box(task: Task) -> Box:
    domain = task.trial.domain
    tight = dict(zip(domain.space, extent(domain.region), strict=True)) if domain.region else {}
    return tuple(tight.get(axis, ends) for axis, ends in enumerate(domain.box))


def mesh_of_degree(task: Task, edges: tuple[Array, ...], degree: int) -> Mesh:
    """On a region, the coordinates outside it keep a lower degree; there the cost is in space."""
    domain = task.trial.domain
    degrees = [degree if axis in domain.space or not domain.region else degree * 2 // 3 for axis in range(len(edges))]
    return Mesh(edges, tuple(0 if axis == task.marched else each for axis, each in enumerate(degrees)), degree)


def single_cell(task: Task, degree: int) -> Mesh:
    return mesh_of_degree(task, tuple(map(np.array, solving_box(task))), degree)


def extra_degree(task: Task) -> int:
    """For equations of high order, whose derivatives use up degrees."""
    return max(int(task.problem.orders.max()) - 2, 0)


def product_rows(task: Task, mesh: Mesh, inside: Site, pins: bool) -> list[Rows]:
    """The equations, then every condition that the basis does not meet by itself."""
    joints = [c for each in task.problem.interfaces if each.axis != task.marched for c in each.conditions]
    conditions = [*task.trial.fitted, *joints, *(task.trial.pins if pins else ())]
    rows = [Rows([c.residual], condition_site(c, mesh, task.trial), c) for c in conditions]
    return [Rows(task.residuals, inside), *(each for each in rows if len(each.site.points))]


@dataclass(frozen=True, eq=False)
class ProductSpace(Space):
    grid: Mesh

    @property
    def mesh(self) -> Mesh:
        return self.grid

    @property
    def cells(self) -> Boxes:
        return Boxes.between(self.grid.edges)

    @property
    def degrees(self) -> tuple[int, ...]:
        return self.grid.degrees

    @property
    def patience(self) -> int:
        return 4

    def cell_of(self, points: Array) -> Array:
        return cell_labels(self.grid.edges, points)

    def dissection(self) -> tuple[Array, Array]:
        return grid_dissection(self.grid.shape)

    def rows(self) -> list[Rows]:
        return product_rows(self.task, self.grid, equation_site(self.grid, self.task.trial), pins=True)

    def weighting(self, table: Collocation, slopes: Slopes, residual: Array, scales: Array) -> GridWeighting:
        return GridWeighting(table, self.grid, slopes, residual, scales)

    def quadrature(self) -> Site:
        return volume_site(self.grid, self.task.trial.domain)

    @cached_property
    def cubature(self) -> Cubature:
        return Cubature(self.task.trial.domain, self.grid)

    def finer(self) -> Self:
        return replace(self, grid=self.grid.finer())

    def indicators(self, evidence: Evidence | None) -> Indicators:
        return []

    def with_higher_degree(self, highest: int) -> Self | None:
        degree = max(self.grid.degrees)
        higher = mesh_of_degree(self.task, self.grid.edges, min(int(degree * _DEGREE_GROWTH) + 1, highest))
        return replace(self, grid=higher) if degree < highest else None

    def axes(self, unknown: int) -> tuple[AxisUnits, ...]:
        """Along each axis, polynomials that join smoothly and meet the unknown's conditions there."""
        problem, found = self.task.problem, []
        for axis, (edges, degree) in enumerate(zip(self.grid.edges, self.grid.degrees, strict=True)):
            order = max(problem.orders[unknown, axis], 1)
            found.append(axis_units(edges, degree, *axis_constraints(self.task, unknown, axis, edges, order)))
        return tuple(found)
