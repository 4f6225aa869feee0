"""Product integration: weights that integrate a known kernel against any piecewise polynomial.

The kernel is integrated adaptively, on panels that are halved until their moments settle and nothing can hide in them.
It may be singular at the bounds and on the diagonal. There a panel's positions are offsets from that point, which is
cancelled in the formula itself, and they are spaced by their logarithms; so even a power of -0.95 loses no digits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.polynomial import legendre

from cmfn_cli.arrays import Array, gauss
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.distant import VARIABLE
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.intervals import Enclosure, Range, steep_nodes
from cmfn_cli.symbolic.symbols import Expr, coordinate, size, symbols_in

_ACCURACY = 2e-15  # of the integral of a row's absolute value, that one panel may leave in doubt
_ROUNDING = 2e-14  # of a panel's own such integral
_LEAST_POINTS = 16  # of a panel
_DEEPEST = 700.0  # e-foldings toward a singular point, about as many as floating point has
_LOGARITHMIC = np.array([_DEEPEST, 220, 70, 22, 7, 2.5, 0.7])  # the first panels there
_MOST_HALVINGS, _MOST_PANELS = 50, 400  # and the most in hand for each row, on average
_AT_ONCE = 4000  # panels
_SMALL_FORMULA = 60  # nodes; a larger sum is not multiplied out
_DIVERGES = 1e-3  # of the integral: with more in doubt, it has no value
_TAIL = 30.0  # e-foldings of the offset that the last share stands for; a power of -0.95 needs 20
_DEFINITE, _LEAST_SIZE = 1e-11, 1e-3  # the relative doubt in a known integral, and its size if it cancels


class Diverges(Exception):
    """The kernel is not integrable, or too rough."""


class _Panels(NamedTuple):
    """Each runs from `start` to `end`, which are offsets from its anchor or, with a `sign`, their logarithms."""

    row: Array
    cell: Array
    anchor: Array  # an index into the anchors' formulas
    sign: Array
    start: Array
    end: Array

    def take(self, chosen: Array | slice) -> "_Panels":
        return _Panels(*(column[chosen] for column in self))

    def halves(self) -> "_Panels":
        middle = (self.start + self.end) / 2
        return _joined([self._replace(end=middle), self._replace(start=middle)])

    def offsets(self, fractions: Array) -> tuple[Array, Array]:
        """At these fractions of each panel, with their derivatives."""
        lengths = (self.end - self.start)[:, None]
        sign = self.sign[:, None]
        plain = self.start[:, None] + lengths * fractions
        grown = np.exp(np.where(sign, plain, 0.0))
        return np.where(sign, sign * grown, plain), lengths * grown


def _joined(parts: Sequence[_Panels]) -> _Panels:
    return _Panels(*map(np.concatenate, zip(*parts, strict=True)))


@lru_cache(1000)
def _around(kernel: Expr, anchor: Expr) -> Expr:
    """The kernel in the offset from an anchor, with sums multiplied out so that the anchor cancels."""

    def cancelled(node: Expr) -> Expr:
        if VARIABLE not in symbols_in(node) or node.is_Symbol:
            return node
        if node.is_Add and size(node) < _SMALL_FORMULA and node.is_polynomial() and sp.degree(node, VARIABLE) <= 4:
            return sp.expand(node)
        return node.func(*map(cancelled, node.args))

    return cancelled(kernel.xreplace({VARIABLE: anchor + VARIABLE})) if anchor != 0 else kernel


@cache
def _cardinal(count: int) -> Array:
    """Legendre coefficients of the polynomials that are 1 at one Gauss point and 0 at the others, one to a column."""
    nodes, weights = gauss(count)
    return (legendre.legvander(2 * nodes - 1, count - 1) * weights[:, None] * (2 * np.arange(count) + 1)).T


@dataclass
class _Kernel:
    formula: Expr
    anchors: list[Expr]  # zero, the two bounds, and the running coordinate
    points: Array
    constants: Mapping[Expr, Any]
    edges: Array
    count: int

    def __post_init__(self) -> None:
        self.places = np.array(Evaluator(self.points).many(self.anchors, self.constants))

    def first_panels(self) -> _Panels:
        """Cut at the edges, the bounds and the diagonal. Beside each of the last, offsets count from it."""
        low, high = np.sort(self.places[1:3], axis=0)
        rows = np.arange(len(self.points))
        stops = np.c_[np.tile(self.edges, (len(rows), 1)), self.places[1:].T]
        stops = np.sort(np.clip(stops, low[:, None], high[:, None]), axis=1)
        row, index = np.nonzero(np.diff(stops, axis=1) > 0)
        start, end = stops[row, index], stops[row, index + 1]
        cell = np.searchsorted(self.edges[1:-1], (start + end) / 2)
        halves = _Panels(row, cell, 0 * row, 0 * row, start, end).halves()
        halves = halves.take(halves.end > halves.start)
        middles = (halves.start + halves.end) / 2
        distances = np.abs(self.places[1:, halves.row] - middles)
        nearest = len(distances) - distances[::-1].argmin(axis=0)  # on a tie, the diagonal
        anchor = np.where(distances.min(axis=0) < 4 * (halves.end - halves.start), nearest, 0)
        origin = self.places[anchor, halves.row]
        return halves._replace(anchor=anchor, start=halves.start - origin, end=halves.end - origin)

    def moments(self, panels: _Panels) -> tuple[Array, Array]:
        """Against the Legendre polynomials of each panel's cell; and the integral of the absolute value."""
        if len(panels.row) > _AT_ONCE:
            parts = (self.moments(panels.take(slice(k, k + _AT_ONCE))) for k in range(0, len(panels.row), _AT_ONCE))
            moments, sizes = map(np.concatenate, zip(*parts, strict=True))
            return moments, sizes
        nodes, weights = gauss(max(self.count // 2 + _LEAST_POINTS // 2, _LEAST_POINTS))
        offsets, rates = panels.offsets(nodes)
        values = self.values(panels, offsets) * rates * weights
        values[~np.isfinite(values) & (panels.sign != 0)[:, None]] = 0  # where the offset is lost in rounding
        low = self.edges[panels.cell]
        width = np.diff(self.edges)[panels.cell]
        local = 2 * ((self.places[panels.anchor, panels.row] - low)[:, None] + offsets) / width[:, None] - 1
        return np.einsum("pq,pqk->pk", values, legendre.legvander(local, self.count - 1)), np.abs(values).sum(axis=1)

    def values(self, panels: _Panels, offsets: Array) -> Array:
        found = np.empty(offsets.shape)
        for anchor in np.unique(panels.anchor):
            own = panels.anchor == anchor
            evaluate = Evaluator.on_grid(list(self.points[panels.row[own]].T[:, :, None]))
            found[own] = evaluate(
                _around(self.formula, self.anchors[anchor]), {**self.constants, VARIABLE: offsets[own]}
            )
        return found

    def hidden(self, panels: _Panels) -> Array:
        """A bound on the integral of what could lie between the points."""
        found, is_graded = np.zeros(len(panels.row)), panels.sign != 0
        low, high = np.sort(panels.offsets(np.array([0.0, 1.0]))[0], axis=1).T
        for kind in np.unique(kinds := 2 * panels.anchor + is_graded) if steep_nodes(self.formula) else ():
            own = kinds == kind
            formula = _around(self.formula, self.anchors[kind // 2])
            ranges = {coordinate(k): Range(x, x) for k, x in enumerate(self.points[panels.row[own]].T)}
            ranges |= {name: Range(value, value) for name, value in self.constants.items()}
            ranges[VARIABLE] = Range(low[own], high[own], (high - low)[None, own])
            if kind % 2:
                enclose = Enclosure(ranges)
                ranges |= {node: enclose(node)._replace(wild=0.0) for node in _powers_of_offset(formula)}
            wild = Enclosure(ranges)(formula).wild
            found[own] = np.minimum(np.broadcast_to(wild, (1, own.sum()))[0], 1e250) * (high - low)[own]
        return found


@lru_cache(1000)
def _powers_of_offset(formula: Expr) -> list[Expr]:
    """And its logarithms. They hide nothing between points that are spaced by logarithms."""
    powers = (each for each in steep_nodes(formula) if each.func == sp.log or (each.is_Pow and each.exp.is_number))
    return [each for each in powers if partial(partial(each.args[0], VARIABLE), VARIABLE) == 0]


def _toward_anchors(panels: _Panels) -> _Panels:
    """For panels that end at their anchors: one for the outer half, and logarithmic ones for the inner."""
    far, steps = panels.start + panels.end, len(_LOGARITHMIC) - 1
    outer = panels._replace(
        start=np.minimum(far, far * np.exp(-_LOGARITHMIC[-1])), end=np.maximum(far, far * np.exp(-_LOGARITHMIC[-1]))
    )
    inner = panels.take(np.repeat(np.arange(len(far)), steps))
    stops = np.maximum(np.log(np.abs(far))[:, None] - _LOGARITHMIC, -_DEEPEST)
    signs = np.repeat(np.sign(far).astype(int), steps)
    return _joined([outer, inner._replace(sign=signs, start=stops[:, :-1].ravel(), end=stops[:, 1:].ravel())])


def product_weights(
    kernel: Expr,
    bounds: Sequence[Expr],
    axis: int,
    points: Array,
    edges: Array,
    count: int,
    constants: Mapping[Expr, Any],
) -> tuple[Array, Array]:
    """For each point, a weight for each of `count` Gauss points in each cell; and how far their sum may be off.

    Both are nan where the integral has no value.
    """
    with np.errstate(all="ignore"):
        own = _Kernel(kernel, [sp.S.Zero, *bounds, coordinate(axis)], points, constants, edges, count)
        moments, doubt, sizes = _settled(own)
    diverges = ~(np.isfinite(sizes) & (doubt <= _DIVERGES * sizes + 1e-300))
    moments[diverges] = doubt[diverges] = np.nan
    weights = (moments @ _cardinal(count)).reshape(len(points), -1)
    return weights * np.sign(own.places[2] - own.places[1])[:, None], doubt


def _settled(kernel: _Kernel) -> tuple[Array, Array, Array]:
    rows, panels = len(kernel.points), kernel.first_panels()
    total = np.zeros((rows, len(kernel.edges) - 1, kernel.count))
    doubt, taken = np.zeros((2, rows))
    whole = kernel.moments(panels)[0] if len(panels.row) else total[:0, 0]
    for depth in range(_MOST_HALVINGS if len(panels.row) else 0):
        halves = panels.halves()
        moments, sizes = (each.reshape(2, len(panels.row), -1) for each in kernel.moments(halves))
        size = sizes.sum(axis=0)[:, 0]
        scale = taken + np.bincount(panels.row, np.nan_to_num(size, posinf=0.0), rows)
        error = np.nan_to_num(np.abs(moments.sum(axis=0) - whole).max(axis=1), nan=np.inf)
        error = np.maximum(error * (error > _ROUNDING * size), kernel.hidden(panels))
        is_last = depth + 1 == _MOST_HALVINGS or len(panels.row) > _MOST_PANELS * rows + _AT_ONCE
        done = (error <= _ACCURACY * scale[panels.row]) | is_last
        np.add.at(total, (panels.row[done], panels.cell[done]), moments.sum(axis=0)[done])
        taken += np.bincount(panels.row[done], size[done], rows)
        doubt += np.bincount(panels.row[done], error[done], rows)
        touches = ~done & (panels.sign == 0) & (panels.anchor > 0) & (panels.start * panels.end == 0)
        halved = np.tile(~done & ~touches, 2)
        graded = _toward_anchors(panels.take(touches))
        panels = _joined([halves.take(halved), graded])
        whole = moments.reshape(len(halved), -1)[halved]
        if touches.any():
            whole = np.vstack([whole, kernel.moments(graded)[0]])
            doubt += _beyond_reach(kernel, graded.take(slice(touches.sum(), None, len(_LOGARITHMIC) - 1)))
        if not len(panels.row):
            break
    return total, doubt, taken


def _beyond_reach(kernel: _Kernel, deepest: _Panels) -> Array:
    """About what lies nearer to an anchor than any offset at which the kernel has a value."""
    top = deepest.end + _LOGARITHMIC[1]
    offsets = deepest._replace(end=top).offsets(np.linspace(0, 1, 300))[0]
    shares = np.abs(kernel.values(deepest, offsets) * offsets)
    left = shares[np.arange(len(shares)), np.isfinite(shares).argmax(axis=1)]
    return np.bincount(deepest.row, _TAIL * np.nan_to_num(left, nan=np.inf), len(kernel.points))


def definite(integrand: Expr, low: Expr, high: Expr) -> float:
    """Of a function of `VARIABLE` alone, to nearly all digits."""
    ends = np.sort(np.ravel(Evaluator(np.zeros((1, 0))).many([low, high])))
    weights, doubt = product_weights(integrand, [low, high], 0, ends[:1, None], ends, 1, {})
    if not doubt[0] <= _DEFINITE * max(abs(weights[0, 0]), _LEAST_SIZE):
        raise Diverges
    return float(weights[0, 0])
