"""How integrals tie rows to the state elsewhere: the part of a linearisation that is not local."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, groups, placed
from cmfn_cli.solver.system import System
from cmfn_cli.spaces.rows import Rows, Slopes, Sum
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.distant import integrals_in
from cmfn_cli.symbolic.symbols import Jet, jets_in


class Reach(NamedTuple):
    """The derivative of an integral's distinct values with respect to one jet at some points."""

    rows: Rows
    jet: Jet
    matrix: Any


@dataclass(frozen=True)
class Coupling:
    """One integral in one residual."""

    rows: Rows
    index: int  # of the residual
    slope: Array  # of the residual, with respect to the integral
    integral: Sum
    reaches: list[Reach]

    @property
    def span(self) -> slice:
        return self.rows.spans[self.index]

    @property
    def count(self) -> int:
        """Of the integral's distinct values."""
        return int(self.integral.rule.weights.shape[0])

    def times(self, change: Array) -> Array:
        values = sum((each.matrix @ change[each.rows.jets[each.jet]] for each in self.reaches), np.zeros(self.count))
        return self.slope * values[self.integral.rule.spread]

    def rounding(self, state: Array, unit: float) -> Array:
        """With what the kernel's quadrature leaves in doubt."""
        rule, found = self.integral.rule, np.zeros(self.count)
        doubt = rule.doubt / np.maximum(abs(rule.weights).sum(axis=1), 1e-300)
        for each in self.reaches:
            found += (unit + doubt) * (abs(each.matrix) @ np.abs(state[each.rows.jets[each.jet]]))
        return np.abs(self.slope) * (found + rule.doubt * (not self.reaches))[rule.spread]

    def responses(self, system: System) -> Iterator[tuple[int, Array, Array]]:
        """For each group of basis functions: its label, its columns, and their effect on the integral's values."""
        for rows, jet, matrix in self.reaches:
            labels = system.space.group_of(placed(rows.site.points, jet.place))
            by_point = matrix.tocsc()
            together = groups(labels)
            ones = {jet.alpha: np.ones(len(labels))}
            for each in system.sampled_at(rows):
                if (each.unknown, each.place) == (jet.unknown, jet.place):
                    for group, (columns, block) in zip(together, each.samples.blocks(together, ones), strict=True):
                        yield int(labels[group[0]]), each.columns.start + columns, by_point[:, group] @ block


def _reaches(system: System, integral: Sum, state: Array) -> list[Reach]:
    from scipy import sparse

    rows, weights = integral.rows, integral.rule.weights
    (density,) = rows.residuals
    jets = jets_in(density)
    slopes = system.evaluate(rows, [partial(density, jet.symbol) for jet in jets], state)
    found = [Reach(rows, jet, sparse.csr_array(weights * slope)) for jet, slope in zip(jets, slopes, strict=True)]
    for node, inner in rows.sums.items():
        (slope,) = system.evaluate(rows, [partial(density, node)], state)
        spread = inner.rule.spread
        through = weights @ sparse.csr_array((slope, (np.arange(len(spread)), spread)))
        found += [each._replace(matrix=through @ each.matrix) for each in _reaches(system, inner, state)]
    return found


def couplings(system: System, state: Array) -> list[Coupling]:
    found = []
    for rows in (each for each in system.rows if each.sums):
        reaches = {node: _reaches(system, integral, state) for node, integral in rows.sums.items()}
        for index, residual in enumerate(rows.residuals):
            for node in integrals_in(residual):
                (slope,) = system.evaluate(rows, [partial(residual, node)], state)
                found.append(Coupling(rows, index, slope, rows.sums[node], reaches[node]))
    return found


def with_couplings(system: System, slopes: Slopes, found: list[Coupling]) -> Slopes:
    """Slopes to judge the size of the terms by, as if each integral acted at the running point."""
    sizes = [[dict(each) for each in own] for own in slopes] if found else slopes
    for coupling in found:
        own = sizes[next(k for k, rows in enumerate(system.rows) if rows is coupling.rows)][coupling.index]
        for _, jet, matrix in coupling.reaches:
            local = next((each for each in own if each[:2] == jet[:2]), jet)
            reach = np.abs(coupling.slope) * abs(matrix).sum(axis=1)[coupling.integral.rule.spread]
            own[local] = np.abs(own.get(local, 0.0)) + reach
    return sizes
