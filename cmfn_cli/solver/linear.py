"""The linearise-and-solve core that Newton's method, the estimate, windows, fits and eigenvalues all share."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cmfn_cli.arrays import EPSILON, Array, groups, placed, rms
from cmfn_cli.model.fields import cell_labels
from cmfn_cli.solver.frontal import MOST_ENTRIES, RIDGE, Block, LeastSquares
from cmfn_cli.solver.monitor import Monitor, TooLarge
from cmfn_cli.solver.system import Rows, Sampled, System
from cmfn_cli.solver.weighting import Weighting
from cmfn_cli.symbolic.symbols import Jet

_ROWS_AT_ONCE = 1000


class NotFinite(Exception):
    """The equations cannot be evaluated at this state."""


class Linearised:
    def __init__(self, system: System, state: Array, monitor: Monitor, ridge: float = RIDGE) -> None:
        self.system, self.state = system, state
        self.residual = system.residual(state)
        self.slopes = system.slopes(state)
        arrays = [self.residual, *(slope for rows in self.slopes for each in rows for slope in each.values())]
        if not all(np.abs(array).max() < 1e150 for array in arrays):
            raise NotFinite
        self.weighting = Weighting(system, state, self.slopes, self.residual)
        self.weights, self.scales = self.weighting.weights, self.weighting.scales
        blocks, entries = [], system.stored
        for rows, sampled, slopes in zip(system.rows, system.sampled, self.slopes, strict=True):
            for block in self._blocks(rows, sampled, slopes):
                monitor.check()
                if (entries := entries + block.values.size) > MOST_ENTRIES * 0.7:
                    raise TooLarge
                if not np.isfinite(block.values.sum()):
                    raise NotFinite
                blocks.append(block)
        del block
        self.factors = LeastSquares(blocks, system.count, monitor.check, system.stored, ridge)

    def _blocks(self, rows: Rows, sampled: list[Sampled], slopes: list[dict[Jet, Array]]) -> Iterator[Block]:
        mesh, points = self.system.mesh, rows.site.points
        labels = [
            cell_labels(mesh.edges, placed(points, place)) for place in dict.fromkeys(each.place for each in sampled)
        ]
        by_cell = groups(np.unique(labels, axis=1, return_inverse=True)[1].ravel() if labels[1:] else labels[0])
        for group in (
            cell[start : start + _ROWS_AT_ONCE] for cell in by_cell for start in range(0, len(cell), _ROWS_AT_ONCE)
        ):
            cell = tuple(map(int, np.unravel_index(labels[0][group[0]], mesh.shape)))
            for span, by_jet in zip(rows.spans, slopes, strict=True):
                weights, parts = self.weights[span][group], []
                for each in sampled:
                    own = (each.unknown, each.place)
                    if factors := {
                        j.alpha: s[group] * weights for j, s in by_jet.items() if (j.unknown, j.place) == own
                    }:
                        columns, values = each.samples.block(group, factors)
                        parts.append((columns + each.columns.start, values))
                yield Block(cell, group + span.start, *_side_by_side(parts, overlapping=len(labels) > 1))

    def times(self, change: Array) -> Array:
        """The change in the residual for a change in the state."""
        result = np.empty(self.system.row_count)
        for rows, slopes in zip(self.system.rows, self.slopes, strict=True):
            for span, by_jet in zip(rows.spans, slopes, strict=True):
                result[span] = sum(slope * change[rows.jets[jet]] for jet, slope in by_jet.items())
        return result

    def solve(self, *targets: Array) -> list[Array]:
        """The output weights whose effect on the residual comes nearest to each target."""
        return list(self.factors.solve(np.stack(targets, axis=1) * self.weights[:, None]).T)

    def norm(self, residual: Array) -> float:
        return rms(self.weights * residual) * len(residual) ** 0.5

    def rounding(self) -> Array:
        """The size of the rounding error in each row."""
        result = np.abs(self.residual - self.times(self.state))
        for rows, slopes in zip(self.system.rows, self.slopes, strict=True):
            for span, by_jet in zip(rows.spans, slopes, strict=True):
                result[span] += sum(np.abs(slope * self.state[rows.jets[jet]]) for jet, slope in by_jet.items())
        return EPSILON * result

    @cached_property
    def amplification(self) -> float:
        """How much the solution magnifies a relative error in the equations; about 1 when well posed."""
        responses = [self.system.sizes(self.system.apply(weights)) for weights in self.factors.amplified_noise(2).T]
        return float(np.max(np.array(responses) / self.scales) / self.system.mesh.cells**0.5)


def _side_by_side(parts: list[tuple[Array, Array]], overlapping: bool) -> tuple[Array, Array]:
    if len(parts) == 1:
        return parts[0]
    columns = np.concatenate([part[0] for part in parts])
    if not overlapping:
        return columns, np.hstack([part[1] for part in parts])
    columns = np.unique(columns)
    values = np.zeros((len(parts[0][1]), len(columns)))
    for own, block in parts:
        values[:, np.searchsorted(columns, own)] += block
    # Rows that join two cells would otherwise tie together every unit of both, through rounding alone.
    reach = np.abs(values).max(axis=0)
    return columns[reach > 1e-11 * reach.max()], values[:, reach > 1e-11 * reach.max()]
