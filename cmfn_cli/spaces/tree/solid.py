"""How a solid's surfaces cut the leaves of a tree. All is found along lines that follow the axes."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, gauss, grid, groups
from cmfn_cli.geometry.enclosure import shape_bounds
from cmfn_cli.geometry.shapes import Implicit, Shape
from cmfn_cli.problem.boundary import applies
from cmfn_cli.problem.definition import Condition
from cmfn_cli.spaces.tree.body import OUTSIDE, Needed, Parts, Surface, steps_off
from cmfn_cli.spaces.tree.mesh import TreeMesh
from cmfn_cli.spaces.tree.rules import for_share, on_boxes
from cmfn_cli.spaces.tree.sheets import Sheets
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.zeros import bisect

_PROBES = 12  # along a line, between which a level function is taken to change sign at most once
_SURVEY = np.r_[1e-6, gauss(5)[0], 1 - 1e-6]  # of a leaf: the lines that find its parts, some along its edges
_MISSED = 0.1  # of a part's width: how far it may reach beyond the box that the survey finds
_FEWEST = 4  # points across anything that is cut
_HALVINGS = 48
_SHORTEST = 1e-5  # of its line: a shorter chord only grazes its material


class _Crossings(NamedTuple):
    lines: Array
    fractions: Array
    shapes: Array


def _is_inside(shape: Shape, points: Array) -> Array:
    """A level function's sign needs no gradient."""
    return (Evaluator(points)(shape.function) if isinstance(shape, Implicit) else shape.level(points)) > 0


def _meeting(shapes: Sequence[Shape], boxes: Boxes) -> Array:
    """For each shape and box, whether its edge may pass through."""
    bounds = (shape_bounds(shape, boxes) for shape in shapes)
    return np.array([np.broadcast_to((low < 0) & (high > 0), boxes.size) for low, high in bounds]).reshape(
        -1, boxes.size
    )


def _crossings(shapes: Sequence[Shape], lines: Boxes) -> _Crossings:
    found = [(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0, dtype=int))]
    probes = np.linspace(0, 1, _PROBES)
    for index, (shape, near) in enumerate(zip(shapes, map(np.flatnonzero, _meeting(shapes, lines)), strict=True)):
        points = lines.low[near, None] + lines.widths[near, None] * probes[:, None]
        inside = _is_inside(shape, points.reshape(-1, 3)).reshape(len(near), _PROBES)
        rows, steps = np.nonzero(inside[:, 1:] != inside[:, :-1])
        own, before = lines.take(near[rows]), inside[rows, steps]

        def is_before(middle: Array, shape: Shape = shape, own: Boxes = own, before: Array = before) -> Array:
            return _is_inside(shape, own.low + own.widths * middle[:, None]) == before

        found.append(
            (near[rows], bisect(is_before, probes[steps], probes[steps + 1], _HALVINGS), np.full(len(rows), index))
        )
    return _Crossings(*map(np.concatenate, zip(*found, strict=True)))


def _chords(shapes: Sequence[Shape], lines: Boxes) -> tuple[Boxes, Array]:
    """The lines, cut wherever a shape's edge crosses them; and the line of each chord."""
    crossed = _crossings(shapes, lines)
    every = np.arange(lines.size)
    owners = np.r_[every, every, crossed.lines]
    stops = np.r_[np.zeros(lines.size), np.ones(lines.size), crossed.fractions]
    owners, stops = (each[np.lexsort((stops, owners))] for each in (owners, stops))
    steps = np.flatnonzero((np.diff(owners) == 0) & (np.diff(stops) > _SHORTEST))
    own = lines.take(owners[steps])
    return Boxes(*(own.low + own.widths * stops[steps + side, None] for side in (0, 1))), owners[steps]


def _lines(boxes: Boxes, axes: Array, counts: Array) -> tuple[Boxes, Array, Array]:
    """Through each box along its axis, at Gauss points across; the area or width that each stands for; and its box."""
    along = np.eye(3, dtype=bool)[axes]
    starts, weights, owners = on_boxes(Boxes(boxes.low, np.where(along, boxes.low, boxes.high)), counts)
    across = np.where(along | (boxes.widths == 0), 1.0, boxes.widths).prod(axis=1)
    return Boxes(starts, np.where(along[owners], boxes.high[owners], starts)), weights * across[owners], owners


