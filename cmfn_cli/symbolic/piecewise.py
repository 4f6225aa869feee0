"""Functions with many smooth pieces: floor, and tables.

Each is written as a switch between two functions, one that holds on the even pieces and one on the odd. Both stay
smooth well beyond their own pieces, so that breaks, events and the search between points treat them like any `where`.
"""

from functools import lru_cache

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array
from cmfn_cli.symbolic.series import Series
from cmfn_cli.symbolic.splines import Spline
from cmfn_cli.symbolic.symbols import Data, Expr, Where, nodes, number


class Nearest(sp.Function):
    """The nearest whole number. It is used only well away from its jumps."""

    @classmethod
    def eval(cls, argument: Expr) -> Expr | None:
        return number(float(np.rint(float(argument)))) if argument.is_Number else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return sp.S.Zero


def sine_of_half_turns(value: Array) -> Array:
    whole = np.rint(value)
    return np.sin(np.pi * (value - whole)) * (1 - 2 * (whole % 2))


class SinPi(sp.Function):
    """sin(pi z), which is exactly zero at whole numbers."""

    @classmethod
    def eval(cls, argument: Expr) -> Expr | None:
        return number(float(sine_of_half_turns(np.array(float(argument))))) if argument.is_Number else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return sp.pi * sp.cos(sp.pi * self.args[0])


def floor(value: Expr) -> Expr:
    even, odd = (2 * Nearest((value - parity - sp.S.Half) / 2) + parity for parity in (0, 1))
    return Where(SinPi(value), even, Where(-SinPi(value), odd, Nearest(value)))


class Tabulated(sp.Function):
    """Tabulated(Data(spline), arguments...)."""

    @classmethod
    def eval(cls, data: Data, *arguments: Expr) -> Expr | None:
        if not data.content.coefficients.any():
            return sp.S.Zero
        is_constant = all(each.is_Number for each in arguments)
        return number(float(data.content(*map(float, arguments)))) if is_constant else None

    @property
    def spline(self) -> Spline:
        return self.args[0].content

    def fdiff(self, argindex: int = 2) -> Expr:
        return Tabulated(_derivative(self.args[0], argindex - 2), *self.args[1:])


class Recalled(sp.Function):
    """Recalled(Data(function), position...) is a smooth function that is known only by its values and derivatives."""

    def fdiff(self, argindex: int = 2) -> Expr:
        return self.func(Data(self.args[0].content.derivative(argindex - 2)), *self.args[1:])


class Sought(Recalled):
    """Sought(Data(series), arguments...) is an unknown function of a fit, as it now stands."""

    @property
    def series(self) -> Series:
        return self.args[0].content


@lru_cache(1000)
def _derivative(data: Data, axis: int) -> Data:
    return Data(data.content.derivative(axis))


def tabulated(spline: Spline, arguments: list[Expr], axis: int = 0) -> Expr:
    if axis == len(arguments):
        return Tabulated(Data(spline), *arguments)
    even, odd = (tabulated(spline.alternate(axis, parity), arguments, axis + 1) for parity in (0, 1))
    return Where(Tabulated(Data(spline.zigzag(axis)), arguments[axis]), odd, even)


@lru_cache(10_000)
def passes_knot(node: Expr) -> bool:
    """Whether this switch only passes from one piece of a table, or of its derivative, to the next."""
    switch = node.args[0]
    branches = (each for each in node.args[1:] if each != 0)
    is_zigzag = isinstance(switch, Tabulated) and switch.spline.table < 0
    return is_zigzag and all(isinstance(b, Tabulated) or (isinstance(b, Where) and passes_knot(b)) for b in branches)


def is_table(node: Expr) -> bool:
    """Whether it does, and the pieces meet."""
    return passes_knot(node) and all(each.spline.smoothness for each in nodes(node, Tabulated))


@lru_cache(10_000)
def kink_factor(node: Expr) -> float | None:
    """For abs, min and max, whose branches meet where they switch: their difference over the switch."""
    switch, above, below = node.args
    return next((factor for factor in (1, -1, 2, -2) if above - below - factor * switch == 0), None)


def is_jump(node: Expr) -> bool:
    """Whether the branches of a switch may differ where it changes sign."""
    return kink_factor(node) is None and not is_table(node)
