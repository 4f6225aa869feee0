"""Solve, estimate, refine: the loop that steady problems, windows and eigenvalues share."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cmfn_cli.algebra.scaling import denominators
from cmfn_cli.arrays import Array, rms
from cmfn_cli.model.fields import Fields, Patch
from cmfn_cli.solver import refinement
from cmfn_cli.solver.estimate import Assessment, assess, relative
from cmfn_cli.solver.linear import NotFinite
from cmfn_cli.solver.mesh import Mesh
from cmfn_cli.solver.monitor import Monitor, TooLarge
from cmfn_cli.solver.newton import gauss_newton
from cmfn_cli.solver.outcome import NO_DIGITS, Fault
from cmfn_cli.solver.sites import volume_site
from cmfn_cli.solver.spaces import is_gridded, mesh_space
from cmfn_cli.solver.system import System
from cmfn_cli.solver.task import Task
from cmfn_cli.solver.unseen import Witness

ROUNDING_LEVEL = 2e-14
_SINGULAR = 1e12  # amplification at which rounding in the equations leaves about four digits
_GROWING = 20.0  # the rise in amplification, with the degree, that marks a null space coming into view
_CONSISTENT = 1e-7  # of the data's residual: a singular system that leaves less has solutions

DIVERGED = Fault(
    "no_convergence", "Newton's method found no solution. There may be none; if there is, give a 'guess' near it."
)
TOO_LARGE = Fault("memory_limit", "more units would not fit in memory. Ask for a larger tolerance.")
TOO_LONG = Fault("unresolved", "the solution changes too fast to follow. Ask for a larger tolerance.")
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


@dataclass(frozen=True)
class Goal:
    tolerance: float  # refine until this is met
    wish: float = ROUNDING_LEVEL  # and on to this, while that is cheap
    cheap: float = 6e9  # floating-point operations in one round
    stubborn: bool = True  # whether to go on with finer meshes while there is no sign of a solution
    floors: Array | float = 0.0  # errors count against at least these sizes


@dataclass(frozen=True)
class Round:
    """A solution on one mesh, and what was learned about it."""

    mesh: Mesh
    patch: Patch
    estimate: float
    blame: list[Array]
    kept: float = 0.0
    work: float = 0.0
    assessment: Assessment | None = None
    fault: Fault | None = None
    eigenvalues: tuple[float, ...] = ()
    modes: tuple[Patch, ...] = ()
    loss: float = 0.0
    witnesses: tuple[Witness, ...] = ()  # of features that the points missed, where those matter most
    warnings: tuple[str, ...] = ()


def system_on(task: Task, mesh: Mesh) -> System:
    return System(task, mesh, mesh_space(task, mesh))


def solve_on(
    task: Task, mesh: Mesh, start: Fields, goal: Goal, monitor: Monitor, shadow: Fields | None = None
) -> Round | None:
    """None if Newton's method fails."""
    system = system_on(task, mesh)
    iterate = gauss_newton(
        system, start, monitor, goal.wish / 30, patience=(40 if goal.stubborn else 20) if task.marched is None else 12
    )
    if not iterate.settled:
        return None
    patch = system.patch(iterate.weights)
    del system
    try:
        found = assess(system_on(task, mesh.finer()), patch, monitor, shadow)
    except NotFinite:
        return None
    sizes = np.maximum(found.sizes, goal.floors)
    # A shorter window would have no less rounding in the end, so it is judged without.
    errors = found.errors if task.marched is None else found.errors - found.rounding
    estimate, fault = relative(errors, sizes, found.implied), None
    scales = denominators(found.errors, sizes, found.implied)
    scales = np.maximum(scales, found.errors)
    blame = refinement.indicators(task, mesh, found.finer, scales, found.roughness) if is_gridded(task) else []
    if found.amplification > _SINGULAR and not task.problem.is_certainly_unique:
        estimate = max(estimate, NO_DIGITS)
        fault = NOT_UNIQUE if found.leftover < _CONSISTENT else NO_SOLUTION if task.problem.linear else None
        blame = [np.ones_like(each) for each in blame]
    elif found.amplification > max(1e3, _GROWING * iterate.amplification):
        # Perhaps a null space that the units are only starting to express.
        estimate, blame = max(estimate, NO_DIGITS), [np.ones_like(each) for each in blame]
    witnesses = tuple(found.unseen.witnesses) if found.unseen.matters(estimate) else ()
    estimate = max(estimate, NO_DIGITS) if found.unseen.voids else estimate
    monitor.step(iterate.loss, f"{mesh}, estimated error {estimate:.1e}", iterate.steps)
    work = iterate.work + found.work
    return Round(mesh, patch, estimate, blame, found.kept, work, found, fault, loss=iterate.loss, witnesses=witnesses)


def is_any(_: Mesh) -> bool:
    return True


def is_single(mesh: Mesh) -> bool:
    return mesh.cells == 1


Attempt = Callable[[Mesh, Round | None], Round | None]


