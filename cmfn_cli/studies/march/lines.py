"""The stepper for partial differential equations on a box: its cells follow the solution, and merge behind it."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cmfn_cli.algebra.radau import root_mean_squares
from cmfn_cli.arrays import Array, grid, rms, without_zeros
from cmfn_cli.model.fields import Term
from cmfn_cli.problem.definition import Condition
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import Fault, Stretch
from cmfn_cli.spaces import axis as cells
from cmfn_cli.spaces.interface import Witness
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.task import breaks
from cmfn_cli.spaces.tensor.factored import SingularOperator, Solver, factored
from cmfn_cli.spaces.tensor.rows import Slopes, averaged, columns
from cmfn_cli.spaces.tensor.separable import Eigenbases, is_separable, separable
from cmfn_cli.spaces.tensor.space import NotSquare, TensorSpace
from cmfn_cli.studies.lookout import Cells
from cmfn_cli.studies.march import iteration
from cmfn_cli.studies.march import start as starting
from cmfn_cli.studies.march.character import switches_in_space
from cmfn_cli.studies.march.collocable import first_space, lasting_breaks, side_conditions
from cmfn_cli.studies.march.evolving import SPACE_SHARE, FieldStepper, Outset
from cmfn_cli.studies.march.modes import Modes
from cmfn_cli.studies.march.obstacle import branches, rounded
from cmfn_cli.studies.march.schedule import held_at
from cmfn_cli.studies.march.sensors import Sensors
from cmfn_cli.studies.march.stages import Levels, LineStages
from cmfn_cli.studies.march.steps import EndAt, Halt, Window, grid_of
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, Jet, axes_in, jets_in
from cmfn_cli.trial.form import Form

_MERGING_SHARE = 0.03  # of the allowed error, made by merging cells
_STEADY_EXCESS = 0.08  # above this share of the allowed error, a wave keeps its length, and so its factors
_COPIES = 50  # of a window's coefficients that its iteration holds at once
_RADIANS_PER_POINT = 0.6  # of a wave that the cells must hold; its rate then gains a digit or so with each point
_TOO_WIDE = 2.0  # times that
_MOST_IDLE = 4  # windows between two tries at merging cells, while those find nothing


def grid_evaluator(space: TensorSpace, positions: list[Array], time: float) -> Evaluator:
    return Evaluator.on_grid(columns(space, positions, np.array([time])))


class LineStepper(FieldStepper):
    def __init__(self, outset: Outset, monitor: Monitor) -> None:
        super().__init__(outset, monitor)
        self.origin = outset.origin
        self.earlier = outset.earlier
        self.sensors = Sensors(self.task, self.warnings)
        self._is_degenerate = len(self.task.unknowns) > outset.shown
        self._lasting = lasting_breaks(self.task)
        self.has_free_boundary = self._is_degenerate or switches_in_space(self.task)
        self._has_obstacle = any(branches(self.task, residual) for residual in self.task.residuals)
        self.space = first_space(self.task, self.following, self.accuracy.points)
        if outset.opening:
            self.space = self.space.with_edges([outset.opening.mesh.edges[axis] for axis in self.space.axes])
        self._widest = _RADIANS_PER_POINT * self.space.points / max(self.accuracy.wavenumber, 1e-300)
        self._widest_so_far = 0.0
        if self.accuracy.wavenumber:
            self.space = self.space.with_edges([cells.even(edges, self._widest) for edges in self.space.edges])
        self._is_separable = len(self.space.axes) > 1 and is_separable(self.space)
        self._hold()
        self.levels, self.held = self._initial_levels(self.space)
        self._eigenbases: Eigenbases = {}
        self._kept: tuple[TensorSpace, float, list[Solver]] | None = None  # with the length that they are for
        self._rates: list[Array] = []  # each unknown's highest derivative along the march
        self._contraction, self._idle, self._wait = 1.0, 0, 0

    def _initial_values(self, space: TensorSpace, jet: Jet, positions: list[Array]) -> Array:
        task, shape = self.task, tuple(map(len, positions))
        evaluate = grid_evaluator(space, positions, self.origin)
        lift = evaluate.derivatives(task.trial.ansatz[jet.unknown].lift, [jet.alpha])[jet.alpha]
        if self.earlier and jet.unknown < self.outset.shown:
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
            stacks = [
                np.array([*(each or [self.held[j]]), *self._rates[j : j + 1]]) for j, each in enumerate(self.levels)
            ]
            moved = [
                space.projection(j, partial(old.on_grid, j, coefficients=stack), old.edges)
                for j, stack in enumerate(stacks)
            ]
            self.levels = [list(each[:order]) for each, order in zip(moved, self.orders, strict=True)]
            self.held = [each[0] for each in moved]
            self._rates = [each[-1] for each in moved if self._rates]
        self.space = space

    def _hold(self) -> None:
        """Takes the branches of the equations and conditions that hold from here on."""
        self.equations = tuple(map(self.sensors.held, held_at(self.task.residuals, self.axis, self.following)))
        self._kept, self._contraction = None, 1.0
        self._rounded = [rounded(self.task, each) for each in self.equations]
        conditions = [
            replace(c, residual=self.sensors.held(c.residual)) for c in side_conditions(self.task, self.following)
        ]
        try:
            if conditions != list(self.space.conditions):
                self.space = TensorSpace(self.task, conditions, self.space.edges, self.space.points)
        except NotSquare:
            raise Halt(Fault("unresolved", "the number of conditions changes here, which is not supported.")) from None

    def cross(self, position: float, following: float) -> None:
        self.following = following
        self.gauge.last_break = position
        self._rates = []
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
        evaluate = grid_evaluator(self.space, positions, interface.position)
        before = {}
        lifts = {}
        for j, levels in enumerate(self.levels):
            for jet, level in ((starting.level(self.task, j, k), level) for k, level in enumerate(levels)):
                lifts[jet] = evaluate.derivatives(self.task.trial.ansatz[j].lift, [jet.alpha])[jet.alpha]
                before[jet] = self.space.on_grid(j, positions, level[None]) + lifts[jet]
        past = starting.across(self.task, interface, self.gauge.direction, before, evaluate)
        return (past[wanted] - lifts[wanted])[0]

    def _solvers(self, stages: LineStages, slopes: Slopes, scales: Array) -> list[Solver]:
        space, self._kept = self.space, None
        self.monitor.check()
        if self._is_separable:
            self._eigenbases = dict(list(self._eigenbases.items())[-4 * len(space.axes) * len(scales) :])
            return stages.solvers(separable(space, slopes, self.rule.stages / abs(stages.length), self._eigenbases))
        return stages.solvers(factored(space, slopes, scales))

    def _iterated(
        self, stages: LineStages, top: list[Array], slopes: Slopes, scales: Array, accuracy: float
    ) -> iteration.Solved | None:
        positive, check = without_zeros(scales), self.monitor.check
        scales_for = self.gauge.scales
        if self._has_obstacle or self._is_degenerate or (self.has_free_boundary and len(self.space.axes) == 1):
            split = partial(self._solvers, stages, scales=positive) if self._is_separable else None
            return iteration.newton(partial(stages.newton_step, positive, split), top, scales_for, accuracy, check)
        is_kept = (
            self._kept is not None and self._kept[0] is self.space and np.isclose(self._kept[1], stages.length, 1e-9, 0)
        )
        solvers = self._kept[2] if self._kept and is_kept else self._solvers(stages, slopes, positive)
        solved = iteration.iterate(
            partial(stages.correction, solvers), top, scales_for, accuracy, check, self._contraction
        )
        if self._has_fixed_jacobian:
            self._kept = (self.space, stages.length, solvers)
            self._contraction = solved.contraction if solved else 1.0
        return solved

    @cached_property
    def _has_fixed_jacobian(self) -> bool:
        return self.task.problem.linear and not any(self.axis in axes_in(each) for each in self.task.coefficients)

    def _solve(self, stages: LineStages, allowed: float, top: list[Array]) -> tuple[iteration.Solved, Slopes] | None:
        slopes = averaged(stages.rows.slopes(stages.values(top)), self.rule.weights)
        ends = (stages.rows.value_of(j, lambda unknown, _: self.held[unknown][None])[-1] for j in self.task.unknowns)
        scales = self.gauge.start_scales(np.array([self.space.root_mean_square(each) for each in ends]), slopes[0])
        try:
            solved = self._iterated(stages, top, slopes, scales, iteration.accuracy_for(allowed))
        except SingularOperator:
            return None
        return solved and (solved, slopes)

    def attempt(self, start: float, stop: float, shortest: bool) -> Window | EndAt | None:
        if self.plan:
            self._move_to(self.space.with_edges([self.plan[start].edges[axis] for axis in self.space.axes]))
        guess = None
        while True:
            allowed = iteration.REPLAYED / iteration.SHARE if self.plan else self.gauge.allowed(stop)
            stages = LineStages(self.space, self._rounded, self.rule, self.levels, start, stop - start)
            solved = self._solve(stages, allowed, guess or self._predicted(stop - start))
            if not solved or self._drops_faint_motion(solved[0], start, stop):
                return None
            ((top, noise, *_), slopes), guess = solved, None
            allowed = max(allowed, iteration.NOISE_MARGIN * noise)
            window, indicators, scales = self._window(stages, top, slopes, allowed, start, stop)
            if self.plan and self._events(window, start, stop, True):
                return window
            if self.plan:
                continue
            in_space = rms(np.concatenate(indicators)) * sum(map(len, indicators)) ** 0.5 / allowed
            if in_space > max(1.0, SPACE_SHARE * window.excess) and (guess := self._refined(indicators, top)):
                continue
            if window.excess > 1 and not shortest:
                return window
            if (ending := self._events(window, start, stop, shortest)) is False:
                continue
            if isinstance(ending, EndAt):
                return ending
            if found := self._looked_at(window, top, (start, stop), scales, allowed, shortest):
                return found

    def _predicted(self, length: float) -> list[Array]:
        """The highest derivatives as they last were. One step solves a linear problem from anywhere."""
        if not self._rates:
            return self._first_top()
        pairs = zip(self._rates, self.orders, strict=True)
        return [np.repeat(rate[None] * length**order, self.rule.stages, axis=0) for rate, order in pairs]

    def _refined(self, indicators: list[Array], top: list[Array]) -> list[Array] | None:
        """Moves to a finer space, if there is one, and gives the stages to start from there."""
        # Only plain diffusion keeps what starts at a kink in the initial values near it.
        is_plain = self.gauge.diffuses and not self.has_free_boundary
        old = self.space
        finer = self.space.refined(indicators, breaks(self.task.problem) if is_plain else self._lasting)
        if finer is old:
            return None
        self._move_to(finer)
        if self.task.problem.linear or self.gauge.is_first:
            return self._first_top()
        return [
            finer.projection(j, partial(old.on_grid, j, coefficients=each), old.edges) for j, each in enumerate(top)
        ]

    def _events(self, window: Window, start: float, stop: float, shortest: bool) -> EndAt | bool:
        if not (found := self.sensors.check(window.stretch.patch, start, stop, self.accuracy.error, shortest)):
            self._hold()
            self.gauge.last_break = start
        return found

    def _statements(self) -> list[tuple[Expr, Condition | None]]:
        inside = [((branches(self.task, each) or [each])[0], None) for each in self.equations[: self.outset.shown]]
        own = (c for c in self.space.conditions if all(jet.unknown < self.outset.shown for jet in jets_in(c.residual)))
        return [*inside, *((each.residual, each) for each in own)]

    def _bounds(self) -> list[Expr]:
        return [found[1] for each in self.equations if (found := branches(self.task, each))]

    def _scene(self, window: Window) -> Cells:
        return Cells.of(grid_of(window.stretch))

    def _cut_at(self, witnesses: list[Witness]) -> bool:
        space = self.space
        self._move_to(space.cut_at(witnesses))
        return self.space is not space

    def _window(
        self,
        stages: LineStages,
        top: list[Array],
        slopes: Slopes,
        allowed: float,
        start: float,
        stop: float,
    ) -> tuple[Window, list[Array], Array]:
        space = self.space
        rule = self.rule
        length = stop - start
        inside = self.space.sites[0]
        ends = np.array(sorted((start, stop)))
        tails = []
        by_cell = []
        at_nodes = []
        coefficients = stages.coefficients(top)
        for j in self.task.unknowns:
            series = rule.series(self.levels[j], top[j], length)[0]
            plain = starting.level(self.task, j, 0)
            terms = root_mean_squares(space.root_mean_square(space.sample(inside, plain, series[-2:])))
            tails.append(self.gauge.tail(terms, len(series)))
            by_cell.append(space.indicators(j, coefficients(j, 0)[:: -(rule.stages // 2)][:2]))
            at_nodes.append(np.broadcast_to(stages.rows.value_of(j, coefficients), (rule.stages, *inside.shape)))
        sizes = np.array([rms(space.root_mean_square(values), rule.weights) for values in at_nodes])
        scales = self.gauge.window_scales(sizes)
        shown = self.outset.shown
        indicators = [
            np.max([each[axis] / scale for each, scale in zip(by_cell[:shown], scales, strict=False)], axis=0)
            for axis in range(len(space.axes))
        ]
        errors = np.hypot(tails, [np.linalg.norm(np.concatenate(each)) for each in by_cell])
        if space.pins:
            errors += stages.rows.imbalance(stages.values(top), slopes, scales) * scales
        degrees = [basis.degree for basis in space.bases[0]]
        mesh = Mesh(
            (*space.edges[: self.axis], ends, *space.edges[self.axis :]),
            (*degrees[: self.axis], rule.stages, *degrees[self.axis :]),
        )
        stretch = Stretch(mesh, self._patch(top, start, stop), tuple(errors), tuple(sizes), self.gauge.direction)
        excess = float(np.max((tails / scales)[:shown])) / allowed
        wavenumber = max(space.points / np.diff(edges).min() for edges in space.edges)
        # Frozen coefficients say nothing beside a free boundary.
        is_frozen = excess <= 1 and not (self._has_obstacle or self._is_degenerate)
        modes = (
            self.waves.modes(slopes[0], inside.shape, wavenumber, stretch.patch, ends.mean()) if is_frozen else Modes()
        )
        commit = partial(self._commit, stages, top, scales, allowed, modes)
        extremes = [(values.min(), values.max()) for values in at_nodes]
        peaks = np.abs(extremes).max(axis=1)
        is_steady = self._kept is not None and not self.gauge.diffuses and excess > _STEADY_EXCESS
        window = Window(
            stretch,
            excess,
            rule.stages,
            peaks,
            self.gauge.implied,
            commit,
            preferred=self._preferred(excess, length) if is_steady else None,
            missed_wave=self._missed_wave(modes.pattern),
            extremes=extremes,
        )
        return self._with_modes(window, modes, length), indicators, scales

    def _missed_wave(self, number: float) -> float:
        """That of a growing wave, if the cells are, or have been, too wide to hold its seed."""
        self._widest_so_far = max(self._widest_so_far, *(np.diff(edges).max() for edges in self.space.edges))
        return number if number * self._widest_so_far > _TOO_WIDE * _RADIANS_PER_POINT * self.space.points else 0.0

    def _terms(self, unknown: int, series: Array, ends: Array) -> tuple[Term, ...]:
        return (Term(Form(), (self.space.series(unknown, series, ends),)),)

    def _commit(self, stages: LineStages, top: list[Array], scales: Array, allowed: float, modes: Modes) -> None:
        level = stages.coefficients(top)
        self.levels = [[level(j, k)[-1].copy() for k in range(order)] for j, order in enumerate(self.orders)]
        self.held = [levels[0] if levels else each[-1] for levels, each in zip(self.levels, top, strict=True)]
        if not self.task.problem.linear:
            self._rates = [each[-1] / stages.length**order for each, order in zip(top, self.orders, strict=True)]
        self.gauge.commit(stages.length, modes)
        if self.sensors.commit():
            self._hold()
            self.gauge.last_break = float(stages.rows.times[-1])
        self._wait -= 1
        if not self.plan and self._wait < 0:
            self._merge(stages.length, scales, _MERGING_SHARE * min(allowed, 3 * self.accuracy.error))

    def _merge(self, length: float, scales: Array, allowed: float) -> None:
        space = self.space
        values = [
            space.on_grid(j, space.nodes, level) * (length / self.rule.stages) ** k / scales[j]
            for j, levels in enumerate(self.levels[: self.outset.shown])
            for k, level in enumerate(levels or [self.held[j]])
        ]
        self._move_to(space.coarsened(np.array(values), allowed, self._lasting, self._widest))
        self._wait = self._idle = min(self._idle + 1, _MOST_IDLE) if self.space is space else 0
