"""The coordinates that are only parameters, and so make a problem a family of problems."""

import math

import sympy as sp

from cmfn_cli.problem.definition import Problem
from cmfn_cli.symbolic.distant import Moved, Over
from cmfn_cli.symbolic.symbols import contains, coordinate, jets_in, nodes


def parameter_axes(problem: Problem) -> tuple[int, ...]:
    """Those along which nothing is differentiated, integrated, shifted or fixed."""
    stated, domain = problem.as_stated, problem.domain
    jets = {jet for each in problem.statements for jet in jets_in(each.residual)}
    written = sp.Tuple(*(each.residual for each in stated.statements))
    used = {axis for jet in jets for axis, order in enumerate(jet.alpha) if order}
    used |= {axis for jet in jets for axis, _ in jet.place} | set(problem.periodic)
    used |= {axis for node in nodes(written, Moved) for axis, at in enumerate(node.position) if at != coordinate(axis)}
    used |= set(domain.space) if domain.region or domain.frame or contains(written, Over) else set()
    return tuple(axis for axis, ends in enumerate(stated.box) if axis not in used and math.isfinite(ends[1] - ends[0]))
