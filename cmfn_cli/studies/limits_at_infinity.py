"""Whether a solution really tends to its value at infinity.

The map gives the far end almost no weight. So a value there that the equation cannot reach is met by a jump inside the
last cell, at almost no cost in the error.
"""

from dataclasses import replace

import numpy as np

from cmfn_cli.arrays import placed, rms
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.outcome import NO_DIGITS, Fault, Outcome, Stretch

_WITHIN_CELL = 1 / 30  # of the last cell, from its far end: just outside the steepest layer that a polynomial makes
_NOTICEABLE = 1e-2  # of an unknown's size
_APPROACH = 0.5  # what is left of the gap when the distance is squared; a decay as slow as x^-0.1 does better
_LINES = 200


def _jumps(problem: Problem, stretch: Stretch, axis: int, end: float) -> bool:
    edges, zero = stretch.mesh.edges[axis], (0,) * len(problem.box)
    near = _WITHIN_CELL * float(np.partition(np.abs(edges - end), 1)[1])
    points = replace(problem.domain, box=stretch.mesh.box).sample(_LINES)
    places = [placed(points, [(axis, end * (1 - distance))]) for distance in (0, near, near**0.5)]
    for unknown in range(len(problem.names.unknowns)):
        usual, last, far, nearer = (stretch.patch.jets(unknown, each, [zero])[zero] for each in (points, *places))
        if rms(far - last) > max(_NOTICEABLE * rms(usual), _APPROACH * rms(nearer - last), stretch.errors[unknown]):
            return True
    return False


def with_limits_checked(problem: Problem, outcome: Outcome) -> Outcome:
    if outcome.modes or not outcome.stretches or outcome.estimate >= NO_DIGITS:
        return outcome
    for axis, own in enumerate(problem.view.choices.maps):
        is_marched = any(each.direction and each.mesh.box[axis] != problem.box[axis] for each in outcome.stretches)
        for end in filter(None, own.ends) if own and not is_marched else ():
            if _jumps(problem, outcome.stretches[-1], axis, end):
                place = f"{problem.as_stated.names.coordinates[axis]} = {end * np.inf}"
                message = f"the solution does not tend to its value at {place}. Check that the equation allows it."
                return replace(outcome, estimate=NO_DIGITS, fault=Fault("unresolved", message))
    return outcome
