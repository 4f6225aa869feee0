"""A space's rows, in which the state is G's plus a linear function of the coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cmfn_cli.algebra.budget import Budget
from cmfn_cli.arrays import Array, placed
from cmfn_cli.model.fields import Function, Patch
from cmfn_cli.spaces.interface import Samples, Space
from cmfn_cli.spaces.rows import Collocation, Rows
from cmfn_cli.symbolic.symbols import Jet, Pins


@dataclass(frozen=True)
class Sampled:
    """One basis of one unknown, at the points of some rows."""

    unknown: int
    place: Pins
    columns: slice
    samples: Samples


class System(Collocation):
    def __init__(self, space: Space, budget: Budget, rows: list[Rows] | None = None) -> None:
        super().__init__(space.task, space.mesh.box, rows or space.rows(), space.in_l1)
        self.space, self.budget, self.bases, self.count = space, budget, space.bases(), 0
        self.columns = [[slice(self.count, self._grow(basis.count)) for basis in bases] for bases in self.bases]
        dense = [sum(basis.count for basis in bases if basis.is_dense) for bases in self.bases]
        # How many numbers the samples keep: a row of each dense basis, and of the local polynomials along each axis.
        tables = sum(space.degrees)
        self.stored = sum(
            (dense[jet.unknown] + tables) * len(rows.site.points) for rows in self.rows for jet in rows.jets
        )
        budget.allow(2 * self.stored)
        self.sampled = [list(self._sample(rows)) for rows in self.rows]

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
        for rows, sampled in zip(self.rows, self.sampled, strict=True):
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
