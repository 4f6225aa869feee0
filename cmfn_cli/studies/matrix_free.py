"""Newton's method on a grid without matrices: GMRES, preconditioned by the nearest separable operator."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cmfn_cli.algebra import krylov
from cmfn_cli.algebra.scaling import implied_sizes
from cmfn_cli.arrays import EPSILON, Array, lengths, without_zeros
from cmfn_cli.model.fields import Fields
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.spaces.rows import NEGLIGIBLE, strength
from cmfn_cli.spaces.tensor.rows import GridRows, Slopes, averaged
from cmfn_cli.spaces.tensor.separable import Eigenbases, separable
from cmfn_cli.spaces.tensor.space import TensorSpace
from cmfn_cli.spaces.tensor.values import on_grid

_COPIES = 2 * krylov.RESTART + 40  # of the coefficients, held at once
_NEWTON_STEPS, _CYCLES = 25, 10
_REDUCTION = {True: 1e-5, False: 1e-3}  # of the residual in one step, by whether the problem is linear
_BALANCE = 0.3  # of the size at which an unknown matters beside the others
_USABLE = 0.3  # the most that a step may leave
_SETTLED = 1e-3  # of the first correction: an iteration that stopped sooner would make two solutions look alike
_NOISE = 1e-9  # a relative correction below this that no longer halves is rounding
_SHORTEST_STEP = 0.02
_PROBE_REDUCTION = 1e-4
ROUNDING_ERROR = 30 * EPSILON


@dataclass
class Linear:
    """The rows at some coefficients, linearised and preconditioned."""

    rows: GridRows
    coefficients: list[Array]
    eigenbases: Eigenbases
    monitor: Monitor

    def __post_init__(self) -> None:
        space = self.rows.space
        given = partial(stacked, self.coefficients)
        self.values = self.rows.values(given)
        self.slopes: Slopes = self.rows.slopes(self.values)
        self._inverse = separable(space, averaged(self.slopes, np.ones(1)), 0.0, self.eigenbases)(0.0)
        self.sizes = np.array([space.root_mean_square(self.rows.value_of(j, given))[0] for j in space.task.unknowns])

    def preconditioned(self, residuals: list[Array]) -> list[Array]:
        self.monitor.check()
        return self._inverse([each[0] for each in residuals])

    def error_at(self, coefficients: list[Array]) -> list[Array]:
        values = self.values if coefficients is self.coefficients else self.rows.values(partial(stacked, coefficients))
        return self.preconditioned(self.rows.residuals(values))

    def solve(self, target: list[Array], scales: Array, reduction: float) -> tuple[list[Array], float]:
        def operator(change: list[Array]) -> list[Array]:
            return self.preconditioned(self.rows.times_slopes(self.slopes, partial(stacked, change)))

        return krylov.solve(operator, target, self.balanced(scales), reduction, _CYCLES)

    def balanced(self, scales: Array) -> Array:
        """A small unknown must not dominate the norm, or GMRES would stall."""
        return np.maximum(scales, _BALANCE * self.implied(scales))

    def terms(self, scales: Array) -> list[Array]:
        """How large each equation's terms are."""
        return [strength(each, scales, lengths(self.rows.space.task.problem.box)) for each in self.slopes[0]]

    def implied(self, sizes: Array) -> Array:
        coupling = np.array([[each.mean() for each in self.terms(unit)] for unit in np.eye(len(sizes))]).T
        return implied_sizes(coupling, 0 * sizes, sizes) if len(sizes) > 1 else 0 * sizes

    def scales(self, error: list[Array]) -> Array:
        sizes = np.maximum(self.sizes, [np.abs(each).mean() for each in error])
        sizes = np.where(sizes > NEGLIGIBLE * (implied := self.implied(sizes)), sizes, implied)
        return without_zeros(sizes)

    def amplification(self, scales: Array) -> float:
        """The relative response to white noise in the equations; inf if GMRES cannot find it."""
        space, generator = self.rows.space, np.random.default_rng(0)
        spread = np.prod(np.meshgrid(*space.weights, indexing="ij"), axis=0) ** -0.5
        noise = [each * spread * generator.normal(size=(1, *spread.shape)) for each in self.terms(scales)]
        noise += [np.zeros((1, *site.shape)) for site in space.sites[1:]]
        response, left = self.solve(self.preconditioned(noise), scales, _PROBE_REDUCTION)
        sizes = [space.root_mean_square(space.on_grid(j, space.nodes, each)) for j, each in enumerate(response)]
        return float(np.max(sizes / scales)) if left < 10 * _PROBE_REDUCTION else np.inf


def stacked(coefficients: list[Array], unknown: int, _: int) -> Array:
    return coefficients[unknown][None]


def _size(arrays: list[Array], scales: Array) -> float:
    return float(np.max([np.sqrt(np.mean(each**2)) for each in arrays] / scales))


def newton(space: TensorSpace, start: Fields, monitor: Monitor) -> tuple[Linear, list[Array], float] | None:
    """The last linearisation, the coefficients, and the relative error that the iteration leaves."""
    task = space.task
    eigenbases = Eigenbases()
    distances = list[float]()
    rows = GridRows(space, task.residuals, np.zeros(1))
    is_linear = task.problem.linear

    def beyond_lift(unknown: int, positions: list[Array]) -> Array:
        return on_grid(start, unknown, positions) - on_grid(task.lifts, unknown, positions)

    coefficients = [space.projection(j, partial(beyond_lift, j), space.edges) for j in task.unknowns]
    linear, error = None, list[Array]()
    for _ in range(_NEWTON_STEPS):
        if not linear or not is_linear:
            error = (linear := Linear(rows, coefficients, eigenbases, monitor)).error_at(coefficients)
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
        coefficients = moved
        distances = [*distances, _size(step, scales)]
        remaining = distances[-1] * min(after / max(before, 1e-300), 1.0)
        is_rounding = remaining < ROUNDING_ERROR or (after < _NOISE and after > 0.5 * before)
        wanted = min(_SETTLED * distances[0], _SETTLED * task.problem.settings.tolerance)
        if length == 1 and (remaining <= wanted or is_rounding):
            return linear, coefficients, remaining
    return None


def allow(space: TensorSpace, monitor: Monitor) -> None:
    monitor.budget.allow(_COPIES * space.count)
