"""Sparse least squares by QR within each cell, and by Cholesky's method between the cells.

A cut cell's own functions are nearly dependent, and need the QR. What they leave on the joints is usually well
conditioned, and its normal equations cost a fifth as much. One step of refinement wins back the digits (Björck, 1987).
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from cmfn_cli.algebra.frontal import Block, Front, LeastSquares, Subtree
from cmfn_cli.arrays import Array

_LEAST_PIVOT = 3e-5  # on columns of length 1; below it, one step of refinement would not be enough


class IllConditioned(Exception):
    """Only QR throughout will do."""


class _Projection(NamedTuple):
    """Onto what a cell's own columns can reach in its rows."""

    rows: Array
    basis: Array  # with a row for each column's ridge too
    front: Front


def _runs(slots: Array) -> list[tuple[slice, slice]]:
    """Each run of consecutive slots: where it is among them, and where it goes."""
    cuts = [0, *(np.flatnonzero(np.diff(slots) != 1) + 1).tolist(), len(slots)] if len(slots) else []
    return [(slice(a, b), slice(slots[a], slots[b - 1] + 1)) for a, b in pairwise(cuts)]


def _add(front: Array, slots: Array, part: Array) -> None:
    """Only the upper triangle is kept up."""
    if len(runs := _runs(slots)) ** 2 > part.size / 500:
        front[np.ix_(slots, slots)] += part
        return
    for index, (rows, to_rows) in enumerate(runs):
        for columns, to_columns in runs[index:]:
            front[to_rows, to_columns] += part[rows, columns]


class CondensedLeastSquares(LeastSquares):
    """A subtree's `triangle` holds its normal equations."""

    def __init__(self, *arguments: Any) -> None:
        self._projections: list[_Projection] = []
        self._between: list[tuple[Array, Array, Array]] = []  # entries in the columns that cells share
        super().__init__(*arguments)
        rows, columns, values = map(np.concatenate, zip(*self._between, strict=True))
        height = 1 + max(each.rows.max() for each in self._projections)
        self._shared, self._between = sparse.csr_array((values, (rows, columns)), (height, self._count)), []
        self._adjoint, cells = self._shared.conj().T, {id(each.front) for each in self._projections}
        self._joints = [front for front in self._fronts if id(front) not in cells and len(front.own)]

    def _leaf(self, blocks: list[Block], depth: int) -> Subtree:
        keys = np.unique(self._keys[np.concatenate([block.columns for block in blocks])])
        own, columns, rows = self._own_count(keys, depth), keys % self._count, np.concatenate([b.rows for b in blocks])
        tall, top, shared = self._allocated(len(rows) + own, own), 0, []
        np.fill_diagonal(tall[len(rows) :], self._ridge)
        for block in blocks:
            slots, span = np.searchsorted(keys, self._keys[block.columns]), slice(top, top := top + len(block.rows))
            values, is_own = block.values * self._scale[block.columns], slots < own
            tall[span, slots[is_own]] = values[:, is_own]
            shared += [] if is_own.all() else [(span, slots[~is_own] - own, values[:, ~is_own])]
        self._count_up(
            tall.size + own * len(keys) - sum(b.values.size for b in blocks), 4 * tall.size * own + own * len(keys) ** 2
        )
        blocks.clear()
        basis, triangle = np.linalg.qr(tall)
        coupling = np.zeros((own, len(keys) - own), self._type)
        for span, slots, values in shared:
            coupling[:, slots] += basis[span].conj().T @ values
        normal = -(coupling.conj().T @ coupling)
        for span, slots, values in shared:
            normal[np.ix_(slots, slots)] += values.conj().T @ values
            across, along = np.nonzero(values)
            self._between.append((rows[span][across], columns[own + slots[along]], values[across, along]))
        front = Front(None, [], columns[:own], columns[own:], np.asfortranarray(np.hstack([triangle, coupling])))
        self._projections.append(_Projection(rows, basis, front))
        return Subtree([front], keys[own:], normal)

    def _joined(self, children: list[Subtree], depth: int) -> Subtree:
        keys, fronts = np.union1d(children[0].keys, children[1].keys), children[0].fronts + children[1].fronts
        normal = self._allocated(len(keys), len(keys)).T
        while children:
            _, own_keys, part = children.pop()
            _add(normal, np.searchsorted(keys, own_keys), part)
        own, columns = self._own_count(keys, depth), keys % self._count
        try:
            lower = np.linalg.cholesky(normal[:own, :own].conj().T)
        except np.linalg.LinAlgError:
            raise IllConditioned from None
        if not np.abs(lower.diagonal()).min(initial=1.0) > _LEAST_PIVOT:
            raise IllConditioned
        coupling = solve_triangular(lower, normal[:own, own:], lower=True, check_finite=False)
        self._count_up(own * len(keys), own * len(keys) ** 2)
        self._budget.check()
        fronts.append(Front(None, [], columns[:own], columns[own:], np.asfortranarray(np.c_[lower.conj().T, coupling])))
        rest = coupling.conj().T @ coupling
        return Subtree(fronts, keys[own:], np.subtract(normal[own:, own:], rest, out=rest))

    def _on_joints(self, misfit: Array) -> Array:
        """The shared columns' least-squares solution, once each cell has done what it can."""
        for rows, basis, _ in self._projections:
            own = np.zeros((len(basis), misfit.shape[1]), self._type)
            own[: len(rows)] = misfit[rows]
            for _ in range(2):  # the first pass leaves its rounding, which the normal equations would magnify
                own -= basis @ (own.conj().T @ basis).conj().T
            misfit[rows] = own[: len(rows)]
        gradient, tops = self._adjoint @ misfit, []
        for front in self._joints:
            own = len(front.own)
            tops.append(top := self._triangular(front.solved[:, :own], gradient[front.own], adjoint=True))
            gradient[front.passed] -= (top.conj().T @ front.solved[:, own:]).conj().T
        return self._substitute(self._joints, tops, np.zeros_like(gradient))

    def solve(self, right: Array) -> Array:
        right = right.astype(self._type)
        joints = self._on_joints(right.copy())
        joints += self._on_joints(right - self._shared @ joints)
        tops = [(right[rows].conj().T @ basis[: len(rows)]).conj().T for rows, basis, _ in self._projections]
        return self._substitute([each.front for each in self._projections], tops, joints) * self._scale[:, None]
