"""The cells along one axis: splitting, grading and merging them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from cmfn_cli.arrays import Array, gauss_between

STEEPEST_GRADING = 7.0  # between the widths of neighbouring cells
MOST_CELLS = 3000
MARKED_SHARE = 0.1  # of the largest indicator: cells with more are split
_STANDS_OUT = 3.0  # times its neighbour's indicator: the cell probably touches a singularity
_NARROWEST = 1e-13  # of a cell's position; narrower ones could not hold distinct points


def split(edges: Array, indicators: Array, breaks: Sequence[float]) -> Array:
    """Halves the cells whose indicators, relative to the largest, are marked.

    One that stands out beside an end or a break is graded toward it.
    """
    widths, added = np.diff(edges), []
    special = np.isin(edges, breaks)
    special[[0, -1]] = True
    for index in np.flatnonzero((indicators >= MARKED_SHARE) & (widths > _NARROWEST * np.abs(edges[1:] + edges[:-1]))):
        low, high = edges[index : index + 2]
        cuts = np.array([0.0625, 0.25] if widths[index] < 0.3 * (edges[-1] - edges[0]) else [0.3]) * widths[index]
        if special[index] and not special[index + 1] and indicators[index] > _STANDS_OUT * indicators[index + 1]:
            added += list(low + cuts)
        elif special[index + 1] and not special[index] and indicators[index] > _STANDS_OUT * indicators[index - 1]:
            added += list(high - cuts)
        else:
            added.append((low + high) / 2)
    return gradual(np.unique([*edges, *added]))


def even(edges: Array, width: float) -> Array:
    """With each cell cut into equal parts of about this width."""
    parts = (np.linspace(low, high, 1 + max(round((high - low) / width), 1)) for low, high in pairwise(edges))
    return np.unique(np.concatenate(list(parts)))


def odd(edges: Array) -> Array:
    """With the widest cell halved, if their number is even."""
    widest = int(np.diff(edges).argmax())
    return edges if len(edges) % 2 == 0 else np.insert(edges, widest + 1, edges[widest : widest + 2].mean())


def gradual(edges: Array) -> Array:
    """A cell far wider than its neighbour has no points near their edge, and would not notice what crosses it."""
    while True:
        widths = np.diff(edges)
        after = np.flatnonzero(widths[1:] > STEEPEST_GRADING * widths[:-1])
        before = np.flatnonzero(widths[:-1] > STEEPEST_GRADING * widths[1:])
        if len(after):
            edges = np.insert(edges, after + 2, edges[after + 1] + np.minimum(4 * widths[after], widths[after + 1] / 3))
        elif len(before):
            steps = np.minimum(4 * widths[before + 1], widths[before] / 3)
            edges = np.insert(edges, before + 1, edges[before + 1] - steps)
        else:
            return edges


def graded(ends: tuple[float, float], fixed: Sequence[float], features: Sequence[tuple[float, float]]) -> Array:
    """Edges at the fixed positions, and ever further apart around each (position, width)."""
    low, high = ends
    edges = [low, high, *(position for position in fixed if low < position < high)]
    wanted = [
        (reach, position + side * reach)
        for position, width in features
        for reach in (2 * width * 3.0**step for step in range(40))
        for side in (-1, 1)
        if reach < 0.3 * (high - low)
    ]
    wanted += [(width, position) for position, width in features]
    for reach, position in sorted(wanted):
        if low < position < high and np.abs(np.array(edges) - position).min() > 0.4 * reach:
            edges.append(position)
    return np.sort(edges)


def merged(
    edges: Array, values: Array, degree: int, allowed: float, fixed: Sequence[float], widest: float = np.inf
) -> Array:
    """Drops each edge whose two cells one polynomial would serve.

    `values` has a row for each Gauss point of each cell, and a column for each function to be kept within `allowed`.
    """
    count, widths = len(values) // (len(edges) - 1), np.diff(edges)
    spans = widths[:-1] + widths[1:]
    beside = np.minimum(np.r_[np.inf, widths[:-2]], np.r_[widths[2:], np.inf])
    if not len(
        firsts := np.flatnonzero(
            (spans <= np.minimum(STEEPEST_GRADING * beside[: len(spans)], widest)) & ~np.isin(edges[1:-1], fixed)
        )
    ):
        return edges
    rows = firsts[:, None] * count + np.arange(2 * count)
    positions, weights = gauss_between(edges, count)
    # Narrow cells count for more than their length, since their errors do not stay inside them.
    roots = np.sqrt(weights[rows] / np.sqrt(spans[firsts, None] * np.ptp(edges)))[..., None]
    local = 2 * (positions[rows] - edges[firsts, None]) / spans[firsts, None] - 1
    basis = np.linalg.qr(legendre.legvander(local, degree) * roots)[0]
    weighted = values[rows] * roots
    lost = np.linalg.norm(weighted - basis @ (basis.transpose(0, 2, 1) @ weighted), axis=(1, 2))
    kept = np.ones(len(edges), dtype=bool)
    for first in firsts[lost < allowed]:
        kept[first + 1] = not kept[first]
    return edges[kept]
