"""Where the equations switch at known times, and the smooth equations that hold in between."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from cmfn_cli.problem.definition import Problem
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.piecewise import Recalled
from cmfn_cli.symbolic.switches import aligned_axis, factors
from cmfn_cli.symbolic.symbols import Expr, Where, nodes, number
from cmfn_cli.symbolic.zeros import are_apart, sign_changes

_JITTER = 1  # floats by which the rounding of a formula moves its root


@lru_cache(1000)
def _timed(expression: Expr, axis: int) -> list[Expr]:
    switches = (part for node in nodes(expression, Where) for part in factors(node.args[0]))
    return list(dict.fromkeys(switch for switch in switches if aligned_axis(switch) == axis))


def _switches(problem: Problem, axis: int) -> set[Expr]:
    statements = [e.residual for e in problem.equations] + [x for c in problem.conditions for x in (c.residual, c.mask)]
    return {switch for each in statements for switch in _timed(each, axis)}


def delayed_switches(problem: Problem, axis: int) -> list[Expr]:
    """Those whose times become known only as the march goes on."""
    return [each for each in _switches(problem, axis) if any(node.func is Recalled for node in nodes(each, Recalled))]


def breaks_along(problem: Problem, axis: int, perturbed: bool) -> list[float]:
    """The times at which a window must end. A perturbed run widens or narrows each pulse by its rounding."""
    switches = _switches(problem, axis).difference(delayed_switches(problem, axis))
    impulses = [interface.position for interface in problem.interfaces if interface.axis == axis]
    trains = [sign_changes(each, problem.box) for each in sorted(switches, key=str)]
    steps = sorted({train[0] for train in trains if len(train) == 1})  # a pulse may be written as two of them
    turns = {root: (-1) ** k for train in (*trains, steps) for k, root in enumerate(train)}
    # Zero is exact, and beside it a window could be too short for floating point.
    roots = [root + perturbed * _JITTER * math.ulp(root) * turn if root else root for root, turn in turns.items()]
    low, high = problem.box[axis]
    apart = (root for root in roots if all(are_apart(root, other, high - low) for other in impulses))
    return sorted({*impulses, *(root for root in apart if low < root < high)})


def held_at(expressions: Sequence[Expr], axis: int, time: float) -> tuple[Expr, ...]:
    """With the branches that hold at a time, so that a window's last node, right on a break, takes them too."""
    evaluate = Evaluator(np.full((1, axis + 1), time))
    return tuple(
        _held(each, axis, tuple(bool(evaluate(switch)[0] > 0) for switch in _timed(each, axis))) for each in expressions
    )


@lru_cache(1000)
def _held(expression: Expr, axis: int, signs: tuple[bool, ...]) -> Expr:
    known = dict(zip(_timed(expression, axis), signs, strict=True))

    def chosen(node: Expr) -> Expr:
        switch = node.args[0]
        for part in factors(switch):
            if part in known:
                switch = switch.xreplace({part: number(1 if known[part] else -1)})
        return Where(switch if switch != node.args[0] else visit(switch), *map(visit, node.args[1:]))

    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node not in done:
            timed = _timed(node, axis)
            done[node] = (
                node if not timed else chosen(node) if node.func is Where else node.func(*map(visit, node.args))
            )
        return done[node]

    return visit(expression)
