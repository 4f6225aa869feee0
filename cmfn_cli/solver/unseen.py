"""The residual between the points.

The estimate sees only its samples. Here interval arithmetic finds every box in which a source, a coefficient or a
datum does something that they could have missed, and the residual is sampled there too. A sample far above those
of its cell is a *witness*: its effect joins the estimate, and the next mesh is cut there.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, lengths, placed
from cmfn_cli.model.fields import Fields, by_place, evaluate
from cmfn_cli.solver.charts import Chart, charts
from cmfn_cli.solver.linear import Linearised
from cmfn_cli.solver.sites import GRID_DIMENSIONS
from cmfn_cli.solver.subdivision import Doubt, Leaves, subdivide
from cmfn_cli.solver.system import Rows
from cmfn_cli.solver.task import breaks
from cmfn_cli.solver.weighting import strength
from cmfn_cli.symbolic.boxes import Boxes, sampled_range
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.intervals import Enclosure, Range, coordinate_ranges, steep_nodes
from cmfn_cli.symbolic.symbols import Expr, Jet, axes_in, constant, coordinate, is_known, jets_in, normal

_OVERSHOOT = 4.0  # a residual may be this much above its cell's largest sample, as polynomials are near the edges
_SOURCE_GAIN = 4.0  # the error that a source causes, over its integral relative to the equation's terms
_NEGLIGIBLE = 0.03  # of the estimate: what the search may leave in doubt
_TALL = 1e-2  # of the equation's terms: a witness this tall may change the solution by any amount, however narrow


class Witness(NamedTuple):
    point: Array
    widths: Array  # of the box in which it was found; inf along the axes that were not cut
    effect: float


@dataclass(frozen=True)
class Unseen:
    """Errors relative to the size of the solution."""

    error: float = 0.0
    rounding: float = 0.0  # from the rounding of the places where something jumps
    witnesses: list[Witness] = field(default_factory=list)
    voids: bool = False  # whether some witness leaves no digit sure

    def matters(self, estimate: float) -> bool:
        return self.voids or self.error > 0.1 * estimate

    def __add__(self, other: "Unseen") -> "Unseen":
        witnesses = self.witnesses + other.witnesses
        return Unseen(self.error + other.error, self.rounding + other.rounding, witnesses, self.voids or other.voids)


@dataclass
class _Subject:
    """One expression on one chart, with what the samples of each cell saw of it."""

    expression: Expr
    chart: Chart
    rows: Rows
    span: slice
    linear: Linearised
    fields: Fields
    cells: Array  # of the rows' points
    noise: float  # the relative error that the solution is already known to have

    def _by_cell(self, values: Array) -> Array:
        """The largest size in each cell. A cell with no sample takes that of all."""
        largest = np.full(self.linear.system.mesh.cells, -1.0)
        np.maximum.at(largest, self.cells, np.abs(values))
        return np.where(largest < 0, largest.max(), largest)

    @cached_property
    def _terms(self) -> Array:
        """The least size of the equation's terms in each cell."""
        return 1 / self._by_cell(1 / self.linear.weighting.overall[self.span])

    @cached_property
    def _steep_jets(self) -> list[Jet]:
        return sorted({jet for node in steep_nodes(self.expression) for jet in jets_in(node)})

    @cached_property
    def _factors(self) -> dict[Expr, Array]:
        """Derivatives that only multiply need no more than a bound on each cell."""
        plain = set(jets_in(self.expression)) - set(self._steep_jets)
        return {jet.symbol: 2 * self._by_cell(self.linear.state[self.rows.jets[jet]]) for jet in plain}

    @cached_property
    def lifts(self) -> list[tuple[Expr, float]]:
        """Data that G carries into the equations, each with the size of its unknown."""
        ansatz, unknowns = self.linear.system.task.trial.ansatz, {jet.unknown for jet in jets_in(self.expression)}
        found = [(ansatz[j].lift, self.linear.scales[j]) for j in unknowns] + [(ansatz[j].level, 1.0) for j in unknowns]
        return [pair for pair in found if steep_nodes(pair[0]) and not self.rows.condition]

    @cached_property
    def _axes(self) -> tuple[int, ...]:
        """Along which boxes are sampled. In many dimensions, only those along which something could hide."""
        if len(self.chart.box) <= GRID_DIMENSIONS + 1 or self._steep_jets:
            return self.chart.axes
        steep = (node for each in (self.expression, *dict(self.lifts)) for node in steep_nodes(each))
        return tuple(sorted({axis for node in steep for axis in axes_in(node)} & set(self.chart.axes)))

    def first_boxes(self) -> tuple[Boxes, Array]:
        mesh, problem = self.linear.system.mesh, self.linear.system.task.problem
        edges, owners = [], []
        for axis, (old, known) in enumerate(zip(mesh.edges, breaks(problem), strict=True)):
            # On parts that crowd toward its ends, a cell's polynomial is nearly quadratic.
            sampled = (self._steep_jets and len(mesh.box) <= GRID_DIMENSIONS + 1) or self.chart.shape
            parts = mesh.degrees[axis] // 2 + 1 if sampled and axis in self._axes else 1
            inner = old[:-1, None] + np.diff(old)[:, None] * (1 - np.cos(np.pi * np.arange(parts) / parts)) / 2
            # A jump on a cell's edge is left in a box of its own, to which rounding confines it.
            jumps = old[np.isin(old, known)]
            beside = np.r_[jumps - 2 * np.spacing(np.abs(jumps)), jumps + 2 * np.spacing(np.abs(jumps))]
            edges.append(np.unique(np.clip(np.r_[inner.ravel(), old, beside], old[0], old[-1])))
            owners.append(np.searchsorted(old[1:-1], edges[-1][:-1], side="right"))
        boxes, kept = self.chart.flattened(Boxes.between(edges))
        cells = np.ravel_multi_index(np.meshgrid(*owners, indexing="ij"), mesh.shape).ravel()[kept]
        return boxes.take(meets := self.chart.meets(boxes)), cells[meets]

    def _ranges(self, boxes: Boxes, cells: Array) -> dict[Expr, Range]:
        constants, dimensions = self.linear.system.task.constants, len(self.chart.box)
        ranges = coordinate_ranges(*boxes) | {constant(k): Range(value, value) for k, value in enumerate(constants)}
        ranges |= {symbol: Range(-bound[cells], bound[cells]) for symbol, bound in self._factors.items()}
        if self.chart.shape or self._steep_jets:
            points, normals, _ = self.chart.located(boxes.samples(self._axes))
            sampled = {}
            for axis in self.chart.domain.space if self.chart.shape else ():
                sampled |= {coordinate(axis): points[:, axis], normal(axis): normals[:, axis]}
            for (unknown, place), alphas in by_place(self._steep_jets).items():
                values = self.fields.jets(unknown, placed(points, place), alphas)
                sampled |= {Jet(unknown, alpha, place).symbol: value for alpha, value in values.items()}
            ranges |= {symbol: sampled_range(value, dimensions, self._axes) for symbol, value in sampled.items()}
        return ranges

    def _influence(self, boxes: Boxes) -> Array:
        """A source beside a side with fixed values has little effect, and singular data put one there."""
        task, influence = self.linear.system.task, np.ones(boxes.size)
        for axis, ends in enumerate(self.chart.box):
            for end in ends if axis != task.marched and not self.rows.condition else ():
                fixed = min(ansatz.fixed_derivatives(axis, end) for ansatz in task.trial.ansatz)
                distance = np.maximum(*(np.abs(corner[:, axis] - end) for corner in boxes)) / np.ptp(ends)
                influence *= np.minimum(4 * distance, 1) ** min(fixed, task.problem.orders[:, axis].min() // 2)
        return _SOURCE_GAIN * influence

    def doubt(self, boxes: Boxes, cells: Array) -> Doubt:
        enclose, share = Enclosure(self._ranges(boxes, cells)), self.chart.share(boxes)
        height = np.broadcast_to(enclose(self.expression).wild / self._terms[cells], boxes.low.T.shape)
        effect = np.minimum(height, 1e250) * share * self._influence(boxes)
        for lift, size in self.lifts:
            effect = effect + np.minimum(enclose(lift).wild / size, 1e250) * np.sqrt(share)
        meets = self.chart.meets(boxes)
        if self.rows.condition:
            meets &= enclose(self.rows.condition.mask).high > 0
        if self.chart.shape:  # a box that is long across the boundary would stand for much of it twice
            space = list(self.chart.domain.space)
            effect[space] = effect[space].max(axis=0)
        return Doubt(meets, effect, height.max(axis=0), share)

    def _excess(self, points: Array, normals: Array, cells: Array) -> Array:
        """How far the expression is above what its cell's samples saw, and above the known error's share of it."""
        system, weighting = self.linear.system, self.linear.weighting
        seen = self._by_cell(system.evaluate(self.rows, [self.expression], self.linear.state)[0])
        slopes = {jet: partial(self.expression, jet.symbol) for jet in jets_in(self.expression)}
        at = Evaluator(points, normals)
        # Beside a pole such as 1/r, the coefficients magnify any error in the solution.
        known = {jet: at(slope) for jet, slope in slopes.items() if is_known(slope)}
        magnified = 10 * self.noise * strength(known, weighting.scales, lengths(self.chart.box))
        values = np.abs(evaluate(self.expression, self.fields, points, system.task.constants, normals))
        excess = np.nan_to_num(values - _OVERSHOOT * seen[cells] - magnified, nan=0.0, posinf=0.0).clip(0)
        mask = at(self.rows.condition.mask) if self.rows.condition else 1
        return excess * mask * weighting.damping(self.rows, points) / self._terms[cells]

    def judged(self, leaves: Leaves, allowance: float) -> Unseen:
        boxes = leaves.boxes
        if not boxes.size:
            return Unseen(leaves.doubt, leaves.rounding)
        points, normals, held = self.chart.located(boxes.samples(self._axes))
        count, heights = len(points) // boxes.size, np.zeros(len(points))
        heights[held] = self._excess(points[held], normals[held], np.repeat(leaves.cells, count)[held])
        heights = heights.reshape(boxes.size, count)
        effects = heights.mean(axis=1) * self.chart.share(boxes) * self._influence(boxes)
        found = np.flatnonzero(effects > allowance / max(np.count_nonzero(effects), 1))
        spots = points.reshape(boxes.size, count, -1)[found, heights[found].argmax(axis=1)]
        outer = Boxes.between(self.linear.system.mesh.edges).widths[leaves.cells[found]]
        widths = np.where((boxes.widths[found] > 0) & (boxes.widths[found] < 0.6 * outer), boxes.widths[found], np.inf)
        tall = (heights[found].max(axis=1) > _TALL) & ~np.isin(leaves.cells[found], leaves.rough)
        witnesses = list(map(Witness, spots, widths, effects[found]))
        return Unseen(leaves.doubt + float(effects.sum()), leaves.rounding, witnesses, bool(tall.any()))


def _subjects(linear: Linearised, fields: Fields, noise: float, coefficients: bool) -> Iterator[_Subject]:
    system = linear.system
    for rows, layout in zip(system.rows, linear.weighting.layouts, strict=True):
        if rows.firmness and not rows.condition:  # values handed over from the last window
            continue
        for residual, span in zip(rows.residuals, rows.spans, strict=True):
            expressions = [residual]
            if coefficients:
                sizes = {
                    jet: strength({jet: np.ones(())}, linear.scales, lengths(system.mesh.box)) for jet in rows.jets
                }
                expressions += [float(sizes[jet]) * partial(residual, jet.symbol) for jet in jets_in(residual)]
            for chart in charts(rows.condition, system.task.trial.domain, system.mesh.box):
                for expression in expressions if chart.axes else ():
                    subject = _Subject(expression, chart, rows, span, linear, fields, layout.cells, noise)
                    if steep_nodes(expression) or subject.lifts:
                        yield subject


def unseen(linear: Linearised, fields: Fields, estimate: float, coefficients: bool = False) -> Unseen:
    """`linear` is taken at the fields, whose error as far as samples can tell is `estimate`.

    With `coefficients`, those of the unknowns are searched too: a well that the fields avoid may hold other modes.
    """
    total, gain = Unseen(), max(linear.amplification, 1.0)
    allowance = _NEGLIGIBLE * max(estimate, 1e-15) / gain
    for subject in _subjects(linear, fields, estimate, coefficients):
        boxes, cells = subject.first_boxes()
        if boxes.size:
            total += subject.judged(subdivide(boxes, cells, subject.doubt, allowance, _TALL), allowance)
    return Unseen(gain * total.error, total.rounding, total.witnesses, total.voids)
