"""Cuts boxes until nothing in an expression can hide between the samples of any of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.symbolic.boxes import Boxes, blamed_axes

_MOST_BOXES = 60_000  # for one search; what they leave in doubt counts as error
_BATCH = 400  # boxes cut in one pass, the most doubtful first
_POINT = 1e-30  # a share of the domain so small that a pole within it is a singular point, and no more
_INFINITE = 1e200  # below the cap that `unseen` puts on an unbounded enclosure, and safe to sum


class Doubt(NamedTuple):
    """What an enclosure leaves open, for each box."""

    meets: Array  # False where the box can be dropped
    effect: Array  # a bound on the relative error that could hide in it; a row for each axis to blame
    height: Array  # the same before it is weighted by the box's share: the size of what may hide, against the terms
    share: Array


@dataclass(frozen=True)
class Leaves:
    """The boxes that came of cutting, and were not cut again."""

    boxes: Boxes
    cells: Array  # the cell that each lies in
    doubt: float  # the error that could still hide, because the work ran out or it was too small to matter
    rounding: float  # and in boxes too narrow for floating point to cut
    rough: Array  # the cells with a jump or a singular point, which no cutting makes tame


class _Pool(NamedTuple):
    low: Array
    high: Array
    cells: Array
    effect: Array
    height: Array
    axes: Array  # to cut along; none if floating point has no room
    is_child: Array

    def take(self, rows: Array) -> "_Pool":
        return _Pool(*(column[rows] for column in self))


def _pool(boxes: Boxes, cells: Array, enclose: Callable[[Boxes, Array], Doubt], is_child: bool) -> _Pool:
    doubt = enclose(boxes, cells)
    effect = np.broadcast_to(doubt.effect, boxes.low.T.shape)
    singular = (doubt.height > _INFINITE) & (doubt.share < _POINT)
    axes = blamed_axes(effect, boxes)
    singular |= (doubt.height > _INFINITE) & ~axes.any(axis=1)
    total = np.where(singular, 0.0, np.minimum(effect.max(axis=0), _INFINITE))
    return _Pool(*boxes, cells, total, doubt.height, axes, np.full(boxes.size, is_child)).take(doubt.meets)


def subdivide(
    boxes: Boxes, cells: Array, enclose: Callable[[Boxes, Array], Doubt], allowance: float, tall: float
) -> Leaves:
    """Best-first branch and bound, until the effects add up to less than the allowance.

    A box that is left with a height above `tall` marks its cell as rough.
    """
    pool, made = _pool(boxes, cells, enclose, False), 0
    while made < _MOST_BOXES:
        effects = np.where(pool.axes.any(axis=1), pool.effect, 0.0)
        order = np.argsort(effects)
        chosen = order[np.cumsum(effects[order]) > allowance][-_BATCH:]
        if not len(chosen):
            break
        parents = pool.take(chosen)
        children, origin = Boxes(parents.low, parents.high).split(parents.axes)
        rest = pool.take(np.delete(np.arange(len(effects)), chosen))
        pool = _Pool(
            *map(np.concatenate, zip(rest, _pool(children, parents.cells[origin], enclose, True), strict=True))
        )
        made += children.size
    stuck = ~pool.axes.any(axis=1)
    leaves = pool.take(pool.is_child)
    return Leaves(
        Boxes(leaves.low, leaves.high),
        leaves.cells,
        float(pool.effect[~stuck].sum()),
        float(pool.effect[stuck].sum()),
        np.unique(pool.cells[pool.height > tall]),
    )
