"""Eigenvalues and their modes, refined until both meet the tolerance."""

from dataclasses import dataclass, field, replace

import numpy as np

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.geometry import sampling
from cmfn_cli.model.fields import Patch
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver import refinement
from cmfn_cli.solver.adapt import Goal, Round, adapt, is_any, is_single
from cmfn_cli.solver.estimate import between_points, roughness
from cmfn_cli.solver.forward import wanted_of
from cmfn_cli.solver.linear import NotFinite
from cmfn_cli.solver.mesh import Mesh
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, UNBOUNDED, Fault, Outcome
from cmfn_cli.solver.spaces import is_gridded
from cmfn_cli.solver.steady import as_outcome
from cmfn_cli.solver.system import System
from cmfn_cli.solver.task import Task
from cmfn_cli.solver.unseen import Unseen
from cmfn_cli.studies.eigen.accuracy import Comparison, compared, has_simple_spectrum
from cmfn_cli.studies.eigen.bounds import bound_layers
from cmfn_cli.studies.eigen.pairs import Pairs, nearest
from cmfn_cli.studies.eigen.slices import SPARE, slices
from cmfn_cli.trial.build import Trial

_COMPLEX = Fault("complex_eigenvalues", "some of these eigenvalues are complex, which is not supported yet.")
_CLOSE = 1e-4  # a relative gap below which it is the gap, and not the mesh, that limits a mode's accuracy
_SHARED = 1e-9  # of the distance from the shift: modes of eigenvalues this close are made orthogonal


def _integral_weights(system: System) -> tuple[Array, Array]:
    domain, mesh, site = system.task.trial.domain, system.mesh, system.inside.site
    if domain.region and len(domain.space) == len(mesh.box):
        return sampling.interior(domain.region, mesh.edges, 2 * max(mesh.degrees) + 10, crowd=True)
    return site.points, site.measure * lengths(mesh.box).prod()


def _normalised(pairs: Pairs, chosen: Array) -> tuple[Patch, ...]:
    """Modes whose square integrates to 1, orthogonal where they share an eigenvalue."""
    system = pairs.system
    points, measure = _integral_weights(system)
    zero, done = (0,) * points.shape[1], list[tuple[complex, Array, Array]]()
    for index in chosen:
        weights, value = pairs.weights[index], pairs.values[index]
        mode = system.patch(weights)
        values = np.concatenate([mode.jets(j, points, [zero])[zero] * np.sqrt(measure) for j in system.task.unknowns])
        for other, other_weights, other_values in done:
            if abs(other - value) <= _SHARED * abs(value - pairs.shift):
                overlap = values @ other_values
                weights, values = weights - overlap * other_weights, values - overlap * other_values
        scale = np.linalg.norm(values) * np.sign(values[np.argmax(np.abs(values) > 0.3 * np.abs(values).max())])
        done.append((value, weights / scale, values / scale))
    return tuple(system.patch(weights) for _, weights, _ in done)


@dataclass
class _Tally:
    """What the slices of one round have found."""

    blame: list[Array]
    entries: list[tuple[float, Patch, Comparison]] = field(default_factory=list)
    hidden: Unseen = field(default_factory=Unseen)
    work: float = 0.0
    is_complex: bool = False


def _tally(task: Task, mesh: Mesh, monitor: Monitor) -> _Tally:
    tally, scales = _Tally([np.zeros(size) for size in mesh.shape]), np.ones(len(task.unknowns))
    for part, coarse in slices(task, mesh, monitor):
        chosen = part.chosen(coarse.values)
        values, modes = coarse.values[chosen], _normalised(coarse, chosen)
        tally.work += coarse.linear.factors.work
        del coarse
        count = part.count + part.behind + SPARE
        fine = nearest(task, mesh.finer(), part.shift, count, monitor, spare=SPARE * bool(part.side))
        chosen = part.chosen(fine.values)
        for index, value, mode, found in zip(chosen, values, modes, compared(fine, chosen, values, modes), strict=True):
            error, unit = max(found.value_error, found.mode_error), _of_unit_size(fine, mode)
            tally.hidden += between_points(fine.linear, unit, error, (value.real,), found.state, not tally.entries)
            tally.entries.append((float(value.real), mode, found))
            if is_gridded(task):
                finer, rough = fine.system.patch(fine.weights[index]), roughness(fine.linear, found.residual)
                shares = refinement.indicators(task, mesh, finer, scales, rough)
                tally.blame = [np.maximum(*pair) for pair in zip(tally.blame, shares, strict=True)]
        settled = np.allclose(np.sort(np.abs(values)), np.sort(np.abs(fine.values[chosen])), rtol=1e-6)
        tally.is_complex |= settled and (np.abs(values.imag) > 1e-3 * np.abs(values - part.shift)).any()
        tally.work += fine.linear.factors.work
    tally.entries.sort(key=lambda entry: entry[0])
    return tally


