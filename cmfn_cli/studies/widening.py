"""Refining a network: its last layer is widened with fixed units, and Gauss-Newton finds all output weights."""

import numpy as np

from cmfn_cli.algebra.budget import TooLarge
from cmfn_cli.model.fields import Combination, Fields, Patch
from cmfn_cli.model.network import fixed_units
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.newton import gauss_newton
from cmfn_cli.solver.system import System
from cmfn_cli.spaces.bases import GlobalBasis
from cmfn_cli.spaces.features import FeatureSpace
from cmfn_cli.spaces.product import single_cell, solving_box
from cmfn_cli.spaces.task import Task

# By dimension: fixed units, the degree whose Gauss points go with them, and the ranges of weights to try.
_PLANS = {1: (80, 200, (1.0, 2.5, 6.0)), 2: (400, 30, (1.0, 2.0)), 3: (900, 12, (0.7,))}
_MANY_DIMENSIONS = (500, 11, (0.5,))
_ROUNDING_LOSS = 1e-26
_HOPELESS_LOSS = 1e-10


def widen(task: Task, trained: Patch | None, monitor: Monitor, start: Fields | None = None) -> Patch | None:
    """The range of the fixed weights is chosen by the residual. None if Newton's method fails with each."""
    box, seed = solving_box(task), task.problem.settings.seed
    count, degree, spreads = _PLANS.get(len(box), _MANY_DIMENSIONS)
    count = int(count / len(task.unknowns) ** (0.5 if len(box) > 1 else 0))
    mesh = single_cell(task, degree)
    best, least = None, np.inf
    for spread in spreads:
        bases = []
        for unknown, ansatz in enumerate(task.trial.ansatz):
            parts = trained.functions[unknown].terms[0].parts if trained else ()
            units = [part.units for part in parts if isinstance(part, Combination)]
            bases.append(GlobalBasis((*units, fixed_units(box, count, spread, seed + unknown)), ansatz.form))
        try:
            system = System(FeatureSpace(task, mesh, tuple(bases)), monitor.budget)
            start = start or (task.guess if task.problem.guess or not trained else trained)
            iterate = gauss_newton(system, best or start, patience=10)
        except TooLarge:
            break
        if not iterate.settled:
            break
        monitor.step(iterate.loss, f"{count} fixed units within ±{spread:g}", iterate.steps)
        if iterate.loss < least:
            best, least = system.patch(iterate.weights), iterate.loss
        if least < _ROUNDING_LOSS or (len(box) > 1 and least > _HOPELESS_LOSS):
            break
    return best
