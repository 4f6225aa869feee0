"""What is measured about a result after the solve. This is the only place that reads `exact`."""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from cmfn_cli.algebra.scaling import VANISHING
from cmfn_cli.arrays import rms
from cmfn_cli.model.fields import Fields, evaluate
from cmfn_cli.problem.checks import probes
from cmfn_cli.problem.definition import Condition, Contact, Problem
from cmfn_cli.problem.lowering.layout import Layout
from cmfn_cli.solver.outcome import Outcome
from cmfn_cli.studies.observation import Observed
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.trial.build import Trial, enforcement


def errors_against_exact(problem: Problem, fields: Fields) -> dict[str, dict[str, float]]:
    points = problem.domain.sample(5000)
    zero = (0,) * len(problem.box)
    found = {}
    stated, is_complex = problem.as_stated, problem.view.choices.is_complex
    everywhere, names = points, (stated.names.in_parts() if is_complex else stated.names).unknowns
    for index, column in enumerate(problem.view.columns):
        if index // (1 + is_complex) not in stated.exact or (is_complex and problem.spectrum):
            continue
        points = everywhere[column.within(everywhere, problem.view)[1]]
        exact = Evaluator(points)(problem.exact[column.unknown])
        values = fields.jets(column.unknown, points, [zero])[zero]
        if column.shape is not None:
            exact, values = (column.values(each, points) / column.factor(points) for each in (exact, values))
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
    if not problem.interface_conditions and condition in problem.joins:
        return max(_at_contact(problem, contact, condition, outcome) for contact in problem.contacts)
    points, normals = probes(problem, condition, 300)
    constants = outcome.constants or (np.nan,) * len(problem.names.constants)
    cases: list[tuple[Fields, tuple[float, ...]]] = [
        (each, outcome.constants_of(k)) for k, each in enumerate(outcome.modes)
    ]
    cases = cases or [(outcome.fields, constants)]
    seen = ((Observed(fields, problem.domain, outcome.stretches), known) for fields, known in cases)
    values = np.abs([evaluate(condition.residual, fields, points, known, normals) for fields, known in seen])
    return float(np.nanmax(values)) if np.isfinite(values).any() else np.nan


def size_ratio(problem: Problem, outcome: Outcome) -> float:
    """How much larger a relative error may be in a column than in the merged unknown or potential behind it."""
    ratio, zero = 1.0, (0,) * len(problem.box)
    for column in problem.view.columns if not outcome.modes else ():
        if column.part is None and column.shape is None:
            continue
        equation = replace(problem.equations[0], part=sp.S.One if column.part is None else column.part)
        points = Layout(replace(problem, equations=(equation,))).points
        whole = np.nan_to_num(outcome.fields.jets(column.unknown, points, [zero])[zero])
        # An error is seldom confined to one part, so the part's own share of the domain is not counted.
        points, own = (each[column.within(points, problem.view)[1]] for each in (points, whole))
        values, slopes = (each(own, points) / column.factor(points) for each in (column.values, column.slopes))
        if rms(own) > VANISHING * rms(whole):
            ratio = max(ratio, rms(whole) * float(slopes.max()) / rms(values))
    return ratio


def condition_report(problem: Problem, trial: Trial, outcome: Outcome) -> list[dict[str, Any]]:
    return [
        {
            "text": parts[0].text,
            "enforced": how,
            "max_violation": max(_violation(problem, part, outcome) for part in parts),
        }
        for how, parts in enforcement(problem, trial)
    ]
