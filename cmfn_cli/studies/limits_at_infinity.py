"""Whether a solution really tends to its value at infinity, and whether its integrals there have a value.

The map gives the far end almost no weight. So a value there that the equation cannot reach is met by a jump inside the
last cell, at almost no cost in the error.
"""

from dataclasses import replace

import numpy as np

from cmfn_cli.arrays import placed, rms
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.outcome import NO_DIGITS, Fault, Outcome, Stretch
from cmfn_cli.symbolic.distant import VARIABLE, Integration
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import constant_values, is_known

_WITHIN_CELL = 1 / 30  # of the last cell, from its far end: just outside the steepest layer that a polynomial makes
_NOTICEABLE = 1e-2  # of an unknown's size
_APPROACH = 0.5  # what is left of the gap when the distance is squared; a decay as slow as x^-0.1 does better
_LINES = 200
_DISTANCES = (0.6, 0.3, 0.1, 1e-4, 1e-7)  # from the far end: in the bulk, then a thousand times as far out, twice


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


def _diverges(problem: Problem, fields: Fields, own: Integration, axis: int, end: float) -> bool:
    """Whether each factor of distance adds as much to the integral as the last. The map would cut that off."""
    points = problem.domain.sample(_LINES)
    bounds = Evaluator(points).many(each for each in own.bounds if is_known(each))
    if not (any((each == end).all() for each in bounds) if own.axis == axis else own.axis is None and not own.on):
        return False
    shares, constants = [], constant_values(problem.starts)
    for distance in _DISTANCES:
        kernel = Evaluator(points)(own.kernel, constants | {VARIABLE: np.float64(position := end * (1 - distance))})
        density = evaluate(own.density, fields, placed(points, [(axis, position)]), problem.starts)
        shares.append(distance * abs(np.mean(kernel * density)))
    return bool(shares[-1] > max(_APPROACH * shares[-2], _NOTICEABLE * max(shares[:-2])))


def _fault(problem: Problem, outcome: Outcome, axis: int, end: float) -> Fault | None:
    place = f"{problem.as_stated.names.coordinates[axis]} = {end * np.inf}"
    if any(_diverges(problem, outcome.fields, each, axis, end) for each in problem.integrals):
        return Fault("unresolved", f"an integral diverges toward {place}, or converges too slowly to be worked out.")
    if _jumps(problem, outcome.stretches[-1], axis, end):
        return Fault(
            "unresolved", f"the solution does not tend to its value at {place}. Check that the equation allows it."
        )
    return None


def with_limits_checked(problem: Problem, outcome: Outcome) -> Outcome:
    if outcome.modes or not outcome.stretches or outcome.estimate >= NO_DIGITS:
        return outcome
    problem = replace(problem, starts=outcome.constants or problem.starts)
    for axis, own in enumerate(problem.view.choices.maps):
        is_marched = any(each.direction and each.mesh.box[axis] != problem.box[axis] for each in outcome.stretches)
        for end in filter(None, own.ends) if own and not is_marched else ():
            if fault := _fault(problem, outcome, axis, end):
                return replace(outcome, estimate=NO_DIGITS, fault=fault)
    return outcome
