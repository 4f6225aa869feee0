"""NeuroDiffEq with its default networks, points and Adam. A setting is the number of epochs."""

import numpy as np
import torch
from neurodiffeq import diff
from neurodiffeq.conditions import IBVP1D, DirichletBVP, DirichletBVP2D
from neurodiffeq.solvers import Solver1D, Solver2D


def _train(solver, setting):
    solver.fit(max_epochs=int(setting), tqdm_file=None)
    solution = solver.get_solution(best=True)
    return lambda points: solution(*(torch.tensor(column) for column in points.T), to_numpy=True)


def _zero(position):
    return 0 * position


def laplace(setting):
    sides = DirichletBVP2D(0, _zero, 1, _zero, 0, _zero, 1, lambda x: torch.sin(np.pi * x))
    solver = Solver2D(
        lambda u, x, y: [diff(u, x, order=2) + diff(u, y, order=2)], [sides], xy_min=(0, 0), xy_max=(1, 1)
    )
    return _train(solver, setting)


def boundary_layer(setting):
    ends = DirichletBVP(0, 1, 1, 0)
    return _train(
        Solver1D(lambda u, x: [u * diff(u, x) - 0.5 * diff(u, x, order=2)], [ends], t_min=0, t_max=1), setting
    )


def burgers(setting):
    def residual(u, x, t):
        return [diff(u, t) + u * diff(u, x) - 0.01 / np.pi * diff(u, x, order=2)]

    data = IBVP1D(-1, 1, 0, lambda x: -torch.sin(np.pi * x), x_min_val=_zero, x_max_val=_zero)
    return _train(Solver2D(residual, [data], xy_min=(-1, 0), xy_max=(1, 1)), setting)
