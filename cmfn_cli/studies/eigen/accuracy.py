"""How far eigenpairs are from those of a finer space, and which modes cannot be told apart."""

from dataclasses import dataclass

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import Patch
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.estimate import shortfall
from cmfn_cli.studies.eigen.pairs import Pairs, is_complex, samples

_ROUNDING = 2e-15  # of an eigenvalue, or of its distance from the shift
_INDISTINCT = 1e-12  # likewise; a smaller gap is no evidence that two eigenvalues differ
_APART = 4.0  # times their errors: eigenvalues this far apart are distinct


@dataclass(frozen=True)
class Comparison:
    value_error: float
    mode_error: float  # of a mode in a cluster: its distance from the space that the cluster spans
    kept: float  # the share of the residual that the finer space leaves
    before: Array  # the mode's residual in the finer space
    after: Array  # and the finer mode's
    is_clustered: bool
    gap: float  # to the nearest other eigenvalue, relative


def has_simple_spectrum(problem: Problem) -> bool:
    """Sturm and Liouville: one second-order equation with separate conditions at its ends repeats no eigenvalue."""
    separate = all(len(condition.places) == 1 for condition in problem.conditions)
    return problem.orders.tolist() == [[2]] and separate and not problem.integrals


def _held_back(pairs: Pairs, residual: Array) -> float:
    """What a second solve adds to a mode. The ridge withholds it in both spaces, so their difference hides it."""
    (polish,) = pairs.linear.solve(residual)
    return shortfall(0.0) * float(np.linalg.norm(samples(pairs.system, pairs.system.apply(polish))))


def may_skip_modes(pairs: Pairs) -> bool:
    """Whether the ridge withholds some functions outright, as in a cell 1e-13 wide. The other modes do not show it."""
    return pairs.linear.loses(np.random.default_rng(0).normal(size=pairs.system.count))


def compared(fine: Pairs, chosen: Array, values: Array, modes: tuple[Patch, ...]) -> list[Comparison]:
    system = fine.system
    distances = np.abs(fine.values - fine.shift)
    drifts = np.abs(fine.values[chosen] - values)
    found = []
    for index, value, mode, drift in zip(chosen, values, modes, drifts, strict=True):
        better, state = fine.values[index], system.state_of(mode)
        state /= np.linalg.norm(samples(system, state))
        gaps = np.abs(fine.values - better)
        magnitude = max(abs(better), distances[index])
        nearby = drifts[gaps[chosen] <= 1e-3 * distances[index]].max()
        cluster = gaps <= _APART * nearby + _INDISTINCT * magnitude
        span = np.stack([samples(system, system.apply(fine.weights[k])) for k in np.flatnonzero(cluster)], axis=1)
        own = samples(system, state)
        off_span = np.linalg.norm(span @ np.linalg.lstsq(span, own)[0] - own)
        mixing = _ROUNDING * magnitude / gaps[~cluster].min(initial=np.inf)
        before = fine.residual(state, value)
        after = fine.residual(system.apply(fine.weights[index]), better)
        kept = min(fine.linear.norm(after) / max(fine.linear.norm(before), 1e-300), 1.0)
        # An eigenvalue of zero has no relative error; it is measured against the others' spread.
        size = abs(better) if abs(better) > 1e-9 * distances.max() else distances.max()
        unbalanced = fine.linear.weighting.imbalance(after) + 1e-15
        held_back = _held_back(fine, after)
        value_drift = shortfall(kept) * max(drift, abs(value.imag) * (not is_complex(system.task.problem)))
        found.append(
            Comparison(
                value_error=float((value_drift + held_back * distances[index]) / size + unbalanced),
                mode_error=float(shortfall(kept) * off_span + mixing + held_back + unbalanced),
                kept=kept,
                before=before,
                after=after,
                is_clustered=bool(cluster.sum() > 1),
                gap=float(np.delete(gaps, index).min(initial=np.inf) / size),
            )
        )
    return found
