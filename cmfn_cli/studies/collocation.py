"""One round on a grid without matrices: a solution in its space, and another in the finer one.

The finer solution is kept, and its gap to the other gives the estimate. GMRES would solve a singular but consistent
system without complaint, so one that may be singular gets no digit here, and goes on to a direct solver.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from cmfn_cli.algebra.scaling import denominators
from cmfn_cli.arrays import Array, rms
from cmfn_cli.model.fields import Fields, Function, Patch, Term, compact
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, UNBOUNDED
from cmfn_cli.solver.rounds import Round
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.spaces.tensor.collocated import CollocatedSpace
from cmfn_cli.spaces.tensor.factored import SingularOperator
from cmfn_cli.spaces.tensor.space import TensorSpace
from cmfn_cli.spaces.tensor.values import on_grid
from cmfn_cli.studies.lookout import Cells, Lookout
from cmfn_cli.studies.matrix_free import ROUNDING_ERROR, Linear, allow, newton, stacked
from cmfn_cli.trial.form import Form

_SAFETY = 2.0
_ILL_CONDITIONED, _SINGULAR = 1e3, 1e9  # responses to noise
_GROWING = 5.0  # the rise in that response, with the degree, that marks a null space coming into view
_SLOWEST = 0.95  # rate of convergence from round to round
_WORTH_PRUNING, _PRUNED = 300_000, 0.02  # coefficients; and the share of the error below which one is not stored
_WORK = 4e4  # floating-point operations that take as long as a round spends on each coefficient


def _patch(space: TensorSpace, coefficients: list[Array]) -> Patch:
    terms = [Term(Form(), (space.series(j, each),)) for j, each in enumerate(coefficients)]
    return Patch(tuple(Function(a.lift, (term,)) for a, term in zip(space.task.trial.ansatz, terms, strict=True)))


def _pruned(space: TensorSpace, coefficients: list[Array], errors: Array) -> tuple[Patch, Array]:
    """And how far that moves each unknown. Every basis function meets the conditions, so those still hold."""
    dropped = [each * (np.abs(each) < _PRUNED * error) for each, error in zip(coefficients, errors, strict=True)]
    moves = [space.root_mean_square(space.on_grid(j, space.nodes, each)) for j, each in enumerate(dropped)]
    functions = _patch(space, [each - small for each, small in zip(coefficients, dropped, strict=True)]).functions
    return Patch(tuple(replace(each, terms=tuple(map(compact, each.terms))) for each in functions)), np.array(moves)


def _gaps(space: TensorSpace, first: Patch, second: Patch) -> Array:
    gaps = (on_grid(first, j, space.nodes) - on_grid(second, j, space.nodes) for j in space.task.unknowns)
    return np.array([space.root_mean_square(each) for each in gaps])


def _indicators(space: TensorSpace, coefficients: list[Array], scales: Array) -> list[Array]:
    by_unknown = [space.indicators(j, each[None] / scales[j]) for j, each in enumerate(coefficients)]
    return [np.max(each, axis=0) for each in zip(*by_unknown, strict=True)]


def _still_to_come(moved: Array, gaps: Array, last: Round) -> Array:
    """Beside a strong singularity more points gain too little to show the error, but the rounds' progress does."""
    rate = min(float(np.max(gaps) / max(np.max(last.gaps), 1e-300)), _SLOWEST)
    return moved * rate / (1 - rate)


def _amplification(fine: Linear, coarse: Linear, scales: Array) -> float:
    """Infinite if the system may be singular."""
    gain = max(fine.amplification(scales := fine.balanced(scales)), 1.0)
    is_sound = gain < _ILL_CONDITIONED or gain < min(_SINGULAR, _GROWING * coarse.amplification(scales))
    return gain if is_sound else np.inf


def collocate(space: CollocatedSpace, start: Fields, last: Round | None, goal: Goal, monitor: Monitor) -> Round | None:
    """None if Newton's method fails."""
    allow(fine := (finer := space.finer()).tensor, monitor)
    try:
        coarse = newton(space.tensor, start, monitor)
        found = coarse and newton(fine, before := _patch(space.tensor, coarse[1]), monitor)
    except SingularOperator:
        return None
    if not coarse or not found:
        return None
    linear, coefficients, left = found
    patch = _patch(fine, found[1])
    values = [linear.rows.value_of(j, partial(stacked, coefficients)) for j in fine.task.unknowns]
    sizes = np.array([fine.root_mean_square(each)[0] for each in values])
    gaps = _gaps(fine, patch, before)
    scales = denominators(gaps, sizes, linear.implied(sizes))
    errors = _SAFETY * gaps + left * scales
    if fine.pins:
        errors += (
            linear.rows.imbalance(linear.rows.values(partial(stacked, coefficients)), linear.slopes, scales) * scales
        )
    if last and last.gaps and last.space.mesh.cells > 1:
        errors = np.maximum(errors, _still_to_come(_gaps(fine, patch, last.patch), gaps, last))
    is_decisive = last is None or np.max(errors / scales) <= goal.tolerance
    if (gain := _amplification(linear, coarse[0], scales) if is_decisive else 1.0) == np.inf:
        return Round(space, patch, NO_DIGITS, space.indicators(None), kept=1.0)
    extremes = [(each.min(), each.max()) for each in values]
    statements = [*((each, None) for each in space.task.residuals), *((c.residual, c) for c in space.task.trial.fitted)]
    lookout = Lookout(space.task, patch, Cells.of(finer.mesh), scales, gain=gain, extremes=extremes)
    hidden = lookout.unseen(statements, float(np.min(errors / scales)))
    errors += (hidden.error + hidden.rounding + ROUNDING_ERROR * (1 + gain)) * scales
    if fine.count > _WORTH_PRUNING:
        patch, moves = _pruned(fine, coefficients, np.minimum(errors, goal.tolerance * scales))
        errors += moves
    estimate = float(np.nan_to_num(np.max(errors / scales), nan=UNBOUNDED))
    witnesses = tuple(hidden.witnesses) if hidden.matters(estimate) else ()
    estimate = max(estimate, NO_DIGITS) if hidden.voids else estimate
    indicators = _indicators(space.tensor, coarse[1], scales)
    tails = _indicators(fine, coefficients, scales)
    kept = min(rms(np.concatenate(tails)) / max(rms(np.concatenate(indicators)), 1e-300), _SLOWEST)
    monitor.step(min(estimate, 1.0) ** 2, f"estimated error {estimate:.1e}, {finer.mesh}")
    made = Round(space, patch, estimate, indicators, kept, _WORK * fine.count, witnesses=witnesses)
    return replace(made, figures=(tuple(errors), tuple(sizes)), gaps=tuple(gaps))
