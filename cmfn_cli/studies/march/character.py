"""What kind of equation is marched, as far as that bears on the method."""

from dataclasses import dataclass

import numpy as np

from cmfn_cli.spaces.task import Task
from cmfn_cli.symbolic.symbols import Where, jets_in, nodes


@dataclass(frozen=True)
class Character:
    dimensions: int  # of space
    diffuses: bool = True  # so that fine detail, and the errors in it, soon die away
    is_linear: bool = True
    may_shock: bool = False
    has_free_boundary: bool = False
    is_collocated: bool = True  # or else fitted by least squares


def diffuses(task: Task) -> bool:
    assert task.marched is not None
    orders = task.problem.orders.max(axis=0)
    in_space = np.delete(orders, task.marched)
    return bool(orders[task.marched] == 1 and (in_space >= 2).all() and not (in_space % 2).any())


def switches_in_space(task: Task) -> bool:
    """Whether an equation changes its form wherever the solution takes some value, as at an obstacle."""
    switches = (node.args[0] for each in task.residuals for node in nodes(each, Where))
    return any(not jet.place for switch in switches for jet in jets_in(switch))


def character_of(task: Task, is_collocated: bool, is_degenerate: bool) -> Character:
    assert task.marched is not None
    problem = task.problem
    in_space = np.delete(problem.orders, task.marched, axis=1)
    return Character(
        dimensions=len(problem.box) - 1,
        diffuses=diffuses(task),
        is_linear=problem.linear,
        may_shock=bool(in_space.size) and not problem.linear and not diffuses(task) and in_space.max() <= 2,
        has_free_boundary=is_degenerate or switches_in_space(task),
        is_collocated=is_collocated,
    )
