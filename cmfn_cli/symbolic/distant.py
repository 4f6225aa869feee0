"""Parts of an expression that reach beyond the running point: values elsewhere, and integrals."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp

from cmfn_cli.symbolic.symbols import Expr, Jet, axes_in, coordinate, jet_of, jets_in, nodes, number, symbols_in


def dummy(index: int) -> Expr:
    """A variable of integration."""
    return sp.Symbol(f"~{index}")


def dummies_in(expression: Expr) -> frozenset[Expr]:
    return frozenset(symbol for symbol in symbols_in(expression) if symbol.name[0] == "~")


class Moved(sp.Function):
    """Moved(u, p0, p1, ...) is a derivative of an unknown at a position that varies, as in y(t - 1) or y(s)."""

    @classmethod
    def eval(cls, value: Expr, *position: Expr) -> Expr | None:
        if not value.is_Symbol or not jets_in(value):
            return moved(value, position)
        pins = tuple((axis, float(each)) for axis, each in enumerate(position) if each.is_number)
        symbol = jet_of(value)._replace(place=pins).symbol
        if all(each.is_number or each == coordinate(axis) for axis, each in enumerate(position)):
            return symbol
        return None if symbol == value else Moved(symbol, *position)

    @property
    def jet(self) -> Jet:
        return jet_of(self.args[0])

    @property
    def position(self) -> tuple[Expr, ...]:
        return tuple(self.args[1:])


def moved(expression: Expr, position: Sequence[Expr]) -> Expr:
    """The expression, and the unknowns in it, at another position."""
    there = {coordinate(axis): each for axis, each in enumerate(position)}
    changes = {node: node for node in nodes(expression, Extreme)} | {
        node: Moved(node.args[0], *(each.xreplace(there) for each in node.position))
        for node in nodes(expression, Moved)
    }
    for jet in jets_in(expression):
        pins = dict(jet.place)
        changes[jet.symbol] = Moved(jet.symbol, *(number(pins[k]) if k in pins else p for k, p in enumerate(position)))
    return expression.xreplace(there | changes)


def delay_of(node: Moved) -> tuple[int, Expr] | None:
    """The first axis along which it is shifted, and how far back; None for a value under an integral."""
    lags = ((axis, coordinate(axis) - at) for axis, at in enumerate(node.position) if not at.is_number)
    return next(((axis, lag) for axis, lag in lags if lag != 0 and not dummies_in(lag)), None)


class Integral(sp.Function):
    """Integral(integrand, variable, low, high), as it was written."""

    nargs = 4

    @classmethod
    def eval(cls, integrand: Expr, _: Expr, low: Expr, high: Expr) -> Expr | None:
        return sp.S.Zero if integrand == 0 or low == high else None


class Over(sp.Function):
    """Over(integrand, Data(Pieces), variables...): an integral over space, or over pieces of its boundary.

    There is a variable for each coordinate of space, and then one for each component of the normal.
    """

    @classmethod
    def eval(cls, integrand: Expr, *_: Expr) -> Expr | None:
        return sp.S.Zero if integrand == 0 else None


@dataclass(frozen=True)
class Pieces:
    """Names of sides or shapes; none for the whole region."""

    names: tuple[str, ...]

    @property
    def digest(self) -> str:
        return "pieces " + " ".join(self.names)


class Extreme(sp.Function):
    """Extreme(expression, Data(Pieces)): over space or pieces of its boundary; or, if it is the same all over
    space, over the coordinates that it does depend on."""

    nargs = 2

    @property
    def pieces(self) -> tuple[str, ...]:
        return tuple(self.args[1].content.names)

    def axes(self, space: tuple[int, ...]) -> tuple[int, ...]:
        free = free_axes(self.args[0], space)
        own = space if self.pieces else tuple(axis for axis in free if axis in space) or free
        return tuple(sorted({*own, *self.args[0].axes(space)})) if self.innermost is not self else own

    @property
    def innermost(self) -> "Extreme":
        """The maximum of a maximum is one search."""
        return self.args[0].innermost if self.args[0].func is self.func and not self.pieces else self


class Maximum(Extreme):
    pass


class Minimum(Extreme):
    pass


@lru_cache(10_000)
def free_axes(expression: Expr, space: tuple[int, ...]) -> tuple[int, ...]:
    """The coordinates that its value depends on."""
    if isinstance(expression, Extreme):
        return tuple(axis for axis in free_axes(expression.args[0], space) if axis not in expression.axes(space))
    if expression.is_Symbol:
        pinned = [(dict(jet.place), len(jet.alpha)) for jet in jets_in(expression)]
        return tuple(axis for pins, count in pinned for axis in range(count) if axis not in pins) or axes_in(expression)
    parts = expression.position if isinstance(expression, Moved) else expression.args
    return tuple(sorted({axis for part in parts for axis in free_axes(part, space)}))


VARIABLE = dummy(0)  # of every kernel


@dataclass(frozen=True)
class Integration:
    """An integral as the solver has it: a linear map of the values of `density`, an ordinary local expression.

    It runs along an axis, against a kernel in the coordinates and `VARIABLE`; or else over space, or the pieces `on`.
    """

    density: Expr
    axis: int | None = None
    kernel: Expr = sp.S.One
    bounds: tuple[Expr, ...] = ()
    on: tuple[str, ...] = ()

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(
            sp.srepr([self.density, self.kernel, *self.bounds, self.axis, self.on]).encode()
        ).hexdigest()


class Nonlocal(sp.Function):
    """Nonlocal(Data(Integration), VARIABLE, outline) is the value of an integral, and no function of local values.

    The outline has the unknowns and constants that it depends on, so that the structure of an equation shows them.
    """

    nargs = 3

    @property
    def integration(self) -> Integration:
        return self.args[0].content


@lru_cache(10_000)
def outermost(expression: Expr, kinds: tuple[type, ...]) -> tuple[Expr, ...]:
    """The nodes of these kinds that lie within no other."""

    def found(node: Expr) -> Iterator[Expr]:
        if isinstance(node, kinds):
            yield node
        else:
            for part in node.args:
                yield from outermost(part, kinds)

    return tuple(dict.fromkeys(found(expression)))


def integrals_in(expression: Expr) -> tuple[Expr, ...]:
    return outermost(expression, (Nonlocal,))


def is_local(expression: Expr) -> bool:
    return not outermost(expression, (Moved, Integral, Over, Nonlocal))


@lru_cache(10_000)
def local_jets(expression: Expr) -> tuple[Jet, ...]:
    """Those outside any integral as it was written."""
    hidden = {node: sp.Dummy("?") for node in outermost(expression, (Integral, Over))}
    return jets_in(expression.xreplace(hidden))


def localised(expression: Expr) -> Expr:
    """With the same unknowns and the same degree in them, but nothing beyond the running point."""
    found = outermost(expression, (Moved, Nonlocal))
    return expression.xreplace({node: node.args[0 if isinstance(node, Moved) else 2] for node in found})
