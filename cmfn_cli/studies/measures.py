"""What is measured about a result after the solve. This is the only place that reads `exact`."""

from typing import Any

import numpy as np

from cmfn_cli.arrays import rms
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.problem.checks import probes
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.solver.outcome import Outcome
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.trial.build import Trial, enforcement


def errors_against_exact(problem: Problem, fields: Fields) -> dict[str, dict[str, float]]:
    points, zero, found = problem.domain.sample(5000), (0,) * len(problem.box), {}
    for unknown, formula in problem.exact.items():
        exact, values = Evaluator(points)(formula), fields.jets(unknown, points, [zero])[zero]
        if problem.spectrum:  # a mode has no scale of its own
            exact = exact * (exact @ values) / (exact @ exact)
        error = values - exact
        relative = rms(error) / rms(exact) if rms(exact) else np.nan
        found[problem.names.unknowns[unknown]] = {
            "rms": rms(error),
            "max": float(np.abs(error).max()),
            "relative_l2": relative,
        }
    return found


def _violation(problem: Problem, condition: Condition, outcome: Outcome) -> float:
    points, normals = probes(problem, condition, 300)
    constants = outcome.constants or (np.nan,) * len(problem.names.constants)
    cases: list[tuple[Fields, tuple[float, ...]]] = [
        (mode, (value,)) for mode, value in zip(outcome.modes, constants, strict=False)
    ] or [(outcome.fields, constants)]
    values = np.abs([evaluate(condition.residual, fields, points, known, normals) for fields, known in cases])
    return float(np.nanmax(values)) if np.isfinite(values).any() else np.nan


def condition_report(problem: Problem, trial: Trial, outcome: Outcome) -> list[dict[str, Any]]:
    return [
        {
            "text": parts[0].text,
            "enforced": how,
            "max_violation": max(_violation(problem, part, outcome) for part in parts),
        }
        for how, parts in enforcement(problem, trial)
    ]
