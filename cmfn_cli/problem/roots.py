"""A parameter that is given as the root of an equation."""

import numpy as np
import sympy as sp

from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading.document import Table, as_options, as_text, required
from cmfn_cli.symbolic import calculus
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, number, symbols_in

_MOST_STEPS, _MOST_HALVINGS = 200, 30  # enough to walk down an exponential, one e-folding in each step
_SETTLED = 1e-14  # relative: a step this short is the last


def root_of(name: str, node: Table, scope: Scope) -> Expr:
    """Newton's method, damped, from the value it is said to be near."""
    options = as_options(node, "a parameter", {"root": (), "near": ()})
    example = "{root: x = cos(x), near: 0.7}"
    text = as_text(required(options, "root", node, example), "the equation")
    value = Reading(as_text(required(options, "near", node, example), "near"), scope).number()
    scope.values[name] = unknown = sp.Symbol("?root")
    reading = Reading(text, scope)
    residual = scope.differentiate.flatten(reading.residuals()[0] if "=" in text.value else reading.expression())
    if symbols_in(residual) != {unknown}:
        raise text.error(f"the equation must contain {name}, and otherwise only constants")
    evaluate = Evaluator(np.zeros((1, 0)))
    slope = calculus.partial(residual, unknown)

    def at(expression: Expr, position: float) -> np.float64:
        return evaluate(expression, {unknown: np.float64(position)})[0]

    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            step = at(residual, value) / at(slope, value) if at(residual, value) else 0.0
            if abs(step) <= _SETTLED * abs(value):
                return number(value - step)
            shorter = (step / 2**halvings for halvings in range(_MOST_HALVINGS))
            if (step := next((s for s in shorter if abs(at(residual, value - s)) < abs(at(residual, value))), 0)) == 0:
                break
            value -= step
    raise text.error(f"no root for {name} was found", "Give a closer value under 'near'.")
