"""An eigenvalue problem with powers of the eigenvalue is a linear one for the mode and its multiples by that."""

from dataclasses import replace

import sympy as sp

from cmfn_cli import limits
from cmfn_cli.problem.definition import Equation, Problem
from cmfn_cli.problem.lowering.rewriting import with_residuals, with_unknown
from cmfn_cli.symbolic.calculus import expanded, is_linear, partial
from cmfn_cli.symbolic.distant import is_local
from cmfn_cli.symbolic.symbols import Delta, Expr, Im, Jet, Re, Slope, constant, contains, has_constants, jets_in


def _powers(residual: Expr) -> list[Expr] | None:
    """The coefficients of a polynomial in the eigenvalue."""
    found, rest = list[Expr](), expanded(residual)
    while has_constants(rest) and len(found) < limits.EIGENVALUE_POWER:
        found.append(rest.xreplace({constant(0): 0}))
        rest = partial(rest, constant(0)) / len(found)
    return None if has_constants(rest) or sp.Add(*found).has(sp.zoo, sp.nan) else [*found, rest]


def linear_in_eigenvalue(problem: Problem) -> Problem:
    """What it cannot make linear is refused later. So are even powers alone, whose square is the better eigenvalue."""
    residuals = [each.residual for each in problem.statements]
    if not (spectrum := problem.spectrum) or not all(map(is_local, residuals)):
        return problem
    if any(contains(each, Re | Im) or not is_linear(expanded(each)) for each in residuals):
        return problem
    series = {each: _powers(each) for each in residuals}
    terms = [(power, term) for each in series.values() for power, term in enumerate(each or ()) if term != 0]
    has_jumps = any(contains(each, Delta | Slope) for each in residuals)
    if None in series.values() or has_jumps or {power % 2 for power, _ in terms} != {0, 1}:
        return problem
    multiples: dict[tuple[int, int], int] = {}
    for power, term in terms:
        for unknown, times in ((jet.unknown, times) for jet in jets_in(term) for times in range(1, power)):
            if (unknown, times) not in multiples:
                name = "*".join([*problem.names.constants * times, problem.names.unknowns[unknown]])
                problem, new = with_unknown(problem, f"({name})")
                lower = Jet(multiples.get((unknown, times - 1), unknown), new.alpha).symbol
                equation = Equation(name, problem.equations[0].place, new.symbol - constant(0) * lower)
                problem = replace(problem, equations=(*problem.equations, equation))
                multiples[unknown, times] = new.unknown

    def linearised(residual: Expr) -> Expr:
        first, *others = series.get(residual) or [residual]
        for times, term in enumerate(others):
            higher = {j.symbol: j._replace(unknown=multiples[j.unknown, times]).symbol for j in jets_in(term) if times}
            first += constant(0) * term.xreplace(higher)
        return first

    if not multiples:
        return problem
    near = spectrum.near or 0.0  # such a spectrum has no lowest end
    return replace(with_residuals(problem, linearised), spectrum=replace(spectrum, near=near))
