"""Gauss rules on many intervals or boxes at once, each with its own number of points."""

import numpy as np

from cmfn_cli.arrays import Array, gauss, grid
from cmfn_cli.symbolic.boxes import Boxes

SPARE_POINTS = 2  # along each axis of a piece, beyond its degree


def on_boxes(boxes: Boxes, counts: Array) -> tuple[Array, Array, Array]:
    """Points, weights that add up to 1 in each box, and each point's box.

    There is a count for each box, or for each of its sides. A side of no width gets one point.
    """
    flat = boxes.widths == 0
    found = [(np.zeros((0, flat.shape[1])), np.zeros(0), np.zeros(0, dtype=int))]
    kinds, kind_of = np.unique(
        np.where(flat, 1, counts.reshape(boxes.size, -1) if boxes.size else 1), axis=0, return_inverse=True
    )
    for index, kind in enumerate(kinds):
        rows = np.flatnonzero(kind_of.ravel() == index)
        rules = [gauss(int(count)) for count in kind]
        nodes = grid([nodes for nodes, _ in rules])
        weights = grid([weights for _, weights in rules]).prod(axis=1)
        points = boxes.low[rows, None] + boxes.widths[rows, None] * nodes
        found.append((points.reshape(-1, len(kind)), np.tile(weights, len(rows)), np.repeat(rows, len(weights))))
    points, weights, owners = map(np.concatenate, zip(*found, strict=True))
    return points, weights, owners


def for_share(counts: Array, shares: Array) -> Array:
    """A part of an interval needs fewer points than the whole, as a polynomial's zeros crowd toward its ends."""
    return np.ceil(counts * np.sqrt(np.minimum(shares, 1.0))).clip(2).astype(int)
