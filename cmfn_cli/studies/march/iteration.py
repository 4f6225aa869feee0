"""The iteration on a window's stages: a frozen, split Jacobian, accelerated (Hairer and Wanner II, IV.8)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cmfn_cli.algebra.anderson import Anderson
from cmfn_cli.algebra.krylov import packed, unpacked
from cmfn_cli.arrays import EPSILON, Array
from cmfn_cli.solver.outcome import LOOSEST

SHARE = 0.03  # of the allowed error, that the iteration may leave
REPLAYED = 1e-13  # and what it leaves in windows that must differ smoothly from another run's
_OF_THE_MOTION = 1e-3  # and of the first correction, so that a motion too faint to matter yet is still followed
_AT_HALF_THE_DIGITS = 0.1  # times the root of the accuracy, which meets that share in the roughest runs
NOISE_MARGIN = 4.0  # no window is asked for less error than this multiple of its rounding
_MOST_ITERATIONS = 30  # a shorter window is a better cure than more
_PATIENCE = 5  # iterations without halving the correction, after which it is either rounding or hopeless
_NOISE_ALLOWED = 1e-9  # relative; a correction that stalls below this is rounding
_MOST_NEWTON_STEPS = 15  # each moves a free boundary by about one point
_FADING = 0.9
_DIVERGING = 1e3  # times the first correction

Correction = Callable[[list[Array]], tuple[list[Array], Array]]  # to each unknown, and how far it moves each
Scales = Callable[[Array], Array]  # of the unknowns' errors, given how far the first correction moves each


class Solved(NamedTuple):
    top: list[Array]
    noise: float  # the relative size of the last correction, if rounding stopped the iteration
    steps: int
    contraction: float = 1.0  # of the correction in the first step
    is_followed: bool = True  # whether the motion was found, and not only shown to be faint


def accuracy_for(allowed: float) -> float:
    """However rough a window may be, its equations are solved to a few digits."""
    return SHARE * min(allowed, LOOSEST)


def iterate(
    correction: Correction,
    top: list[Array],
    scales_for: Scales,
    accuracy: float,
    check: Callable[[], None],
    contraction: float = 1.0,
) -> Solved | None:
    """Until the error is below the accuracy, relative to the scales.

    One step serves if the `contraction` of earlier windows promises that. It is trusted less each time.
    """
    mixer, distances = Anderson(), list[float]()
    # A faint motion may grow again. Were it found to a fixed share, two runs would be wrong alike.
    of_the_motion = min(_OF_THE_MOTION, _AT_HALF_THE_DIGITS * accuracy**0.5)
    for steps in range(1, _MOST_ITERATIONS + 1):
        check()
        change, moves = correction(top)
        if not distances:
            scales = np.maximum(scales_for(moves), 1e-300)
        distances.append(distance := float((moves / scales).max()))
        if not distance <= _DIVERGING * distances[0]:
            return None
        stalled = steps > _PATIENCE and min(distances[-_PATIENCE:]) > 0.5 * min(distances[:-_PATIENCE])
        rounding = stalled and _NOISE_ALLOWED > distance > 0.7 * min(distances[:-1])
        left = distance if steps > 1 else contraction * distance if contraction < 1 else np.inf
        is_followed = left <= max(_OF_THE_MOTION * distances[0], EPSILON)
        is_found = left <= max(of_the_motion * distances[0], EPSILON)
        is_settled = left <= accuracy and (is_found or stalled or steps == _MOST_ITERATIONS)
        if is_settled or not distance or rounding:
            found = distances[1] / distances[0] if steps > 1 else max(contraction, EPSILON) ** _FADING
            top = [a + b for a, b in zip(top, change, strict=True)]
            return Solved(top, distance * rounding, steps, found, is_followed or not distance)
        if stalled:
            return None
        top = unpacked(mixer.step(packed(top, scales), packed(change, scales)), top, scales)
    return None


def newton(
    correction: Correction, top: list[Array], scales_for: Scales, accuracy: float, check: Callable[[], None]
) -> Solved | None:
    """Undamped; on an obstacle this is Howard's policy iteration."""
    for steps in range(1, _MOST_NEWTON_STEPS + 1):
        check()
        change, moves = correction(top)
        if steps == 1:
            scales = np.maximum(scales_for(moves), 1e-300)
        top = [each + step for each, step in zip(top, change, strict=True)]
        distance = (moves / scales).max()
        if not distance <= _DIVERGING:
            return None
        if distance <= accuracy and steps > 1:
            return Solved(top, 0.0, steps)
    return None
