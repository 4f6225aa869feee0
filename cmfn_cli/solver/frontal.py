"""Sparse least squares by multifrontal QR, in nested-dissection order on the grid of cells.

Neither SciPy nor torch has a sparse QR, and the normal equations would lose half the digits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cmfn_cli.arrays import Array
from cmfn_cli.solver.monitor import TooLarge

MOST_ENTRIES = 130_000_000
RIDGE = 1e-15  # on columns of length 1, this acts as a cut-off for singular values
_LEAF_COLUMNS = 64


class Block(NamedTuple):
    """Dense rows of the matrix, which belong to one cell."""

    cell: tuple[int, ...]
    rows: Array
    columns: Array
    values: Array


@dataclass
class _Front:
    """A triangle with more rows folded into it: the ridge and a leaf's blocks, or two children's triangles."""

    rows: Array | None  # of the matrix, at a leaf
    slots: Array  # where the first child's rows lie in the triangle
    own: Array  # the columns eliminated here
    passed: Array  # the columns left for the parent
    solved: Array  # the triangle's rows for the own columns
    reflectors: Array
    products: Array


class LeastSquares:
    """Factors once, then solves for any right-hand sides. It empties the list of blocks as it goes."""

    def __init__(self, blocks: list[Block], count: int, check: Callable[[], None], held: int = 0, ridge: float = RIDGE) -> None:
        """`held` is the number of array entries that the caller keeps in memory meanwhile."""
        self._check, self._entries = check, held + sum(block.values.size for block in blocks)
        self._ridge, squares = ridge, np.zeros(count)
        for block in blocks:
            squares[block.columns] += np.einsum("ij,ij->j", block.values, block.values)
        typical = np.median(squares[squares > 0]) if squares.any() else 1.0
        self._scale = 1 / np.sqrt(np.where(squares > 0, squares, typical))
        self._depth = np.full(count, -1)  # in the tree, at which each column is eliminated
        self._position = np.zeros(count, dtype=int)
        self._fronts: list[_Front] = []
        self.work = 0.0  # in floating-point operations
        self._factor(blocks, 0)

    def _factor(self, blocks: list[Block], depth: int) -> tuple[Array, Array]:
        """Returns the columns that are still to be eliminated, and their triangle."""
        cells = np.array([block.cell for block in blocks])
        spans = np.ptp(cells, axis=0)
        if not spans.any() or sum(len(block.columns) for block in blocks) <= _LEAF_COLUMNS:
            return self._leaf(blocks, depth)
        first = cells[:, spans.argmax()] <= cells[:, spans.argmax()].min() + spans.max() // 2
        halves = [[block for block, side in zip(blocks, first, strict=True) if side == half] for half in (True, False)]
        blocks.clear()
        self._claim(np.intersect1d(*(np.concatenate([block.columns for block in half]) for half in halves)), depth)
        (left, upper), (right, lower) = (self._factor(half, depth + 1) for half in halves)
        columns = self._ordered(np.concatenate([left, right]), len(right))
        slots = self._position[left]
        triangle, below = np.zeros((len(columns),) * 2, order="F"), np.zeros((len(right), len(columns)), order="F")
        triangle[np.ix_(slots, slots)], below[:, self._position[right]] = upper, lower
        del upper, lower
        return self._fold(columns, depth, triangle, below, None, slots)

    def _claim(self, columns: Array, depth: int) -> None:
        self._depth[columns[self._depth[columns] < 0]] = depth

    def _ordered(self, columns: Array, height: int) -> Array:
        """The distinct columns in the order of elimination, which keeps every child's triangle triangular."""
        self._check()
        columns = np.unique(columns)
        if self._entries + len(columns) * (2 * len(columns) + height) > MOST_ENTRIES:
            raise TooLarge
        columns = columns[np.argsort(-self._depth[columns], kind="stable")]
        self._position[columns] = np.arange(len(columns))
        return columns

    def _leaf(self, blocks: list[Block], depth: int) -> tuple[Array, Array]:
        rows, columns = (np.concatenate(parts) for parts in zip(*((b.rows, b.columns) for b in blocks), strict=True))
        self._claim(columns, depth)
        columns = self._ordered(columns, len(rows))
        below, top = np.zeros((len(rows), len(columns)), order="F"), 0
        while blocks:
            block = blocks.pop(0)
            below[top : top + len(block.rows), self._position[block.columns]] = block.values
            top, self._entries = top + len(block.rows), self._entries - block.values.size
        del block
        below *= self._scale[columns]
        ridge = np.zeros((len(columns),) * 2, order="F")
        np.fill_diagonal(ridge, self._ridge)
        return self._fold(columns, depth, ridge, below, rows, rows[:0])

    def _fold(
        self, columns: Array, depth: int, triangle: Array, below: Array, rows: Array | None, slots: Array
    ) -> tuple[Array, Array]:
        count, own = len(columns), int(np.sum(self._depth[columns] == depth))
        products = np.zeros((0, 0))
        if below.size:
            width = min(count, 16 if count < 500 else 48)
            triangle, below, products, _ = lapack.dtpqrt(len(below) * (rows is None), width, triangle, below, 1, 1)
        self.work += (0.8 if rows is None else 2.0) * below.size * count
        self._entries += below.size + own * count
        solved = triangle if own == count else np.asfortranarray(triangle[:own])
        self._fronts.append(_Front(rows, slots, columns[:own], columns[own:], solved, below, products))
        return columns[own:], triangle[own:, own:]

    def solve(self, right: Array) -> Array:
        """The least-squares solution for each column."""
        tops, stack = [], list[Array]()
        for front in self._fronts:
            upper = np.zeros((len(front.own) + len(front.passed), right.shape[1]), order="F")
            if front.rows is None:
                lower, upper[front.slots] = stack.pop(), stack.pop()
            else:
                lower = right[front.rows]
            if front.reflectors.size:
                upper = lapack.dtpmqrt(
                    len(lower) * (front.rows is None), front.reflectors, front.products, upper, lower, trans="T"
                )[0]
            tops.append(upper[: len(front.own)])
            stack.append(upper[len(front.own) :])
        return self._substitute(tops)

    def amplified_noise(self, count: int) -> Array:
        """Solutions for right-hand sides of unit white noise; a null space makes them enormous."""
        generator = np.random.default_rng(0)
        return self._substitute([generator.normal(size=(len(front.own), count)) for front in self._fronts])

    def _substitute(self, tops: list[Array]) -> Array:
        solution = np.zeros((len(self._scale), tops[0].shape[1]))
        for front, top in zip(reversed(self._fronts), reversed(tops), strict=True):
            if own := len(front.own):
                known = front.solved[:, own:] @ solution[front.passed]
                solution[front.own] = lapack.dtrtrs(front.solved[:, :own], top - known)[0]
        return solution * self._scale[:, None]
