"""Diffusion that vanishes with the unknown, as in a porous medium, by Kirchhoff's transformation.

Ahead of a front the polynomials dip below zero, where div(D(u) grad u) is ill-posed or has no value, and collocating
it loses mass. With a further unknown w = ∫ D(|u|) du it is laplacian(w), which is monotone and keeps mass exactly.
"""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from cmfn_cli.arrays import alpha_along, replaced
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.symbolic.calculus import partial, total
from cmfn_cli.symbolic.symbols import Expr, Jet, Where, at, axes_in, jets_in

_TINY = 1e-200  # under a root, whose slope must stay finite
_TRACE = 1e-30  # of laplacian(u) is added to w, so that u's basis stays smooth and meets its conditions


def _potential(diffusivity: Expr, value: Expr) -> Expr | None:
    """For a sum of positive powers of the unknown."""
    terms = [term.as_coeff_exponent(value) for term in sp.Add.make_args(sp.expand(diffusivity))]
    if any(jets_in(factor) or axes_in(factor) or not power.is_positive for factor, power in terms):
        return None
    return sp.Add(*(factor / (power + 1) * value * (value**2 + _TINY) ** (power / 2) for factor, power in terms))


def _plain(residual: Expr, value: Expr) -> Expr:
    """Fractional powers of the unknown are taken at zero where it is below."""
    powers = (each for each in residual.atoms(sp.Pow) if each.base == value and not each.exp.is_Integer)
    return residual.xreplace({power: Where(value, power, sp.S.Zero) for power in powers})


def _transformed(residual: Expr, unknown: int, new: int, axes: list[int], size: int) -> tuple[Expr, Expr] | None:
    """The equation in terms of the new unknown, and the potential which that is."""
    value = Jet(unknown, (0,) * size).symbol
    seconds = [Jet(unknown, alpha_along(axis, 2, size)) for axis in axes]
    if not (potential := _potential(diffusivity := partial(residual, seconds[0].symbol), value)):
        return None
    flux = sp.Add(*(total(diffusivity * Jet(unknown, alpha_along(axis, 1, size)).symbol, axis) for axis in axes))
    rest = sp.expand(residual - flux)
    if any(jet.unknown == unknown and sum(jet.alpha[axis] for axis in axes) > 1 for jet in jets_in(rest)):
        return None
    return _plain(rest, value) + sp.Add(*(jet._replace(unknown=new).symbol for jet in seconds)), potential


def _conditions(problem: Problem, unknown: int, potential: Expr, axes: list[int]) -> Iterator[Condition]:
    """For each of u's on a side, the same for w: it is the potential in value, or else in slope."""
    new, size = len(problem.names.unknowns), len(problem.box)
    for condition in problem.conditions:
        own = [jet for jet in jets_in(condition.residual) if jet.unknown == unknown]
        if own and condition.pinned[0] in axes:
            axis = condition.pinned[0]
            if axis in problem.periodic:
                residual = condition.residual.xreplace({jet.symbol: jet._replace(unknown=new).symbol for jet in own})
            else:
                tie = Jet(new, (0,) * size).symbol - potential
                residual = at(total(tie, axis) if any(jet.alpha[axis] for jet in own) else tie, own[0].place)
            yield replace(condition, text=f"{condition.text} (potential)", residual=residual)


def with_potential(problem: Problem, marched: int) -> tuple[Problem, int] | None:
    """With the new unknown last; and the unknown whose potential it is. None if no equation is of this kind."""
    size, new = len(problem.box), len(problem.names.unknowns)
    axes = [axis for axis in range(size) if axis != marched]
    if problem.domain.region or problem.interfaces or not axes or problem.linear:
        return None
    for row, equation in enumerate(problem.equations):
        for unknown in (
            jet.unknown for jet in jets_in(equation.residual) if jet.alpha == alpha_along(marched, 1, size)
        ):
            is_diffusion = problem.orders[unknown].tolist() == list(replaced((2,) * size, marched, 1))
            if is_diffusion and (found := _transformed(equation.residual, unknown, new, axes, size)):
                residual, potential = found
                trace = _TRACE * sp.Add(*(Jet(unknown, alpha_along(axis, 2, size)).symbol for axis in axes))
                tie = replace(equation, residual=Jet(new, (0,) * size).symbol - potential - trace)
                return replace(
                    problem,
                    names=replace(problem.names, unknowns=(*problem.names.unknowns, "potential")),
                    equations=(*replaced(problem.equations, row, replace(equation, residual=residual)), tie),
                    conditions=(*problem.conditions, *_conditions(problem, unknown, potential, axes)),
                ), unknown
    return None
