"""What expressions are made of. Symbols are numbered, not named, so no user's text is ever inside one."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from types import UnionType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Alpha

Expr: TypeAlias = sp.Expr
Pins = tuple[tuple[int, float], ...]  # (axis, value) for each coordinate held fixed

GENERIC = 0.7  # a value at which no coefficient is likely to vanish
_CACHED = 200_000


def coordinate(axis: int) -> Expr:
    return sp.Symbol(f"#{axis}")


def normal(axis: int) -> Expr:
    """A component of the region's outward normal."""
    return sp.Symbol(f"!{axis}")


def constant(index: int) -> Expr:
    """A constant that the solve finds: a fitted one, or the eigenvalue."""
    return sp.Symbol(f"${index}")


def constant_values(values: Iterable[float]) -> dict[Expr, Any]:
    """By their symbols, as an evaluator takes them."""
    return {constant(index): np.float64(value) for index, value in enumerate(values)}


IMAGINARY = sp.Symbol("&0")  # the unit; as a symbol, it keeps sympy from working anything out


class Jet(NamedTuple):
    """A derivative of an unknown, taken at the running point or with some coordinates fixed."""

    unknown: int
    alpha: Alpha
    place: Pins = ()

    @property
    def symbol(self) -> Expr:
        return _jet_symbol(self)


@lru_cache(_CACHED)
def _jet_symbol(jet: Jet) -> Expr:
    pins = ",".join(f"{axis}={float(value) + 0.0!r}" for axis, value in jet.place)
    return sp.Symbol(f"@{jet.unknown};{','.join(map(str, jet.alpha))};{pins}")


@lru_cache(_CACHED)
def jet_of(symbol: Expr) -> Jet:
    unknown, alpha, pins = symbol.name[1:].split(";")
    place = tuple((int(axis), float(value)) for axis, value in (pin.split("=") for pin in pins.split(",") if pin))
    return Jet(int(unknown), tuple(map(int, alpha.split(","))), place)


class Where(sp.Function):
    """Where(s, a, b) is a if s > 0, else b. Every kink and jump (abs, min, max, sign) is one of these."""

    nargs = 3

    @classmethod
    def eval(cls, switch: Expr, above: Expr, below: Expr) -> Expr | None:
        if above == below:
            return above
        if switch.is_number and (value := switch.evalf()).is_comparable:
            return above if value > 0 else below
        return None


class Slope(sp.Function):
    """Slope(F, axis) is a derivative left unexpanded because F may jump, so that F can be kept continuous."""

    nargs = 2


class Delta(sp.Function):
    """Dirac's delta."""

    nargs = 1


class Re(sp.Function):
    nargs = 1


class Im(sp.Function):
    nargs = 1


class Data(sp.AtomicExpr):
    """Carries something that is no formula, such as a table, as a function's argument. It must have a `digest`."""

    __slots__ = ("content",)
    content: Any
    is_commutative = True

    def __new__(cls, content: Any) -> "Data":
        made = super().__new__(cls)
        made.content = content
        return made

    def __getnewargs__(self) -> tuple[Any]:
        return (self.content,)

    def _hashable_content(self) -> tuple[str]:
        return (self.content.digest,)

    def _sympystr(self, _: Any) -> str:
        return self.content.digest

    _sympyrepr = _sympystr


def number(value: float) -> Expr:
    """An integer where the value is one, so that sin(pi*x) at x = 1 is exactly zero."""
    return sp.Integer(int(value)) if abs(value) < 1e9 and value == int(value) else sp.Float(float(value))


@lru_cache(_CACHED)
def symbols_in(expression: Expr) -> frozenset[Expr]:
    if expression.is_Symbol:
        return frozenset([expression])
    return frozenset().union(*map(symbols_in, expression.args))


@lru_cache(_CACHED)
def jets_in(expression: Expr) -> tuple[Jet, ...]:
    return tuple(sorted(jet_of(symbol) for symbol in symbols_in(expression) if symbol.name[0] == "@"))


@lru_cache(_CACHED)
def axes_in(expression: Expr) -> tuple[int, ...]:
    return tuple(sorted(int(symbol.name[1:]) for symbol in symbols_in(expression) if symbol.name[0] == "#"))


@lru_cache(_CACHED)
def is_known(expression: Expr) -> bool:
    """Whether it is a function of position alone."""
    return all(symbol.name[0] in "#!" for symbol in symbols_in(expression))


def is_of_coordinates(expression: Expr) -> bool:
    """Whether it is a function of the coordinates alone, without even a normal."""
    return all(symbol.name[0] == "#" for symbol in symbols_in(expression))


def uses_normal(expression: Expr) -> bool:
    return any(symbol.name[0] == "!" for symbol in symbols_in(expression))


def generic_values(expression: Expr) -> dict[Expr, Any]:
    """For all its symbols but the coordinates."""
    return {symbol: np.float64(GENERIC) for symbol in symbols_in(expression) if symbol.name[0] != "#"}


def has_constants(expression: Expr) -> bool:
    return any(symbol.name[0] == "$" for symbol in symbols_in(expression))


@lru_cache(_CACHED)
def size(expression: Expr) -> int:
    """The number of nodes when written out in full."""
    return 1 + sum(map(size, expression.args))


def nodes(expression: Expr, kind: type | UnionType = sp.Basic) -> Iterator[Expr]:
    """Each distinct sub-expression of a kind, in a repeatable order."""
    seen, stack = set(), [expression]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            stack.extend(node.args)
            if isinstance(node, kind):
                yield node


def contains(expression: Expr, kind: type | UnionType) -> bool:
    return next(nodes(expression, kind), None) is not None


def at(expression: Expr, place: Pins) -> Expr:
    """The expression, and the unknowns in it, with some coordinates fixed."""
    changes = {coordinate(axis): number(value) for axis, value in place}
    for jet in jets_in(expression):
        changes[jet.symbol] = jet._replace(place=tuple(sorted((dict(place) | dict(jet.place)).items()))).symbol
    return expression.xreplace(changes)


def unplaced(expression: Expr) -> Expr:
    """With its unknowns taken at the running point."""
    return expression.xreplace({jet.symbol: jet._replace(place=()).symbol for jet in jets_in(expression)})