def _gap(task: Task, latest: Round, last: Round) -> float:
    """The relative change from one round to the next."""
    assert latest.assessment
    found, site, zero = latest.assessment, volume_site(latest.mesh, task.trial.domain), (0,) * len(latest.mesh.box)
    gaps = [
        rms(np.subtract(*(each.patch.jets(j, site.points, [zero])[zero] for each in (latest, last))), site.measure)
        for j in task.unknowns
    ]
    return float(np.max(gaps / denominators(found.errors, found.sizes, found.implied)))


def _with_hindsight(task: Task, latest: Round, last: Round, best: Round) -> tuple[Round, Round]:
    """The latest and the best round, judged again.

    Beside a strong singularity a higher degree gains too little to show the error, but the rounds' progress does.
    """
    if task.marched is not None or not (latest.assessment and last.assessment) or latest.estimate < 1e-11:
        return latest, best
    rate = np.max(latest.assessment.correction) / max(np.max(last.assessment.correction), 1e-300)
    if not 0.2 < rate < 1 or (latest.kept < 0.6 and latest.mesh.degrees != last.mesh.degrees):
        return latest, best
    gap = _gap(task, latest, last)
    remaining = 1.5 * gap * min(rate, 0.97) / (1 - min(rate, 0.97))
    if best is last:  # the coarser mesh cannot have been better
        best = replace(best, estimate=max(best.estimate, remaining + gap))
    return replace(latest, estimate=max(latest.estimate, remaining)), best


def adapt(
    task: Task,
    mesh: Mesh,
    attempt: Attempt,
    goal: Goal,
    admit: Callable[[Mesh], bool] = is_any,
    report: Callable[[Round], None] = lambda _: None,
) -> Round | Fault:
    """The best round. It carries a fault if it misses the tolerance; a fault alone means there was no round."""
    best: Round | None = None
    last: Round | None = None
    fault, stale, failures = None, 0, 0
    while True:
        try:
            latest = attempt(mesh, last)
        except TooLarge:
            fault = TOO_LARGE
            break
        if latest is None:
            failures += 1
            following = (
                refinement.halved(task, mesh) if failures < 3 and task.marched is None and goal.stubborn else None
            )
            if following is None:
                fault = DIVERGED
                break
            mesh = following
            continue
        if latest.fault:  # a cause is named only once a finer mesh has shown it again
            if latest.fault == TOO_LONG or (last and last.fault and last.fault.status == latest.fault.status):
                return latest
            last, latest = latest, replace(latest, fault=None)
            best = latest if best is None or latest.estimate <= best.estimate else best
            if (following := refinement.refined(task, mesh, latest.blame, 0.0)) is None or not admit(following):
                break
            mesh = following
            continue
        if last and best:
            latest, best = _with_hindsight(task, latest, last, best)
        improved = best is None or latest.estimate < 0.7 * best.estimate
        stale, last = 0 if improved else stale + 1, latest
        best = latest if best is None or latest.estimate < best.estimate else best
        report(best)
        if best.estimate <= min(goal.wish, goal.tolerance) or stale >= _patience(mesh, best.estimate):
            break
        if not goal.stubborn and stale >= 2 and best.estimate > 1e-2:
            break
        # Ten digits are worth a longer wait, where they are coming fast.
        cheap = goal.cheap * (4 if best.estimate > 1e-10 and latest.kept < 0.05 and len(mesh.box) < 3 else 1)
        if best.estimate <= goal.tolerance and (stale or latest.work > cheap or best.estimate <= goal.wish):
            break
        following = refinement.cut_at(task, mesh, list(latest.witnesses)) if latest.witnesses else None
        if (following := following or refinement.refined(task, mesh, latest.blame, latest.kept)) is None:
            break
        if not admit(following):
            fault = TOO_LONG
            break
        mesh = following
    if best is None:
        return fault or DIVERGED
    return best if best.estimate <= goal.tolerance else replace(best, fault=fault or _stalled(task, last or best))


def _patience(mesh: Mesh, estimate: float) -> int:
    """Rounds without gain before giving up. A thin layer gives none until it is nearly resolved."""
    return 2 if estimate < 1e-11 else 3 if estimate < 1e-8 else 10 if len(mesh.box) == 1 else 4


def _stalled(task: Task, last: Round) -> Fault:
    found = last.assessment
    if last.estimate < 1e-11 or (found and found.leftover < 1e-11):
        return ROUNDING
    # A layer too thin for the mesh looks just like a contradiction, unless there is a condition to spare.
    if (
        found
        and task.trial.pins
        and found.kept > 0.99
        and np.max(found.correction / np.maximum(found.errors, 1e-300)) < 1e-4
    ):
        return Fault(
            "no_solution",
            "no solution was found: more units leave the residual as it is. The conditions may contradict each other"
            " or the equations; look for a surplus one.",
        )
    spot = [
        edges[each.argmax() : each.argmax() + 2].mean()
        for edges, each in zip(last.mesh.edges, last.blame, strict=False)
    ]
    where = f" The error is largest near {task.problem.names.of_point(spot)}." if spot and last.mesh.cells > 1 else ""
    return Fault(
        "unresolved",
        f"more units stopped helping; the solution may be singular or too fine.{where} Ask for a larger tolerance.",
    )
