"""Interval arithmetic (Moore, 1966) on many boxes at once, with a bound on what could hide between sample points.

A function is *tame* on a box when its argument covers no more than a few of the function's own length scales, so
that three samples along each axis see whatever it does. What is not tame is *wild*, and that bound is carried up the
expression. Rounding is not directed: the bounds steer a search, and prove nothing at the last bit.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array
from cmfn_cli.symbolic.distant import Nonlocal
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.functions import Atan2, Exp, Gamma, Polygamma, numeric
from cmfn_cli.symbolic.piecewise import Nearest, Recalled, SinPi, Sought, Tabulated, kink_factor, passes_knot
from cmfn_cli.symbolic.splines import Spline
from cmfn_cli.symbolic.symbols import Expr, Where, coordinate, nodes, symbols_in

HUGE = float(np.finfo(float).max)  # stands for infinity, so that zero times it is zero
_TAME_EXPONENT = 10.0  # over this range of z, some sample sees a tenth of the peak of exp(z) or sech(z)^2
_TAME_RATIO = 3.0  # the same for the logarithm of the argument of a power, whose tails are long
_TAME_PHASE = 4.0  # under one period, for special functions that are enclosed by sampling
_LOW_DEGREE = 8  # a whole power up to this has no narrow peak
_SLOPE_GAIN = 8.0  # the steepest slope of a tame function over its mean slope
_SPECIAL_SAMPLES = 9


class Range(NamedTuple):
    """Bounds on each box. `spread` and `wild` have a row for each axis, and say which axis is to blame."""

    low: Any
    high: Any
    spread: Any = 0.0  # roughly, how far the value moves along the axis
    wild: Any = 0.0  # how far it could move between samples

    @property
    def width(self) -> Any:
        return _capped(self.high - self.low)

    @property
    def magnitude(self) -> Any:
        return np.maximum(-self.low, self.high)

    @property
    def least(self) -> Any:
        """The smallest absolute value."""
        return np.maximum(np.maximum(self.low, -self.high), 0.0)

    @property
    def straddles(self) -> Any:
        """Whether the test `value > 0` is undecided."""
        return (self.low <= 0) & (self.high > 0)


def _capped(value: Any) -> Any:
    return np.fmin(value, HUGE)  # nan becomes unbounded too


def _bounded(low: Any, high: Any, spread: Any, wild: Any) -> Range:
    low = np.minimum(np.fmax(low, -HUGE), HUGE)
    high = np.maximum(np.fmin(high, HUGE), -HUGE)
    return Range(low, high, _capped(spread), _capped(wild))


def _shares(spread: Any) -> Any:
    return spread / np.maximum(np.max(spread, axis=0), 1e-300) if np.ndim(spread) else 0.0


def _add(a: Range, b: Range) -> Range:
    return _bounded(a.low + b.low, a.high + b.high, a.spread + b.spread, a.wild + b.wild)


def _multiply(a: Range, b: Range) -> Range:
    corners = (a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high)
    first, second = a.magnitude, b.magnitude
    return _bounded(
        reduce(np.minimum, corners),
        reduce(np.maximum, corners),
        first * b.spread + second * a.spread,
        first * b.wild + second * a.wild,
    )


def _image(z: Range, low: Any, high: Any, tame: Any) -> Range:
    """A function of z, given its bounds and the boxes on which it is tame."""
    bounds = _bounded(low, high, 0.0, 0.0)
    spread = bounds.width * _shares(z.spread)
    inherited = bounds.width * np.minimum(_SLOPE_GAIN * (z.wild / np.maximum(z.width, 1e-300)), 1.0)
    return bounds._replace(spread=spread, wild=np.where(tame, inherited, spread))


def _between_ends(function: Callable[[Any], Any], z: Range, tame: Any, ends: Any = None) -> Range:
    first, second = map(function, ends or (z.low, z.high))
    return _image(z, np.minimum(first, second), np.maximum(first, second), tame)


def _log_ratio(z: Range) -> Any:
    return np.log(z.magnitude / z.least)


def _power(z: Range, exponent: float) -> Range:
    whole = exponent == int(exponent)
    if not whole:
        z = z._replace(low=np.maximum(z.low, 0.0), high=np.maximum(z.high, 0.0))
    tame = _log_ratio(z) <= min(_TAME_RATIO, _TAME_EXPONENT / abs(exponent)) if exponent else True
    tame = tame | (whole and 0 < exponent <= _LOW_DEGREE)
    if not whole or exponent % 2 == 0:
        return _between_ends(lambda value: value**exponent, z, tame, (z.least, z.magnitude))
    if exponent > 0:
        return _between_ends(lambda value: value**exponent, z, tame)
    low = np.where((z.low < 0) & (z.high >= 0), -HUGE, z.high**exponent)
    return _image(z, low, np.where((z.low <= 0) & (z.high >= 0), HUGE, z.low**exponent), tame)


# Each wave's period, and a place where it is 1.
_WAVES: dict[Any, tuple[float, float]] = {sp.sin: (2 * np.pi, np.pi / 2), sp.cos: (2 * np.pi, 0.0), SinPi: (2.0, 0.5)}


def _wave(function: Any, z: Range) -> Range:
    """It cannot hide however fast it is, since samples would show it as noise."""
    period, crest = _WAVES[function]
    first, second = map(numeric(function), (z.low, z.high))  # as it is evaluated, so that signs agree at its zeros

    def reaches(phase: float) -> Any:
        return np.floor((z.high - phase) / period) > np.floor((z.low - phase) / period)

    low = np.where(reaches(crest + period / 2), -1.0, np.minimum(first, second))
    found = _image(z, low, np.where(reaches(crest), 1.0, np.maximum(first, second)), True)
    return found._replace(wild=np.minimum(z.wild * (2 * np.pi / period), found.width))


def _identity(value: Any) -> Any:
    return value


def _beside_one(value: Any) -> Any:
    return 2 * np.arctanh(value)


# Each monotone function: its domain, a coordinate in which its length scale is constant, and its tame range there.
_LINE, _UNIT = (-HUGE, HUGE), (-1.0, 1.0)
_MONOTONE: dict[Any, tuple[tuple[float, float], Callable[[Any], Any], float]] = {
    **dict.fromkeys((Exp, sp.exp, sp.sinh, sp.tanh), (_LINE, _identity, _TAME_EXPONENT)),
    **dict.fromkeys((sp.erf, sp.erfc), (_LINE, lambda value: value * np.abs(value), _TAME_EXPONENT)),
    **dict.fromkeys((sp.atan, sp.asinh), (_LINE, np.arcsinh, _TAME_RATIO)),
    **dict.fromkeys((sp.asin, sp.acos, sp.atanh), (_UNIT, _beside_one, _TAME_RATIO)),
    sp.log: ((0.0, HUGE), np.log, _TAME_RATIO),
    sp.acosh: ((1.0, HUGE), lambda value: np.log(value - 1), _TAME_RATIO),
}


def _monotone(function: Any, z: Range) -> Range:
    domain, natural, reach = _MONOTONE[function]
    ends = np.clip(z.low, *domain), np.clip(z.high, *domain)
    return _between_ends(numeric(function), z, natural(ends[1]) - natural(ends[0]) <= reach, ends)


def _special(function: Any, orders: list[Range], z: Range) -> Range:
    """Bessel, Airy and gamma functions, by sampling. Where samples could mislead, nothing is claimed."""
    fractions = np.linspace(0, 1, _SPECIAL_SAMPLES)[:, None]
    values = numeric(function)(*(order.low for order in orders), z.low * (1 - fractions) + z.high * fractions)
    tame = z.width <= _TAME_PHASE
    if function in (sp.bessely, sp.besselk):
        tame = tame & (_log_ratio(z) <= _TAME_RATIO)
    elif function in (Gamma, sp.gamma, Polygamma):
        beside_poles = _wave(SinPi, z)
        tame = tame & (np.where(z.low > 0, _log_ratio(z), _log_ratio(beside_poles)) <= _TAME_RATIO)
    steady = (z.low >= 0) & (function not in (sp.besselj, sp.bessely, Gamma, sp.gamma))  # monotone there
    slack = np.where(steady, 0.0, np.where(tame, np.abs(np.diff(values, 2, axis=0)).max(axis=0), HUGE))
    return _image(z, values.min(axis=0) - slack, values.max(axis=0) + slack, tame)


def _tabulated(spline: Spline, arguments: list[Range]) -> Range:
    """By sampling, within the two pieces along each axis that a box may reach. Across more, by the pieces' extremes."""
    low, high = (np.broadcast_arrays(*(np.atleast_1d(each[side]) for each in arguments)) for side in (0, 1))
    first, last = spline.pieces(low), spline.pieces(high)
    fractions = np.linspace(0, 1, _SPECIAL_SAMPLES)
    lines = []
    for edges, start, end, piece in zip(spline.edges, low, high, first, strict=True):
        knot = np.clip(np.r_[edges, np.inf][piece], start, end)
        lines.append(np.r_[np.outer(1 - fractions, start) + np.outer(fractions, end), knot[None]])
    values = spline(*(each.reshape(-1, *[1] * (len(lines) - 1 - k), len(knot)) for k, each in enumerate(lines)))
    values = values.reshape(-1, len(knot))
    is_tame = (np.subtract(last, first) <= 1).all(axis=0)
    slack = np.ptp(values, axis=0) / _SPECIAL_SAMPLES * (max(spline.coefficients.shape[len(lines) :]) > 2)
    least, most = (bound(values, axis=0) for bound in (np.min, np.max))
    overall = _extremes(spline)
    least = np.where(is_tame, least - slack, np.minimum(least, overall[0]))
    most = np.where(is_tame, most + slack, np.maximum(most, overall[1]))
    return _image(reduce(_add, arguments), least, most, is_tame)


