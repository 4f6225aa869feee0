"""Whether a solution stays within its tables."""

from collections import defaultdict

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, placed
from cmfn_cli.problem.checks import probes
from cmfn_cli.problem.definition import Condition, Equation, Problem
from cmfn_cli.studies.solution import Solution
from cmfn_cli.symbolic.distant import Integral, Over, dummies_in, outermost
from cmfn_cli.symbolic.piecewise import Tabulated
from cmfn_cli.symbolic.symbols import Expr, Where, nodes, uses_normal

_POINTS = 5000
_SLACK = 1e-6, 1e-2  # of a table's range: the least and the most that is put down to the solution's error
_SHARES = (0, 0.21, 0.5, 0.79, 1)  # of an integral's interval, at which its integrand is looked at


def table_warnings(problem: Problem, solution: Solution) -> list[str]:
    used = defaultdict[tuple[int, int], list[float]](list)
    for statement in problem.as_stated.statements if problem.tables else ():
        points = problem.view.outer(_points(problem, statement))
        residual = _sampled(statement.residual)
        part = statement.part if isinstance(statement, Equation) else sp.S.One
        for node in (each for each in nodes(residual, Tabulated) if each.spline.table >= 0 and not dummies_in(each)):
            reaching = part * _reaching(residual, node)
            is_used = solution.at(sp.S.One if uses_normal(reaching) else reaching, points) > 0
            for axis, argument in enumerate(node.args[1:]):
                found = np.zeros(0) if uses_normal(argument) else solution.at(argument, points[is_used]).real
                used[node.spline.table, axis] += found[np.isfinite(found)].tolist()
    warnings = []
    for (index, axis), values in used.items():
        table = problem.tables[index]
        low, high = table.box[axis]
        slack = np.clip(10 * solution.estimated_error, *_SLACK) * np.ptp(table.box[axis])
        if values and not low - slack <= min(values) <= max(values) <= high + slack:
            which = f" of argument {axis + 1}" * (len(table.box) > 1)
            warnings.append(
                f"{table.place}: the table {table.name} covers the range {low:.6g} to {high:.6g}{which}, but is used"
                f" from {min(values):.6g} to {max(values):.6g}; outside its range, its end values are held"
            )
    return warnings


def _points(problem: Problem, statement: Equation | Condition) -> Array:
    if isinstance(statement, Condition):
        own = [probes(problem, each)[0] for each in problem.conditions if each.place == statement.place]
        return np.vstack(own or [problem.domain.sample(1)])
    points = problem.domain.sample(_POINTS)
    ends = [placed(points[:300], [(axis, end)]) for axis, own in enumerate(problem.box) for end in own]
    return np.vstack([points, *ends])


def _sampled(residual: Expr) -> Expr:
    """With each integral replaced by a few values of its integrand."""
    changes = {}
    for node in outermost(residual, (Integral, Over)):
        integrand, variable, *bounds = node.args
        places = (
            [bounds[0] + share * (bounds[1] - bounds[0]) for share in _SHARES] if isinstance(node, Integral) else []
        )
        values = (_sampled(integrand.xreplace({variable: place})) for place in places if not place.has(sp.oo, sp.nan))
        changes[node] = sp.Add(*(table for value in values for table in outermost(value, (Where,))))
    return residual.xreplace({node: 1 + each for node, each in changes.items()})


def _reaching(expression: Expr, node: Expr) -> Expr:
    """Positive where the switches of an expression lead to a node."""
    if expression == node or not expression.has(node):
        return sp.Integer(expression == node)
    if not isinstance(expression, Where):
        return sp.Add(*(_reaching(part, node) for part in expression.args))
    switch, above, below = (_reaching(part, node) for part in expression.args)
    return switch + Where(expression.args[0], above, below)
