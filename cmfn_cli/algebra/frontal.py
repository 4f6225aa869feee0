"""Sparse least squares by multifrontal QR, in nested-dissection order (George and Heath, 1980; Davis, 2011).

Neither SciPy nor torch has a sparse QR, and the normal equations would lose half the digits.
"""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from cmfn_cli.algebra import lapack
from cmfn_cli.algebra.budget import Budget
from cmfn_cli.arrays import Array

RIDGE = 1e-15  # on columns of length 1, this acts as a cut-off for singular values
_LEAF_COLUMNS = 64  # cells with fewer between them are factored together
_SLICE_ROWS, _SLICE_WORK = (
    2100,
    1e10,
)  # rows, and multiplications, of one fold: to keep within the memory and to notice the time
_CORNER = 0.7  # of a leaf's columns
_WORTH_A_THREAD = 300_000  # matrix entries on each side of a cut


class Block(NamedTuple):
    """Dense rows of the matrix, which belong to one cell. Cells are numbered so that a dissection keeps their order."""

    cell: int
    rows: Array
    columns: Array
    values: Array


class _Fold(NamedTuple):
    """The reflections that folded some rows into a triangle."""

    rows: Array | None  # of the matrix; None for a second child's triangle
    reflectors: Array
    products: Array


class Front(NamedTuple):
    """A triangle with more rows folded into it: the ridge and a leaf's blocks, or two children's triangles."""

    slots: Array | None  # where the first child's rows lie in the triangle; None at a leaf
    folds: list[_Fold]
    own: Array  # the columns eliminated here
    passed: Array  # the columns left for the parent
    solved: Array  # the triangle's rows for the own columns


class Subtree(NamedTuple):
    fronts: list[Front]  # children before parents
    keys: Array  # of the columns still to be eliminated
    triangle: Any


