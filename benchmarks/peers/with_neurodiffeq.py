"""NeuroDiffEq with its default networks, points and Adam. A setting is the number of epochs."""

import numpy as np
import torch
from neurodiffeq import diff
from neurodiffeq.conditions import DirichletBVP2D
from neurodiffeq.solvers import Solver2D


def _zero(position):
    return 0 * position


def laplace(setting):
    sides = DirichletBVP2D(0, _zero, 1, _zero, 0, _zero, 1, lambda x: torch.sin(np.pi * x))
    solver = Solver2D(
        lambda u, x, y: [diff(u, x, order=2) + diff(u, y, order=2)], [sides], xy_min=(0, 0), xy_max=(1, 1)
    )
    solver.fit(max_epochs=int(setting), tqdm_file=None)
    solution = solver.get_solution(best=True)
    return lambda points: solution(*(torch.tensor(column) for column in points.T), to_numpy=True)


def warm_up():
    laplace("1")
