"""The curves that cut a plane problem into pieces: its boundary with the conditions there, and its interfaces."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.geometry.outline import Arc, edges_of, may_cross
from cmfn_cli.geometry.shapes import Implicit, Polygon, Slit
from cmfn_cli.problem.boundary import pieces
from cmfn_cli.problem.definition import Condition, Domain
from cmfn_cli.spaces.tree.body import Body
from cmfn_cli.spaces.tree.mesh import Foci
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.switches import aligned_axis, inner_roots
from cmfn_cli.symbolic.symbols import Expr

_SHAPE_SHARE = 0.7  # of a hole's or an inclusion's size: the widest that a leaf beside it may be at first
_FINEST = 1e-40  # of the box: the powers of any narrower leaf would overflow
_FINEST_ON_CURVES = 3e4  # nudges; in a narrower leaf, the gap between a joint's two sides leaks a singular point's flux
_MOST_STEPS = 60  # toward a crossing; all but one at a tangent take about five
_SAMPLES = 400  # along a curve, to find where it turns back


@dataclass(frozen=True, eq=False)
class Curve:
    arc: Arc
    conditions: tuple[Condition, ...] | None  # None for an interface

    @cached_property
    def wall_axis(self) -> int | None:
        """The coordinate that is constant along it, if it is straight and there is one."""
        start, end = self.arc.points(np.array([0.0, 1.0]))
        return int(np.argmax(start == end)) if self.arc.straight and (start == end).any() else None

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Fractions between which both coordinates are monotone, and the points there."""
        fractions = np.linspace(0, 1, 2 if self.arc.straight else _SAMPLES + 1)
        found = [fractions]
        for column in self.arc.points(fractions).T:
            for index in np.flatnonzero(np.diff(np.sign(np.diff(column)))):
                before, middle, after = column[index : index + 3]
                bend = before - 2 * middle + after  # the vertex of the parabola through the three
                found.append(fractions[[index + 1]] + ((before - after) / (2 * bend) if bend else 0.0) / _SAMPLES)
        fractions = np.unique(np.concatenate(found).clip(0, 1))
        return fractions, self.arc.points(fractions)

    @property
    def turning_points(self) -> Array:
        """Where its first coordinate turns back."""
        points = self._table[1]
        return points[1:-1][np.diff(np.sign(np.diff(points[:, 0]))) != 0]

    def crossings(self, lines: Sequence[Array], slack: float) -> Array:
        """The fractions at which it meets any of the sorted positions along each axis, by the Illinois method."""
        fractions, points = self._table
        found = []
        for axis, positions in enumerate(lines):
            ranks = np.searchsorted(positions, points[:, axis])
            first = np.minimum(ranks[:-1], ranks[1:])
            counts = np.abs(np.diff(ranks))
            steps = np.repeat(np.arange(len(counts)), counts)
            targets = positions[first[steps] + np.arange(len(steps)) - (np.cumsum(counts) - counts)[steps]]
            found.append((np.full(len(steps), axis), steps, targets))
        axes, steps, targets = map(np.concatenate, zip(*found, strict=True))
        old, new = fractions[steps], fractions[steps + 1]
        before = points[steps, axes] - targets
        latest = points[steps + 1, axes] - targets
        for _ in range(_MOST_STEPS):
            if not len(rows := np.flatnonzero(np.abs(latest) > slack)):
                break
            guess = new[rows] - latest[rows] * (new - old)[rows] / (latest - before)[rows]
            value = self.arc.points(guess)[np.arange(len(rows)), axes[rows]] - targets[rows]
            flips = value * latest[rows] < 0
            old[rows] = np.where(flips, new[rows], old[rows])
            before[rows] = np.where(flips, latest[rows], before[rows] / 2)
            new[rows], latest[rows] = guess, value
        return new


