"""Array types and the small numerical helpers that every layer shares."""

import math
import operator
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]
Alpha = tuple[int, ...]  # how many derivatives along each coordinate
Box = tuple[tuple[float, float], ...]

EPSILON = float(np.finfo(float).eps)
_RECURRING = 10  # coordinates; with more, neighbours in the golden recurrence keep step for thousands of points


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def gauss_between(edges: Array, count: int) -> tuple[Array, Array]:
    """A Gauss rule on each interval between neighbouring edges."""
    nodes, weights = gauss(count)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def grid(axes: Sequence[Array]) -> Array:
    """Every combination of the axes' values, one point a row, the last axis fastest."""
    return np.stack([mesh.ravel() for mesh in np.meshgrid(*axes, indexing="ij")], axis=1)


def uniform_grid(box: Box, counts: Sequence[int]) -> Array:
    return grid([np.linspace(low, high, count) for (low, high), count in zip(box, counts, strict=True)])


def scattered(box: Box, count: int, skip: int = 0) -> Array:
    """Evenly spread points on no grid: the additive recurrence of the generalised golden ratio."""
    if len(box) > _RECURRING:
        return np.array(box)[:, 0] + lengths(box) * np.random.default_rng(0).random((skip + count, len(box)))[skip:]
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (len(box) + 1))
    unit = (0.5 + np.arange(skip + 1, skip + count + 1)[:, None] * ratio ** -np.arange(1.0, len(box) + 1)) % 1
    low, high = np.array(box).T
    return low + unit * (high - low)


def placed(points: Array, place: Sequence[tuple[int, float]]) -> Array:
    """The points with some coordinates set to fixed values."""
    if not place:
        return points
    moved = points.copy()
    for axis, value in place:
        moved[:, axis] = value
    return moved


def replaced(items: tuple[Any, ...], index: int, value: Any) -> tuple[Any, ...]:
    return (*items[:index], value, *items[index + 1 :])


@cache
def splits(alpha: Alpha) -> tuple[tuple[int, Alpha, Alpha], ...]:
    """The terms of Leibniz's rule: a count, and the derivatives on the first and the second factor."""
    return tuple(
        (math.prod(map(math.comb, alpha, first)), first, tuple(map(operator.sub, alpha, first)))
        for first in product(*(range(order + 1) for order in alpha))
    )


def lengths(box: Box) -> Array:
    return np.array([high - low for low, high in box])


def rms(values: Array, measure: Array | None = None) -> float:
    """The root mean square, safe from overflow and underflow."""
    peak = float(np.max(np.abs(values), initial=0.0))
    if peak == 0 or not np.isfinite(peak):
        return peak
    squares = np.square(values / peak)
    return peak * float(np.sqrt(squares.mean() if measure is None else squares @ measure / measure.sum()))


def groups(labels: Array) -> list[Array]:
    """The indices that share each label, in the labels' order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def alpha_along(axis: int, order: int, dimensions: int) -> Alpha:
    return tuple(order * (other == axis) for other in range(dimensions))


def without_zeros(sizes: Array) -> Array:
    """What has no size yet gets the largest, or else 1."""
    return np.where(sizes > 0, sizes, np.max(sizes) or 1.0)
