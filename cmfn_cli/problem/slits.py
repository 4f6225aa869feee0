"""A condition on a line inside a plane domain makes a slit of it, whose two sides are independent."""

from dataclasses import replace
from itertools import pairwise

from cmfn_cli.arrays import placed, scattered
from cmfn_cli.errors import InputError
from cmfn_cli.geometry.region import INNER, Region
from cmfn_cli.geometry.shapes import Slit
from cmfn_cli.problem.conditions import as_boundary
from cmfn_cli.problem.definition import Condition, Domain, Problem
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.structure import structural_order
from cmfn_cli.symbolic.switches import aligned_breaks

_PROBES = 2000  # along a line, to see whether it runs along a region's boundary


def _is_on_line(condition: Condition, domain: Domain) -> bool:
    return (
        not condition.on and len(condition.places) == len(condition.pinned) == 1 and condition.pinned[0] in domain.space
    )


def _cuts(problem: Problem, condition: Condition, conditions: list[Condition]) -> bool:
    """Not if it names part of a region's boundary, or is one of those that its axis needs."""
    domain = problem.domain
    ((axis, position),) = condition.places[0]
    if len(domain.space) != 2 or position in domain.box[axis] or problem.periodic:
        return False
    if domain.region:
        points = placed(scattered(domain.box, _PROBES), condition.places[0])
        points = points[Evaluator(points)(condition.mask) > 0][:, domain.space]
        inside = domain.region.inside(points)
        return bool(inside.any() and (inside == domain.region.contains(points)).all())
    sides = [((axis, end),) for end in domain.box[axis]]
    at_ends = [c for c in conditions if _is_on_line(c, domain) and c.places[0] in sides]
    return condition.mask != 1 or len(at_ends) >= structural_order([each.residual for each in problem.equations], axis)


def _slits(condition: Condition, domain: Domain) -> list[Slit]:
    ((axis, position),) = condition.places[0]
    (other,) = set(domain.space) - {axis}
    stops = sorted(
        {*domain.box[other], *(at for own, at in aligned_breaks(condition.mask, domain.box) if own == other)}
    )
    found = []
    for ends in pairwise(stops):
        if Evaluator(placed(scattered(domain.box, 1), [(other, sum(ends) / 2)]))(condition.mask)[0] > 0:
            found.append(Slit(tuple((position, end) if axis < other else (end, position) for end in ends)))
    return found


def with_slits(problem: Problem, conditions: list[Condition]) -> Problem:
    """On a region, made so by a slit or not, a condition on a line becomes one on the boundary."""
    domain = problem.domain
    inner = {c: _slits(c, domain) for c in conditions if _is_on_line(c, domain) and _cuts(problem, c, conditions)}
    names = {
        slit: f"{INNER}{number}"
        for number, slit in enumerate(dict.fromkeys(s for each in inner.values() for s in each), 1)
    }
    if names:
        region = domain.as_region
        for slit, name in names.items():
            formula = "-", region.formula, len(region.shapes)
            region = Region((*region.names, name), (*region.shapes, slit), formula, region.bounds)
        domain = replace(domain, region=region)

    def converted(condition: Condition) -> Condition:
        if not domain.region or not _is_on_line(condition, domain):
            return condition
        found = as_boundary(condition, domain)
        return replace(found, on=tuple(names[slit] for slit in inner[condition])) if inner.get(condition) else found

    problem = replace(problem, domain=domain, conditions=tuple(map(converted, conditions)))
    if problem.has_slits and not problem.cut_axes:
        cause = "a slit is supported only with two coordinates, and perhaps time"
        raise InputError(cause, next(iter(inner or conditions)).place, "Cut out a thin polygon in its place.")
    return problem
