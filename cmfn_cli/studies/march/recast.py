"""Other forms of an equation, in which collocation can march it."""

from dataclasses import replace

import numpy as np

from cmfn_cli.arrays import alpha_along, lengths, placed
from cmfn_cli.spaces.task import Task
from cmfn_cli.spaces.tensor.pressure import velocity_of, with_pressure_equation
from cmfn_cli.studies.march.collocable import is_square
from cmfn_cli.studies.march.degenerate import with_potential
from cmfn_cli.studies.march.start import SOLVED, initial_values, level
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import jets_in
from cmfn_cli.trial.build import Trial, build_trials

_SAMPLES = 3000  # points at which the initial values are looked at
_TOUCHING = 1e-2  # of the largest value: data this small bring diffusion near its degeneracy


def _starts_solenoidal(task: Task, whole: Trial, origin: float) -> bool:
    """Whether G, which must take all the velocity's data, starts without divergence."""
    found = velocity_of(task)
    assert task.marched is not None and found
    if any(jet.unknown in found[1].values() for c in whole.fitted for jet in jets_in(c.residual)):
        return False
    box, lifts = task.problem.box, replace(task, trial=whole).lifts
    points = placed(task.problem.domain.sample(_SAMPLES), [(task.marched, origin)])
    zero = (0,) * len(box)
    jets = {axis: lifts.jets(j, points, [zero, alpha_along(axis, 1, len(box))]) for axis, j in found[1].items()}
    slopes = np.array([each[alpha_along(axis, 1, len(box))] for axis, each in jets.items()])
    usual = max(np.abs(slopes).max(), *(np.abs(each[zero]).max() / lengths(box)[axis] for axis, each in jets.items()))
    return bool(np.abs(slopes.sum(axis=0)).max() <= SOLVED * usual)


def _touches_zero(task: Task, unknown: int, origin: float) -> bool:
    """Whether the initial values and those given on the sides reach zero from above."""
    assert task.marched is not None
    points = task.problem.domain.sample(_SAMPLES)
    ansatz = task.trial.ansatz[unknown]
    initial = initial_values(task, Evaluator(placed(points, [(task.marched, origin)])))[level(task, unknown, 0).symbol]
    sides = [(axis, end) for axis, ends in enumerate(task.problem.box) for end in ends]
    given = [Evaluator(placed(points, [side]))(ansatz.lift) for side in sides if ansatz.fixed_derivatives(*side)]
    data = np.concatenate([initial, *given])
    return bool(-SOLVED * data.max() <= data.min() <= _TOUCHING * data.max())


def recast(task: Task, whole: Trial, origin: float) -> tuple[Task, Trial]:
    """The task, and the trial function with the initial conditions. Any new unknowns come last."""
    assert task.marched is not None
    if (flow := with_pressure_equation(task)) and is_square(flow, origin) and _starts_solenoidal(task, whole, origin):
        return flow, whole
    if (found := with_potential(task.problem, task.marched)) and _touches_zero(task, found[1], origin):
        porous = replace(task, problem=found[0], trial=build_trials(found[0], task.marched)[0])
        if is_square(porous, origin):
            return porous, build_trials(found[0])[0]
    return task, whole
