"""One round on a grid without matrices: Newton's method with GMRES, here and in a finer space.

The finer solution is kept, and its gap to the other gives the estimate. GMRES would solve a singular but consistent
system without complaint, so a problem that magnifies noise gets no digit here, and goes on to a direct solver.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cmfn_cli.algebra import krylov
from cmfn_cli.algebra.scaling import denominators, implied_sizes
from cmfn_cli.arrays import EPSILON, Array, lengths
from cmfn_cli.model.fields import Fields, Function, Patch, Term
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, UNBOUNDED
from cmfn_cli.solver.rounds import Round
from cmfn_cli.solver.stopping import Goal
from cmfn_cli.spaces.rows import NEGLIGIBLE, strength
from cmfn_cli.spaces.tensor.collocated import CollocatedSpace
from cmfn_cli.spaces.tensor.factored import SingularOperator
from cmfn_cli.spaces.tensor.rows import GridRows, Slopes, averaged
from cmfn_cli.spaces.tensor.separable import Eigenbases, separable
from cmfn_cli.spaces.tensor.space import TensorSpace
from cmfn_cli.spaces.tensor.values import on_grid
from cmfn_cli.studies.lookout import Cells, Lookout
from cmfn_cli.trial.form import Form

_COPIES = 2 * krylov.RESTART + 40  # of the coefficients, held at once
_NEWTON_STEPS, _CYCLES = 25, 8
_REDUCTION = {True: 1e-5, False: 1e-3}  # of the residual in one step, by whether the problem is linear
_USABLE = 0.3  # the most that a step may leave
_SETTLED = 1e-3  # of the first correction: an iteration that stopped sooner would make the two solutions look alike
_NOISE = 1e-9  # a relative correction below this that no longer halves is rounding
_SHORTEST_STEP = 0.02
_SAFETY = 2.0
_WELL_POSED = 1e4  # the most that the response to noise may be
_PROBE_REDUCTION = 1e-4
_SLOWEST = 0.95  # rate of convergence from round to round
_WORK = 4e4  # floating-point operations that take as long as a round spends on each coefficient
_ROUNDING = 30 * EPSILON


@dataclass
class _Linear:
    """The rows at some coefficients, linearised and preconditioned."""

    rows: GridRows
    coefficients: list[Array]
    eigenbases: Eigenbases
    monitor: Monitor

    def __post_init__(self) -> None:
        space, given = self.rows.space, partial(_stacked, self.coefficients)
        self.values = self.rows.values(given)
        self.slopes: Slopes = self.rows.slopes(self.values)
        self._inverse = separable(space, averaged(self.slopes, np.ones(1)), 0.0, self.eigenbases)(0.0)
        self.sizes = np.array([space.root_mean_square(self.rows.value_of(j, given))[0] for j in space.task.unknowns])

    def preconditioned(self, residuals: list[Array]) -> list[Array]:
        self.monitor.check()
        return self._inverse([each[0] for each in residuals])

    def error_at(self, coefficients: list[Array]) -> list[Array]:
        values = self.values if coefficients is self.coefficients else self.rows.values(partial(_stacked, coefficients))
        return self.preconditioned(self.rows.residuals(values))

    def solve(self, target: list[Array], scales: Array, reduction: float) -> tuple[list[Array], float]:
        def operator(change: list[Array]) -> list[Array]:
            return self.preconditioned(self.rows.times_slopes(self.slopes, partial(_stacked, change)))

        return krylov.solve(operator, target, scales, reduction, _CYCLES)

    def terms(self, scales: Array) -> list[Array]:
        """How large each equation's terms are."""
        return [strength(each, scales, lengths(self.rows.space.task.problem.box)) for each in self.slopes[0]]

    def implied(self, sizes: Array) -> Array:
        coupling = np.array([[each.mean() for each in self.terms(unit)] for unit in np.eye(len(sizes))]).T
        return implied_sizes(coupling, 0 * sizes, sizes) if len(sizes) > 1 else 0 * sizes

    def scales(self, error: list[Array]) -> Array:
        sizes = np.maximum(self.sizes, [np.abs(each).mean() for each in error])
        sizes = np.maximum(sizes, NEGLIGIBLE * self.implied(sizes))
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def amplification(self, scales: Array) -> float:
        """The relative response to white noise in the equations; inf if GMRES cannot find it."""
        space, generator = self.rows.space, np.random.default_rng(0)
        spread = np.prod(np.meshgrid(*space.weights, indexing="ij"), axis=0) ** -0.5
        noise = [each * spread * generator.normal(size=(1, *spread.shape)) for each in self.terms(scales)]
        noise += [np.zeros((1, *site.shape)) for site in space.sites[1:]]
        response, left = self.solve(self.preconditioned(noise), scales, _PROBE_REDUCTION)
        sizes = [space.root_mean_square(space.on_grid(j, space.nodes, each)) for j, each in enumerate(response)]
        return float(np.max(sizes / scales)) if left < 10 * _PROBE_REDUCTION else np.inf


def _stacked(coefficients: list[Array], unknown: int, _: int) -> Array:
    return coefficients[unknown][None]


def _size(arrays: list[Array], scales: Array) -> float:
    return float(np.max([np.sqrt(np.mean(each**2)) for each in arrays] / scales))


