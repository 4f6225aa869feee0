"""Checks that need numbers: is everything real and finite, and does `exact` solve the problem?"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import sympy as sp

from cmfn_cli import limits
from cmfn_cli.arrays import Array, Box, placed, scattered
from cmfn_cli.errors import InputError, Place
from cmfn_cli.geometry.sampling import boundary
from cmfn_cli.problem.boundary import applies, embedded
from cmfn_cli.problem.definition import Condition, Equation, Problem
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.distant import is_local
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.switches import aligned_breaks
from cmfn_cli.symbolic.symbols import Data, Expr, Where, generic_values, is_known, jets_in, nodes
from cmfn_cli.symbolic.zeros import TooManySwitches


def probes(problem: Problem, statement: Equation | Condition | None = None, count: int = 1500) -> tuple[Array, Array]:
    """Points, with normals, at which a statement holds."""
    domain = problem.domain
    if isinstance(statement, Condition) and statement.on:
        assert domain.region
        points, normals, _ = boundary(domain.region, 12)
        kept = applies(statement, domain, points, normals)
        full = scattered(domain.box, int(kept.sum()))
        full[:, domain.space] = points[kept]
        return full, embedded(domain, normals[kept], np.zeros(len(domain.box)))
    points = domain.sample(count if not isinstance(statement, Condition) or statement.mask == 1 else 20_000)
    if isinstance(statement, Condition):
        points = placed(points[:1] if len(statement.places[0]) == len(domain.box) else points, statement.places[0])
        points = points[np.lexsort(points.T[::-1])]
        points = points[Evaluator(points)(statement.mask) > 0]
    return points, np.zeros_like(points)


def check_switches(statements: Iterable[Equation | Condition], box: Box) -> None:
    for statement in statements:
        try:
            aligned_breaks(statement.residual, box)
            aligned_breaks(statement.mask if isinstance(statement, Condition) else sp.S.One, box)
        except TooManySwitches:
            cause = (
                f"a test here changes more often than the limit of {limits.SWITCHES:,} times, or is decided by rounding"
            )
            raise InputError(cause, statement.place, "Shorten the interval, or simplify the test.") from None


def _known_parts(expression: Expr) -> Iterator[Expr]:
    if isinstance(expression, Data):
        return
    if is_known(expression):
        yield expression
    elif not isinstance(expression, Where):  # a branch need not make sense where it is not taken
        for part in expression.args:
            yield from _known_parts(part)


def check_finite(problem: Problem, expression: Expr, place: Place, statement: Condition | None = None) -> None:
    points, normals = probes(problem, statement)
    evaluate = Evaluator(points, normals)
    for part in dict.fromkeys(_known_parts(expression)):
        bad = ~np.isfinite(values := evaluate(part))
        if bad.any():
            fault = "is not real" if np.isnan(values[bad][0]) else "is not finite"
            where = problem.names.of_point(points[bad][0])
            raise InputError(f"{problem.names.text(part)[:200]} {fault} at {where}, in the domain", place)
    if statement is None and not problem.domain.region:
        _check_poles(problem, expression, evaluate, points, place)


def _check_poles(problem: Problem, expression: Expr, evaluate: Evaluator, points: Array, place: Place) -> None:
    """A divisor that changes sign passes through zero, unless it jumps there."""
    if any(nodes(expression, Where)):
        return
    for power in nodes(expression, sp.Pow):
        if is_known(power.base) and power.exp.is_negative and np.ptp(np.sign(divisor := evaluate(power.base))) == 2:
            low, high = points[divisor.argmin()], points[divisor.argmax()]
            for _ in range(60):
                middle = (low + high) / 2
                low, high = (middle, high) if Evaluator(middle[None])(power.base)[0] < 0 else (low, middle)
            beside = low + np.array([[1e-4], [1e-7]]) * (points[divisor.argmax()] - low)
            values = generic_values(expression)
            near, nearer = np.abs(Evaluator(beside)(expression, values))
            if nearer > 100 * near:
                where = problem.names.of_point(np.round(low, 12))
                raise InputError(
                    f"{problem.names.text(power)[:200]} is not finite at {where}, inside the domain", place
                )


def relative_misfit(problem: Problem, statement: Equation | Condition, formulas: Mapping[int, Expr]) -> float:
    """How far formulas for the unknowns are from satisfying a statement, relative to the size of its terms."""
    points, normals = probes(problem, statement)
    inside = Evaluator(problem.domain.sample(200))
    evaluate = Evaluator(points, normals)
    jets = jets_in(statement.residual)
    residual = statement.residual
    values = {
        jet.symbol: Evaluator(placed(points, jet.place)).derivatives(formulas[jet.unknown], [jet.alpha])[jet.alpha]
        for jet in jets
    }
    scale = np.zeros(len(points))
    for jet in jets:
        spans = np.prod([(high - low) ** order for (low, high), order in zip(problem.box, jet.alpha, strict=True)])
        typical = np.abs(np.nan_to_num(inside(formulas[jet.unknown]))).max() / spans
        scale += np.abs(evaluate(partial(residual, jet.symbol), values)) * (np.abs(values[jet.symbol]) + typical)
    misfit = np.abs(evaluate(residual, values))
    with np.errstate(all="ignore"):
        ratios = misfit / (scale + misfit + 1e-300)
    usable = np.isfinite(ratios)  # a right formula may still overflow, or switch branch, in a few places
    return float(np.quantile(ratios[usable], 0.9)) if usable.any() else 1.0


def exact_warnings(problem: Problem, place: Place) -> list[str]:
    maps = enumerate(problem.view.choices.maps)
    far = {(axis, end) for axis, own in maps if own for end in own.ends if end}
    conditions = (c for c in problem.conditions if not c.is_optional and not far & {pin for p in c.places for pin in p})
    statements: list[Equation | Condition] = [*problem.equations, *conditions]
    statements = [each for each in statements if is_local(each.residual)]
    return [
        f"{place}: 'exact' does not satisfy {statement.text} (relative misfit {misfit:.1e})"
        for statement in statements
        if problem.is_direct and all(jet.unknown in problem.exact for jet in jets_in(statement.residual))
        if (misfit := relative_misfit(problem, statement, problem.exact)) > 1e-8
    ][:3]
