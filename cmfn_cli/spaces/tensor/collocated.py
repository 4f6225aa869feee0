"""A grid without matrices, for steady problems: more points in each cell while that pays, then graded cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import Fields
from cmfn_cli.spaces import axis as cells
from cmfn_cli.spaces import seeds
from cmfn_cli.spaces.grid import GridSpace, first_edges
from cmfn_cli.spaces.interface import Indicators, Space, Witness
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.task import Task, breaks
from cmfn_cli.spaces.tensor.pressure import with_pressure_equation
from cmfn_cli.spaces.tensor.separable import is_separable
from cmfn_cli.spaces.tensor.space import NotSquare, TensorSpace
from cmfn_cli.symbolic.symbols import jets_in

_FIRST_POINTS, _MOST_POINTS = {3: 12, 4: 8}, {3: 64, 4: 26}  # in a single cell, by the number of coordinates
_MOST_EVEN_CELLS = 40  # along an axis
_GROWTH = 1.45  # of the points from one round to the next
_PAYS = 0.45  # the share of a series' tail that the finer space may leave, if more points are to beat more cells


def _tensor(task: Task, edges: Sequence[Array], points: int) -> TensorSpace:
    task = with_pressure_equation(task) or task
    return TensorSpace(task, [*task.trial.fitted, *task.trial.pins, *task.problem.interface_conditions], edges, points)


def can_collocate(task: Task) -> bool:
    if task.problem.domain.region or task.problem.has_curved_switches or task.problem.integrals:
        return False
    edges = [
        np.array([low, *known, high]) for (low, high), known in zip(task.problem.box, breaks(task.problem), strict=True)
    ]
    try:
        return is_separable(_tensor(task, edges, 4))
    except NotSquare:
        return False


def _needs_even_cells(task: Task) -> bool:
    """A condition with slopes along its face, such as a traction, makes collocation unstable in flat cells."""
    on_faces = (c for c in task.trial.fitted if len(c.pinned) == 1)
    return any(sum(jet.alpha) > jet.alpha[c.pinned[0]] for c in on_faces for jet in jets_in(c.residual))


def _points_in_cells(task: Task) -> int:
    return int(np.clip(1 - np.log10(task.problem.settings.tolerance), 5, 10))


def _mesh(edges: Sequence[Array], points: int) -> Mesh:
    return Mesh(tuple(edges), (points + 1,) * len(edges))


@dataclass(frozen=True, eq=False)
class CollocatedSpace(GridSpace):
    """Its mesh has the degree of an unknown of second order."""

    @staticmethod
    def first(task: Task, start: Fields, known: Sequence[seeds.Seed] = ()) -> "CollocatedSpace":
        points = _FIRST_POINTS[len(task.problem.box)]
        edges = first_edges(task, start, known, points, _points_in_cells(task), cells.MOST_CELLS)
        edges = tuple(map(cells.gradual, edges))
        if _needs_even_cells(task):
            widths = [np.diff(each) for each in edges]
            shortest = max(min(each.min() for each in widths), max(each.max() for each in widths) / _MOST_EVEN_CELLS)
            edges = tuple(cells.even(each, shortest) for each in edges)
        return CollocatedSpace(task, _mesh(edges, points if max(map(len, edges)) == 2 else _points_in_cells(task)))

    @cached_property
    def tensor(self) -> TensorSpace:
        return _tensor(self.task, self.grid.edges, self.grid.degrees[0] - 1)

    def finer(self) -> "CollocatedSpace":
        points = self.tensor.points
        return replace(self, grid=_mesh(self.grid.edges, points + max(2, points // 4)))

    def refined(self, indicators: Indicators, kept: float) -> Space | None:
        points = self.tensor.points
        most = _MOST_POINTS[len(self.grid.box)]
        is_even = _needs_even_cells(self.task)
        if is_even and points >= most:
            return None
        if is_even or (self.grid.cells == 1 and kept < _PAYS and points < most):
            return replace(self, grid=_mesh(self.grid.edges, min(int(_GROWTH * points), most)))
        if self.grid.cells == 1:  # cells of lower degree must do at least what the single one did
            count = max(3, points // _points_in_cells(self.task) + 1)
            worst = max(each.max() for each in indicators)
            counts = [count if each.max() >= cells.MARKED_SHARE * worst else count - 1 for each in indicators]
            edges = [np.linspace(*ends, 1 + each) for ends, each in zip(self.grid.box, counts, strict=True)]
            return replace(self, grid=_mesh(edges, _points_in_cells(self.task)))
        return self._on(self.tensor.refined(indicators, breaks(self.task.problem)))

    def cut_at(self, witnesses: Sequence[Witness], indicators: Indicators) -> Space | None:
        return self._on(self.tensor.cut_at(witnesses))

    def _on(self, tensor: TensorSpace) -> Space | None:
        return None if tensor is self.tensor else replace(self, grid=_mesh(tensor.edges, _points_in_cells(self.task)))
