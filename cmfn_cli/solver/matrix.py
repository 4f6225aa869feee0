"""A system's weighted Jacobian, assembled in blocks and factored."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from cmfn_cli.algebra.frontal import RIDGE, Block, LeastSquares
from cmfn_cli.algebra.moments import RowWeights
from cmfn_cli.algebra.normal import IllConditioned, NormalEquations
from cmfn_cli.arrays import Array, groups, placed
from cmfn_cli.solver.couplings import Coupling
from cmfn_cli.solver.links import Links
from cmfn_cli.solver.system import Sampled, System
from cmfn_cli.spaces.rows import Rows, Slopes
from cmfn_cli.symbolic.symbols import Jet

_ROWS_AT_ONCE = 1000
_BLOCK_WORK = 4e6  # the floating-point operations that take as long as handling one block
_FEW_FUNCTIONS = 1.4  # for each row of a joint
_ROUNDING_REACH = 1e-11  # of a block's largest entry


class NotFinite(Exception):
    """The equations cannot be evaluated at this state."""


class Matrix:
    """A joint's row a + b ties together all that its two sides reach. Where the pieces have few functions beside their
    joints' rows, as in solids, that is cheapest. Otherwise it is split into a - s and s + b, each times the root of 2,
    with a new column s: the same least-squares problem, but its fronts hold only such columns.
    """

    def __init__(
        self,
        system: System,
        slopes: Slopes,
        weights: RowWeights,
        ridge: float = RIDGE,
        couplings: Sequence[Coupling] = (),
    ) -> None:
        self._couplings = couplings
        self._system = system
        self._weights = weights
        self._places = system.space.dissection()
        joints = np.zeros(system.row_count, dtype=bool)
        for span in (span for rows in system.rows if rows.is_far_side for span in rows.spans):
            joints[span] = True
        if system.count < _FEW_FUNCTIONS * joints.sum() and not couplings:
            with suppress(IllConditioned):
                return self._factor(NormalEquations, slopes, ridge, joints & False)
        self._factor(LeastSquares, slopes, ridge, joints)

    def _factor(self, method: type[LeastSquares | NormalEquations], slopes: Slopes, ridge: float, split: Array) -> None:
        system, blocks, entries = self._system, [], self._system.stored
        self._joints = split
        self._joint_number = np.cumsum(split) - 1
        self._halves = np.where(split, 2**0.5, 1.0)
        self._diagonal = self._weights.diagonal * self._halves
        first = system.row_count + int(split.sum()), system.count + int(split.sum())
        self._links = Links(system, self._couplings, self._diagonal, *first)
        blocks += self._links.blocks
        for rows, sampled, each in zip(system.rows, system.sampled, slopes, strict=False):
            for block in self._blocks(rows, sampled, each):
                system.budget.check()
                system.budget.allow(1.5 * (entries := entries + block.values.size))
                if not np.isfinite(block.values.sum()):
                    raise NotFinite
                blocks.append(block)
        del block
        count, block_count = self._links.columns, len(blocks)
        self._factors = method(blocks, count, self._places[1], system.budget, system.stored, ridge)
        self.work = self._factors.work + _BLOCK_WORK * block_count

    def _blocks(self, rows: Rows, sampled: list[Sampled], slopes: list[dict[Jet, Array]]) -> Iterator[Block]:
        system = self._system
        places = dict.fromkeys(each.place for each in sampled)
        labels = [system.space.group_of(placed(rows.site.points, place)) for place in places]
        together = groups(np.unique(labels, axis=1, return_inverse=True)[1].ravel() if labels[1:] else labels[0])
        if self._weights.groups is None:
            together = [part for each in together for part in np.array_split(each, len(each) // _ROWS_AT_ONCE + 1)]
        for span, by_jet in zip(rows.spans, slopes, strict=True):
            streams, diagonal = [], self._diagonal[span]
            for each in sampled:
                if own := {
                    j.alpha: s * diagonal
                    for j, s in by_jet.items()
                    if (j.unknown, j.place) == (each.unknown, each.place)
                }:
                    streams.append((each.columns.start, each.samples.blocks(together, own)))
            for group in together:
                parts = [(first + columns, values) for first, stream in streams for columns, values in [next(stream)]]
                columns, values = _side_by_side(parts, len(labels) > 1)
                columns, values = self._links.added(span, group, columns, values)
                is_dense = bool(rows.sums) and 2 * len(columns) > system.count  # such are best folded all at once
                cell = 0 if is_dense else self._places[0][labels[0][group[0]]]
                yield self._block(rows, cell, group + span.start, columns, values)

    def _block(self, rows: Rows, cell: int, numbers: Array, columns: Array, values: Array) -> Block:
        values = self._weights.mixed(numbers, values)
        system = self._system
        if not self._joints[numbers[0]]:
            return Block(cell, numbers, columns, values)
        joints = self._joint_number[numbers]
        values = np.concatenate([values, np.eye(len(joints)) * (1 if rows.is_far_side else -1)], axis=1)
        numbers = system.row_count + joints if rows.is_far_side else numbers
        return Block(cell, numbers, np.concatenate([columns, system.count + joints]), values)

    def solve(self, targets: Array) -> Array:
        """For each column of targets, the coefficients whose effect on the residual comes nearest to it."""
        further = np.zeros((self._links.rows - len(targets), targets.shape[1]))
        right = np.vstack([self._weights(targets) * self._halves[:, None], further])
        return self._factors.solve(right)[: self._system.count]

    def amplified_noise(self, count: int) -> Array:
        return self._factors.amplified_noise(count)[: self._system.count]


def _side_by_side(parts: list[tuple[Array, Array]], overlapping: bool) -> tuple[Array, Array]:
    if len(parts) == 1:
        return parts[0]
    columns = np.concatenate([part[0] for part in parts])
    if not overlapping:
        return columns, np.hstack([part[1] for part in parts])
    columns = np.unique(columns)
    values = np.zeros((len(parts[0][1]), len(columns)), np.result_type(*(part[1] for part in parts)))
    for own, block in parts:
        values[:, np.searchsorted(columns, own)] += block
    # Rows that join two cells would otherwise tie together every function of both, through rounding alone.
    reach = np.abs(values).max(axis=0)
    kept = reach > _ROUNDING_REACH * reach.max()
    return columns[kept], values[:, kept]
