"""Problems solved on their whole domain at once, and where Newton's method starts on them."""

import math
from collections.abc import Iterator
from dataclasses import replace

from cmfn_cli.model.fields import Fields, Function, Patch
from cmfn_cli.solver.adapt import adapt
from cmfn_cli.solver.diagnosis import DIVERGED
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import LOOSEST, NO_DIGITS, Fault, Outcome
from cmfn_cli.solver.rounds import Round
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.spaces.interface import Space
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.choice import Candidate
from cmfn_cli.symbolic.symbols import jets_in

ROUGH = Goal(1e-3, 1e-3, persists=False)
_ON_THE_WAY = Goal(0.05, 0.05, persists=False)  # a step of a continuation need only be a start for the next
_TRUSTED = 0.3  # the error below which a round is a better start than the first
_HEIGHTS = (1.0, -1.0, 100.0, 0.01)  # by which G is moved off zero
_EASES = (10.0, 1e3, 1e6)  # factors on the highest derivatives
_FIRST_RATIO, _LARGEST_RATIO, _LEAST_RATIO = 3.0, 10.0, 1.003  # of one such factor to the next
_NEAR_FOLD = 4.0  # the rise in amplification that shows the linearised problem becoming singular


def other_starts(task: Task) -> Iterator[Patch]:
    """G moved off zero, where logarithms, roots and powers have no usable slope."""
    for height in _HEIGHTS:
        shapes = (1 if ansatz.form.projections else ansatz.form.weight for ansatz in task.trial.ansatz)
        yield Patch(
            tuple(Function(a.lift + height * shape) for a, shape in zip(task.trial.ansatz, shapes, strict=True))
        )


class Steady:
    def __init__(self, candidate: Candidate, goal: Goal, monitor: Monitor) -> None:
        self.candidate, self.task, self.goal, self.monitor = candidate, candidate.task, goal, monitor

    def solve(self, start: Fields | None = None, space: Space | None = None) -> Outcome:
        """From the given start, then from the guess, then by continuation, then from other starts."""
        results: list[Round | Fault] = []
        for result in self._attempts(start, space):
            results.append(result)
            is_solution = isinstance(result, Round) and result.estimate < max(LOOSEST, self.goal.tolerance)
            if self.task.problem.linear or is_solution:
                break
        rounds = [result for result in results if isinstance(result, Round)]
        faults = [result for result in results if isinstance(result, Fault)]
        fold = next((fault for fault in faults if fault.status == "no_solution"), None)
        if not rounds:
            return Outcome(self.task.guess, NO_DIGITS, fold or faults[0], self.candidate.index)
        best = min(rounds, key=lambda found: found.estimate)
        if best.estimate > LOOSEST and not self.task.problem.linear:
            best = replace(best, estimate=max(best.estimate, NO_DIGITS), fault=fold or best.fault)
        return best.outcome(self.candidate.index)

    def _attempts(self, start: Fields | None, space: Space | None) -> Iterator[Round | Fault]:
        task = self.task
        can_ease = any(sum(jet.alpha) > 1 for residual in task.residuals for jet in jets_in(residual))
        brief = replace(self.goal, persists=task.problem.linear or not can_ease)
        if start:
            yield self._from(task, start, brief, space)
        yield (found := self._from(task, task.guess, brief))
        plain = self.candidate.first(task.guess)  # the layers of a wild start are not the solution's
        others = (self._from(task, other, brief, plain) for other in other_starts(task) if self.candidate.is_last)
        if isinstance(found, Round) and found.assessment and found.assessment.is_singular:
            yield from others  # from a start with no slope, only rounding would steer a continuation
        if can_ease:
            yield self._continuation()
        if can_ease and self.candidate.is_last:
            yield self._from(task, task.guess, self.goal)
        yield from others

    def _round(self, space: Space, start: Fields, last: Round | None, goal: Goal) -> Round | None:
        start = last.patch if last and last.estimate < _TRUSTED else start
        return self.candidate.solve_in(space, start, last, goal, self.monitor)

    def _from(self, task: Task, start: Fields, goal: Goal, space: Space | None = None) -> Round | Fault:
        def attempt(space: Space, last: Round | None) -> Round | None:
            return self._round(space, start, last, goal)

        offered: list[Patch] = []

        def report(found: Round) -> None:
            if task is self.task:
                offered.append(found.patch)
                revised = self.monitor.best is not None and any(self.monitor.best.fields is patch for patch in offered)
                self.monitor.offer(found.outcome(self.candidate.index), replace=revised)

        first = replace(space, task=task) if space else replace(self.candidate, task=task).first(start)
        return adapt(first, attempt, goal, self.candidate.admits, report, lambda: self.monitor.remaining)

    def _continuation(self) -> Round | Fault:
        """Strengthens the highest derivatives until the problem is easy, then lets go by steps."""
        for ease in _EASES:
            found = self._from(replace(self.task, ease=ease), self.task.guess, _ON_THE_WAY)
            if isinstance(found, Round) and not found.fault:
                break
        else:
            return DIVERGED
        ratio, easy = _FIRST_RATIO, found
        while ease > 1:
            eased = replace(self.task, ease=max(ease / ratio, 1.0))
            if following := self._step(eased, found):
                found = following
                ease = eased.ease
                ratio = min(ratio**1.3, _LARGEST_RATIO)
            elif (ratio := min(ratio, ease) ** 0.4) < _LEAST_RATIO:
                return _fold(easy, found, ease)
        return self._from(self.task, found.patch, self.goal, found.space)

    def _step(self, task: Task, before: Round) -> Round | None:
        def attempt(space: Space, last: Round | None) -> Round | None:
            return self._round(space, before.patch, last, _ON_THE_WAY)

        def admit(space: Space, *_: Round | None) -> bool:  # a step that needs many more cells is too long
            return space.mesh.cells <= math.prod([2 * len(edges) + 2 for edges in before.space.mesh.edges])

        found = adapt(replace(before.space, task=task), attempt, _ON_THE_WAY, admit)
        return found if isinstance(found, Round) and not found.fault else None


def _fold(easy: Round, last: Round, ease: float) -> Fault:
    if (
        not (easy.assessment and last.assessment)
        or last.assessment.amplification < _NEAR_FOLD * easy.assessment.amplification
    ):
        return DIVERGED
    return Fault(
        "no_solution",
        f"no solution was found. There is one with the highest derivatives {ease:.3g} times as strong,"
        " but it turns back there (a fold). Weaken the nonlinear terms, or give a 'guess'.",
    )
