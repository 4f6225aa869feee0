"""Sparse least squares by the normal equations, for cells that share rows but no columns.

A cut cell's columns are nearly dependent, so each cell's are first made orthonormal. What is left is usually well
conditioned, and a multifrontal Cholesky factor of it costs a fraction of the QR. One step of refinement wins back
the digits (Björck, 1987).
"""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from cmfn_cli.algebra.budget import Budget
from cmfn_cli.algebra.frontal import Block, Front, LeastSquares, Subtree
from cmfn_cli.arrays import Array, groups

# A large front that would eliminate less than this share of its columns waits, and is assembled with its parent.
_WORTH_A_FRONT, _SMALL_FRONT = 0.25, 150
_LEAST_PIVOT = 3e-5  # on columns of length 1; below it, one step of refinement would not be enough
_RUN_COST = 500  # entries that could be added one by one in the time that a slice takes


class IllConditioned(Exception):
    """Only QR throughout will do."""


def _runs(slots: Array) -> list[tuple[slice, slice]]:
    """Each run of consecutive slots: where it is among them, and where it goes."""
    cuts = [0, *(np.flatnonzero(np.diff(slots) != 1) + 1).tolist(), len(slots)] if len(slots) else []
    return [(slice(a, b), slice(slots[a], slots[b - 1] + 1)) for a, b in pairwise(cuts)]


def _add(front: Array, slots: Array, part: Array) -> None:
    """Only the upper triangle is kept up."""
    if len(runs := _runs(slots)) ** 2 * _RUN_COST > 2 * part.size:
        front[np.ix_(slots, slots)] += part
        return
    for index, (rows, to_rows) in enumerate(runs):
        for columns, to_columns in runs[index:]:
            front[to_rows, to_columns] += part[rows, columns]


class _Cholesky(LeastSquares):
    """Of blocks' normal equations. A subtree's `triangle` is a list of their parts, each with its keys."""

    def _leaf(self, blocks: list[Block], depth: int) -> Subtree:
        parts = []
        for _, _, columns, values in blocks:
            order = np.argsort(keys := self._keys[columns])
            values = (values * self._scale[columns])[:, order]
            parts.append((keys[order], values.conj().T @ values))
            self._count_up(0, values.size * len(keys))
        return self._front([], np.unique(np.concatenate([keys for keys, _ in parts])), parts, depth)

    def _joined(self, children: list[Subtree], depth: int) -> Subtree:
        keys = np.union1d(children[0].keys, children[1].keys)
        fronts = children[0].fronts + children[1].fronts
        return self._front(fronts, keys, [part for _ in range(2) for part in children.pop().triangle], depth)

    def _front(self, fronts: list[Front], keys: Array, parts: list[tuple[Array, Array]], depth: int) -> Subtree:
        own, columns = self._own_count(keys, depth), keys % self._count
        if not own or (own < _WORTH_A_FRONT * len(keys) and len(keys) > _SMALL_FRONT):
            return Subtree(fronts, keys, parts)
        normal = self._allocated(len(keys), len(keys)).T
        while parts:
            own_keys, part = parts.pop()
            _add(normal, np.searchsorted(keys, own_keys), part)
        try:
            lower = np.linalg.cholesky(normal[:own, :own].conj().T)
        except np.linalg.LinAlgError:
            raise IllConditioned from None
        if not np.abs(lower.diagonal()).min() > _LEAST_PIVOT:
            raise IllConditioned
        coupling = solve_triangular(lower, normal[:own, own:], lower=True, check_finite=False)
        self._count_up(own * len(keys), own * len(keys) ** 2)
        self._budget.check()
        fronts.append(Front(None, [], columns[:own], columns[own:], np.asfortranarray(np.c_[lower.conj().T, coupling])))
        rest = coupling.conj().T @ coupling
        return Subtree(fronts, keys[own:], [(keys[own:], np.subtract(normal[own:, own:], rest, out=rest))])

    def solve(self, right: Array) -> Array:
        """Here `right` is that of the normal equations."""
        gradient, tops = right * self._scale[:, None], []
        for front in self._fronts:
            triangle, coupling = np.split(front.solved, [len(front.own)], axis=1)
            tops.append(top := self.triangular(triangle, gradient[front.own], adjoint=True))
            gradient[front.passed] -= (top.conj().T @ coupling).conj().T
        return self._solution(tops)


