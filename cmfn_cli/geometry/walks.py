"""Random points in a set that fills too little of its box to be hit by chance, as a ball of many dimensions does."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from cmfn_cli.arrays import Array, Box, lengths
from cmfn_cli.geometry.region import Formula, Region
from cmfn_cli.geometry.shapes import Implicit
from cmfn_cli.symbolic.evaluate import Evaluator

Test = Callable[[Array], Array]

_POPULATION = 1000
_BY_CHANCE = 0.02  # the share of its box above which a region is sampled by rejection
_ASCENTS, _OVERSHOOT = 60, 1e-3  # steps toward the region, and how far past its edge each aims, of the box's width
_BURN_IN, _MOVES = 8, 20  # sweeps through all the coordinates from the region's edge; single moves between two draws
_STEP, _LEAST_STEP = 2.0, 1e-12  # of the points' spread along an axis; and of the axis


def walked(points: Array, box: Box, holds: Test, sweeps: int, generator: np.random.Generator) -> Array:
    """Metropolis steps along each axis in turn. Points that were uniform in a set stay so, and forget their past."""
    points = np.array(points, order="F")
    for axis, (low, high) in [*enumerate(box)] * sweeps:
        before = points[:, axis].copy()
        reach = _STEP * before.std() + _LEAST_STEP * (high - low)
        moved = before + reach * generator.normal(size=len(points)) * generator.uniform(size=len(points))
        points[:, axis] = np.where((moved > low) & (moved < high), moved, before)
        points[:, axis] = np.where(holds(points), points[:, axis], before)
    return points


def within(region: Region, points: Array, formula: Formula = None) -> Array:
    """For points of its box. This is far quicker than its level, which needs every slope."""
    formula = region.formula if formula is None else formula
    if isinstance(formula, int):
        if isinstance(shape := region.shapes[formula], Implicit):
            return Evaluator(points)(shape.function) > 0
        return shape.level(points) > 0 if formula else np.ones(len(points), dtype=bool)
    left, right = (within(region, points, part) for part in formula[1:])
    return left | right if formula[0] == "+" else left & (right if formula[0] == "&" else ~right)


def deciding(region: Region, points: Array, formula: Formula) -> tuple[Array, Array]:
    """The region's level, and the outward direction of the shape that sets it."""
    if isinstance(formula, int):
        return region.shapes[formula].level(points), region.shapes[formula].outward(points)
    (level, outward), (other, others) = (deciding(region, points, part) for part in formula[1:])
    other, others = (-other, -others) if formula[0] == "-" else (other, others)
    is_first = (level > other) == (formula[0] == "+")
    return np.where(is_first, level, other), np.where(is_first[:, None], outward, others)


def _in_box(box: Box, count: int, generator: np.random.Generator) -> Array:
    return np.array(box)[:, 0] + lengths(box) * generator.uniform(size=(count, len(box)))


@lru_cache(16)
def share_of_box(region: Region) -> float:
    return float(within(region, _in_box(region.bounds, 5 * _POPULATION, np.random.default_rng(0))).mean())


@lru_cache(16)
def population(region: Region) -> Array:
    """Points from all over the box climb into the region, so each of its parts gets some. No points if it is empty."""
    generator = np.random.default_rng(0)
    low, high = np.array(region.bounds).T
    points = _in_box(region.bounds, _POPULATION, generator)
    margin = _OVERSHOOT * (high - low)
    for _ in range(_ASCENTS):
        if not len(outside := np.flatnonzero(~within(region, points))):
            break
        level, outward = deciding(region, points[outside], region.formula)
        moved = points[outside] + (level[:, None] - margin) * outward
        inset = margin * generator.uniform(size=moved.shape) / len(low)
        points[outside] = np.clip(moved, low + inset, high - inset)
    if not len(points := points[within(region, points)]):
        return points
    points = np.resize(points, (_POPULATION, len(low)))
    return walked(points, region.bounds, lambda each: within(region, each), _BURN_IN, generator)


def random_points(region: Region, count: int, generator: np.random.Generator) -> Array:
    """Uniform in the region."""
    if (share := share_of_box(region)) > _BY_CHANCE:
        found = np.zeros((0, len(region.bounds)))
        while len(found) < count:
            tried = _in_box(region.bounds, int(1.2 * count / share) + 10, generator)
            found = np.vstack([found, tried[within(region, tried)]])
        return found[:count]
    sweeps = -(-_MOVES // len(region.bounds))
    starts = np.resize(generator.permutation(population(region)), (max(count, _POPULATION // 10), len(region.bounds)))
    return walked(starts, region.bounds, lambda each: within(region, each), sweeps, generator)[:count]


@lru_cache(16)
def usual_points(region: Region) -> Array:
    """The same ones each time."""
    return random_points(region, 5 * _POPULATION, np.random.default_rng(0))