def _recalled(function: Any, arguments: list[Range]) -> Range:
    """By sampling along a diagonal. It was searched for what could hide when it was made."""
    fractions = np.linspace(0, 1, _SPECIAL_SAMPLES)[:, None]
    values = function(*(each.low * (1 - fractions) + each.high * fractions for each in arguments))
    slack = np.ptp(values, axis=0) / 2
    return _image(reduce(_add, arguments), values.min(axis=0) - slack, values.max(axis=0) + slack, True)


@lru_cache(100)
def _extremes(spline: Spline) -> tuple[float, float]:
    fractions = np.linspace(0, 1, _SPECIAL_SAMPLES)[:, None]
    stops = (np.union1d(edges, origins) for edges, origins in zip(spline.edges, spline.origins, strict=True))
    lines = [np.r_[(each[:-1] + fractions * np.diff(each)).ravel(), each[-1]] for each in stops]
    values = spline(*np.meshgrid(*lines, sparse=True))
    slack = np.ptp(values) / _SPECIAL_SAMPLES
    return float(values.min() - slack), float(values.max() + slack)


def _angle(y: Range, x: Range) -> Range:
    corners = [np.arctan2(up, across) for up in (y.low, y.high) for across in (x.low, x.high)]
    radius = _add(_power(x, 2), _power(y, 2))
    cut = (x.low < 0) & (y.low < 0) & (y.high >= 0)
    around = cut | (radius.low == 0)
    low = np.where(around, -np.pi, reduce(np.minimum, corners))
    high = np.where(around, np.pi, reduce(np.maximum, corners))
    smooth = _image(_add(x, y), low, high, _log_ratio(radius) <= _TAME_RATIO)
    return smooth._replace(wild=np.where(cut & (x.high < 0), 2 * np.pi * _shares(y.spread), smooth.wild))


