"""What is measured about a result after the solve. This is the only place that reads `exact`."""

from typing import Any

import numpy as np
import sympy as sp

from cmfn_cli.arrays import placed, rms
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.problem.checks import probes
from cmfn_cli.problem.definition import Condition, Contact, Equation, Problem
from cmfn_cli.solver.outcome import Outcome
from cmfn_cli.studies.observation import Observed
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.piecewise import Tabulated
from cmfn_cli.symbolic.symbols import Expr, Where, nodes
from cmfn_cli.trial.build import Trial, enforcement


def errors_against_exact(problem: Problem, fields: Fields) -> dict[str, dict[str, float]]:
    points, zero, found = problem.domain.sample(5000), (0,) * len(problem.box), {}
    stated, is_complex = problem.as_stated, problem.view.choices.is_complex
    everywhere, names = points, (stated.names.in_parts() if is_complex else stated.names).unknowns
    for index, column in enumerate(problem.view.columns):
        if index // (1 + is_complex) not in stated.exact or (is_complex and problem.spectrum):
            continue
        points = everywhere[column.within(everywhere, problem.view.spans)[1]]
        exact, values = (
            Evaluator(points)(problem.exact[column.unknown]),
            fields.jets(column.unknown, points, [zero])[zero],
        )
        if problem.spectrum:  # a mode has no scale of its own
            exact = exact * (exact @ values) / (exact @ exact)
        error = values - exact
        relative = rms(error) / rms(exact) if rms(exact) else np.nan
        found[names[index]] = {
            "rms": rms(error),
            "max": float(np.abs(error).max()),
            "relative_l2": relative,
        }
    return found


def _at_contact(problem: Problem, contact: Contact, condition: Condition, outcome: Outcome) -> float:
    if condition not in contact.conditions:
        return 0.0
    constants = outcome.constants_of(0) if outcome.modes else outcome.constants or problem.starts
    sides = zip(contact.shares[contact.conditions.index(condition)], contact.probes[:2], strict=True)
    shares = [evaluate(share, outcome.fields, points, constants, contact.probes[2]) for share, points in sides]
    return float(np.abs(np.sum(shares, axis=0)).max(initial=0.0))


def _violation(problem: Problem, condition: Condition, outcome: Outcome) -> float:
    if not problem.joints and condition in problem.joins:
        return max(_at_contact(problem, contact, condition, outcome) for contact in problem.contacts)
    points, normals = probes(problem, condition, 300)
    constants = outcome.constants or (np.nan,) * len(problem.names.constants)
    cases = [(mode, outcome.constants_of(k)) for k, mode in enumerate(outcome.modes)] or [(outcome.fields, constants)]
    seen = ((Observed(fields, problem.domain, outcome.stretches), known) for fields, known in cases)
    values = np.abs([evaluate(condition.residual, fields, points, known, normals) for fields, known in seen])
    return float(np.nanmax(values)) if np.isfinite(values).any() else np.nan


def table_warnings(problem: Problem, outcome: Outcome) -> list[str]:
    """For each table whose range the solution leaves."""
    beyond: dict[tuple[int, int], list[float]] = {}
    constants = outcome.constants_of(0) if outcome.modes else outcome.constants or problem.starts
    densities = [Equation("", problem.equations[0].place, each.density) for each in problem.integrals]
    for statement in [*problem.statements, *problem.joints, *densities] if problem.tables else ():
        points, normals = probes(problem, statement, 5000)
        if isinstance(statement, Equation):
            ends = [placed(points[:300], [(axis, end)]) for axis, own in enumerate(problem.box) for end in own]
            points = (points := np.vstack([points, *ends]))[problem.domain.contains(points)]
            normals = 0 * points
        for node in (each for each in nodes(statement.residual, Tabulated) if each.spline.table >= 0):
            is_used = evaluate(_reaching(statement.residual, node), outcome.fields, points, constants, normals) > 0
            for axis, argument in enumerate(node.args[1:]):
                values = evaluate(argument, outcome.fields, points, constants, normals)[is_used]
                beyond.setdefault((node.spline.table, axis), []).extend(values[np.isfinite(values)].tolist())
    warnings = []
    for (index, axis), values in beyond.items():
        table = problem.tables[index]
        (low, high), slack = table.box[axis], max(min(10 * outcome.estimate, 1e-2), 1e-6) * np.ptp(table.box[axis])
        if values and not low - slack <= min(values) <= max(values) <= high + slack:
            which = f" of argument {axis + 1}" * (len(table.box) > 1)
            warnings.append(
                f"{table.place}: the table {table.name} covers the range {low:.6g} to {high:.6g}{which}, but is used"
                f" from {min(values):.6g} to {max(values):.6g}; outside its range, its end values are held"
            )
    return warnings


def _reaching(expression: Expr, node: Expr) -> Expr:
    """Positive where the switches of an expression lead to a node."""
    if expression == node or not expression.has(node):
        return sp.Integer(expression == node)
    if not isinstance(expression, Where):
        return sp.Add(*(_reaching(part, node) for part in expression.args))
    switch, above, below = (_reaching(part, node) for part in expression.args)
    return switch + Where(expression.args[0], above, below)


def condition_report(problem: Problem, trial: Trial, outcome: Outcome) -> list[dict[str, Any]]:
    return [
        {
            "text": parts[0].text,
            "enforced": how,
            "max_violation": max(_violation(problem, part, outcome) for part in parts),
        }
        for how, parts in enforcement(problem, trial)
    ]
