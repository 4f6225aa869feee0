"""One round: a solution in one space, and what was learned about it."""

from dataclasses import dataclass, replace

from cmfn_cli.model.fields import Fields, Patch
from cmfn_cli.solver import diagnosis
from cmfn_cli.solver.estimate import Assessment, assess
from cmfn_cli.solver.matrix import NotFinite
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.newton import gauss_newton
from cmfn_cli.solver.outcome import NO_DIGITS, Fault, Outcome, Stretch
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.solver.system import System
from cmfn_cli.spaces.interface import Indicators, Space, Witness

_NEWTON_SHARE = 1 / 30  # of the error aimed at
_NEWTON_STEPS, _BRIEF_NEWTON_STEPS = 40, 20


@dataclass(frozen=True)
class Round:
    space: Space
    patch: Patch
    estimate: float
    indicators: Indicators
    kept: float = 0.0  # the share of the residual that the finer space leaves
    work: float = 0.0  # floating-point operations
    assessment: Assessment | None = None
    fault: Fault | None = None
    witnesses: tuple[Witness, ...] = ()  # of features that the points missed, where those matter most
    warnings: tuple[str, ...] = ()
    eigenvalues: tuple[complex, ...] = ()
    modes: tuple[Patch, ...] = ()
    figures: tuple[tuple[float, ...], tuple[float, ...]] = ((), ())  # errors and sizes, if it has no assessment
    gaps: tuple[float, ...] = ()  # and each unknown's distance from the solution that it was checked against

    def outcome(self, trial: int) -> Outcome:
        known = self.assessment
        errors, sizes = (tuple(known.errors), tuple(known.sizes)) if known else self.figures
        stretches = (Stretch(self.space.mesh, self.patch, errors, sizes),)
        real = tuple(each.real for each in self.eigenvalues)
        imaginary = tuple(each.imag for each in self.eigenvalues)
        found = Outcome(self.patch, self.estimate, self.fault, trial, stretches, (), real, self.modes)
        found = replace(found, amplification=known.amplification if known else 0.0)
        return replace(found, warnings=self.warnings, imaginary=imaginary if any(imaginary) else ())


def solve_in(space: Space, start: Fields, goal: Goal, monitor: Monitor) -> Round | None:
    """None if Newton's method fails."""
    system = System(space, monitor.budget)
    steps = _NEWTON_STEPS if goal.persists else _BRIEF_NEWTON_STEPS
    iterate = gauss_newton(system, start, goal.aim * _NEWTON_SHARE, steps)
    if not iterate.settled:
        return None
    patch = system.patch(iterate.weights)
    del system
    try:
        found, evidence = assess(System(space.finer(), monitor.budget), patch)
    except NotFinite:
        return None
    estimate = found.relative
    fault = diagnosis.singularity(space.task.problem, found)
    witnesses = tuple(found.unseen.witnesses) if found.unseen.matters(estimate) else ()
    is_suspect = found.is_singular or diagnosis.is_becoming_singular(found, iterate.amplification)
    estimate = max(estimate, NO_DIGITS) if is_suspect or found.unseen.voids else estimate
    monitor.step(iterate.loss, f"estimated error {estimate:.1e}, {space.mesh}", iterate.steps)
    names = [space.task.problem.names.unknowns[unknown] for unknown in space.in_l1]
    warnings = tuple(f"{name} has no finite L2 norm, so its error is relative in the L1 norm" for name in names)
    indicators = space.indicators(None if is_suspect else evidence)
    work = iterate.work + found.work
    return Round(space, patch, estimate, indicators, found.kept, work, found, fault, witnesses, warnings)
