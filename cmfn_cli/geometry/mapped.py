"""Formulas under the map of an infinite interval."""

from collections.abc import Sequence
from functools import lru_cache

import sympy as sp

from cmfn_cli.arrays import replaced
from cmfn_cli.geometry.maps import POLE, AxisMap
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.symbols import Expr, Jet, number

# The distances from the two poles stay whole while powers of them cancel, or digits would be lost beside the poles.
_BELOW, _ABOVE, _INNER = sp.symbols("?below ?above ?inner")


def _written(formula: Expr, inner: Expr) -> Expr:
    return formula.xreplace({_BELOW: sp.Float(POLE) + inner, _ABOVE: sp.Float(POLE) - inner, _INNER: inner})


def _divisor(powers: Sequence[int]) -> Expr:
    return _BELOW ** int(powers[0]) * _ABOVE ** int(powers[1])


def outer(own: AxisMap, inner: Expr) -> Expr:
    return _written(number(own.centre) + number(own.scale) * _INNER / _divisor(own.is_open), inner)


def inverse(own: AxisMap, position: Expr) -> Expr:
    reduced = (position - number(own.centre)) / number(own.scale)
    if all(own.is_open):
        return 2 * POLE**2 * reduced / (1 + sp.sqrt(1 + 4 * POLE**2 * reduced**2))
    return POLE * reduced / (1 + reduced if own.is_open[1] else 1 - reduced)


def _rate(own: AxisMap) -> Expr:
    return _divisor(own.is_open) ** 2 / number(own.scale) / (1 + _INNER**2 if all(own.is_open) else 1)


def rate(own: AxisMap, inner: Expr) -> Expr:
    """The derivative of the finite coordinate along the infinite one."""
    return _written(_rate(own), inner)


def growing(powers: Sequence[int], inner: Expr) -> Expr:
    """A function that grows as these powers of the distance, toward the two ends."""
    return _written(1 / _divisor(powers), inner)


@lru_cache(1000)
def _chain(own: AxisMap, powers: tuple[int, int], order: int) -> tuple[Expr, ...]:
    if not order:
        return (1 / _divisor(powers),)
    before = (*_chain(own, powers, order - 1), sp.S.Zero)
    slopes = (partial(each, _INNER) + partial(each, _BELOW) - partial(each, _ABOVE) for each in before)
    return tuple(
        sp.Add(*(_rate(own) * term for term in sp.Add.make_args(sp.expand_mul(slope + lower))))
        for slope, lower in zip(slopes, (sp.S.Zero, *before), strict=False)
    )


def derivative_along(own: AxisMap, powers: tuple[int, int], jet: Jet, axis: int, inner: Expr) -> Expr:
    """A derivative along the infinite coordinate of `growing` times an unknown of the finite one."""
    terms = enumerate(_chain(own, powers, jet.alpha[axis]))
    formula = sp.Add(*(each * jet._replace(alpha=replaced(jet.alpha, axis, order)).symbol for order, each in terms))
    return _written(formula, inner)