class Curves(Body):
    def __init__(self, material: Expr, domain: Domain, conditions: tuple[Condition, ...]) -> None:
        assert domain.region
        self.slits = [shape for shape in domain.region.shapes if isinstance(shape, Slit)]
        super().__init__(material, domain)
        self.boundary = [Curve(piece.arc, piece.conditions) for piece in pieces(domain, conditions)]
        self.interfaces = list(self._interfaces())

    def on_slit(self, points: Array) -> Array:
        return np.any([np.zeros(len(points)), *(slit.level(points) > -4 * self.nudge for slit in self.slits)], axis=0)

    def _zero_sets(self) -> Iterator[tuple[Implicit, list[Arc]]]:
        bounds = self.region.bounds
        for shape in map(self.zero_set, self.switches):
            if (axis := aligned_axis(shape.function)) is None:
                yield shape, list(edges_of(shape, -1))
                continue
            ends = [
                [(root, end) if axis == 0 else (end, root) for end in bounds[1 - axis]]
                for root in inner_roots(shape.function, bounds)
            ]
            yield shape, [next(edges_of(Polygon(tuple(line)), -1)) for line in ends]

    def _interfaces(self) -> Iterator[Curve]:
        zero_sets = list(self._zero_sets())
        shapes = [*(shape for shape, _ in zero_sets), *self.region.shapes]

        def sides(earlier: list[Implicit], arc: Arc, fractions: Array) -> Array:
            """The materials on its two sides, as one number; 0 where it separates none, or is another's already."""
            points = arc.points(fractions)
            step = self.nudge * arc.normals(fractions)
            inner = self.material_at(points - step)
            outer = self.material_at(points + step)
            taken = np.any(
                [self.on_slit(points), *(np.abs(other.level(points)) < self.nudge / 4 for other in earlier)], axis=0
            )
            return np.where((inner == outer) | (np.minimum(inner, outer) < 0) | taken, 0.0, inner + 1j * outer)

        for index, (own, arcs) in enumerate(zero_sets):
            label = partial(sides, [shape for shape, _ in zero_sets[:index]])
            for whole in arcs:
                parts = whole.split(label, [partial(may_cross, shape) for shape in shapes if shape is not own])
                yield from (Curve(arc, None) for arc in parts if label(arc, np.array([0.37, 0.61])).all())

    @cached_property
    def cutting(self) -> list[Curve]:
        """Those that leaves must be told about; an interface along an axis is simply a face between leaves."""
        return [*self.boundary, *(curve for curve in self.interfaces if curve.wall_axis is None)]

    @cached_property
    def walls(self) -> Boxes:
        """The curves along the axes, as flat boxes."""
        straight = [curve for curve in (*self.boundary, *self.interfaces) if curve.wall_axis is not None]
        ends = np.reshape([curve.arc.points(np.array([0.0, 1.0])) for curve in straight], (-1, 2, 2))
        return Boxes(ends.min(axis=1), ends.max(axis=1))

    @cached_property
    def vertices(self) -> Foci:
        """Corners, junctions, tips, and changes of condition."""
        ends = [curve.arc.points(np.array([0.0, 1.0])) for curve in (*self.boundary, *self.interfaces)]
        points = np.vstack(
            [np.zeros((0, 2)), *(pair for pair in ends if np.ptp(pair, axis=0).max() > 1e3 * self.nudge)]
        )
        for axis in range(2):  # a crossing is found only roughly, but lies exactly on any wall through it
            for position in np.unique(self.walls.low[self.walls.widths[:, axis] == 0, axis]):
                points[np.abs(points[:, axis] - position) < 1e-7 * lengths(self.region.bounds)[axis], axis] = position
        points = points[np.unique((points / (1e-7 * self.region.size)).round(), axis=0, return_index=True)[1]]
        tips = np.vstack([curve.arc.points(np.array([0.0, 1.0])) for curve in self.cutting])
        on_curves = np.abs(points[:, None] - tips).max(axis=2).min(axis=1) < 1e-6 * self.region.size
        finest = np.where(on_curves, _FINEST_ON_CURVES * self.nudge, _FINEST * self.region.size)
        return Foci(points, np.repeat(finest[:, None], 2, axis=1))

    @cached_property
    def foci(self) -> Foci:
        lines: dict[object, list[Array]] = {}
        for curve in self.cutting:
            lines.setdefault(curve.arc.index if curve.arc.straight else curve.arc.path, []).append(curve.arc.polyline())
        outlines = [np.vstack(each) for each in lines.values()]
        around = Boxes(*(np.array([pick(each, axis=0) for each in outlines]) for pick in (np.min, np.max)))
        return Foci(around.centres, np.repeat(_SHAPE_SHARE * around.widths.max(axis=1, keepdims=True), 2, axis=1))
