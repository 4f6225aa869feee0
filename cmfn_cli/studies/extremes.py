"""The largest value of a function over a domain or its boundary, by many searches from points that resolve it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmfn_cli.arrays import Array, lengths, placed, scattered
from cmfn_cli.geometry.region import BOUNDARY, SOLID
from cmfn_cli.geometry.sampling import boundary
from cmfn_cli.geometry.walks import deciding
from cmfn_cli.problem.definition import Domain
from cmfn_cli.problem.lowering.variables import SIDE, side_of
from cmfn_cli.spaces.interface import Layout
from cmfn_cli.spaces.tailored import Suspects
from cmfn_cli.spaces.tree.mesh import TreeMesh
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.symbols import Expr

Function = Callable[[Array, Array], Array]  # of points and normals; nan where it has no value

_EVEN_POINTS, _PER_CELL, _MOST_POINTS = 3000, 60, 100_000
_FIRST_SEARCHES, _LAST_SEARCHES = 0.03, 3  # a share of the points; their number halves in each round
_TRIES, _ROUNDS = 12, 70  # for each search in a round; and the most rounds
_SHRINKING, _GROWING, _FINEST = 0.4, 1.3, 1e-9  # of a search's reach, after a failure and a success; of the domain
# Differential evolution: its population for each axis, its first spread, its generations, and when its values agree.
_POPULATION, _SPREAD, _GENERATIONS, _AGREEMENT = 12, 1e-2, 300, 1e-13
_PROJECTIONS = 5
_INSET = 1e-13  # of a region's size, so that a point of its boundary belongs to it


@dataclass(frozen=True, eq=False)
class Search:
    """Along `axes`, with the others held. `pieces` name parts of the boundary, as those of an integral do.

    `steep` are parts of the function that may have narrow peaks.
    """

    domain: Domain
    meshes: Sequence[Layout]
    axes: tuple[int, ...]
    pieces: tuple[str, ...]
    steep: Sequence[Expr]

    @cached_property
    def _starts(self) -> tuple[Array, Array]:
        """Points, which crowd where the cells do and lie on the sides too; and about the gaps between them."""
        box = self.domain.box
        generator = np.random.default_rng(0)
        axes = list(self.axes)
        share = _EVEN_POINTS ** (-1 / len(axes))
        points = [self.domain.sample(_EVEN_POINTS)]
        gaps = [np.tile(share * lengths(box), (_EVEN_POINTS, 1))]
        points[0] = np.resize(points[0], gaps[0].shape)
        for mesh in self.meshes:
            if isinstance(mesh, TreeMesh):
                low, widths = (np.repeat(each, _PER_CELL, axis=0) for each in (mesh.leaves.low, mesh.leaves.widths))
            else:
                cells = [generator.integers(len(edges) - 1, size=_PER_CELL * mesh.cells) for edges in mesh.edges]
                low, widths = (
                    np.array([pick(e)[c] for e, c in zip(mesh.edges, cells, strict=True)]).T
                    for pick in (np.asarray, np.diff)
                )
            points.append(low + widths * scattered(((0, 1),) * len(box), len(low)))
            gaps.append(widths * _PER_CELL ** (-1 / len(axes)))
        for _, parts in Suspects(self.steep).closing_in(Boxes.of(box)):
            points.append(parts.centres)
            gaps.append(parts.widths / 2)
        if self.domain.region and set(self.domain.space) <= set(axes):
            rim = boundary(self.domain.region, 16).points
            points.append(np.resize(points[0], (len(rim), len(box))))
            points[-1][:, self.domain.space] = rim
            gaps.append(np.resize(gaps[0], points[-1].shape))
        kept = generator.permutation(sum(map(len, points)))[:_MOST_POINTS]
        spread = np.vstack(gaps)[kept] * np.isin(np.arange(len(box)), axes)
        return np.vstack(points)[kept], spread

    def _admitted(self, points: Array) -> tuple[Array, Array, Array]:
        """The nearest points that may be taken, their normals, and which of them were found."""
        domain = self.domain
        space = list(self.domain.space)
        low, high = np.array(self.domain.box).T
        points, normals, is_found = points.clip(low, high), np.zeros(points.shape), np.ones(len(points), dtype=bool)
        faces = [side_of(name) for name in self.pieces if name.startswith(SIDE)]
        if (region := domain.region) and set(space) <= set(self.axes):
            for _ in range(_PROJECTIONS):
                level, outward = deciding(region, points[:, space], region.formula)
                points[:, space] += (
                    (level - _INSET * region.size)[:, None] * outward * (bool(self.pieces) | (level < 0))[:, None]
                )
            normals[:, space] = outward
            if self.pieces and BOUNDARY not in self.pieces:
                on_faces = (np.abs(points[:, axis] - domain.box[axis][end]) < 1e-9 * region.size for axis, end in faces)
                on_shapes = (
                    region.touches(name, points[:, space]) for name in self.pieces if not name.startswith(SIDE)
                )
                is_found = np.any([*on_faces, *on_shapes], axis=0)
        elif faces:
            gaps = [np.abs(points[:, axis] - domain.box[axis][end]) / lengths(domain.box)[axis] for axis, end in faces]
            for index, (axis, end) in enumerate(faces):
                rows = np.argmin(gaps, axis=0) == index
                points[rows, axis] = domain.box[axis][end]
                normals[rows, axis] = 2 * end - 1
        return points, normals, is_found & domain.contains(points)

    def _tried(self, function: Function, points: Array) -> tuple[Array, Array, Array]:
        points, normals, is_found = self._admitted(points)
        values = np.full(len(points), -np.inf)
        if is_found.any():
            values[is_found] = np.nan_to_num(
                function(points[is_found], normals[is_found]), nan=-np.inf, posinf=np.inf, neginf=-np.inf
            )
        return points, normals, values

    def around(self, function: Function, places: Array, share: float) -> Array:
        """A row of values about a share of the domain away from each place; nan where there is none."""
        reach = share * lengths(self.domain.box) * np.isin(np.arange(places.shape[1]), self.axes)
        moved = places[:, None] + reach * np.random.default_rng(0).normal(size=(_TRIES, places.shape[1]))
        points, _, values = self._tried(function, moved.reshape(-1, places.shape[1]))
        has_moved = (np.abs(points.reshape(moved.shape) - places[:, None]) > reach / 3).any(axis=2)
        return np.where(has_moved & np.isfinite(values := values.reshape(has_moved.shape)), values, np.nan)

    def best(self, function: Function, held: Array) -> tuple[Array, Array]:
        """For each row of `held`, which gives the other coordinates: the place, or nan, and the normal there."""
        starts, gaps = self._starts
        others = [axis for axis in range(held.shape[1]) if axis not in self.axes]
        generator = np.random.default_rng(0)
        count = min(len(starts), max(_MOST_POINTS // len(held), _EVEN_POINTS // 4))
        first = np.vstack([placed(starts[:count], [(axis, row[axis]) for axis in others]) for row in held])
        points, normals, values = (each.reshape(len(held), count, -1) for each in self._tried(function, first))
        reach = np.broadcast_to(gaps[:count], points.shape)
        searches = int(_FIRST_SEARCHES * count)
        for _ in range(_ROUNDS):
            searches = max(searches, _LAST_SEARCHES)
            kept = np.argsort(-values, axis=1)[:, :searches]
            points, normals, values, reach = (
                np.take_along_axis(each, kept, 1) for each in (points, normals, values, reach)
            )
            if (reach[:, 0] <= _FINEST * lengths(self.domain.box)).all():
                break
            moved = points[:, :, None] + reach[:, :, None] * generator.normal(
                size=(len(held), searches, _TRIES, held.shape[1])
            )
            tried = [
                each.reshape(*moved.shape[:3], -1) for each in self._tried(function, moved.reshape(-1, held.shape[1]))
            ]
            chosen = tried[2].argmax(axis=2)[:, :, None]
            found = [np.take_along_axis(each, chosen, 2)[:, :, 0] for each in tried]
            gains = found[2] > values
            length = np.linalg.norm((found[0] - points) / np.where(reach > 0, reach, 1.0), axis=2, keepdims=True)
            reach = reach * np.where(gains, np.clip(length / len(self.axes) ** 0.5, _SHRINKING, _GROWING), _SHRINKING)
            points, normals, values = (
                np.where(gains, *pair) for pair in zip(found, (points, normals, values), strict=True)
            )
            searches //= 2
        rows = np.arange(len(held))
        best = values[:, :, 0].argmax(axis=1)
        place, normal = points[rows, best], normals[rows, best]
        if 1 < len(self.axes) <= SOLID:
            place, normal = self._along_ridges(function, place)
        return np.where(values[rows, best] > -np.inf, place, np.nan), normal

    def _along_ridges(self, function: Function, places: Array) -> tuple[Array, Array]:
        """Round steps stall on a kink or a jump. Differences within a population follow it (Storn and Price, 1997)."""
        generator = np.random.default_rng(0)
        count = _POPULATION * len(self.axes)
        reach = _SPREAD * lengths(self.domain.box) * np.isin(np.arange(places.shape[1]), self.axes)

        def tried(points: Array) -> list[Array]:
            found = self._tried(function, points.reshape(-1, places.shape[1]))
            return [each.reshape(len(points), count, -1) for each in found]

        offsets = generator.normal(size=(count, places.shape[1])) * (np.arange(count) > 0)[:, None]
        points, normals, values = tried(places[:, None] + reach * offsets)
        for _ in range(_GENERATIONS):
            top = values.max(axis=1)
            if not len(rows := np.flatnonzero(top - np.median(values, axis=1) > _AGREEMENT * np.abs(top))):
                break
            base, first, second = (points[rows][:, generator.permutation(count)] for _ in range(3))
            found = tried(base + generator.uniform(0.4, 0.9, (count, 1)) * (first - second))
            gains = found[2] > values[rows]
            for old, new in zip((points, normals, values), found, strict=True):
                old[rows] = np.where(gains, new, old[rows])
        chosen = np.arange(len(places)), values[:, :, 0].argmax(axis=1)
        return points[chosen], normals[chosen]
