"""Boxes for branch-and-bound searches: cutting them, and bounding a smooth function from samples in them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, Box, gauss, grid, groups
from cmfn_cli.symbolic.intervals import Range

_ULPS = 8  # a side this many floats wide cannot be cut again
_CHILDREN = 16  # of each box; a pass costs much the same for few boxes as for hundreds
SAMPLES = 3  # along each axis: the fewest that show curvature


class Boxes(NamedTuple):
    """Opposite corners, one box to a row."""

    low: Array
    high: Array

    @staticmethod
    def of(box: Box) -> "Boxes":
        return Boxes(*np.array(box, dtype=float).T[:, None])

    @staticmethod
    def between(edges: tuple[Array, ...] | list[Array]) -> "Boxes":
        """The cells of a grid, the last axis fastest."""
        return Boxes(grid([axis[:-1] for axis in edges]), grid([axis[1:] for axis in edges]))

    @property
    def size(self) -> int:
        return len(self.low)

    @property
    def widths(self) -> Array:
        return self.high - self.low

    @property
    def centres(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def divisible(self) -> Array:
        """For each box and axis, whether floating point has room for another cut."""
        return self.widths > _ULPS * np.spacing(np.maximum(np.abs(self.low), np.abs(self.high)))

    def take(self, rows: Array | slice) -> "Boxes":
        return Boxes(self.low[rows], self.high[rows])

    def cut(self, fractions: list[Array]) -> "Boxes":
        """Each box cut at the same fractions of its sides, which run from 0 to 1."""
        unit = Boxes.between(fractions)
        low, high = (
            (self.low[:, None] * (1 - corner) + self.high[:, None] * corner).reshape(-1, len(fractions))
            for corner in unit
        )
        whole = np.tile(unit.widths == 1, (self.size, 1))  # keeps a side of no width exactly where it is
        return Boxes(
            *(
                np.where(whole, np.repeat(old, unit.size, axis=0), new)
                for old, new in zip(self, (low, high), strict=True)
            )
        )

    def split(self, axes: Array) -> tuple["Boxes", Array]:
        """Each box cut evenly along its own chosen axes; and the parent of each child."""
        children = [self.take(slice(0))]
        parents = [np.zeros(0, dtype=int)]
        for rows in groups(np.unique(axes, axis=0, return_inverse=True)[1].ravel()):
            chosen = axes[rows[0]]
            parts = max(int(_CHILDREN ** (1 / max(chosen.sum(), 1))), 2)
            children.append(self.take(rows).cut([np.linspace(0, 1, 1 + (parts if cut else 1)) for cut in chosen]))
            parents.append(np.repeat(rows, children[-1].size // len(rows)))
        return Boxes(*map(np.concatenate, zip(*children, strict=True))), np.concatenate(parents)

    def peeled(self, axis: int, positions: Array) -> tuple["Boxes", Array]:
        """With a sliver two floats wide cut from each side that lies at one of the positions; and each box's parent."""
        low = [self.low.copy()]
        high = [self.high.copy()]
        parents = [np.arange(self.size)]
        for own, other, inward in ((low, high, 2), (high, low, -2)):
            rows = np.flatnonzero(np.isin(own[0][:, axis], positions) & self.divisible[:, axis])
            own.append(own[0][rows])
            other.append(other[0][rows])
            own[0][rows, axis] += inward * np.spacing(np.abs(own[0][rows, axis]))
            other[-1][:, axis] = own[0][rows, axis]
            parents.append(rows)
        return Boxes(np.concatenate(low), np.concatenate(high)), np.concatenate(parents)

    def samples(self, axes: tuple[int, ...]) -> Array:
        """Gauss points along some axes of each box, box after box."""
        fractions = _fractions(self.low.shape[1], axes)
        return (self.low[:, None] + self.widths[:, None] * fractions).reshape(-1, self.low.shape[1])


def crowded(parts: int) -> Array:
    """Fractions that crowd toward 0 and 1. Between them, a polynomial of twice that degree is nearly quadratic."""
    return np.r_[(1 - np.cos(np.pi * np.arange(parts) / parts)) / 2, 1.0]


@cache
def _fractions(dimensions: int, axes: tuple[int, ...]) -> Array:
    return grid([gauss(SAMPLES if axis in axes else 1)[0] for axis in range(dimensions)])


def sampled_range(values: Array, dimensions: int, axes: tuple[int, ...]) -> Range:
    """Bounds on a function that is nearly quadratic on each box, from its values at `Boxes.samples`."""
    table = values.reshape(-1, *[SAMPLES] * len(axes))
    spread = np.zeros((dimensions, len(table)))
    slack = np.zeros(len(table))
    for index, axis in enumerate(axes, 1):
        first, middle, last = np.moveaxis(table, index, 0).reshape(SAMPLES, len(table), -1)
        rise = np.abs(last - first).max(axis=1)
        bend = np.abs(first - 2 * middle + last).max(axis=1)
        spread[axis] = rise + bend
        slack += 0.2 * rise + bend  # a parabola goes 0.15 and 0.34 of these beyond its Gauss points
    flat = table.reshape(len(table), -1)
    return Range(flat.min(axis=1) - slack, flat.max(axis=1) + slack, spread)


def blamed_axes(blame: Array, boxes: Boxes) -> Array:
    """For each box, the axes worth cutting: those with a fair part of the blame, which has a row for each axis."""
    blame = np.broadcast_to(blame, boxes.low.T.shape).T * boxes.divisible
    return (blame > 0) & (blame >= 0.25 * blame.max(axis=1, keepdims=True))
