"""Chebyshev series of a few arguments, as data. They need NumPy alone."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from cmfn_cli.arrays import Alpha, Array, Box, replaced

_SLACK = 1e-6  # of an interval: within this of its end, a derivative is still that of the series


def chebyshev_table(positions: Array, ends: tuple[float, float], degree: int, order: int = 0) -> Array:
    """A derivative of each polynomial up to a degree, one to a column. Beyond the ends their values are held."""
    low, high = ends
    slopes = chebyshev.chebder(np.eye(degree + 1), order, 2 / (high - low))
    scaled = (2 * positions - low - high) / (high - low)
    table = chebyshev.chebvander(scaled.clip(-1 - _SLACK, 1 + _SLACK), len(slopes) - 1) @ slopes
    return table * (np.abs(scaled) <= 1 + _SLACK)[:, None] if order else table


def chebyshev_products(points: Array, box: Box, degrees: Array, alpha: Alpha | None = None) -> Array:
    """A column for each row of `degrees`."""
    found = np.ones((len(points), len(degrees)))
    for positions, ends, own, order in zip(points.T, box, degrees.T, alpha or (0,) * len(box), strict=True):
        found *= chebyshev_table(positions, ends, int(own.max()), order)[:, own]
    return found


def chebyshev_points(ends: tuple[float, float], count: int) -> Array:
    return np.mean(ends) + np.ptp(ends) / 2 * chebyshev.chebpts1(count)


@dataclass(frozen=True, eq=False)
class Series:
    """It stands for an unknown function of a fit, or for a derivative of one."""

    name: str
    box: Box
    coefficients: Array  # an axis for each argument
    alpha: Alpha

    @staticmethod
    def through(name: str, box: Box, values: Array) -> "Series":
        """From values on the grid of `chebyshev_points`."""
        for ends, count in zip(box, values.shape, strict=True):
            inverse = np.linalg.inv(chebyshev_table(chebyshev_points(ends, count), ends, count - 1))
            values = np.tensordot(values, inverse, axes=(0, 1))
        return Series(name, box, values, (0,) * len(box))

    @cached_property
    def digest(self) -> str:
        arrays = (np.array([*self.coefficients.shape, *self.alpha]), np.array(self.box), self.coefficients)
        return hashlib.sha256(
            self.name.encode() + b"".join((each + 0.0).astype("<f8").tobytes() for each in arrays)
        ).hexdigest()

    def __call__(self, *arguments: Any) -> Array:
        arrays = np.broadcast_arrays(*arguments)
        values = self.coefficients
        for axis, (positions, ends, order) in enumerate(zip(arrays, self.box, self.alpha, strict=True)):
            table = chebyshev_table(positions.ravel(), ends, self.coefficients.shape[axis] - 1, order)
            values = np.einsum("ij,ij...->i...", table, values) if axis else np.tensordot(table, values, 1)
        return values.reshape(arrays[0].shape)

    def derivative(self, axis: int) -> "Series":
        return replace(self, alpha=replaced(self.alpha, axis, self.alpha[axis] + 1))
