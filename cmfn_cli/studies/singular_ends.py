"""Whether the conditions at a singular end of an ordinary differential equation select anything.

There the solutions behave as powers of the distance (Frobenius). If too many of them vanish, a value given at that end
is met by all, and polynomials would quietly return the smoothest.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from cmfn_cli.model.fields import evaluate
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.outcome import NO_DIGITS, Fault, Outcome
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.symbols import jets_in

_DISTANCES = np.array([1e-6, 1e-9, 1e-12])  # of the interval; all must agree, or it is only a thin layer
_MARGIN = 1e-3  # by which a power must exceed another to count as higher


def _vanishing(problem: Problem, outcome: Outcome, end: float, derivatives: int) -> int:
    """How many solutions of the linearised equation vanish at the end, with so many of their derivatives."""
    residual = problem.equations[0].residual
    steps = _DISTANCES * (sum(problem.box[0]) - 2 * end)
    points = end + steps[:, None]
    indicial = np.zeros((len(steps), problem.orders[0, 0] + 1))
    for jet in jets_in(residual):
        (order,) = jet.alpha
        slope = evaluate(partial(residual, jet.symbol), outcome.fields, points, outcome.constants)
        falling = Polynomial.fromroots(range(order)).coef if order else np.ones(1)
        indicial[:, : order + 1] += np.outer(slope / steps**order, falling.astype(float))
    if not (np.isfinite(indicial).all() and indicial[:, -1].all()):
        return 0
    return min(int(np.sum(Polynomial(each).roots().real > derivatives + _MARGIN)) for each in indicial)


def with_ends_checked(problem: Problem, outcome: Outcome) -> Outcome:
    """A nonlinear problem may well have other solutions, so it gets a warning."""
    if problem.orders.shape != (1, 1) or problem.integrals or outcome.modes or outcome.estimate >= NO_DIGITS:
        return outcome
    for end in problem.box[0]:
        given = [each for each in problem.conditions if each.places == (((0, end),),)]
        highest = max((jet.alpha[0] for each in given for jet in each.jets), default=0)
        if given and _vanishing(problem, outcome, end, highest) > problem.orders[0, 0] - len(given):
            cause = f"'{given[0].text}' selects nothing, since other solutions, which vanish there, can be added"
            if not problem.linear:
                return replace(outcome, warnings=(*outcome.warnings, f"{cause}; this is the smoothest of them"))
            fault = Fault("not_unique", f"the solution is not unique: {cause}. Give another condition in its place.")
            return replace(outcome, estimate=NO_DIGITS, fault=fault)
    return outcome
