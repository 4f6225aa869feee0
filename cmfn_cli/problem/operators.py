"""Differential operators on values that have been read."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import sympy as sp

from cmfn_cli import limits
from cmfn_cli.geometry.frames import CARTESIAN
from cmfn_cli.problem import algebra, tensors
from cmfn_cli.problem.algebra import Refused, Value, described, shape_of
from cmfn_cli.problem.curvilinear import scale_factors, turning
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading.notation import split_coordinates
from cmfn_cli.symbolic.distant import Extreme
from cmfn_cli.symbolic.symbols import Expr, contains, jets_in

SPATIAL = ("laplacian", "biharmonic", "grad", "div", "curl")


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
        return _apply(lambda value: reduce(self._derivative, axes, value), axes, operand)

    def marked(self, operand: Operand, mark: str) -> Operand:
        """The derivative that primes, or a subscript such as `_xx` or `_n`, stand for."""
        coordinates = self.scope.coordinates
        letters = mark.removeprefix("_")
        if not mark.strip("'"):
            if mark and len(coordinates) > 1:
                stem = self.scope.names.unknowns[0]
                spelled = " or ".join(f"{stem}_{name * len(mark)}" for name in coordinates)
                raise Refused("a prime is ambiguous with several coordinates", f"Name one, as in {spelled}.")
            return self.along(operand, [0] * len(mark))
        if axes := split_coordinates(letters, coordinates):
            return self.along(operand, axes)
        if (vector := self.scope.repeated_vector(letters)) is not None:
            parts = (
                self.along(operand, [coordinates.index(name)] * vector[1]).value
                for name in self.scope.names_of(vector[0])
            )
            return Operand(tuple(parts))
        if set(letters) == {"n"}:
            return _apply(partial(self._outward, len(letters)), self.scope.space, operand)
        raise Refused(f"'{letters}' is not a coordinate", f"Derivatives are taken along {', '.join(coordinates)}.")

    def spatial(self, name: str, operand: Operand) -> Operand:
        self.scope.use_space(name)
        return _apply(getattr(self, f"_{name}"), self.scope.space, operand)

    def _outward(self, order: int, value: Value) -> Value:
        if order > 3:
            raise Refused("a normal derivative's order is beyond the limit of 3")
        for _ in range(order):
            value = algebra.multiply(tensors.outward(self.scope.frame), self._grad(value))
        return value

    def _derivative(self, value: Value, axis: int | None) -> Value:
        """Of each component."""
        if self.scope.is_observing and any(contains(part, Extreme) for part in algebra.components(value)):
            raise Refused("the derivative of a maximum or a minimum is not supported")
        return algebra.each(lambda part: sp.S.Zero if axis is None else self.scope.differentiate(part, axis), value)

    def _per_length(self, direction: int, change: Value, turning: Value) -> Value:
        factor = scale_factors(self.scope.frame)[direction]
        return algebra.multiply(1 / factor, algebra.add([change, turning]))

    def _in_space(self, value: Value, name: str) -> None:
        size, frame = len(self.scope.frame.axes), self.scope.frame
        is_free = frame.geometry == CARTESIAN and name == "grad"
        if not is_free and set(shape_of(value)[: 1 if frame.geometry == CARTESIAN else None]) - {size}:
            raise Refused(f"{name} takes {size} components along each index, and this is {described(value)}")

    def _grad(self, value: Value) -> Value:
        """The first index is that of the derivative, so that dot(U, grad(U)) is (U·∇)U."""
        frame = self.scope.frame
        self._in_space(value, "grad")
        if len(shape_of(value)) > 1:
            raise Refused("the gradient of a tensor is not supported")
        return tuple(
            self._per_length(direction, self._derivative(value, axis), turning(frame, direction, value))
            for direction, axis in enumerate(frame.axes)
        )

    def _div(self, value: Value) -> Value:
        """Summed over the first index."""
        if not isinstance(value, tuple):
            raise Refused("div takes a vector", "Write div(k*grad(u)), with brackets round all that it acts on.")
        self._in_space(value, "div")
        return algebra.add(
            [
                self._per_length(k, self._derivative(value[k], axis), turning(self.scope.frame, k, value)[k])
                for k, axis in enumerate(self.scope.frame.axes)
            ]
        )

    def _curl(self, value: Value) -> Value:
        """In a plane, that of a vector is a number and that of a number a vector."""
        size = len(self.scope.frame.axes)
        if size == 2 and not isinstance(value, tuple):
            along_first, along_second = self._grad(value)
            return along_second, algebra.negative(along_first)
        if size == 2 and shape_of(value) == (3,) and self.scope.frame.geometry == CARTESIAN:
            return *self._curl(value[2]), self._curl(value[:2])
        if size not in (2, 3) or shape_of(value) != (size,):
            raise Refused(f"curl takes a vector in two or three dimensions, and this is {described(value)} in {size}")
        return tensors.axial(self._grad(value))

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
