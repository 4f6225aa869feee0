"""Dirichlet data built in on a region, where a smooth w exists."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, scattered, uniform_grid
from cmfn_cli.geometry.region import BOUNDARY, SOLID
from cmfn_cli.geometry.sampling import boundary
from cmfn_cli.problem.boundary import applies, embedded
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, Where, contains, coordinate, jets_in, number, uses_normal
from cmfn_cli.symbolic.zeros import hazards, may_vanish_inside
from cmfn_cli.trial.faces import is_smooth, linear_parts

_MOST_FACTORS = 8  # of w; a longer product is costly to differentiate, and flat in its corners
_CLEAR_OF_POLE = 0.04  # the least of a divisor, or of a logarithm's argument, over its greatest
_APART = 1e-2  # of a level function's greatest value: its least on another boundary


def _inside(problem: Problem) -> Array:
    """Interior points that include the centre, where formulas meant for the boundary tend to fail."""
    domain = problem.domain
    assert domain.region
    if len(domain.space) > SOLID:
        return domain.sample(3000)
    points = uniform_grid(domain.region.bounds, [41 if len(domain.space) == 2 else 13] * len(domain.space))
    return np.vstack([embedded(domain, points[domain.region.inside(points)]), domain.sample(3000)])


def _level(condition: Condition, problem: Problem, inside: Array) -> tuple[Expr, Array] | None:
    """A smooth function that vanishes just where the condition holds, and points there."""
    domain = problem.domain
    assert domain.region
    points, normals, _ = boundary(domain.region, 16)
    covered = applies(condition, domain, points, normals)
    rim = Evaluator(embedded(domain, points))
    own_axes = {coordinate(index): coordinate(axis) for index, axis in enumerate(domain.space)}
    factors, reached = [], np.zeros(len(points), dtype=bool)
    for name, shape in zip(domain.region.names, domain.region.shapes, strict=True):
        for factor in shape.factors() if {name, BOUNDARY} & set(condition.on) else ():
            values = Evaluator(inside)(factor := factor.xreplace(own_axes))
            zero = np.abs(rim(factor)) < 1e-11 * np.abs(values).max()
            if not (zero & covered & ~reached).any():
                continue
            if not _is_regular(factor, inside) or (zero & ~covered).any() or not (values.min() > 0 or values.max() < 0):
                return None
            factors.append(factor / number(float(f"{values[np.abs(values).argmax()]:.1g}")))
            reached |= zero
    if (covered & ~reached).any() or len(factors) > _MOST_FACTORS:
        return None
    return sp.Mul(*factors), embedded(domain, points[covered])


def _is_regular(expression: Expr, inside: Array) -> bool:
    """Whether it keeps well clear of any pole or cut. A logarithm's pole would leave no trace in a Laplacian."""
    sizes = np.abs(Evaluator(inside).many(hazards(expression)))
    return not contains(expression, Where) and all(size.min() > _CLEAR_OF_POLE * size.max() for size in sizes)


def _extends_inward(datum: Expr, problem: Problem, inside: Array) -> bool:
    # No sample of many dimensions comes near a pole.
    if len(problem.domain.space) > SOLID and any(may_vanish_inside(each, problem.box) for each in hazards(datum)):
        return False
    return not uses_normal(datum) and _is_regular(datum, inside) and is_smooth(datum, problem, inside)


def on_region(unknown: int, conditions: Sequence[Condition], problem: Problem) -> tuple[Expr, Expr, list[Condition]]:
    """G, w, and the conditions that they build in."""
    inside = _inside(problem)
    groups: dict[Expr, tuple[Expr, Array]] = {}  # by datum
    built = []
    for condition in conditions:
        jet, *more = jets_in(condition.residual)
        if (
            not condition.on
            or more
            or jet.unknown != unknown
            or any(jet.alpha)
            or not (parts := linear_parts(condition))
        ):
            continue
        if not _extends_inward(parts[1], problem, inside) or not (found := _level(condition, problem, inside)):
            continue
        level, points = found
        if any(datum != parts[1] and _meet(level, rim, inside) for datum, (_, rim) in groups.items()):
            return sp.S.Zero, sp.S.One, []
        earlier, rim = groups.get(parts[1], (sp.S.One, points[:0]))
        groups[parts[1]] = earlier * level, np.vstack([rim, points])
        built.append(condition)
    levels = [level for level, _ in groups.values()]
    others = [sp.Mul(*levels[:index], *levels[index + 1 :]) for index in range(len(levels))]
    blend = sp.Add(*(datum * other for datum, other in zip(groups, others, strict=True)))
    return blend / sp.Add(*others) if built else blend, sp.Mul(*levels), built


def _meet(level: Expr, rim: Array, inside: Array) -> bool:
    """Different data can be blended smoothly only between boundaries that stay apart."""
    return bool(np.abs(Evaluator(rim)(level)).min() < _APART * np.abs(Evaluator(inside)(level)).max())


def matches_on_rim(lift: Expr, level: Expr, correction: Expr, problem: Problem) -> bool:
    """Whether adding the correction to G leaves its values alone wherever w vanishes."""
    domain = problem.domain
    assert domain.region
    rim = boundary(domain.region, 16).points
    points = scattered(domain.box, len(rim))
    points[:, domain.space] = rim
    on_rim = Evaluator(points)
    within = Evaluator(domain.sample(500))
    fixed = np.abs(on_rim(level)) < 1e-11
    scale = np.abs(within(lift)).max() + np.abs(within(correction)).max()
    return bool(np.abs(on_rim(correction)[fixed]).max(initial=0.0) <= 1e-13 * scale)
