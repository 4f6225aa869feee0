"""Initial-value problems, marched window by window in both directions from the initial point."""

from dataclasses import replace

import numpy as np

from cmfn_cli.arrays import Array, gauss_between
from cmfn_cli.model.fields import Fields, Held, Patch, Windows
from cmfn_cli.model.legendre import tables
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.adapt import Goal, Round, adapt, solve_on
from cmfn_cli.solver.estimate import relative
from cmfn_cli.solver.mesh import Mesh
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, Fault, Outcome, Stretch
from cmfn_cli.solver.refinement import first_mesh
from cmfn_cli.solver.sites import GRID_DIMENSIONS, volume_site
from cmfn_cli.solver.steady import guessed
from cmfn_cli.solver.task import Handover, Task, breaks
from cmfn_cli.symbolic.symbols import Pins
from cmfn_cli.trial.build import Trial

_SHORTEST = 1e-13  # of the distance from zero
_MOST_RETRIES = 40
_NOISE = 1e-15


def initial_point(problem: Problem) -> tuple[int, float] | None:
    """The axis along which every condition is given at one position, and that position."""
    if len(problem.box) > GRID_DIMENSIONS and not problem.domain.region:
        return None
    for axis in sorted(range(len(problem.box)), key=lambda axis: axis in problem.domain.space):
        fixing = [condition for condition in problem.conditions if axis in condition.pinned]
        positions = {dict(place)[axis] for condition in fixing for place in condition.places}
        in_region = problem.domain.region and axis in problem.domain.space
        if len(positions) == 1 and problem.orders[:, axis].any() and not in_region:
            alone = all(condition.pinned == (axis,) for condition in fixing)
            if alone and (
                axis not in problem.domain.space
                or len(fixing) == len(problem.conditions) >= problem.orders[:, axis].sum()
            ):
                return axis, positions.pop()
    return None


def joined(axis: int, stretches: tuple[Stretch, ...]) -> Windows:
    ordered = sorted(stretches, key=lambda stretch: stretch.mesh.box[axis])
    edges = [ordered[0].mesh.box[axis][0], *(stretch.mesh.box[axis][1] for stretch in ordered)]
    return Windows(axis, np.array(edges), tuple(stretch.patch for stretch in ordered))


