"""The stepper for partial differential equations on a box: its cells follow the solution, and merge behind it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cmfn_cli.algebra.radau import root_mean_squares
from cmfn_cli.arrays import Array, grid, rms
from cmfn_cli.model.fields import Piecewise, Term
from cmfn_cli.problem.definition import Condition
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import Fault, Stretch
from cmfn_cli.spaces import axis as cells
from cmfn_cli.spaces import seeds
from cmfn_cli.spaces.interface import Witness, weightiest
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.task import Task, breaks
from cmfn_cli.spaces.tensor import NotSquare, TensorSpace
from cmfn_cli.spaces.tensor_inverse import SingularOperator, factored, own_equations, separable
from cmfn_cli.studies.march import iteration
from cmfn_cli.studies.march import start as starting
from cmfn_cli.studies.march.evolving import FieldStepper, Outset
from cmfn_cli.studies.march.schedule import held_at
from cmfn_cli.studies.march.sensors import Sensors
from cmfn_cli.studies.march.stages import Levels, LineStages, grid_evaluator
from cmfn_cli.studies.march.steps import EndAt, Halt, Window
from cmfn_cli.symbolic.symbols import Expr, Jet, jets_in
from cmfn_cli.trial.form import Form

_MERGING_SHARE = 0.03  # of the allowed error, made by merging cells
_COPIES = 50  # of a window's coefficients that its iteration holds at once
_MOST_WITNESSES = 40  # cut toward at once


def side_conditions(task: Task, time: float) -> list[Condition]:
    """Those that the basis does not meet by itself, as they hold at a time."""
    assert task.marched is not None
    joints = [c for each in task.problem.interfaces if each.axis != task.marched for c in each.conditions]
    found = []
    for condition in (*task.trial.fitted, *task.trial.pins, *joints):
        residual, mask = held_at([condition.residual, condition.mask], task.marched, time)
        if mask != 0:
            found.append(replace(condition, residual=residual, mask=mask))
    return found


def first_space(task: Task, time: float, points: int) -> TensorSpace:
    assert task.marched is not None
    problem, known = task.problem, breaks(task.problem)
    edges = [
        np.array([low, *known[axis], high]) for axis, (low, high) in enumerate(problem.box) if axis != task.marched
    ]
    conditions = side_conditions(task, time)
    orders = problem.orders[:, task.marched]
    jets = [jet for condition in conditions for jet in jets_in(condition.residual)]
    if problem.domain.region or any(jet.alpha[task.marched] > orders[jet.unknown] for jet in jets):
        raise NotSquare
    return TensorSpace(task, conditions, list(map(cells.gradual, edges)), points)


def is_square(task: Task, time: float) -> bool:
    try:
        first_space(task, time, 8)
    except NotSquare:
        return False
    return True


class LineStepper(FieldStepper):
    def __init__(self, outset: Outset, monitor: Monitor) -> None:
        super().__init__(outset, monitor)
        self.origin, self.earlier, self.sensors = outset.origin, outset.earlier, Sensors(self.task, self.warnings)
        self.space = first_space(self.task, self.following, self.accuracy.points)
        if self.earlier:
            self.space = self.space.with_edges([self.earlier.mesh.edges[axis] for axis in self.space.axes])
        self._hold()
        self.levels, self.held = self._initial_levels(self.space)
        self._eigenbases: dict[Any, Any] = {}

    def _initial_values(self, space: TensorSpace, jet: Jet, positions: list[Array]) -> Array:
        task, shape = self.task, tuple(map(len, positions))
        evaluate = grid_evaluator(space, positions, np.array([self.origin]), {})
        lift = evaluate.derivatives(task.trial.ansatz[jet.unknown].lift, [jet.alpha])[jet.alpha]
        if self.earlier:
            points = np.insert(grid(positions), self.axis, self.origin, axis=1)
            values = self.earlier.patch.jets(jet.unknown, points, [jet.alpha])[jet.alpha].reshape(shape)
        else:
            values = starting.initial_values(task, evaluate)[jet.symbol]
        return np.broadcast_to(values - lift, (1, *shape))[0]

    def _initial_levels(self, space: TensorSpace) -> tuple[Levels, list[Array]]:
        def projected(unknown: int, order: int) -> Array:
            jet = starting.level(self.task, unknown, order)
            return space.projection(unknown, partial(self._initial_values, space, jet), space.edges)

        levels = [[projected(j, k) for k in range(max(order, 1))] for j, order in enumerate(self.orders)]
        return [each[:order] for each, order in zip(levels, self.orders, strict=True)], [each[0] for each in levels]

    def _move_to(self, space: TensorSpace) -> None:
        old = self.space
        self.monitor.budget.allow(_COPIES * space.count * self.rule.stages)
        if space is not old and self.gauge.is_first:
            self.levels, self.held = self._initial_levels(space)
        elif space is not old:
            stacks = [np.array(each or [held]) for each, held in zip(self.levels, self.held, strict=True)]
            moved = [
                space.projection(j, partial(old.on_grid, j, coefficients=stack), old.edges)
                for j, stack in enumerate(stacks)
            ]
            self.levels = [list(each[:order]) for each, order in zip(moved, self.orders, strict=True)]
            self.held = [each[0] for each in moved]
        self.space = space

    def _hold(self) -> None:
        """Takes the branches of the equations and conditions that hold from here on."""
        self.equations = tuple(map(self.sensors.held, held_at(self.task.residuals, self.axis, self.following)))
        conditions = [
            replace(c, residual=self.sensors.held(c.residual)) for c in side_conditions(self.task, self.following)
        ]
        try:
            if conditions != list(self.space.conditions):
                self.space = TensorSpace(self.task, conditions, self.space.edges, self.space.points)
        except NotSquare:
            raise Halt(Fault("unresolved", "the number of conditions changes here, which is not supported.")) from None

    def cross(self, position: float, following: float) -> None:
        self.following, self.gauge.last_break = following, position
        self._hold()
        for interface in self.task.problem.interfaces:
            if (interface.axis, interface.position) == (self.axis, position):
                jets = [starting.level(self.task, j, k) for j, order in enumerate(self.orders) for k in range(order)]
                moved = {
                    jet: self.space.projection(jet.unknown, partial(self._past, interface, jet), self.space.edges)
                    for jet in jets
                }
                self.levels = [[moved[jet] for jet in jets if jet.unknown == j] for j in self.task.unknowns]

    def _past(self, interface: Any, wanted: Jet, positions: list[Array]) -> Array:
        evaluate, before, lifts = grid_evaluator(self.space, positions, np.array([interface.position]), {}), {}, {}
        for j, levels in enumerate(self.levels):
            for jet, level in ((starting.level(self.task, j, k), level) for k, level in enumerate(levels)):
                lifts[jet] = evaluate.derivatives(self.task.trial.ansatz[j].lift, [jet.alpha])[jet.alpha]
                before[jet] = self.space.on_grid(j, positions, level[None]) + lifts[jet]
        past = starting.across(self.task, interface, self.gauge.direction, before, evaluate)
        return (past[wanted] - lifts[wanted])[0]

    def _solve(self, stages: LineStages, allowed: float) -> tuple[iteration.Solved, list[dict[Jet, Array]]] | None:
        space, count, top = self.space, self.rule.stages, self._first_top()
        values = stages.values(top)
        slopes = stages.slopes(values)
        ends = (values[0][starting.level(self.task, j, 0).symbol][-1] for j in self.task.unknowns)
        scales = self.gauge.start_scales(np.array([space.root_mean_square(each) for each in ends]), slopes[0])
        try:
            if len(space.axes) > 1 and (equations := own_equations(space)) is not None:
                self._eigenbases = dict(list(self._eigenbases.items())[-4 * len(space.axes) * len(top) :])
                inverse = separable(space, slopes, equations, count / abs(stages.length), self._eigenbases)
            else:
                inverse = factored(space, slopes, np.where(scales > 0, scales, scales.max() or 1.0))
            solvers = stages.solvers(inverse)
        except SingularOperator:
            return None
        accuracy = iteration.SHARE * min(allowed, 1e-3)
        solved = iteration.iterate(partial(stages.correction, solvers), top, scales, accuracy, self.monitor.check)
        return solved and (solved, slopes[0])

    def attempt(self, start: float, stop: float, shortest: bool) -> Window | EndAt | None:
        if self.plan:
            self._move_to(self.space.with_edges([self.plan[start].edges[axis] for axis in self.space.axes]))
        while True:
            allowed = iteration.REPLAYED / iteration.SHARE if self.plan else self.gauge.allowed(stop)
            stages = LineStages(self.space, self.equations, self.rule, self.levels, start, stop - start)
            if not (solved := self._solve(stages, allowed)):
                return None
            (top, noise, _), slopes = solved
            allowed = max(allowed, 4 * noise)
            window, indicators, scales = self._window(stages, top, slopes, allowed, start, stop)
            if self.plan and self._events(window, start, stop, True):
                return window
            if self.plan:
                continue
            in_space = rms(np.concatenate(indicators)) * sum(map(len, indicators)) ** 0.5 / allowed
            if in_space > max(1.0, window.excess / 3) and (finer := self.space.refined(indicators)) is not self.space:
                self._move_to(finer)
                continue
            if window.excess > 1 and not shortest:
                return window
            if (ending := self._events(window, start, stop, shortest)) is False:
                continue
            if isinstance(ending, EndAt):
                return ending
            if found := self._looked_at(window, top, (start, stop), scales, allowed, shortest):
                return found

    def _events(self, window: Window, start: float, stop: float, shortest: bool) -> EndAt | bool:
        if not (found := self.sensors.check(window.stretch.patch, start, stop, self.accuracy.error, shortest)):
            self._hold()
            self.gauge.last_break = start
        return found

    def _statements(self) -> list[tuple[Expr, Condition | None]]:
        return [*((each, None) for each in self.equations), *((each.residual, each) for each in self.space.conditions)]

    def _cut_at(self, witnesses: list[Witness]) -> bool:
        space, found = self.space, seeds.at_witnesses(weightiest(witnesses, _MOST_WITNESSES))
        edges = [
            cells.gradual(cells.graded((old[0], old[-1]), list(old), [seed[1:] for seed in found if seed[0] == axis]))
            for axis, old in zip(space.axes, space.edges, strict=True)
        ]
        if max(map(len, edges)) <= cells.MOST_CELLS:
            self._move_to(space.with_edges(edges))
        return self.space is not space

    def _window(
        self,
        stages: LineStages,
        top: list[Array],
        slopes: list[dict[Jet, Array]],
        allowed: float,
        start: float,
        stop: float,
    ) -> tuple[Window, list[Array], Array]:
        space, rule, length, inside = self.space, self.rule, stop - start, self.space.sites[0]
        ends, tails, by_cell, at_nodes = np.array(sorted((start, stop))), [], [], []
        for j in self.task.unknowns:
            series, plain = rule.series(self.levels[j], top[j], length)[0], starting.level(self.task, j, 0)
            terms = root_mean_squares(space.root_mean_square(space.sample(inside, plain, series[-2:])))
            tails.append(max(terms[1], 0.1 * terms[0]) / np.sqrt(len(series)))
            stage_values = stages.level(top, j, 0)
            by_cell.append(space.indicators(j, stage_values[rule.stages // 2 :: (rule.stages - 1) // 2]))
            at_nodes.append(space.sample(inside, plain, stage_values) + stages.rows[0].lifts[plain])
        sizes = np.array([rms(space.root_mean_square(values), rule.weights) for values in at_nodes])
        scales = self.gauge.window_scales(sizes)
        indicators = [
            np.max([each[axis] / scale for each, scale in zip(by_cell, scales, strict=True)], axis=0)
            for axis in range(len(space.axes))
        ]
        errors = [
            np.hypot(tail, np.linalg.norm(np.concatenate(each))) for tail, each in zip(tails, by_cell, strict=True)
        ]
        degrees = [basis.degree for basis in space.bases[0]]
        mesh = Mesh(
            (*space.edges[: self.axis], ends, *space.edges[self.axis :]),
            (*degrees[: self.axis], rule.stages, *degrees[self.axis :]),
        )
        stretch = Stretch(mesh, self._patch(top, start, stop), tuple(errors), tuple(sizes), self.gauge.direction)
        excess = float(np.max(tails / scales)) / allowed
        wavenumber = max(space.points / np.diff(edges).min() for edges in space.edges)
        rate = self.gauge.growth(slopes, inside.shape, wavenumber) if excess <= 1 else 0.0
        commit = partial(self._commit, stages, top, scales, allowed, rate)
        peaks = np.array([np.abs(values).max() for values in at_nodes])
        window = Window(stretch, excess, rule.stages, peaks, self.gauge.implied, commit, self.gauge.longest(rate))
        return replace(window, foldings=rate * abs(length)), indicators, scales

    def _terms(self, unknown: int, series: Array, ends: Array) -> tuple[Term, ...]:
        table = self.space.legendre_series(unknown, series)[None]  # now time has its one cell too
        order, edges = np.argsort([self.axis, *self.space.axes]), [ends, *self.space.edges]
        coefficients = np.ascontiguousarray(table.transpose(*2 * order, *2 * order + 1))
        return (Term(Form(), (Piecewise(tuple(edges[k] for k in order), coefficients),)),)

    def _commit(self, stages: LineStages, top: list[Array], scales: Array, allowed: float, rate: float) -> None:
        self.levels = [[stages.level(top, j, k)[-1] for k in range(order)] for j, order in enumerate(self.orders)]
        self.held = [levels[0] if levels else each[-1] for levels, each in zip(self.levels, top, strict=True)]
        self.gauge.commit(stages.length, rate)
        if self.sensors.commit():
            self._hold()
            self.gauge.last_break = float(stages.times[-1])
        if not self.plan:
            space = self.space
            values = [
                space.on_grid(j, space.nodes, level) * stages.length**k / scales[j]
                for j, levels in enumerate(self.levels)
                for k, level in enumerate(levels or [self.held[j]])
            ]
            self._move_to(space.coarsened(np.array(values), _MERGING_SHARE * min(allowed, 3 * self.accuracy.error)))
