"""A k-d tree of boxes with a degree for each leaf, and how it is cut further."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, Box, replaced
from cmfn_cli.model.tree import LEAF, KdTree
from cmfn_cli.symbolic.boxes import Boxes

_SLACK = 1.01  # a box this little wider than wanted is left whole
_GRADING = 0.25  # of a box: its part beside a focus on its side
_REACH = 4.0  # the most that a box's width may be, in distances from a focus
_MIDDLE = 0.2  # a focus this far from both sides of a box gives the place to cut it
_NARROWEST = 4e-13  # of a box's distance from the origin; narrower ones could not hold distinct points


class Foci(NamedTuple):
    """Points toward which boxes shrink, down to these widths. An infinite width makes a line of its point."""

    points: Array
    widths: Array

    def near(self, low: Array, high: Array) -> tuple["Foci", Array]:
        """Those that ask for a cut in a box, and the widths that they ask for."""
        gaps = np.maximum(np.maximum(low - self.points, self.points - high), 0.0)
        wanted = self.widths * np.maximum(_REACH * (gaps / self.widths).max(axis=1, keepdims=True), 1.0)
        kept = (_SLACK * wanted < high - low).any(axis=1)
        return Foci(self.points[kept], self.widths[kept]), wanted[kept].min(axis=0, initial=np.inf)


@dataclass(frozen=True, eq=False)
class TreeMesh:
    box: Box
    tree: KdTree
    degrees: Array

    @staticmethod
    def whole(box: Box, degree: int) -> "TreeMesh":
        return TreeMesh(box, KdTree(np.array([LEAF]), np.zeros(1)), np.array([degree]))

    @property
    def cells(self) -> int:
        return len(self.degrees)

    @cached_property
    def leaves(self) -> Boxes:
        found, waiting = [], [np.array(self.box).T.tolist()]
        for axis, position in zip(self.tree.axes.tolist(), self.tree.positions.tolist(), strict=True):
            low, high = waiting.pop()
            if axis == LEAF:
                found.append((low, high))
            else:
                waiting += [(replaced(low, axis, position), high), (low, replaced(high, axis, position))]
        return Boxes(*np.array(found).transpose(1, 0, 2))

    @property
    def edges(self) -> tuple[Array, ...]:
        return tuple(np.unique(column) for column in np.vstack(self.leaves).T)

    def with_degrees(self, degrees: Array) -> "TreeMesh":
        return replace(self, degrees=degrees)

    def cut_along(self, axes: list[int], widths: Array, foci: Foci, walls: Boxes | None = None) -> "TreeMesh":
        """As `cut`, for arguments that have only these axes."""

        def widened(values: Array, filling: Array | float) -> Array:
            full = np.tile(np.broadcast_to(filling, len(self.box)).astype(float), (len(values), 1))
            full[:, axes] = values
            return full

        low, high = np.array(self.box).T
        walls = walls and Boxes(widened(walls.low, low), widened(walls.high, high))
        return self.cut(widened(widths, np.inf), Foci(widened(foci.points, low), widened(foci.widths, np.inf)), walls)

    def cut(self, widths: Array, foci: Foci | None = None, walls: Boxes | None = None) -> "TreeMesh":
        """Each leaf cut along any walls in it, then until it is within its row of `widths` and suits the foci."""
        nothing = np.zeros((2, 0, len(self.box)))
        foci, walls = foci or Foci(*nothing), walls or Boxes(*nothing)
        nodes = []
        degrees = []
        leaves = iter(zip(*self.leaves, widths, self.degrees, strict=True))
        for node in zip(self.tree.axes.tolist(), self.tree.positions.tolist(), strict=True):
            if node[0] == LEAF:
                low, high, most, degree = next(leaves)
                nodes += (subtree := list(_subtree(low, high, most, foci, walls)))
                degrees += [degree] * ((len(subtree) + 1) // 2)
            else:
                nodes.append(node)
        axes, positions = map(np.array, zip(*nodes, strict=True))
        return TreeMesh(self.box, KdTree(axes, positions), np.array(degrees))

    def merged(self, is_idle: Array, floor: "TreeMesh", levels: int) -> "TreeMesh":
        """With pairs of idle leaves joined, so many times over, but never across a cut of the floor."""
        axes, positions = (self.tree.axes, self.tree.positions)
        degrees = self.degrees
        homes = np.where(is_idle, floor.tree.leaf_of(self.leaves.centres), -1)
        for _ in range(levels):
            is_leaf = axes == LEAF
            cuts = np.flatnonzero(~is_leaf[:-2] & is_leaf[1:-1] & is_leaf[2:])
            lower = np.cumsum(is_leaf)[cuts]
            joins = (homes[lower] >= 0) & (homes[lower] == homes[lower + 1])
            axes = np.where(np.isin(np.arange(len(axes)), cuts[joins]), LEAF, axes)
            gone = np.r_[cuts[joins] + 1, cuts[joins] + 2]
            axes = np.delete(axes, gone)
            positions = np.delete(positions, gone)
            homes = np.delete(homes, lower[joins] + 1)
            degrees = np.delete(degrees, lower[joins] + 1)
        return TreeMesh(self.box, KdTree(axes, positions), degrees)

    def __str__(self) -> str:
        low, high = self.degrees.min(), self.degrees.max()
        return f"a tree of {self.cells} cells of degree {low}" + f" to {high}" * int(low < high)


def _subtree(low: Array, high: Array, most: Array, foci: Foci, walls: Boxes) -> Iterator[tuple[int, float]]:
    waiting = [(low, high, foci, walls)]
    while waiting:
        low, high, foci, walls = waiting.pop()
        slack = _NARROWEST * np.maximum(np.abs(low), np.abs(high))
        if walls.size:
            walls = walls.take(np.flatnonzero(((walls.high > low + slack) & (walls.low < high - slack)).all(axis=1)))
        foci, wanted = foci.near(low, high) if len(foci.points) else (foci, most)
        excess = (high - low) / np.maximum(np.minimum(wanted, most), 2 * slack + 1e-300)
        if walls.size:
            axis, position = _wall_cut(low, high, walls)
        elif excess.max() > _SLACK:
            axis = int(excess.argmax())
            holds = ((foci.points >= low) & (foci.points <= high) | np.isinf(foci.widths)).all(axis=1)
            inside = foci.points[holds, axis]
            position = _position(low[axis], high[axis], inside, excess[axis])
        else:
            yield LEAF, 0.0
            continue
        yield axis, float(position)
        across = np.arange(len(low)) == axis
        waiting += [
            (np.where(across, position, low), high, foci, walls),
            (low, np.where(across, position, high), foci, walls),
        ]


def _position(low: float, high: float, foci: Array, excess: float) -> float:
    """At a focus if one is well inside; near one that lies to a side; else in the middle."""
    shares = (foci - low) / (high - low)
    if np.abs(shares - 0.5).min(initial=1) < 0.5 - _MIDDLE:
        return float(foci[np.abs(shares - 0.5).argmin()])
    if len(foci) and excess > 2 * _SLACK and np.ptp(shares) < 0.5:
        gap = np.minimum(shares, 1 - shares).max()
        reach = _GRADING + gap * (1 - _GRADING)
        return low + (high - low) * (reach if shares[0] < 0.5 else 1 - reach)
    return (low + high) / 2


def _wall_cut(low: Array, high: Array, walls: Boxes) -> tuple[int, float]:
    """The wall that crosses most of the box, and of those the one nearest the middle."""
    axes = walls.widths.argmin(axis=1)
    shares = (np.minimum(walls.high, high) - np.maximum(walls.low, low)) / (high - low)
    rows = np.arange(walls.size)
    off_centre = np.abs((walls.low - low)[rows, axes] / (high - low)[axes] - 0.5)
    best = int((shares.sum(axis=1) - 0.1 * off_centre).argmax())
    return int(axes[best]), float(walls.low[best, axes[best]])
