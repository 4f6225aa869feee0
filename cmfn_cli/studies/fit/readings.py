"""A solution at the places of the data."""

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.problem.definition import Measurements, Problem
from cmfn_cli.problem.lowering.observed import observed
from cmfn_cli.studies.observation import Columns
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.symbols import Jet, jets_in

POOR = "the fit is poor: a local minimum, the wrong model, or much noise. Look at fit.png."
_POOR_SHARE = 0.2  # of the data's own spread, where they state no sigma
_POOR_SIGMAS = 2.0


def predicted(problem: Problem, fields: Fields, about: Fields | None = None) -> Array:
    """With `about`, the fields are a small change from those, and so is the result."""
    data = problem.data
    assert data
    values, view = np.empty(len(data.value)), problem.view
    for jet, rows in data.kinds():
        column = view.columns[jet.unknown]
        points = data.points[rows]
        zero = (0,) * len(jet.alpha)
        if any(jet.alpha):
            values[rows] = _derivative(problem, jet, points, fields, about)
            continue
        solved = fields.jets(column.unknown, points, [zero])[zero]
        if about is None:
            values[rows] = column.values(solved, points)
        else:
            values[rows] = solved * column.slopes(about.jets(column.unknown, points, [zero])[zero], points)
    return values


def _derivative(problem: Problem, jet: Jet, points: Array, fields: Fields, about: Fields | None) -> Array:
    """Of a column, along the user's own coordinates."""
    unknown, part = divmod(jet.unknown, 1 + problem.view.choices.is_complex)
    view = problem.view
    formula = observed(Jet(unknown, jet.alpha).symbol, problem.as_stated.domain, view, (), False)[part]
    if about is None:
        return evaluate(formula, Columns(fields, view), points)
    slopes = ((partial(formula, each.symbol), each.symbol) for each in jets_in(formula))
    return np.sum(
        [evaluate(a, Columns(about, view), points) * evaluate(b, Columns(fields, view), points) for a, b in slopes],
        axis=0,
    )


def is_poor(data: Measurements, misfit: float) -> bool:
    """`misfit` is a root mean square, in sigmas if there are any."""
    if not data.states_noise:
        return bool(misfit > _POOR_SHARE * np.std(data.value / data.sigma) > 0)
    return bool(misfit > _POOR_SIGMAS + 3 / len(data.sigma) ** 0.5)
