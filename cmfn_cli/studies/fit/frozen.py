"""Solves on the cells and windows that an adaptive solve has found.

They cost a fraction of that, and vary smoothly with what is fitted (Bock's internal differentiation).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import Fields, Patch
from cmfn_cli.solver.linear import Linearised
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.newton import gauss_newton
from cmfn_cli.solver.outcome import Outcome
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.solver.system import System
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.choice import Candidate
from cmfn_cli.studies.forward import Forward
from cmfn_cli.studies.march.run import Stuck
from cmfn_cli.studies.march.steps import Halt


class Steady(NamedTuple):
    """A steady solution's state, with the factors that found it."""

    linear: Linearised
    state: Array

    def responses(self, *slopes: Array) -> list[Array]:
        """The change of the coefficients for each of these changes of the residual."""
        return self.linear.solve(*(-each for each in slopes))

    def change(self, response: Array) -> Patch:
        return self.linear.system.patch(response, lifted=False)


@dataclass(frozen=True)
class Frozen:
    adapted: Outcome
    monitor: Monitor

    def _system(self, forward: Forward, constants: tuple[float, ...]) -> System:
        task = Task(forward.problem, forward.trials[self.adapted.trial], constants)
        space = Candidate(task, self.adapted.trial, 0.0, True).resumed(self.adapted.stretches[0].mesh)
        assert space
        return System(space, self.monitor.budget)

    def linearised(self, forward: Forward) -> Steady:
        """At the adaptive solution itself, which must be steady."""
        system = self._system(forward, self.adapted.constants)
        return Steady(Linearised(system, state := system.state_of(self.adapted.fields)), state)

    def solve(
        self, forward: Forward, constants: tuple[float, ...], start: Fields | None = None
    ) -> tuple[Outcome, Steady | None] | None:
        """None if the equations cannot be solved there. The outcome's estimate is the adaptive solve's."""
        outcome = replace(self.adapted, constants=constants)
        if march := forward.march(outcome.trial, constants, Goal(outcome.estimate), self.monitor):
            try:
                return replace(outcome, fields=march.replay(self.adapted)), None
            except (Stuck, Halt):
                return None
        system = self._system(forward, constants)
        iterate = gauss_newton(system, start or outcome.fields, keeps_factors=True)
        if not iterate.linear:
            return None
        steady = Steady(iterate.linear, system.lift + system.apply(iterate.weights))
        return replace(outcome, fields=system.patch(iterate.weights)), steady
