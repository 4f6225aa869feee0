"""All that evaluating a solution asks of a formula. Importing this does not import sympy.

The standalone export has its own version of these, in `results/standalone/stand_ins.py`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from cmfn_cli.arrays import Array

if TYPE_CHECKING:
    from cmfn_cli.symbolic.evaluate import Evaluator
    from cmfn_cli.symbolic.symbols import Expr


def formulas_at(points: Array) -> Evaluator:
    """Call the result with a formula for its values, or ask it for `derivatives`."""
    from cmfn_cli.symbolic.evaluate import Evaluator

    return Evaluator(points)


def formula_axes(formula: Expr) -> tuple[int, ...]:
    from cmfn_cli.symbolic.symbols import axes_in

    return axes_in(formula)


def zero_formula() -> Expr:
    from cmfn_cli.symbolic.symbols import number

    return number(0)