def _newton(space: TensorSpace, start: Fields, monitor: Monitor) -> tuple[_Linear, list[Array], float] | None:
    """The last linearisation, the coefficients, and the relative error that the iteration leaves."""
    task, eigenbases, distances = space.task, Eigenbases(), list[float]()
    monitor.budget.allow(_COPIES * space.count)
    rows, is_linear = GridRows(space, task.residuals, np.zeros(1)), task.problem.linear

    def beyond_lift(unknown: int, positions: list[Array]) -> Array:
        return on_grid(start, unknown, positions) - on_grid(task.lifts, unknown, positions)

    coefficients = [space.projection(j, partial(beyond_lift, j), space.edges) for j in task.unknowns]
    linear, error = None, list[Array]()
    for _ in range(_NEWTON_STEPS):
        if not linear or not is_linear:
            error = (linear := _Linear(rows, coefficients, eigenbases, monitor)).error_at(coefficients)
            scales = linear.scales(error)
        step, left = linear.solve(error, scales, _REDUCTION[is_linear])
        length, before = 1.0, _size(error, scales)
        while left < _USABLE and length >= _SHORTEST_STEP:
            error = linear.error_at(moved := [c - length * s for c, s in zip(coefficients, step, strict=True)])
            if (after := _size(error, scales)) <= max((1 - length / 4) * before, _NOISE):
                break
            length /= 2
        else:
            return (linear, coefficients, before) if before < _NOISE else None
        coefficients, distances = moved, [*distances, _size(step, scales)]
        remaining = distances[-1] * min(after / max(before, 1e-300), 1.0)
        is_rounding = remaining < _ROUNDING or (after < _NOISE and after > 0.5 * before)
        wanted = min(_SETTLED * distances[0], _SETTLED * task.problem.settings.tolerance)
        if length == 1 and (remaining <= wanted or is_rounding):
            return linear, coefficients, remaining
    return None


def _patch(space: TensorSpace, coefficients: list[Array]) -> Patch:
    terms = [Term(Form(), (space.series(j, each),)) for j, each in enumerate(coefficients)]
    return Patch(tuple(Function(a.lift, (term,)) for a, term in zip(space.task.trial.ansatz, terms, strict=True)))


def _gaps(space: TensorSpace, first: Patch, second: Patch) -> Array:
    gaps = (on_grid(first, j, space.nodes) - on_grid(second, j, space.nodes) for j in space.task.unknowns)
    return np.array([space.root_mean_square(each) for each in gaps])


def _indicators(space: TensorSpace, coefficients: list[Array], scales: Array) -> list[Array]:
    by_unknown = [space.indicators(j, each[None] / scales[j]) for j, each in enumerate(coefficients)]
    return [np.max(each, axis=0) for each in zip(*by_unknown, strict=True)]


def collocate(space: CollocatedSpace, start: Fields, last: Round | None, goal: Goal, monitor: Monitor) -> Round | None:
    """None if Newton's method fails."""
    fine = (finer := space.finer()).tensor
    monitor.budget.allow(_COPIES * fine.count)
    try:
        if not (found := _newton(space.tensor, start, monitor)):
            return None
        rough, found = found[1], None
        if not (found := _newton(fine, before := _patch(space.tensor, rough), monitor)):
            return None
    except SingularOperator:
        return None
    (linear, coefficients, left), patch = found, _patch(fine, found[1])
    given = partial(_stacked, coefficients)
    values = [linear.rows.value_of(j, given) for j in fine.task.unknowns]
    sizes, extremes = (
        np.array([fine.root_mean_square(each)[0] for each in values]),
        [(v.min(), v.max()) for v in values],
    )
    gaps, implied = _gaps(fine, patch, before), linear.implied(sizes)
    scales = denominators(gaps, sizes, implied)
    errors = _SAFETY * gaps + (left + _ROUNDING) * scales
    if fine.pins:
        errors += linear.rows.imbalance(linear.rows.values(given), linear.slopes, scales) * scales
    if last and last.figures[0] and last.space.mesh.cells > 1:
        errors = np.maximum(errors, _still_to_come(_gaps(fine, patch, last.patch), gaps, last))
    is_decisive = last is None or np.max(errors / scales) <= goal.tolerance
    gain = max(linear.amplification(scales), 1.0) if is_decisive else 1.0
    conditions = [(condition.residual, condition) for condition in space.task.trial.fitted]
    lookout = Lookout(space.task, patch, Cells.of(finer.mesh), scales, gain=min(gain, _WELL_POSED), extremes=extremes)
    hidden = lookout.unseen(
        [*((each, None) for each in space.task.residuals), *conditions], float(np.min(errors / scales))
    )
    errors = errors + (hidden.error + hidden.rounding + _ROUNDING * min(gain, _WELL_POSED)) * scales
    estimate = float(np.nan_to_num(np.max(errors / scales), nan=UNBOUNDED))
    witnesses = tuple(hidden.witnesses) if hidden.matters(estimate) else ()
    estimate = max(estimate, NO_DIGITS) if hidden.voids or gain > _WELL_POSED else estimate
    indicators, tails = _indicators(space.tensor, rough, scales), _indicators(fine, coefficients, scales)
    kept = min(np.linalg.norm(np.concatenate(tails)) / max(np.linalg.norm(np.concatenate(indicators)), 1e-300), 0.99)
    monitor.step(min(estimate, 1.0) ** 2, f"estimated error {estimate:.1e}, {finer.mesh}")
    figures = tuple(errors), tuple(sizes)
    kept = 1.0 if gain > _WELL_POSED else float(kept)
    return Round(
        space,
        patch,
        estimate,
        indicators,
        kept,
        _WORK * fine.count,
        witnesses=witnesses,
        figures=figures,
        gaps=tuple(gaps),
    )


def _still_to_come(moved: Array, gaps: Array, last: Round) -> Array:
    """Beside a strong singularity more points gain too little to show the error, but the rounds' progress does."""
    rate = min(float(np.max(gaps) / max(np.max(last.gaps), 1e-300)), _SLOWEST)
    return moved * rate / (1 - rate)
