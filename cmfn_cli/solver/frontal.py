"""Sparse least squares by multifrontal QR, in nested-dissection order on the grid of cells.

Neither SciPy nor torch has a sparse QR, and the normal equations would lose half the digits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cmfn_cli.arrays import Array
from cmfn_cli.solver.monitor import TooLarge

MOST_ENTRIES = 130_000_000
RIDGE = 1e-15  # on columns of length 1, this acts as a cut-off for singular values
_LEAF_COLUMNS = 64
_SLICE_ROWS = 2100


class Block(NamedTuple):
    """Dense rows of the matrix, which belong to one cell."""

    cell: tuple[int, ...]
    rows: Array
    columns: Array
    values: Array


class _Fold(NamedTuple):
    """The reflections that folded some rows into a triangle."""

    rows: Array | None  # of the matrix; None for a second child's triangle
    reflectors: Array
    products: Array


class _Front(NamedTuple):
    """A triangle with more rows folded into it: the ridge and a leaf's blocks, or two children's triangles."""

    slots: Array | None  # where the first child's rows lie in the triangle; None at a leaf
    folds: list[_Fold]
    own: Array  # the columns eliminated here
    passed: Array  # the columns left for the parent
    solved: Array  # the triangle's rows for the own columns


class LeastSquares:
    """Factors once, then solves for any right-hand sides. It empties the list of blocks as it goes."""

    def __init__(
        self, blocks: list[Block], count: int, check: Callable[[], None], held: int = 0, ridge: float = RIDGE
    ) -> None:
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
        reached = [np.concatenate([block.columns for block in half]) for half in halves]
        self._claim(np.intersect1d(reached[0], reached[1]), depth)
        (left, upper), (right, lower) = (self._factor(half, depth + 1) for half in halves)
        columns = self._ordered(np.concatenate([left, right]), len(right))
        slots = self._position[left]
        triangle, below = np.zeros((len(columns),) * 2, order="F"), np.zeros((len(right), len(columns)), order="F")
        triangle[np.ix_(slots, slots)], below[:, self._position[right]] = upper, lower
        del upper, lower
        return self._eliminate(columns, depth, triangle, [self._fold(triangle, below, None)], slots)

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
        columns = np.concatenate([block.columns for block in blocks])
        self._claim(columns, depth)
        columns = self._ordered(columns, _SLICE_ROWS)
        triangle, folds = np.zeros((len(columns),) * 2, order="F"), []
        np.fill_diagonal(triangle, self._ridge)
        while blocks:  # in slices, to keep within the memory and to notice the time
            count = max(int(np.searchsorted(np.cumsum([len(block.rows) for block in blocks]), _SLICE_ROWS)), 1)
            rows = np.concatenate([block.rows for block in blocks[:count]])
            below, top = np.zeros((len(rows), len(columns)), order="F"), 0
            for block in (blocks.pop(0) for _ in range(count)):
                below[top : top + len(block.rows), self._position[block.columns]] = block.values
                top, self._entries = top + len(block.rows), self._entries - block.values.size
            below *= self._scale[columns]
            folds.append(self._fold(triangle, below, rows))
        return self._eliminate(columns, depth, triangle, folds, None)

    def _fold(self, triangle: Array, below: Array, rows: Array | None) -> _Fold:
        """Changes the triangle in place. Without `rows`, what lies below is a triangle too."""
        self._check()
        count, products = len(triangle), np.zeros((0, 0))
        if below.size:
            width = min(count, 16 if count < 500 else 48)
            _, below, products, _ = lapack.dtpqrt(len(below) * (rows is None), width, triangle, below, 1, 1)
        self.work += (0.8 if rows is None else 2.0) * below.size * count
        self._entries += below.size
        return _Fold(rows, below, products)

    def _eliminate(
        self, columns: Array, depth: int, triangle: Array, folds: list[_Fold], slots: Array | None
    ) -> tuple[Array, Array]:
        own = int(np.sum(self._depth[columns] == depth))
        self._entries += own * len(columns)
        solved = triangle if own == len(columns) else np.asfortranarray(triangle[:own])
        self._fronts.append(_Front(slots, folds, columns[:own], columns[own:], solved))
        return columns[own:], triangle[own:, own:]

    def solve(self, right: Array) -> Array:
        """The least-squares solution for each column."""
        tops, stack = [], list[Array]()
        for front in self._fronts:
            upper = np.zeros((len(front.own) + len(front.passed), right.shape[1]), order="F")
            if front.slots is not None:
                upper[front.slots] = stack.pop(-2)
            for rows, reflectors, products in front.folds:
                lower = stack.pop() if rows is None else right[rows]
                if reflectors.size:
                    upper = lapack.dtpmqrt(len(lower) * (rows is None), reflectors, products, upper, lower, trans="T")[
                        0
                    ]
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
