"""The first window starts from a projection of the initial values. This puts back what the projection left out."""

from dataclasses import replace

import numpy as np
import sympy as sp
from numpy.polynomial import legendre

from cmfn_cli.model.fields import Function, Patch, Piecewise
from cmfn_cli.spaces.task import Task
from cmfn_cli.symbolic.calculus import derivative
from cmfn_cli.symbolic.symbols import at, coordinate, number
from cmfn_cli.trial.build import Trial
from cmfn_cli.trial.form import along


def _derivatives(degree: int, count: int, end: float, width: float) -> np.ndarray:
    """Of each Legendre polynomial, at one end of a window."""
    return np.array([legendre.legval(end, legendre.legder(np.eye(degree + 1), k, 2 / width)) for k in range(count)])


def with_exact_start(task: Task, whole: Trial, patch: Patch, start: float, stop: float) -> Patch:
    """For each unknown whose initial conditions `whole` builds in. Nothing changes at the window's other end."""
    axis, width, side = task.marched, abs(stop - start), float(np.sign(start - stop))
    assert axis is not None
    functions = []
    for function, ansatz, order in zip(
        patch.functions, whole.ansatz, task.problem.orders[:, axis].tolist(), strict=True
    ):
        if order and any(rule.axis == axis and len(rule.functionals) == order for rule in ansatz.rules):
            ((term,), lift) = function.terms, function.lift
            (part,) = term.parts
            assert isinstance(part, Piecewise)
            ends = np.vstack([_derivatives(2 * order - 1, order, end, width) for end in (side, -side)])
            hermite = np.linalg.inv(ends)[:, :order]  # each column has one derivative of 1, at the start
            series = np.moveaxis(part.coefficients, len(part.edges) + axis, -1).copy()
            series[..., : 2 * order] -= series @ _derivatives(series.shape[-1] - 1, order, side, width).T @ hermite.T
            local = (coordinate(axis) - number((start + stop) / 2)) * number(2 / width)
            for k, column in enumerate(hermite.T):
                shape = sp.Add(*(number(c) * local**power for power, c in enumerate(legendre.leg2poly(column))))
                lift += shape * at(
                    derivative(ansatz.lift - function.lift, along(axis, k, len(part.edges))), ((axis, start),)
                )
            part = Piecewise(part.edges, np.ascontiguousarray(np.moveaxis(series, -1, len(part.edges) + axis)))
            function = Function(lift, (replace(term, parts=(part,)),))
        functions.append(function)
    return Patch(tuple(functions))
