"""Weights for the rows, so that neither units nor the sizes of cells matter."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

from cmfn_cli.algebra import scaling
from cmfn_cli.arrays import Array, lengths, rms
from cmfn_cli.model.fields import cell_labels
from cmfn_cli.model.legendre import locate
from cmfn_cli.solver.system import Collocation, Rows
from cmfn_cli.symbolic.symbols import Jet

_WAVENUMBER = 3.0  # a smooth function changes by about its own size over a third of a length
_TALL_TERM = 10.0  # times its mean
_RESOLVED = 0.25  # and what its units fail to resolve, over this share of a cell


@dataclass(frozen=True)
class Layout:
    """Where each point of some rows lies in the mesh."""

    cells: Array
    widths: Array  # of the point's cell, along each axis
    volume: Array  # the cell's share of the box

    @staticmethod
    def of(rows: Rows, system: Collocation) -> "Layout":
        points, edges = rows.site.points, system.mesh.edges
        index = [locate(axis, column) for axis, column in zip(edges, points.T, strict=True)]
        low, high = (
            np.stack([axis[i + side] for axis, i in zip(edges, index, strict=True)], axis=1) for side in (0, 1)
        )
        widths = high - low
        return Layout(cell_labels(edges, points), widths, (widths / lengths(system.mesh.box)).prod(axis=1))

    def summed(self, values: Array, count: int = 0) -> Array:
        return np.bincount(self.cells, values, count)

    def mean(self, values: Array, measure: Array) -> Array:
        """At each point, the mean over its cell."""
        return self.summed(values * measure)[self.cells] / self.summed(measure)[self.cells]


def strength(slopes: Mapping[Jet, Array], scales: Array, widths: Array) -> Array:
    """How large the terms of a residual are for unknowns of these sizes that vary over these widths."""
    return reduce(
        np.add,
        (
            np.abs(slope) * scales[jet.unknown] * np.prod((_WAVENUMBER / widths) ** jet.alpha, axis=-1)
            for jet, slope in slopes.items()
        ),
        np.zeros(()),
    )


def implied_sizes(system: Collocation, slopes: list[dict[Jet, Array]], residual: Array, sizes: Array) -> Array:
    """The size at which each unknown would start to matter in some equation; 0 if nothing says."""
    count, spans = len(sizes), lengths(system.mesh.box)
    coupling = np.zeros((count, count))
    for row, each in enumerate(slopes):
        for jet, slope in each.items():
            coupling[row, jet.unknown] += (
                np.abs(slope) @ system.inside.site.measure * np.prod((_WAVENUMBER / spans) ** jet.alpha)
            )
    coupling /= system.inside.site.measure.sum()
    forcing = np.array(
        [np.average(np.abs(residual[span]), weights=system.inside.site.measure) for span in system.inside.spans]
    )
    return scaling.implied_sizes(coupling, forcing, sizes)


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
                for target, value in (
                    (self.overall, self._across_box(each, rows, lengths(system.mesh.box))),
                    (self.local, strength(each, self.scales, layout.widths * _RESOLVED)),
                ):
                    value = value + 0.1 * layout.mean(value, rows.site.measure)
                    target[span] = np.where(value > 0, value, value.max() or rms(residual[span]) or 1.0)
        equations = system.inside.spans
        stiffness = across_time = self._stiffness(system, [self.local[span] for span in equations])
        if (marched := system.task.marched) is not None:
            # Starting values are held only against the time derivative, so that what decays at once is let go.
            rates = ({jet: slope for jet, slope in each.items() if jet.alpha[marched]} for each in slopes[0])
            widths = self.layouts[0].widths * _RESOLVED
            across_time = self._stiffness(system, [strength(each, self.scales, widths) for each in rates])
        for rows, layout in zip(system.rows, self.layouts, strict=True):
            measure = rows.site.measure
            share = measure / (layout.summed(measure)[layout.cells] if rows.firmness else layout.volume)
            starting = len(system.mesh.box) > 1 and all(marched in dict(jet.place) for jet in rows.jets)
            common = np.sqrt(share) * layout.volume * (across_time if starting else stiffness)[layout.cells]
            common = (
                common
                * self.damping(rows)
                * _near_junctions(system, rows, layout)
                * (rows.firmness or _fading(system, layout))
            )
            for span in rows.spans:
                self.weights[span] = common / self.local[span]

    def _across_box(self, slopes: dict[Jet, Array], rows: Rows, spans: Array) -> Array:
        """A lower term that is tall and narrow acts by its integral, and must not make its own residual look small."""
        top = max(sum(jet.alpha) for jet in slopes)
        leading = strength({jet: slope for jet, slope in slopes.items() if sum(jet.alpha) == top}, self.scales, spans)
        lower = strength({jet: slope for jet, slope in slopes.items() if sum(jet.alpha) < top}, self.scales, spans)
        return leading + np.minimum(lower, _TALL_TERM * np.average(lower + 0 * leading, weights=rows.site.measure))

    def _stiffness(self, system: Collocation, strengths: list[Array]) -> Array:
        """For each cell, how much stronger the equations' terms are across it than across the box."""
        layout, measure, cells = self.layouts[0], system.inside.site.measure, system.mesh.cells
        pairs = zip(strengths, system.inside.spans, strict=True)
        sums = [layout.summed(measure * local / self.overall[span], cells) for local, span in pairs]
        filled = layout.summed(measure, cells)
        ratios = np.max(sums, axis=0)[filled > 0] / filled[filled > 0]
        stiffness = np.full(cells, np.median(ratios))
        stiffness[filled > 0] = ratios
        return stiffness

    def damping(self, rows: Rows, points: Array | None = None) -> Array:
        """Derivatives blow up at a corner, where their residual has little effect."""
        points = rows.site.points if points is None else points
        trial, nearness = self._trial, np.ones(len(points))
        for wedge in trial.wedges[0] if trial.wedges else ():
            distance = np.abs((points[:, trial.domain.space] - wedge.point) @ wedge.frame)
            nearness = np.minimum(nearness, 10 * distance)
        return np.maximum(nearness, 1e-6) ** (min(max(sum(jet.alpha) for jet in rows.jets), 2) / 2)


def _fading(system: Collocation, layout: Layout) -> Array:
    """A residual beside a side with fixed values has little effect; at full weight, corners spoil the rest."""
    task, points = system.task, system.inside.site.points
    fading = np.ones(len(points))
    for axis, ends in enumerate(task.problem.box if len(task.problem.box) > 1 else ()):
        bent = [
            ansatz for ansatz, order in zip(task.trial.ansatz, task.problem.orders[:, axis], strict=True) if order > 1
        ]
        for end in ends if axis != task.marched else ():
            if fixed := min((ansatz.fixed_derivatives(axis, end) for ansatz in bent), default=0):
                fading = fading * np.minimum(np.abs(points[:, axis] - end) / layout.widths[:, axis], 1) ** (fixed * 0.5)
    return fading


def _near_junctions(system: Collocation, rows: Rows, layout: Layout) -> Array | float:
    """No polynomial fits where interfaces cross; at full weight, that misfit would spread over everything."""
    factor = 1.0
    for pair in combinations(system.task.problem.interfaces, 2):
        if (axes := [each.axis for each in pair])[0] != axes[1]:
            offsets = (rows.site.points[:, axes] - [each.position for each in pair]) / layout.widths[:, axes]
            factor = np.minimum(factor, np.sum(offsets**2, axis=1))
    return factor
