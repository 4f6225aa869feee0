"""Eigenvalues and their modes, refined until both meet the tolerance."""

from dataclasses import dataclass, field, replace

import numpy as np

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.model.fields import Patch
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.adapt import adapt
from cmfn_cli.solver.estimate import between_points
from cmfn_cli.solver.matrix import NotFinite
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NEAR_ROUNDING, NO_DIGITS, UNBOUNDED, Fault, Outcome
from cmfn_cli.solver.rounds import Round
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.solver.unseen import Unseen
from cmfn_cli.spaces.interface import Evidence, Indicators, Space
from cmfn_cli.spaces.rows import Site
from cmfn_cli.studies.choice import Candidate, best_of, candidates
from cmfn_cli.studies.eigen.accuracy import Comparison, compared, has_simple_spectrum, may_skip_modes
from cmfn_cli.studies.eigen.bounds import bound_layers
from cmfn_cli.studies.eigen.pairs import Pairs, as_constants, is_complex, joined, nearest
from cmfn_cli.studies.eigen.slices import SPARE, in_order, slices
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.trial.build import Trial

COMPLEX = Fault("complex_eigenvalues", "some of these eigenvalues are complex, and the time to find them ran out.")
_NOT_REAL = 1e-6  # of the distance from the shift; rounding splits a double eigenvalue by less
_CLOSE = 1e-4  # a relative gap below which it is the gap, and not the mesh, that limits a mode's accuracy
_SHARED = 1e-9  # of the distance from the shift: modes of eigenvalues this close are made orthogonal


def _sampled(mode: Patch, site: Site, space: Space) -> Array:
    """Values of the user's unknowns, whose squares add up to the integral."""
    problem, zero = space.task.problem, (0,) * site.points.shape[1]
    roots = np.sqrt(site.measure * lengths(space.mesh.box).prod() * Evaluator(site.points)(problem.volume))
    shown = sorted({column.unknown for column in problem.view.columns})
    return joined(problem, [mode.jets(unknown, site.points, [zero])[zero] * roots for unknown in shown])


def _normalised(pairs: Pairs, chosen: Array) -> tuple[Patch, ...]:
    """Modes whose square integrates to 1, orthogonal where they share an eigenvalue, and positive where first large."""
    system = pairs.system
    done = list[tuple[complex, Array, Array]]()
    site = system.space.quadrature()
    for index in chosen:
        weights, value = pairs.weights[index], pairs.values[index]
        values = _sampled(system.patch(weights), site, system.space)
        for other, other_weights, other_values in done:
            if abs(other - value) <= _SHARED * abs(value - pairs.shift):
                overlap = np.sum(other_values.conj() * values)
                weights = weights - pairs.scaled(other_weights, overlap)
                values = values - overlap * other_values
        first = values[np.argmax(np.abs(values) > 0.3 * np.abs(values).max())]
        scale = np.linalg.norm(values) * first / abs(first)
        done.append((value, pairs.scaled(weights, 1 / scale), values / scale))
    return tuple(system.patch(weights) for _, weights, _ in done)


@dataclass
class _Tally:
    """What the slices of one round have found."""

    indicators: Indicators = field(default_factory=list)
    entries: list[tuple[complex, Patch, Comparison]] = field(default_factory=list)
    hidden: Unseen = field(default_factory=Unseen)
    work: float = 0.0
    is_complex: bool = False
    may_skip: bool = False


