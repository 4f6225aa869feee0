"""Which conditions on the faces of a box can be built in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from cmfn_cli import limits
from cmfn_cli.arrays import Array, alpha_along, grid, lengths, placed, scattered
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.symbolic.calculus import is_linear, partial
from cmfn_cli.symbolic.distant import is_local
from cmfn_cli.symbolic.evaluate import Evaluator, value_of
from cmfn_cli.symbolic.piecewise import Sought
from cmfn_cli.symbolic.switches import aligned_breaks, switches_at
from cmfn_cli.symbolic.symbols import Expr, Jet, axes_in, contains, has_constants, jets_in, symbols_in, uses_normal
from cmfn_cli.symbolic.zeros import hazards, may_vanish_inside
from cmfn_cli.trial.form import Functional
from cmfn_cli.trial.interpolation import applied

_SPIKE = 1e13  # times the mean: such a value is a pole that rounding has missed
_ROUNDING = 2e-14  # relative: data that differ by less at a corner agree


@dataclass(frozen=True)
class Face:
    """A condition of the form: functional along one axis = datum."""

    condition: Condition
    unknown: int
    axis: int
    functional: Functional
    datum: Expr
    is_met: bool = False  # by the formula that G starts from


def linear_parts(condition: Condition) -> tuple[dict[Jet, float], Expr] | None:
    """Constant coefficients and the datum, if the condition is linear in one unknown and holds unmasked."""
    residual = condition.residual
    jets = jets_in(condition.residual)
    if (
        len({jet.unknown for jet in jets}) > 1
        or has_constants(residual)
        or contains(residual, Sought)  # a fit needs its row
        or not is_linear(residual)
        or not is_local(residual)
        or condition.mask != 1
    ):
        return None
    slopes = {jet: partial(residual, jet.symbol) for jet in jets}
    top = slopes[max(jets, key=lambda jet: jet.alpha)]
    if any(symbols_in(slope / top) for slope in slopes.values()):
        return None
    datum = -residual.xreplace({jet.symbol: sp.S.Zero for jet in jets}) / top
    return {jet: value_of(slope / top) for jet, slope in slopes.items()}, datum


def _outskirts(problem: Problem) -> Array:
    """Points that include the box's corners, edges and centre."""
    if len(problem.box) > limits.FEW_COORDINATES:
        low, high = np.array(problem.box).T
        points = scattered(problem.box, 2000)
        return np.vstack(
            [points, low + (high - low) * np.round(2 * (points[:500] - low) / (high - low)) / 2, low, high]
        )
    counts = 9 if len(problem.box) <= 3 else 3 if len(problem.box) <= 7 else 2
    return np.vstack([grid([np.linspace(*ends, counts) for ends in problem.box]), scattered(problem.box, 2000)])


def is_smooth(datum: Expr, problem: Problem, points: Array) -> bool:
    """G carries a datum across the whole domain, so it must have every derivative that the equations take."""
    if aligned_breaks(datum, problem.box) or switches_at(datum, points):
        return False
    highest = problem.orders.max(axis=0)
    alphas = [alpha_along(axis, order, len(highest)) for axis in axes_in(datum) for order in range(highest[axis] + 1)]
    values = Evaluator(points).derivatives(datum, alphas).values()
    return all(
        np.isfinite(value).all() and np.abs(value).max() < _SPIKE * (np.abs(value).mean() + 1e-300) for value in values
    )


def _extends(datum: Expr, problem: Problem) -> bool:
    """A kink, a jump or a pole in G would leave no trace in the residual."""
    has_pole = any(may_vanish_inside(each, problem.box) for each in hazards(datum))
    return not has_pole and is_smooth(datum, problem, _outskirts(problem))


def boundary_formula(unknown: int, problem: Problem) -> Expr:
    """The formula of its values on all sides, to stand for a Boolean sum that would triple with each axis; or zero."""
    is_usable = problem.is_beyond_grids and problem.is_plain and not problem.domain.region
    for condition in problem.as_stated.conditions if is_usable else ():
        is_value = condition.on and condition.jets == (Jet(unknown, (0,) * len(problem.box)),)
        parts = linear_parts(condition) if is_value else None
        if parts and not uses_normal(parts[1]) and _extends(parts[1], problem):
            return parts[1]
    return sp.S.Zero


def as_face(condition: Condition, problem: Problem, lifts: Sequence[Expr]) -> Face | None:
    """`lifts` are the formulas that each unknown's G starts from."""
    if condition.on or len(condition.pinned) != 1 or not (parts := linear_parts(condition)):
        return None
    (axis,), (coefficients, datum) = condition.pinned, parts
    if any(sum(jet.alpha) != jet.alpha[axis] for jet in coefficients):
        return None
    functional = tuple((jet.place[0][1], jet.alpha[axis], value) for jet, value in coefficients.items())
    unknown = next(iter(coefficients)).unknown
    is_met = applied(functional, axis, lifts[unknown]) == datum
    return Face(condition, unknown, axis, functional, datum, is_met) if is_met or _extends(datum, problem) else None


def agree(first: Face, second: Face, problem: Problem) -> bool:
    """Whether the data of two faces on different axes agree where the faces meet."""
    if first.is_met and second.is_met:
        return True
    points = scattered(problem.box, 24)
    spans = lengths(problem.box)
    values, scale = [], 0.0
    for face, other in ((first, second), (second, first)):
        value = np.zeros(len(points))
        for position, order, coefficient in face.functional:
            alpha = alpha_along(face.axis, order, len(spans))
            value += (
                coefficient
                * Evaluator(placed(points, [(face.axis, position)])).derivatives(other.datum, [alpha])[alpha]
            )
            inside = Evaluator(points).derivatives(other.datum, [alpha, alpha_along(0, 0, len(spans))])
            scale += abs(coefficient) * sum(
                np.abs(v).max() / spans[face.axis] ** (order - sum(a)) for a, v in inside.items()
            )
        values.append(value)
    rounding = _ROUNDING * float(np.max(np.abs(problem.box).max(axis=1) / spans))
    return bool(np.abs(values[0] - values[1]).max() <= rounding * scale)
