"""One Radau window of a partial differential equation, by the method of lines.

In the eigenvectors of the method's matrix, the linearised window falls apart into a few complex problems in space
(Hairer and Wanner II, IV.8). Their inverses precondition the iteration on the true, coupled stage equations.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from cmfn_cli.algebra import krylov
from cmfn_cli.algebra.radau import Radau, mixed
from cmfn_cli.arrays import Array
from cmfn_cli.spaces.tensor.factored import Inverse, Solver, coupled
from cmfn_cli.spaces.tensor.rows import Coefficients, GridRows, Slopes, Values, averaged, columns
from cmfn_cli.spaces.tensor.space import TensorSpace, time_order
from cmfn_cli.studies.march.obstacle import KINK_WIDTH, wavenumber
from cmfn_cli.symbolic.symbols import Expr, symbols_in

# An obstacle's kink is rounded by a share of the residual, and by less in each step.
_ROUNDED, _SHARPENING, _SHARPEST = 0.1, 0.2, 1e-100
_FORCING = 0.02  # of its residual, that an inexact Newton step may leave

Levels = list[list[Array]]  # for each unknown, the coefficients of each derivative along the march below its highest


class LineStages:
    """The unknown, `top`, holds each unknown's highest derivative at the nodes, times the length to that power."""

    def __init__(
        self, space: TensorSpace, equations: Sequence[Expr], rule: Radau, levels: Levels, start: float, length: float
    ) -> None:
        self.space, self.rule, self.levels, self.length = space, rule, levels, length
        self.rows = GridRows(space, equations, start + length * rule.nodes)
        self._has_obstacle = any(KINK_WIDTH in symbols_in(each) for each in equations)
        self._rounding = np.inf
        self._latest: tuple[list[Array], Values] | None = None

    def coefficients(self, top: list[Array]) -> Coefficients:
        def level(unknown: int, order: int) -> Array:
            start = self.levels[unknown]
            if order == len(start) - 1 and not top[unknown].any():  # as at first, when one time serves for all
                return start[order][None]
            return self.rule.level(order, start, top[unknown], self.length)

        return cache(level)

    def values(self, top: list[Array]) -> Values:
        if not self._latest or self._latest[0] is not top:
            self._latest = top, self.rows.values(self.coefficients(top))
            self._latest[1][0] |= self._for_obstacles() if self._has_obstacle else {}
        return self._latest[1]

    def _for_obstacles(self) -> dict[Expr, Array]:
        space, found = self.space, {KINK_WIDTH: np.array(_SHARPEST)}
        numbers = [np.repeat(space.points / np.diff(edges), space.points) for edges in space.edges]
        by_axis = columns(space, numbers, np.array([self.rule.stages / abs(self.length)]))
        return found | {wavenumber(axis): each for axis, each in enumerate(by_axis)}

    def solvers(self, inverse: Inverse) -> list[Solver]:
        shifts = 1 / (self.rule.modes[0] * self.length)
        return [inverse(shift if shift.imag else shift.real) for shift in shifts.tolist()]

    def _with_moves(self, corrections: list[Array]) -> tuple[list[Array], Array]:
        effects = (mixed(self.rule.power(len(own))[::-2], c) for own, c in zip(self.levels, corrections, strict=True))
        return corrections, np.array([np.abs(each).max() for each in effects])

    def _split_solve(self, solvers: list[Solver], residuals: list[Array]) -> list[Array]:
        values, into, back = self.rule.modes
        modal = [np.split(mixed(np.vstack([into.real, into.imag]), each), 2) for each in residuals]
        solved = [
            solve([real[mode] + 1j * imaginary[mode] if values[mode].imag else real[mode] for real, imaginary in modal])
            for mode, solve in enumerate(solvers)
        ]
        found = []
        for unknown, start in enumerate(self.levels):
            weights = back / values ** len(start)
            modes = [each[unknown] for each in solved]
            parts = np.array([*(each.real for each in modes), *(each.imag for each in modes)])
            found.append(mixed(np.hstack([weights.real, -weights.imag]), parts))
        return found

    def correction(self, solvers: list[Solver], top: list[Array]) -> tuple[list[Array], Array]:
        return self._with_moves([-each for each in self._split_solve(solvers, self.rows.residuals(self.values(top)))])

    def _in_time(self, unknown: int, order: int) -> Array:
        """The matrix from `top` to a derivative at the nodes."""
        return self.rule.power(len(self.levels[unknown]) - order) / self.length**order

    def _rounded(self, values: Values) -> Values:
        if self._has_obstacle:
            worst = max(np.abs(each).max() for each in self.rows.residuals(values)[: len(self.levels)])
            self._rounding = max(min(_ROUNDED * worst, _SHARPENING * self._rounding), _SHARPEST)
            return [values[0] | {KINK_WIDTH: np.array(self._rounding)}, *values[1:]]
        return values

    def newton_step(
        self, scales: Array, split: Callable[[Slopes], list[Solver]] | None, top: list[Array]
    ) -> tuple[list[Array], Array]:
        """With each stage's own Jacobian, for a free boundary, on whose two sides it differs utterly.

        It is factored, unless `split` gives the solvers for a preconditioner.
        """
        values, task = self._rounded(self.values(top)), self.space.task
        slopes = self.rows.slopes(values)
        residuals = self.rows.residuals(values)
        if not split:
            solve = coupled(self.space, slopes, lambda jet: self._in_time(jet.unknown, time_order(task, jet)), scales)
            return self._with_moves([-each for each in solve(residuals)])
        solvers = split(averaged(slopes, self.rule.weights))

        def operator(change: list[Array]) -> list[Array]:
            moved = self.rows.times_slopes(slopes, cache(lambda j, order: mixed(self._in_time(j, order), change[j])))
            return self._split_solve(solvers, moved)

        step, _ = krylov.solve(operator, self._split_solve(solvers, residuals), scales, _FORCING, 2)
        return self._with_moves([-each for each in step])
