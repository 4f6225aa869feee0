"""A problem with all its constants known: marched if it has an initial point, and otherwise solved at once."""

from dataclasses import replace
from functools import cached_property

from cmfn_cli.errors import InputError
from cmfn_cli.model.fields import Fields
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, Outcome
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.choice import Candidate, best_of, candidates, is_hopeless
from cmfn_cli.studies.free_points import surfaces, unsettled, with_free_points
from cmfn_cli.studies.march.collocable import is_square
from cmfn_cli.studies.march.course import Course
from cmfn_cli.studies.march.march import March
from cmfn_cli.studies.march.start import clashes, initial_point, is_pointwise
from cmfn_cli.studies.steady import ROUGH, Steady
from cmfn_cli.symbolic.piecewise import is_jump
from cmfn_cli.symbolic.symbols import Where, jets_in, nodes
from cmfn_cli.trial.build import Trial, build_trials

_GOOD_START = 0.1  # the error below which one space's result starts Newton's method in the next


class Forward:
    def __init__(self, problem: Problem, trials: list[Trial]) -> None:
        self.problem = problem
        self.trials = trials
        self.initial = initial_point(problem)
        if problem.has_delays and not self.is_marched:
            cause = "a delay is supported only where plain initial values let the problem be marched in time"
            raise InputError(cause, problem.equations[0].place)

    @cached_property
    def _marched(self) -> list[Trial]:
        """The trial functions without the initial conditions; none if the problem cannot be marched."""
        if not self.initial:
            return []
        axis, origin = self.initial
        task = Task(self.problem, (trials := build_trials(self.problem, axis))[0], marched=axis)
        has_impulses = any(interface.axis == axis for interface in self.problem.interfaces)
        needs_tree = self.problem.has_curved_switches and (trials[-1].is_local or bool(self.problem.transmission))
        if len(self.problem.box) == 1 or (is_pointwise(task) and not needs_tree and is_square(task, origin)):
            return trials[:1]
        return trials if is_pointwise(task) and not has_impulses and (trials[-1].is_local or not needs_tree) else []

    @cached_property
    def _marches(self) -> list[int]:
        """The trial functions to march with, in turn: one for the whole region while that may serve, then the tree."""
        assert self.initial
        trials = self._marched
        first = next((k for k, trial in enumerate(trials) if any(trial.wedges)), 0)
        if not trials[-1].is_local or trials[first].is_local:
            return [first]
        task = Task(self.problem, trials[0], self.problem.starts, self.initial[0])
        if clashes(task, self.trials[0]) or is_hopeless(self.problem, trials[first], task.lifts):
            return [len(trials) - 1]
        return [first, len(trials) - 1]

    @property
    def is_marched(self) -> bool:
        return bool(self._marched)

    def march(self, index: int, constants: tuple[float, ...], goal: Goal, monitor: Monitor) -> March | None:
        """With one of the trial functions."""
        if not self._marched or not self.initial:
            return None
        task = Task(self.problem, self._marched[index], constants, self.initial[0])
        course = Course(
            Candidate(task, index, goal.tolerance, index == self._marches[-1]),
            self.trials[index],
            self.initial[1],
            monitor,
        )
        return March(course, goal, monitor)

    def _march(self, goal: Goal, monitor: Monitor, constants: tuple[float, ...], earlier: Outcome | None) -> Outcome:
        indices, outcomes = self._marches, []
        for index in indices[indices.index(earlier.trial) :] if earlier and earlier.trial in indices else indices:
            march = self.march(index, constants, goal, monitor)
            assert march
            outcomes.append(march.solve(earlier if earlier and earlier.trial == index else None))
            if not outcomes[-1].fault or not march.gives_way(outcomes[-1]):
                break
        return min(reversed(outcomes), key=lambda outcome: outcome.estimate)

    def solve(
        self,
        goal: Goal,
        monitor: Monitor,
        constants: tuple[float, ...] = (),
        start: Fields | None = None,
        earlier: Outcome | None = None,
    ) -> Outcome:
        """`earlier` is a result to go on from."""
        earlier = earlier if earlier and earlier.stretches else None
        if self.is_marched:
            return self._march(
                goal, monitor, constants, earlier if earlier and earlier.stretches[0].direction else None
            )

        def steady(candidate: Candidate, best: Outcome | None) -> Outcome:
            if len(self.problem.box) == 1 and surfaces(self.problem):
                return _switching(candidate, goal, monitor, start)
            if earlier and earlier.trial == candidate.index and not earlier.stretches[0].direction:
                return Steady(candidate, goal, monitor).solve(
                    earlier.fields, candidate.resumed(earlier.stretches[0].mesh)
                )
            return Steady(candidate, goal, monitor).solve(
                best.fields if best and best.estimate < _GOOD_START else start
            )

        return best_of(candidates(self.problem, self.trials, constants, goal), steady, earlier.trial if earlier else 0)


def _switching(candidate: Candidate, goal: Goal, monitor: Monitor, start: Fields | None) -> Outcome:
    def solve(problem: Problem, start: Fields) -> Outcome:
        with monitor.muted():
            found = Steady(replace(candidate, task=replace(candidate.task, problem=problem)), goal, monitor).solve(
                start
            )
        monitor.step(min(found.estimate, 1.0) ** 2, "moving the places where the equation switches")
        return found

    task = candidate.task
    # Newton's method cannot see a jump, and may wander for long; moving the places does see it.
    if any(is_jump(node) and jets_in(node.args[0]) for r in task.residuals for node in nodes(r, Where)):
        found = with_free_points(task, Outcome(start or task.guess, NO_DIGITS, trial=candidate.index), solve, goal.aim)
        if found.estimate <= goal.tolerance:
            return found
    with monitor.withheld():
        rough = Steady(replace(candidate, is_last=False), ROUGH, monitor).solve(start)
    monitor.offer(unsettled(rough))
    return with_free_points(task, rough, solve, goal.aim)
