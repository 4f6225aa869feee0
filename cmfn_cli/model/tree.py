"""A Legendre series on each piece of a k-d tree. A piece is the part of a leaf that lies in one material."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cmfn_cli.arrays import Alpha, Array, groups
from cmfn_cli.model.jets import Jets
from cmfn_cli.model.legendre import tables
from cmfn_cli.symbolic.formulas import formulas_at

if TYPE_CHECKING:
    from cmfn_cli.symbolic.symbols import Expr

LEAF = -1
_BATCH = 16  # points of one piece that are multiplied by its coefficients together
_PAIRS = 2_000_000  # of stray points and pieces, compared at once


@dataclass(frozen=True, eq=False)
class KdTree:
    """Nodes in preorder: each is a leaf, or a cut whose lower side comes next. Leaves are numbered in that order."""

    axes: Array
    positions: Array

    @cached_property
    def upper(self) -> Array:
        """For each cut, the node on its upper side."""
        upper, waiting = np.zeros(len(self.axes), dtype=int), []
        for node, axis in enumerate(self.axes.tolist()):
            if axis != LEAF:
                waiting.append(node)
            elif waiting:
                upper[waiting.pop()] = node + 1
        return upper

    @cached_property
    def _numbers(self) -> Array:
        return np.cumsum(self.axes == LEAF) - 1

    def leaf_of(self, points: Array) -> Array:
        nodes = np.zeros(len(points), dtype=int)
        moving = np.arange(len(points) * (self.axes[0] != LEAF))
        while len(moving):
            at = nodes[moving]
            nodes[moving] = at = np.where(points[moving, self.axes[at]] >= self.positions[at], self.upper[at], at + 1)
            moving = moving[self.axes[at] != LEAF]
        return self._numbers[nodes]


@dataclass(frozen=True, eq=False)
class Partition:
    """Each row of `members` gives a leaf, a value of the `material` formula, and the piece that holds that part."""

    tree: KdTree
    material: Expr
    members: Array
    low: Array  # the corners of each piece's box, on which its polynomials are scaled
    high: Array

    def _keys(self, leaves: Array, materials: Array) -> Array:
        known = np.unique(self.members[:, 1])
        numbers = np.searchsorted(known, materials).clip(max=len(known) - 1)
        return np.where(known[numbers] == materials, leaves * len(known) + numbers, -1)

    def own_piece(self, points: Array) -> Array:
        """-1 for a point in no piece."""
        keys = self._keys(self.members[:, 0], self.members[:, 1])
        wanted = self._keys(self.tree.leaf_of(points), formulas_at(points)(self.material))
        order = np.argsort(keys)
        found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
        return np.where(keys[found] == wanted, self.members[found, 2], -1)

    def piece_of(self, points: Array) -> Array:
        """A point that rounding puts just outside its piece takes the nearest box, of its own material if it can."""
        pieces = self.own_piece(points)
        stray = np.flatnonzero(pieces < 0)
        materials = np.zeros(len(self.low))
        materials[self.members[:, 2]] = self.members[:, 1]
        for rows in np.array_split(stray, len(stray) * len(self.low) // _PAIRS + 1) if len(stray) else ():
            gaps = np.maximum(self.low - points[rows, None], points[rows, None] - self.high).max(axis=2)
            foreign = materials != formulas_at(points[rows])(self.material)[:, None]
            pieces[rows] = (gaps + 1e-9 * np.ptp([self.low, self.high]) * foreign).argmin(axis=1)
        return pieces


class PieceTables:
    """The Legendre polynomials of each point's own piece. Inside, points are sorted by piece, and padded to batches."""

    def __init__(self, partition: Partition, degrees: Sequence[int], points: Array, alphas: Sequence[Alpha]) -> None:
        self.alphas, self.pieces = alphas, partition.piece_of(points)
        members = groups(self.pieces)
        padded = [np.resize(rows, -(-len(rows) // _BATCH) * _BATCH) for rows in members]
        order = np.concatenate(padded) if members else np.zeros(0, dtype=int)
        self.slots = np.empty(len(points), dtype=int)
        self.slots[order] = np.arange(len(order))
        self._batches = self.pieces[order[::_BATCH]]
        low = partition.low[self.pieces[order]]
        high = partition.high[self.pieces[order]]
        # Far outside its box a polynomial would overflow, and mean nothing anyway.
        scaled = np.clip((points[order] - low) / (high - low), -1.0, 2.0)
        self.tables = []
        for axis, degree in enumerate(degrees):
            found = tables(np.array([0.0, 1.0]), degree, scaled[:, axis], sorted({alpha[axis] for alpha in alphas}))
            self.tables.append({k: table / (high - low)[:, axis, None] ** k for k, table in found.items()})

    def series(self, coefficients: Array) -> Jets:
        """`coefficients` has an axis for the pieces, then one for the degree along each coordinate."""
        (first, *others), size = self.tables, coefficients.shape[1]
        blocks = coefficients.reshape(len(coefficients), size, -1)[self._batches]
        summed = {order: table.reshape(-1, _BATCH, size) @ blocks for order, table in first.items()}
        values = {}
        for alpha in self.alphas:
            value = summed[alpha[0]]
            for order, by_order in zip(alpha[1:], others, strict=True):
                value = np.einsum("ij,ijk->ik", by_order[order], value.reshape(*by_order[order].shape, -1))
            values[alpha] = value.ravel()[self.slots]
        return values


@dataclass(frozen=True, eq=False)
class TreeSeries:
    partition: Partition
    coefficients: Array

    def jets(self, points: Array, alphas: Sequence[Alpha]) -> Jets:
        degrees = [size - 1 for size in self.coefficients.shape[1:]]
        return PieceTables(self.partition, degrees, points, alphas).series(self.coefficients)
