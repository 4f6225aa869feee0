"""Differential operators on values that have been read."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

from cmfn_cli import limits
from cmfn_cli.problem import algebra
from cmfn_cli.problem.algebra import Refused, Value, scalar
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading.notation import split_coordinates
from cmfn_cli.symbolic.symbols import Expr, jets_in, normal

SPATIAL = ("laplacian", "biharmonic", "grad", "div")


@dataclass(frozen=True)
class Operand:
    """A value. One written at a place keeps its function too, since `d/dx u(0)` means u'(0), not zero."""

    function: Value
    fixed_axes: frozenset[int] = frozenset()
    fix: Callable[[Expr], Expr] | None = None

    @cached_property
    def value(self) -> Value:
        return algebra.each(self.fix, self.function) if self.fix else self.function


class Operators:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def along(self, operand: Operand, axes: Sequence[int]) -> Operand:
        if len(axes) > limits.DERIVATIVE_ORDER:
            raise Refused(f"the derivative's order is beyond the limit of {limits.DERIVATIVE_ORDER}")
        if not axes:
            return operand
        return _apply(lambda value: reduce(self.scope.differentiate, axes, scalar(value)), axes, operand)

    def marked(self, operand: Operand, mark: str) -> Operand:
        """The derivative that primes, or a subscript such as `_xx` or `_n`, stand for."""
        coordinates, letters = self.scope.coordinates, mark.removeprefix("_")
        if not mark.strip("'"):
            if mark and len(coordinates) > 1:
                stem = self.scope.names.unknowns[0]
                spelled = " or ".join(f"{stem}_{name * len(mark)}" for name in coordinates)
                raise Refused("a prime is ambiguous with several coordinates", f"Name one, as in {spelled}.")
            return self.along(operand, [0] * len(mark))
        if axes := split_coordinates(letters, coordinates):
            return self.along(operand, axes)
        if set(letters) == {"n"}:
            return _apply(partial(self._outward, len(letters)), self.scope.space, operand)
        raise Refused(f"'{letters}' is not a coordinate", f"Derivatives are taken along {', '.join(coordinates)}.")

    def spatial(self, name: str, operand: Operand) -> Operand:
        if doubt := self.scope.space_doubt:
            raise Refused(f"{name} is ambiguous here: {doubt[0]}", doubt[1])
        self.scope.space_used = True
        return _apply(getattr(self, f"_{name}"), self.scope.space, operand)

    def _outward(self, order: int, value: Value) -> Value:
        if order > 3:
            raise Refused("a normal derivative's order is beyond the limit of 3")
        for _ in range(order):
            value = algebra.multiply(tuple(map(normal, self.scope.space)), self._grad(value))
        return value

    def _grad(self, value: Value) -> Value:
        return tuple(self.scope.differentiate(scalar(value), axis) for axis in self.scope.space)

    def _div(self, value: Value) -> Value:
        if not isinstance(value, tuple):
            raise Refused("div takes a vector", "Write div(k*grad(u)), with brackets round all that it acts on.")
        return algebra.add([self.scope.differentiate(*pair) for pair in zip(value, self.scope.space, strict=True)])

    def _laplacian(self, value: Value) -> Value:
        return self._div(self._grad(value))

    def _biharmonic(self, value: Value) -> Value:
        return self._laplacian(self._laplacian(value))


def _apply(operator: Callable[[Value], Value], axes: Collection[int], operand: Operand) -> Operand:
    if operand.fixed_axes.intersection(axes):
        return replace(operand, function=operator(operand.function))
    result = operator(operand.value)
    pinned = {axis for part in algebra.components(operand.value) for jet in jets_in(part) for axis, _ in jet.place}
    if result == 0 and pinned.intersection(axes):
        raise Refused(
            "this differentiates a value along a coordinate that is already fixed, which gives zero",
            "Take the derivative first and the place last, as in (k*u)'(0) or u_x(0, t).",
        )
    return Operand(result)
