"""Where a shape given by an inequality has parts too small for a uniform grid.

Boxes are cut until the function has one sign in each, or rises along some axis (after Plantinga and Vegter, 2004).
No closed curve fits inside such a box.
"""

from functools import lru_cache

import numpy as np

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.geometry.shapes import Implicit
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import axes_in
from cmfn_cli.symbolic.zeros import centred_range

_MARGIN = 0.0123  # around the bounds, so that a curve along a side is found, and no line falls on a round number
_FIRST_CELLS = {2: 25, 3: 8}  # along each axis
_GRID = 400  # lines along each axis, for curves of ordinary size
_FINEST = {2: 1e-9, 3: 1e-6}  # of the bounds; at a corner or a crossing no box is ever simple
_MOST_BOXES = 100_000
_MOST_LINES = 3000


class TooIntricate(Exception):
    """The shape has too many small parts, or a part too thin for its length."""


def _widened(shape: Implicit) -> Array:
    return np.array(shape.bounds) + np.outer(_MARGIN * lengths(shape.bounds), [-1, 1.1])


@lru_cache(64)
def _simple_boxes(shape: Implicit) -> list[Boxes]:
    """The boxes on the edge, by how often they were cut. No axis is cut along which the function does not vary."""
    count = _FIRST_CELLS[len(shape.bounds)]
    spans = lengths(shape.bounds)
    varies = axes_in(shape.function)
    is_cut = np.isin(range(len(spans)), varies) | (len(spans) == 2)
    counts = np.where(is_cut, count, 1) + 1
    pending = Boxes.between(
        [np.linspace(ends[0], ends[1], each) for ends, each in zip(_widened(shape), counts, strict=True)]
    )
    found = []
    while pending.size:
        if pending.size > _MOST_BOXES:
            raise TooIntricate
        value, slopes = centred_range(shape.function, pending)
        # Where the formula is not real, the shape has no points.
        is_real = ~np.isnan(Evaluator(pending.samples((0, 1)))(shape.function)).reshape(pending.size, -1).all(axis=1)
        on_edge = value.straddles & is_real
        is_finest = (pending.widths < _FINEST[len(spans)] * spans)[:, is_cut].all(axis=1)
        simple = np.any([np.broadcast_to(slope.least > 0, pending.size) for slope in slopes], axis=0) | is_finest
        found.append(pending.take(on_edge & simple))
        pending = pending.take(on_edge & ~simple)
        pending = pending.split(np.tile(is_cut, (pending.size, 1)))[0]
    return found


def edge_boxes(shape: Implicit) -> Boxes:
    return Boxes(*map(np.concatenate, zip(*_simple_boxes(shape), strict=True)))


def small_boxes(shape: Implicit) -> Boxes:
    """Those that came of cutting, because a larger one could have held a whole part of the shape."""
    return edge_boxes(shape).take(slice(_simple_boxes(shape)[0].size, None))


def contours(shape: Implicit) -> list[Array]:
    """The edge of a plane shape, as polylines."""
    import contourpy

    small, lines = small_boxes(shape), []
    for axis, (low, high) in enumerate(_widened(shape)):
        narrow = small.widths[:, axis] < 4 * (high - low) / _GRID
        inner = small.low[narrow, axis, None] + small.widths[narrow, axis, None] * np.linspace(0, 1, 5)
        offsets = np.r_[np.linspace(low, high, _GRID), inner.ravel()] - low
        lines.append(low + np.unique(offsets.round(14 - int(np.log10(high - low)))))
    if max(map(len, lines)) > _MOST_LINES:
        raise TooIntricate
    heights = np.nan_to_num(Evaluator.on_grid(np.meshgrid(*lines, sparse=True))(shape.function), nan=-1.0)
    heights = np.broadcast_to(heights, (len(lines[1]), len(lines[0])))
    return [np.asarray(line) for line in contourpy.contour_generator(lines[0], lines[1], heights).lines(0.0)]
