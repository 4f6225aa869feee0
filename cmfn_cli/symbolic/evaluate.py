"""Numerical values of expressions, and of their derivatives, at many points."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Alpha, Array, splits
from cmfn_cli.symbolic.calculus import derivative
from cmfn_cli.symbolic.distant import Moved, Nonlocal
from cmfn_cli.symbolic.functions import numeric
from cmfn_cli.symbolic.symbols import Data, Expr, Where, axes_in, coordinate, is_known, normal


@lru_cache(100_000)
def _atom(expression: Expr) -> np.float64:
    """The value of a number; nan if it is not real."""
    try:
        return np.float64(float(expression))
    except (TypeError, OverflowError):
        return np.float64("nan")


def numpy_function(function: Any) -> Callable[..., Any]:
    if function is Where:
        return lambda switch, above, below: np.where(switch > 0, above, np.where(np.isnan(switch), np.nan, below))
    return numeric(function)


def combine(expression: Expr, values: list[Any], function: Callable[[Any], Callable[..., Any]]) -> Any:
    """One node's value from the values of its arguments, in any array library."""
    if expression.is_Add:
        return reduce(operator.add, values)
    if expression.is_Mul:
        return reduce(operator.mul, values)
    if expression.is_Pow:
        power = expression.args[1]
        return values[0] ** (int(power) if power.is_Integer else values[1])
    return function(expression.func)(*values)


class Evaluator:
    """Evaluates at fixed points, and remembers whatever depends on position alone."""

    def __init__(self, points: Array, normals: Array | None = None) -> None:
        self.count = len(points)
        self._known: dict[Expr, Any] = {coordinate(axis): column for axis, column in enumerate(points.T)}
        if normals is not None:
            self._known |= {normal(axis): column for axis, column in enumerate(normals.T)}
        self._slopes: dict[tuple[tuple[Expr, ...], Alpha], Any] = {}

    @staticmethod
    def on_grid(columns: Sequence[Array]) -> "Evaluator":
        """For coordinates that broadcast to a grid; each value has only the axes that it depends on."""
        evaluator = Evaluator(np.zeros((1, 0)))
        evaluator._known = {coordinate(axis): column for axis, column in enumerate(columns)}
        return evaluator

    def __call__(self, expression: Expr, values: Mapping[Expr, Any] | None = None) -> Array:
        return self.many([expression], values)[0]

    def many(self, expressions: Iterable[Expr], values: Mapping[Expr, Any] | None = None) -> list[Array]:
        memory = dict(values or {})
        with np.errstate(all="ignore"):
            return [self._full(self._value(expression, memory)) for expression in expressions]

    def derivatives(self, expression: Expr, alphas: Iterable[Alpha]) -> dict[Alpha, Array]:
        """Sums and products are differentiated on numbers, so large ones cost no symbolic work."""
        with np.errstate(all="ignore"):
            return {alpha: self._full(self._slope((expression,), alpha)) for alpha in alphas}

    def _full(self, value: Any) -> Array:
        return value if np.ndim(value) else np.full(self.count, value, dtype=float)

    def _value(self, expression: Expr, memory: dict[Expr, Any]) -> Any:
        store = self._known if is_known(expression) else memory
        if (value := store.get(expression)) is None:
            if expression.is_Symbol:
                raise KeyError(expression)
            if isinstance(expression, Data):
                return expression.content
            if isinstance(expression, Moved | Nonlocal):  # only the caller can know these
                return np.float64("nan")
            if expression.is_Atom or isinstance(expression, sp.AccumBounds):
                value = _atom(expression)
            else:
                value = combine(expression, [self._value(part, memory) for part in expression.args], numpy_function)
            store[expression] = value
        return value

    def _slope(self, factors: tuple[Expr, ...], alpha: Alpha) -> Any:
        if (factors, alpha) not in self._slopes:
            self._slopes[factors, alpha] = self._differentiate(factors, alpha)
        return self._slopes[factors, alpha]

    def _differentiate(self, factors: tuple[Expr, ...], alpha: Alpha) -> Any:
        first, rest = factors[0], factors[1:]
        if not _varies(factors, alpha):
            return 0.0
        if rest:
            return sum(
                count * self._slope((first,), left) * self._slope(rest, right)
                for count, left, right in splits(alpha)
                if _varies((first,), left) and _varies(rest, right)
            )
        if not any(alpha):
            return self._value(first, {})
        if first.is_Add:
            return sum(self._slope((term,), alpha) for term in _terms_along(first, _axes_of(alpha)[0]))
        if first.is_Mul:
            return self._slope(first.args, alpha)
        return self._value(derivative(first, alpha), {})


@lru_cache(10_000)
def _axes_of(alpha: Alpha) -> tuple[int, ...]:
    return tuple(axis for axis, order in enumerate(alpha) if order)


@lru_cache(50_000)
def _terms_along(total: Expr, axis: int) -> tuple[Expr, ...]:
    return tuple(term for term in total.args if axis in axes_in(term))


@lru_cache(200_000)
def _varies(factors: tuple[Expr, ...], alpha: Alpha) -> bool:
    return all(any(axis in axes_in(factor) for factor in factors) for axis in _axes_of(alpha))


def value_of(expression: Expr) -> float:
    """The value of an expression with no symbols; nan if it is not real."""
    return float(Evaluator(np.zeros((1, 0)))(expression)[0])
