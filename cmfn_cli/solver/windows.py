"""Initial-value problems, marched window by window in both directions from the initial point."""

from dataclasses import dataclass, replace

import numpy as np

from cmfn_cli.model.fields import Fields, Held, Patch, Windows
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver import stepping
from cmfn_cli.solver.adapt import ROUNDING, TOO_LARGE, TOO_LONG, Goal, Round, adapt, solve_on
from cmfn_cli.solver.estimate import relative
from cmfn_cli.solver.mesh import Mesh
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, Fault, Outcome, Stretch
from cmfn_cli.solver.refinement import first_mesh
from cmfn_cli.solver.sites import GRID_DIMENSIONS
from cmfn_cli.solver.steady import guessed
from cmfn_cli.solver.task import Handover, Task, breaks
from cmfn_cli.trial.build import Trial

_MOST_RETRIES = 40
_FEW_CELLS = 6
_BACKWARD = Fault(
    "ill_posed",
    "the equation diffuses backward from its initial values, so any error grows without bound. Check its signs.",
)
_ILL_POSED = ("no_solution", "not_unique")


def initial_point(problem: Problem) -> tuple[int, float] | None:
    """The axis along which every condition is given at one position, and that position."""
    domain = problem.domain
    if len(problem.box) > GRID_DIMENSIONS and not domain.region:
        return None
    for axis in sorted(range(len(problem.box)), key=lambda axis: axis in domain.space):
        fixing = [condition for condition in problem.conditions if axis in condition.pinned]
        positions = {dict(place)[axis] for condition in fixing for place in condition.places}
        if len(positions) != 1 or not problem.orders[:, axis].any() or any(c.pinned != (axis,) for c in fixing):
            continue
        # One condition at one end of a space axis may be a boundary value, with boundedness at the other end.
        complete = len(fixing) == len(problem.conditions) >= problem.orders[:, axis].sum()
        if axis not in domain.space or (complete and not domain.region):
            return axis, positions.pop()
    return None


def joined(axis: int, stretches: tuple[Stretch, ...]) -> Windows:
    ordered = sorted(stretches, key=lambda stretch: stretch.mesh.box[axis])
    edges = [ordered[0].mesh.box[axis][0], *(stretch.mesh.box[axis][1] for stretch in ordered)]
    return Windows(axis, np.array(edges), tuple(stretch.patch for stretch in ordered))


@dataclass
class _Front:
    """How far the march has come in one direction."""

    direction: int
    position: float
    length: float  # of the next window
    mesh: Mesh
    last: Stretch | None
    retries: int = 0
    close: bool = False  # whether the last attempt failed with a digit right, as a singular start does
    shock: float | None = None  # where data jumped or clashed, if they have


