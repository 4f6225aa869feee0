"""A run beside its companion, in both directions from the initial point."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmfn_cli.algebra.budget import TooLarge
from cmfn_cli.arrays import EPSILON
from cmfn_cli.model.fields import Windows
from cmfn_cli.solver.diagnosis import ROUNDING, TOO_LARGE, out_of_time
from cmfn_cli.solver.monitor import Monitor, TooSlow
from cmfn_cli.solver.outcome import LOOSEST, LOOSEST_MARCH, NEAR_ROUNDING, NO_DIGITS, Fault, Outcome
from cmfn_cli.studies.march import diagnosis, run
from cmfn_cli.studies.march.accuracy import PARTED, Pair
from cmfn_cli.studies.march.comparison import Companion
from cmfn_cli.studies.march.course import Course
from cmfn_cli.studies.march.modes import Regrowth
from cmfn_cli.studies.march.pace import Pace
from cmfn_cli.studies.march.record import Record, joined
from cmfn_cli.studies.march.steps import Halt, Window

_SAFETY = 1.5  # on the gap, for a run that is not much better than its companion
_FITTED_SAFETY = 3.0  # and for one whose space is only a quarter richer, which gains little beside a singularity
_OFFERS = 1.02  # growth in the count of windows between offers; joining them every time would take quadratic time
_FEWEST_WINDOWS = 10  # like one that took too long
_LIMITS = ("time_limit", "memory_limit")
_UNRESOLVED = Fault("unresolved", "shorter windows and smaller cells stopped helping. Ask for a larger tolerance.")


class ModeLost(Exception):
    """A mode may grow that earlier windows were too long for, or their cells too wide. The pair must start again."""

    def __init__(self, follows_all: bool = False, wavenumber: float = 0.0) -> None:
        self.follows_all, self.wavenumber = follows_all, wavenumber  # what its accuracies then need


class Allowance(NamedTuple):
    seconds: float  # a pair that will take longer gives up
    judged_after: float
    for_a_window: float = np.inf


def covers(outcome: Outcome, course: Course) -> bool:
    return isinstance(outcome.fields, Windows) and tuple(outcome.fields.edges[[0, -1]]) == course.ends


class PairOfRuns:
    def __init__(
        self, course: Course, pair: Pair, tolerance: float, monitor: Monitor, pace: Pace, allowance: Allowance
    ) -> None:
        self.course, self.pair, self.tolerance, self.monitor = course, pair, tolerance, monitor
        self.task, self.axis, self.pace, self._allowance = course.task, course.axis, pace, allowance
        self.seconds_needed = 0.0  # as forecast, if it gave up
        self.parted_at = 0.0  # the share of the span at which growing errors parted the runs, if they did
        self._began = time.perf_counter()

    def solve(self, earlier: Outcome | None) -> Outcome:
        record = Record.after(earlier, self.course.span, self.axis, len(self.task.unknowns))
        self.pace.note(record.covered, 0.0)
        self.monitor.patience = self._began + self._allowance.for_a_window
        try:
            fault = self._toward(1, record) or self._toward(-1, record)
        except TooSlow:
            self.seconds_needed = _FEWEST_WINDOWS * (time.perf_counter() - self._began)
            fault = out_of_time(self.seconds_needed)
        finally:
            self.monitor.patience = np.inf
            self._offer(record)
        outcome = self._outcome(record, fault, finished=not fault)
        self.monitor.offer(outcome, replace=not fault and self._has_nothing())
        return outcome

    def _has_nothing(self) -> bool:
        best = self.monitor.best
        return best is None or (best.estimate >= NO_DIGITS and not covers(best, self.course))

    def _offer(self, record: Record) -> None:
        if record.stretches and self._has_nothing():
            self.monitor.offer(self._outcome(record, None, finished=False), replace=True)

    def _outcome(self, record: Record, fault: Fault | None, finished: bool) -> Outcome:
        course, index = self.course, self.course.candidate.index
        if not (stretches := tuple(record.stretches)):
            return Outcome(course.guess, NO_DIGITS, fault, index)
        estimate = record.estimate
        # Two rough runs could agree on a shock that moves at the wrong speed.
        if not finished or estimate > 2 * (LOOSEST if course.character.may_shock else LOOSEST_MARCH):
            estimate = max(estimate, NO_DIGITS)
        if finished and estimate > self.tolerance:
            # An ordinary equation's windows are exact but for rounding.
            is_rounding = estimate < NEAR_ROUNDING or (not course.character.dimensions and estimate < LOOSEST)
            fault = diagnosis.error_growth(self.task) if record.grown else ROUNDING if is_rounding else _UNRESOLVED
        is_cut_short = not finished and (fault is None or fault.status in _LIMITS)
        fields = joined(self.axis, stretches, course.ends if is_cut_short else None)
        shadows = tuple(record.shadows.values())
        warnings = tuple(record.warnings[:1])
        return Outcome(fields, estimate, fault, index, stretches, shadows, warnings=warnings, recipe=self.pair[1])

    def _toward(self, direction: int, record: Record) -> Fault | None:
        course = self.course
        last = record.last(direction)
        end = self.course.ends[direction > 0]
        start = position = last.mesh.box[self.axis][direction > 0] if last else course.origin
        if start == end:
            return None
        shadow = last and replace(last, patch=record.shadows.get(direction, last.patch))
        others = (window.stretch for window in course.run(self.pair[0], start, direction, shadow, []))
        companion = Companion(self.task, others, direction)
        history = list[diagnosis.Step]()
        regrowth = Regrowth()
        offered = 0
        missed, largest = np.zeros((2, len(record.implied)))
        safety = _SAFETY if course.character.is_collocated or self.task.trial.is_local else _FITTED_SAFETY
        try:
            for window in course.run(self.pair[1], start, direction, last, record.warnings):
                stretch = window.stretch
                position = window.stretch.mesh.box[self.axis][direction > 0]
                history.append(diagnosis.Step(length := float(np.ptp(stretch.mesh.box[self.axis])), window.peaks))
                self._check_modes(window, length, regrowth)
                record.implied = np.maximum(record.implied, window.implied)
                largest = np.maximum(largest, stretch.sizes)
                gap = companion.gap(stretch, window.site)
                missed = missed + window.missed
                lost = not (gap <= np.maximum(largest, record.implied)).all()
                if (
                    (gap > PARTED * np.maximum(largest, record.implied)).any()
                    and record.foldings > 1
                    and not course.character.has_free_boundary
                ):
                    self.parted_at = self.parted_at or record.covered
                record.foldings += window.foldings
                made = companion.local + EPSILON * largest
                record.grown |= bool(np.isfinite(gap).all()) and diagnosis.has_grown(gap, made, record.foldings)
                errors = np.minimum(safety * gap, 1e3 * largest + 1e-300) + stretch.errors + missed
                record.add(replace(stretch, errors=tuple(errors)))
                if companion.reach(position) and companion.latest:
                    record.shadows[direction] = companion.latest.patch
                self._report(record, position)
                if len(record.stretches) > _OFFERS * offered:
                    offered = len(record.stretches)
                    self._offer(record)
                    if position != end and self._is_too_slow():
                        return diagnosis.out_of_reach(self.task, history, position, self.seconds_needed)
                if lost and record.grown and position != end and not diagnosis.is_closing_in(history):
                    return diagnosis.error_growth(self.task, position)
        except run.Stuck:
            companion.reach(position + direction * 2e-3 * abs(position - course.origin))
            return diagnosis.stopped(self.task, history, course.origin, position, companion.position)
        except Halt as halt:
            return replace(halt.fault, message=f"at {diagnosis.place(self.task, position)}: {halt.fault.message}")
        except TooLarge:
            return TOO_LARGE
        return None

    def _check_modes(self, window: Window, length: float, regrowth: Regrowth) -> None:
        has_regrown = regrowth.is_found(window.foldings / length, length, window.loses)
        if (has_regrown or window.is_pumped) and not self.pair[1].follows_all:
            raise ModeLost(follows_all=True)
        if window.missed_wave > self.pair[1].wavenumber:
            raise ModeLost(wavenumber=window.missed_wave)

    def _report(self, record: Record, position: float) -> None:
        self.pace.note(record.covered, time.perf_counter() - self._began)
        self.monitor.patience = time.perf_counter() + self._allowance.for_a_window
        estimate = record.estimate
        place = diagnosis.place(self.task, position)
        covered = f"{int(100 * record.covered + 1e-6)}% of the span"
        detail = f"{covered}, estimated error {estimate:.1e}, {place}, {record.stretches[-1].mesh}"
        self.monitor.step(min(estimate, 1.0) ** 2, detail)

    def _is_too_slow(self) -> bool:
        if self.pace.elapsed > self._allowance.judged_after:
            left = self.pace.seconds_left()
            self.seconds_needed = self.pace.elapsed + left if left > self._allowance.seconds else 0.0
        return bool(self.seconds_needed)
