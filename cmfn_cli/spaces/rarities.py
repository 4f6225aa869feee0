"""Where a problem's formulas may do something that random points would miss."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, rms
from cmfn_cli.geometry.strata import Score, Stratum, climbed
from cmfn_cli.problem.definition import Domain
from cmfn_cli.spaces.scattered import holds, random_points
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.functions import Exp
from cmfn_cli.symbolic.intervals import Enclosure, coordinate_ranges, steep_nodes
from cmfn_cli.symbolic.symbols import Data, Expr, Where, axes_in, is_known, symbols_in

_WALKERS = 300
_MOST_SEARCHES = 24  # for single nodes or terms; any others are searched together
_NEAREST = 1e-13  # of an argument's usual size: as near to its zero as rounding allows


def _is_positional(expression: Expr) -> bool:
    return 0 < len(axes_in(expression)) == len(symbols_in(expression))


def _terms(expression: Expr) -> Iterator[Expr]:
    """The largest parts that depend on position alone, with sums taken apart."""
    if is_known(expression) and not expression.is_Add:
        yield expression
        return
    known = [part for part in expression.args if expression.is_Mul and is_known(part)]
    yield sp.Mul(*known)
    for part in expression.args:
        yield from _terms(part) if part not in known else ()


def _argument(node: Expr) -> Expr:
    arguments = [each for each in node.args if not isinstance(each, Data) and symbols_in(each)]
    return node.args[0] if isinstance(node, Where) else arguments[0]


def _nearness(node: Expr, usual: float, points: Array) -> Array:
    """Large toward the peak of an exponential, and toward the zero of any other function's argument."""
    values = Evaluator(points)(_argument(node))
    scores = values if node.func in (Exp, sp.exp) else -np.log(np.abs(values) + _NEAREST * usual)
    return np.nan_to_num(scores, nan=-1e300)


def _magnitude(terms: Sequence[Expr], points: Array) -> Array:
    sizes = np.sum(np.abs(np.nan_to_num(Evaluator(points).many(terms))), axis=0)
    return np.log(np.clip(sizes, 1e-300, 1e300))


def _scores(formulas: Sequence[Expr], domain: Domain, points: Array, axes: set[int]) -> list[Score]:
    def matters(expression: Expr) -> bool:
        return _is_positional(expression) and not axes.isdisjoint(axes_in(expression))

    enclose = Enclosure(coordinate_ranges(*Boxes.of(domain.box)))

    def is_wild(node: Expr) -> bool:
        if isinstance(node, Where):
            return bool(np.any(enclose(node.args[0]).straddles))
        return _is_positional(node) and bool(np.any(enclose(node).wild))

    steep = dict.fromkeys(node for formula in formulas for node in steep_nodes(formula))
    wild = [node for node in steep if matters(_argument(node)) and is_wild(node)]
    near = [partial(_nearness, node, rms(np.nan_to_num(Evaluator(points)(_argument(node))))) for node in wild]
    terms = list(dict.fromkeys(filter(matters, (term for formula in formulas for term in _terms(formula)))))
    groups = [terms[start::_MOST_SEARCHES] for start in range(min(len(terms), _MOST_SEARCHES))]
    together: list[Score] = [lambda at: np.sum([each(at) for each in near], axis=0)] if near[1:] else []
    return [*near[:_MOST_SEARCHES], *together, *(partial(_magnitude, group) for group in groups)]


def height(formulas: Sequence[Expr], points: Array, usual: Array) -> float:
    """How many times its usual size any known term reaches at these points; at least 1."""
    terms = list(filter(_is_positional, (term for formula in formulas for term in _terms(formula))))
    here, elsewhere = (np.abs(np.nan_to_num(Evaluator(each).many(terms))) for each in (points, usual))
    return max([1.0, *(own.max() / max(other.mean(), 1e-100) for own, other in zip(here, elsewhere, strict=True))])


def rarities(
    formulas: Sequence[Expr], domain: Domain, generator: np.random.Generator, axes: Sequence[int] = ()
) -> list[list[Stratum]]:
    """For each narrow node and each term, strata that cover the domain and close in on where it peaks or switches.

    With `axes`, only for those that vary along some of them.
    """
    points = random_points(domain, _WALKERS, generator)
    scores = _scores(formulas, domain, points, set(axes or range(len(domain.box))))
    return [climbed(points, score, partial(holds, domain), generator) for score in scores]