class March:
    """Beside the solution it marches a finer shadow; the gap between them is the error, growth included."""

    def __init__(self, task: Task, later: Trial, trial: int, origin: float, goal: Goal, monitor: Monitor) -> None:
        assert task.marched is not None
        self.task, self.later, self.trial, self.origin = task, later, trial, origin
        self.goal, self.monitor, self.axis = goal, monitor, task.marched
        self.whole = first_mesh(task, guessed(task))
        self.span = float(np.ptp(self.whole.box[self.axis]))
        self.ordinary = len(self.whole.box) == 1
        self.stretches: list[Stretch] = []
        self.shadows: dict[int, Patch] = {}
        self.peaks = stepping.expected_sizes(task, self.whole)
        self.implied, self.totals = np.zeros(len(task.unknowns)), np.zeros((2, len(task.unknowns)))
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
            self._offer()
        outcome = self._outcome(fault, finished=not fault)
        self.monitor.offer(outcome)
        return outcome

    def _offer(self) -> None:
        if self.stretches and (self.monitor.best is None or self.monitor.best.estimate >= NO_DIGITS):
            self._offered = len(self.stretches)
            self.monitor.offer(self._outcome(None, finished=False), replace=True)

    def _record(self, stretch: Stretch) -> None:
        self.stretches.append(stretch)
        self.peaks = np.maximum(self.peaks, stretch.sizes)
        share = np.ptp(stretch.mesh.box[self.axis]) / self.span
        self.totals = np.hypot(self.totals, share**0.5 * np.array([stretch.errors, stretch.sizes]))

    def _outcome(self, fault: Fault | None, finished: bool) -> Outcome:
        stretches = tuple(self.stretches)
        if not stretches:
            return Outcome(guessed(self.task), NO_DIGITS, fault, self.trial)
        estimate = relative(self.totals[0], self.totals[1], self.implied)
        if finished and estimate > self.goal.tolerance:
            fault = ROUNDING if estimate < 1e-11 else self.limit or self._growth("")
        fields, shadows = joined(self.axis, stretches), tuple(self.shadows.values())
        return Outcome(
            fields, estimate if finished else max(estimate, NO_DIGITS), fault, self.trial, stretches, shadows
        )

    def _where(self, position: float) -> str:
        return f"{self.task.problem.names.coordinates[self.axis]} = {position:.8g}"

    def _growth(self, detail: str) -> Fault:
        cause = f"small errors grow along the march{detail}, as in a chaotic, unstable or ill-posed problem."
        return Fault("error_growth", cause + " Shorten the interval, or ask for a larger tolerance.")

    def _toward(self, end: float, direction: int) -> Fault | None:
        front = _Front(
            direction,
            self.origin,
            abs(end - self.origin) / (1 if self.ordinary else 2 if self.task.trial.domain.region else 8),
            self.whole,
            None,
        )
        for last in self.stretches:
            if last.direction == direction:
                ends = last.mesh.box[self.axis]
                front = _Front(direction, ends[direction > 0], ends[1] - ends[0], last.mesh, last)
        if front.position != end and stepping.runs_backward(self.task, direction):
            return _BACKWARD
        while front.position != end:
            stop = stepping.window_end(self.task, self.whole, front.position, front.length, end)
            goal = self._window_goal(front, stop)
            found = self._window(front, stop, goal)
            if isinstance(found, Round) and self._stands(found, front):
                fault = self._accept(front, found, stop, goal)
            else:
                fault = self._shorten(front, found, stop)
            if front.position != end and (fault := fault or self._is_stuck(front)):
                return fault
        return None

    def _at_break(self, front: _Front) -> bool:
        return not front.last or front.position in breaks(self.task.problem)[self.axis]

    def _window_goal(self, front: _Front, stop: float) -> Goal:
        tolerance = self.goal.tolerance
        if self.ordinary:  # windows are cheap, and errors may grow by any factor later
            accuracy = max(self.goal.wish, min(tolerance * 1e-3, 1e-13))
            return Goal(accuracy, accuracy, floors=1e-9 * self.peaks)
        so_far = float(np.max(self.totals[0] / np.maximum(self.peaks, 1e-300)))
        wish = max(self.goal.wish, min(tolerance / 10, 1e-11), so_far / 10)
        if front.mesh.cells > _FEW_CELLS or self.task.trial.domain.region:  # extra digits are no longer cheap
            wish = max(wish, tolerance / 20)
        if front.shock is not None:  # the solution is singular there, but only for a moment, which counts for little
            tolerance = wish = min(tolerance / 12 * (self.span / abs(stop - front.shock)) ** 0.5, 0.02)
            return Goal(tolerance, wish, floors=0.3 * self.peaks)
        return Goal(tolerance / 5, wish, self.goal.cheap / 6, floors=0.3 * self.peaks)

    def _window(self, front: _Front, stop: float, goal: Goal) -> Round | Fault:
        low, high = sorted((front.position, stop))
        inner = self.whole.edges[self.axis]
        mesh = front.mesh.with_edges(self.axis, np.r_[low, inner[(inner > low) & (inner < high)], high])
        task, shadow = self.task, None
        start: Fields = guessed(task)
        if last := front.last:
            task = replace(task, trial=self.later, handover=Handover(front.position, last.patch))
            start, shadow = Held(last.patch, self.axis, front.position), self.shadows[front.direction]
        most = mesh.shape[self.axis] + (1 if not self.ordinary else 60 if self._at_break(front) and front.close else 0)

        def attempt(mesh: Mesh, before: Round | None) -> Round | None:
            found = solve_on(
                task, mesh, before.patch if before and before.estimate < 0.01 else start, goal, self.monitor, shadow
            )
            # On a region only the units in space are refined, so an error due to the length must end the attempt.
            short = found and not found.fault and task.trial.domain.region and found.estimate > goal.tolerance
            if found and short and stepping.tail(task, found, goal.floors) > 0.03 * found.estimate:
                return replace(found, fault=TOO_LONG)
            return found

        with self.monitor.muted():
            return adapt(task, mesh, attempt, goal, lambda mesh: mesh.shape[self.axis] <= most)

    def _stands(self, found: Round, front: _Front) -> bool:
        """Whether the window met its goal, or a shorter one would do no better."""
        if not found.fault:
            return True
        if found.fault.status in _ILL_POSED or found.estimate > 0.05:
            return False
        if self.ordinary:
            noisy = found.estimate < 1e-9 and found.kept > 0.3
            noisy = noisy and stepping.tail(self.task, found, 1e-9 * self.peaks) < 0.1 * found.estimate
            return found.estimate < 1e-12 or noisy or (front.retries > 6 and found.estimate < 1e-8)
        if found.fault == TOO_LONG:
            return front.retries > 12
        return front.retries > 1 or stepping.tail(self.task, found, self.peaks) < 0.01 * found.estimate

    def _accept(self, front: _Front, found: Round, stop: float, goal: Goal) -> Fault | None:
        assert found.assessment
        known = found.assessment
        front.last = Stretch(
            found.mesh, found.patch, tuple(known.errors + known.carried), tuple(known.sizes), front.direction
        )
        self._record(front.last)
        self.shadows[front.direction], self.implied = known.shadow, np.maximum(self.implied, known.implied)
        if found.estimate > self.goal.tolerance / 10 and found.fault != TOO_LONG:
            self.limit = self.limit or found.fault
        planned = front.length / 2 if stop in self.whole.edges[self.axis] and not front.retries else 0.0
        front.length = max(stepping.next_length(self.task, found, goal, front.direction), planned)
        if front.retries and not self.ordinary and front.shock is None:
            front.length = min(front.length, abs(stop - front.position))
        if front.shock is not None:
            front.length = max(
                front.length, min(2 * abs(stop - front.shock), 2 * abs(stop - front.position)) * (not front.retries)
            )
        front.mesh, front.position, front.retries = (
            stepping.coarsened(self.task, found, goal, self.whole, stop),
            stop,
            0,
        )
        self.monitor.step(found.loss, f"{self._where(stop)}, {found.mesh}")
        if len(self.stretches) > 1.02 * self._offered:  # joining the windows every time would take quadratic time
            self._offer()
        if (known.carried > np.maximum(self.peaks, known.implied)).any():
            if self._is_growing():
                return self._blow_up(stop)
            return self._growth(f", and leave no digit by {self._where(stop)}")
        return None

    def _shorten(self, front: _Front, found: Round | Fault, stop: float) -> Fault | None:
        fault = found if isinstance(found, Fault) else found.fault or TOO_LONG
        front.retries, front.close = front.retries + 1, isinstance(found, Round) and found.estimate < 0.1
        if front.retries > (4 if fault.status in _ILL_POSED or fault == TOO_LARGE else _MOST_RETRIES):
            if fault.status in _ILL_POSED and self._is_growing():
                return self._blow_up(front.position)
            return Fault(fault.status, f"at {self._where(front.position)}: {fault.message}")
        factor = 4.0
        if isinstance(found, Round) and not self.ordinary and fault.status not in _ILL_POSED:
            front.mesh, factor = found.mesh, 2.5
            if self._at_break(front) and (self.task.trial.fitted or front.last or front.retries > 2):
                front.shock, factor = front.position, 20.0 if self.task.trial.domain.region else 250.0
        elif isinstance(found, Round) and found.estimate < 1e-9 and front.retries < 3:
            factor = 1.6
        front.length = abs(stop - front.position) / factor
        return None

    def _is_growing(self) -> bool:
        """Whether the solution has soared while the windows shrank, as it does before a blow-up."""
        if not self.stretches:
            return False
        lengths = [np.ptp(stretch.mesh.box[self.axis]) for stretch in self.stretches]
        latest, usual = self.stretches[-1].sizes, self.stretches[int(np.argmax(lengths))].sizes
        return lengths[-1] < 1e-3 * max(lengths) and bool((np.array(latest) > 3 * np.array(usual)).any())

    def _blow_up(self, position: float) -> Fault:
        return Fault("blow_up", f"the solution blows up near {self._where(position)}. End the interval before that.")

    def _is_stuck(self, front: _Front) -> Fault | None:
        """Windows that shrink without end are closing in on a singularity."""
        covered = abs(front.position - (self.origin if front.shock is None else front.shock))
        if front.length > (1e-13 * abs(front.position) if self.ordinary else 1e-3 * covered):
            return None
        if self._is_growing():
            return self._blow_up(front.position)
        cause = f"the solution stops being smooth near {self._where(front.position)}, or blows up at a point."
        return Fault("singular", cause + " End the interval before that; for a shock, add a little diffusion.")
