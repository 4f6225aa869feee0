"""The user's own G and w, checked against the conditions."""

from dataclasses import replace

import numpy as np

from cmfn_cli.arrays import alpha_along, lengths, placed, splits
from cmfn_cli.errors import InputError
from cmfn_cli.problem.checks import check_finite, probes, relative_misfit
from cmfn_cli.problem.definition import Condition, Override, Problem
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import jets_in
from cmfn_cli.trial.build import Trial
from cmfn_cli.trial.faces import is_smooth
from cmfn_cli.trial.form import Form

_ROUNDING = 1e-12


def with_overrides(problem: Problem, trial: Trial) -> tuple[Trial, list[str]]:
    """The trial function for the network, and any warnings about it."""
    ansatz, warnings = list(trial.ansatz), []
    for (unknown, part), override in problem.overrides.items():
        check_finite(problem, override.expression, override.place)
        if not is_smooth(override.expression, problem, problem.domain.sample(3000)):
            raise InputError(f"{part} must be smooth in the domain", override.place)
        own = [c for c in problem.conditions if {jet.unknown for jet in jets_in(c.residual)} == {unknown}]
        built = [condition for condition in own if trial.builds_in(condition)]
        if part == "G":
            for condition in built:
                if relative_misfit(problem, condition, {unknown: override.expression}) > _ROUNDING:
                    raise InputError(
                        f"G does not satisfy {condition.text}", override.place, "Leave G out, and cmfn builds it."
                    )
            ansatz[unknown] = replace(ansatz[unknown], lift=override.expression)
        else:
            for condition in built:
                _check_weight(problem, condition, override)
            warnings += _pinned_slopes(problem, own, override)
            ansatz[unknown] = replace(ansatz[unknown], form=Form(override.expression))
    return replace(trial, ansatz=tuple(ansatz)), warnings


def _relative(problem: Problem, override: Override, points: np.ndarray, alpha: tuple[int, ...]) -> float:
    """The size of a derivative of w at the points, against w's own size."""
    largest = np.abs(Evaluator(problem.domain.sample(500))(override.expression)).max()
    if not largest > 0:
        raise InputError("w is zero everywhere", override.place)
    values = Evaluator(points).derivatives(override.expression, [alpha])[alpha]
    return float(np.abs(values).max() * np.prod(lengths(problem.box) ** alpha) / largest)


def _check_weight(problem: Problem, condition: Condition, override: Override) -> None:
    """For w N to meet the condition whatever N is, w must vanish with every derivative that the condition takes."""
    points, _ = probes(problem, condition)
    for jet in jets_in(condition.residual):
        for _, alpha, _ in splits(jet.alpha):
            if not _relative(problem, override, placed(points, jet.place), alpha) <= _ROUNDING:
                cause = f"with this w, G + w*N breaks {condition.text}"
                raise InputError(cause, override.place, "w must vanish there. Leave it out, and cmfn builds it.")


def _pinned_slopes(problem: Problem, conditions: list[Condition], override: Override) -> list[str]:
    warnings, dimensions = [], len(problem.box)
    for condition in conditions:
        if len(condition.places) > 1 or any(any(jet.alpha) for jet in jets_in(condition.residual)):
            continue
        points, _ = probes(problem, condition)
        given = sum((other.places, other.on) == (condition.places, condition.on) for other in conditions)
        axes = condition.pinned or problem.domain.space
        orders = [alpha_along(axis, order, dimensions) for axis in axes for order in range(given + 1)]
        if all(_relative(problem, override, points, alpha) <= _ROUNDING for alpha in orders):
            warnings.append(
                f"{override.place}: w also pins the slope at {condition.text}; use one simple factor for each condition"
            )
    values = Evaluator(problem.domain.sample(2000))(override.expression)
    interior = any(v not in problem.box[axis] for c in conditions for pins in c.places for axis, v in pins)
    if values.min() < 0 < values.max() and not interior:
        warnings.append(f"{override.place}: w changes sign inside the domain, which pins u to G there")
    return warnings
