"""One Radau window of a partial differential equation, by the method of lines.

In the eigenvectors of the method's matrix, the linearised window falls apart into a few complex problems in space
(Hairer and Wanner II, IV.8). Their inverses precondition the iteration on the true, coupled stage equations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cmfn_cli.algebra.radau import Radau
from cmfn_cli.arrays import Array, replaced
from cmfn_cli.spaces.tensor import Site, TensorSpace
from cmfn_cli.spaces.tensor_inverse import Inverse, Solver
from cmfn_cli.studies.march.start import constants_of
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, Jet, jets_in

Levels = list[list[Array]]  # for each unknown, the coefficients of each derivative along the march below its highest


def grid_evaluator(space: TensorSpace, positions: Sequence[Array], times: Array, pins: dict[int, float]) -> Evaluator:
    """Its values have the times along their first axis, and then the axes of space."""
    columns = np.meshgrid(times, *positions, indexing="ij", sparse=True)
    by_axis = dict(zip([space.task.marched, *space.axes], columns, strict=True))
    by_axis |= {axis: np.full((1,) * len(columns), value) for axis, value in pins.items()}
    return Evaluator.on_grid([by_axis[axis] for axis in range(len(by_axis))])


@dataclass
class _Rows:
    site: Site
    residuals: Sequence[Expr]
    evaluate: Evaluator
    lifts: dict[Jet, Array]  # G's share of each derivative


class LineStages:
    """The unknown, `top`, holds each unknown's highest derivative at the nodes, times the length to that power."""

    def __init__(
        self, space: TensorSpace, equations: Sequence[Expr], rule: Radau, levels: Levels, start: float, length: float
    ) -> None:
        self.space, self.rule, self.levels, self.length = space, rule, levels, length
        self.times, self.constants = start + length * rule.nodes, constants_of(space.task)
        self.rows = [
            self._rows(site, [site.condition.residual] if site.condition else equations) for site in space.sites
        ]

    def _rows(self, site: Site, residuals: Sequence[Expr]) -> _Rows:
        jets = {jet for residual in residuals for jet in jets_in(residual)}
        if not site.condition:
            jets |= {Jet(j, (0,) * (len(self.space.axes) + 1)) for j in self.space.task.unknowns}
        evaluate, lifts = grid_evaluator(self.space, site.positions, self.times, {}), {}
        for jet in jets:
            placed = grid_evaluator(self.space, site.positions, self.times, dict(jet.place)) if jet.place else evaluate
            lifts[jet] = placed.derivatives(self.space.task.trial.ansatz[jet.unknown].lift, [jet.alpha])[jet.alpha]
        return _Rows(site, residuals, evaluate, lifts)

    def level(self, top: list[Array], unknown: int, order: int) -> Array:
        return self.rule.level(order, self.levels[unknown], top[unknown], self.length)

    def values(self, top: list[Array]) -> list[dict[Expr, Array]]:
        axis, known, found = self.space.task.marched, dict[tuple[int, int], Array](), []
        assert axis is not None
        for rows in self.rows:
            found.append(dict(self.constants))
            for jet, lift in rows.lifts.items():
                if (key := (jet.unknown, jet.alpha[axis])) not in known:
                    known[key] = self.level(top, *key)
                sampled = self.space.sample(rows.site, jet._replace(alpha=replaced(jet.alpha, axis, 0)), known[key])
                found[-1][jet.symbol] = sampled + lift if lift.any() else sampled
        return found

    def residuals(self, values: list[dict[Expr, Array]]) -> list[Array]:
        return [
            np.broadcast_to(residual, (self.rule.stages, *rows.site.shape))
            for rows, given in zip(self.rows, values, strict=True)
            for residual in rows.evaluate.many(rows.residuals, given)
        ]

    def slopes(self, values: list[dict[Expr, Array]]) -> list[list[dict[Jet, Array]]]:
        """The mean over the window of each residual's derivative with respect to each jet."""

        def mean(slope: Array) -> Array:
            slope = np.where(np.isfinite(slope), slope, 0.0)  # as of sqrt(u) at zero
            slope = slope.reshape(slope.shape if slope.ndim > 1 else (1,) * (len(self.space.axes) + 1))
            return slope[0] if len(slope) == 1 else np.tensordot(self.rule.weights, slope, 1)

        found = []
        for rows, given in zip(self.rows, values, strict=True):
            wanted = [partial(residual, jet.symbol) for residual in rows.residuals for jet in jets_in(residual)]
            each = iter(rows.evaluate.many(wanted, given))
            found.append([{jet: mean(next(each)) for jet in jets_in(residual)} for residual in rows.residuals])
        return found

    def solvers(self, inverse: Inverse) -> list[Solver]:
        shifts = 1 / (self.rule.modes[0] * self.length)
        return [inverse(shift if shift.imag else shift.real) for shift in shifts.tolist()]

    def correction(self, solvers: list[Solver], top: list[Array]) -> tuple[list[Array], Array]:
        (values, into, back), residuals = self.rule.modes, self.residuals(self.values(top))
        modal = [np.tensordot(into.real, each, 1) + 1j * np.tensordot(into.imag, each, 1) for each in residuals]
        solved = [
            solve([each[mode] if values[mode].imag else each[mode].real for each in modal])
            for mode, solve in enumerate(solvers)
        ]
        corrections = []
        for unknown, start in enumerate(self.levels):
            weights, modes = -back / values ** len(start), np.stack([each[unknown] for each in solved])
            corrections.append(np.tensordot(weights.real, modes.real, 1) - np.tensordot(weights.imag, modes.imag, 1))
        effects = (
            np.tensordot(self.rule.power(len(own)), each, 1) for own, each in zip(self.levels, corrections, strict=True)
        )
        return corrections, np.array([np.abs(each).max() for each in effects])
