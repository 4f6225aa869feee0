"""How a plane problem's curves cut the leaves of a tree, and points on the parts that result."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, gauss, groups
from cmfn_cli.spaces.tree.body import OUTSIDE, Needed, Parts, Surface, steps_off
from cmfn_cli.spaces.tree.curves import Curves
from cmfn_cli.spaces.tree.mesh import TreeMesh
from cmfn_cli.spaces.tree.rules import for_share, on_boxes
from cmfn_cli.symbolic.boxes import Boxes

_POLYLINE = 17  # points that stand for a segment
_OFF_CENTRE = 0.4631  # of a segment, where its sides are told apart; at its middle, a circle may touch its leaf's edge
_JUST_INSIDE, _END_SHARE = 1e-6, 0.05  # of a line: where its ends are taken, and what each stands for


class Segments(NamedTuple):
    """Parts of curves, each within one leaf on either side."""

    curves: Array
    fractions: Array  # of its curve, at its start and its end
    polylines: Array
    probes: Array  # a point on each
    normals: Array  # at that point


class PlaneCut:
    def __init__(self, curves: Curves, mesh: TreeMesh) -> None:
        self.curves = curves
        self.tree = mesh.tree
        self.space = list(curves.domain.space)
        self.leaves = Boxes(*(corner[:, self.space] for corner in mesh.leaves))
        self.segments = self._segments()
        self.holding = [curve.conditions for curve in curves.cutting]
        self.parts, self._lines = self._parts()

    def leaf_of(self, points: Array) -> Array:
        return self.tree.leaf_of(self.curves.placed(points))

    def _along(self, owners: Array, fractions: Array) -> tuple[Array, Array]:
        points, normals = np.empty((2, *fractions.shape, 2))
        for rows in groups(owners):
            arc = self.curves.cutting[owners[rows[0]]].arc
            flat = fractions[rows].ravel()
            points[rows], normals[rows] = (each(flat).reshape(len(rows), -1, 2) for each in (arc.points, arc.normals))
        return points, normals

    @cached_property
    def _is_interface(self) -> Array:
        return np.array([curve.conditions is None for curve in self.curves.cutting])

    def _leaves_beside(self, owners: Array, fractions: Array) -> Array:
        """The leaves on a curve's inner and, for an interface, outer side, as one number."""
        points, normals = self._along(owners, fractions)
        inner, outer = (self.leaf_of((points + side * self.curves.nudge * normals).reshape(-1, 2)) for side in (-1, 1))
        return inner.reshape(fractions.shape) + self._is_interface[owners, None] * self.leaves.size * outer.reshape(
            fractions.shape
        )

    def _segments(self) -> Segments:
        lines = [np.unique([self.leaves.low[:, axis], self.leaves.high[:, axis]]) for axis in range(2)]
        cuts = [np.unique([0.0, *each.crossings(lines, self.curves.nudge / 20), 1.0]) for each in self.curves.cutting]
        owners = np.repeat(np.arange(len(cuts)), [len(each) - 1 for each in cuts])
        spans = np.concatenate([np.c_[each[:-1], each[1:]] for each in cuts])
        # Most of those lines are edges of other leaves, far away.
        beside = self._leaves_beside(owners, _within(spans, _OFF_CENTRE))[:, 0]
        starts = np.flatnonzero(np.r_[True, (np.diff(beside) != 0) | (np.diff(owners) != 0)])
        owners = owners[starts]
        spans = np.c_[spans[starts, 0], spans[np.r_[starts[1:], 0] - 1, 1]]
        points, normals = self._along(owners, _within(spans, np.r_[np.linspace(0, 1, _POLYLINE), _OFF_CENTRE]))
        kept = np.ptp(points, axis=1).max(axis=1) > 4 * self.curves.nudge
        return Segments(owners[kept], spans[kept], points[kept, :-1], points[kept, -1], normals[kept, -1])

    @cached_property
    def _beside(self) -> tuple[Array, Array, Array]:
        """For each side of each segment that has a material: the segment, the leaf, and the material."""
        segments = self.segments
        rows = np.r_[np.arange(len(segments.curves)), outer := np.flatnonzero(self._is_interface[segments.curves])]
        sides = np.r_[np.full(len(rows) - len(outer), -1.0), np.ones(len(outer))]
        points = segments.probes[rows] + sides[:, None] * self.curves.nudge * segments.normals[rows]
        kept = (materials := self.curves.material_at(points)) != OUTSIDE
        return rows[kept], self.leaf_of(points[kept]), materials[kept]

    def _parts(self) -> tuple[Parts, list[tuple[int, Array]]]:
        """And for each part that is cut, the axis that crosses its curves best, and its leaf's polylines."""
        rows, leaves, materials = self._beside
        crosses = np.array([curve.wall_axis is None for curve in self.curves.cutting])[self.segments.curves[rows]]
        rows = rows[crosses]
        leaves = leaves[crosses]
        materials = materials[crosses]
        found, lines = [], []
        corners = self.leaves.low[:, None] + self.leaves.widths[:, None] * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        inward = corners[leaves] + 1e-7 * (self.leaves.centres[leaves, None] - corners[leaves])
        at_corners = self.curves.material_at(inward.reshape(-1, 2)).reshape(-1, 4)
        for members in groups(leaves):
            leaf = leaves[members[0]]
            for material in np.unique(materials[members]):
                own = rows[members[materials[members] == material]]
                polylines = self.segments.polylines[own]
                hull = np.vstack([*polylines, corners[leaf, at_corners[members[0]] == material]])
                low = hull.min(axis=0).clip(self.leaves.low[leaf])
                high = hull.max(axis=0).clip(max=self.leaves.high[leaf])
                if (high - low > 4 * self.curves.nudge).all():
                    found.append((leaf, material, low, high, True))
                    axis = int(np.abs(np.diff(polylines, axis=1)).sum(axis=(0, 1)).argmin())
                    lines.append((axis, self.segments.polylines[np.unique(rows[members])]))
        whole = np.setdiff1d(np.arange(self.leaves.size), leaves)
        inside = zip(whole, self.curves.material_at(self.leaves.centres[whole]), strict=True)
        found += [
            (leaf, each, self.leaves.low[leaf], self.leaves.high[leaf], False)
            for leaf, each in inside
            if each != OUTSIDE
        ]
        leaves, materials, low, high, is_cut = map(np.array, zip(*found, strict=True))
        return Parts(leaves, materials, Boxes(low, high), is_cut), lines

    def _chords(self, counts: Array) -> tuple[Boxes, Array, Array]:
        """Lines across each cut part, from curve to curve: flat boxes, the width that each stands for, and its part."""
        found = [(np.zeros((0, 2)), np.zeros((0, 2)), np.zeros(0), np.zeros(0, dtype=int))]
        for part, (axis, polylines) in enumerate(self._lines):
            low, high = (each[part] for each in self.parts.boxes)
            nodes, weights = gauss(int(counts[part]))
            across = low[1 - axis] + (high - low)[1 - axis] * nodes[:, None]
            (a, b), (c, d) = ((polylines[:, :-1, k].ravel(), polylines[:, 1:, k].ravel()) for k in (1 - axis, axis))
            with np.errstate(all="ignore"):
                crossings = np.where((a > across) != (b > across), c + (across - a) * (d - c) / (b - a), high[axis])
            sides = np.tile([low[axis], high[axis]], (len(nodes), 1))
            stops = np.sort(np.c_[sides, crossings.clip(low[axis], high[axis])])
            lines, steps = np.nonzero(np.diff(stops) > 1e-6 * (high - low)[axis])
            ends = [np.c_[stops[lines, steps + side], across[lines, 0]][:, :: 1 - 2 * axis] for side in (0, 1)]
            found.append((ends[0], ends[1], weights[lines] * (high - low)[1 - axis], np.full(len(lines), part)))
        low, high, widths, parts = map(np.concatenate, zip(*found, strict=True))
        kept = self.curves.material_at((low + high) / 2) == self.parts.materials[parts]
        return Boxes(low[kept], high[kept]), widths[kept], parts[kept]

    def interior(self, counts: Array) -> tuple[Array, Array, Array]:
        """Points in each part, about `counts` along each axis; the area that each stands for; and its part."""
        whole = np.flatnonzero(~self.parts.is_cut)
        points, weights, owners = on_boxes(self.parts.boxes.take(whole), counts[whole])
        plain = points, weights * self.parts.boxes.widths[whole].prod(axis=1)[owners], whole[owners]
        chords, widths, parts = self._chords(counts + 1)
        shares = (chords.widths / self.parts.boxes.widths[parts]).max(axis=1)
        points, weights, owners = on_boxes(chords, for_share(counts[parts] + 1, 2 * shares))
        kept = self.curves.material_at(points) == self.parts.materials[parts[owners]]
        cut = points[kept], (weights * (widths * chords.widths.max(axis=1))[owners])[kept], parts[owners][kept]
        points, areas, parts = map(np.concatenate, zip(plain, cut, strict=True))
        return points, areas, parts

    def on_edges(self, needed: Needed | None) -> Surface:
        """Without `needed`, the ends of each segment."""
        segments = self.segments
        nudge = self.curves.nudge
        travel = np.abs(np.diff(segments.polylines, axis=1))
        points, step = segments.probes, nudge * segments.normals
        counts = needed and np.maximum(*(needed(points + side * step, travel.sum(axis=1)) for side in (-1, 1)))
        fractions, weights, owners = _rule(Boxes(*segments.fractions.T[:, :, None]), counts)
        points, normals = self._along(segments.curves[owners], fractions)
        measure = weights * np.linalg.norm(travel, axis=2).sum(axis=1)[owners]
        return Surface(points[:, 0], normals[:, 0], measure, segments.curves[owners], np.full(len(points), nudge))

    @cached_property
    def _faces(self) -> Boxes:
        """The lines between leaves, cut wherever a leaf or a curve meets them."""
        rows, leaves, _ = self._beside
        tips = self.segments.polylines[rows][:, [0, -1]].reshape(-1, 2)
        around = self.leaves.take(np.repeat(leaves, 2))
        for side in around:
            tips = np.where(np.abs(tips - side) < 8 * self.curves.nudge, side, tips)
        (left, bottom), (right, top) = self.leaves.low.T, self.leaves.high.T
        marks = np.vstack([tips, *(np.c_[x, y] for x in (left, right) for y in (bottom, top))])
        found = []
        for axis in range(2):
            ordered = np.unique(marks[:, :: 1 - 2 * axis], axis=0)
            steps = np.flatnonzero(ordered[1:, 0] == ordered[:-1, 0])
            faces = Boxes(*(ordered[steps + side][:, :: 1 - 2 * axis] for side in (0, 1)))
            step = np.eye(2)[axis] * steps_off(faces.centres[:, axis], faces.widths.max(axis=1))[:, None]
            lower, upper = faces.centres - step, faces.centres + step
            kept = (self.leaf_of(lower) != self.leaf_of(upper)) & ~self.curves.on_slit(faces.centres)
            kept &= np.minimum(self.curves.material_at(lower), self.curves.material_at(upper)) != OUTSIDE
            found.append(faces.take(kept))
        return Boxes(*map(np.concatenate, zip(*found, strict=True)))

    def on_faces(self, needed: Needed | None) -> Surface:
        faces, axes = self._faces, self._faces.widths.argmin(axis=1)
        normals, sizes = np.eye(2)[axes], faces.widths.max(axis=1)
        steps = steps_off(faces.low[np.arange(faces.size), axes], sizes)
        counts = needed and np.maximum(
            *(needed(faces.centres + side * steps[:, None] * normals, faces.widths) for side in (-1, 1))
        )
        points, weights, owners = _rule(faces, counts)
        return Surface(points, normals[owners], weights * sizes[owners], axes[owners], steps[owners])


def _within(spans: Array, shares: Array | float) -> Array:
    return spans[:, :1] + np.diff(spans) * shares


def _rule(lines: Boxes, counts: Array | None) -> tuple[Array, Array, Array]:
    if counts is not None:
        return on_boxes(lines, counts)
    ends = np.vstack([lines.low + _JUST_INSIDE * lines.widths, lines.high - _JUST_INSIDE * lines.widths])
    return ends, np.full(len(ends), _END_SHARE), np.tile(np.arange(lines.size), 2)
