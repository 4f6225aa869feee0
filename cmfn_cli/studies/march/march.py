"""A march, in both directions from the initial point: a run beside its companion, again more finely if need be."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cmfn_cli.algebra.budget import TooLarge
from cmfn_cli.algebra.scaling import denominators
from cmfn_cli.arrays import EPSILON, Array, lengths
from cmfn_cli.model.fields import Patch, Windows
from cmfn_cli.solver.diagnosis import ROUNDING, TOO_LARGE
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import LOOSEST, NO_DIGITS, UNBOUNDED, Fault, Outcome, Stretch
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.product import ProductSpace
from cmfn_cli.studies.choice import Candidate
from cmfn_cli.studies.march import accuracy as planning
from cmfn_cli.studies.march import diagnosis, run
from cmfn_cli.studies.march.accuracy import Accuracy, Pair
from cmfn_cli.studies.march.comparison import Companion
from cmfn_cli.studies.march.evolving import Outset
from cmfn_cli.studies.march.fitted import FittedStepper
from cmfn_cli.studies.march.lines import LineStepper, is_square
from cmfn_cli.studies.march.ordinary import OrdinaryStepper
from cmfn_cli.studies.march.schedule import breaks_along
from cmfn_cli.studies.march.steps import Halt, Stepper, Window, grid_of
from cmfn_cli.trial.build import Trial

_SAFETY = 1.5  # on the gap, for a run that is not much better than its companion
_FITTED_SAFETY = 3.0  # and for one whose space is only a quarter richer, which gains little beside a singularity
_FIRST_SHARE = 1 / 16  # of the span, for a partial differential equation's first window
_OUT_OF_STEP = 0.83  # on the companion's first window, so that the two runs do not share their windows
_PACE_SECONDS = 4.0  # over which the pace of a march is measured
_HOPELESS = 30.0  # times the time left
_ROUNDING_LEVEL = 1e-11
_TEN_DIGITS = 3e-9  # the estimate at which the run, which is finer than its companion, has about that many
_FEW_CELLS = 30  # in all the windows of a march on a line: with so few, ten digits take a second or two
_PAIRS_WITHOUT_A_DIGIT = 3
_GAIN = 0.7  # a finer pair whose estimate is not below this share of the last has stopped helping
_STUMBLES = ("error_growth", "unresolved")  # what may stop a rough pair and not a finer one
_UNRESOLVED = Fault("unresolved", "shorter windows and smaller cells stopped helping. Ask for a larger tolerance.")


def joined(axis: int, stretches: tuple[Stretch, ...]) -> Windows:
    ordered = sorted(stretches, key=lambda stretch: stretch.mesh.box[axis])
    edges = [ordered[0].mesh.box[axis][0], *(stretch.mesh.box[axis][1] for stretch in ordered)]
    return Windows(axis, np.array(edges), tuple(stretch.patch for stretch in ordered))


@dataclass
class _Record:
    """What a pair of runs has covered. Each stretch holds its whole error, with what earlier ones passed on."""

    span: float
    axis: int
    totals: Array  # the root mean square over the whole span so far, of each unknown's error and of the unknown
    implied: Array
    stretches: list[Stretch] = field(default_factory=list)
    shadows: dict[int, Patch] = field(default_factory=dict)  # the companion's last window in each direction
    warnings: list[str] = field(default_factory=list)
    foldings: float = 0.0  # by which the fastest modes may have grown
    grown: bool = False

    def add(self, stretch: Stretch) -> None:
        self.stretches.append(stretch)
        share = np.ptp(stretch.mesh.box[self.axis]) / self.span
        self.totals = np.hypot(self.totals, share**0.5 * np.array([stretch.errors, stretch.sizes]))

    @property
    def estimate(self) -> float:
        ratio = float(np.max(self.totals[0] / denominators(self.totals[0], self.totals[1], self.implied)))
        return min(ratio, UNBOUNDED) if np.isfinite(ratio) else UNBOUNDED

    def last(self, direction: int) -> Stretch | None:
        return next((stretch for stretch in reversed(self.stretches) if stretch.direction == direction), None)


class _OutOfReach(Exception):
    pass


class March:
    """`task` leaves out the initial conditions, which `whole` builds in where it can."""

    def __init__(self, candidate: Candidate, whole: Trial, origin: float, goal: Goal, monitor: Monitor) -> None:
        self.candidate, self.task, self.trial = candidate, (task := candidate.task), candidate.index
        assert task.marched is not None
        self.whole, self.origin = whole, origin
        self.goal, self.monitor, self.axis = goal, monitor, task.marched
        self.dimensions = len(task.problem.box) - 1
        self.span = float(lengths(task.problem.box)[self.axis])
        self._is_square = not self.dimensions or is_square(task, origin)
        self._safety = _SAFETY if self._is_square else _FITTED_SAFETY

    def solve(self, earlier: Outcome | None = None) -> Outcome:
        """An earlier pair of runs is taken up where it stopped; if it covered the span, the next is finer."""
        earlier = earlier if earlier and (earlier.shadows or self._covers(earlier)) else None
        unfinished = earlier if earlier and not self._covers(earlier) else None
        if not self.dimensions:
            return self._pair(planning.ORDINARY, unfinished)
        tolerance, best = self.goal.tolerance, None if unfinished else earlier
        error: float | None = min(planning.first_error(tolerance), tolerance / 3 if best else np.inf)
        ranks = itertools.count(best is not None)
        while error:
            latest = self._pair(planning.pair_at(error, self.dimensions, rank := next(ranks)), unfinished)
            if self._covers(latest):
                is_stalled = bool(best and best is not earlier and _GAIN * best.estimate < latest.estimate < LOOSEST)
                is_stalled |= latest.estimate >= NO_DIGITS and rank + 1 >= _PAIRS_WITHOUT_A_DIGIT
                best = latest if best is None or latest.estimate < best.estimate else best
                is_cheap = self.dimensions == 1 and sum(each.mesh.cells for each in latest.stretches) <= _FEW_CELLS
                aim = min(tolerance, max(self.goal.aim, _TEN_DIGITS)) if is_cheap else tolerance
                error = None if best.estimate <= aim or is_stalled else planning.next_error(error, latest.estimate, aim)
            elif (
                not best and not unfinished and error > tolerance and latest.fault and latest.fault.status in _STUMBLES
            ):
                error = tolerance
            else:
                return replace(best, fault=latest.fault) if best and best.estimate < NO_DIGITS else latest
            unfinished = None
        assert best
        return best

    def _covers(self, outcome: Outcome) -> bool:
        fields, ends = outcome.fields, self.task.problem.box[self.axis]
        return isinstance(fields, Windows) and tuple(fields.edges[[0, -1]]) == ends

    def _pair(self, pair: Pair, earlier: Outcome | None) -> Outcome:
        count = len(self.task.unknowns)
        record = _Record(self.span, self.axis, np.zeros((2, count)), np.zeros(count))
        if earlier:
            for stretch in earlier.stretches:
                record.add(stretch)
            record.shadows = dict(
                zip(dict.fromkeys(s.direction for s in earlier.stretches), earlier.shadows, strict=False)
            )
        try:
            fault = self._toward(1, pair, record) or self._toward(-1, pair, record)
        finally:
            self._offer(record)
        outcome = self._outcome(record, fault, finished=not fault)
        self.monitor.offer(outcome)
        return outcome

    def _offer(self, record: _Record) -> None:
        best = self.monitor.best
        if record.stretches and (best is None or (best.estimate >= NO_DIGITS and not self._covers(best))):
            self.monitor.offer(self._outcome(record, None, finished=False), replace=True)

    def _outcome(self, record: _Record, fault: Fault | None, finished: bool) -> Outcome:
        if not (stretches := tuple(record.stretches)):
            return Outcome(replace(self.task, trial=self.whole).guess, NO_DIGITS, fault, self.trial)
        estimate = record.estimate if finished else max(record.estimate, NO_DIGITS)
        if finished and estimate > self.goal.tolerance:
            # An ordinary equation's windows are exact but for rounding.
            is_rounding = estimate < _ROUNDING_LEVEL or (not self.dimensions and estimate < LOOSEST)
            fault = diagnosis.error_growth(self.task) if record.grown else ROUNDING if is_rounding else _UNRESOLVED
        shadows, warnings = tuple(record.shadows.values()), tuple(record.warnings[:1])
        return Outcome(joined(self.axis, stretches), estimate, fault, self.trial, stretches, shadows, warnings=warnings)

    def _stops(self, start: float, direction: int, perturbed: bool = False) -> list[float]:
        known = breaks_along(self.task.problem, self.axis, perturbed)[::direction]
        return [
            *(each for each in known if (each - start) * direction > 0),
            self.task.problem.box[self.axis][direction > 0],
        ]

    def _stepper(
        self,
        accuracy: Accuracy,
        start: float,
        stops: list[float],
        earlier: Stretch | None,
        plan: dict[float, Mesh] | None = None,
    ) -> Stepper:
        following = (start + stops[0]) / 2
        if not self.dimensions:
            return OrdinaryStepper(self.task, accuracy, start, following, earlier.patch if earlier else None)
        outset = Outset(self.task, self.whole, accuracy, start, following, earlier, plan)
        if self._is_square:
            return LineStepper(outset, self.monitor)
        space = self.candidate.first(self.task.guess)
        assert isinstance(space, ProductSpace)
        return FittedStepper(outset, space, self.monitor)

    def _run(
        self, accuracy: Accuracy, start: float, direction: int, earlier: Stretch | None, warnings: list[str]
    ) -> Iterator[Window]:
        stops = self._stops(start, direction, accuracy.perturbed)
        stepper = self._stepper(accuracy, start, stops, earlier)
        if earlier and start in breaks_along(self.task.problem, self.axis, False):
            stepper.cross(start, (start + stops[0]) / 2)
        length = (
            np.ptp(earlier.mesh.box[self.axis]) if earlier else self.span * (_FIRST_SHARE if self.dimensions else 1)
        )
        length *= _OUT_OF_STEP if accuracy.perturbed else 1
        for window in run.windows(stepper, start, stops, length, self.monitor.check):
            warnings += [] if warnings else stepper.warnings
            yield window

    def _toward(self, direction: int, pair: Pair, record: _Record) -> Fault | None:
        last, end = record.last(direction), self.task.problem.box[self.axis][direction > 0]
        start = position = last.mesh.box[self.axis][direction > 0] if last else self.origin
        if start == end:
            return None
        shadow = last and replace(last, patch=record.shadows.get(direction, last.patch))
        others = (window.stretch for window in self._run(pair[0], start, direction, shadow, []))
        companion, history = Companion(self.task, others, direction), list[diagnosis.Step]()
        missed, largest, pace = (
            np.zeros(len(record.implied)),
            np.zeros(len(record.implied)),
            (time.perf_counter(), start),
        )
        offered = 0
        try:
            for window in self._run(pair[1], start, direction, last, record.warnings):
                stretch, position = window.stretch, window.stretch.mesh.box[self.axis][direction > 0]
                history.append(diagnosis.Step(float(np.ptp(stretch.mesh.box[self.axis])), window.peaks))
                record.implied, largest = np.maximum(record.implied, window.implied), np.maximum(largest, stretch.sizes)
                gap, missed = companion.gap(stretch), missed + window.missed
                lost = not (gap <= np.maximum(largest, record.implied)).all()
                record.foldings += window.foldings
                made = companion.local + EPSILON * largest
                record.grown |= bool(np.isfinite(gap).all()) and diagnosis.has_grown(gap, made, record.foldings)
                errors = np.minimum(self._safety * gap, 1e3 * largest + 1e-300) + stretch.errors + missed
                record.add(replace(stretch, errors=tuple(errors)))
                if companion.reach(position) and companion.latest:
                    record.shadows[direction] = companion.latest.patch
                self._report(record, stretch, position)
                if len(record.stretches) > 1.02 * offered:  # joining the windows every time would take quadratic time
                    offered = len(record.stretches)
                    self._offer(record)
                if lost and record.grown and position != end and not diagnosis.is_closing_in(history):
                    return diagnosis.error_growth(self.task, position)
                pace = self._paced(pace, position, end)
        except run.Stuck:
            companion.reach(position + direction * 2e-3 * abs(position - self.origin))
            return diagnosis.stopped(self.task, history, self.origin, position, companion.position)
        except _OutOfReach:
            return diagnosis.out_of_reach(self.task, position)
        except Halt as halt:
            return replace(halt.fault, message=f"at {self._place(position)}: {halt.fault.message}")
        except TooLarge:
            return TOO_LARGE
        return None

    def _place(self, position: float) -> str:
        return f"{self.task.problem.names.coordinates[self.axis]} = {position:.8g}"

    def _report(self, record: _Record, stretch: Stretch, position: float) -> None:
        estimate = record.estimate
        self.monitor.step(
            min(estimate, 1.0) ** 2, f"{self._place(position)}, {stretch.mesh}, estimated error {estimate:.1e}"
        )

    def _paced(self, mark: tuple[float, float], position: float, end: float) -> tuple[float, float]:
        """Gives up on a partial differential equation that would take far longer than the time left."""
        if not self.dimensions or (seconds := time.perf_counter() - mark[0]) < max(
            _PACE_SECONDS, 0.5 * (mark[0] - self.monitor.began)
        ):
            return mark
        is_under_way = abs(position - mark[1]) < 0.5 * abs(position - self.origin)  # no longer growing geometrically
        if is_under_way and seconds * abs(end - position) > _HOPELESS * self.monitor.remaining * abs(
            position - mark[1]
        ):
            raise _OutOfReach
        return time.perf_counter(), position

    def replay(self, earlier: Outcome) -> Windows:
        """The solution for this task's constants, made so that it differs smoothly from an earlier one's."""
        stretches: list[Stretch] = []
        for direction in dict.fromkeys(stretch.direction for stretch in earlier.stretches):
            if not self.dimensions:  # so accurate that other windows make no difference, and events may move
                stretches += [
                    each.stretch for each in self._run(planning.ORDINARY[1], self.origin, direction, None, [])
                ]
                continue
            meshes = [grid_of(stretch) for stretch in earlier.stretches if stretch.direction == direction]
            ends = [(mesh.box[self.axis][direction < 0], mesh.box[self.axis][direction > 0]) for mesh in meshes]
            space = int(self.axis == 0)
            points = meshes[0].degrees[space] + 1 - int(self.task.problem.orders[0, space])
            accuracy, stops = Accuracy(1e-6, meshes[0].degrees[self.axis], points), self._stops(self.origin, direction)
            plan = {start: mesh for (start, _), mesh in zip(ends, meshes, strict=True)}
            stepper = self._stepper(accuracy, self.origin, stops, None, plan)
            stretches += [window.stretch for window in run.replayed(stepper, ends, stops)]
        return joined(self.axis, tuple(stretches))