def _on_chords(chords: Boxes, spans: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Points, the length that each stands for, and its chord. `counts` are for chords as long as `spans`."""
    sizes = chords.widths.max(axis=1)
    points, weights, owners = on_boxes(chords, for_share(counts, sizes / spans))
    return points, weights * sizes[owners], owners


def _around(boxes: Boxes, labels: Array, count: int) -> Boxes:
    low = np.full((count, 3), np.inf)
    high = np.full((count, 3), -np.inf)
    np.minimum.at(low, labels, boxes.low)
    np.maximum.at(high, labels, boxes.high)
    return Boxes(low, high)


def _widened(boxes: Boxes, margins: Array, limits: Boxes) -> Boxes:
    return Boxes(np.maximum(boxes.low - margins, limits.low), np.minimum(boxes.high + margins, limits.high))


class SolidCut:
    def __init__(self, sheets: Sheets, mesh: TreeMesh) -> None:
        self.sheets = sheets
        self.tree = mesh.tree
        self.space = list(sheets.domain.space)
        self.leaves = Boxes(*(corner[:, self.space] for corner in mesh.leaves))
        self.holding: list[tuple[Condition, ...] | None] = [None]
        self.parts = self._parts(np.flatnonzero(_meeting(sheets.curved, self.leaves).any(axis=0)))

    def _surveyed(self, boxes: Boxes) -> tuple[Array, Array, Boxes]:
        """Chords through the boxes along every axis: their boxes, their materials, and themselves."""
        units = [grid([np.zeros(1) if k == axis else _SURVEY for k in range(3)]) for axis in range(3)]
        ends = np.vstack(units), np.vstack([each + np.eye(3)[axis] for axis, each in enumerate(units)])
        lines = Boxes(*((boxes.low[:, None] + boxes.widths[:, None] * each).reshape(-1, 3) for each in ends))
        chords, owners = _chords(self.sheets.curved, lines)
        return owners // len(ends[0]), self.sheets.material_at(chords.centres), chords

    def _cut_parts(self, near: Array) -> Parts:
        """Of those leaves that hold more than one material. A second survey, around each part, finds its box."""
        owners, met, chords = self._surveyed(self.leaves.take(near))
        kinds, labels = np.unique(np.c_[near[owners], met], axis=0, return_inverse=True)
        leaves, materials = kinds[:, 0].astype(int), kinds[:, 1]
        kept = (np.bincount(leaves)[leaves] > 1) & (materials != OUTSIDE)
        leaves = leaves[kept]
        materials = materials[kept]
        rough = _around(chords, labels.ravel(), len(kinds)).take(kept)
        if not len(leaves):
            return Parts(leaves, materials, rough, kept[:0])
        outer = self.leaves.take(leaves)
        owners, met, chords = self._surveyed(_widened(rough, np.diff(_SURVEY).max() * outer.widths, outer))
        own = met == materials[owners]
        both = Boxes(*map(np.concatenate, zip(rough, chords.take(own), strict=True)))
        boxes = _around(both, np.r_[np.arange(len(leaves)), owners[own]], len(leaves))
        solid = np.flatnonzero((boxes.widths > _SHORTEST * outer.widths).all(axis=1))
        return Parts(leaves[solid], materials[solid], boxes.take(solid), np.ones(len(solid), dtype=bool))

    def _parts(self, near: Array) -> Parts:
        materials = self.sheets.material_at(self.leaves.centres)
        cut = [self._cut_parts(near)] if len(near) else []
        for each in cut:
            materials[each.leaves] = OUTSIDE
        whole = np.flatnonzero(materials != OUTSIDE)
        found = [*cut, Parts(whole, materials[whole], self.leaves.take(whole), np.zeros(len(whole), dtype=bool))]
        leaves, materials, low, high, is_cut = map(
            np.concatenate, zip(*((a, b, *c, d) for a, b, c, d in found), strict=True)
        )
        return Parts(leaves, materials, Boxes(low, high), is_cut)

    @cached_property
    def _reaches(self) -> Boxes:
        """The parts' boxes, with what the survey may have missed."""
        boxes = self.parts.boxes
        return _widened(boxes, _MISSED * boxes.widths, self.leaves.take(self.parts.leaves))

    def interior(self, counts: Array) -> tuple[Array, Array, Array]:
        parts = self.parts
        whole = np.flatnonzero(~self.parts.is_cut)
        cut = np.flatnonzero(self.parts.is_cut)
        points, weights, owners = on_boxes(parts.boxes.take(whole), counts[whole])
        plain = points, weights * parts.boxes.widths[whole].prod(axis=1)[owners], whole[owners]
        if not len(cut):
            return plain
        boxes = parts.boxes.take(cut)
        axes = (boxes.widths / self.leaves.widths[parts.leaves[cut]]).argmin(axis=1)
        lines, areas, of_line = _lines(boxes, axes, np.maximum(counts[cut], _FEWEST))
        chords, of_chord = _chords(self.sheets.curved, lines)
        kept = self.sheets.material_at(chords.centres) == parts.materials[cut[of_line[of_chord]]]
        chords, of_chord = chords.take(kept), of_chord[kept]
        points, sizes, owners = _on_chords(chords, lines.widths.max(axis=1)[of_chord], counts[cut[of_line[of_chord]]])
        inside = points, sizes * areas[of_chord[owners]], cut[of_line[of_chord[owners]]]
        points, volumes, found = map(np.concatenate, zip(plain, inside, strict=True))
        return points, volumes, found

    def _neighbours(self) -> Iterator[tuple[int, int, Array, Array]]:
        """The leaves below and above each rectangle in which two meet, and its corners. Beyond the box is -1."""
        leaves = self.leaves
        bounds = np.array(self.sheets.region.bounds)
        for axis in range(3):
            for side, corner in enumerate(leaves):
                for leaf in np.flatnonzero(corner[:, axis] == bounds[axis, side]):
                    low, high = (np.where(np.arange(3) == axis, bounds[axis, side], each[leaf]) for each in leaves)
                    yield *((leaf, -1) if side else (-1, leaf)), low, high
            for rows in groups(np.unique(leaves.high[:, axis], return_inverse=True)[1]):
                above = np.flatnonzero(leaves.low[:, axis] == leaves.high[rows[0], axis])
                low = np.maximum(leaves.low[rows, None], leaves.low[above])
                high = np.minimum(leaves.high[rows, None], leaves.high[above])
                for a, b in zip(*np.nonzero((high > low).sum(axis=2) == 2), strict=True):
                    yield rows[a], above[b], low[a, b], high[a, b]

    @cached_property
    def _rectangles(self) -> tuple[Boxes, Array]:
        """Around all in which two parts may meet, or a part the outside; and the materials below and above."""
        parts, walls, found = self.parts, self.sheets.walls, []
        held = {int(parts.leaves[rows[0]]): rows.tolist() for rows in groups(parts.leaves)}
        materials = np.r_[parts.materials, OUTSIDE]
        lows, highs = (
            np.vstack([each, np.full(3, end)]) for each, end in zip(self._reaches, (-np.inf, np.inf), strict=True)
        )
        for *pair, low, high in self._neighbours():
            is_wall = (
                ((walls.low <= high) & (walls.high >= low) & ((walls.widths == 0) == (low == high))).all(axis=1).any()
            )
            for below, above in product(*([*held.get(leaf, ()), -1] for leaf in pair)):
                if max(below, above) >= 0 and (is_wall or materials[below] == materials[above]):
                    corners = (
                        np.max([low, lows[below], lows[above]], axis=0),
                        np.min([high, highs[below], highs[above]], axis=0),
                    )
                    if (corners[1] >= corners[0]).all() and (corners[1] > corners[0]).sum() == 2:
                        found.append((*corners, materials[[below, above]]))
        low, high, sides = map(np.array, zip(*found, strict=True))
        return Boxes(low, high), sides

    def _on_rectangles(self, needed: Needed, is_boundary: bool) -> Surface:
        sheets = self.sheets
        chosen = (self._rectangles[1] == OUTSIDE).any(axis=1) == is_boundary
        faces = self._rectangles[0].take(chosen)
        materials = self._rectangles[1][chosen]
        axes = faces.widths.argmin(axis=1)
        shapes = [*sheets.curved, *(sheets.marks if is_boundary else ())]
        normals = np.eye(3)[axes]
        steps = np.maximum(steps_off(np.abs(faces.low).max(axis=1), faces.widths.max(axis=1)), sheets.nudge)

        def sampled(counts: Array) -> tuple[Surface, Array]:
            lines, widths, of_line = _lines(faces, (axes + 1) % 3, counts)
            chords, of_chord = _chords(shapes, lines)
            points, sizes, owners = _on_chords(chords, lines.widths.max(axis=1)[of_chord], counts[of_line[of_chord]])
            face = of_line[of_chord[owners]]
            surface = Surface(points, normals[face], sizes * widths[of_chord[owners]], axes[face], steps[face])
            kept = (materials[face] == self._sides(surface).T).all(axis=1)
            return surface.only(kept), face[kept]

        if not faces.size:
            return Surface(faces.low, normals, steps, axes, steps)
        rough, face = sampled(np.full(faces.size, _FEWEST))
        counts = np.ones(faces.size, dtype=int)
        for side in (-1, 1):
            np.maximum.at(counts, face, needed(rough.off(side), faces.widths[face]))
        return sampled(counts)[0] if counts.max() > 1 else rough

    def _sides(self, surface: Surface) -> Array:
        offsets = surface.steps[:, None] * surface.normals
        return np.array([self.sheets.material_at(surface.points + side * offsets) for side in (-1, 1)])

    def on_faces(self, needed: Needed | None) -> Surface:
        assert needed
        return self._on_rectangles(needed, False)

    def _on_sheets(self, needed: Needed) -> Surface:
        """Each point comes from a line along the axis nearest to its normal, through the smaller part beside it."""
        parts, sheets, reaches = self.parts, self.sheets, self._reaches
        points, _, owners = self.interior(np.ones(len(parts.leaves), dtype=int))
        counts = np.zeros(len(parts.leaves), dtype=int)
        inside = parts.is_cut[owners]
        np.maximum.at(counts, owners[inside], needed(points[inside], reaches.widths[owners[inside]]) + 1)
        through = np.repeat(np.flatnonzero(parts.is_cut), 3)
        axes = np.arange(len(through)) % 3
        lines, areas, of_line = _lines(reaches.take(through), axes, np.maximum(counts[through], _FEWEST))
        crossed = _crossings(sheets.curved, lines)
        points = lines.low[crossed.lines] + lines.widths[crossed.lines] * crossed.fractions[:, None]
        normals = np.empty_like(points)
        own = through[of_line[crossed.lines]]
        for rows in groups(crossed.shapes):
            normals[rows] = sheets.curved[crossed.shapes[rows[0]]].outward(points[rows])
        slant = np.abs(normals)[np.arange(len(points)), axes[of_line[crossed.lines]]]
        surface = Surface(points, normals, areas[crossed.lines] / slant, own, np.full(len(points), sheets.offset))
        ranks = np.argsort(np.argsort(reaches.widths.prod(axis=1), kind="stable"))
        rank_of = dict(
            zip(zip(parts.leaves.tolist(), parts.materials.tolist(), strict=True), ranks.tolist(), strict=True)
        )
        beside = [
            [rank_of.get(key, len(ranks)) for key in zip(parts.leaves[own].tolist(), side.tolist(), strict=True)]
            for side in self._sides(surface)
        ]
        return surface.only(
            (slant >= np.abs(normals).max(axis=1, initial=0.0)) & (np.min(beside, axis=0) == ranks[own])
        )

    def on_edges(self, needed: Needed | None) -> Surface:
        assert needed
        surface = self._on_rectangles(needed, True)
        surface = surface.and_(self._on_sheets(needed)) if self.parts.is_cut.any() else surface
        sides = self._sides(surface)
        surface = surface._replace(normals=surface.normals * np.where(sides[0] == OUTSIDE, -1, 1)[:, None])
        surface = surface.only(kept := sides[0] != sides[1])
        is_boundary = (sides == OUTSIDE).any(axis=0)[kept]
        conditions = self.sheets.conditions
        owners = np.zeros(len(surface.points), dtype=int)
        rim = surface.only(is_boundary)
        holds = np.array([applies(c, self.sheets.domain, rim.points, rim.normals) for c in conditions])
        patterns, which = np.unique(holds.reshape(len(conditions), len(rim.points)).T, axis=0, return_inverse=True)
        owners[is_boundary] = len(self.holding) + which.ravel()
        self.holding += [tuple(c for c, held in zip(conditions, each, strict=True) if held) for each in patterns]
        return surface._replace(owners=owners)