def _are_alike(first: Range, second: Range) -> Any:
    """Whether two pieces of a table differ so little that samples of either say enough of the other."""
    least, most = (pick(first.magnitude, second.magnitude) for pick in (np.minimum, np.maximum))
    flattest, steepest = (pick(first.width, second.width) for pick in (np.minimum, np.maximum))
    return (steepest <= _SLOPE_GAIN * flattest) & (most <= _SLOPE_GAIN * least)


def _either(node: Expr, switch: Range, above: Range, below: Range, followed: Any) -> Range:
    if (factor := kink_factor(node)) is None:
        low = np.minimum(above.low, below.low)
        high = np.maximum(above.high, below.high)
        jump = _capped(np.maximum(above.high - below.low, below.high - above.low))
    else:
        pick = np.maximum if factor > 0 else np.minimum
        low = pick(above.low, below.low)
        high = pick(above.high, below.high)
        low = np.maximum(low, 0.0) if factor == 2 and node.args[1] == node.args[0] else low
        jump = _capped(abs(factor) * np.minimum(switch.high, -switch.low))
    crossing = jump * _shares(switch.spread)
    followed = followed | (_are_alike(above, below) if passes_knot(node) else np.False_)
    both = Range(low, high, above.spread + below.spread + crossing, above.wild + below.wild + crossing * ~followed)
    parts = zip(both, above, below, strict=True)
    return _bounded(*(np.where(switch.straddles, a, np.where(switch.low > 0, b, c)) for a, b, c in parts))


