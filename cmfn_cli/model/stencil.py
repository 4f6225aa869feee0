"""A Form at given points: the linear map from derivatives of N to derivatives of the bulk term."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from cmfn_cli.arrays import Alpha, Array, placed, replaced, splits
from cmfn_cli.model.jets import Jets, closure
from cmfn_cli.symbolic.formulas import formula_axes, formulas_at

if TYPE_CHECKING:
    from cmfn_cli.symbolic.symbols import Expr, Pins
    from cmfn_cli.trial.form import Form, Rule

# For each place where N is needed: (derivative of the result, derivative of N) -> coefficient at each point.
Stencil = dict["Pins", dict[tuple[Alpha, Alpha], Any]]


def _empty() -> Stencil:
    return defaultdict(lambda: defaultdict(float))


def stencil(form: Form, points: Array, alphas: Sequence[Alpha]) -> Stencil:
    terms = _empty()
    terms[()].update({(alpha, alpha): 1.0 for alpha in alphas})
    if form.pin:
        for alpha, profile in formulas_at(points).derivatives(form.pin.profile, alphas).items():
            terms[form.pin.place][alpha, (0,) * len(alpha)] = -profile
    if form.weight != 1:
        terms = _weighed(terms, form.weight, points)
    for rule in form.projections:
        terms = _projected(terms, rule, points)
    return terms


def _weighed(terms: Stencil, weight: Expr, points: Array) -> Stencil:
    result, axes = _empty(), formula_axes(weight)
    for place, entries in terms.items():
        slopes = formulas_at(placed(points, place)).derivatives(weight, closure(inner for _, inner in entries))
        for (alpha, inner), coefficient in entries.items():
            for count, on_weight, rest in splits(inner):
                if all(axis in axes for axis, order in enumerate(on_weight) if order):
                    result[place][alpha, rest] += count * coefficient * slopes[on_weight]
    return result


def _projected(terms: Stencil, rule: Rule, points: Array) -> Stencil:
    """N minus the interpolant of its own traces along one axis."""
    result, axis = _empty(), rule.axis
    for place, entries in terms.items():
        evaluate = formulas_at(placed(points, place))
        for (alpha, inner), coefficient in entries.items():
            result[place][alpha, inner] += coefficient
            across = replaced((0,) * len(inner), axis, inner[axis])
            for functional, polynomial in zip(rule.functionals, rule.polynomials, strict=True):
                slope = evaluate.derivatives(polynomial, [across])[across]
                for position, order, factor in functional:
                    trace = tuple(sorted((dict(place) | {axis: position}).items()))
                    result[trace][alpha, replaced(inner, axis, order)] -= coefficient * factor * slope
    return result


def apply(terms: Stencil, inner: Callable[[Pins, list[Alpha]], Jets]) -> Jets:
    """`inner` gives N's derivatives at a place, with points along the last array axis."""
    result: Jets = {}
    for place, entries in terms.items():
        values = inner(place, sorted({alpha for _, alpha in entries}))
        for (alpha, source), coefficient in entries.items():
            term = (
                values[source] if isinstance(coefficient, float) and coefficient == 1 else coefficient * values[source]
            )
            result[alpha] = result[alpha] + term if alpha in result else term
    return result
