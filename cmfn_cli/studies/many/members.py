"""Ordinary solves at given values of a family's parameters."""

from dataclasses import dataclass, replace

import numpy as np

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.errors import InputError
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.members import member
from cmfn_cli.solver.diagnosis import DIVERGED
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import Outcome
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.forward import Forward
from cmfn_cli.studies.limits_at_infinity import with_limits_checked
from cmfn_cli.studies.posedness import check_inflow, ill_posedness
from cmfn_cli.studies.singular_ends import with_ends_checked
from cmfn_cli.trial.build import build_trials

_SHARE, _AIM = 1 / 10, 1 / 300  # of the family's tolerance; interpolation magnifies the members' errors
_CHEAP = 3e8  # floating-point operations, up to which that aim is followed
_NOISE = 0.1  # of its size: an unknown with such an error, in a converged member, is zero but for rounding


class MemberFailed(Exception):
    """With its fault."""


@dataclass(frozen=True)
class Member:
    parameters: Array
    task: Task
    outcome: Outcome

    def values(self, points: Array) -> Array:
        """A row for each unknown."""
        zero = (0,) * points.shape[1]
        return np.array([self.outcome.fields.jets(unknown, points, [zero])[zero] for unknown in self.task.unknowns])

    @property
    def sizes(self) -> Array:
        """Those that its error is relative to."""
        steps = self.outcome.stretches
        volumes = [lengths(step.mesh.box).prod() for step in steps]
        sizes = np.sqrt(np.average(np.square([step.sizes for step in steps]), axis=0, weights=volumes))
        errors = np.sqrt(np.average(np.square([step.errors for step in steps]), axis=0, weights=volumes))
        return np.where(errors > _NOISE * sizes, errors / max(self.outcome.estimate, 1e-300), sizes)


def solve_member(
    family: Problem, axes: tuple[int, ...], parameters: Array, tolerance: float, monitor: Monitor
) -> Member:
    where = family.names.of_point(parameters, axes)
    goal = Goal(_SHARE * tolerance, _AIM * tolerance, _CHEAP)
    monitor.check()
    try:
        own = member(family, dict(zip(axes, parameters.tolist(), strict=True)))
        own = replace(own, settings=replace(own.settings, tolerance=goal.tolerance))
        forward = Forward(own, build_trials(own))
        check_inflow(whole := Task(own, forward.trials[0]))
    except InputError as error:
        raise InputError(f"at {where}, {error.cause}", error.place, error.remedy) from None
    if not (fault := ill_posedness(whole)):
        with monitor.muted():
            outcome = with_ends_checked(own, with_limits_checked(own, forward.solve(goal, monitor)))
        if outcome.estimate <= tolerance:
            return Member(parameters, Task(own, forward.trials[min(outcome.trial, len(forward.trials) - 1)]), outcome)
        fault = outcome.fault or DIVERGED
    raise MemberFailed(replace(fault, message=f"at {where}, {fault.message}"))
