"""A space's rows, in which the state is G's plus a linear function of the coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from cmfn_cli.algebra.budget import Budget
from cmfn_cli.arrays import Array, placed, replaced
from cmfn_cli.model.fields import Function, Patch
from cmfn_cli.spaces.interface import Samples, Space
from cmfn_cli.spaces.rows import Collocation, Rows
from cmfn_cli.symbolic.symbols import Jet, Pins, constant, symbols_in

_NUDGE = 1e-5  # of a constant: its square and the rounding over it are both about 1e-10


@dataclass(frozen=True)
class Sampled:
    """One basis of one unknown, at the points of some rows."""

    unknown: int
    place: Pins
    columns: slice
    samples: Samples


class System(Collocation):
    def __init__(self, space: Space, budget: Budget, rows: list[Rows] | None = None) -> None:
        rows = [space.with_sums(each, space.task.constants) for each in rows or space.rows()]
        super().__init__(space.task, space.mesh.box, rows, space.in_l1)
        self.space = space
        self.budget = budget
        self.bases = space.bases()
        self.count = 0
        self.columns = [[slice(self.count, self._grow(basis.count)) for basis in bases] for bases in self.bases]
        dense = [sum(basis.count for basis in bases if basis.is_dense) for bases in self.bases]
        # How many numbers the samples keep: a row of each dense basis, and of the local polynomials along each axis.
        tables = sum(space.degrees)
        self.stored = sum(
            (dense[jet.unknown] + tables) * len(rows.site.points) for rows in self.every_rows for jet in rows.jets
        )
        budget.allow(2 * self.stored)
        self.sampled = [list(self._sample(rows)) for rows in self.every_rows]

    def sampled_at(self, rows: Rows) -> list[Sampled]:
        return next(sampled for own, sampled in zip(self.every_rows, self.sampled, strict=True) if own is rows)

    def constant_slope(self, state: Array, index: int) -> Array:
        """A fitted constant may stand in a kernel or a bound too, and is then moved a little either way."""
        own = [sp.Tuple(each.density, each.kernel, *each.bounds) for each in self.task.problem.integrals]
        if not any(constant(index) in symbols_in(each) for each in own):
            return super().constant_slope(state, index)
        value, residuals = self.task.constants[index], []
        for step in (nudge := _NUDGE * (abs(value) or 1.0), -nudge):
            task = replace(self.task, constants=replaced(self.task.constants, index, value + step))
            rows = [
                self.space.with_sums(Rows(e.residuals, e.site, e.condition, e.is_far_side), task.constants)
                for e in self.rows
            ]
            residuals.append(Collocation(task, self.box, rows).residual(state))
        return (residuals[0] - residuals[1]) / (2 * nudge)

    def _grow(self, count: int) -> int:
        self.count += count
        return self.count

    def _sample(self, rows: Rows) -> Iterator[Sampled]:
        for (unknown, place), alphas in rows.places.items():
            for basis, columns in zip(self.bases[unknown], self.columns[unknown], strict=True):
                self.budget.check()
                with np.errstate(all="ignore"):
                    yield Sampled(unknown, place, columns, basis.at(placed(rows.site.points, place), alphas))

    def apply(self, weights: Array) -> Array:
        """The state of the bulk terms alone."""
        state = np.zeros(self.state_size)
        for rows, sampled in zip(self.every_rows, self.sampled, strict=True):
            for each in sampled:
                for alpha, values in each.samples.apply(weights[each.columns]).items():
                    state[rows.jets[Jet(each.unknown, alpha, each.place)]] += values
        return state

    def patch(self, weights: Array, lifted: bool = True) -> Patch:
        functions = []
        for ansatz, bases, columns in zip(self.task.trial.ansatz, self.bases, self.columns, strict=True):
            terms = tuple(basis.term(weights[span]) for basis, span in zip(bases, columns, strict=True))
            functions.append(Function(ansatz.lift, terms) if lifted else Function(terms=terms))
        return Patch(tuple(functions))
