"""Weights for the rows on a grid, so that neither the problem's units nor the sizes of cells matter.

Each cell's residual counts by the cell's volume, as a source does in its effect on the solution.
"""

from dataclasses import dataclass

import numpy as np

from cmfn_cli.algebra.moments import RowWeights
from cmfn_cli.arrays import Array, lengths, rms
from cmfn_cli.model.fields import cell_labels
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.rows import SOURCE_GAIN, Collocation, Rows, Slopes, strength
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.symbols import Jet

_FITTED, _PINNED = 10.0, 1e5  # how firmly a condition and a value at one point hold, against the equations' 1
_RESOLVED = 0.25  # what a basis fails to resolve changes by its own size over this share of a cell
_TALL_TERM = 10.0  # times its mean
_FLOOR = 0.1  # of a cell's mean, added to the size of the terms so that it never vanishes at a point
_FAR_EFFECT = 0.1  # of a cell's net source: its share in the indicator, beside the error within the cell
_CORNER_REACH = 0.1  # of the region's size


@dataclass(frozen=True)
class _Layout:
    """Where each point of some rows lies in the mesh."""

    cells: Array
    widths: Array  # of the point's cell, along each axis
    volume: Array  # the cell's share of the box

    @staticmethod
    def of(rows: Rows, mesh: Mesh) -> "_Layout":
        cells = cell_labels(mesh.edges, rows.site.points)
        widths = Boxes.between(mesh.edges).widths[cells]
        return _Layout(cells, widths, (widths / lengths(mesh.box)).prod(axis=1))

    def summed(self, values: Array, count: int = 0) -> Array:
        return np.bincount(self.cells, values, count)

    def mean(self, values: Array, measure: Array) -> Array:
        """At each point, the mean over its cell."""
        return self.summed(values * measure)[self.cells] / self.summed(measure)[self.cells]


class GridWeighting:
    def __init__(self, table: Collocation, mesh: Mesh, slopes: Slopes, residual: Array, scales: Array) -> None:
        self._table, self._mesh, self._trial = table, mesh, table.task.trial
        self._layouts = [_Layout.of(rows, mesh) for rows in table.rows]
        # The size of each row's terms over the whole box, and over its own cell.
        diagonal, self._overall, self._local = np.empty((3, table.row_count))
        for rows, layout, row_slopes in zip(table.rows, self._layouts, slopes, strict=True):
            for span, each in zip(rows.spans, row_slopes, strict=True):
                for target, value in (
                    (self._overall, self._across_box(each, rows, scales)),
                    (self._local, strength(each, scales, layout.widths * _RESOLVED)),
                ):
                    value = value + _FLOOR * layout.mean(value, rows.site.measure)
                    target[span] = np.where(value > 0, value, value.max() or rms(residual[span]) or 1.0)
        stiffness = self._stiffness()
        for rows, layout in zip(table.rows, self._layouts, strict=True):
            measure = rows.site.measure
            if rows.condition:
                firmness = _PINNED if rows.condition in self._trial.pins else _FITTED
                common = np.sqrt(measure / layout.summed(measure)[layout.cells]) * firmness
            else:
                common = np.sqrt(measure / layout.volume) * self._fading(layout)
            common = common * layout.volume * stiffness[layout.cells] * self.damping(rows, rows.site.points)
            for span in rows.spans:
                diagonal[span] = common / self._local[span]
        self.weights = RowWeights(diagonal)

    def _across_box(self, slopes: dict[Jet, Array], rows: Rows, scales: Array) -> Array:
        """A lower term that is tall and narrow acts by its integral, and must not make its own residual look small."""
        top = max(sum(jet.alpha) for jet in slopes)
        spans = lengths(self._mesh.box)
        leading = strength({jet: slope for jet, slope in slopes.items() if sum(jet.alpha) == top}, scales, spans)
        lower = strength({jet: slope for jet, slope in slopes.items() if sum(jet.alpha) < top}, scales, spans)
        return leading + np.minimum(lower, _TALL_TERM * np.average(lower + 0 * leading, weights=rows.site.measure))

    def _stiffness(self) -> Array:
        """For each cell, how much stronger the equations' terms are across it than across the box."""
        layout = self._layouts[0]
        inside = self._table.inside
        cells = self._mesh.cells
        sums = [layout.summed(inside.site.measure * self._local[s] / self._overall[s], cells) for s in inside.spans]
        return np.max(sums, axis=0) / layout.summed(inside.site.measure, cells)

    def _fading(self, layout: _Layout) -> Array:
        """A residual beside a side with fixed values has little effect; at full weight, corners spoil the rest."""
        problem, points = self._table.task.problem, self._table.inside.site.points
        fading = np.ones(len(points))
        for axis, ends in enumerate(problem.box if len(problem.box) > 1 else ()):
            bent = [
                ansatz for ansatz, order in zip(self._trial.ansatz, problem.orders[:, axis], strict=True) if order > 1
            ]
            for end in ends:
                if fixed := min((ansatz.fixed_derivatives(axis, end) for ansatz in bent), default=0):
                    fading = fading * np.minimum(np.abs(points[:, axis] - end) / layout.widths[:, axis], 1) ** (
                        fixed / 2
                    )
        return fading

    def damping(self, rows: Rows, points: Array) -> Array:
        """Derivatives blow up at a corner, where their residual has little effect."""
        trial, nearness = self._trial, np.ones(len(points))
        for wedge in trial.wedges[0] if trial.wedges else ():
            distance = np.abs((points[:, trial.domain.space] - wedge.point) @ wedge.frame)
            nearness = np.minimum(nearness, distance / _CORNER_REACH)
        return np.maximum(nearness, 1e-6) ** (min(max(sum(jet.alpha) for jet in rows.jets), 2) / 2)

    def _sources(self, rows: Rows, residual: Array) -> tuple[Array, list[Array]]:
        """The points scaled to [-1, 1], and there each residual's effect as a source, relative to the terms."""
        box = self._mesh.box
        scaled = 2 * (rows.site.points - np.array(box)[:, 0]) / lengths(box) - 1
        influence = rows.site.measure * self.damping(rows, rows.site.points)
        # A source right beside the boundary has little effect, and singular data put one there.
        for axis, order in enumerate(self._table.task.problem.orders.max(axis=0)):
            if not self._trial.domain.region and np.ptp(scaled[:, axis]) > 0:
                influence = influence * np.abs(1 - scaled[:, axis] ** 2) ** (order // 2)
        return scaled, [influence * residual[span] / self._overall[span] for span in rows.spans]

    def imbalance(self, residual: Array) -> float:
        """The residual's lowest moments over the box."""
        total = 0.0
        for rows in self._table.rows:
            scaled, sources = self._sources(rows, residual)
            moments = np.c_[np.ones(len(scaled)), scaled, 1.5 * scaled**2 - 0.5]
            total += sum(np.abs(source @ moments).max() for source in sources)
        return SOURCE_GAIN * float(total)

    def cell_errors(self, residual: Array) -> Array:
        """Within the cell, and as a source everywhere else."""
        squares = np.zeros(self._mesh.cells)
        for rows, layout in zip(self._table.rows, self._layouts, strict=True):
            measure = rows.site.measure
            share = layout.volume * measure / layout.summed(measure)[layout.cells] if rows.condition else measure
            for span, source in zip(rows.spans, self._sources(rows, residual)[1], strict=True):
                local = residual[span] / self._local[span] * self.damping(rows, rows.site.points)
                squares += layout.summed(share * local**2, len(squares))
                squares += (_FAR_EFFECT * layout.summed(source, len(squares))) ** 2
        return np.sqrt(squares)
