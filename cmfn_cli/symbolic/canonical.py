"""Expressions in words of their own, which no class name and no order of sympy's can change.

Saved solutions and fingerprints are made of these words: add to them, but never change one.
"""

import hashlib
import json
from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp

from cmfn_cli.symbolic.distant import Integral, Integration, Maximum, Minimum, Moved, Nonlocal, Over
from cmfn_cli.symbolic.functions import NUMERIC, Atan2, Exp, Gamma, Polygamma
from cmfn_cli.symbolic.piecewise import Nearest, Recalled, SinPi, Sought, Tabulated
from cmfn_cli.symbolic.symbols import Data, Delta, Expr, Im, Re, Slope, Where, jet_of


class Operation(NamedTuple):
    function: Any
    operands: int | None  # None for any number, in any order
    takes_more: bool = False  # whether further operands may follow those


_PLAIN = ("sin", "cos", "tan", "cot", "sinh", "cosh", "tanh", "coth", "asin", "acos", "atan", "asinh", "acosh", "atanh")
_SPECIAL = ("log", "erf", "erfc", "airyai", "airybi", "airyaiprime", "airybiprime")
OPERATIONS = {
    "sum": Operation(sp.Add, None),
    "product": Operation(sp.Mul, None),
    "power": Operation(sp.Pow, 2),
    "where": Operation(Where, 3),
    "derivative": Operation(Slope, 2),
    "delta": Operation(Delta, 1),
    "exp": Operation(Exp, 1),
    "power_of_e": Operation(sp.exp, 1),
    "abs": Operation(sp.Abs, 1),
    "atan2": Operation(Atan2, 2),
    "gamma": Operation(Gamma, 1),
    "polygamma": Operation(Polygamma, 2),
    "nearest": Operation(Nearest, 1),
    "sin_pi": Operation(SinPi, 1),
    "table": Operation(Tabulated, 2, takes_more=True),
    "fitted": Operation(Sought, 2, takes_more=True),
    "re": Operation(Re, 1),
    "im": Operation(Im, 1),
    "moved": Operation(Moved, 2, takes_more=True),
    "maximum": Operation(Maximum, 2),
    "minimum": Operation(Minimum, 2),
    "integral": Operation(Integral, 4),
    "integral_over": Operation(Over, 4, takes_more=True),
    **{name: Operation(getattr(sp, name), 1) for name in (*_PLAIN, *_SPECIAL)},
    **{name: Operation(getattr(sp, name), 2) for name in ("besselj", "bessely", "besseli", "besselk")},
}
CONSTANTS = {"pi": sp.pi, "e": sp.E, "infinity": sp.oo, "minus_infinity": -sp.oo, "nan": sp.nan}

_NAMES = {operation.function: name for name, operation in OPERATIONS.items()} | {sp.gamma: "gamma"}
_CONSTANT_NAMES = {value: name for name, value in CONSTANTS.items()}
_NUMBERED = {"#": "coordinate", "!": "normal", "$": "constant", "%": "argument", "~": "variable", "&": "imaginary_unit"}
_CACHED = 200_000


def parts(expression: Expr) -> tuple[list[Any], list[Expr]]:
    """The outermost node in plain words and numbers, and its operands."""
    if expression.is_Symbol:
        if word := _NUMBERED.get(expression.name[0]):
            return [word, int(expression.name[1:])], []
        jet = jet_of(expression)
        return ["unknown", jet.unknown, list(jet.alpha), [list(pin) for pin in jet.place]], []
    if isinstance(expression, Data):
        return ["data", expression.content.digest], []
    if expression.func is Recalled:  # this and the next are only ever hashed
        return ["recalled"], list(expression.args)
    if isinstance(expression, Nonlocal):
        own: Integration = expression.integration
        return ["nonlocal", own.axis, own.on], [own.density, own.kernel, *own.bounds]
    if expression.is_Rational:
        return ["rational", int(expression.p), int(expression.q)], []
    if expression.is_Float:
        return ["float", float(expression)], []
    if name := _NAMES.get(expression.func):
        return [name], list(expression.args) if OPERATIONS[name].operands else sorted(expression.args, key=digest)
    if expression.func in NUMERIC or not type(expression).__module__.startswith("sympy."):
        raise LookupError(f"{expression.func} needs a name in OPERATIONS")
    return [_CONSTANT_NAMES.get(expression, "nan")], []  # sympy brings in others only for values that are not real


@lru_cache(_CACHED)
def digest(expression: Expr) -> str:
    """A hash of each node with its operands' hashes, so that shared parts are hashed once."""
    node, operands = parts(expression)
    return hashlib.sha256(json.dumps([*node, *map(digest, operands)]).encode()).hexdigest()
