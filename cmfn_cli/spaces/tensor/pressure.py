"""Incompressible flow, with a Poisson equation for the pressure in place of div u = 0.

Collocation is then square, with every unknown of second order. On walls the normal momentum equation holds, in
the form that leaves no normal slope to div u, which therefore stays zero (Johnston and Liu, 2004).
"""

from dataclasses import replace

import sympy as sp

from cmfn_cli.arrays import alpha_along, replaced
from cmfn_cli.problem.definition import Condition
from cmfn_cli.spaces.task import Task
from cmfn_cli.spaces.tensor.space import time_order
from cmfn_cli.symbolic.calculus import partial, total
from cmfn_cli.symbolic.symbols import Expr, Jet, Where, at, contains, jets_in, symbols_in
from cmfn_cli.trial.form import Rule


def velocity_of(task: Task) -> tuple[int, dict[int, int]] | None:
    """The equation that says div u = 0, and the unknown that is u's component along each axis of space."""
    space = task.problem.domain.space
    for row, residual in enumerate(task.residuals if len(space) > 1 else ()):
        jets = jets_in(residual)
        found = {jet.alpha.index(1): jet.unknown for jet in jets if sum(jet.alpha) == 1}
        slope = partial(residual, jets[0].symbol)
        is_even = sorted(found) == sorted(space) and len(set(found.values())) == len(jets) and not symbols_in(slope)
        if is_even and sp.expand(residual - slope * sp.Add(*(jet.symbol for jet in jets))) == 0:
            return row, found
    return None


def _using_the_constraint(expression: Expr, velocity: dict[int, int], axis: int, least: int) -> Expr:
    """The derivatives of div u = 0 replace those of one component, where these are of some order along its axis."""
    changes = {}
    for jet in jets_in(expression):
        if jet.unknown == velocity[axis] and jet.alpha[axis] >= least and sum(jet.alpha) > 1:
            lower = replaced(jet.alpha, axis, jet.alpha[axis] - 1)
            others = (Jet(j, replaced(lower, k, lower[k] + 1)) for k, j in velocity.items() if k != axis)
            changes[jet.symbol] = -sp.Add(*(each.symbol for each in others))
    return expression.xreplace(changes)


def _momentum(task: Task, pressure: int, axis: int, unknown: int) -> Expr | None:
    """The one equation with the pressure's slope along an axis, divided by the density."""
    size = len(task.problem.box)
    slope = Jet(pressure, alpha_along(axis, 1, size))
    found = [each for each in task.residuals if slope in jets_in(each)]
    if len(found) != 1 or contains(found[0], Where):  # the divergence of a jump would be lost
        return None
    leading = slope if task.marched is None else Jet(unknown, alpha_along(task.marched, 1, size))
    return found[0] / factor if (factor := partial(found[0], leading.symbol)) != 0 else None


def with_pressure_equation(task: Task) -> Task | None:
    """None unless it is such a flow, with every side periodic or of given velocity, and G takes all those data."""
    problem, orders = task.problem, task.problem.orders
    if not (found := velocity_of(task)) or problem.domain.region or problem.interfaces:
        return None
    row, velocity = found
    walls = [axis for axis in found[1] if axis not in problem.periodic]
    pressures = [
        j for j in task.unknowns if tuple(orders[j].nonzero()[0]) == tuple(sorted(velocity)) and orders[j].max() == 1
    ]
    sides = [(j, axis, end) for j in velocity.values() for axis in walls for end in problem.box[axis]]
    if len(pressures) != 1 or not all(task.trial.ansatz[j].fixed_derivatives(axis, end) for j, axis, end in sides):
        return None
    momenta = {axis: _momentum(task, pressures[0], axis, unknown) for axis, unknown in velocity.items()}
    if None in momenta.values():
        return None
    poisson = _using_the_constraint(sp.Add(*map(total, momenta.values(), momenta)), velocity, min(velocity), 1)
    spare = [jet.symbol for jet in jets_in(poisson) if sum(jet.alpha) > 2 or time_order(task, jet)]
    if any(sp.expand(partial(poisson, symbol)) != 0 for symbol in spare):
        return None
    equation = replace(problem.equations[row], residual=poisson.xreplace(dict.fromkeys(spare, sp.S.Zero)))
    on_walls = [
        Condition(
            equation.text, equation.place, at(_using_the_constraint(momenta[axis], velocity, axis, 2), ((axis, end),))
        )
        for axis in walls
        for end in problem.box[axis]
    ]
    ansatz = task.trial.ansatz[pressures[0]]
    ansatz = replace(ansatz, rules=tuple(map(_with_periodic_slope, ansatz.rules)))
    trial = replace(
        task.trial, ansatz=replaced(task.trial.ansatz, pressures[0], ansatz), fitted=(*task.trial.fitted, *on_walls)
    )
    if any(rule.axis in walls for rule in ansatz.rules):
        return None
    return replace(task, problem=replace(problem, equations=replaced(problem.equations, row, equation)), trial=trial)


def _with_periodic_slope(rule: Rule) -> Rule:
    """Only its functionals serve a tensor space."""
    slopes = tuple(
        tuple((position, order + 1, factor) for position, order, factor in each) for each in rule.functionals
    )
    return replace(rule, functionals=(*rule.functionals, *slopes))
