"""The search between the points, for a solution whose residual vanishes at its own."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, Box, gauss, grid
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.problem.definition import Condition
from cmfn_cli.solver.charts import Chart
from cmfn_cli.solver.unseen import Scene, Statement, Unseen, unseen
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.task import Task
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.symbols import Expr

_USUAL = 0.75  # the quantile of a cell's samples that stands for them; a narrow feature cannot raise it
_SPREAD = 3.0  # the largest of a smooth residual's samples, over that quantile
_SAMPLES = 500  # in a cell, about


class Cells(NamedTuple):
    """On which the fields are polynomials."""

    box: Box
    boxes: Boxes
    degrees: tuple[int, ...]
    follows: Callable[[Expr], bool] = lambda _: False  # whether they may break along a switch, inside a cell

    @staticmethod
    def of(mesh: Mesh) -> "Cells":
        return Cells(mesh.box, Boxes.between(mesh.edges), mesh.degrees)


@dataclass(frozen=True)
class Lookout:
    task: Task
    fields: Fields
    cells: Cells
    scales: Array
    carries: bool = False  # whether what the conditions let in keeps its shape
    gain: float = 1.0  # by which the problem magnifies errors in its equations
    extremes: Sequence[tuple[float, float]] = ()  # of each unknown

    def _seen(self, expression: Expr, chart: Chart, cells: Array) -> Array:
        """Collocation leaves no residual at its own points, so others must show what size is usual."""
        boxes = self.cells.boxes.take(cells)
        most = round(_SAMPLES ** (1 / len(chart.axes)))
        counts = [min(degree + 1, most) if axis in chart.axes else 1 for axis, degree in enumerate(self.cells.degrees)]
        fractions = grid([gauss(count)[0] for count in counts])
        points = (boxes.low[:, None] + boxes.widths[:, None] * fractions).reshape(-1, len(counts))
        for axis, value in chart.place:
            points[:, axis] = value
        points, normals, held = chart.located(points)
        sizes = np.nan_to_num(np.abs(evaluate(expression, self.fields, points, self.task.constants, normals))) * held
        return _SPREAD * np.quantile(sizes.reshape(len(cells), -1), _USUAL, axis=1)

    def unseen(
        self, residuals: Iterable[tuple[Expr, Condition | None]], error: float, bounds: Iterable[Expr] = ()
    ) -> Unseen:
        box, boxes, degrees, follows = self.cells
        scene = Scene(
            self.task, self.fields, box, boxes, degrees, self.scales, error, self.gain, follows, self.extremes
        )
        statements = [Statement(r, c, self._seen, is_carried=self.carries and c is not None) for r, c in residuals]
        return unseen(scene, [*statements, *(Statement(each, None, self._seen, is_bound=True) for each in bounds)])
