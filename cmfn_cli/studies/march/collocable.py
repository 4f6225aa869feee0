"""Whether a march can go by collocation, and in which space it then starts."""

from dataclasses import replace

import numpy as np

from cmfn_cli.problem.definition import Condition
from cmfn_cli.spaces import axis as cells
from cmfn_cli.spaces.task import Breaks, Task, breaks
from cmfn_cli.spaces.tensor.space import NotSquare, TensorSpace
from cmfn_cli.studies.march import start as starting
from cmfn_cli.studies.march.schedule import held_at
from cmfn_cli.symbolic.symbols import jets_in


def side_conditions(task: Task, time: float) -> list[Condition]:
    """Those that the basis does not meet by itself, as they hold at a time."""
    assert task.marched is not None
    joints = [c for each in task.problem.interfaces if each.axis != task.marched for c in each.conditions]
    found = []
    for condition in (*task.trial.fitted, *task.trial.pins, *joints):
        residual, mask = held_at([condition.residual, condition.mask], task.marched, time)
        if mask != 0:
            found.append(replace(condition, residual=residual, mask=mask))
    return found


def lasting_breaks(task: Task) -> Breaks:
    """Without those of the initial values."""
    initial = starting.initial_conditions(task)
    return breaks(replace(task.problem, conditions=tuple(c for c in task.problem.conditions if c not in initial)))


def first_space(task: Task, time: float, points: int) -> TensorSpace:
    assert task.marched is not None
    problem, known = task.problem, breaks(task.problem)
    edges = [
        np.array([low, *known[axis], high]) for axis, (low, high) in enumerate(problem.box) if axis != task.marched
    ]
    conditions = side_conditions(task, time)
    orders = problem.orders[:, task.marched]
    jets = [jet for condition in conditions for jet in jets_in(condition.residual)]
    if task.trial.domain.region or any(jet.alpha[task.marched] > orders[jet.unknown] for jet in jets):
        raise NotSquare
    return TensorSpace(task, conditions, list(map(cells.gradual, edges)), points)


def is_square(task: Task, time: float) -> bool:
    try:
        first_space(task, time, 8)
    except NotSquare:
        return False
    return True
