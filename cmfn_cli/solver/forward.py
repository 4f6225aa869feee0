"""A problem with all its constants known, solved by adaptive units: marched if it has an initial point."""

from dataclasses import replace

from cmfn_cli.model.fields import Fields
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.adapt import Goal
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import Outcome
from cmfn_cli.solver.steady import Steady
from cmfn_cli.solver.task import Task
from cmfn_cli.solver.windows import March
from cmfn_cli.spaces.tensor import NotSquare
from cmfn_cli.studies.free_points import surfaces, with_free_points
from cmfn_cli.studies.march import march as marching
from cmfn_cli.studies.march.lines import first_space
from cmfn_cli.studies.march.start import initial_point, is_pointwise
from cmfn_cli.trial.build import Trial, build_trials

_TEN_DIGITS = 1e-10
_ROUGH = Goal(1e-3, 1e-3, stubborn=False)
_FINAL = ("no_solution", "not_unique", "blow_up")  # another trial function would not change these


def wanted_of(trials: list[Trial], index: int, goal: Goal) -> float:
    """The error at which a trial function is kept. One that ignores corners must give ten digits, as the next would."""
    ignores_corners = not any(trials[index].wedges) and any(any(later.wedges) for later in trials[index + 1 :])
    return max(min(goal.tolerance, _TEN_DIGITS), goal.wish) if ignores_corners else goal.tolerance


class Forward:
    def __init__(self, problem: Problem, trials: list[Trial]) -> None:
        self.problem, self.trials = problem, trials
        self.initial = initial_point(problem)
        later = build_trials(problem, self.initial[0]) if self.initial else trials
        self.later = [later[min(index, len(later) - 1)] for index in range(len(trials))]

    def task(self, trial: int, constants: tuple[float, ...] = ()) -> Task:
        return Task(self.problem, self.trials[trial], constants, self.initial[0] if self.initial else None)

    def solve(
        self,
        goal: Goal,
        monitor: Monitor,
        constants: tuple[float, ...] = (),
        start: Fields | None = None,
        earlier: Outcome | None = None,
    ) -> Outcome:
        """Tries each trial function until one serves. `earlier` is a result to go on from."""
        outcomes = []
        for index in range(earlier.trial if earlier else 0, len(self.trials)):
            resumed = earlier if earlier and earlier.trial == index and earlier.stretches else None
            if self.initial:
                outcome = self._march(index, constants, goal, monitor, resumed)
            elif len(self.problem.box) == 1 and surfaces(self.problem):
                outcome = self._switching(self.task(index, constants), index, goal, monitor, start)
            else:
                steady = Steady(self.task(index, constants), index, goal, monitor, self.is_tentative(index))
                outcome = steady.solve(resumed.fields, resumed.stretches[0].mesh) if resumed else steady.solve(start)
            outcomes.append(outcome)
            wanted = goal.tolerance if self.initial else wanted_of(self.trials, index, goal)
            if outcome.estimate <= wanted or (
                outcome.fault and outcome.fault.status in _FINAL and not self.is_tentative(index)
            ):
                break
        return min(reversed(outcomes), key=lambda outcome: outcome.estimate)

    def _switching(self, task: Task, index: int, goal: Goal, monitor: Monitor, start: Fields | None) -> Outcome:
        def solve(problem: Problem, start: Fields) -> Outcome:
            with monitor.muted():
                found = Steady(replace(task, problem=problem), index, goal, monitor).solve(start)
            monitor.step(min(found.estimate, 1.0) ** 2, "moving the places where the equation switches")
            return found

        rough = Steady(task, index, _ROUGH, monitor).solve(start)
        return with_free_points(task, rough, solve, goal.wish)

    def is_tentative(self, index: int) -> bool:
        """A w built from a region's level sets is tried on a single cell only."""
        return self.problem.domain.region is not None and index < len(self.trials) - 1 and not self.initial

    def by_lines(self, index: int, constants: tuple[float, ...], goal: Goal, monitor: Monitor) -> marching.March | None:
        if not self.initial:
            return None
        task = replace(self.task(index, constants), trial=self.later[index])
        try:
            if len(self.problem.box) == 1 or (is_pointwise(task) and first_space(task, self.initial[1], 8)):
                return marching.March(task, self.trials[index], index, self.initial[1], goal, monitor)
        except NotSquare:
            pass
        return None

    def _march(
        self, index: int, constants: tuple[float, ...], goal: Goal, monitor: Monitor, earlier: Outcome | None
    ) -> Outcome:
        assert self.initial
        if march := self.by_lines(index, constants, goal, monitor):
            return march.solve(earlier)
        march = March(self.task(index, constants), self.later[index], index, self.initial[1], goal, monitor)
        if earlier and earlier.estimate >= 1:
            march.resume(earlier)
        outcome = march.solve()
        if (
            outcome.fault
            and outcome.fault.status == "error_growth"
            and len(self.problem.box) > 1
            and outcome.estimate < 1
        ):
            monitor.offer(outcome)
            share = max(goal.tolerance**2 / outcome.estimate / 10, 1e-12)
            again = March(
                march.task, march.later, index, self.initial[1], replace(goal, tolerance=share), monitor
            ).solve()
            return min(outcome, again, key=lambda each: each.estimate)
        return outcome