def _tally(space: Space, monitor: Monitor) -> _Tally:
    tally, scales = _Tally(), np.ones(len(space.task.unknowns))
    problem = space.task.problem
    for part, coarse in slices(space, monitor):
        chosen = part.chosen(coarse.values)
        values = coarse.values[chosen]
        modes = _normalised(coarse, chosen)
        tally.work += coarse.linear.matrix.work
        coarse_modes = [coarse.system.patch(coarse.weights[index]) for index in chosen]  # with a mean square of 1
        del coarse
        count = part.count + part.behind + SPARE
        fine = nearest(space.finer(), part.shift, count, monitor, spare=SPARE * bool(part.side))
        chosen = part.chosen(fine.values)
        site = fine.system.space.quadrature()
        for index, value, mode, found in zip(chosen, values, modes, compared(fine, chosen, values, modes), strict=True):
            off_norm = abs(np.linalg.norm(_sampled(mode, site, space)) - 1)
            found = replace(found, mode_error=found.mode_error + 2 * float(off_norm))
            error = max(found.value_error, found.mode_error)
            unit = coarse_modes.pop(0)
            tally.hidden += between_points(
                fine.linear, unit, error, as_constants(problem, value), fine.system.state_of(unit), not tally.entries
            )
            is_real = not is_complex(problem) or abs(value.imag) <= max(found.value_error, 1e-14) * abs(value)
            tally.entries.append((complex(value.real if is_real else value), mode, found))
            finer = fine.system.patch(fine.weights[index])
            shares = space.indicators(
                Evidence(finer, min(found.value_error, 1.0), scales, fine.linear.weighting, found.before, found.after)
            )
            tally.indicators = list(map(np.maximum, tally.indicators or shares, shares))
        least = np.maximum(_NOT_REAL * np.abs(values - part.shift), 1e3 * np.abs(values - fine.values[chosen]))
        tally.is_complex |= not is_complex(problem) and bool((np.abs(values.imag) > least).any())
        tally.may_skip |= may_skip_modes(fine)
        tally.work += fine.linear.matrix.work
    tally.entries.sort(key=lambda entry: in_order(np.array(entry[0])))
    return tally


def _numbers(indices: list[int]) -> str:
    *first, last = (str(index + 1) for index in indices)
    return f"s {', '.join(first)} and {last}" if first else f" {last}"


def _verdict(
    problem: Problem, found: list[Comparison], tolerance: float
) -> tuple[float, Fault | None, tuple[str, ...]]:
    """The estimate; and what must be said of modes that are too close to separate."""
    value_error = max(each.value_error for each in found)
    simple = has_simple_spectrum(problem)
    errors = [NO_DIGITS if simple and each.is_clustered else each.mode_error for each in found]
    estimate = float(np.nan_to_num([*(each.value_error for each in found), *errors], nan=NO_DIGITS).max())
    clustered = [k for k, each in enumerate(found) if each.is_clustered]
    mixed = [k for k, error in enumerate(errors) if error > tolerance]
    if mixed and value_error < NEAR_ROUNDING and all(found[k].gap < _CLOSE for k in mixed):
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


def _round(space: Space, goal: Goal, monitor: Monitor) -> Round:
    tally = _tally(space, monitor)
    values, modes, found = zip(*tally.entries, strict=True)
    estimate, fault, warnings = _verdict(space.task.problem, list(found), goal.tolerance)
    hidden = tally.hidden
    worst = max(found, key=lambda each: max(each.value_error, each.mode_error))
    witnesses = tuple(hidden.witnesses) if hidden.matters(min(estimate, max(e.value_error for e in found))) else ()
    estimate = max(estimate + hidden.error + hidden.rounding, NO_DIGITS * hidden.voids)
    fault = None if witnesses else COMPLEX if tally.is_complex else fault
    estimate = max(estimate, NO_DIGITS * (tally.is_complex or tally.may_skip))
    monitor.step(min(estimate, 1.0) ** 2, f"{space.mesh}, estimated error {estimate:.1e}")
    return Round(
        space,
        modes[0],
        estimate,
        tally.indicators,
        worst.kept,
        tally.work,
        None,
        fault,
        witnesses,
        warnings,
        values,
        modes,
    )


def find_eigenvalues(
    problem: Problem, trials: list[Trial], goal: Goal, monitor: Monitor, earlier: Outcome | None
) -> Outcome:
    def solve(candidate: Candidate, _: Outcome | None) -> Outcome:
        lifts = candidate.task.lifts

        def attempt(space: Space, _: Round | None) -> Round:
            try:
                found = _round(space, goal, monitor)
            except NotFinite:  # too few basis functions for this many modes
                return Round(space, lifts, UNBOUNDED, space.indicators(None))
            monitor.offer(replace(found, fault=None).outcome(candidate.index))
            return found

        saved = (
            earlier.stretches[0].mesh if earlier and earlier.stretches and earlier.trial == candidate.index else None
        )
        first = (saved and candidate.resumed(saved)) or candidate.first(lifts, bound_layers(problem))
        found = adapt(first, attempt, goal, candidate.admits)
        return (
            found.outcome(candidate.index)
            if isinstance(found, Round)
            else Outcome(lifts, NO_DIGITS, found, candidate.index)
        )

    return best_of(
        candidates(problem, trials, as_constants(problem, 0.0), goal), solve, earlier.trial if earlier else 0
    )
