"""Problems solved on their whole domain at once."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmfn_cli.model.fields import Fields, Function, Patch
from cmfn_cli.solver.adapt import DIVERGED, Goal, Round, adapt, is_any, is_single, solve_on
from cmfn_cli.solver.mesh import Mesh
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, Fault, Outcome, Stretch
from cmfn_cli.solver.refinement import first_mesh
from cmfn_cli.solver.task import Task
from cmfn_cli.symbolic.symbols import jets_in

_ROUGH = Goal(1e-3, 1e-3, stubborn=False)
_NEAR_FOLD = 4.0  # the rise in amplification that shows the linearised problem becoming singular


def guessed(task: Task) -> Patch:
    """The user's guess, or G for the unknowns that have none."""
    return Patch(tuple(Function(task.problem.guess.get(j, task.trial.ansatz[j].lift)) for j in task.unknowns))


def other_starts(task: Task) -> Iterator[Patch]:
    """G moved off zero, where logarithms, roots and powers have no usable slope."""
    for height in (1.0, -1.0, 100.0, 0.01):
        yield Patch(
            tuple(Function(a.lift + height * (1 if a.form.projections else a.form.weight)) for a in task.trial.ansatz)
        )


def as_outcome(found: Round, trial: int) -> Outcome:
    known = found.assessment
    stretch = Stretch(
        found.mesh, found.patch, tuple(known.errors) if known else (), tuple(known.sizes) if known else ()
    )
    return Outcome(
        found.patch,
        found.estimate,
        found.fault,
        trial,
        (stretch,),
        constants=found.eigenvalues,
        modes=found.modes,
        warnings=found.warnings,
    )


class Steady:
    def __init__(self, task: Task, trial: int, goal: Goal, monitor: Monitor, single_cell: bool = False) -> None:
        self.task, self.trial, self.goal, self.monitor, self.single_cell = task, trial, goal, monitor, single_cell

    def solve(self, start: Fields | None = None, mesh: Mesh | None = None) -> Outcome:
        """From the given start, then from G, then by continuation, then from other starts."""
        results: list[Round | Fault] = []
        for result in self._attempts(start, mesh):
            results.append(result)
            if self.task.problem.linear or (
                isinstance(result, Round) and result.estimate < max(1e-3, self.goal.tolerance)
            ):
                break
        rounds = [result for result in results if isinstance(result, Round)]
        faults = [result for result in results if isinstance(result, Fault)]
        fold = next((fault for fault in faults if fault.status == "no_solution"), None)
        if not rounds:
            return Outcome(guessed(self.task), NO_DIGITS, fold or faults[0], self.trial)
        best = min(rounds, key=lambda found: found.estimate)
        if best.estimate > 1e-2 and not self.task.problem.linear:
            best = replace(best, estimate=max(best.estimate, NO_DIGITS), fault=fold or best.fault)
        return as_outcome(best, self.trial)

    def _attempts(self, start: Fields | None, mesh: Mesh | None) -> Iterator[Round | Fault]:
        can_ease = any(sum(jet.alpha) > 1 for residual in self.task.residuals for jet in jets_in(residual))
        brief = replace(self.goal, stubborn=self.task.problem.linear or not can_ease)
        if start:
            yield self._from(self.task, start, brief, mesh)
        yield self._from(self.task, guessed(self.task), brief)
        if can_ease:
            yield self._continuation()
            yield self._from(self.task, guessed(self.task), self.goal)
        for other in other_starts(self.task):
            yield self._from(self.task, other, brief)

    def _from(self, task: Task, start: Fields, goal: Goal, mesh: Mesh | None = None) -> Round | Fault:
        def attempt(mesh: Mesh, last: Round | None) -> Round | None:
            trusted = last and last.assessment and last.estimate < 0.3
            return solve_on(task, mesh, last.patch if last and trusted else start, goal, self.monitor)

        offered: list[Patch] = []

        def report(found: Round) -> None:
            if task is self.task:
                offered.append(found.patch)
                revised = self.monitor.best is not None and any(self.monitor.best.fields is patch for patch in offered)
                self.monitor.offer(as_outcome(found, self.trial), replace=revised)

        return adapt(
            task,
            mesh or first_mesh(task, start),
            attempt,
            goal,
            is_single if self.single_cell else is_any,
            report,
        )

    def _continuation(self) -> Round | Fault:
        """Strengthens the highest derivatives until the problem is easy, then lets go by steps."""
        for ease in (10.0, 1e3, 1e6):
            found = self._from(replace(self.task, ease=ease), guessed(self.task), _ROUGH)
            if isinstance(found, Round) and not found.fault:
                break
        else:
            return DIVERGED
        ratio, easy = 3.0, found
        while ease > 1:
            eased = replace(self.task, ease=max(ease / ratio, 1.0))
            following = self._step(eased, found)
            if following:
                found, ease, ratio = following, eased.ease, min(ratio**1.3, 10.0)
            elif (ratio := min(ratio, ease) ** 0.4) < 1.003:
                assert found.assessment and easy.assessment
                if found.assessment.amplification < _NEAR_FOLD * easy.assessment.amplification:
                    return DIVERGED
                return Fault(
                    "no_solution",
                    f"no solution was found. There is one with the highest derivatives {ease:.3g} times as strong,"
                    " but it turns back there (a fold). Weaken the nonlinear terms, or give a 'guess'.",
                )
        return self._from(self.task, found.patch, self.goal, found.mesh)

    def _step(self, task: Task, before: Round) -> Round | None:
        def attempt(mesh: Mesh, last: Round | None) -> Round | None:
            return solve_on(task, mesh, before.patch, _ROUGH, self.monitor)

        most = 2 * np.array(before.mesh.shape) + 4
        found = adapt(task, before.mesh, attempt, _ROUGH, lambda mesh: bool((mesh.shape <= most).all()))
        return found if isinstance(found, Round) and not found.fault else None
