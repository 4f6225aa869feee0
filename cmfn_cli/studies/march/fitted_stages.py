"""One Radau window in any space, by least squares: in the eigenvectors of the method's matrix, one for each mode."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sympy as sp

from cmfn_cli.algebra.budget import Budget
from cmfn_cli.algebra.moments import RowWeights
from cmfn_cli.algebra.radau import Radau
from cmfn_cli.arrays import Array, placed, replaced
from cmfn_cli.solver.matrix import Matrix
from cmfn_cli.solver.system import System
from cmfn_cli.spaces.interface import Space
from cmfn_cli.spaces.rows import Collocation, Rows, Site, Slopes
from cmfn_cli.studies.march.schedule import held_at
from cmfn_cli.studies.march.stages import Levels
from cmfn_cli.symbolic.symbols import Jet, jets_in

_FAINTEST = 1e-12  # a ridge on a projection, which unlike the equations does not damp what its points cannot see


class Slice:
    """A space's rows at one time, with its basis sampled for their derivatives in space."""

    def __init__(self, space: Space, time: float, budget: Budget) -> None:
        assert space.task.marched is not None
        self.space, self.axis, self._budget = space, space.task.marched, budget
        self.rows = [replace(each, residuals=held_at(each.residuals, self.axis, time)) for each in space.rows()]
        self.system = System(space, budget, [self._stand_in(rows) for rows in self.rows])
        self.spans = [slice(columns[0].start, columns[-1].stop) for columns in self.system.columns]

    def in_space(self, jet: Jet) -> Jet:
        return jet._replace(alpha=replaced(jet.alpha, self.axis, 0))

    def _stand_in(self, rows: Rows) -> Rows:
        """Its residuals only name the derivatives to sample."""
        sums = [sp.Add(*{self.in_space(jet).symbol for jet in jets_in(each)}) for each in rows.residuals]
        return Rows(sums, rows.site, rows.condition, rows.is_far_side)

    def shifted(self, slopes: Slopes, shift: complex) -> Slopes:
        """With each derivative along the march taken as a factor."""

        def merged(by_jet: dict[Jet, Array]) -> dict[Jet, Array]:
            found: dict[Jet, Array] = {}
            for jet, slope in by_jet.items():
                found[self.in_space(jet)] = found.get(self.in_space(jet), 0.0) + slope * shift ** jet.alpha[self.axis]
            return found

        return [[merged(by_jet) for by_jet in rows] for rows in slopes]

    def projection(self) -> Callable[[list[Array]], tuple[list[Array], Array]]:
        """From each unknown's values at the equations' points, less G, to its nearest coefficients; and what those
        miss, as a root mean square for each unknown and cell."""
        site, zero = self.rows[0].site, (0,) * len(self.system.box)
        values = [Jet(unknown, zero) for unknown in self.space.task.unknowns]
        system = System(self.space, self._budget, [Rows([jet.symbol for jet in values], site)])
        weights = RowWeights(np.tile(np.sqrt(site.measure), len(values)))
        matrix = Matrix(system, [[{jet: np.ones(len(site.points))} for jet in values]], weights, _FAINTEST)
        cells = self.space.cell_of(site.points)
        shares = site.measure / site.measure.sum()

        def project(given: list[Array]) -> tuple[list[Array], Array]:
            found = matrix.solve(np.concatenate(given)[:, None])[:, 0]
            misses = (system.values(system.apply(found), j) - each for j, each in enumerate(given))
            squares = [np.bincount(cells, shares * each**2, self.space.mesh.cells) for each in misses]
            return [found[span] for span in self.spans], np.sqrt(squares)

        return project


class FittedStages:
    """The unknown, `top`, holds each unknown's highest derivative at the nodes, times the length to that power."""

    def __init__(self, cut: Slice, rule: Radau, levels: Levels, start: float, length: float) -> None:
        self.cut, self.rule, self.levels, self.length = cut, rule, levels, length
        times = start + length * rule.nodes
        rows = [Rows(each.residuals, self._repeated(each.site, times), None, each.is_far_side) for each in cut.rows]
        self.table = Collocation(cut.space.task, cut.system.box, rows)

    def _repeated(self, site: Site, times: Array) -> Site:
        points = np.vstack([placed(site.points, [(self.cut.axis, time)]) for time in times])
        normals = None if site.normals is None else np.tile(site.normals, (len(times), 1))
        return Site(points, np.outer(self.rule.weights, site.measure).ravel(), normals)

    def level(self, top: list[Array], order: int) -> Array:
        """A row of coefficients for each node; zero for an unknown that has no such derivative."""
        pairs = zip(self.levels, top, strict=True)
        return np.hstack([self.rule.level(min(order, len(own)), own, each, self.length) for own, each in pairs])

    def state(self, top: list[Array]) -> Array:
        cut, state, sampled = self.cut, self.table.lift.copy(), {}
        for rows, plain in zip(self.table.rows, cut.system.rows, strict=True):
            for jet, span in rows.jets.items():
                if (order := jet.alpha[cut.axis]) not in sampled:
                    sampled[order] = np.array([cut.system.apply(each) for each in self.level(top, order)])
                state[span] += sampled[order][:, plain.jets[cut.in_space(jet)]].ravel()
        return state

    def residuals(self, state: Array) -> Array:
        """A row for each node, in the order of the slice's rows."""
        residual = self.table.residual(state)
        spans = (span for rows in self.table.rows if not rows.is_far_side for span in rows.spans)
        return np.hstack([residual[span].reshape(self.rule.stages, -1) for span in spans])

    def slopes(self, state: Array) -> Slopes:
        """Their means over the window."""

        def mean(slope: Array) -> Array:
            return self.rule.weights @ np.where(np.isfinite(slope), slope, 0.0).reshape(self.rule.stages, -1)

        return [[{j: mean(s) for j, s in each.items()} for each in rows] for rows in self.table.slopes(state)]

    def correction(self, matrices: list[Matrix], top: list[Array]) -> tuple[list[Array], Array]:
        values, into, back = self.rule.modes
        modal = into @ self.residuals(self.state(top))
        targets = (each if value.imag else each.real for value, each in zip(values, modal, strict=True))
        modes = np.array([matrix.solve(each[:, None])[:, 0] for matrix, each in zip(matrices, targets, strict=True)])
        pairs = zip(self.levels, self.cut.spans, strict=True)
        change = [(-back / values ** len(own) @ modes[:, span]).real for own, span in pairs]
        effect = np.hstack([self.rule.power(len(own)) @ each for own, each in zip(self.levels, change, strict=True)])
        system = self.cut.system
        return change, np.max([system.sizes(system.apply(each)) for each in effect[::-2]], axis=0)
