"""The boundary of a plane region as smooth arcs, and the corners between them."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.geometry.contours import contours
from cmfn_cli.geometry.enclosure import shape_bounds
from cmfn_cli.geometry.region import BESIDE, ON_EDGE, Region
from cmfn_cli.geometry.shapes import Ball, Block, Implicit, Polygon, Shape, Slit
from cmfn_cli.symbolic.boxes import Boxes, crowded, sampled_range
from cmfn_cli.symbolic.zeros import bisect

_STRAIGHT_PROBES, _CURVED_PROBES = 8, 96  # parts of an arc, each of which a parabola follows
_HALVINGS_PER_TEST = 3  # a test of a few boxes costs as much as one of many
_MANTISSA = 52  # halvings that exhaust a fraction
_MOST_IN_DOUBT = 300
_MOST_NEWTON_STEPS = 10  # a grid's contour of a tiny hole may start a radius away from it
_SHORTEST = 1e-8  # of a whole curve: the closest that probes come to each other
_SLIVER = 3.0  # times that; shorter arcs are rounding at a crossing


@dataclass(frozen=True)
class Arc:
    """Part of a shape's edge, run through as a fraction goes from 0 to 1."""

    shape: Shape
    index: int  # of the shape in the region
    path: Callable[[Array], Array]
    start: float = 0.0
    end: float = 1.0
    sign: int = 1  # -1 where the shape is cut out, so its normal points into the region

    def points(self, fractions: Array) -> Array:
        return self.path(self.start + np.asarray(fractions, dtype=float) * (self.end - self.start))

    def normals(self, fractions: Array) -> Array:
        if not self.straight:
            return self.sign * self.shape.outward(self.points(fractions))
        start, end = self.path(np.array([0.0, 1.0]))
        count = len(fractions)
        return np.tile(self.sign * (end - start)[::-1] * [1, -1] / np.linalg.norm(end - start), (count, 1))

    @property
    def straight(self) -> bool:
        return isinstance(self.shape, Polygon)

    @property
    def middle(self) -> Array:
        return self.points(np.array([0.5]))

    def polyline(self, count: int = 200) -> Array:
        return self.points(np.linspace(0, 1, 2 if self.straight else count))

    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.polyline(), axis=0), axis=1).sum())

    def _probes(self, tests: Sequence[Callable[[Boxes], Array]]) -> Array:
        """Fractions that crowd in on every place where some test says that a box around the arc is in doubt."""
        edges = crowded(_STRAIGHT_PROBES if self.straight else _CURVED_PROBES)
        first = Boxes.between([edges])
        probes = [(edges[1:] + edges[:-1]) / 2]
        around = self._around(first)
        for in_doubt in tests:
            pending = first.take(in_doubt(around))
            # Doubt that spreads along the arc means that it runs on the other curve, and does not cross it.
            while 0 < pending.size <= _MOST_IN_DOUBT and pending.widths.max() > _SHORTEST:
                for _ in range(_HALVINGS_PER_TEST):
                    pending = pending.split(np.ones((pending.size, 1), dtype=bool))[0]
                probes.append(pending.centres[:, 0])
                pending = pending.take(in_doubt(self._around(pending)))
        return np.unique(np.concatenate(probes))

    def _around(self, parts: Boxes) -> Boxes:
        ranges = [sampled_range(column, 1, (0,)) for column in self.points(parts.samples((0,))[:, 0]).T]
        return Boxes(*(np.stack([each[side] for each in ranges], axis=1) for side in (0, 1)))

    def split(self, label: Callable[["Arc", Array], Array], tests: Sequence[Callable[[Boxes], Array]]) -> list["Arc"]:
        """The arc cut wherever a label of its points changes, which it can do only where a test is in doubt."""
        probes = self._probes(tests)
        labels = label(self, probes)
        flips = np.flatnonzero(labels[1:] != labels[:-1])
        cuts = bisect(lambda middle: label(self, middle) == labels[flips], probes[flips], probes[flips + 1], _MANTISSA)
        ends = self.start + np.array([0, *cuts, 1]) * (self.end - self.start)
        # A sliver is dropped, and its neighbours meet in its middle, so that the boundary has no gap.
        runs = np.split(ends, np.flatnonzero(np.diff(ends) > _SLIVER * _SHORTEST) + 1)
        stops = [self.start, *(float(np.mean(run)) for run in runs[1:-1]), self.end]
        return [replace(self, start=a, end=b) for a, b in itertools.pairwise(stops)]


@dataclass(frozen=True)
class Corner:
    """Where two arcs meet. The region fills the angle anticlockwise from `direction`, which runs along `first`."""

    point: Array
    direction: float
    angle: float
    first: Arc
    second: Arc


def _polyline(vertices: Array) -> Callable[[Array], Array]:
    distance = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(vertices, axis=0), axis=1))])
    return lambda along: np.stack([np.interp(along * distance[-1], distance, column) for column in vertices.T], axis=1)


