"""The search between the points, for one window of a march."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, Box, gauss, grid
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.problem.definition import Condition
from cmfn_cli.solver.charts import Chart
from cmfn_cli.solver.unseen import Scene, Statement, Unseen, unseen
from cmfn_cli.spaces.interface import Witness
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.march.steps import EndAt, Window
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.symbols import Expr

_USUAL = 0.75  # the quantile of a cell's samples that stands for them; a narrow feature cannot raise it
_SPREAD = 3.0  # the largest of a smooth residual's samples, over that quantile
_SAMPLES = 500  # in a cell, about
_LESSER_WITNESS = 1e-6  # of the weightiest: the window may include the faint tail of a feature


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

    def _seen(self, expression: Expr, chart: Chart, cells: Array) -> Array:
        """Collocation leaves no residual at its own points, so others must show what size is usual."""
        boxes, most = self.cells.boxes.take(cells), round(_SAMPLES ** (1 / len(chart.axes)))
        counts = [min(degree + 1, most) if axis in chart.axes else 1 for axis, degree in enumerate(self.cells.degrees)]
        fractions = grid([gauss(count)[0] for count in counts])
        points = (boxes.low[:, None] + boxes.widths[:, None] * fractions).reshape(-1, len(counts))
        for axis, value in chart.place:
            points[:, axis] = value
        points, normals, held = chart.located(points)
        sizes = np.nan_to_num(np.abs(evaluate(expression, self.fields, points, self.task.constants, normals))) * held
        return _SPREAD * np.quantile(sizes.reshape(len(cells), -1), _USUAL, axis=1)

    def unseen(self, residuals: Iterable[tuple[Expr, Condition | None]], error: float) -> Unseen:
        box, boxes, degrees, follows = self.cells
        scene = Scene(self.task, self.fields, box, boxes, degrees, self.scales, error, self.gain, follows)
        statements = [Statement(r, c, self._seen, is_carried=self.carries and c is not None) for r, c in residuals]
        return unseen(scene, statements)

    def counted(self, window: Window, hidden: Unseen, shortest: bool) -> Window:
        """What is left unseen stays in the solution from here on. Only the shortest window can bound a tall thing."""
        missed = (hidden.error + hidden.rounding + (hidden.voids and not shortest)) * self.scales[: len(window.peaks)]
        return replace(window, missed=missed) if missed.any() else window


def before_witnesses(witnesses: list[Witness], axis: int, start: float, stop: float) -> EndAt:
    """Up to the first thing missed; or if that is close, a window short enough to see it."""
    least = _LESSER_WITNESS * max(witness.effect for witness in witnesses)
    first = min((each for each in witnesses if each.effect >= least), key=lambda each: abs(each.point[axis] - start))
    length, distance = abs(stop - start), abs(first.point[axis] - start)
    width = min(first.widths[axis], length / 8)
    reach = distance - 2 * width if distance > 6 * width else min(8 * width, length / 4)
    return EndAt(float(start + np.sign(stop - start) * reach), 8 * width)
