"""Shapes, each given by a level function: positive inside, and close to the distance near the edge.

The standalone export embeds this source, so a method that needs more than NumPy imports it for itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from cmfn_cli.arrays import Array, Box, lengths, replaced
from cmfn_cli.symbolic.formulas import formulas_at

if TYPE_CHECKING:
    from cmfn_cli.symbolic.symbols import Expr

_CACHED_PAIRS = 20_000  # of points and sides
_SETTLED = 1e-10  # of the bounds: after a Newton step this short, another would reach rounding


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


@dataclass(frozen=True)
class Ball:
    center: tuple[float, ...]
    radius: float

    def level(self, points: Array) -> Array:
        return self.radius - np.linalg.norm(points - self.center, axis=1)

    def outward(self, points: Array) -> Array:
        return _unit(points - self.center)

    def landmarks(self) -> Array:
        """Points whose coordinates include the shape's extremes."""
        return np.array(self.center) + self.radius * np.array([[-1.0], [1.0]])

    def factors(self) -> list[Expr]:
        """Smooth functions of the first coordinates whose product vanishes on the edge."""
        from cmfn_cli.symbolic.symbols import coordinate, number

        squares = sum((coordinate(axis) - number(middle)) ** 2 for axis, middle in enumerate(self.center))
        return [1 - squares / number(self.radius**2)]


@dataclass(frozen=True)
class Block:
    bounds: Box

    def _gaps(self, points: Array) -> Array:
        low, high = self.landmarks()
        return np.hstack([points - low, high - points])

    def level(self, points: Array) -> Array:
        gaps = (
            np.minimum(column - low, high - column) for column, (low, high) in zip(points.T, self.bounds, strict=True)
        )
        return reduce(np.minimum, gaps)

    def outward(self, points: Array) -> Array:
        axes = np.eye(len(self.bounds))
        return np.vstack([-axes, axes])[self._gaps(points).argmin(axis=1)]

    def landmarks(self) -> Array:
        return np.array(self.bounds).T

    def factors(self) -> list[Expr]:
        from cmfn_cli.symbolic.symbols import coordinate, number

        return [
            sign * (coordinate(axis) - number(end)) / number(high - low)
            for axis, (low, high) in enumerate(self.bounds)
            for sign, end in ((1, low), (-1, high))
        ]

    def as_polygon(self) -> Polygon:
        (left, right), (bottom, top) = self.bounds
        return Polygon(((left, bottom), (right, bottom), (right, top), (left, top)))


@dataclass(frozen=True)
class Polygon:
    vertices: tuple[tuple[float, ...], ...]  # anticlockwise

    def sides(self) -> list[tuple[Array, Array]]:
        corners = self.landmarks()
        return list(zip(corners, np.roll(corners, -1, axis=0), strict=True))

    def level(self, points: Array) -> Array:
        return np.where(self._encloses(points), 1, -1) * self._nearest(points)[0]

    def _encloses(self, points: Array) -> Array:
        """The even-odd rule, on a ray from each point to the right."""
        (x0, y0), (x1, y1) = self._ends.transpose(0, 2, 1)
        slopes = (x1 - x0) / np.where(y1 == y0, 1.0, y1 - y0)
        found = []
        for x, y in self._chunks(points):
            found.append((((y0 > y) != (y1 > y)) & (x - x0 < (y - y0) * slopes)).sum(axis=1) % 2 == 1)
        return np.concatenate(found)

    def outward(self, points: Array) -> Array:
        return _unit((self._ends[1] - self._ends[0])[:, ::-1] * [1, -1])[self._nearest(points)[1]]

    @cached_property
    def _ends(self) -> Array:
        return np.array([self.vertices, (*self.vertices[1:], self.vertices[0])], dtype=float)

    def _chunks(self, points: Array) -> list[Array]:
        """Columns of x and of y, short enough that their products with the sides stay in the processor's cache."""
        return np.array_split(points.T[:, :, None], len(points) * len(self.vertices) // _CACHED_PAIRS + 1, axis=1)

    def _nearest(self, points: Array) -> tuple[Array, Array]:
        (x0, y0), (across, up) = self._ends[0].T, (self._ends[1] - self._ends[0]).T
        distances, sides = [], []
        for x, y in self._chunks(points):
            right, above = x - x0, y - y0
            share = np.clip((right * across + above * up) / (across**2 + up**2), 0, 1)
            squares = (right - share * across) ** 2 + (above - share * up) ** 2
            sides.append(squares.argmin(axis=1))
            distances.append(np.sqrt(squares[np.arange(len(squares)), sides[-1]]))
        return np.concatenate(distances), np.concatenate(sides)

    def landmarks(self) -> Array:
        return np.array(self.vertices, dtype=float)

    def factors(self) -> list[Expr]:
        from cmfn_cli.symbolic.symbols import coordinate, number

        lines = []
        for start, end in self.sides():
            across, up = (end - start) / np.sum((end - start) ** 2)
            x, y = (coordinate(axis) - number(start[axis]) for axis in range(2))
            lines.append(number(across) * y - number(up) * x)
        return lines


@dataclass(frozen=True)
class Slit(Polygon):
    """An open line through its vertices. It has no inside, so taking it out of a region only parts its two sides."""

    def sides(self) -> list[tuple[Array, Array]]:
        return super().sides()[:-1]

    def _encloses(self, points: Array) -> Array:
        return np.zeros(len(points), dtype=bool)

    @cached_property
    def _ends(self) -> Array:
        return np.array([self.vertices[:-1], self.vertices[1:]], dtype=float)

    def outward(self, points: Array) -> Array:
        """Toward the side that each point is on."""
        right = super().outward(points)
        starts = self._ends[0][self._nearest(points)[1]]
        return right * np.where(np.sum((points - starts) * right, axis=1) < 0, -1, 1)[:, None]

    def factors(self) -> list[Expr]:
        return []


@dataclass(frozen=True)
class Implicit:
    """The points of a box where a function of the first coordinates is positive."""

    function: Expr
    bounds: Box

    def _value_and_gradient(self, points: Array) -> tuple[Array, Array]:
        zero = (0,) * len(self.bounds)
        alphas = [zero, *(replaced(zero, axis, 1) for axis in range(len(zero)))]
        value, *slopes = formulas_at(points).derivatives(self.function, alphas).values()
        return value, np.nan_to_num(np.stack(slopes, axis=1))

    def _level_and_outward(self, points: Array) -> tuple[Array, Array]:
        value, gradient = self._value_and_gradient(points)
        reach = float(np.linalg.norm(lengths(self.bounds)))
        steepness = np.maximum(np.linalg.norm(gradient, axis=1), np.abs(value) / reach + 1e-300)
        return np.nan_to_num(value / steepness, nan=-reach), -_unit(gradient)

    def level(self, points: Array) -> Array:
        return self._level_and_outward(points)[0]

    def outward(self, points: Array) -> Array:
        return self._level_and_outward(points)[1]

    def project(self, points: Array, steps: int) -> Array:
        """The points moved onto the edge by Newton's method, in at most so many steps."""
        settled = _SETTLED * lengths(self.bounds).max()
        for _ in range(steps):
            level, outward = self._level_and_outward(points)
            points = points + level[:, None] * outward
            if np.abs(level).max(initial=0.0) < settled:
                break
        return points

    def landmarks(self) -> Array:
        return np.zeros((0, len(self.bounds)))

    def factors(self) -> list[Expr]:
        return [self.function]


Shape = Ball | Block | Polygon | Slit | Implicit
