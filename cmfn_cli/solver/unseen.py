"""The residual between the points.

An estimate sees only its samples. Here interval arithmetic finds every box in which a source, a coefficient or a
datum does something that they could have missed, and the residual is sampled there too. A sample far above those
of its cell is a *witness*: its effect joins the estimate, and the next mesh is cut there.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cmfn_cli.arrays import Array, Box, lengths, placed, scattered, without_zeros
from cmfn_cli.model.fields import Fields, by_place, evaluate
from cmfn_cli.problem.definition import Condition
from cmfn_cli.solver.charts import Chart, charts
from cmfn_cli.solver.subdivision import Doubt, Leaves, subdivide
from cmfn_cli.spaces.interface import Witness
from cmfn_cli.spaces.rows import SOURCE_GAIN, strength
from cmfn_cli.spaces.sites import GRID_DIMENSIONS
from cmfn_cli.spaces.task import Task, breaks
from cmfn_cli.symbolic.boxes import Boxes, crowded, sampled_range
from cmfn_cli.symbolic.calculus import partial, partials
from cmfn_cli.symbolic.distant import integrals_in
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.intervals import Enclosure, Range, coordinate_ranges, steep_nodes
from cmfn_cli.symbolic.symbols import (
    Expr,
    Jet,
    axes_in,
    constant,
    constant_values,
    coordinate,
    is_known,
    jets_in,
    normal,
    number,
    symbols_in,
)

_OVERSHOOT = 4.0  # a residual may be this much above its cell's largest sample, as polynomials are near the edges
_NEGLIGIBLE = 0.03  # of the estimate: what the search may leave in doubt
_TALL = 1e-2  # of the equation's terms: a witness this tall may change the solution by any amount, however narrow
_TAME_BOXES = 5.0  # across a cell, at most, if its polynomials are to follow a coefficient
_BEYOND_SAMPLES = 0.1  # of its range, by which a function may pass the extremes of its samples
_MATTERS = 0.1  # of the estimate: less than this between the points is not worth a cut
_PEAK_ERROR = 10.0  # an error's largest value, over its root mean square
_WAS_CUT = 0.6  # of its cell's width: a narrower box has been halved along that axis
_BESIDE = 1e-9, 1e-12  # shares of an axis, between which the order of a pole is measured
_UNBOUNDED = 1e250  # keeps sums of infinite bounds finite


@dataclass(frozen=True)
class Unseen:
    """Errors relative to the size of the solution."""

    error: float = 0.0
    rounding: float = 0.0  # from the rounding of the places where something jumps
    witnesses: list[Witness] = field(default_factory=list)
    voids: bool = False  # whether some witness leaves no digit sure

    def matters(self, estimate: float) -> bool:
        return self.voids or self.error > _MATTERS * estimate

    def __add__(self, other: "Unseen") -> "Unseen":
        witnesses = self.witnesses + other.witnesses
        return Unseen(self.error + other.error, self.rounding + other.rounding, witnesses, self.voids or other.voids)


@dataclass(frozen=True)
class Scene:
    """A solution, and the cells on which it is a polynomial."""

    task: Task
    fields: Fields
    box: Box
    cells: Boxes
    degrees: tuple[int, ...]
    scales: Array  # of the unknowns
    estimate: float  # its relative error, as far as samples can tell
    gain: float = 1.0  # by which the problem magnifies errors in its equations
    follows: Callable[[Expr], bool] = lambda _: False  # whether the solution may break along a switch
    extremes: Sequence[tuple[float, float]] = ()  # of each unknown, if the solver's points have shown them


@dataclass(frozen=True)
class Statement:
    """A residual, and what the solver's own points saw of it."""

    residual: Expr
    condition: Condition | None
    seen: Callable[[Expr, Chart, Array], Array]  # the size of an expression in some of the cells
    damping: Callable[[Array], Array | float] = lambda _: 1.0  # less than 1 where a residual has little effect
    is_carried: bool = False  # as by a wave, so that it counts by its root mean square, and not by its integral
    is_bound: bool = False  # whether it need only be positive; a spike that breaks it counts however narrow it is


