"""The surfaces that cut a solid into pieces: its boundary and its interfaces, each known by a level function."""

from functools import cached_property
from itertools import product

import numpy as np

from cmfn_cli.arrays import lengths, replaced
from cmfn_cli.geometry.contours import edge_boxes
from cmfn_cli.geometry.shapes import Ball, Block, Implicit, Shape
from cmfn_cli.problem.definition import Condition, Domain
from cmfn_cli.spaces.tree.body import FINEST_ON_EDGES, OUTSIDE, Body
from cmfn_cli.spaces.tree.materials import switches_in
from cmfn_cli.spaces.tree.mesh import Foci
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.switches import aligned_axis, distinct, inner_roots
from cmfn_cli.symbolic.symbols import Expr, axes_in

_BALL_SHARE = 1.1  # of a ball's radius: the widest that a leaf beside it may be at first
_BOX_SHARE = 2.5  # the same, in boxes across which a level function is monotone
_ALONG_EDGES, _BESIDE_EDGES = np.linspace(0.02, 0.98, 17), 1e-7  # where the materials around an edge are looked at
_APART = 1e8  # times the usual rounding: nearer planes are the two sides of a mask that names one


class Sheets(Body):
    def __init__(self, material: Expr, domain: Domain, conditions: tuple[Condition, ...]) -> None:
        super().__init__(material, domain)
        self.conditions = [condition for condition in conditions if condition.on]
        on_sides = (
            switch
            for c in self.conditions
            for each in (c.mask, c.residual)
            for switch in switches_in(each, domain.space)
        )
        shapes = [*self.region.shapes, *map(self.zero_set, self.switches)]
        marks = list(map(self.zero_set, dict.fromkeys(on_sides)))
        self._flat = [shape for shape in (*shapes, *marks) if _is_flat(shape)]
        self.curved = [shape for shape in shapes if not _is_flat(shape)]
        self.marks: list[Shape] = [shape for shape in marks if not _is_flat(shape)]  # where conditions change
        self._foci = self._around_shapes()

    @cached_property
    def walls(self) -> Boxes:
        bounds, found = self.region.bounds, []
        planes: list[list[float]] = [[], [], []]
        for shape in self._flat:
            if isinstance(shape, Implicit):
                planes[axes_in(shape.function)[0]] += inner_roots(shape.function, bounds)
            elif isinstance(shape, Block):
                sides = product(range(3), (0, 1))
                found += [replaced(shape.bounds, axis, (shape.bounds[axis][side],) * 2) for axis, side in sides]
        for axis, (positions, length) in enumerate(zip(planes, lengths(bounds), strict=True)):
            taken = [each[axis][0] for each in found if each[axis][0] == each[axis][1]]
            new = (
                at
                for at in distinct(positions, _APART * length)
                if np.abs(np.subtract(taken, at)).min() > 1e-9 * length
            )
            found += [replaced(bounds, axis, (at, at)) for at in new]
        return Boxes(*np.array(found, dtype=float).transpose(2, 0, 1))

    @property
    def foci(self) -> Foci:
        return self._foci

    def _around_shapes(self) -> Foci:
        points, widths = [np.zeros((0, 3))], [np.zeros((0, 3))]
        for shape in (*self.curved, *self.marks):
            if isinstance(shape, Ball):
                points.append(np.array([shape.center]))
                widths.append(np.full((1, 3), _BALL_SHARE * shape.radius))
            elif isinstance(shape, Implicit):
                boxes = edge_boxes(shape)
                varies = np.isin(range(3), axes_in(shape.function))
                points.append(boxes.centres)
                widths.append(np.where(varies, _BOX_SHARE * boxes.widths, np.inf))
        return Foci(np.vstack(points), np.vstack(widths))

    @cached_property
    def vertices(self) -> Foci:
        """The lines where two walls meet at a re-entrant edge, or at the edge of a material."""
        walls, found = self.walls, dict[tuple[float, ...], None]()
        low = np.maximum(walls.low[:, None], walls.low)
        high = np.minimum(walls.high[:, None], walls.high)
        meet = (high >= low).all(axis=2) & ((high > low).sum(axis=2) == 1)
        for start, end in zip(low[meet], high[meet], strict=True):
            along = end > start
            around = np.insert(np.array([[-1.0, -1], [-1, 1], [1, 1], [1, -1]]), along.argmax(), 0.0, axis=1)
            points = start + (end - start) * _ALONG_EDGES[:, None, None] + _BESIDE_EDGES * self.region.size * around
            sides = self.material_at(points.reshape(-1, 3)).reshape(-1, 4)
            same = sides == np.roll(sides, 1, axis=1)
            is_flat = same[:, ::2].all(axis=1) | same[:, 1::2].all(axis=1)
            is_convex = (sides == OUTSIDE).sum(axis=1) == 3
            if not (is_flat | is_convex).all():
                found[tuple(np.where(along, np.inf, start))] = None
        lines = np.reshape(list(found), (-1, 3))
        finest = np.where(np.isinf(lines), np.inf, FINEST_ON_EDGES * self.offset)
        return Foci(np.where(np.isinf(lines), np.mean(self.region.bounds, axis=1), lines), finest)


def _is_flat(shape: Shape) -> bool:
    return isinstance(shape, Block) or (isinstance(shape, Implicit) and aligned_axis(shape.function) is not None)
