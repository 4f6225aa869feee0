"""Why a solve falls short. A cause is named only on evidence that survives refinement; else it is `unresolved`."""

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.estimate import Assessment
from cmfn_cli.solver.outcome import LOOSEST, NEAR_ROUNDING, Fault
from cmfn_cli.spaces.task import Task

_ILL_CONDITIONED = 1e3
_GROWING = 20.0  # the rise in amplification, with the degree, that marks a null space coming into view
_CONSISTENT = 1e-11  # of the data's residual: a singular system that leaves less has solutions
_NEARLY_CONSISTENT = 1e-3  # and so has one that leaves less than this, if its residual is falling
_STUCK = 0.9  # the share of the residual that a finer space leaves
_UNMOVED = 0.99  # of the residual, left by a finer space
_AGREEING, _STEADY = 3, 0.7  # rounds, and the least ratio of their figures
_SLIGHT = 0.1  # of the incompatibility: other errors this small cannot be its cause
_IDLE = 1e-4  # of the error: a correction this small does nothing about it

DIVERGED = Fault(
    "no_convergence", "Newton's method found no solution. There may be none; if there is, give a 'guess' near it."
)
TIME_LIMIT = Fault("time_limit", "the time ran out. Go on with --resume, or raise --max-seconds.")
TOO_LARGE = Fault(
    "memory_limit", "a finer mesh would not fit in memory. Ask for a larger tolerance, or raise --max-memory."
)
ROUNDING = Fault(
    "rounding_limit", "rounding errors, which this problem magnifies, set the limit. Ask for a larger tolerance."
)
NO_SOLUTION = Fault(
    "no_solution",
    "to working precision the problem has no solution: the equations with zero data already have one, and these"
    " data drive it without bound (a resonance, or fluxes that do not balance the sources)."
    " Change a parameter or a condition.",
)
NOT_UNIQUE = Fault(
    "not_unique",
    "the solution is not unique to working precision: some function can be added to it without upsetting any"
    " equation or condition. Add a condition that fixes it, such as a value at one point.",
)
UNBALANCED = Fault(
    "no_solution",
    "the problem has no solution: the conditions contradict each other or the equations. A value given at one point, or"
    " a mean, would have to act as a source. Check that the fluxes balance the sources, or remove that value.",
)
CONTRADICTION = Fault(
    "no_solution",
    "no solution was found: a finer mesh leaves the residual as it is. The conditions may contradict each other"
    " or the equations; look for a surplus one.",
)


def about(seconds: float) -> str:
    """A forecast deserves one digit."""
    return f"{float(f'{seconds:.1g}'):,.10g}"


def out_of_time(seconds: float) -> Fault:
    """For a solve that stops early."""
    cause = f"the tolerance is out of reach in the time allowed: it would take {about(seconds)} s or more."
    return Fault("time_limit", cause + " Raise --max-seconds, or ask for a larger tolerance.")


def singularity(problem: Problem, found: Assessment) -> Fault | None:
    """What one round suggests, if its linearised problem is singular. The next round must show it again."""
    if not found.is_singular:
        return None
    if problem.is_certainly_unique:
        return ROUNDING
    is_stuck = found.kept > _STUCK
    if found.leftover < (_CONSISTENT if is_stuck else _NEARLY_CONSISTENT):
        return NOT_UNIQUE
    return None if not is_stuck else NO_SOLUTION if problem.linear else DIVERGED


def was_solvable(rounds: list[Assessment]) -> bool:
    """Whether an earlier round had digits under the same amplification, so that the last has only added rounding."""
    *earlier, last = rounds
    regular = (each for each in earlier if not each.is_singular and each.relative < LOOSEST)
    return last.is_singular and any(_GROWING * each.amplification > last.amplification for each in regular)


def is_unbalanced(rounds: list[Assessment], tolerance: float) -> bool:
    """Whether the last rounds agree on an incompatibility that the tolerance does not allow, and on little else."""
    sizes = [each.incompatibility for each in rounds[-_AGREEING:]]
    if len(sizes) < _AGREEING or not max(tolerance, NEAR_ROUNDING) < min(sizes) > _STEADY * max(sizes):
        return False
    rest = [np.max(each.correction / each.denominators) + each.unseen.error for each in rounds[1 - _AGREEING :]]
    return bool(max(rest) < _SLIGHT * min(sizes))


def is_becoming_singular(found: Assessment, coarser: float) -> bool:
    """`coarser` is the amplification in the space that was solved in."""
    return found.amplification > max(_ILL_CONDITIONED, _GROWING * coarser)


def stalled(task: Task, estimate: float, found: Assessment | None, spot: Array | None) -> Fault:
    """For when refinement has stopped helping."""
    if estimate < NEAR_ROUNDING or (found and found.leftover < NEAR_ROUNDING and not found.unseen.matters(estimate)):
        return ROUNDING
    # A layer too thin for the mesh looks just like a contradiction, unless there is a condition to spare.
    has_spare = any(len(condition.pinned) > 1 for condition in task.problem.conditions) and len(task.unknowns) == 1
    if (
        found
        and has_spare
        and found.kept > _UNMOVED
        and np.max(found.correction / np.maximum(found.errors, 1e-300)) < _IDLE
    ):
        return CONTRADICTION
    where = "" if spot is None else f" The error is largest near {task.problem.names.of_point(spot)}."
    reached = f" at an error of about {estimate:.0e}" if estimate < 1e-2 else ""
    cause = f"refinement stopped helping{reached}; the solution may be singular or too fine.{where}"
    return Fault("unresolved", cause + " Ask for a larger tolerance.")
