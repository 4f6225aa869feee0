"""Polynomials along one axis that meet linear conditions."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from cmfn_cli.symbolic.calculus import total
from cmfn_cli.symbolic.symbols import Expr, at, coordinate, number
from cmfn_cli.trial.form import Functional, Rule


def applied(functional: Functional, axis: int, expression: Expr) -> Expr:
    terms = []
    for position, order, coefficient in functional:
        slope = expression
        for _ in range(order):
            slope = total(slope, axis)
        terms.append(number(coefficient) * at(slope, ((axis, position),)))
    return sp.Add(*terms)


def _tidy(value: Expr) -> Expr:
    return value if value.q <= 1000 and abs(value.p) <= 10**6 else sp.Float(float(value))


@lru_cache(256)
def cardinal_rule(axis: int, functionals: tuple[Functional, ...], ends: tuple[float, float]) -> Rule | None:
    """The rule of lowest degree, or None if one functional follows from the others."""
    origin = min(position for functional in functionals for position, _, _ in functional)
    start = sp.Rational(origin)
    length = sp.Rational(ends[1] - ends[0])

    def on_power(functional: Functional, power: int) -> Expr:
        return sum(
            sp.Rational(coefficient)
            * sp.ff(power, order)
            * ((sp.Rational(position) - start) / length) ** (power - order)
            / length**order
            for position, order, coefficient in functional
            if order <= power
        )

    highest = 2 * len(functionals) + max(order for functional in functionals for _, order, _ in functional)
    table = sp.Matrix([[on_power(functional, power) for power in range(highest + 1)] for functional in functionals])
    rough = np.array(table, dtype=float)
    rough /= np.maximum(np.abs(rough).max(axis=1, keepdims=True), 1e-300)
    for least in (1e-4, 1e-12):  # a nearly dependent power would make G huge, so first try without
        powers: list[int] = []
        for power in range(highest + 1):
            if (
                len(powers) < len(functionals)
                and np.linalg.svd(rough[:, [*powers, power]], compute_uv=False)[-1] > least
            ):
                powers.append(power)
        if len(powers) == len(functionals):
            inverse = table[:, powers].inv()
            offset = coordinate(axis) - number(origin)
            polynomials = (
                sp.Add(
                    *(_tidy(inverse[row, column] / length**power) * offset**power for row, power in enumerate(powers))
                )
                for column in range(len(powers))
            )
            return Rule(axis, tuple(functionals), tuple(polynomials))
    return None


def vanishing_factor(rule: Rule, ends: tuple[float, float]) -> Expr | None:
    """The factor of w, if the rule only fixes values and their first few derivatives."""
    orders: dict[float, set[int]] = {}
    for (position, order, _), *more in rule.functionals:
        if more:
            return None
        orders.setdefault(position, set()).add(order)
    if any(taken != set(range(len(taken))) for taken in orders.values()):
        return None
    factor = sp.S.One
    for position, taken in orders.items():
        distance = (coordinate(rule.axis) - number(position)) * (-1 if position == ends[1] else 1)
        factor *= (distance / number(ends[1] - ends[0])) ** len(taken)
    return factor


def corrected(expression: Expr, rule: Rule, data: Sequence[Expr]) -> Expr:
    """The expression plus the interpolant of what it lacks. Axis by axis, this is the Boolean sum."""
    terms = [expression]
    for functional, polynomial, datum in zip(rule.functionals, rule.polynomials, data, strict=True):
        terms.append(polynomial * (datum - applied(functional, rule.axis, expression)))
    return sp.Add(*terms)
