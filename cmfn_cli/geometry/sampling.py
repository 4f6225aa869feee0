"""Points and quadrature weights inside a region and on its boundary."""

import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, Box, gauss, gauss_between, grid, lengths, scattered
from cmfn_cli.geometry.contours import small_boxes
from cmfn_cli.geometry.outline import Arc, outline
from cmfn_cli.geometry.region import ON_EDGE, SOLID, Region
from cmfn_cli.geometry.shapes import Ball, Block, Implicit, Shape
from cmfn_cli.geometry.walks import population
from cmfn_cli.symbolic.switches import distinct
from cmfn_cli.symbolic.zeros import bisect

_LINE_PROBES = 150
_PROJECTIONS = 8  # steps of Newton's method
_COARSER = 5e9  # than rounding: marks within 1e-5 of an axis make one band


class Rim(NamedTuple):
    """Boundary points, their outward normals, and the length or area that each stands for."""

    points: Array
    normals: Array
    weights: Array


@lru_cache(16)
def landmarks(region: Region) -> Array:
    """Points at which a line through the region may gain or lose a part."""
    if len(region.bounds) != 2:
        return np.vstack([shape.landmarks() for shape in region.shapes])
    marks = []
    for arc in outline(region):
        line = arc.polyline(2001)
        turns = (np.diff(np.sign(np.diff(line, axis=0).round(14)), axis=0) != 0).any(axis=1)
        marks += [line[[0, -1]], line[1:-1][turns][:16]]
    return np.vstack(marks)


@lru_cache(16)
def extent(region: Region) -> Box:
    """The smallest box around the region, or a little more."""
    marks = landmarks(region) if len(region.bounds) == 2 else surface(region, 40).points
    margins = lengths(region.bounds) * (1e-6 if len(region.bounds) == 2 else 0.01)
    return tuple(
        (max(low, float(column.min() - margin)), min(high, float(column.max() + margin)))
        for (low, high), column, margin in zip(region.bounds, marks.T, margins, strict=True)
    )


def _pieces(low: float, high: float, edges: Array, count: int, crowd: bool = False) -> tuple[Array, Array]:
    """Gauss points on an interval cut by cell edges. Parts of cells get fewer, as a polynomial's zeros do."""
    cuts = [low, *edges[(edges > low) & (edges < high)], high]
    points, weights = [], []
    for start, end in itertools.pairwise(cuts):
        cell = min(max(int(np.searchsorted(edges, (start + end) / 2)), 1), len(edges) - 1)
        nodes, shares = gauss(int(count * np.sqrt((end - start) / (edges[cell] - edges[cell - 1]))) + 2)
        if crowd:  # removes the square root with which a chord's length starts
            nodes, shares = (1 - np.cos(np.pi * nodes)) / 2, shares * np.pi / 2 * np.sin(np.pi * nodes)
        points.append(start + (end - start) * nodes)
        weights.append((end - start) * shares)
    return np.concatenate(points), np.concatenate(weights)


def interior(region: Region, edges: Sequence[Array], count: int, crowd: bool = False) -> tuple[Array, Array]:
    """Gauss points on each part of many lines along the first axis, with their weights."""
    marks = landmarks(region)
    across = []
    for axis in range(1, len(edges)):
        low, high = edges[axis][[0, -1]]
        bands = distinct([low, high, *np.clip(marks[:, axis], low, high)], _COARSER * (high - low))
        parts = [_pieces(a, b, edges[axis], count, crowd) for a, b in itertools.pairwise(bands)]
        across.append([np.concatenate(column) for column in zip(*parts, strict=True)])
    lines = grid([rule[0] for rule in across])
    line_weights = grid([rule[1] for rule in across]).prod(axis=1)
    points, weights = [np.zeros((0, len(edges)))], [np.zeros(0)]
    for line, start, end in _chords(region, lines, *edges[0][[0, -1]]):
        along, shares = _pieces(start, end, edges[0], count)
        points.append(np.c_[along, np.tile(lines[line], (len(along), 1))])
        weights.append(shares * line_weights[line])
    return np.vstack(points), np.concatenate(weights)


def _chords(region: Region, lines: Array, low: float, high: float) -> list[tuple[int, float, float]]:
    """The intervals of each line that lie inside."""
    marks = np.unique(np.clip(landmarks(region)[:, 0], low, high))
    centers = [shape.center[0] for shape in region.shapes if isinstance(shape, Ball) and low < shape.center[0] < high]
    nudge = 1e-9 * (high - low)
    probes = np.r_[
        np.linspace(low, high, _LINE_PROBES), (marks[1:] + marks[:-1]) / 2, centers, marks - nudge, marks + nudge
    ]
    probes = np.r_[low, np.unique(np.clip(probes + nudge / 3, low + nudge, high - nudge)), high]
    inside = region.inside(np.c_[np.tile(probes[1:-1], len(lines)), np.repeat(lines, len(probes) - 2, axis=0)])
    inside = np.pad(inside.reshape(len(lines), -1), ((0, 0), (1, 1)))
    line, flip = np.nonzero(inside[:, 1:] != inside[:, :-1])

    def unchanged(middle: Array) -> Array:
        return (region.level(np.c_[middle, lines[line]]) > 0) == inside[line, flip]

    ends = bisect(unchanged, probes[flip], probes[flip + 1])
    return [(int(i), a, b) for i, a, b in zip(line[::2], ends[::2], ends[1::2], strict=True) if b - a > nudge]


