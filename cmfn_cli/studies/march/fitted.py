"""The stepper for partial differential equations in any space: on regions, and wherever collocation is not square."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cmfn_cli.arrays import Array, placed, replaced, without_zeros
from cmfn_cli.model.fields import Patch, Term
from cmfn_cli.problem.definition import Condition
from cmfn_cli.solver.matrix import Matrix, NotFinite
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import Fault, Stretch
from cmfn_cli.spaces.interface import Evidence, Space, Weighting, Witness
from cmfn_cli.spaces.rows import Slopes
from cmfn_cli.studies.lookout import Cells
from cmfn_cli.studies.march import iteration
from cmfn_cli.studies.march import start as starting
from cmfn_cli.studies.march.evolving import SPACE_SHARE, FieldStepper, Outset
from cmfn_cli.studies.march.extrusion import extruded
from cmfn_cli.studies.march.fitted_stages import FittedStages, Slice
from cmfn_cli.studies.march.modes import Modes
from cmfn_cli.studies.march.sections import sections_of
from cmfn_cli.studies.march.steps import EndAt, Halt, Window
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr

_SAME_LENGTH = 0.15  # the relative change in length across which factors still serve
_FIRST_SLACK = 2.0  # on the first window's residual, most of which is the initial layer's, and passes with it
_TOO_COARSE = 1e-2  # the error in space at which a higher degree is unlikely to serve
_SLOW_ITERATION = 9  # steps, after which they are renewed


@dataclass(frozen=True)
class _Factors:
    length: float
    weighting: Weighting
    matrices: list[Matrix]  # for each mode of the method


class FittedStepper(FieldStepper):
    """The companion marches in `base`; the run, in the finer space of that."""

    def __init__(self, outset: Outset, space: Space, monitor: Monitor) -> None:
        super().__init__(outset, monitor)
        self.position = outset.origin
        self.last = outset.earlier.patch if outset.earlier else None
        self.sections = sections_of(space, self.accuracy)
        self._factors: _Factors | None = None
        self._move_to(self.sections.first(outset.opening.mesh if outset.opening else None))

    def _move_to(self, base: Space) -> None:
        self.base = self.sections.at(base, np.sort([self.position, self.following]))
        self.space = self.base if self.accuracy.perturbed or self.plan else self.base.finer()
        self.cut = Slice(self.space, self.following, self.monitor.budget)
        self._factors = None
        project = self.cut.projection()
        points = placed(self.cut.rows[0].site.points, [(self.axis, self.position)])
        found, misfits = zip(*(project(self._values(points, order)) for order in range(max(self.orders))), strict=True)
        self.levels = [[each[j] for each in found[:order]] for j, order in enumerate(self.orders)]
        self.held = found[0]
        self._misfits = misfits[0] * (np.array(self.orders)[:, None] > 0)

    def _values(self, points: Array, order: int) -> list[Array]:
        """Of each unknown's derivative along the march at the present position, less G's."""
        task = self.task
        jets = [starting.level(task, j, min(order, max(own - 1, 0))) for j, own in enumerate(self.orders)]
        if self.last:
            values = [self.last.jets(jet.unknown, points, [jet.alpha])[jet.alpha] for jet in jets]
        else:
            given = starting.initial_values(task, Evaluator(points))
            values = [given[jet.symbol] for jet in jets]
        lifts = (task.lifts.jets(jet.unknown, points, [jet.alpha])[jet.alpha] for jet in jets)
        return [value - lift for value, lift in zip(values, lifts, strict=True)]

    def cross(self, position: float, following: float) -> None:
        self.following, self.gauge.last_break = following, position
        self._move_to(self.base)

    def _factored(self, slopes: Slopes, residual: Array, scales: Array, length: float) -> _Factors:
        cut, self._factors = self.cut, None
        typical = cut.shifted(slopes, self.rule.stages / abs(length))
        weighting = self.space.weighting(cut.system, typical, residual, without_zeros(scales))
        shifts = (shift if shift.imag else shift.real for shift in (1 / (self.rule.modes[0] * length)).tolist())
        return _Factors(
            length, weighting, [Matrix(cut.system, cut.shifted(slopes, s), weighting.weights) for s in shifts]
        )

    def _solve(self, stages: FittedStages, accuracy: float) -> tuple[iteration.Solved, Slopes, Weighting] | None:
        top = self._first_top()
        slopes = stages.slopes(state := stages.state(top))
        scales = self.gauge.start_scales(stages.table.sizes(state), slopes[0])
        factors = self._factors
        if factors and not self.plan and abs(stages.length / factors.length - 1) < _SAME_LENGTH:
            solved = iteration.iterate(
                partial(stages.correction, factors.matrices), top, self.gauge.scales, accuracy, self.monitor.check
            )
            if solved:
                self._factors = factors if solved.steps < _SLOW_ITERATION else None
                return solved, slopes, factors.weighting
        try:
            self._factors = factors = self._factored(slopes, stages.residuals(state)[-1], scales, stages.length)
        except NotFinite:
            return None
        solved = iteration.iterate(
            partial(stages.correction, factors.matrices), top, self.gauge.scales, accuracy, self.monitor.check
        )
        return solved and (solved, slopes, factors.weighting)

    def attempt(self, start: float, stop: float, shortest: bool) -> Window | EndAt | None:
        if self.plan:
            self._moved(self.sections.replayed(self.base, self.plan[start]))
        allowed = self.gauge.allowed(stop)
        while True:
            stages = FittedStages(self.cut, self.rule, self.levels, start, stop - start)
            accuracy = iteration.REPLAYED if self.plan else iteration.accuracy_for(allowed)
            if not (found := self._solve(stages, accuracy)) or self._drops_faint_motion(found[0], start, stop):
                return None
            (top, noise, *_), slopes, weighting = found
            residual = stages.residuals(state := stages.state(top))[-1]
            allowed = max(allowed, iteration.NOISE_MARGIN * noise)
            in_space = weighting.imbalance(residual)
            window, scales = self._window(stages, top, state, slopes, allowed, in_space, start, stop)
            if self.plan:
                return window
            ending = self.cut.system.patch(stages.level(top, 0)[-1])
            misfits = (self._misfits.T / scales).max(axis=1)
            evidence = Evidence(ending, allowed, scales, weighting, residual, residual)
            if self.outset.may_give_way and max(in_space, float(np.linalg.norm(misfits))) > _TOO_COARSE:
                raise Halt(Fault("unresolved", "one polynomial is too coarse."))
            misfits = misfits * (not self.gauge.diffuses)  # which soon forgets them
            slack = max(_FIRST_SLACK if self.gauge.is_first and self.gauge.diffuses else 1, SPACE_SHARE * window.excess)
            if self._moved(self.sections.refined(self.base, self.space, evidence, misfits, slack)):
                continue
            if window.excess > 1 and not shortest:
                return window
            self._errors = weighting.cell_errors(residual), allowed
            if looked := self._looked_at(window, top, (start, stop), scales, max(allowed, in_space), shortest):
                return looked

    def _scene(self, window: Window) -> Cells:
        box, cells = window.stretch.mesh.box, self.space.cells
        boxes = Boxes(*(placed(corner, [(self.axis, end)]) for corner, end in zip(cells, box[self.axis], strict=True)))
        return Cells(box, boxes, replaced(self.space.degrees, self.axis, self.rule.stages), self.space.follows)

    def _cut_at(self, witnesses: list[Witness]) -> bool:
        return self._moved(self.base.cut_at(witnesses, []))

    def _moved(self, base: Space | None) -> bool:
        if base:
            self._move_to(base)
        return base is not None

    def _statements(self) -> list[tuple[Expr, Condition | None]]:
        return [
            (residual, rows.condition)
            for rows in self.cut.rows
            if rows.condition or rows is self.cut.rows[0]
            for residual in rows.residuals
        ]

    def _terms(self, unknown: int, series: Array, ends: Array) -> tuple[Term, ...]:
        bases = self.cut.system.bases[unknown]
        shares = np.split(series, np.cumsum([basis.count for basis in bases])[:-1], axis=1)
        pairs = zip(bases, shares, strict=True)
        return tuple(extruded(list(map(basis.term, share)), self.axis, ends) for basis, share in pairs)

    def _window(
        self,
        stages: FittedStages,
        top: list[Array],
        state: Array,
        slopes: Slopes,
        allowed: float,
        in_space: float,
        start: float,
        stop: float,
    ) -> tuple[Window, Array]:
        rule = self.rule
        length = stop - start
        system = self.cut.system
        gauge = self.gauge
        series = [rule.series(own, each, length)[0] for own, each in zip(self.levels, top, strict=True)]
        last = [system.sizes(system.apply(np.concatenate([each[k] for each in series]))) for k in (-2, -1)]
        tails = gauge.tail(np.array(last), len(series[0]))
        scales = gauge.window_scales(sizes := stages.table.sizes(state))
        mesh = self.sections.during(self.space, np.sort([start, stop]), rule.stages)
        patch = self._patch(top, start, stop)
        stretch = Stretch(mesh, patch, tuple(np.hypot(tails, in_space * scales)), tuple(sizes), gauge.direction)
        # What the space cannot hold shows in the tails too, and no shorter window would remove it.
        excess = float(np.max(tails / scales)) / max(
            allowed, in_space, np.linalg.norm(self._misfits.T / scales) * (not gauge.diffuses)
        )
        modes = Modes()
        if excess <= 1:
            wavenumber = float(np.max(self.space.degrees / self.space.cells.widths.min(axis=0)))
            modes = self.waves.modes(
                slopes[0], self.cut.rows[0].site.measure.shape, wavenumber, patch, (start + stop) / 2
            )
        commit = partial(self._commit, stages, top, patch, stop, modes)
        extremes = [(each.min(), each.max()) for each in (stages.table.values(state, j) for j in self.task.unknowns)]
        window = Window(
            stretch,
            excess,
            rule.stages,
            np.abs(extremes).max(axis=1),
            gauge.implied,
            commit,
            preferred=self._preferred(excess, length),
            site=self.cut.rows[0].site,
            extremes=extremes,
        )
        return self._with_modes(window, modes, length), scales

    def _commit(self, stages: FittedStages, top: list[Array], patch: Patch, stop: float, modes: Modes) -> None:
        ends = [stages.level(top, order)[-1] for order in range(max(self.orders))]
        self.levels = [
            [each[span] for each in ends[:order]] for span, order in zip(self.cut.spans, self.orders, strict=True)
        ]
        self.held = [ends[0][span] for span in self.cut.spans]
        self.last = patch
        self.position = stop
        self.gauge.commit(stages.length, modes)
        self._misfits = 0 * self._misfits
        if not self.plan:
            self._moved(self.sections.coarsened(self.base, *self._errors))
