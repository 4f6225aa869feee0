"""One Radau window of an ordinary differential-algebraic system, by Newton's method on all its stages at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from cmfn_cli.algebra.radau import Radau
from cmfn_cli.algebra.scaling import VANISHING, implied_sizes
from cmfn_cli.arrays import EPSILON, Array, without_zeros
from cmfn_cli.symbolic.calculus import derivative, partial, partials
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.structure import offsets
from cmfn_cli.symbolic.symbols import Expr, Jet, coordinate

_MOST_STEPS = 14  # a shorter window is a better cure than more
_SHORTEST_STEP = 0.03
_CONTRACTING = 0.1  # of a step: a second one this small, with the same factors, is worth taking too
_SINGULAR = 1e-14  # reciprocal condition number of the equilibrated matrix
_NOISE_ALLOWED = 1e-7  # relative; a larger Newton step is never taken for rounding
_SAFELY_LINEAR = 1e-12  # relative; a narrow feature in an unknown makes even a small step nonlinear
State = dict[Jet, Array]


@dataclass(frozen=True)
class Dae:
    """The equations differentiated until they fix the highest derivatives; the rest are constraints on the state."""

    equations: tuple[Expr, ...]
    constraints: tuple[Expr, ...]
    orders: tuple[int, ...]

    def jets(self, highest: bool) -> list[Jet]:
        return [Jet(j, (k,)) for j, order in enumerate(self.orders) for k in range(order + highest)]

    @cached_property
    def slopes(self) -> list[tuple[int, Jet, Expr]]:
        return [(row, jet, slope) for row, each in enumerate(self.equations) for jet, slope in partials(each).items()]


@lru_cache(256)
def reduced(residuals: tuple[Expr, ...]) -> Dae | None:
    """None if the system leaves some unknown without an equation."""
    if (found := offsets(residuals, 0)) is None:
        return None
    counts = list(zip(residuals, found[0].tolist(), strict=True))
    return Dae(
        tuple(derivative(residual, (count,)) for residual, count in counts),
        tuple(derivative(residual, (lower,)) for residual, count in counts for lower in range(count)),
        tuple(found[1].tolist()),
    )


class Stages:
    """The stage equations of one window. Their unknown, `top`, has a row for each unknown, a column for each node."""

    def __init__(
        self, dae: Dae, rule: Radau, state: State, start: float, length: float, constants: Mapping[Expr, Array]
    ) -> None:
        self.dae = dae
        self.rule = rule
        self.length = length
        self.constants = dict(constants)
        self.times = start + length * rule.nodes
        self.evaluate = Evaluator(self.times[:, None])
        self.starts = [[state[Jet(j, (k,))] for k in range(order)] for j, order in enumerate(dae.orders)]
        self._maps = {
            jet: rule.power(dae.orders[jet.unknown] - jet.alpha[0]) / length ** jet.alpha[0] for jet in dae.jets(True)
        }
        zero = np.zeros(rule.stages)
        self._taylor = {jet: rule.level(jet.alpha[0], self.starts[jet.unknown], zero, length) for jet in self._maps}
        self.singular = self.has_slopes = False

    def values(self, top: Array) -> dict[Expr, Array]:
        jets = {jet.symbol: self._taylor[jet] + matrix @ top[jet.unknown] for jet, matrix in self._maps.items()}
        return self.constants | jets

    def residual(self, top: Array) -> Array:
        return np.array(self.evaluate.many(self.dae.equations, self.values(top)))

    def effect(self, change: Array) -> Array:
        """The largest change in each unknown, for a change in `top`."""
        return np.array([np.abs(self._maps[Jet(j, (0,))] @ row).max() for j, row in enumerate(change)])

    def linearise(self, top: Array, residual: Array) -> bool:
        """Factors the Jacobian, and notes the sizes of things. False if it is singular."""
        values, (count, stages) = self.values(top), top.shape
        found = self.evaluate.many([slope for *_, slope in self.dae.slopes], values)
        matrix = np.zeros((count, stages, count, stages))
        coupling = np.zeros((count, count))
        terms = 0 * top
        self.slopes: list[dict[Jet, Array]] = [{} for _ in range(count)]
        forcing = residual.copy()
        for (row, jet, _), slope in zip(self.dae.slopes, found, strict=True):
            slope = self.slopes[row][jet] = np.where(np.isfinite(slope), slope, 0.0)  # as of sqrt(u) at zero
            matrix[row, :, jet.unknown] += slope[:, None] * self._maps[jet]
            coupling[row, jet.unknown] += np.abs(slope).mean() / abs(self.length) ** jet.alpha[0]
            terms[row] += np.abs(term := slope * values[jet.symbol])
            forcing[row] -= term
        self.terms = terms + np.abs(forcing)
        self.sizes = np.array([np.abs(values[Jet(j, (0,)).symbol]).max() for j in range(count)])
        self.implied = implied_sizes(coupling, np.abs(forcing).mean(axis=1), self.sizes)
        matrix = matrix.reshape(top.size, top.size)
        scales = np.maximum(self.sizes, VANISHING * self.implied)
        self._columns = np.repeat(without_zeros(scales), stages).clip(1e-150, 1e150)
        self._rows = 1 / np.maximum(np.abs(matrix * self._columns).max(axis=1), 1e-300)
        self._matrix = matrix * self._columns * self._rows[:, None]
        self._factors, self._pivots, failed = lapack.dgetrf(self._matrix)
        self.singular, self.has_slopes = bool(failed), True
        return not failed

    def is_singular(self) -> bool:
        """Whether something can be added to the solution. Scaling the columns leaves only a true null space."""
        if self.singular or len(self.sizes) > 1:
            return self.singular
        strengths = np.linalg.svd(self._matrix / np.abs(self._matrix).max(axis=0), compute_uv=False)
        return bool(strengths[-1] < _SINGULAR * strengths[0])

    def solve(self, target: Array) -> Array:
        solution, code = lapack.dgetrs(self._factors, self._pivots, target.ravel() * self._rows)
        if code:
            raise ArithmeticError(f"LAPACK's getrs failed with code {code}")
        return (solution * self._columns).reshape(target.shape)

    def newton(self, top: Array, floors: Array, accuracy: float) -> Array | None:
        """Damped by the natural monotonicity test (Deuflhard, Newton Methods for Nonlinear Problems, 3.3)."""
        residual, previous = self.residual(top), np.inf
        for _ in range(_MOST_STEPS):
            if not np.isfinite(residual).all() or not self.linearise(top, residual):
                return None
            step, damping = self.solve(-residual), 1.0
            scales = np.maximum(np.maximum(self.sizes, self.effect(step)), np.maximum(floors, VANISHING * self.implied))
            distance = float((self.effect(step) / np.maximum(scales, 1e-300)).max())
            while True:
                polish = self.solve(-(following := self.residual(top + damping * step)))
                left = float((self.effect(polish) / np.maximum(scales, 1e-300)).max())
                # An unknown that starts at zero has no scale yet, and then only the residual can tell.
                falls = np.linalg.norm(following.ravel() * self._rows) <= np.linalg.norm(residual.ravel() * self._rows)
                if left <= (1 - damping / 4) * distance or falls or max(left, distance) < _NOISE_ALLOWED:
                    break
                if (damping := damping / 2.5) < _SHORTEST_STEP:
                    return None
            top, residual = top + damping * step, following
            stalled = _NOISE_ALLOWED > distance > 0.5 * previous and self._is_rounding(step, top)
            if damping == 1 and ((left * left <= accuracy * distance / 30 and left < _SAFELY_LINEAR) or stalled):
                return top + polish
            if damping == 1 and left < _CONTRACTING * distance:
                residual = self.residual(top := top + polish)
            previous = distance
        return None

    def _is_rounding(self, step: Array, top: Array) -> bool:
        noise = self.effect(self.rounding(top, np.random.default_rng(0))) + EPSILON * self.sizes
        return bool((self.effect(step) <= 30 * np.maximum(noise, EPSILON * VANISHING * self.implied)).all())

    def rounding(self, top: Array, generator: np.random.Generator) -> Array:
        """A change in `top` such as the rounding of the equations' terms, and of the nodes' positions, could make."""
        drifts = self.evaluate.many([partial(each, coordinate(0)) for each in self.dae.equations], self.values(top))
        noise = EPSILON * (self.terms + np.nan_to_num(np.abs(self.times * drifts), posinf=0.0))
        return self.solve(noise * generator.choice([-1.0, 1.0], top.shape))

    def series(self, top: Array, started: bool = True) -> list[Sequence[Array]]:
        """For each unknown, the Legendre coefficients of each of its derivatives."""
        return [
            self.rule.series([value * started for value in start], row, self.length)
            for start, row in zip(self.starts, top, strict=True)
        ]
