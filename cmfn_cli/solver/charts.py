"""The sets on which equations and conditions hold, in the form that a search over boxes needs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cmfn_cli.arrays import Array, Box, lengths, replaced
from cmfn_cli.geometry.enclosure import region_bounds, shape_bounds
from cmfn_cli.geometry.region import BOUNDARY, INNER
from cmfn_cli.geometry.shapes import Block, Shape, Slit
from cmfn_cli.problem.definition import Condition, Domain
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.symbols import Pins

_BESIDE, _OFF_FACE = 1e-13, 1e-11  # of the region's size
_PROJECTIONS = 3  # Newton steps onto a shape's edge, from within a small box


@dataclass(frozen=True)
class Chart:
    """The domain, a slice of it, or the part of its boundary that lies on one shape."""

    domain: Domain
    box: Box  # shares are of this box
    place: Pins = ()
    shape: Shape | None = None
    face: Box | None = None  # of a solid block, in the plane of the place: being flat, it is searched as a slice

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.box)) if axis not in dict(self.place))

    def flattened(self, cells: Boxes) -> tuple[Boxes, Array]:
        """The cells that the slice passes through, cut down to it; and which those are."""
        low = cells.low.copy()
        high = cells.high.copy()
        kept = np.ones(cells.size, dtype=bool)
        for axis, value in self.place:
            kept &= (low[:, axis] <= value) & ((value < high[:, axis]) | (high[:, axis] == self.box[axis][1]))
            low[:, axis] = high[:, axis] = value
        return Boxes(low[kept], high[kept]), np.flatnonzero(kept)

    def meets(self, boxes: Boxes) -> Array:
        """False for boxes that certainly hold no part of it."""
        if not (region := self.domain.region):
            return np.ones(boxes.size, dtype=bool)
        space = Boxes(*(corner[:, self.domain.space] for corner in boxes))
        if self.face:
            first, last = np.array(self.face).T
            steps = (side * _OFF_FACE * region.size * (first == last) for side in (-1, 1))
            beside = np.array([region_bounds(region, Boxes(space.low + step, space.high + step)) for step in steps])
            within = ((space.low <= last) & (space.high >= first)).all(axis=1)
            return within & (beside[:, 0].min(axis=0) < 0) & (beside[:, 1].max(axis=0) > 0)
        low, high = region_bounds(region, space)
        if not self.shape:
            return high > 0
        own_low, own_high = shape_bounds(self.shape, space)
        return (low <= 0) & (high >= 0) & (own_low <= 0) & (own_high >= 0)

    def located(self, points: Array) -> tuple[Array, Array, Array]:
        """Points moved onto it, their outward normals, and which of them belong to the problem."""
        region = self.domain.region
        space = self.domain.space
        normals = np.zeros_like(points)
        if region and self.face:
            normals[:, self.place[0][0]] = 1.0
            facing = region.facing(points[:, space], normals[:, space])
            first, last = np.array(self.face).T
            within = ((points[:, space] >= first) & (points[:, space] <= last)).all(axis=1)
            return points, normals * np.where(facing, facing, 1)[:, None], within & (facing != 0)
        if not region or not self.shape:
            return points, normals, region.level(points[:, space]) > 0 if region else np.ones(len(points), dtype=bool)
        moved, near = points.copy(), points[:, space]
        for _ in range(_PROJECTIONS):
            near = near + self.shape.level(near)[:, None] * self.shape.outward(near)
        outward = self.shape.outward(points[:, space] if isinstance(self.shape, Slit) else near)
        facing = region.facing(near, outward)
        if isinstance(self.shape, Slit):  # each point stays on its own side
            near = near + _BESIDE * region.size * outward
            facing = -(region.level(near) > 0).astype(int)
        moved[:, space] = near
        normals[:, space] = outward * np.where(facing, facing, 1)[:, None]
        return moved, normals, facing != 0

    def share(self, boxes: Boxes) -> Array:
        """About how much of it each box holds."""
        relative = boxes.widths / lengths(self.box)
        if self.shape:  # the boundary has one dimension less
            space = np.array(self.domain.space)
            relative[np.arange(boxes.size), space[relative[:, space].argmin(axis=1)]] = 1
        return relative[:, self.axes].prod(axis=1)


def charts(condition: Condition | None, domain: Domain, box: Box) -> Iterator[Chart]:
    """Where a condition holds; for None, where the equations do."""
    if not condition or not condition.on:
        yield Chart(domain, box, condition.places[0] if condition else ())
        return
    assert domain.region
    for name, shape in zip(domain.region.names, domain.region.shapes, strict=True):
        if name in condition.on or (BOUNDARY in condition.on and not name.startswith(INNER)):
            if isinstance(shape, Block) and len(domain.space) == 3:
                for index, end in ((index, end) for index, ends in enumerate(shape.bounds) for end in ends):
                    face = replaced(shape.bounds, index, (end, end))
                    yield Chart(domain, box, ((domain.space[index], end),), face=face)
            else:
                yield Chart(domain, box, shape=shape)
