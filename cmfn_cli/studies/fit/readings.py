"""A solution at the places of the data."""

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import Fields
from cmfn_cli.problem.definition import Measurements, Problem

POOR = "the fit is poor: a local minimum, the wrong model, or much noise. Look at fit.png."
_POOR_SHARE = 0.2  # of the data's own spread, where they state no sigma
_POOR_SIGMAS = 2.0


def predicted(problem: Problem, fields: Fields, about: Fields | None = None) -> Array:
    """With `about`, the fields are a small change from those, and so is the result."""
    data = problem.data
    assert data
    values, zero = np.empty(len(data.value)), (0,) * data.points.shape[1]
    for index in np.unique(data.unknown):
        column, points = problem.view.columns[index], data.points[rows := data.unknown == index]
        solved = fields.jets(column.unknown, points, [zero])[zero]
        if about is None:
            values[rows] = column.values(solved, points)
        else:
            values[rows] = solved * column.slopes(about.jets(column.unknown, points, [zero])[zero], points)
    return values


def is_poor(data: Measurements, misfit: float) -> bool:
    """`misfit` is a root mean square, in sigmas if there are any."""
    if data.sigma is None:
        return bool(misfit > _POOR_SHARE * np.std(data.value) > 0)
    return bool(misfit > _POOR_SIGMAS + 3 / len(data.sigma) ** 0.5)