class _Cell(NamedTuple):
    place: int
    columns: Array
    rows: Array  # those of its ridge come last
    basis: Array
    scales: Array
    triangle: Array


def _orthonormal(blocks: list[Block], ridge: float, first_free_row: int) -> _Cell:
    columns = np.unique(np.concatenate([block.columns for block in blocks]))
    stops = np.cumsum([0, *(len(block.rows) for block in blocks), len(columns)])
    tall = np.zeros((stops[-1], len(columns)), np.result_type(*(block.values for block in blocks)), order="F")
    for block, top in zip(blocks, stops, strict=False):
        tall[top : top + len(block.rows), np.searchsorted(columns, block.columns)] = block.values
    sizes = np.linalg.norm(tall, axis=0)
    tall *= (scales := 1 / np.where(sizes > 0, sizes, 1.0))
    np.fill_diagonal(tall[stops[-2] :], ridge)
    basis, triangle = np.linalg.qr(tall)
    rows = np.concatenate([*(block.rows for block in blocks), first_free_row + columns])
    return _Cell(blocks[0].cell, columns, rows, basis, scales, np.asfortranarray(triangle))


def _by_neighbours(cells: list[_Cell], height: int) -> list[Block]:
    """For each cell a block of the rows that it has alone, and for each two cells one of those that they share."""
    owners, slots = np.full((2, 2, height), -1)
    for index, cell in enumerate(cells):
        side = (owners[0, cell.rows] >= 0).astype(int)
        owners[side, cell.rows] = index
        slots[side, cell.rows] = np.arange(len(cell.rows))
    blocks = []
    for rows in groups(owners[0] * (len(cells) + 1) + owners[1]):
        sides = [(cells[index], slots[side, rows]) for side, index in enumerate(owners[:, rows[0]]) if index >= 0]
        columns = [cell.columns for cell, _ in sides]
        values = [cell.basis[own] for cell, own in sides]
        blocks.append(Block(min(cell.place for cell, _ in sides), rows, np.concatenate(columns), np.hstack(values)))
    return blocks


class NormalEquations:
    """A row may be in the blocks of two cells. It empties the list of blocks."""

    def __init__(self, blocks: list[Block], count: int, seams: Array, budget: Budget, held: int, ridge: float) -> None:
        self._height = 1 + max(block.rows.max() for block in blocks)
        self._count = count
        by_cell = defaultdict[int, list[Block]](list)
        while blocks:
            by_cell[blocks[-1].cell].append(blocks.pop())
        self._cells: list[_Cell] = []
        while by_cell:
            budget.check()
            self._cells.append(_orthonormal(by_cell.popitem()[1], ridge, self._height))
        if sum(len(cell.columns) for cell in self._cells) != count:
            raise IllConditioned  # some rows reach two cells at once, as periodic ones do
        held += sum(cell.basis.size for cell in self._cells)
        self._factors = _Cholesky(_by_neighbours(self._cells, self._height + count), count, seams, budget, held)
        self.work = self._factors.work + 4.0 * sum(cell.basis.size * len(cell.columns) for cell in self._cells)

    def _adjoint(self, misfit: Array) -> Array:
        found = np.empty((self._count, misfit.shape[1]), misfit.dtype)
        for cell in self._cells:
            found[cell.columns] = (misfit[cell.rows].conj().T @ cell.basis).conj().T
        return found

    def _unscaled(self, solution: Array) -> Array:
        for _, columns, _, _, scales, triangle in self._cells:
            solution[columns] = self._factors.triangular(triangle, solution[columns]) * scales[:, None]
        return solution

    def solve(self, right: Array) -> Array:
        misfit = np.zeros((self._height + self._count, right.shape[1]), self._cells[0].basis.dtype)
        misfit[: self._height] = right
        solution = self._factors.solve(self._adjoint(misfit))
        for cell in self._cells:
            misfit[cell.rows] -= cell.basis @ solution[cell.columns]
        return self._unscaled(solution + self._factors.solve(self._adjoint(misfit)))

    def amplified_noise(self, count: int) -> Array:
        return self._unscaled(self._factors.amplified_noise(count))
