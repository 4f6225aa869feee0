"""Sparse least squares by multifrontal QR, in nested-dissection order on the grid of cells.

Neither SciPy nor torch has a sparse QR, and the normal equations would lose half the digits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cmfn_cli.arrays import Array
from cmfn_cli.solve.monitor import TooLarge

MOST_ENTRIES = 130_000_000
_RIDGE = 2e-15  # on columns of length 1, this acts as a cut-off for singular values
_LEAF_COLUMNS = 64


class Block(NamedTuple):
    """Dense rows of the matrix, which belong to one cell."""

    cell: tuple[int, ...]
    rows: Array
    columns: Array
    values: Array


@dataclass
class _Front:
    rows: Array  # of the matrix; only a leaf has any
    children: int
    own: Array  # the columns eliminated here
    passed: Array  # the columns left for the parent
    factors: Array
    reflectors: Array
    handed: int  # how many rows go to the parent


class LeastSquares:
    """Factors once, then solves for any right-hand sides. It empties the list of blocks as it goes."""

    def __init__(self, blocks: list[Block], count: int, check: Callable[[], None]) -> None:
        self._check, self._entries = check, sum(block.values.size for block in blocks)
        squares, self._uses = np.zeros(count), np.zeros(count, dtype=int)
        for block in blocks:
            squares[block.columns] += np.einsum("ij,ij->j", block.values, block.values)
            self._uses[block.columns] += 1
        typical = np.median(squares[squares > 0]) if squares.any() else 1.0
        self._scale = 1 / np.sqrt(np.where(squares > 1e-40 * typical, squares, typical))
        self._fronts: list[_Front] = []
        self.work = 0.0  # in floating-point operations
        self._factor(blocks)

    def _factor(self, blocks: list[Block]) -> tuple[Array, Array, Array]:
        """Returns the columns not yet eliminated, how many blocks below use each, and the rows left for them."""
        cells = np.array([block.cell for block in blocks])
        spans = np.ptp(cells, axis=0)
        if spans.any() and sum(len(block.columns) for block in blocks) > _LEAF_COLUMNS:
            first = cells[:, spans.argmax()] <= cells[:, spans.argmax()].min() + spans.max() // 2
            halves = [[block for block, side in zip(blocks, first, strict=True) if side == half] for half in (True, False)]
            blocks.clear()
            parts, rows, children = [self._factor(half) for half in halves], np.zeros(0, dtype=int), 2
        else:
            for block in blocks:
                np.multiply(block.values, self._scale[block.columns], out=block.values)
            parts = [(block.columns, np.ones(len(block.columns)), block.values) for block in blocks]
            rows, children = np.concatenate([block.rows for block in blocks]), 0
            self._entries -= sum(block.values.size for block in blocks)
            blocks.clear()
        return self._eliminate(parts, rows, children)

    def _eliminate(self, parts: list[tuple[Array, Array, Array]], rows: Array, children: int) -> tuple[Array, Array, Array]:
        self._check()
        columns, index = np.unique(np.concatenate([part[0] for part in parts]), return_inverse=True)
        uses = np.bincount(index, np.concatenate([part[1] for part in parts]), len(columns))
        done = uses == self._uses[columns]
        own, position = int(done.sum()), np.argsort(np.argsort(~done, kind="stable"))[index]
        height = sum(len(part[2]) for part in parts) + own
        self._entries += height * len(columns)
        if self._entries > MOST_ENTRIES:
            raise TooLarge
        front, top, left = np.zeros((height, max(len(columns), 1)), order="F"), 0, 0
        while parts:
            values = parts.pop(0)[2]
            front[top : top + len(values), position[left : left + values.shape[1]]] = values
            top, left = top + len(values), left + values.shape[1]
        front[top + np.arange(own), np.arange(own)] = _RIDGE
        rank = min(front.shape)
        self.work += 2.0 * height * len(columns) * rank
        factors, reflectors, _ = lapack.dgeqrt(min(rank, 32 if rank < 600 else 96), front, overwrite_a=True)
        self._fronts.append(_Front(rows, children, columns[done], columns[~done], factors, reflectors, rank - own))
        return columns[~done], uses[~done], np.triu(factors[own:rank, own : len(columns)])

    def solve(self, right: Array) -> Array:
        """The least-squares solution for each column."""
        tops, stack = [], list[Array]()
        for front in self._fronts:
            given = [right[front.rows]] if not front.children else [stack.pop(-2), stack.pop()]
            own, rank = len(front.own), front.reflectors.shape[1]
            padded = np.concatenate([*given, np.zeros((own, right.shape[1]))])
            turned = lapack.dgemqrt(front.factors[:, :rank], front.reflectors, padded, trans="T")[0]
            tops.append(turned[:own])
            stack.append(turned[own : own + front.handed])
        return self._substitute(tops)

    def amplified_noise(self, count: int) -> Array:
        """Solutions for right-hand sides of unit white noise; a null space makes them enormous."""
        generator = np.random.default_rng(0)
        return self._substitute([generator.normal(size=(len(front.own), count)) for front in self._fronts])

    def _substitute(self, tops: list[Array]) -> Array:
        solution = np.zeros((len(self._scale), tops[0].shape[1]))
        for front, top in zip(reversed(self._fronts), reversed(tops), strict=True):
            if own := len(front.own):
                known = front.factors[:own, own : own + len(front.passed)] @ solution[front.passed]
                solution[front.own] = lapack.dtrtrs(front.factors[:, :own], top - known)[0]
        return solution * self._scale[:, None]