@dataclass(frozen=True)
class _Scaled:
    mode: Patch
    factor: float

    def jets(self, unknown: int, points: Array, alphas: list) -> dict:
        return {alpha: self.factor * value for alpha, value in self.mode.jets(unknown, points, alphas).items()}


def _of_unit_size(pairs: Pairs, mode: Patch) -> _Scaled:
    """With a root mean square of 1, where the mode's square integrates to 1."""
    return _Scaled(mode, float(np.sqrt(pairs.system.inside.site.measure.sum() * lengths(pairs.system.mesh.box).prod())))


def _numbers(indices: list[int]) -> str:
    *first, last = (str(index + 1) for index in indices)
    return f"s {', '.join(first)} and {last}" if first else f" {last}"


def _verdict(
    problem: Problem, found: list[Comparison], tolerance: float
) -> tuple[float, Fault | None, tuple[str, ...]]:
    """The estimate; and what must be said of modes that are too close to separate."""
    value_error, simple = max(each.value_error for each in found), has_simple_spectrum(problem)
    errors = [NO_DIGITS if simple and each.is_clustered else each.mode_error for each in found]
    estimate, clustered = max(value_error, *errors), [k for k, each in enumerate(found) if each.is_clustered]
    mixed = [k for k, error in enumerate(errors) if error > tolerance]
    if mixed and value_error < 1e-11 and all(found[k].gap < _CLOSE for k in mixed):
        cause = (
            f"every eigenvalue is good to {value_error:.0e}, but mode{_numbers(mixed)} may be mixed with a neighbour,"
            " whose eigenvalue is too close to separate. If the problem is symmetric, solve half of it for each parity."
        )
        return estimate, Fault("close_modes", cause), ()
    warning = (
        f"mode{_numbers(clustered or [0])} cannot be separated from a neighbour, whose eigenvalue is the same within"
        " the error. Each is some mixture, and the estimate holds for the eigenvalues and the space that the modes span"
    )
    return estimate, None, (warning,) if clustered else ()


def _round(task: Task, mesh: Mesh, goal: Goal, monitor: Monitor) -> Round:
    tally = _tally(task, mesh, monitor)
    values, modes, found = zip(*tally.entries, strict=True)
    estimate, fault, warnings = _verdict(task.problem, list(found), goal.tolerance)
    hidden, worst = tally.hidden, max(found, key=lambda each: max(each.value_error, each.mode_error))
    witnesses = tuple(hidden.witnesses) if hidden.matters(min(estimate, max(e.value_error for e in found))) else ()
    estimate = max(estimate + hidden.error + hidden.rounding, NO_DIGITS * hidden.voids)
    fault = None if witnesses else _COMPLEX if tally.is_complex else fault
    monitor.step(min(estimate, 1.0) ** 2, f"{mesh}, estimated error {estimate:.1e}")
    return Round(
        mesh,
        modes[0],
        estimate,
        tally.blame,
        worst.kept,
        tally.work,
        None,
        fault,
        values,
        modes,
        0.0,
        witnesses,
        warnings,
    )


def find_eigenvalues(
    problem: Problem, trials: list[Trial], goal: Goal, monitor: Monitor, earlier: Outcome | None
) -> Outcome:
    outcomes = []
    for index in range(earlier.trial if earlier else 0, len(trials)):
        task = Task(problem, trials[index], (0.0,))

        def attempt(mesh: Mesh, _: Round | None, task: Task = task, index: int = index) -> Round | None:
            try:
                found = _round(task, mesh, goal, monitor)
            except NotFinite:  # too few basis functions for this many modes
                return Round(mesh, task.lifts, UNBOUNDED, [np.ones(size) for size in mesh.shape])
            monitor.offer(as_outcome(replace(found, fault=None), index))
            return found

        if earlier and earlier.trial == index and earlier.stretches:
            mesh = earlier.stretches[0].mesh
        else:
            mesh = refinement.first_mesh(task, task.lifts, bound_layers(problem))
        found = adapt(task, mesh, attempt, goal, is_single if index < len(trials) - 1 else is_any)
        outcomes.append(
            as_outcome(found, index) if isinstance(found, Round) else Outcome(task.lifts, NO_DIGITS, found, index)
        )
        if outcomes[-1].estimate <= wanted_of(trials, index, goal):
            break
    return min(outcomes, key=lambda outcome: outcome.estimate)
