"""The functions that expressions may call."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from cmfn_cli.symbolic.piecewise import Nearest, Recalled, SinPi, Sought, Tabulated, floor, sine_of_half_turns
from cmfn_cli.symbolic.symbols import Expr, Where


class Exp(sp.Function):
    """Unlike sympy's, it never turns exp(1000.0*x - 1000.0) into zero times infinity."""

    @classmethod
    def eval(cls, argument: Expr) -> Expr | None:
        return sp.S.One if argument.is_Number and not argument else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return self


class Gamma(sp.Function):
    """Unlike sympy's, it never expands a large integer argument into a factorial."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return self * Polygamma(0, self.args[0])


class Atan2(sp.Function):
    """Unlike sympy's, it stays as it is when an argument is zero."""

    def fdiff(self, argindex: int = 1) -> Expr:
        y, x = self.args
        return (x if argindex == 1 else -y) / (x**2 + y**2)


class Polygamma(sp.Function):
    def fdiff(self, argindex: int = 2) -> Expr:
        return Polygamma(self.args[0] + 1, self.args[1])


# Each function that can stand in an expression, with the NumPy or SciPy call that evaluates it.
NUMERIC: dict[Any, str] = {
    **{getattr(sp, name): f"np.{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")},
    **{getattr(sp, f"a{name}"): f"np.arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    Atan2: "np.arctan2",
    Exp: "np.exp",
    sp.Abs: "np.abs",
    Nearest: "np.rint",
    sp.erf: "special.erf",
    sp.erfc: "special.erfc",
    Gamma: "special.gamma",
    sp.gamma: "special.gamma",
    Polygamma: "special.polygamma",
    sp.besselj: "special.jv",
    sp.bessely: "special.yv",
    sp.besseli: "special.iv",
    sp.besselk: "special.kv",
    sp.airyai: "special.airy[0]",
    sp.airyaiprime: "special.airy[1]",
    sp.airybi: "special.airy[2]",
    sp.airybiprime: "special.airy[3]",
}
# sympy rewrites into these by itself, as in tan(x + pi/2).
RECIPROCALS = {sp.cot: sp.tan, sp.coth: sp.tanh}


_OWN: dict[Any, Callable[..., Any]] = {
    SinPi: sine_of_half_turns,
    **dict.fromkeys((Tabulated, Recalled, Sought), lambda function, *at: function(*at)),
}


def numeric(function: Any) -> Callable[..., Any]:
    if function in _OWN:
        return _OWN[function]
    if function in RECIPROCALS:
        return lambda value: 1 / numeric(RECIPROCALS[function])(value)
    if function not in NUMERIC:  # sympy brings in others only for values that are not real
        return lambda *_: np.float64("nan")
    module, name = NUMERIC[function].split(".")
    if module == "np":
        return getattr(np, name)
    from scipy import special  # slow to import, and most problems never need it

    if name.startswith("airy"):
        return lambda value: special.airy(value)[int(name[-2])]
    return getattr(special, name)


def _largest(*values: Expr) -> Expr:
    best = values[0]
    for value in values[1:]:
        best = Where(value - best, value, best)
    return best


def _smallest(*values: Expr) -> Expr:
    best = values[0]
    for value in values[1:]:
        best = Where(best - value, value, best)
    return best


_ONE_ARGUMENT: dict[str, Callable[[Expr], Expr]] = {
    **{
        name: getattr(sp, name)
        for name in (
            "sin",
            "cos",
            "tan",
            "sinh",
            "cosh",
            "tanh",
            "log",
            "erf",
            "erfc",
            "airyai",
            "airybi",
            "airyaiprime",
            "airybiprime",
        )
    },
    **{
        prefix + name: getattr(sp, "a" + name)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
        for prefix in ("a", "arc")
    },
    "exp": Exp,
    "ln": sp.log,
    "log10": lambda value: sp.log(value) / sp.log(10),
    "log2": lambda value: sp.log(value) / sp.log(2),
    "sqrt": sp.sqrt,
    "cbrt": lambda value: Where(value, value ** sp.Rational(1, 3), -((-value) ** sp.Rational(1, 3))),
    "cot": lambda value: 1 / sp.tan(value),
    "sec": lambda value: 1 / sp.cos(value),
    "csc": lambda value: 1 / sp.sin(value),
    "coth": lambda value: 1 / sp.tanh(value),
    "sech": lambda value: 1 / sp.cosh(value),
    "csch": lambda value: 1 / sp.sinh(value),
    "gamma": Gamma,
    "Ai": sp.airyai,
    "Bi": sp.airybi,
    "abs": lambda value: Where(value, value, -value),
    "sign": lambda value: Where(value, 1, Where(-value, -1, 0)),
    "heaviside": lambda value: Where(-value, 0, 1),
    "floor": floor,
    "ceil": lambda value: -floor(-value),
}
BESSEL = ("besselj", "bessely", "besseli", "besselk")

# name -> (builder, fewest arguments, most arguments)
CALLABLE: dict[str, tuple[Callable[..., Expr], int, int]] = {
    **{name: (builder, 1, 1) for name, builder in _ONE_ARGUMENT.items()},
    **{name: (getattr(sp, name), 2, 2) for name in BESSEL},
    "atan2": (Atan2, 2, 2),
    "mod": (lambda value, period: value - period * floor(value / period), 2, 2),
    "max": (_largest, 2, 6),
    "min": (_smallest, 2, 6),
}
