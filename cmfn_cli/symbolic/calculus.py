"""Differentiation that shares work between repeated sub-expressions."""

from collections.abc import Callable
from functools import lru_cache

import sympy as sp

from cmfn_cli.arrays import Alpha, replaced
from cmfn_cli.symbolic.distant import Integral, Moved, Nonlocal, Over, localised, outermost
from cmfn_cli.symbolic.symbols import Delta, Expr, Im, Jet, Re, Slope, Where, coordinate, jets_in, nodes, symbols_in

_INDIRECT = (Re, Im, Moved, Integral, Over)  # they are no analytic functions of the values at the running point


@lru_cache(200_000)
def partial(expression: Expr, symbol: Expr) -> Expr:
    """The derivative with respect to one symbol, away from any jump. What lies elsewhere is held fixed."""
    if expression == symbol:
        return sp.S.One
    if not symbols_in(symbol) <= symbols_in(expression) or isinstance(expression, Moved | Nonlocal):
        return sp.S.Zero
    if expression.is_Atom:  # the symbol may be a call with no symbols in it
        return sp.S.Zero
    if isinstance(expression, Re | Im | Integral | Over):
        raise ValueError("this has no partial derivative")
    return _chained(expression, lambda part: partial(part, symbol))


def partials(expression: Expr) -> dict[Jet, Expr]:
    """With respect to each of its jets."""
    return {jet: partial(expression, jet.symbol) for jet in jets_in(expression)}


def _chained(expression: Expr, slope_of: Callable[[Expr], Expr]) -> Expr:
    """The chain rule at one node."""
    arguments = expression.args
    if isinstance(expression, Where):
        return Where(arguments[0], slope_of(arguments[1]), slope_of(arguments[2]))
    if isinstance(expression, Slope | Delta):
        raise ValueError("a jump has no ordinary derivative")
    inner = [(index, slope) for index, part in enumerate(arguments) if (slope := slope_of(part)) != 0]
    if expression.is_Add:
        return sp.Add(*(slope for _, slope in inner))
    if expression.is_Mul:
        return sp.Add(*(sp.Mul(*replaced(arguments, index, slope)) for index, slope in inner))
    if expression.is_Pow:
        base, power = arguments
        outer = (lambda: power * base ** (power - 1), lambda: expression * sp.log(base))
        return sp.Add(*(outer[index]() * slope for index, slope in inner))
    return sp.Add(*(expression.fdiff(index + 1) * slope for index, slope in inner))


def _higher(jet: Jet, axis: int) -> Expr:
    return jet._replace(alpha=replaced(jet.alpha, axis, jet.alpha[axis] + 1)).symbol


def total(expression: Expr, axis: int) -> Expr:
    """The derivative along a coordinate, through the unknowns too."""
    if outermost(expression, _INDIRECT):
        return _indirect(expression, axis)
    terms = [partial(expression, coordinate(axis))]
    for jet in jets_in(expression):
        if axis not in dict(jet.place):
            terms.append(partial(expression, jet.symbol) * _higher(jet, axis))
    return sp.Add(*terms)


@lru_cache(10_000)
def _indirect(node: Expr, axis: int) -> Expr:
    if isinstance(node, Moved):
        rates = enumerate(total(each, axis) for each in node.position)
        return sp.Add(*(rate * Moved(_higher(node.jet, along), *node.position) for along, rate in rates))
    if not isinstance(node, _INDIRECT):
        return _chained(node, lambda part: total(part, axis))
    first, *rest = node.args
    within = node.func(slope, *rest) if (slope := total(first, axis)) != 0 else slope
    if not isinstance(node, Integral):
        return within
    variable, *bounds = rest  # Leibniz's rule
    ends = ((bound, sign * total(bound, axis)) for bound, sign in zip(bounds, (-1, 1), strict=True))
    return sp.Add(within, *(first.xreplace({variable: bound}) * rate for bound, rate in ends if rate != 0))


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
    expression = localised(expression)
    switches = (node.args[0] for node in nodes(expression, Where))
    return not any(map(jets_in, switches)) and not any(map(jets_in, partials(expression).values()))
