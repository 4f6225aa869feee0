"""Coordinate systems: which coordinate runs along each direction, and where their points lie in ordinary space."""

from dataclasses import dataclass

import numpy as np

from cmfn_cli.arrays import Array

CARTESIAN, POLAR, CYLINDRICAL, SPHERICAL = "cartesian", "polar", "cylindrical", "spherical"
GEOMETRIES = (CARTESIAN, POLAR, CYLINDRICAL, SPHERICAL)
DIRECTIONS = {POLAR: 2, CYLINDRICAL: 3, SPHERICAL: 3}  # (r, θ), (r, θ, z) and (r, θ, φ)


@dataclass(frozen=True)
class Frame:
    """For each direction the axis of its coordinate; None if nothing varies along it."""

    geometry: str
    axes: tuple[int | None, ...]

    @property
    def radius(self) -> int | None:
        return None if self.geometry == CARTESIAN else self.axes[0]

    @property
    def azimuth(self) -> int | None:
        return None if self.geometry == CARTESIAN else self.axes[2 if self.geometry == SPHERICAL else 1]

    @property
    def polar_angle(self) -> int | None:
        return self.axes[1] if self.geometry == SPHERICAL else None

    @property
    def angles(self) -> tuple[int, ...]:
        return tuple(axis for axis in (self.polar_angle, self.azimuth) if axis is not None)

    def in_true_shape(self, points: Array) -> Array:
        """With Cartesian coordinates in place of the radius and the angles. A meridian has its pole upward."""
        if not self.angles:
            return points
        shaped, radius = points.copy(), points[:, self.radius]
        if self.polar_angle is not None:
            radius, shaped[:, self.polar_angle] = (radius * f(points[:, self.polar_angle]) for f in (np.sin, np.cos))
            shaped[:, self.radius] = radius
        if self.azimuth is not None:
            shaped[:, self.radius], shaped[:, self.azimuth] = (
                radius * f(points[:, self.azimuth]) for f in (np.cos, np.sin)
            )
        if len(self.angles) == 2:  # x, y, z in this order
            shaped[:, self.angles] = shaped[:, self.angles[::-1]]
        return shaped
