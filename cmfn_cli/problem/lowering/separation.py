"""An integrand as a sum of products: a factor that can stand outside, a known kernel, and a density."""

from collections import defaultdict
from functools import reduce

import sympy as sp

from cmfn_cli.problem.algebra import Refused
from cmfn_cli.symbolic.distant import Moved, outermost
from cmfn_cli.symbolic.symbols import Expr, Where, coordinate, has_constants, jets_in, nodes, symbols_in

Terms = dict[tuple[Expr, Expr], Expr]  # by kernel and density, the factor outside
_ONE, _MOST_TERMS, _HIGHEST_POWER = sp.S.One, 200, 8
_ENTANGLED = (
    "this integrand cannot be split into a known kernel times a function of the unknowns at the variable",
    "Multiply it out, as sin(u(s))*cos(u) - cos(u(s))*sin(u) for sin(u(s) - u).",
)


def _times(first: Terms, second: Terms) -> Terms:
    found: Terms = defaultdict(lambda: sp.S.Zero)
    for (kernel, density), factor in first.items():
        for (other_kernel, other_density), other in second.items():
            found[kernel * other_kernel, density * other_density] += factor * other
    if len(found) > _MOST_TERMS:
        raise Refused(f"multiplied out, the integrand has more than the limit of {_MOST_TERMS} terms")
    return found


def _plus(first: Terms, second: Terms) -> Terms:
    return {key: first.get(key, 0) + second.get(key, 0) for key in first | second}


def separated(node: Expr, variable: Expr, axis: int | None) -> Terms:
    """The densities are still in the variable. Constants that the solve finds stand outside wherever they can."""
    if variable not in symbols_in(node):
        return {(_ONE, _ONE): node}
    is_polynomial = (
        node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer and 0 < node.exp < _HIGHEST_POWER)
    )
    if not jets_in(node) and not (node.is_Mul or (node.is_Add and has_constants(node))):
        return {(node, _ONE): _ONE}
    if _is_density(node, variable, axis) and not (
        node.is_Mul or node.is_Add or (is_polynomial and has_constants(node))
    ):
        return {(_ONE, node): _ONE}
    if node.is_Pow and is_polynomial:
        return reduce(_times, [separated(node.base, variable, axis)] * int(node.exp))
    if is_polynomial:
        return reduce(_plus if node.is_Add else _times, (separated(part, variable, axis) for part in node.args))
    if isinstance(node, Where) and not jets_in(switch := node.args[0]):
        above, below = (
            _times(separated(Where(switch, *pick), variable, axis), separated(branch, variable, axis))
            for pick, branch in zip([(1, 0), (0, 1)], node.args[1:], strict=True)
        )
        return _plus(above, below)
    raise Refused(*_ENTANGLED)


def _is_density(node: Expr, variable: Expr, axis: int | None) -> bool:
    """Whether it says nothing of the running point along the axis."""
    if axis is None or coordinate(axis) in symbols_in(node):
        return False
    hidden = dict.fromkeys(outermost(node, (Moved,)), sp.Dummy("?"))
    return not jets_in(node.xreplace(hidden)) and any(each.has(variable) for each in nodes(node, Moved))
