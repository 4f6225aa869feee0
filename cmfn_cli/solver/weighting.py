"""Weights for the rows, so that neither units nor the sizes of cells matter."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cmfn_cli.arrays import Array, lengths, rms
from cmfn_cli.model.fields import cell_labels
from cmfn_cli.model.legendre import locate
from cmfn_cli.solver.system import Collocation, Rows
from cmfn_cli.symbolic.symbols import Jet

_WAVENUMBER = 3.0  # a smooth function changes by about its own size over a third of a length
_RESOLVED = 0.25  # and what its units fail to resolve, over this share of a cell
VANISHING = 1e-10  # an unknown this far below the size that its equations imply is taken as zero


@dataclass(frozen=True)
class Layout:
    """Where each point of some rows lies in the mesh."""

    cells: Array
    widths: Array  # of the point's cell, along each axis
    local: Array  # the position within the cell, from -1 to 1
    volume: Array  # the cell's share of the box

    @staticmethod
    def of(rows: Rows, system: Collocation) -> "Layout":
        points, edges = rows.site.points, system.mesh.edges
        index = [locate(axis, column) for axis, column in zip(edges, points.T, strict=True)]
        low, high = (
            np.stack([axis[i + side] for axis, i in zip(edges, index, strict=True)], axis=1) for side in (0, 1)
        )
        widths = high - low
        return Layout(
            cell_labels(edges, points),
            widths,
            2 * (points - low) / widths - 1,
            (widths / lengths(system.mesh.box)).prod(axis=1),
        )

    def summed(self, values: Array, count: int = 0) -> Array:
        return np.bincount(self.cells, values, count)

    def mean(self, values: Array, measure: Array) -> Array:
        """At each point, the mean over its cell."""
        return self.summed(values * measure)[self.cells] / self.summed(measure)[self.cells]


def strength(slopes: Mapping[Jet, Array], scales: Array, widths: Array) -> Array:
    """How large the terms of a residual are for unknowns of these sizes that vary over these widths."""
    return sum(
        np.abs(slope) * scales[jet.unknown] * np.prod((_WAVENUMBER / widths) ** jet.alpha, axis=-1)
        for jet, slope in slopes.items()
    )


def implied_sizes(system: Collocation, slopes: list[dict[Jet, Array]], residual: Array, sizes: Array) -> Array:
    """The size at which each unknown would start to matter in some equation; 0 if nothing says."""
    count, spans = len(sizes), lengths(system.mesh.box)
    coupling = np.array([[np.median(strength(each, unit, spans)) for unit in np.eye(count)] for each in slopes])
    forcing = np.array([rms(residual[span], system.inside.site.measure) for span in system.inside.spans])
    implied = np.zeros(count)
    for _ in range(min(count, 3)):
        terms = coupling * np.where(sizes > 0, sizes, implied)
        others = forcing[:, None] + terms @ (1 - np.eye(count))
        with np.errstate(all="ignore"):
            ratios = np.where((coupling > 0) & (others > 0), others / coupling, np.inf)
        implied = np.nan_to_num(ratios.min(axis=0), posinf=0.0)
    return implied


class Weighting:
    """Each cell's residual counts by the cell's volume, as a source does in its effect on the solution."""

    def __init__(
        self, system: Collocation, state: Array, slopes: list[list[dict[Jet, Array]]], residual: Array
    ) -> None:
        self._trial = system.task.trial
        self.sizes = system.sizes(state)
        self.implied = implied_sizes(system, slopes[0], residual, self.sizes)
        scales = np.where(self.sizes > 1e-6 * self.implied, self.sizes, self.implied)
        self.scales = np.where(scales > 0, np.maximum(scales, 1e-120), scales.max() or 1.0)
        self.layouts = [Layout.of(rows, system) for rows in system.rows]
        self.weights = np.empty(system.row_count)
        self.overall = np.empty(system.row_count)  # the strength of each row over the whole box
        self.local = np.empty(system.row_count)  # and over its own cell
        for rows, layout, row_slopes in zip(system.rows, self.layouts, slopes, strict=True):
            for span, each in zip(rows.spans, row_slopes, strict=True):
                for target, widths in (
                    (self.overall, lengths(system.mesh.box)),
                    (self.local, layout.widths * _RESOLVED),
                ):
                    value = strength(each, self.scales, widths)
                    value = value + 0.1 * layout.mean(value, rows.site.measure)
                    target[span] = np.where(value > 0, value, value.max() or rms(residual[span]) or 1.0)
        stiffness = self._stiffness(system)
        for rows, layout in zip(system.rows, self.layouts, strict=True):
            measure = rows.site.measure
            share = measure / (layout.summed(measure)[layout.cells] if rows.firmness else layout.volume)
            common = (
                (rows.firmness or 1) * np.sqrt(share) * layout.volume * stiffness[layout.cells] * self.damping(rows)
            )
            for span in rows.spans:
                self.weights[span] = common / self.local[span]

    def _stiffness(self, system: Collocation) -> Array:
        """For each cell, how much stronger the equations are across it than across the box."""
        layout, measure, cells = self.layouts[0], system.inside.site.measure, system.mesh.cells
        sums = [layout.summed(measure * self.local[span] / self.overall[span], cells) for span in system.inside.spans]
        filled = layout.summed(measure, cells)
        ratios = np.max(sums, axis=0)[filled > 0] / filled[filled > 0]
        stiffness = np.full(cells, np.median(ratios))
        stiffness[filled > 0] = ratios
        return stiffness

    def damping(self, rows: Rows) -> Array:
        """Derivatives blow up at a corner, where their residual has little effect."""
        trial, nearness = self._trial, np.ones(len(rows.site.points))
        for wedge in trial.wedges[0] if trial.wedges else ():
            distance = np.abs((rows.site.points[:, trial.domain.space] - wedge.point) @ wedge.frame)
            nearness = np.minimum(nearness, 10 * distance)
        return np.maximum(nearness, 1e-6) ** (min(max(sum(jet.alpha) for jet in rows.jets), 2) / 2)
