"""Shapes combined by union, difference and intersection, and cut to the domain."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cmfn_cli.arrays import Array, Box, lengths
from cmfn_cli.geometry.shapes import Block, Shape

SOLID = 3  # dimensions; beyond, a region is known only through random points
BOX = "box"
BOUNDARY = "boundary"
INTERFACE = "interface"  # wherever two parts meet
INNER = "inner line "  # begins the name of a slit that a condition made, which `boundary` leaves out
Formula = Any  # an index into the shapes, or (operator, left, right)
# Shares of a region's size: the rounding of a level, a step that clears it, and the rounding of typed coordinates.
ON_EDGE, BESIDE, _TYPED = 1e-13, 1e-11, 1e-9


@dataclass(frozen=True)
class Region:
    """Its points have only the space coordinates. The first shape is the domain's own box."""

    names: tuple[str, ...]  # several shapes share a name when an inequality has several parts
    shapes: tuple[Shape, ...]
    formula: Formula
    bounds: Box

    @staticmethod
    def whole(bounds: Box) -> "Region":
        return Region((BOX,), (Block(bounds),), 0, bounds)

    @property
    def size(self) -> float:
        return float(np.linalg.norm(lengths(self.bounds)))

    def level(self, points: Array) -> Array:
        return np.minimum(self._level(self.formula, points), self.shapes[0].level(points))

    def _level(self, formula: Formula, points: Array) -> Array:
        if isinstance(formula, int):
            return self.shapes[formula].level(points)
        operator = formula[0]
        left = self._level(formula[1], points)
        right = self._level(formula[2], points)
        return np.maximum(left, right) if operator == "+" else np.minimum(left, right if operator == "&" else -right)

    def inside(self, points: Array) -> Array:
        """Strictly inside, counting the seam between two shapes that touch."""
        level = self.level(points)
        inside = level > 0
        if len(doubtful := np.flatnonzero(np.abs(level) < ON_EDGE * self.size)):
            inside[doubtful] = self._beside(points[doubtful], self.nudges(BESIDE, 16)).all(axis=0)
        return inside

    def contains(self, points: Array) -> Array:
        """Inside or on the boundary, give or take the rounding of typed coordinates."""
        level = self.level(points)
        held = level > _TYPED * self.size
        if len(doubtful := np.flatnonzero(np.abs(level) <= _TYPED * self.size)):
            held[doubtful] = self._beside(points[doubtful], self.nudges(10 * _TYPED, 100)).any(axis=0)
        return held

    def nudges(self, distance: float, count: int) -> Array:
        """Short steps in many directions; the distance is a share of the region's size."""
        directions = np.random.default_rng(0).normal(size=(count, len(self.bounds)))
        return directions * distance * self.size / np.linalg.norm(directions, axis=1, keepdims=True)

    def _beside(self, points: Array, steps: Array) -> Array:
        return (self.level((points + steps[:, None]).reshape(-1, points.shape[1])) > 0).reshape(len(steps), -1)

    def facing(self, points: Array, normals: Array) -> Array:
        """For points on a shape's edge: 1 where the normal leaves the region, -1 where it enters, else 0."""
        step = BESIDE * self.size * normals
        return (self.level(points - step) > 0).astype(int) - (self.level(points + step) > 0)

    def touches(self, name: str, points: Array) -> Array:
        """Which boundary points lie on the named shape."""
        found = np.zeros(len(points), dtype=bool)
        for label, shape in zip(self.names, self.shapes, strict=True):
            if label == name or (name == BOUNDARY and label.startswith(INNER)):
                found |= np.abs(shape.level(points)) < _TYPED * self.size
        return ~found if name == BOUNDARY else found
