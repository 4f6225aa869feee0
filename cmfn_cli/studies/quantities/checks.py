"""What can be said of the quantities before solving."""

import numpy as np

from cmfn_cli.model.fields import Patch
from cmfn_cli.problem.algebra import Refused
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.lowering.rewriting import located
from cmfn_cli.studies.evaluation import Evaluation
from cmfn_cli.symbolic.distant import Integral, Over, outermost
from cmfn_cli.symbolic.symbols import Delta, Expr, axes_in, jets_in, nodes


def check_quantities(problem: Problem) -> None:
    """Whether each could be worked out."""
    stated = problem.as_stated
    constants = (*problem.starts, *[1.0, 0.0] * bool(problem.spectrum))
    evaluation = Evaluation(stated.domain, problem.view, (), Patch(()), constants, bool(problem.spectrum))
    for quantity in stated.quantities.values():
        with located(quantity.place), np.errstate(all="ignore"):
            evaluation.parts(quantity.expression)
            if _integrates_impulse(stated, quantity.expression):
                raise Refused("this derivative holds a delta, which an integral would miss", "Integrate by parts.")


def _integrates_impulse(problem: Problem, expression: Expr) -> bool:
    loaded = {axis for each in problem.equations for node in nodes(each.residual, Delta) for axis in axes_in(node)}
    jets = [jet for node in outermost(expression, (Integral, Over)) for jet in jets_in(node)]
    return any(jet.alpha[axis] >= problem.orders[jet.unknown, axis] > 0 for axis in loaded for jet in jets)
