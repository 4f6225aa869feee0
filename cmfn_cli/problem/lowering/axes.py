"""What an axis, a centre or a whole turn implies in curvilinear coordinates."""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from cmfn_cli.arrays import placed, replaced
from cmfn_cli.problem.definition import Condition, Domain, Problem
from cmfn_cli.symbolic.calculus import expanded, partial
from cmfn_cli.symbolic.distant import is_local
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import (
    Expr,
    Im,
    Jet,
    Pins,
    Re,
    Where,
    contains,
    coordinate,
    generic_values,
    jets_in,
)

_SAME_ANGLE = 1e-9
_BESIDE_AXIS = 1e-7  # of the radius
_SINGULAR = 1e-3  # a term this strong beside the axis, against the second derivative's, decides what happens there


def poles(domain: Domain) -> list[Pins]:
    """The faces of the box that are no boundary, but an axis or a centre."""
    frame, box = domain.directions, domain.box
    found: list[Pins] = [((frame.radius, 0.0),)] if frame.radius is not None and box[frame.radius][0] == 0 else []
    if (axis := frame.polar_angle) is not None:
        found += [((axis, end),) for end in box[axis] if abs(math.sin(end)) < _SAME_ANGLE]
    return found


def without_poles(problem: Problem) -> Problem:
    """No polynomial is quite the same for every angle at the centre, and 1/r² would magnify that without bound."""
    frame, equations = problem.domain.directions, problem.equations
    for axis in dict.fromkeys(axis for ((axis, _),) in poles(problem.domain)) if frame.angles else ():
        base = coordinate(axis) if axis == frame.radius else sp.sin(coordinate(axis))
        equations = tuple(replace(each, residual=_cleared(each.residual, base)[0]) for each in equations)
    return replace(problem, equations=equations)


def _cleared(node: Expr, base: Expr) -> tuple[Expr, int]:
    """The node times the least power of the base that leaves no negative one in its sums and products; and that."""
    if node.is_Pow and node.exp.is_Integer and (node.base == base or node.exp > 0):
        inner, power = _cleared(node.base, base)
        return (inner**node.exp, power * int(node.exp)) if node.exp > 0 else (sp.S.One, -int(node.exp))
    if not (node.is_Add or node.is_Mul):
        return node, 0
    parts, powers = zip(*(_cleared(part, base) for part in node.args), strict=True)
    if node.is_Mul:
        return sp.Mul(*parts), sum(powers)
    return sp.Add(*(part * base ** (max(powers) - own) for part, own in zip(parts, powers, strict=True))), max(powers)


def with_whole_turn(problem: Problem) -> Problem:
    """An angle that goes all the way round is periodic, unless it has conditions of its own."""
    axis = problem.domain.directions.azimuth
    if axis is None or abs(np.ptp(problem.box[axis]) - 2 * math.pi) > _SAME_ANGLE or not problem.orders[:, axis].any():
        return problem
    is_free = not any(len(place) == 1 and place[0][0] == axis for c in problem.conditions for place in c.places)
    return replace(problem, periodic=tuple(sorted({*problem.periodic, axis}))) if is_free else problem


def without_axis_slopes(problem: Problem) -> Problem:
    """Where the solution may vary with an angle, a zero slope at the centre can only mean that it is smooth there."""
    frame = problem.domain.directions
    if frame.radius is None or not frame.angles:
        return problem
    slope = replaced((0,) * len(problem.box), frame.radius, 1)
    centre = ((frame.radius, 0.0),)
    slopes = {Jet(unknown, slope, centre).symbol for unknown in range(len(problem.names.unknowns))}
    kept = (each for each in problem.conditions if each.residual.as_coeff_Mul()[1] not in slopes)
    return replace(problem, conditions=tuple(kept))


def with_axis(problem: Problem) -> Problem:
    """Boundedness would do, but a march is far quicker with the condition that it implies, and a region needs one."""
    frame, domain = problem.domain.directions, problem.domain
    centre = next(iter(poles(domain)), None)
    if not centre or frame.angles or not (domain.region or len(domain.space) < len(problem.box)):
        return problem
    conditions = list(problem.conditions)
    if domain.region:
        off_axis = coordinate(centre[0][0]) - 1e-9 * domain.region.size
        conditions = [replace(c, mask=Where(off_axis, c.mask, 0)) if c.on else c for c in conditions]
    given = {jet.unknown for each in conditions if each.places == (centre,) for jet in jets_in(each.residual)}
    reaches_axis = domain.contains(placed(domain.sample(2000), centre)).any()
    for unknown in set(range(len(problem.names.unknowns))) - given if reaches_axis else ():
        if jet := _vanishing_on_axis(problem, unknown, centre):
            text = f"{problem.names.of_jet(jet)} = 0, as on any axis"
            conditions.append(Condition(text, problem.equations[0].place, jet.symbol, is_optional=True))
    return replace(problem, conditions=tuple(conditions))


def _vanishing_on_axis(problem: Problem, unknown: int, centre: Pins) -> Jet | None:
    """The value, for a vector's component across the axis; else the slope, unless some term is singular there."""
    ((axis, _),), zero = centre, (0,) * len(problem.box)
    second = Jet(unknown, replaced(zero, axis, 2))
    value = Jet(unknown, zero)
    own = [expanded(each.residual) for each in problem.equations if second in jets_in(expanded(each.residual))]
    if not own or problem.orders[unknown, axis] != 2 or not is_local(own[0]) or contains(own[0], Re | Im):
        return None
    points = problem.domain.sample(20)
    span = np.median(points[:, axis])
    evaluate = Evaluator(placed(points, [(axis, radius := _BESIDE_AXIS * span)]))
    values = generic_values(own[0])
    source = own[0].xreplace({jet.symbol: sp.S.Zero for jet in jets_in(own[0]) if any(jet.alpha)})
    terms = [partial(own[0], second.symbol), partial(source, value.symbol), source]
    leading, plain, rest = np.abs(evaluate.many(terms, values)).max(axis=1)
    if plain * radius**2 > _SINGULAR * leading:
        return value._replace(place=centre)
    further = np.abs(Evaluator(placed(points, [(axis, 100 * radius)]))(source, values)).max()
    return None if rest > 10 * further else Jet(unknown, replaced(zero, axis, 1), centre)
