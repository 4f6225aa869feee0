"""What the coefficients say about an infinite axis, before anything is solved."""

import math
from typing import NamedTuple

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, lengths
from cmfn_cli.geometry.maps import AxisMap
from cmfn_cli.problem.definition import Problem
from cmfn_cli.symbolic.calculus import expanded, partial
from cmfn_cli.symbolic.distant import Integral, Moved, Over, outermost
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.functions import Exp, Gamma
from cmfn_cli.symbolic.symbols import (
    Expr,
    Where,
    at,
    axes_in,
    constant_values,
    coordinate,
    is_known,
    jets_in,
    nodes,
    number,
    symbols_in,
)

_DISTANCES = np.geomspace(1e-30, 1e30, 400)
_FURTHEST = 1e20  # an effect that is still growing there has no bound
_NOTABLE = 1e-4  # of the greatest effect, for a part of a source to count
_REACH = 2.0  # the scale of the map, in distances at which the terms balance
_SPANS, _GROWS = np.array([0.11, 0.23, 0.47, 0.97, 1e9]), 1e3  # in scales; and the last size over the usual
_HUGE, _SETTLED = 1e40, 1e15  # its seventh power still has a value; and beside 1, this one's inverse is nothing
_EXPLOSIVE = (Exp, sp.exp, sp.cosh, sp.sinh, sp.besseli, sp.airybi, Gamma)


def _local(residual: Expr) -> Expr:
    return expanded(residual).xreplace(dict.fromkeys(outermost(residual, (Integral, Over, Moved)), sp.S.One))


class _Terms(NamedTuple):
    """Their sizes at each distance, for unknowns that change by 1 over it."""

    leading: Array
    others: Array
    source: Array


def _terms(problem: Problem, residual: Expr, axis: int, positions: Array) -> _Terms:
    points = np.tile(problem.domain.sample(1)[0], (len(_DISTANCES), 1))
    points[:, axis] = positions
    spans = np.tile(np.nan_to_num(lengths(problem.box), posinf=np.inf), (len(points), 1))
    spans[:, axis] = _DISTANCES
    jets, evaluate = jets_in(residual), Evaluator(points)
    values = {jet.symbol: np.prod(spans ** -np.array(jet.alpha, dtype=float), axis=1) for jet in jets}
    constants = constant_values([*problem.starts, 0.0, 0.0])
    slopes = evaluate.many([partial(residual, jet.symbol) for jet in jets], values | constants)
    terms = np.abs(slopes) * list(values.values())
    is_leading = np.array([jet.alpha[axis] for jet in jets]) == max(jet.alpha[axis] for jet in jets)
    source = evaluate(residual, dict.fromkeys(values, np.float64(0)) | constants)
    return _Terms(terms[is_leading].sum(axis=0), terms[~is_leading].sum(axis=0), np.abs(source))


def _balance(terms: _Terms) -> float:
    """The least distance over which the other terms outweigh the highest derivative; 0 if they never do."""
    ratios = terms.others / terms.leading
    # Terms such as u'/r keep step with the highest at every distance.
    outweighs = ratios > 1 + 2 * np.minimum.accumulate(np.nan_to_num(ratios, nan=np.inf))
    return float(_DISTANCES[first]) if (first := outweighs.argmax()) else 0.0


def _source_reach(terms: _Terms) -> float:
    """The distance over which the source has most of its effect, or its furthest part does; 0 if that has no bound.

    A map of a far smaller scale would not show it, however faint, and it may still bend the whole solution.
    """
    effects = np.nan_to_num(terms.source / (terms.leading + terms.others), posinf=0.0)
    to_come = np.maximum.accumulate(effects[::-1])[::-1]
    is_before_a_peak = (to_come > _NOTABLE * to_come[0]) & (effects < to_come / 2)
    first = np.flatnonzero(is_before_a_peak).max(initial=-1) + 1
    return float(_DISTANCES[first]) if first and _DISTANCES[first] < _FURTHEST else 0.0


def first_map(problem: Problem, axis: int) -> AxisMap:
    low, high = problem.box[axis]
    is_open = (math.isinf(low), math.isinf(high))
    centre = next(filter(math.isfinite, (low, high)), 0.0)
    local = [_local(each.residual) for each in problem.equations]
    with np.errstate(all="ignore"):
        terms = [
            _terms(problem, each, axis, centre + side * _DISTANCES)
            for each in local
            for side, is_own in zip((-1, 1), is_open, strict=True)
            if is_own and jets_in(each)
        ]
        balances = list(filter(None, map(_balance, terms)))
        reach = max(map(_source_reach, terms), default=0.0)
    distance = max(float(np.median(balances or [0.0])), reach)
    return AxisMap(is_open, centre, rounded(_REACH * distance) if distance else abs(centre) or 1.0)


def rounded(scale: float) -> float:
    """To one digit, so that rounding errors cannot change the map."""
    return float(f"{scale:.0e}")


def bounded(problem: Problem, residual: Expr, own: AxisMap, axis: int) -> Expr:
    """Divided by the size of any coefficients that grow without bound, as a trap's potential does."""
    local = _local(residual)
    plain = {symbol: sp.S.One for symbol in symbols_in(local) if not is_known(symbol)}
    slopes = [partial(local, jet.symbol).xreplace(plain) / own.scale ** jet.alpha[axis] for jet in jets_in(local)]
    points = np.tile(problem.domain.sample(1), (len(_SPANS) * sum(own.is_open), 1))
    points[:, axis] = own.centre + own.scale * np.outer(np.array([-1, 1])[list(own.is_open)], _SPANS).ravel()
    sizes = np.abs(Evaluator(points).many(slopes)).reshape(len(slopes), -1, len(_SPANS))
    usual = float(np.max(np.median(sizes[..., :-1], axis=(1, 2)), initial=0.0))
    growing = [slope for slope, each in zip(slopes, sizes, strict=True) if not (each[:, -1] < _GROWS * usual).all()]
    if not growing or not 0 < usual < np.inf:
        return residual
    return residual / sp.sqrt(1 + sp.Add(*(each**2 for each in dict.fromkeys(growing))) / number(rounded(usual) ** 2))


def without_overflow(expression: Expr, own: AxisMap, axis: int) -> Expr:
    """Exponentials are held once they are vast, or sech(x) would end as infinity over infinity.

    All that have by then become vast or vanished are held at the same place, which keeps their ratios.
    """
    for side in (side for side, is_open in zip((-1, 1), own.is_open, strict=True) if is_open):
        positions = own.centre + side * own.scale * np.geomspace(1e-3, 1e17, 2000)
        evaluate = Evaluator(np.ones((len(positions), 1)) * np.eye(axis + 1)[axis] * positions[:, None])
        sizes: dict[Expr, Array] = {
            node: np.abs(evaluate(node))
            for node in nodes(expression)
            if node.func in _EXPLOSIVE or (node.is_Pow and axes_in(node.exp))
            if is_known(node) and axes_in(node) == (axis,)
        }
        held = {}
        while firsts := [
            int(np.argmin(each < _HUGE)) for each in sizes.values() if each[0] < _HUGE and not each[-1] < _HUGE
        ]:
            last = max(min(firsts) - 1, 0)
            place = float(f"{positions[last]:.4g}")
            for node, each in list(sizes.items()):
                if not 1 / _SETTLED < each[last] < _SETTLED or not each[last + 1] < _HUGE:
                    held[node] = Where(side * (coordinate(axis) - number(place)), at(node, ((axis, place),)), node)
                    del sizes[node]
        expression = expression.xreplace(held)
    return expression
