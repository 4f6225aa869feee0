"""Which way a problem of many coordinates is solved: the cheapest that may serve first."""

from collections.abc import Callable
from dataclasses import replace

from cmfn_cli import limits
from cmfn_cli.errors import InputError
from cmfn_cli.geometry.region import SOLID
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.members import member
from cmfn_cli.problem.parameters import parameter_axes
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, Outcome
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.many.family import FamilyStudy
from cmfn_cli.studies.networks import Networks

_FIXED_UNITS_FIRST = 6  # coordinates; with more, two thousand fixed units seldom give two digits
_FEW_PROJECTIONS = 2  # each triples their cost
_GRID_LIMITS = ("unresolved", "memory_limit", "time_limit", "no_convergence")
_RARE_CENTRE = (
    "the error is a mean over the volume, nearly all of which lies far from the centre in so many dimensions;"
    " values there, and at corners, may be much less accurate"
)


def family_axes(problem: Problem) -> tuple[int, ...]:
    """Its parameters, if it can be solved member by member; else none."""
    axes, domain = parameter_axes(problem), problem.domain
    is_ordinary = 0 < len(problem.box) - len(axes) <= SOLID + 1 and not (domain.region and len(domain.space) > SOLID)
    is_wanted = problem.settings.method in ("adapt", "auto", "newton") and problem.is_direct and not problem.overrides
    is_large = len(problem.box) > SOLID or problem.needs_members
    return axes if is_ordinary and is_wanted and is_large and len(axes) <= limits.PARAMETERS else ()


def _has_fixed_units(problem: Problem) -> bool:
    return len(problem.box) <= limits.FEW_COORDINATES and not (problem.domain.region or problem.needs_members)


def _are_fixed_units_quick(task: Task) -> bool:
    projections = max(len(ansatz.form.projections) for ansatz in task.trial.ansatz)
    return (
        _has_fixed_units(task.problem)
        and len(task.problem.box) <= _FIXED_UNITS_FIRST
        and projections <= _FEW_PROJECTIONS
    )


def _beyond_networks(problem: Problem) -> str:
    """What a network alone could not answer for; nothing, if it can."""
    features = {
        "eigenvalues and fits are": not problem.is_direct,
        "integrals and delays are": problem.integrals or problem.has_delays,
        "jumps that move are": problem.needs_members,
        "point loads are": problem.has_point_loads,
        "jumps inside a derivative, and parts, are": problem.transmission or problem.interfaces or problem.contacts,
        "infinite intervals are": any(problem.view.choices.maps),
        "'trial' is": problem.overrides,
    }
    return next((name for name, is_used in features.items() if is_used), "")


def check_supported(problem: Problem) -> None:
    method, place = problem.settings.method, problem.equations[0].place
    if problem.needs_members:  # one of them shows whether the parameters were all that was in the way
        member(problem, {axis: sum(problem.box[axis]) / 2 for axis in parameter_axes(problem)})
        if not family_axes(problem):
            raise InputError(
                f"the method {method} does not support a jump that moves with a parameter", place, "Use auto."
            )
    if not problem.is_beyond_grids or family_axes(problem) or (method != "network" and _has_fixed_units(problem)):
        return
    if feature := _beyond_networks(problem):
        raise InputError(f"{feature} not supported by the network that so many coordinates need", place)
    if method not in ("auto", "network"):
        raise InputError(f"the method {method} cannot take so many coordinates", place, "Use auto.")


def is_many(problem: Problem) -> bool:
    """Whether it is for `solve_many`, and not for fixed units or polynomials alone."""
    can_train = problem.settings.method in ("auto", "network") and not _beyond_networks(problem)
    return problem.is_beyond_grids and (can_train or bool(family_axes(problem)))


def or_family(task: Task, tolerance: float, monitor: Monitor, on_grid: Outcome) -> Outcome:
    """With four coordinates a grid is several times as quick, as long as it serves at all."""
    if not (on_grid.fault and on_grid.fault.status in _GRID_LIMITS and (axes := family_axes(task.problem))):
        return on_grid
    return min(on_grid, FamilyStudy(task, axes, tolerance, monitor).solve(), key=lambda each: each.estimate)


def solve_many(
    task: Task,
    tolerance: float,
    monitor: Monitor,
    networks: Networks,
    plainly: Callable[[], Outcome],
    earlier: Outcome | None,
) -> Outcome:
    """`plainly` solves it with fixed units, or on a grid."""
    problem, best = task.problem, None
    can_train = problem.settings.may_train and not _beyond_networks(problem)
    is_training = earlier is not None and networks.can_resume(earlier)
    prefers_network = can_train and (problem.settings.method == "network" or problem.network_keys or is_training)
    if (axes := family_axes(problem)) and not prefers_network:
        best = (study := FamilyStudy(task, axes, tolerance, monitor)).solve()
        if study.has_failed:
            return best
    elif not prefers_network and _are_fixed_units_quick(task):
        best = plainly()
        best = networks.unless_resonant(best) if best.estimate <= tolerance else best
        if best.fault and best.fault.status in ("no_solution", "not_unique") and best.estimate >= NO_DIGITS:
            return best
    if best and (best.estimate <= tolerance or not can_train):
        return best
    trained = networks.without_grid(tolerance, earlier)
    trained = replace(trained, warnings=(_RARE_CENTRE,) * (len(problem.box) > limits.FEW_COORDINATES))
    return best if best and best.estimate < trained.estimate else trained