def edges_of(shape: Shape, index: int) -> Iterator[Arc]:
    if isinstance(shape, Block):
        shape = shape.as_polygon()
    if isinstance(shape, Polygon):
        yield from (Arc(shape, index, _polyline(np.array(side))) for side in shape.sides())
    elif isinstance(shape, Ball):
        center, radius = np.array(shape.center), shape.radius
        yield Arc(
            shape, index, lambda turn: center + radius * np.c_[np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)]
        )
    else:
        yield from (Arc(shape, index, _projected(shape, _polyline(line))) for line in contours(shape))


def _projected(shape: Implicit, rough: Callable[[Array], Array]) -> Callable[[Array], Array]:
    close = _polyline(shape.project(rough(np.linspace(0, 1, 20_000)), _MOST_NEWTON_STEPS))
    return lambda along: shape.project(close(along), steps=1)


@lru_cache(16)
def outline(region: Region) -> tuple[Arc, ...]:
    """Arcs that cover the boundary once."""

    def facing(arc: Arc, fractions: Array) -> Array:
        points, normals = arc.points(fractions), arc.normals(fractions)
        sign = region.facing(points, normals)
        if isinstance(arc.shape, Slit):
            return (
                (region.level(points + BESIDE * region.size * normals) > 0)
                & (region.level(points - BESIDE * region.size * normals) > 0)
                & (sign == 0)
            )
        for later in region.shapes[arc.index + 1 :]:  # an edge that two shapes share belongs to the later one
            parallel = np.abs(np.sum(later.outward(points) * normals, axis=1)) > 1 - 1e-12
            sign[parallel & (np.abs(later.level(points)) < ON_EDGE * region.size)] = 0
        return sign

    arcs = []
    for index, shape in enumerate(region.shapes):
        others = [partial(may_cross, other) for other in (*region.shapes[:index], *region.shapes[index + 1 :])]
        for edge in edges_of(shape, index):
            for arc in edge.split(facing, others):
                sign = int(np.median(facing(arc, np.array([0.23, 0.41, 0.77]))))
                if sign and not _only_touches(arc, region):
                    arcs += [replace(arc, sign=side) for side in ((1, -1) if isinstance(shape, Slit) else (sign,))]
    return tuple(arcs)


def may_cross(shape: Shape, boxes: Boxes) -> Array:
    low, high = shape_bounds(shape, boxes)
    return (low <= 0) & (high >= 0)


def _only_touches(arc: Arc, region: Region) -> bool:
    """Curves that touch seem to overlap for a short way."""
    if arc.end - arc.start > 1e-4:
        return False
    levels = np.abs([shape.level(arc.middle)[0] for shape in region.shapes])
    return bool(np.sum(levels < 1e-10 * region.size) > 1)


def corners(arcs: list[Arc], size: float) -> list[Corner]:
    """Every meeting of two arcs, smooth ones included."""
    openings: list[tuple[Array, float, Arc]] = []
    closings: list[tuple[Array, float, Arc]] = []
    for arc in arcs:
        for end, nearby in ((0.0, 1e-4), (1.0, 1 - 1e-4)):
            point, onward = arc.points(np.array([end, nearby]))
            outward = arc.normals(np.array([end]))[0]
            along = np.array([-outward[1], outward[0]])  # runs with the region on its left
            leaves = along @ (onward - point) > 0
            heading = float(np.arctan2(*(along if leaves else -along)[::-1]))
            (openings if leaves else closings).append((point, heading, arc))
    found = []
    places = np.array([place for place, *_ in closings])
    for point, heading, first in openings:
        near = np.flatnonzero(np.linalg.norm(places - point, axis=1) < min(1e-5 * size, 1e-2 * first.length()))
        meeting = [((closings[index][1] - heading) % (2 * np.pi), closings[index][2]) for index in near]
        if meeting:
            angle, second = min(meeting, key=lambda pair: pair[0])
            found.append(Corner(_snapped(point, first, second, size), heading, angle, first, second))
    return found


def _snapped(point: Array, first: Arc, second: Arc, size: float) -> Array:
    """The crossing of the two edges to rounding; bisection alone leaves it a little off."""
    for arc in (first, second):
        marks = arc.shape.landmarks()
        if arc.straight and (distances := np.linalg.norm(marks - point, axis=1)).min() < 1e-9 * size:
            return marks[distances.argmin()]
    normals = np.vstack([arc.shape.outward(point[None]) for arc in (first, second)])
    levels = np.concatenate([arc.shape.level(point[None]) for arc in (first, second)])
    return point + np.linalg.lstsq(normals, levels, rcond=1e-3)[0]


def as_polygons(region: Region) -> list[Any]:
    """The region's connected parts as shapely polygons, with curves cut into short segments."""
    import shapely

    lines = shapely.union_all(
        [shapely.LineString(arc.polyline(400)) for arc in outline(region)], grid_size=1e-7 * region.size
    )
    faces = shapely.polygonize(shapely.get_parts(shapely.snap(lines, lines, 1e-5 * region.size))).geoms
    return [face for face in faces if region.inside(np.array(face.representative_point().coords))[0]]