class March:
    """Beside the solution it marches a finer shadow; the gap between them is the error, growth included."""

    def __init__(self, task: Task, later: Trial, trial: int, origin: float, goal: Goal, monitor: Monitor) -> None:
        assert task.marched is not None
        self.task, self.later, self.trial, self.origin, self.goal, self.monitor = (
            task,
            later,
            trial,
            origin,
            goal,
            monitor,
        )
        self.axis = task.marched
        self.whole = first_mesh(task, guessed(task))
        self.stretches: list[Stretch] = []
        self.shadows: dict[int, Patch] = {}
        self.implied = np.zeros(len(task.unknowns))
        self.peaks, self.totals = np.zeros(len(task.unknowns)), np.zeros((2, len(task.unknowns)))
        self.limit: Fault | None = None  # why some window missed its share of the tolerance
        self._offered = 0

    def resume(self, outcome: Outcome) -> None:
        for stretch in outcome.stretches:
            self._record(stretch)
        self.shadows = dict(zip(dict.fromkeys(s.direction for s in outcome.stretches), outcome.shadows, strict=True))

    def solve(self) -> Outcome:
        low, high = self.whole.box[self.axis]
        try:
            fault = self._toward(high, 1) or self._toward(low, -1)
        finally:
            if self.stretches:
                self.monitor.offer(
                    self._outcome(None, finished=False), replace=self.monitor.best is None or self._offered > 0
                )
        return self._outcome(fault, finished=not fault)

    def _record(self, stretch: Stretch) -> None:
        self.stretches.append(stretch)
        self.peaks = np.maximum(self.peaks, stretch.sizes)
        length = np.ptp(stretch.mesh.box[self.axis])
        self.totals = np.hypot(self.totals, length**0.5 * np.array([stretch.errors, stretch.sizes]))

    def _outcome(self, fault: Fault | None, finished: bool) -> Outcome:
        stretches = tuple(self.stretches)
        if not stretches:
            return Outcome(guessed(self.task), NO_DIGITS, fault, self.trial)
        estimate = relative(*self.totals, self.implied * np.ptp(self.whole.box[self.axis]) ** 0.5)
        if finished and estimate > self.goal.tolerance:
            name = self.task.problem.names.coordinates[self.axis]
            growth = f"small errors grow along {name}, as in a chaotic or unstable system. Shorten the interval."
            fault = self.limit or Fault("error_growth", growth)
        estimate = estimate if finished else max(estimate, NO_DIGITS)
        return Outcome(
            joined(self.axis, stretches), estimate, fault, self.trial, stretches, tuple(self.shadows.values())
        )

    def _toward(self, end: float, direction: int) -> Fault | None:
        done = [stretch for stretch in self.stretches if stretch.direction == direction]
        last = done[-1] if done else None
        position = last.mesh.box[self.axis][direction > 0] if last else self.origin
        length = (
            float(np.ptp(last.mesh.box[self.axis]))
            if last
            else abs(end - position) / (1 if len(self.whole.box) == 1 else 8)
        )
        mesh, retries = last.mesh if last else self.whole, 0
        while position != end:
            stop = self._stop(position, length, end)
            found = self._window(mesh, position, stop, last, retries)
            if (
                isinstance(found, Round)
                and found.fault
                and found.fault.status in ("no_solution", "not_unique")
                and retries > 3
            ):
                return found.fault
            if isinstance(found, Fault) or (found.fault and not self._is_as_good_as_it_gets(found, retries)):
                near_miss = isinstance(found, Round) and found.estimate < 1e-9 and retries < 2
                length, retries = abs(stop - position) / (1.7 if near_miss else 4), retries + 1
                if (
                    length < _SHORTEST * abs(position)
                    or retries > _MOST_RETRIES
                    or getattr(found, "status", "") == "memory_limit"
                ):
                    return self._stuck(position, found if isinstance(found, Fault) else found.fault)
                continue
            assert found.assessment
            known, self.limit = found.assessment, self.limit or found.fault
            self._record(
                last := Stretch(
                    found.mesh, found.patch, tuple(known.errors + known.carried), tuple(known.sizes), direction
                )
            )
            self.shadows[direction], self.implied = known.shadow, np.maximum(self.implied, known.implied)
            cut_short = stop in self.whole.edges[self.axis] and not retries
            length = max(self._next_length(found, direction), length / 2 if cut_short else 0)
            mesh, position, retries = self._coarsened(found, stop), stop, 0
            self._report(found, position)
            if length < 1e3 * _SHORTEST * abs(position) and position != end:
                return self._stuck(position, None)
        return None

    def _report(self, found: Round, position: float) -> None:
        name = self.task.problem.names.coordinates[self.axis]
        self.monitor.step(found.loss, f"{name} = {position:.6g}, {found.mesh}")
        if len(self.stretches) > 1.02 * self._offered and (
            self.monitor.best is None or self.monitor.best.estimate >= NO_DIGITS
        ):
            self._offered = len(self.stretches)  # joining the windows every time would take quadratic time
            self.monitor.offer(self._outcome(None, finished=False), replace=True)

    def _is_as_good_as_it_gets(self, found: Round, retries: int) -> bool:
        """Whether a window that missed its goal should stand, because a shorter one would do no better."""
        if not found.fault or found.fault.status in ("no_solution", "not_unique") or found.estimate > 0.05:
            return False
        if len(found.mesh.box) == 1:
            return found.estimate < 1e-12 or (retries > 6 and found.estimate < 1e-8)
        return (
            retries >= 2 or self._tail(found, self.axis, found.mesh.edges[self.axis][[0, -1]]) < 0.03 * found.estimate
        )

    def _stop(self, position: float, length: float, end: float) -> float:
        """The far end of the next window; it falls on a break rather than just past one, but never on a jump condition."""
        direction = np.sign(end - position)
        jumps = [interface.position for interface in self.task.problem.interfaces if interface.axis == self.axis]
        ahead = [
            edge for edge in self.whole.edges[self.axis] if (edge - position) * direction > 0 and edge not in jumps
        ]
        nearest = min(ahead, key=lambda edge: abs(edge - position))
        stop = nearest if abs(nearest - position) < 1.2 * length else position + direction * length
        return float(stop + (nearest - stop) * 0.01 if stop in jumps else stop)

    def _window(self, mesh: Mesh, position: float, stop: float, last: Stretch | None, retries: int) -> Round | Fault:
        low, high = sorted((position, stop))
        inner = self.whole.edges[self.axis]
        mesh = mesh.with_edges(self.axis, np.r_[low, inner[(inner > low) & (inner < high)], high])
        task, shadow = self.task, None
        start: Fields = guessed(task)
        if last:
            task = replace(task, trial=self.later, handover=Handover(position, last.patch))
            start, shadow = Held(last.patch, self.axis, position), self.shadows[last.direction]
        goal = self._window_goal()
        at_break = not last or position in breaks(task.problem)[self.axis]
        most = mesh.shape[self.axis] + (60 if at_break and retries else 3 if len(mesh.box) > 1 else 0)

        def attempt(mesh: Mesh, before: Round | None) -> Round | None:
            return solve_on(
                task, mesh, before.patch if before and before.estimate < 0.01 else start, goal, self.monitor, shadow
            )

        with self.monitor.muted():
            return adapt(task, mesh, attempt, goal, lambda mesh: mesh.shape[self.axis] <= most)

    def _window_goal(self) -> Goal:
        if len(self.whole.box) == 1:  # windows are cheap, and errors may grow by any factor later
            accuracy = max(self.goal.wish, min(self.goal.tolerance * 1e-3, 1e-13))
            return Goal(accuracy, accuracy, floors=1e-9 * self.peaks)
        return Goal(
            self.goal.tolerance / 5,
            max(self.goal.wish, min(self.goal.tolerance / 10, 1e-11)),
            self.goal.cheap / 6,
            0.3 * self.peaks,
        )

    def _spectrum(self, found: Round, axis: int, ends: Array, place: Pins = ()) -> Array:
        """The Legendre coefficients, relative to its size, that the finer solution would have on one interval."""
        assert found.assessment
        degree = found.mesh.degrees[axis]
        positions = gauss_between(ends, degree + 2)[0]
        rough = Mesh(found.mesh.edges, (2,) * len(found.mesh.edges))
        lines = volume_site(rough, self.task.trial.domain, (*place, (axis, ends[0])))
        points = np.repeat(lines.points, len(positions), axis=0)
        points[:, axis] = np.tile(positions, len(lines.points))
        series = tables(ends, degree + 1, positions, [0])[0] * (2 * np.arange(degree + 2) + 1) ** 0.5
        scales = np.maximum(
            np.maximum(found.assessment.sizes, self._window_goal().floors), 1e-9 * found.assessment.implied
        )
        zero, spectrum = (0,) * points.shape[1], np.zeros(degree + 2)
        for unknown, scale in enumerate(scales):
            values = found.assessment.finer.jets(unknown, points, [zero])[zero].reshape(-1, len(positions))
            squares = np.linalg.solve(series, values.T / max(scale, 1e-300)) ** 2
            spectrum = np.maximum(spectrum, np.sqrt(squares @ lines.measure / lines.measure.sum()))
        return spectrum

    def _tail(self, found: Round, axis: int, ends: Array, place: Pins = ()) -> float:
        return float(np.hypot(*self._spectrum(found, axis, ends, place)[-2:]))

    def _next_length(self, found: Round, direction: int) -> float:
        """The length at which the series along the march would just reach the accuracy aimed at."""
        edges, degree = found.mesh.edges[self.axis], found.mesh.degrees[self.axis]
        ends = edges[-2:] if direction > 0 else edges[:2]
        goal = self._window_goal()
        aim = max(0.1 * max(min(goal.tolerance, found.estimate), goal.wish), 3 * _NOISE)
        spectrum = self._spectrum(found, self.axis, ends)
        if (tail := np.hypot(*spectrum[-2:])) > aim / 3:
            growth = max((aim / tail) ** (1 / degree), 0.25)
        else:  # the tail is lost in noise, so go by the last coefficient that is not
            last = max(np.flatnonzero(spectrum > aim / 3).max(initial=0), 1)
            growth = min(max(degree / last, (aim / 1e-3) ** (1 / degree) / (aim / 3) ** (1 / last), 1.05), 4.0)
        return float(growth * np.ptp(ends))

    def _coarsened(self, found: Round, position: float) -> Mesh:
        """Merges neighbouring cells that the solution no longer needs apart."""
        mesh = found.mesh
        for axis, edges in enumerate(mesh.edges):
            if axis == self.axis or self.task.trial.domain.region:
                continue
            aim, kept, index = max(0.01 * found.estimate, 2e-15), list(edges), 1
            while index < len(kept) - 1:
                ends = np.array([kept[index - 1], kept[index + 1]])
                share = (np.ptp(ends) / np.ptp(edges)) ** 0.25
                if (
                    kept[index] not in self.whole.edges[axis]
                    and share * self._tail(found, axis, ends, ((self.axis, position),)) < aim
                ):
                    del kept[index]
                index += 1
            mesh = mesh.with_edges(axis, np.array(kept))
        return mesh

    def _stuck(self, position: float, fault: Fault | None) -> Fault:
        where = f"{self.task.problem.names.coordinates[self.axis]} = {position:.8g}"
        if fault and (not self.stretches or fault.status == "memory_limit"):
            return Fault(fault.status, f"at {where}: {fault.message}")
        latest, usual = np.array(self.stretches[-1].sizes), np.array(self.stretches[len(self.stretches) // 3].sizes)
        if (latest > 5 * usual).any():
            return Fault("blow_up", f"the solution blows up near {where}. End the interval before that.")
        return Fault(
            "singular",
            f"the solution stops being smooth near {where}, or cannot be continued. End the interval before that.",
        )
