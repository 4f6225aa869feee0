"""Differentiation that shares work between repeated sub-expressions."""

from collections.abc import Callable
from functools import lru_cache

import sympy as sp

from cmfn_cli.arrays import Alpha, replaced
from cmfn_cli.symbolic.symbols import Delta, Expr, Slope, Where, coordinate, jets_in, nodes, symbols_in


@lru_cache(200_000)
def partial(expression: Expr, symbol: Expr) -> Expr:
    """The derivative with respect to one symbol, away from any jump."""
    if symbol not in symbols_in(expression):
        return sp.S.Zero
    if expression.is_Symbol:
        return sp.S.One
    arguments = expression.args
    if isinstance(expression, Where):
        return Where(arguments[0], partial(arguments[1], symbol), partial(arguments[2], symbol))
    if isinstance(expression, Slope | Delta):
        raise ValueError("a jump has no ordinary derivative")
    inner = [(index, partial(part, symbol)) for index, part in enumerate(arguments) if symbol in symbols_in(part)]
    if expression.is_Add:
        return sp.Add(*(slope for _, slope in inner))
    if expression.is_Mul:
        return sp.Add(*(sp.Mul(*replaced(arguments, index, slope)) for index, slope in inner))
    if expression.is_Pow:
        base, power = arguments
        outer = (lambda: power * base ** (power - 1), lambda: expression * sp.log(base))
        return sp.Add(*(outer[index]() * slope for index, slope in inner))
    return sp.Add(*(expression.fdiff(index + 1) * slope for index, slope in inner))


def total(expression: Expr, axis: int) -> Expr:
    """The derivative along a coordinate, through the unknowns too."""
    terms = [partial(expression, coordinate(axis))]
    for jet in jets_in(expression):
        if axis not in dict(jet.place):
            higher = jet._replace(alpha=replaced(jet.alpha, axis, jet.alpha[axis] + 1))
            terms.append(partial(expression, jet.symbol) * higher.symbol)
    return sp.Add(*terms)


def derivative(expression: Expr, alpha: Alpha) -> Expr:
    for axis, order in enumerate(alpha):
        for _ in range(order):
            expression = total(expression, axis)
    return expression


def expanded(expression: Expr, differentiate: Callable[[Expr, int], Expr] = total) -> Expr:
    """The expression as it reads away from jumps and point loads."""
    changes = dict.fromkeys(nodes(expression, Delta), sp.S.Zero)
    for node in nodes(expression, Slope):
        changes[node] = differentiate(expanded(node.args[0], differentiate), int(node.args[1]))
    return expression.xreplace(changes) if changes else expression


def is_linear(expression: Expr) -> bool:
    """Whether it is linear in the unknowns."""
    switches = (node.args[0] for node in nodes(expression, Where))
    slopes = (partial(expression, jet.symbol) for jet in jets_in(expression))
    return not any(map(jets_in, switches)) and not any(map(jets_in, slopes))
