"""A delayed value is the history's until the start has been reached, and the solution's own after that."""

from dataclasses import replace

import numpy as np

from cmfn_cli import limits
from cmfn_cli.errors import InputError
from cmfn_cli.problem.algebra import Refused, varies
from cmfn_cli.problem.definition import Condition, Problem
from cmfn_cli.problem.lowering.rewriting import with_residuals
from cmfn_cli.symbolic.calculus import derivative
from cmfn_cli.symbolic.distant import Integral, Moved, Over, delay_of, moved, outermost
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, Jet, Where, at, constant_values, coordinate, nodes, number


def with_history(problem: Problem) -> Problem:
    found = [node for each in problem.statements for node in nodes(each.residual, Moved) if delay_of(node)]
    if not found:
        return problem
    place = problem.equations[0].place
    if any(outermost(each.residual, (Integral, Over)) for each in problem.statements):
        cause = "a delay cannot be combined with this integral"
        raise InputError(cause, place, "Only kernels made of exponentials, sines and polynomials in time can.")
    if problem.spectrum:
        raise InputError("a delay in an eigenvalue problem is not supported", place)
    if len({delay_of(node) for node in found}) > limits.DELAYS:
        raise InputError(f"there are more delays than the limit of {limits.DELAYS}", place)
    axis = next((axis for axis in range(len(problem.box)) if axis not in problem.domain.space), len(problem.box) - 1)

    def recalled(residual: Expr) -> Expr:
        return residual.xreplace({node: _recalled(problem, node, axis) for node in outermost(residual, (Moved,))})

    return _with_start(with_residuals(problem, recalled), axis)


def _recalled(problem: Problem, node: Expr, time: int) -> Expr:
    axis, lag = delay_of(node) or (-1, node)
    start, end = problem.box[time]
    name = problem.names.unknowns[node.jet.unknown]
    if axis != time or varies(lag) or sum(not each.is_number and not each.is_Symbol for each in node.position) > 1:
        raise Refused(f"{name} at a shifted place is supported only as a constant delay in time")
    values = constant_values(problem.starts)
    if not (length := Evaluator(np.zeros((1, 0))).many([lag], values)[0][0]) > 0:
        raise Refused(f"{name} at a later time is not supported", "A delay must be positive, as in y(t - 1).")
    if not end - start <= limits.DELAYS_IN_SPAN * length:
        raise Refused(f"the interval is longer than the limit of {limits.DELAYS_IN_SPAN:,} delays")
    if node.jet.unknown not in problem.history:
        raise Refused(f"{name} is delayed, but has no history", f"Add it, as in: history: {{{name}: 0}}")
    before = moved(derivative(problem.history[node.jet.unknown], node.jet.alpha), node.position)
    return Where(coordinate(axis) - lag - number(start), node, before)


def _with_start(problem: Problem, axis: int) -> Problem:
    """An unknown with no initial condition starts where its history ends."""
    start = ((axis, problem.box[axis][0]),)
    conditions = list(problem.conditions)
    fixing = [each for each in conditions if not each.on and axis in each.pinned]
    for condition in fixing:
        if condition.places != (start,):
            cause = "with a delay, every condition in time must be at the start of the interval"
            raise InputError(cause, condition.place)
    given = {jet.unknown for each in fixing for jet in each.jets}
    for unknown, history in problem.history.items():
        for order in range(0 if unknown in given else problem.orders[unknown, axis]):
            jet = Jet(unknown, tuple(order * (each == axis) for each in range(len(problem.box))), start)
            text = f"{problem.names.of_jet(jet)} as the history ends"
            residual = jet.symbol - at(derivative(history, jet.alpha), start)
            conditions.append(Condition(text, problem.equations[0].place, residual))
    return replace(problem, conditions=tuple(conditions))
