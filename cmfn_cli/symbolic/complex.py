"""Complex expressions, and their real and imaginary parts."""

from collections.abc import Callable
from functools import reduce

import numpy as np
import sympy as sp

from cmfn_cli.symbolic.distant import Integral, Moved, Over, outermost
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.functions import NUMERIC, Atan2, Exp, numeric
from cmfn_cli.symbolic.symbols import IMAGINARY, Expr, Im, Re, Slope, Where, contains, number, symbols_in

Parts = tuple[Expr, Expr]
_ZERO, _ONE = sp.S.Zero, sp.S.One


class NotComplex(Exception):
    """Names what has no meaning, or no formula here, for a complex argument."""


def _times(first: Parts, second: Parts) -> Parts:
    (a, b), (c, d) = first, second
    return a * c - b * d, a * d + b * c


def _inverse(z: Parts) -> Parts:
    square = z[0] ** 2 + z[1] ** 2
    return z[0] / square, -z[1] / square


def _exp(z: Parts) -> Parts:
    return Exp(z[0]) * sp.cos(z[1]), Exp(z[0]) * sp.sin(z[1])


def _log(z: Parts) -> Parts:
    return sp.log(z[0] ** 2 + z[1] ** 2) / 2, Atan2(z[1], z[0])


def _sin(z: Parts) -> Parts:
    return sp.sin(z[0]) * sp.cosh(z[1]), sp.cos(z[0]) * sp.sinh(z[1])


def _cos(z: Parts) -> Parts:
    return sp.cos(z[0]) * sp.cosh(z[1]), -sp.sin(z[0]) * sp.sinh(z[1])


def _sinh(z: Parts) -> Parts:
    return sp.sinh(z[0]) * sp.cos(z[1]), sp.cosh(z[0]) * sp.sin(z[1])


def _cosh(z: Parts) -> Parts:
    return sp.cosh(z[0]) * sp.cos(z[1]), sp.sinh(z[0]) * sp.sin(z[1])


_FUNCTIONS: dict[object, Callable[[Parts], Parts]] = {
    **{Exp: _exp, sp.exp: _exp, sp.log: _log, sp.sin: _sin, sp.cos: _cos, sp.sinh: _sinh, sp.cosh: _cosh},
    sp.tan: lambda z: _times(_sin(z), _inverse(_cos(z))),
    sp.cot: lambda z: _times(_cos(z), _inverse(_sin(z))),
    sp.tanh: lambda z: _times(_sinh(z), _inverse(_cosh(z))),
    sp.coth: lambda z: _times(_cosh(z), _inverse(_sinh(z))),
}


def _whole_power(z: Parts, exponent: int) -> Parts:
    if exponent < 0:
        return _inverse(_whole_power(z, -exponent))
    if exponent < 2:
        return z if exponent else (_ONE, _ZERO)
    half = _whole_power(z, exponent // 2)
    return _times(_times(half, half), z) if exponent % 2 else _times(half, half)


def _power(base: Parts, exponent: Parts) -> Parts:
    if base[1] == 0 and exponent[1] == 0:
        return base[0] ** exponent[0], _ZERO
    if exponent[1] == 0 and exponent[0].is_Integer:
        return _whole_power(base, int(exponent[0]))
    return _exp(_times(exponent, _log(base)))


class Splitter:
    """`leaf` gives the parts of each symbol but the imaginary unit. Powers and logarithms are the principal ones."""

    def __init__(self, leaf: Callable[[Expr], Parts] = lambda symbol: (symbol, _ZERO)) -> None:
        self._leaf, self._done = leaf, dict[Expr, Parts]()

    def __call__(self, node: Expr) -> Parts:
        if node not in self._done:
            real, imaginary = self._split(node)
            self._done[node] = _folded(real), _folded(imaginary)
        return self._done[node]

    def real(self, node: Expr, what: str) -> Expr:
        real, imaginary = self(node)
        if imaginary != 0:
            raise NotComplex(what)
        return real

    def _split(self, node: Expr) -> Parts:
        if node == IMAGINARY:
            return _ZERO, _ONE
        if not symbols_in(node) and not contains(node, Re | Im):
            return node, _ZERO
        if node.is_Symbol:
            return self._leaf(node)
        first, *rest = node.args
        if isinstance(node, Re | Im):
            return self(first)[isinstance(node, Im)], _ZERO
        if isinstance(node, Slope | Moved | Integral | Over):  # each is linear in its first argument
            rest = [self.real(each, "a position or a bound") for each in rest]
            real, imaginary = (node.func(part, *rest) if part != 0 else _ZERO for part in self(first))
            return real, imaginary
        if isinstance(node, Where):
            switch = self.real(first, "a comparison, min, max, sign, floor or a table")
            (a, b), (c, d) = map(self, rest)
            return Where(switch, a, c), Where(switch, b, d)
        parts = list(map(self, node.args))
        if node.is_Add:
            return sp.Add(*(real for real, _ in parts)), sp.Add(*(imaginary for _, imaginary in parts))
        if node.is_Mul:
            plain = sp.Mul(*(real for real, imaginary in parts if imaginary == 0))
            return _times((plain, _ZERO), reduce(_times, (each for each in parts if each[1] != 0), (_ONE, _ZERO)))
        return _power(*parts) if node.is_Pow else _called(node, parts)


def _called(node: Expr, parts: list[Parts]) -> Parts:
    if all(imaginary == 0 for _, imaginary in parts):
        return node.func(*(real for real, _ in parts)), _ZERO
    if node.func in _FUNCTIONS:
        return _FUNCTIONS[node.func](parts[0])
    name = node.func.__name__.lower()
    if node.func not in NUMERIC or node.func is Atan2 or any(symbols_in(each) for pair in parts for each in pair):
        raise NotComplex(name)
    try:
        value = numeric(node.func)(*(np.real_if_close(complex(*map(value_of, pair)), 1) for pair in parts))
    except TypeError:
        raise NotComplex(name) from None
    return number(float(value.real)), number(float(value.imag))


def _folded(part: Expr) -> Expr:
    return part if part.is_Atom or symbols_in(part) else number(value_of(part))


def is_complex(expression: Expr) -> bool:
    """Whether the imaginary unit stands outside any real or imaginary part."""
    hidden = dict.fromkeys(outermost(expression, (Re, Im)), sp.Dummy("?"))
    return IMAGINARY in symbols_in(expression.xreplace(hidden))


def modulus(value: Expr) -> Expr:
    return sp.sqrt(Re(value) ** 2 + Im(value) ** 2)


def conjugate(value: Expr) -> Expr:
    return Re(value) - IMAGINARY * Im(value)
