"""A k-d tree of boxes with a degree for each leaf, and how it is cut further."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, Box
from cmfn_cli.model.tree import LEAF, KdTree
from cmfn_cli.symbolic.boxes import Boxes

_SLACK = 1.01  # a box this little wider than wanted is left whole
_REACH = 2.5  # the most that a box's width may be, in distances from a focus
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
    def _walked(self) -> tuple[Boxes, Array]:
        leaves, seams, waiting = [], [], []
        (low, high), depth = np.array(self.box).T.tolist(), 0
        for axis, position in zip(self.tree.axes.tolist(), self.tree.positions.tolist(), strict=True):
            if axis != LEAF:
                waiting.append(([*low[:axis], position, *low[axis + 1 :]], high, depth))
                high = [*high[:axis], position, *high[axis + 1 :]]
            else:
                leaves.append((low, high))
                if waiting:
                    low, high, depth = waiting.pop()
                    seams.append(depth)
            depth += 1
        return Boxes(*np.array(leaves).transpose(1, 0, 2)), np.array(seams, dtype=int)

    @property
    def leaves(self) -> Boxes:
        return self._walked[0]

    @property
    def seams(self) -> Array:
        """The depth of the cut between each leaf and the next."""
        return self._walked[1]

    @property
    def edges(self) -> tuple[Array, ...]:
        return tuple(np.unique(column) for column in np.vstack(self.leaves).T)

    def with_degrees(self, degrees: Array) -> "TreeMesh":
        return replace(self, degrees=degrees)

    def cut(self, widths: Array, foci: Foci, walls: Boxes) -> "TreeMesh":
        """Each leaf cut along any walls in it, then until it is within its row of `widths` and suits the foci."""
        nodes, degrees, leaves = [], [], iter(zip(*self.leaves, widths, self.degrees, strict=True))
        for node in zip(self.tree.axes.tolist(), self.tree.positions.tolist(), strict=True):
            if node[0] == LEAF:
                low, high, most, degree = next(leaves)
                nodes += (subtree := list(_subtree(low, high, most, foci, walls)))
                degrees += [degree] * ((len(subtree) + 1) // 2)
            else:
                nodes.append(node)
        axes, positions = map(np.array, zip(*nodes, strict=True))
        return TreeMesh(self.box, KdTree(axes, positions), np.array(degrees))

    def __str__(self) -> str:
        low, high = self.degrees.min(), self.degrees.max()
        return f"a tree of {self.cells} cells of degree {low}" + f" to {high}" * int(low < high)


def _subtree(low: Array, high: Array, most: Array, foci: Foci, walls: Boxes) -> Iterator[tuple[int, float]]:
    waiting = [(low, high, foci, walls)]
    while waiting:
        low, high, foci, walls = waiting.pop()
        slack = _NARROWEST * np.maximum(np.abs(low), np.abs(high))
        walls = (
            walls.take(((walls.high > low + slack) & (walls.low < high - slack)).all(axis=1)) if walls.size else walls
        )
        foci, wanted = foci.near(low, high) if len(foci.points) else (foci, most)
        excess = (high - low) / np.maximum(np.minimum(wanted, most), 2 * slack + 1e-300)
        if walls.size:
            axis, position = _wall_cut(low, high, walls)
        elif excess.max() > _SLACK:
            axis = int(excess.argmax())
            inside = foci.points[
                ((foci.points >= low) & (foci.points <= high) | np.isinf(foci.widths)).all(axis=1), axis
            ]
            offsets = np.abs((inside - low[axis]) / (high - low)[axis] - 0.5)
            position = inside[offsets.argmin()] if offsets.min(initial=1) < 0.5 - _MIDDLE else (low + high)[axis] / 2
        else:
            yield LEAF, 0.0
            continue
        yield axis, float(position)
        across = np.arange(len(low)) == axis
        waiting += [
            (np.where(across, position, low), high, foci, walls),
            (low, np.where(across, position, high), foci, walls),
        ]


def _wall_cut(low: Array, high: Array, walls: Boxes) -> tuple[int, float]:
    """The wall that crosses most of the box, and of those the one nearest the middle."""
    axes, shares = (
        walls.widths.argmin(axis=1),
        (np.minimum(walls.high, high) - np.maximum(walls.low, low)) / (high - low),
    )
    rows = np.arange(walls.size)
    off_centre = np.abs((walls.low - low)[rows, axes] / (high - low)[axes] - 0.5)
    best = int((shares.sum(axis=1) - 0.1 * off_centre).argmax())
    return int(axes[best]), float(walls.low[best, axes[best]])
