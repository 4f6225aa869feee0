"""The error of a family where its formulas are narrow in the parameters, and random tests would not fall."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.geometry.strata import Stratum
from cmfn_cli.problem.definition import Problem
from cmfn_cli.spaces.rarities import height, rarities
from cmfn_cli.spaces.scattered import random_points

_RARE = 0.05  # a share of the parameters' box that the tests may miss
_REACH = 3.0  # times its own share, that a place stands for: halfway to the next, which is ten times as common
_RARER = 30.0  # the ratio in shares beyond which one place says nothing of another
_USUAL_POINTS = 300


class Place(NamedTuple):
    parameters: tuple[float, ...]
    share: float  # of their box


def rare_places(
    problem: Problem, axes: tuple[int, ...], tolerance: float, generator: np.random.Generator
) -> list[list[Place]]:
    """For each narrow thing, places that lead away from it, from the rarest that is tall enough to matter."""
    formulas = [each.residual for each in problem.statements] + [each.mask for each in problem.conditions]
    usual, spans = random_points(problem.domain, _USUAL_POINTS, generator), lengths(problem.box)[list(axes)]

    def places(strata: Sequence[Stratum]) -> list[Place]:
        found = list[Place]()
        for stratum in reversed(strata):
            parameters = stratum.points[:, axes]
            share = float(np.minimum(12**0.5 * parameters.std(axis=0) / spans, 1.0).prod())
            matters = found or height(formulas, stratum.points, usual) * (_REACH * share) ** 0.5 > tolerance
            if share < _RARE and matters:
                found.append(Place(tuple(parameters[0].tolist()), _REACH * share))
        return found

    return list(map(places, rarities(formulas, problem.domain, generator, axes)))


def rare_error(places: Sequence[Place], squared_error: Callable[[Place], Array], known: float) -> float:
    """A place is passed over if the error at a rarer one, spread over its share, would be within what is known."""
    worst, last, squared = 0.0, 0.0, 0.0
    for place in places:
        if place.share > _RARER * last or place.share * squared > max(worst, known**2):
            last, squared = place.share, float(squared_error(place).max())
            worst = max(worst, place.share * squared)
    return worst**0.5
