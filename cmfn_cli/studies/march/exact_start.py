"""The first window starts from a projection of the initial values. This puts back what the projection left out."""

import numpy as np
import sympy as sp
from numpy.polynomial import legendre

from cmfn_cli.arrays import Array, alpha_along
from cmfn_cli.spaces.task import Task
from cmfn_cli.symbolic.calculus import derivative
from cmfn_cli.symbolic.symbols import Expr, at, coordinate, number
from cmfn_cli.trial.build import Trial


def _derivatives(degree: int, count: int, end: float, width: float) -> Array:
    """Of each Legendre polynomial, at one end of a window."""
    return np.array([legendre.legval(end, legendre.legder(np.eye(degree + 1), k, 2 / width)) for k in range(count)])


def with_exact_start(
    task: Task, whole: Trial, unknown: int, series: Array, start: float, stop: float
) -> tuple[Expr, Array]:
    """G and the series in time, if `whole` builds in the initial conditions. Nothing changes at the other end."""
    axis = task.marched
    width = abs(stop - start)
    side = float(np.sign(start - stop))
    assert axis is not None
    lift = task.trial.ansatz[unknown].lift
    order = int(task.problem.orders[unknown, axis])
    if not any(rule.axis == axis and len(rule.functionals) == order for rule in whole.ansatz[unknown].rules):
        return lift, series
    ends = np.vstack([_derivatives(2 * order - 1, order, end, width) for end in (side, -side)])
    hermite = np.linalg.inv(ends)[:, :order]  # each column has one derivative of 1, at the start
    series = series.copy()
    series[: 2 * order] -= np.tensordot(hermite @ _derivatives(len(series) - 1, order, side, width), series, 1)
    local = (coordinate(axis) - number((start + stop) / 2)) * number(2 / width)
    rest = whole.ansatz[unknown].lift - lift
    for k, column in enumerate(hermite.T):
        shape = sp.Add(*(number(c) * local**power for power, c in enumerate(legendre.leg2poly(column))))
        lift += shape * at(derivative(rest, alpha_along(axis, k, len(task.problem.box))), ((axis, start),))
    return lift, series
