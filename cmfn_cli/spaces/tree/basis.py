"""The polynomials of every piece. Degrees i, j, ... are kept where i² + j² + ... ≤ p², which loses little to a full
product (Trefethen, Multivariate polynomial approximation in the hypercube, 2017)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from cmfn_cli.arrays import Alpha, Array, grid
from cmfn_cli.model import stencil
from cmfn_cli.model.fields import Term
from cmfn_cli.model.jets import Jets
from cmfn_cli.model.tree import Partition, PieceTables, TreeSeries
from cmfn_cli.spaces.bases import on_the_basis, row_products
from cmfn_cli.trial.form import Form

_POINTS_AT_ONCE = 1500  # whose rows stay in the processor's cache


@cache
def _kept(degree: int, highest: tuple[int, ...]) -> Array:
    """Among all products up to the highest degrees."""
    return np.flatnonzero(np.linalg.norm(grid([np.arange(each + 1) for each in highest]), axis=1) <= degree + 0.3)


@dataclass(frozen=True, eq=False)
class TreeBasis:
    partition: Partition
    degrees: Array  # of each piece
    highest: tuple[int, ...]  # along each coordinate
    form: Form  # a weight alone
    shared: dict[Any, Any] = field(default_factory=dict)  # tables that the other unknowns' bases have made
    is_dense = False

    @cached_property
    def starts(self) -> Array:
        return np.cumsum([0, *(len(_kept(int(degree), self.highest)) for degree in self.degrees)])

    @property
    def count(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def _slots(self) -> Array:
        size = int(np.prod(np.add(self.highest, 1)))
        return np.concatenate(
            [piece * size + _kept(int(each), self.highest) for piece, each in enumerate(self.degrees)]
        )

    def series(self, coefficients: Array) -> Array:
        series = np.zeros((len(self.degrees), *np.add(self.highest, 1)), coefficients.dtype)
        series.flat[self._slots] = coefficients
        return series

    def term(self, coefficients: Array) -> Term:
        return Term(self.form, (TreeSeries(self.partition, self.series(coefficients)),))

    def at(self, points: Array, alphas: Sequence[Alpha]) -> "TreeSamples":
        return TreeSamples(self, points, alphas)


class TreeSamples:
    def __init__(self, basis: TreeBasis, points: Array, alphas: Sequence[Alpha]) -> None:
        self.basis = basis
        self.stencil = stencil.stencil(basis.form, points, alphas)
        needed = tuple(sorted({inner for _, inner in self.stencil[()]}))
        if (key := (id(points), needed)) not in basis.shared:
            basis.shared[key] = points, PieceTables(basis.partition, basis.highest, points, needed)
        self.tables: PieceTables = basis.shared[key][1]

    def apply(self, coefficients: Array) -> Jets:
        return stencil.apply(self.stencil, lambda *_: self.tables.series(self.basis.series(coefficients)))

    def blocks(self, groups: list[Array], factors: Mapping[Alpha, Array]) -> Iterator[tuple[Array, Array]]:
        """Worked out for runs of groups at once, since a tree has very many small ones."""
        basis = self.basis
        pieces = self.tables.pieces[[rows[0] for rows in groups]]
        runs = np.cumsum([len(rows) for rows in groups]) // _POINTS_AT_ONCE
        for run in np.split(np.arange(len(groups)), np.flatnonzero(np.diff(runs)) + 1):
            rows = np.concatenate([groups[index] for index in run])
            degree = int(basis.degrees[pieces[run]].max())
            highest = tuple(min(each, degree) for each in basis.highest)
            slots = self.tables.slots[rows]
            values = [
                {order: table[slots, : top + 1] for order, table in by_order.items()}
                for by_order, top in zip(self.tables.tables, highest, strict=True)
            ]
            products = row_products(on_the_basis(self.stencil, rows, {a: f[rows] for a, f in factors.items()}), values)
            start = 0
            for index, piece in zip(run, pieces[run], strict=True):
                block = products[start : (start := start + len(groups[index]))]
                yield np.arange(*basis.starts[piece : piece + 2]), block[:, _kept(int(basis.degrees[piece]), highest)]