def joined(rims: Sequence[Rim]) -> Rim:
    return Rim(*map(np.concatenate, zip(*rims, strict=True)))


def along_arc(arc: Arc, box: Box, count: int, least: int = 0) -> Rim:
    """Gauss points on the arc: `count` for a crossing of the box, and `least` or more in all."""
    crossed = np.linalg.norm(np.diff(arc.polyline(50), axis=0) / lengths(box), axis=1).sum()
    nodes, shares = gauss(int(max(count * max(crossed, 0.7), least)) + 2)
    return Rim(arc.points(nodes), arc.normals(nodes), shares * arc.length())


def _skin(shape: Shape, count: int) -> tuple[Array, float]:
    """Points on a solid's surface, and about its area."""
    if isinstance(shape, Ball):
        height, turn = (scattered(((-1, 1), (0, 2 * np.pi)), 4 * count**2)).T
        ring = np.sqrt(1 - height**2)
        sphere = np.c_[ring * np.cos(turn), ring * np.sin(turn), height]
        return np.array(shape.center) + shape.radius * sphere, 4 * np.pi * shape.radius**2
    if isinstance(shape, Block):
        rules = [gauss_between(np.array(ends), count)[0] for ends in shape.bounds]
        faces = [grid([*rules[:axis], np.array(ends), *rules[axis + 1 :]]) for axis, ends in enumerate(shape.bounds)]
        return np.vstack(faces), float(2 * np.sum(lengths(shape.bounds).prod() / lengths(shape.bounds)))
    assert isinstance(shape, Implicit)
    size = float(np.linalg.norm(lengths(shape.bounds)))
    seeds = scattered(shape.bounds, 60 * count**2)
    small = small_boxes(shape)
    chosen = np.argsort(small.widths.max(axis=1), kind="stable")[: count**2]  # parts that the seeds could miss
    nearest = seeds[np.argsort(np.abs(shape.level(seeds)))[: 5 * count**2]]
    points = shape.project(np.vstack([nearest, small.centres[chosen]]), steps=12)
    return points[np.abs(shape.level(points)) < ON_EDGE * size], size**2


def _projected(shape: Shape, points: Array, generator: np.random.Generator) -> Array:
    """Onto its edge. In many dimensions nearly all of a region lies close to that."""
    if isinstance(shape, Block):
        points, axes = points.copy(), generator.integers(points.shape[1], size=len(points))
        points[np.arange(len(points)), axes] = shape.landmarks()[generator.integers(2, size=len(points)), axes]
        return points
    if isinstance(shape, Implicit):
        points = shape.project(points, steps=_PROJECTIONS)
        return points[np.abs(shape.level(points)) < ON_EDGE * np.linalg.norm(lengths(shape.bounds))]
    return points + shape.level(points)[:, None] * shape.outward(points)


def random_boundary(region: Region, inside: Array, generator: np.random.Generator) -> Rim:
    """From points inside, as many on each shape however small, less those where it is no boundary."""
    if len(region.bounds) == 2:
        fractions = generator.uniform(size=-(-2 * len(inside) // len(arcs := outline(region))))
        return joined([Rim(arc.points(fractions), arc.normals(fractions), 0 * fractions) for arc in arcs])
    return _facing(region, [(_projected(shape, inside, generator), 0.0) for shape in region.shapes])


@lru_cache(16)
def surface(region: Region, count: int) -> Rim:
    """Points on the boundary of a solid region, or of one of more dimensions."""
    if len(region.bounds) > SOLID:
        inside = population(region)[: 4 * count**2]
        return random_boundary(region, inside, np.random.default_rng(0)) if len(inside) else Rim(inside, inside, inside)
    return _facing(region, [_skin(shape, count) for shape in region.shapes])


def _facing(region: Region, skins: Sequence[tuple[Array, float]]) -> Rim:
    """`skins` are each shape's points and area."""
    parts = []
    for shape, (points, area) in zip(region.shapes, skins, strict=True):
        normals = shape.outward(points)
        sign = region.facing(points, normals)
        kept = sign != 0
        parts.append(
            Rim(points[kept], (sign[:, None] * normals)[kept], np.full(kept.sum(), area / max(len(points), 1)))
        )
    return joined(parts)


def boundary(region: Region, count: int) -> Rim:
    if len(region.bounds) == 2:
        return joined([along_arc(arc, extent(region), count) for arc in outline(region)])
    return surface(region, count)
