"""Arithmetic and calculus on what the user wrote, kept within the limits."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import sympy as sp

from cmfn_cli import limits
from cmfn_cli.symbolic import calculus, functions
from cmfn_cli.symbolic.distant import Integral, dummies_in
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.symbols import (
    Data,
    Delta,
    Expr,
    Slope,
    Where,
    axes_in,
    contains,
    coordinate,
    jets_in,
    nodes,
    number,
    size,
    symbols_in,
)

Value: TypeAlias = Expr | tuple["Value", ...]  # a scalar, a vector, or a tensor as its rows


class Refused(Exception):
    """A cause and a remedy; the caller knows the place."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy


def shape_of(value: Value) -> tuple[int, ...]:
    return (len(value), *shape_of(value[0])) if isinstance(value, tuple) else ()


def described(value: Value) -> str:
    sizes = shape_of(value)
    if len(sizes) < 2:
        return f"a vector of {sizes[0]} component{'s' * (sizes[0] > 1)}" if sizes else "a number"
    return f"a tensor of {' by '.join(map(str, sizes))}"


def scalar(value: Value) -> Expr:
    if isinstance(value, tuple):
        kind = "tensor" if shape_of(value)[1:] else "vector"
        raise Refused(f"a {kind} stands where a number is needed", "Use it inside div(...) or dot(..., ...).")
    return value


def components(value: Value) -> tuple[Expr, ...]:
    return tuple(part for item in value for part in components(item)) if isinstance(value, tuple) else (value,)


def each(change: Callable[[Expr], Value], value: Value) -> Value:
    return tuple(each(change, item) for item in value) if isinstance(value, tuple) else change(value)


def varies(value: Value) -> bool:
    return any(jets_in(part) or axes_in(part) or dummies_in(part) for part in components(value))


def own_argument(index: int) -> Expr:
    """The z of `F(z): cos(z)`. Every call replaces it, so it is never in an equation."""
    return sp.Symbol(f"%{index}")


def is_own_argument(symbol: Expr) -> bool:
    return bool(symbol.name[0] == "%")


def _finite(value: float) -> float:
    if math.isnan(value):
        raise Refused("the value is not a real number", "For a complex one, write it with i, as in i*sqrt(2).")
    if math.isinf(value):
        raise Refused("the value is not finite: it divides by zero, or is beyond the limit of 1e308")
    return value