_ELEMENTARY: dict[Any, Callable[[Range], Range]] = {
    Nearest: lambda z: _between_ends(np.rint, z, np.rint(z.low) == np.rint(z.high)),
    sp.tan: lambda z: _multiply(_wave(sp.sin, z), _power(_wave(sp.cos, z), -1)),
    sp.cot: lambda z: _multiply(_wave(sp.cos, z), _power(_wave(sp.sin, z), -1)),
    sp.coth: lambda z: _power(_monotone(sp.tanh, z), -1),
    sp.cosh: lambda z: _between_ends(np.cosh, z, z.width <= _TAME_EXPONENT, (z.least, z.magnitude)),
    sp.Abs: lambda z: _image(z, z.least, z.magnitude, z.least > 0),
}


def is_steep(node: Expr) -> bool:
    """Whether this node itself can be wild on some box."""
    if node.is_Pow:
        return bool(symbols_in(node)) and not (node.exp.is_Integer and 0 < node.exp <= _LOW_DEGREE)
    return bool(
        node.is_Function and node.func not in (sp.sin, sp.cos, SinPi, Nonlocal, Recalled, Sought) and symbols_in(node)
    )


@lru_cache(10_000)
def steep_nodes(expression: Expr) -> tuple[Expr, ...]:
    return tuple(filter(is_steep, nodes(expression)))


def coordinate_ranges(low: Array, high: Array) -> dict[Expr, Range]:
    """For boxes given by their corners, one to a row."""
    widths = np.eye(low.shape[1])[:, :, None] * (high - low).T
    return {coordinate(axis): Range(low[:, axis], high[:, axis], spread) for axis, spread in enumerate(widths)}


class Enclosure:
    """Encloses expressions, given the ranges of their symbols, and of any sub-expressions already known.

    `followed` says which switches the caller has cut along, so that their jumps hide nothing.
    """

    def __init__(self, ranges: Mapping[Expr, Range], followed: Callable[[Expr], bool] = lambda _: False) -> None:
        self._ranges, self._followed = dict(ranges), followed

    def __call__(self, expression: Expr) -> Range:
        with np.errstate(all="ignore"):
            return self._range(expression)

    def _range(self, node: Expr) -> Range:
        if (found := self._ranges.get(node)) is None:
            found = self._ranges[node] = self._worked_out(node)
        return found

    def _worked_out(self, node: Expr) -> Range:
        if not symbols_in(node):
            return _bounded(value := np.float64(_constant(node)), value, 0.0, 0.0)
        if node.is_Symbol:
            raise KeyError(node)
        if isinstance(node, Tabulated | Recalled):
            enclosed = _tabulated if isinstance(node, Tabulated) else _recalled
            return enclosed(node.args[0].content, [self._range(part) for part in node.args[1:]])
        parts = [self._range(part) for part in node.args]
        if node.is_Add or node.is_Mul:
            return reduce(_add if node.is_Add else _multiply, parts)
        if node.is_Pow and symbols_in(node.exp):
            return _monotone(Exp, _multiply(parts[1], _monotone(sp.log, parts[0])))
        if node.is_Pow:
            return _power(parts[0], float(parts[1].low))
        if node.func is Where:
            return _either(node, parts[0], parts[1], parts[2], self._followed(node.args[0]))
        if node.func is Atan2:
            return _angle(*parts)
        if node.func in _MONOTONE:
            return _monotone(node.func, parts[0])
        if node.func in _WAVES:
            return _wave(node.func, parts[0])
        if node.func in _ELEMENTARY:
            return _ELEMENTARY[node.func](parts[0])
        return _special(node.func, parts[:-1], parts[-1])


_constant = lru_cache(10_000)(value_of)
