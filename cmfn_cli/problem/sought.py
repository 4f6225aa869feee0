"""Unknown functions under `fit`, such as `a(x, y): 0.5`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Box
from cmfn_cli.errors import InputError
from cmfn_cli.problem.algebra import Value, each, own_argument
from cmfn_cli.problem.definition import Problem
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.distant import Integral, Over
from cmfn_cli.symbolic.piecewise import Sought
from cmfn_cli.symbolic.series import Series
from cmfn_cli.symbolic.symbols import Data, Expr, axes_in, nodes

ERROR = "_error"  # ends the name of a function's standard error


def of_own_arguments(series: Series) -> Expr:
    return Sought(Data(series), *map(own_argument, range(len(series.box))))


def placeholder(name: str, start: float, arguments: Sequence[Expr]) -> Expr:
    """A constant that is not known to be one."""
    count = len(arguments)
    box: Box = ((-1.0, 1.0),) * count
    return Sought(Data(Series(name, box, np.full((1,) * count, start), (0,) * count)), *arguments)


def uses(expression: Expr, name: str) -> list[Expr]:
    return [node for node in nodes(expression, Sought) if node.series.name == name]


def check_sought(stated: Problem) -> None:
    everything = sp.Tuple(*(statement.residual for statement in stated.statements))
    endless = {axis for axis, (low, high) in enumerate(stated.box) if np.isinf(high - low)}
    for name in stated.functions:
        found = uses(everything, name)
        faults = {
            "is in no equation or condition": not found,
            "stands inside an integral, which is not supported": any(
                uses(n, name) for n in nodes(everything, Integral | Over)
            ),
            "has an argument with an infinite interval, which is not supported": any(
                endless & set(axes_in(n)) for n in found
            ),
        }
        if fault := next((text for text, holds in faults.items() if holds), None):
            raise InputError(f"the function '{name}' {fault}", stated.places["constants"])


def with_functions(stated: Problem, formulas: Mapping[str, Expr]) -> Problem:
    """With formulas of their own arguments in place of the placeholders."""

    def filled(node: Expr) -> Expr:
        formula = formulas[node.series.name]
        arguments = [changed(argument) for argument in node.args[1:]]
        for index, order in enumerate(node.series.alpha):
            for _ in range(order):
                formula = partial(formula, own_argument(index))
        return formula.xreplace({own_argument(index): argument for index, argument in enumerate(arguments)})

    def changed(expression: Expr) -> Expr:
        return expression.xreplace({n: filled(n) for n in nodes(expression, Sought) if n.series.name in formulas})

    vocabulary: dict[str, Value] = {name: each(changed, value) for name, value in stated.vocabulary.items()}
    return replace(
        stated,
        equations=tuple(replace(own, residual=changed(own.residual)) for own in stated.equations),
        conditions=tuple(replace(own, residual=changed(own.residual)) for own in stated.conditions),
        quantities={name: replace(own, expression=changed(own.expression)) for name, own in stated.quantities.items()},
        vocabulary=vocabulary,
    )