def _allowance(expression: Expr) -> int:
    """A Laplacian has a term for each coordinate, and each may hold them all."""
    count = max([len(axes_in(expression)), *(len(jet.alpha) for jet in jets_in(expression)[:1])])
    return max(count**2 // limits.FEW_COORDINATES**2, 1)


def most_parts(expression: Expr) -> int:
    return limits.EXPRESSION_NODES * _allowance(expression)


def checked(expression: Expr) -> Expr:
    if size(expression) > limits.EXPRESSION_NODES and size(expression) > (most := most_parts(expression)):
        raise Refused(f"written out, the expression has more than the limit of {most:,} parts")
    for part in (expression, *expression.args):
        if isinstance(part, Data) or (isinstance(expression, Integral) and part.is_infinite):
            continue
        if part in (sp.zoo, sp.nan, sp.oo, -sp.oo):
            _finite(math.inf)
        if part.is_Pow and part.exp.is_Number and abs(part.exp) > limits.EXPONENT:
            raise Refused(f"the exponent is beyond the limit of {limits.EXPONENT:,}")
        if not symbols_in(part):
            value = _finite(value_of(part))
            if part.is_Rational and max(abs(part.p), part.q) > 1e18:
                return expression.xreplace({part: sp.Float(value)})
    return expression


def substituted(changes: Mapping[Expr, Expr], expression: Expr) -> Expr:
    # Inner powers first, since sympy would work out 9^(9^9) exactly.
    for node in sorted(nodes(expression, sp.Pow), key=size):
        if not symbols_in(exponent := node.exp.xreplace(changes)):
            power(node.base.xreplace(changes), checked(exponent))
    return checked(expression.xreplace(changes))


def literal(text: str) -> Expr:
    return number(_finite(float(text)))


def _same_shape(first: Value, second: Value) -> None:
    if shape_of(first) != shape_of(second):
        if not (isinstance(first, tuple) and isinstance(second, tuple)):
            scalar(first if isinstance(first, tuple) else second)
        raise Refused(f"{described(first)} meets {described(second)}", "Give them the same shape.")


def add(terms: Sequence[Value]) -> Value:
    """A plain zero stands for a vector or tensor of zeros too. A number is added to each of a known vector's parts."""
    terms = [term for term in terms if term != 0] or [sp.S.Zero]
    vector = next((term for term in terms if len(shape_of(term)) == 1), None)
    if vector and not any(jets_in(part) for term in terms for part in components(term)):
        terms = [term if isinstance(term, tuple) else (term,) * len(vector) for term in terms]
    for term in terms:
        _same_shape(terms[0], term)
    if isinstance(terms[0], tuple):
        return tuple(add(items) for items in zip(*terms, strict=True))
    return checked(sp.Add(*terms))


def negative(value: Value) -> Value:
    return -scalar(value) if value in (sp.oo, -sp.oo) else multiply(sp.S.NegativeOne, value)


def multiply(left: Value, right: Value) -> Value:
    """Of vectors and tensors: summed over the last index of the left and the first of the right."""
    if not isinstance(left, tuple) or not isinstance(right, tuple):
        value, factor = (left, right) if isinstance(left, tuple) else (right, left)
        return each(lambda part: checked(factor * part), value)
    if isinstance(left[0], tuple):
        return tuple(multiply(row, right) for row in left)
    if len(left) != len(right):
        _same_shape(left, right)
    return add([multiply(a, b) for a, b in zip(left, right, strict=True)])


def multiply_each(left: Value, right: Value) -> Value:
    if not len(shape_of(left)) == len(shape_of(right)) == 1:
        return multiply(left, right)
    _same_shape(left, right)
    return tuple(map(multiply, left, right))


def power(base: Expr, exponent: Expr) -> Expr:
    if base is sp.E:
        return call("exp", [exponent])
    if symbols_in(exponent):
        return checked(base**exponent)
    if abs(amount := value_of(exponent)) > limits.EXPONENT:
        raise Refused(f"the exponent is beyond the limit of {limits.EXPONENT:,}")
    if not (exponent.is_Rational and exponent.q <= 12):
        exponent = number(amount)
    if not symbols_in(base):
        value = _finite(value_of(sp.Pow(base, exponent, evaluate=False)))
        if not exponent.is_Integer and not base.is_Integer:
            return number(value)
    return checked(base**exponent)


def call(name: str, arguments: Sequence[Expr]) -> Expr:
    builder, fewest, most = functions.CALLABLE[name]
    if not fewest <= len(arguments) <= most:
        count = str(fewest) if fewest == most else f"{fewest} to {most}"
        remedy = "If that is a decimal comma, write a point." if len(arguments) > most else ""
        if name in ("max", "min") and len(arguments) == 1:
            remedy = f"Over the whole domain, a quantity may take {name}imum(...)."
        raise Refused(f"{name} takes {count} argument{'s' * (most > 1)}, not {len(arguments)}", remedy)
    if name in functions.BESSEL and (symbols_in(arguments[0]) or abs(value_of(arguments[0])) > limits.EXPONENT):
        raise Refused(f"the order of {name} must be a number up to the limit of {limits.EXPONENT:,}")
    if any(map(symbols_in, arguments)):
        return checked(builder(*arguments))
    # Constants go through floats: sympy would work out exp(10^18*log(9)) exactly.
    values = [number(value_of(argument)) for argument in arguments]
    exact = name in ("sin", "cos", "tan", "sqrt") and size(arguments[0]) < 8
    result = checked(builder(*(arguments if exact else values)))
    return result if exact or result.is_Rational else number(value_of(result))


class Differentiator:
    """Takes the derivatives of one problem, on one budget."""

    def __init__(self) -> None:
        self._seen: set[tuple[Expr, Expr]] = set()
        self._steps = self._most = 0

    def __call__(self, expression: Expr, axis: int) -> Expr:
        """The derivative, left unexpanded where the expression may jump."""
        if contains(expression, Delta):
            raise Refused("the derivative of delta is not supported")
        if any(map(is_own_argument, symbols_in(expression))):
            raise Refused("a function cannot differentiate its own argument", "Pass the derivative as an argument.")
        result = self.plain(self.flatten(expression), axis)
        switches = [node.args[0] for node in nodes(expression, Where)]
        jumps_here = any(axis in axes_in(switch) or jets_in(switch) for switch in switches)
        if any(int(slope.args[1]) != axis for slope in nodes(expression, Slope)) and jets_in(expression):
            raise Refused("a mixed derivative across a jump is not supported", "Differentiate across the jump last.")
        return Slope(expression, axis) if jumps_here else result

    def flatten(self, expression: Expr) -> Expr:
        return calculus.expanded(expression, self.plain)

    def charge(self, expression: Expr, variable: Expr) -> None:
        """Counts the work of one derivative against the budget."""
        fresh = {(node, variable) for node in nodes(expression) if node.args} - self._seen
        self._seen |= fresh
        for node in (node for node, _ in fresh):
            varying = sum(variable in symbols_in(part) or bool(jets_in(part)) for part in node.args)
            self._steps += len(node.args) * varying // 4 if node.is_Mul else 1
        self._most = max(self._most, limits.SYMBOLIC_STEPS * _allowance(expression))
        if self._steps > self._most:
            raise Refused(f"the derivatives take more than the limit of {self._most:,} symbolic steps")

    def plain(self, expression: Expr, axis: int) -> Expr:
        self.charge(expression, coordinate(axis))
        result = calculus.total(expression, axis)
        if contains(expression, Integral) and result.has(sp.zoo, sp.nan):
            remedy = "Move the derivative inside the integral, as in Caputo's form."
            raise Refused("the derivative of an integral with a singular kernel is not supported", remedy)
        result = checked(result)
        if any(sum(jet.alpha) > limits.DERIVATIVE_ORDER for jet in jets_in(result)):
            raise Refused(f"the derivative's order is beyond the limit of {limits.DERIVATIVE_ORDER}")
        return result