@dataclass
class _Search:
    """One expression on one chart."""

    scene: Scene
    statement: Statement
    expression: Expr
    chart: Chart

    @property
    def _is_coefficient(self) -> bool:
        return self.expression != self.statement.residual

    @cached_property
    def _steep_jets(self) -> list[Jet]:
        return sorted({jet for node in steep_nodes(self.expression) for jet in jets_in(node)})

    @cached_property
    def lifts(self) -> list[tuple[Expr, float]]:
        """Data that G carries into the equations, each with the size of its unknown."""
        if self.statement.condition or len(self.scene.box) == 1:
            return []
        ansatz = self.scene.task.trial.ansatz
        unknowns = {jet.unknown for jet in jets_in(self.expression)}
        found = [pair for j in unknowns for pair in ((ansatz[j].lift, self.scene.scales[j]), (ansatz[j].level, 1.0))]
        return [pair for pair in found if steep_nodes(pair[0])]

    @cached_property
    def _axes(self) -> tuple[int, ...]:
        """Along which boxes are sampled. In many dimensions, only those along which something could hide."""
        if len(self.chart.box) <= GRID_DIMENSIONS + 1 or self._steep_jets:
            return self.chart.axes
        steep = (node for each in (self.expression, *dict(self.lifts)) for node in steep_nodes(each))
        return tuple(sorted({axis for node in steep for axis in axes_in(node)} & set(self.chart.axes)))

    def _jets(self, jets: Iterable[Jet], points: Array) -> dict[Expr, Array]:
        return {
            Jet(unknown, alpha, place).symbol: value
            for (unknown, place), alphas in by_place(jets).items()
            for alpha, value in self.scene.fields.jets(unknown, placed(points, place), alphas).items()
        }

    @cached_property
    def _sizes(self) -> tuple[Array, dict[Expr, Array]]:
        """For each cell: the usual size of the residual's terms, and a bound on each derivative in it."""
        scene, residual = self.scene, self.statement.residual
        boxes, cells = self.chart.flattened(scene.cells)
        points, normals, held = self.chart.located(boxes.samples(self._axes))
        jets = self._jets(jets_in(residual), points)
        values = jets | constant_values(scene.task.constants)
        sums = {node: evaluate(node, scene.fields, points, scene.task.constants) for node in integrals_in(residual)}
        slopes = Evaluator(points, normals).many([partial(residual, symbol) for symbol in jets], values | sums)
        terms = strength(dict(zip(jets_in(residual), slopes, strict=True)), scene.scales, lengths(scene.box))

        def by_cell(sizes: Array, quantile: float) -> Array:
            usable = held & np.isfinite(sizes)
            overall = np.quantile(sizes[usable], quantile) if usable.any() else 1.0
            found = np.full(scene.cells.size, overall)
            found[cells] = np.quantile(np.where(usable, sizes, overall).reshape(boxes.size, -1), quantile, axis=1)
            return found

        # Terms that are tall in a few small cells must not make a residual there look small.
        usual, shares = by_cell(terms, 0.5), self.chart.share(boxes)
        usual = np.minimum(usual, np.quantile(usual[cells], 0.5, weights=shares, method="inverted_cdf") or np.inf)
        usual = without_zeros(usual)
        return usual, {symbol: 2 * by_cell(np.abs(value), 1.0) for symbol, value in (jets | sums).items()}

    def is_tame(self) -> bool:
        """A quick look, without the solution, at whether anything could hide in any cell."""
        steep = steep_nodes(self.expression)
        if self.lifts or (steep and self.chart.shape):
            return False
        ranges = coordinate_ranges(*self.chart.flattened(self.scene.cells)[0])
        size = len(self.scene.box)
        ranges |= {constant(index): Range(value, value) for index, value in enumerate(self.scene.task.constants)}
        for unknown, (low, high) in enumerate(self.scene.extremes):
            margin = _BEYOND_SAMPLES * (high - low)
            span = Range(low - margin, high + margin, np.full((size, 1), high - low))
            ranges |= {jet.symbol: span for jet in self._steep_jets if jet.unknown == unknown and not any(jet.alpha)}
        if not all(symbols_in(node) <= ranges.keys() for node in steep):
            return False
        enclose = Enclosure(ranges)
        return not any(np.any(enclose(node).wild) for node in steep)

    def first_boxes(self) -> tuple[Boxes, Array]:
        scene = self.scene
        boxes, cells = self.chart.flattened(scene.cells)
        if self.chart.shape or (self._steep_jets and len(scene.box) <= GRID_DIMENSIONS + 1):
            boxes = boxes.take(meets := self.chart.meets(boxes))
            cells = cells[meets]
            parts = [degree // 2 + 1 if axis in self._axes else 1 for axis, degree in enumerate(scene.degrees)]
            boxes = boxes.cut([crowded(count) for count in parts])
            cells = np.repeat(cells, np.prod(parts))
        # A jump on a cell's edge is left in a box of its own, to which rounding confines it.
        for axis, positions in enumerate(breaks(scene.task.problem)):
            if positions and axis != scene.task.marched and not scene.task.trial.is_local:
                boxes, parents = boxes.peeled(axis, np.array(positions))
                cells = cells[parents]
        return boxes.take(meets := self.chart.meets(boxes)), cells[meets]

    def _ranges(self, boxes: Boxes, cells: Array) -> dict[Expr, Range]:
        """Derivatives that only multiply need no more than a bound on each cell."""
        ranges = coordinate_ranges(*boxes)
        ranges |= {constant(index): Range(value, value) for index, value in enumerate(self.scene.task.constants)}
        ranges |= {normal(axis): Range(-1.0, 1.0) for axis in self.chart.domain.space if self.chart.face}
        ranges |= {symbol: Range(-bound[cells], bound[cells]) for symbol, bound in self._sizes[1].items()}
        if self.chart.shape or self._steep_jets:
            points, normals, _ = self.chart.located(boxes.samples(self._axes))
            sampled = self._jets(self._steep_jets, points)
            for axis in self.chart.domain.space if self.chart.shape else ():
                sampled |= {coordinate(axis): points[:, axis], normal(axis): normals[:, axis]}
            ranges |= {name: sampled_range(value, len(self.chart.box), self._axes) for name, value in sampled.items()}
        return ranges

    def _influence(self, boxes: Boxes) -> Array:
        """The error due to a unit height. A source beside fixed values has little, and singular data put one there."""
        task, share = self.scene.task, self.chart.share(boxes)
        influence = np.maximum(SOURCE_GAIN * share, np.sqrt(share) * self.statement.is_carried)
        for axis, ends in enumerate(self.chart.box):
            for end in ends if axis != task.marched and not self.statement.condition else ():
                fixed = min(ansatz.fixed_derivatives(axis, end) for ansatz in task.trial.ansatz)
                distance = np.maximum(*(np.abs(corner[:, axis] - end) for corner in boxes)) / np.ptp(ends)
                influence *= np.minimum(4 * distance, 1) ** min(fixed, task.problem.orders[:, axis].min() // 2)
        return influence

    def _follows(self, switch: Expr) -> bool:
        return not self.statement.condition and self.scene.follows(switch)

    def doubt(self, boxes: Boxes, cells: Array) -> Doubt:
        enclose = Enclosure(self._ranges(boxes, cells), self._follows)
        share = self.chart.share(boxes)
        height = np.broadcast_to(enclose(self.expression).wild / self._sizes[0][cells], boxes.low.T.shape)
        effect = np.minimum(height, _UNBOUNDED) * self._influence(boxes)
        for lift, size in self.lifts:
            effect = effect + np.minimum(enclose(lift).wild / size, _UNBOUNDED) * np.sqrt(share)
        meets = self.chart.meets(boxes)
        if self.statement.condition:
            meets &= enclose(self.statement.condition.mask).high > 0
        if self.chart.shape:  # a box that is long across the boundary would stand for much of it twice
            space = list(self.chart.domain.space)
            effect[space] = effect[space].max(axis=0)
        return Doubt(meets, effect, height.max(axis=0), share)

    def _excess(self, points: Array, normals: Array, cells: Array) -> Array:
        """How far the expression is above what its cell's samples saw, and above the known error's share of it."""
        scene = self.scene
        statement = self.statement
        at = Evaluator(points, normals)
        involved, position = np.unique(cells, return_inverse=True)
        seen = statement.seen(self.expression, self.chart, involved)[position]
        # Beside a pole such as 1/r, the coefficients magnify any error in the solution.
        slopes = partials(self.expression)
        known = {jet: at(slope) for jet, slope in slopes.items() if is_known(slope)}
        magnified = _PEAK_ERROR * scene.estimate * strength(known, scene.scales, lengths(scene.box))
        values = evaluate(self.expression, scene.fields, points, scene.task.constants, normals)
        beyond = -values - _OVERSHOOT * magnified if statement.is_bound else np.abs(values) - _OVERSHOOT * seen
        excess = np.nan_to_num(beyond - magnified, nan=0.0, posinf=0.0).clip(0)
        mask = at(statement.condition.mask) if statement.condition else 1
        return excess * mask * statement.damping(points) / self._sizes[0][cells]

    def _unresolved(self, leaves: Leaves, points: Array, normals: Array, held: Array) -> Array:
        """How far a coefficient moves in each box, if that is far and the box is much narrower than its cell.

        To be seen is not enough for a well: only cells of about its own width can hold its mode.
        """
        scene, boxes = self.scene, leaves.boxes
        values = np.where(held, evaluate(self.expression, scene.fields, points, scene.task.constants, normals), np.nan)
        values = values.reshape(boxes.size, -1)
        moves = (np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)) / self._sizes[0][leaves.cells]
        is_narrow = (_TAME_BOXES * boxes.widths < scene.cells.widths[leaves.cells])[:, self.chart.axes].any(axis=1)
        return np.where(is_narrow & (moves > _TALL) & ~np.isin(leaves.cells, leaves.rough), moves, 0.0)

    def judged(self, leaves: Leaves, allowance: float) -> Unseen:
        boxes = leaves.boxes
        if not boxes.size:
            return Unseen(leaves.doubt, leaves.rounding)
        points, normals, held = self.chart.located(boxes.samples(self._axes))
        count = len(points) // boxes.size
        excess = np.zeros(len(points))
        if held.any():
            excess[held] = self._excess(points[held], normals[held], np.repeat(leaves.cells, count)[held])
        heights = excess.reshape(boxes.size, count)
        if self._is_coefficient:
            heights = np.maximum(heights, self._unresolved(leaves, points, normals, held)[:, None])
        effects = heights.max(axis=1) if self.statement.is_bound else heights.mean(axis=1) * self._influence(boxes)
        found = np.flatnonzero(effects > allowance / max(int(np.count_nonzero(effects)), 1))
        spots = points.reshape(boxes.size, count, -1)[found, heights[found].argmax(axis=1)]
        own = boxes.widths[found]
        outer = self.scene.cells.widths[leaves.cells[found]]
        witnesses = list(
            map(Witness, spots, np.where((own > 0) & (own < _WAS_CUT * outer), own, np.inf), effects[found])
        )
        tall = (heights[found].max(axis=1) > _TALL) & ~np.isin(leaves.cells[found], leaves.rough)
        return Unseen(leaves.doubt + float(effects.sum()), leaves.rounding, witnesses, bool(tall.any()))


def _without_end_poles(coefficient: Expr, scene: Scene) -> Expr:
    """A pole on a side, as 1/r has, hides nothing; and whatever lies beside it counts for that much less."""
    values = constant_values(scene.task.constants)
    points = scattered(scene.box, 5)
    for axis in axes_in(coefficient) if not jets_in(coefficient) and not scene.task.trial.domain.region else ():
        for end, inward in zip(scene.box[axis], np.ptp(scene.box[axis]) * np.array([1, -1]), strict=True):
            beside = (Evaluator(placed(points, [(axis, end + gap * inward)]))(coefficient, values) for gap in _BESIDE)
            near, nearer = (np.abs(each).max() for each in beside)
            if np.isfinite(order := np.log(nearer / near) / np.log(_BESIDE[0] / _BESIDE[1])) and order > 0.1:
                coefficient *= ((coordinate(axis) - number(end)) / number(inward)) ** int(np.ceil(order - 0.1))
    return coefficient


def unseen(scene: Scene, statements: Iterable[Statement], coefficients: bool = False) -> Unseen:
    """With `coefficients`, those of the unknowns are searched too: a well that the fields avoid may hold a mode."""
    total = Unseen()
    allowance = _NEGLIGIBLE * max(scene.estimate, 1e-15) / scene.gain
    for statement in statements:
        expressions = [statement.residual]
        for jet in jets_in(statement.residual) if coefficients else ():
            size = float(strength({jet: np.ones(())}, scene.scales, lengths(scene.box)))
            expressions.append(size * _without_end_poles(partial(statement.residual, jet.symbol), scene))
        for chart in charts(statement.condition, scene.task.trial.domain, scene.box):
            for search in (_Search(scene, statement, expression, chart) for expression in expressions):
                if chart.axes and chart.flattened(scene.cells)[0].size and not search.is_tame():
                    boxes, cells = search.first_boxes()
                    if boxes.size:
                        total += search.judged(subdivide(boxes, cells, search.doubt, allowance, _TALL), allowance)
    return Unseen(scene.gain * total.error, total.rounding, total.witnesses, total.voids)