class LeastSquares:
    """Factors once, then solves for any right-hand sides. It empties the list of blocks as it goes."""

    def __init__(
        self, blocks: list[Block], count: int, seams: Array, budget: Budget, held: int = 0, ridge: float = RIDGE
    ) -> None:
        """`seams` are the depths of the cuts between cells. The caller keeps `held` numbers in memory meanwhile."""
        self._budget, self._ridge, self._count = budget, ridge, count
        self._entries = float(held + sum(block.values.size for block in blocks))
        self.work = 0.0  # floating-point operations
        self._type = np.result_type(*{block.values.dtype for block in blocks})
        self._trtrs = get_lapack_funcs("trtrs", dtype=self._type)
        cells = np.unique([block.cell for block in blocks])
        self._seams = np.minimum.reduceat(np.r_[seams[: cells[-1]], 0], cells)[:-1]
        self._cells: list[list[Block]] = [[] for _ in cells]
        squares = np.zeros(count)
        first = np.full(count, len(cells))
        last = np.zeros(count, dtype=int)
        for block, cell in zip(blocks, np.searchsorted(cells, [block.cell for block in blocks]), strict=True):
            self._cells[cell].append(block)
            squares[block.columns] += np.einsum("ij,ij->j", block.values, block.values.conj()).real
            first[block.columns] = np.minimum(first[block.columns], cell)
            last[block.columns] = np.maximum(last[block.columns], cell)
        blocks.clear()
        self._scale = 1 / np.sqrt(
            np.where(squares > 0, squares, np.median(squares[squares > 0]) if squares.any() else 1)
        )
        self._sizes, self._widths = (
            np.cumsum([0, *(sum(map(measure, cell)) for cell in self._cells)])
            for measure in (lambda block: block.values.size, lambda block: len(block.columns))
        )
        self._deepest = int(self._seams.max(initial=0)) + 1
        self._keys = (self._deepest - self._depths(np.minimum(first, last), last)) * count + np.arange(count)
        self._idle = threading.Semaphore(budget.threads - 1)
        self._lock = threading.Lock()
        with ThreadPoolExecutor(budget.threads * self._deepest) as self._pool:
            self._fronts = self._factor(0, len(cells)).fronts

    def _depths(self, first: Array, last: Array) -> Array:
        """A column is eliminated at the shallowest cut between the cells that it reaches."""
        spans, inverse = np.unique(first * len(self._cells) + last, return_inverse=True)
        ends = np.divmod(spans, len(self._cells))
        return np.array([self._seams[a:b].min(initial=self._deepest) for a, b in zip(*ends, strict=True)])[inverse]

    def _factor(self, first: int, end: int, depth: int = 0) -> Subtree:
        """Of the cells in a range; columns shared only below this depth are eliminated."""
        if end - first == 1 or self._widths[end] - self._widths[first] <= _LEAF_COLUMNS:
            return self._leaf(
                [self._cells[cell].pop() for cell in range(first, end) for _ in list(self._cells[cell])], depth
            )
        middle = first + 1 + int(self._seams[first : end - 1].argmin())
        below = int(self._seams[middle - 1]) + 1
        if np.diff(self._sizes[[first, middle, end]]).min() > _WORTH_A_THREAD and self._idle.acquire(blocking=False):
            future = self._pool.submit(self._factor, first, middle, below)
            future.add_done_callback(lambda _: self._idle.release())
            right = self._factor(middle, end, below)
            self._idle.release()  # this thread's core is free while it waits
            children = [future.result(), right]
            self._idle.acquire()
            del future, right
        else:
            children = [self._factor(first, middle, below), self._factor(middle, end, below)]
        return self._joined(children, depth)

    def _joined(self, children: list[Subtree], depth: int) -> Subtree:
        """It empties the list, to free their memory."""
        right, left = children.pop(), children.pop()
        # Sorted keys are the order of elimination, which keeps every child's triangle triangular.
        keys = np.union1d(left.keys, right.keys)
        triangle = self._allocated(len(keys), len(keys))
        lower = self._allocated(len(right.keys), len(keys))
        slots = np.searchsorted(keys, left.keys)
        spread = self._allocated(len(keys), len(slots))
        spread[slots] = left.triangle
        triangle[:, slots], lower[:, np.searchsorted(keys, right.keys)] = spread, right.triangle
        del spread
        fronts = left.fronts
        fronts += right.fronts
        del left, right
        return self._eliminated(fronts, keys, depth, triangle, [self._fold(triangle, lower, None)], slots)

    def _allocated(self, rows: int, columns: int) -> Array:
        self._budget.check()
        self._budget.allow((self._entries + 2 * rows * columns) * self._type.itemsize / 8)
        return np.zeros((rows, columns), self._type, order="F")

    def _count_up(self, entries: float, work: float = 0.0) -> None:
        with self._lock:
            self._entries = self._entries + entries
            self.work = self.work + work

    def _leaf(self, blocks: list[Block], depth: int) -> Subtree:
        keys = np.unique(self._keys[np.concatenate([block.columns for block in blocks])])
        triangle, folds = self._allocated(len(keys), len(keys)), []
        np.fill_diagonal(triangle, self._ridge)
        # Rows that reach only the first columns are folded into that corner alone, which costs far less.
        reaches = [int(np.searchsorted(keys, self._keys[block.columns].max())) + 1 for block in blocks]
        corner = min(reaches) if min(reaches) < _CORNER * len(keys) else 0
        inner = [block for block, reach in zip(blocks, reaches, strict=True) if reach <= corner]
        blocks[:] = [block for block, reach in zip(blocks, reaches, strict=True) if reach > corner]
        if inner:
            folds += self._folded(small := np.array(triangle[:corner, :corner], order="F"), keys[:corner], inner)
            triangle[:corner, :corner] = small
        folds += self._folded(triangle, keys, blocks)
        return self._eliminated([], keys, depth, triangle, folds, None)

    def _folded(self, triangle: Array, keys: Array, blocks: list[Block]) -> list[_Fold]:
        folds = []
        while blocks:
            most = min(_SLICE_ROWS, _SLICE_WORK / len(keys) ** 2)
            count = max(int(np.searchsorted(np.cumsum([len(block.rows) for block in blocks]), most)), 1)
            rows = np.concatenate([block.rows for block in blocks[:count]])
            below, top = self._allocated(len(rows), len(keys)), 0
            self._count_up(-sum(block.values.size for block in blocks[:count]))
            for block in (blocks.pop(0) for _ in range(count)):
                slots = np.searchsorted(keys, self._keys[block.columns])
                below[top : (top := top + len(block.rows)), slots] = block.values
            below *= self._scale[keys % self._count]
            folds.append(self._fold(triangle, below, rows))
        return folds

    def _fold(self, triangle: Array, below: Array, rows: Array | None) -> _Fold:
        """Changes the triangle in place. Without `rows`, what lies below is a triangle too."""
        self._count_up(below.size, (0.8 if rows is None else 2.0) * below.size * len(triangle))
        return _Fold(rows, below, lapack.fold(triangle, below, rows is None) if below.size else below)

    def _own_count(self, keys: Array, depth: int) -> int:
        return int(np.searchsorted(keys, (self._deepest - depth + 1) * self._count))

    def _eliminated(
        self, fronts: list[Front], keys: Array, depth: int, triangle: Array, folds: list[_Fold], slots: Array | None
    ) -> Subtree:
        own, columns = self._own_count(keys, depth), keys % self._count
        self._count_up(own * len(keys))
        solved = triangle if own == len(keys) else np.asfortranarray(triangle[:own])
        fronts.append(Front(slots, folds, columns[:own], columns[own:], solved))
        return Subtree(fronts, keys[own:], triangle[own:, own:])

    def solve(self, right: Array) -> Array:
        """The least-squares solution for each column."""
        tops, stack = [], list[Array]()
        for front in self._fronts:
            upper = np.zeros((len(front.own) + len(front.passed), right.shape[1]), self._type, order="F")
            if front.slots is not None:
                upper[front.slots] = stack.pop(-2)
            for rows, reflectors, products in front.folds:
                lower = np.array(stack.pop() if rows is None else right[rows], self._type, order="F")
                if reflectors.size:
                    lapack.reflect(reflectors, products, rows is None, upper, lower)
            tops.append(upper[: len(front.own)])
            stack.append(upper[len(front.own) :])
        return self._solution(tops)

    def amplified_noise(self, count: int) -> Array:
        """Solutions for right-hand sides of unit white noise; a null space makes them enormous."""
        generator = np.random.default_rng(0)
        return self._solution([generator.normal(size=(len(front.own), count)) for front in self._fronts])

    def _solution(self, tops: list[Array]) -> Array:
        solution = np.zeros((self._count, tops[0].shape[1]), self._type)
        for front, top in zip(reversed(self._fronts), reversed(tops), strict=True):
            if own := len(front.own):
                known = front.solved[:, own:] @ solution[front.passed]
                solution[front.own] = self.triangular(front.solved[:, :own], top - known)
        return solution * self._scale[:, None]

    def triangular(self, triangle: Array, right: Array, adjoint: bool = False) -> Array:
        solution, code = self._trtrs(triangle, right, trans=2 * adjoint)
        if code:
            raise ArithmeticError(f"LAPACK's trtrs failed with code {code}")
        return solution
