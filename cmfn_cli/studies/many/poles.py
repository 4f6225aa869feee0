"""Whether a family passes through a resonance between its members.

A weakly driven pole leaves no trace in members a little way off, but the inverse of their amplification falls
linearly toward it. Newton's method follows that.
"""

from collections.abc import Callable, Sequence

import numpy as np

from cmfn_cli.arrays import Array, Box, lengths
from cmfn_cli.studies.many.members import Member

_STARTS, _STEPS = 2, 5
_DIFFERENCE = 1e-4  # of each interval
_GAIN = 2.0  # in the amplification, that each step must bring
_POLE = 300.0  # and all of them together


def find_pole(members: Sequence[Member], box: Box, solve: Callable[[Array], Member]) -> Array | None:
    def inverse(parameters: Array) -> float:
        return 1 / max(solve(parameters).outcome.amplification, 1e-300)

    (low, high), spans = np.array(box).T, lengths(box)
    for start in sorted(members, key=lambda each: -each.outcome.amplification)[:_STARTS]:
        if not start.outcome.amplification:
            return None
        place = start.parameters
        first = (value := 1 / start.outcome.amplification)
        steps = _DIFFERENCE * np.diag(np.where(place < (low + high) / 2, spans, -spans))
        slope = np.array([(inverse(place + step) - value) / step.sum() for step in steps]) * spans
        move = -value * slope / max(slope @ slope, 1e-300) * spans
        for _ in range(_STEPS):
            if (
                not ((place + move > low) & (place + move < high)).all()
                or not (found := inverse(place + move)) < value / _GAIN
            ):
                break
            # The zero lies further on, or a little way back.
            ahead = move * found / (value - found)
            back = -move * found / (value + found)
            place, value = place + move, found
            if value < first / _POLE:
                return place
            move = ahead if inverse(np.clip(place + ahead, low, high)) < value else back
    return None
