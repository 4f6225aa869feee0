"""What the coefficients say about an infinite axis, before anything is solved."""

import math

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
    constant,
    coordinate,
    is_known,
    jets_in,
    nodes,
    number,
    symbols_in,
)

_DISTANCES = np.geomspace(1e-30, 1e30, 400)
_REACH = 2.0  # the scale of the map, in distances at which the terms balance
_SPANS, _GROWS = np.array([0.11, 0.23, 0.47, 0.97, 1e9]), 1e3  # in scales; and the last size over the usual
_HUGE, _SETTLED = 1e40, 1e15  # its seventh power still has a value; and beside 1, this one's inverse is nothing
_EXPLOSIVE = (Exp, sp.exp, sp.cosh, sp.sinh, sp.besseli, sp.airybi, Gamma)


def _local(residual: Expr) -> Expr:
    return expanded(residual).xreplace(dict.fromkeys(outermost(residual, (Integral, Over, Moved)), sp.S.One))


def _balance(problem: Problem, residual: Expr, axis: int, centre: float, side: int) -> float:
    """The least distance over which the other terms outweigh the highest derivative; nan if they never do."""
    points = np.tile(problem.domain.sample(1)[0], (len(_DISTANCES), 1))
    points[:, axis] = centre + side * _DISTANCES
    spans = np.tile(np.nan_to_num(lengths(problem.box), posinf=np.inf), (len(points), 1))
    spans[:, axis] = _DISTANCES
    jets = jets_in(residual)
    values = {jet.symbol: np.prod(spans ** -np.array(jet.alpha, dtype=float), axis=1) for jet in jets}
    starts = [*problem.starts, 0.0, 0.0]
    slopes = Evaluator(points).many(
        [partial(residual, jet.symbol) for jet in jets],
        values | {constant(index): np.float64(value) for index, value in enumerate(starts)},
    )
    terms = np.abs(slopes) * list(values.values())
    is_leading = np.array([jet.alpha[axis] for jet in jets]) == max(jet.alpha[axis] for jet in jets)
    ratios = terms[~is_leading].sum(axis=0) / terms[is_leading].sum(axis=0)
    # Terms such as u'/r keep step with the highest at every distance.
    outweighs = ratios > 1 + 2 * np.minimum.accumulate(np.nan_to_num(ratios, nan=np.inf))
    return float(_DISTANCES[outweighs.argmax()]) if outweighs.any() else math.nan


def first_map(problem: Problem, axis: int) -> AxisMap:
    low, high = problem.box[axis]
    is_open, centre = (math.isinf(low), math.isinf(high)), next(filter(math.isfinite, (low, high)), 0.0)
    local = [_local(each.residual) for each in problem.equations]
    with np.errstate(all="ignore"):
        distances = [
            _balance(problem, each, axis, centre, side)
            for each in local
            for side, is_own in zip((-1, 1), is_open, strict=True)
            if is_own and jets_in(each)
        ]
    found = [each for each in distances if each > _DISTANCES[0]]
    return AxisMap(is_open, centre, rounded(_REACH * float(np.median(found))) if found else abs(centre) or 1.0)


def rounded(scale: float) -> float:
    """To one digit, so that rounding errors cannot change a problem's fingerprint."""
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
