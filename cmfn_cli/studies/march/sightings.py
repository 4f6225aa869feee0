"""What a march does about things found between a window's points."""

from dataclasses import replace

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.solver.unseen import Unseen
from cmfn_cli.spaces.interface import Witness
from cmfn_cli.studies.march.steps import EndAt, Window

_LESSER_WITNESS = 1e-6  # of the weightiest: the window may include the faint tail of a feature


def counted(window: Window, hidden: Unseen, scales: Array, shortest: bool) -> Window:
    """What is left unseen stays in the solution from here on. Only the shortest window can bound a tall thing."""
    missed = (hidden.error + hidden.rounding + (hidden.voids and not shortest)) * scales[: len(window.peaks)]
    return replace(window, missed=missed) if missed.any() else window


def before_witnesses(witnesses: list[Witness], axis: int, start: float, stop: float) -> EndAt:
    """Up to the first thing missed; or if that is close, a window short enough to see it."""
    least = _LESSER_WITNESS * max(witness.effect for witness in witnesses)
    first = min((each for each in witnesses if each.effect >= least), key=lambda each: abs(each.point[axis] - start))
    length = abs(stop - start)
    distance = abs(first.point[axis] - start)
    width = min(first.widths[axis], length / 8)
    reach = distance - 2 * width if distance > 6 * width else min(8 * width, length / 4)
    return EndAt(float(start + np.sign(stop - start) * reach), 8 * width)
