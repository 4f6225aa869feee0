"""A rule of high order on a tree whose leaves curves cut (after Saye, High-order quadrature methods, 2015).

A cut leaf is swept by lines of constant first coordinate, in strips within which no curve ends or turns back.
"""

from itertools import pairwise, product

import numpy as np

from cmfn_cli.arrays import Array, gauss
from cmfn_cli.spaces.tree.body import OUTSIDE
from cmfn_cli.spaces.tree.plane import PlaneCut
from cmfn_cli.spaces.tree.rules import on_boxes
from cmfn_cli.symbolic.boxes import Boxes

_CROWDED = 1.6  # times as many lines, since they crowd toward the sides of a strip, where a chord may go as a root
_GRADING = 30.0  # between the distances of a strip's two sides from such a root, up to which that crowding suffices


def _graded(stops: Array, turns: Array, slack: float) -> Array:
    """With more toward each place where a curve turns back just outside a strip."""
    found = [stops]
    for turn, side in product(turns, (-1, 1)):
        distances = np.sort(side * (stops - turn))
        for near, far in pairwise(distances[distances > slack]):
            count = int(np.ceil(np.log(far / near) / np.log(_GRADING)))
            found.append(turn + side * near * (far / near) ** (np.arange(1, count) / count))
    return np.unique(np.concatenate(found))


def _lines(cut: PlaneCut, leaves: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Their positions, the width that each stands for, and its leaf."""
    turns = np.vstack([curve.turning_points for curve in cut.curves.cutting])
    marks = np.vstack([*cut.segments.polylines[:, [0, -1]], turns])
    found, slack = [], 8 * cut.curves.nudge
    for leaf, low, high in zip(leaves, *cut.leaves.take(leaves), strict=True):
        own = marks[((marks > low - slack) & (marks < high + slack)).all(axis=1), 0]
        beside = turns[((turns > 2 * low - high) & (turns < 2 * high - low)).all(axis=1), 0]
        stops = _graded(np.unique(np.r_[low[0], own.clip(low[0], high[0]), high[0]]), beside, slack)
        starts, widths = (each[np.diff(stops) > slack, None] for each in (stops[:-1], np.diff(stops)))
        nodes, weights = gauss(int(_CROWDED * counts[leaf]))
        positions = starts + widths * (1 - np.cos(np.pi * nodes)) / 2
        shares = widths * weights * np.pi / 2 * np.sin(np.pi * nodes)
        found.append((positions.ravel(), shares.ravel(), np.full(positions.size, leaf)))
    positions, widths, owners = map(np.concatenate, zip(*found, strict=True))
    return positions, widths, owners


def _chords(cut: PlaneCut, positions: Array, leaves: Array) -> tuple[Boxes, Array]:
    """The lines, cut wherever a curve crosses them; and the line of each chord."""
    targets = [np.unique(positions), np.zeros(0)]
    fractions = [(curve.arc, curve.crossings(targets, cut.curves.nudge / 20)) for curve in cut.curves.cutting]
    met = np.vstack([arc.points(each) for arc, each in fractions if len(each)])

    def ranks(leaves: Array, positions: Array) -> Array:
        return 3 * leaves + (positions - cut.leaves.low[leaves, 0]) / cut.leaves.widths[leaves, 0]

    own, holding = ranks(leaves, positions), cut.leaf_of(met)  # the lines are in this order
    nearest = np.searchsorted((own[1:] + own[:-1]) / 2, ranks(holding, met[:, 0]))
    every = np.arange(len(positions))
    is_own = (leaves[nearest] == holding) & (np.abs(positions[nearest] - met[:, 0]) < cut.curves.nudge)
    lines = np.r_[every, every, nearest[is_own]]
    stops = np.r_[cut.leaves.low[leaves, 1], cut.leaves.high[leaves, 1], met[is_own, 1]]
    lines, stops = (each[np.lexsort((stops, lines))] for each in (lines, stops))
    steps = np.flatnonzero((np.diff(lines) == 0) & (np.diff(stops) > 0))
    return Boxes(*(np.c_[positions[lines[steps]], stops[steps + side]] for side in (0, 1))), lines[steps]


def quadrature(cut: PlaneCut, counts: Array) -> tuple[Array, Array]:
    """Points, `counts` of them along each axis of each leaf, and the area that each stands for."""
    whole = cut.parts.leaves[~cut.parts.is_cut]
    points, weights, owners = on_boxes(cut.leaves.take(whole), counts[whole])
    areas = weights * cut.leaves.widths[whole].prod(axis=1)[owners]
    if not cut.parts.is_cut.any():
        return points, areas
    positions, widths, leaves = _lines(cut, np.unique(cut.parts.leaves[cut.parts.is_cut]), counts)
    chords, lines = _chords(cut, positions, leaves)
    chords = chords.take(inside := cut.curves.material_at(chords.centres) != OUTSIDE)
    lines = lines[inside]
    more, weights, owners = on_boxes(chords, counts[leaves[lines]])
    return np.vstack([points, more]), np.r_[areas, weights * (widths[lines] * chords.widths[:, 1])[owners]]
