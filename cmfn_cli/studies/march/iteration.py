"""The iteration on a window's stages: a frozen, split Jacobian, accelerated (Hairer and Wanner II, IV.8)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cmfn_cli.algebra.anderson import Anderson
from cmfn_cli.arrays import Array

SHARE = 0.03  # of the allowed error, that the iteration may leave
REPLAYED = 1e-13  # and what it leaves in windows that must differ smoothly from another run's
_MOST_ITERATIONS = 30  # a shorter window is a better cure than more
_PATIENCE = 5  # iterations without halving the correction, after which it is either rounding or hopeless
_NOISE_ALLOWED = 1e-9  # relative; a correction that stalls below this is rounding
_DIVERGING = 1e3  # times the first correction

Correction = Callable[[list[Array]], tuple[list[Array], Array]]  # to each unknown, and how far it moves each


class Solved(NamedTuple):
    top: list[Array]
    noise: float  # the relative size of the last correction, if rounding stopped the iteration
    steps: int


def iterate(
    correction: Correction, top: list[Array], scales: Array, accuracy: float, check: Callable[[], None]
) -> Solved | None:
    """Until a correction is below the accuracy, relative to the scales or to the solution's own size."""
    mixer, distances = Anderson(), list[float]()
    for steps in range(1, _MOST_ITERATIONS + 1):
        check()
        change, moves = correction(top)
        if not distances:
            scales = np.maximum(np.maximum(scales, moves), 1e-300)
        distances.append(distance := float((moves / scales).max()))
        if not distance <= _DIVERGING * distances[0]:
            return None
        stalled = steps > _PATIENCE and min(distances[-_PATIENCE:]) > 0.5 * min(distances[:-_PATIENCE])
        rounding = stalled and _NOISE_ALLOWED > distance > 0.7 * min(distances[:-1])
        if (steps > 1 and distance <= accuracy) or not distance or rounding:
            return Solved([each + step for each, step in zip(top, change, strict=True)], distance * rounding, steps)
        if stalled:
            return None
        flat = mixer.step(_packed(top, scales), _packed(change, scales))
        parts = np.split(flat, np.cumsum([each.size for each in top])[:-1])
        top = [part.reshape(each.shape) * scale for part, each, scale in zip(parts, top, scales, strict=True)]
    return None


def _packed(arrays: list[Array], scales: Array) -> Array:
    return np.concatenate([(each / scale).ravel() for each, scale in zip(arrays, scales, strict=True)])
