"""Where a march starts, and the values that it starts or restarts from."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, alpha_along, replaced
from cmfn_cli.problem.definition import Condition, Interface, Problem
from cmfn_cli.solver.outcome import Fault
from cmfn_cli.spaces.sites import GRID_DIMENSIONS
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.march.pointwise import Roots, solve_pointwise
from cmfn_cli.studies.march.steps import Halt
from cmfn_cli.symbolic.calculus import derivative, is_linear, partial
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.structure import structural_order
from cmfn_cli.symbolic.symbols import Expr, Jet, Where, constant_values, jets_in, unplaced
from cmfn_cli.trial.build import Trial
from cmfn_cli.trial.faces import linear_parts

_OTHER_STARTS = (1.0, -1.0, 100.0, 0.01)  # for when zero gives no slope, as in u'^2 = 1
SOLVED = 1e-11  # a relative misfit below this is rounding


def initial_point(problem: Problem) -> tuple[int, float] | None:
    """The axis along which every condition is given at one position, and that position."""
    domain = problem.domain
    if len(problem.box) > GRID_DIMENSIONS + 1 or problem.integrals:
        return None
    for axis in sorted(range(len(problem.box)), key=lambda axis: axis in domain.space):
        fixing = [condition for condition in problem.conditions if axis in condition.pinned]
        positions = {dict(place)[axis] for condition in fixing for place in condition.places}
        if len(positions) != 1 or not problem.orders[:, axis].any() or any(c.pinned != (axis,) for c in fixing):
            continue
        # One condition at one end of a space axis may be a boundary value, with boundedness at the other end.
        order = structural_order([equation.residual for equation in problem.equations], axis)
        if axis not in domain.space or (len(fixing) == len(problem.conditions) >= order and not domain.region):
            return axis, positions.pop()
    return None


def initial_conditions(task: Task) -> list[Condition]:
    return [c for c in task.problem.conditions if not c.on and c.pinned == (task.marched,)]


def clashes(task: Task, whole: Trial) -> bool:
    """Whether the initial values disagree with those that a trial function has on the boundary."""
    return not all(map(whole.builds_in, initial_conditions(task)))


def level(task: Task, unknown: int, order: int) -> Jet:
    """An unknown's derivative along the march."""
    assert task.marched is not None
    return Jet(unknown, alpha_along(task.marched, order, len(task.problem.box)))


def initial_residuals(task: Task) -> list[Expr]:
    """The initial conditions, in which derivatives in space of plainly given values are worked out."""
    assert task.marched is not None
    conditions, given = initial_conditions(task), {}
    for parts in filter(None, map(linear_parts, conditions)):
        (jet, *more), datum = parts
        if not more and sum(jet.alpha) == jet.alpha[task.marched]:
            given[jet._replace(place=())] = datum
    residuals = []
    for condition in conditions:
        residual = unplaced(condition.residual)
        for jet in jets_in(residual):
            own = level(task, jet.unknown, jet.alpha[task.marched])
            if own != jet and own in given:
                residual = residual.xreplace({jet.symbol: derivative(given[own], replaced(jet.alpha, task.marched, 0))})
        residuals.append(residual if condition.mask == 1 else Where(condition.mask, residual, sp.S.Zero))
    return residuals


def starting_values(task: Task, residuals: Sequence[Expr], jets: Sequence[Jet], evaluate: Evaluator) -> Roots:
    """Values of the jets that satisfy the residuals, sought from the guess first."""
    guess = task.problem.guess
    free = [jet.symbol for jet in jets]
    tried = []
    for height in (0.0, *_OTHER_STARTS):
        values = {
            jet.symbol: evaluate(derivative(guess.get(jet.unknown, sp.S.Zero), jet.alpha)) + height for jet in jets
        }
        values = constant_values(task.constants) | values
        if all(np.isfinite(value).all() for value in evaluate.many(residuals, values)) or height == _OTHER_STARTS[-1]:
            tried.append(solve_pointwise(residuals, free, evaluate, values))
            if tried[-1].misfit < SOLVED:
                break
    return min(tried, key=lambda roots: roots.misfit)


def across(
    task: Task, interface: Interface, direction: int, before: Mapping[Jet, Array], evaluate: Evaluator
) -> dict[Jet, Array]:
    """The values just past an impulse, or past a jump inside a derivative."""
    values, free = constant_values(task.constants), {}
    for jet in {jet for condition in interface.conditions for jet in jets_in(condition.residual)}:
        values[jet.symbol] = before[plain := jet._replace(place=())]
        is_past = (jet.place[0][1] - interface.position) * direction > 0
        if is_past and jet.alpha[interface.axis] >= interface.continuous[jet.unknown]:
            free[plain] = jet.symbol
    if not (residuals := [condition.residual for condition in interface.conditions]):
        return dict(before)
    found = solve_pointwise(residuals, list(free.values()), evaluate, values) if free else None
    if not found or found.misfit > SOLVED:
        status = "no_solution" if task.problem.linear else "no_convergence"
        raise Halt(Fault(status, "no values past the impulse were found that suit the equations."))
    return dict(before) | {jet: found.values[symbol] for jet, symbol in free.items()}


def is_pointwise(task: Task) -> bool:
    """Whether the starting values, and those past each impulse, follow point by point."""
    assert task.marched is not None
    impulses = [c.residual for each in task.problem.interfaces if each.axis == task.marched for c in each.conditions]
    orders = task.problem.orders[:, task.marched]
    jets = [jet for each in initial_residuals(task) for jet in jets_in(each)]
    wanted = {level(task, j, k) for j, order in enumerate(orders) for k in range(order)}
    plain = all(
        sum(jet.alpha) == jet.alpha[task.marched] for jet in [*jets, *(j for r in impulses for j in jets_in(r))]
    )
    return plain and wanted <= set(jets)


def initial_values(task: Task, evaluate: Evaluator) -> dict[Expr, Array]:
    """For a partial differential equation. An unknown with no initial condition takes its guess."""
    residuals, values = initial_residuals(task), {}
    for unknown, ansatz in enumerate(task.trial.ansatz):
        values[level(task, unknown, 0).symbol] = evaluate(task.problem.guess.get(unknown, ansatz.lift))
    unsolved = []
    for residual in residuals:
        jet, *more = jets_in(residual)
        if more or not is_linear(residual) or isinstance(residual, Where):
            unsolved.append(residual)
        else:  # as nearly always: a value is simply given
            datum = -residual.xreplace({jet.symbol: sp.S.Zero}) / partial(residual, jet.symbol)
            values[jet.symbol] = evaluate(datum, constant_values(task.constants))
    if unsolved:
        jets = sorted({jet for residual in residuals for jet in jets_in(residual)})
        if (found := starting_values(task, residuals, jets, evaluate)).misfit > SOLVED:
            raise Halt(
                Fault("no_convergence", "no values were found that suit the initial conditions. Give a 'guess'.")
            )
        values |= found.values
    return values
