"""The entries that integrals add to a matrix.

One with many values gives dense rows. One with a single value would tie every function to every other, so it gets a
column of its own, and so does its share from each cell; firm rows link those to the functions.
"""

from collections.abc import Sequence

import numpy as np

from cmfn_cli.algebra.frontal import Block
from cmfn_cli.arrays import Array
from cmfn_cli.solver.couplings import Coupling
from cmfn_cli.solver.system import System

_FIRMNESS = 100.0  # of the whole chain of links, against the rows that use the integral


class Links:
    """`rows` and `columns` are the counts so far, and grow with those that it adds."""

    def __init__(self, system: System, couplings: Sequence[Coupling], diagonal: Array, rows: int, columns: int) -> None:
        self.rows = rows
        self.columns = columns
        self.blocks = list[Block]()
        self._entries: list[tuple[Coupling, Array, Array, Array]] = []  # with factors on rows, columns and values
        for coupling in (each for each in couplings if each.reaches):
            factors = coupling.slope * diagonal[coupling.span]
            if coupling.count == 1 and system.space.mesh.cells > 1:
                self._entries.append((coupling, factors, *self._chain(system, coupling, factors)))
                continue
            system.budget.allow(3 * (coupling.count + len(factors)) * system.count)
            table = np.zeros((coupling.count, system.count))
            for _, own, values in coupling.responses(system):
                table[:, own] += values
            self._entries.append((coupling, factors, np.arange(system.count), table))

    def _chain(self, system: System, coupling: Coupling, factors: Array) -> tuple[Array, Array]:
        shares = list(coupling.responses(system))
        cells = system.space.dissection()[0]
        firmness = _FIRMNESS * (len(shares) + 1) ** 0.5 * float(np.linalg.norm(factors))
        own = self.columns + np.arange(len(shares) + 1)
        for index, (label, columns, values) in enumerate(shares):
            row = firmness * np.c_[values, -1.0]
            self.blocks.append(Block(cells[label], np.array([self.rows + index]), np.r_[columns, own[index]], row))
        total = firmness * np.r_[np.ones(len(shares)), -1.0][None]
        self.blocks.append(Block(cells[shares[0][0]], np.array([self.rows + len(shares)]), own, total))
        self.rows = self.rows + len(own)
        self.columns = self.columns + len(own)
        return own[-1:], np.ones((1, 1))

    def added(self, span: slice, group: Array, columns: Array, values: Array) -> tuple[Array, Array]:
        """A block of some of a residual's rows, with the entries of its integrals."""
        for coupling, factors, own, table in (each for each in self._entries if each[0].span == span):
            more = factors[group, None] * table[coupling.integral.rule.spread[group]]
            reached = np.flatnonzero(more.any(axis=0))
            both = np.union1d(columns, own[reached])
            merged = np.zeros((len(group), len(both)))
            merged[:, np.searchsorted(both, columns)] = values
            merged[:, np.searchsorted(both, own[reached])] += more[:, reached]
            columns, values = both, merged
        return columns, values
