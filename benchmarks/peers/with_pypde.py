"""py-pde: second-order differences, compiled by Numba. Compiling is left out of the time.

A setting is the number of cells along a side, and in time the solver with its step or its tolerance.
"""

import time
from itertools import pairwise

import numpy as np
import pde
from scipy.interpolate import RectBivariateSpline

from benchmarks.references import COOLING_TIMES, PATTERN_TIMES, pattern_seed


def _square(cells, periodic=False):
    return pde.CartesianGrid([(0, 1)] * 2, int(cells), periodic)


def _spline(field, condition):
    """Cubic, so that interpolating costs no accuracy. The ghost cells carry it to the boundary."""
    field.set_ghost_cells(condition, set_corners=True)
    nodes = (np.arange(-1, field.grid.shape[0] + 1) + 0.5) / field.grid.shape[0]
    return RectBivariateSpline(nodes, nodes, field._data_full).ev


def _march(equation, state, times, condition, solver, accuracy):
    began = time.perf_counter()
    if solver == "euler":
        stepper = pde.EulerSolver(equation, adaptive=False).make_stepper(state, float(accuracy))
    else:
        adaptive = pde.RungeKuttaSolver(equation, adaptive=True, tolerance=float(accuracy))
        stepper = adaptive.make_stepper(state, times[0] / 100)
    stepper(state.copy(), 0.0, times[0] / 100)
    compiling, storage = time.perf_counter() - began, []
    for start, stop in pairwise([0.0, *times]):
        stepper(state, start, stop)
        storage.append(state.copy())

    def predict(points):
        places = points[: len(points) // len(times), :2].T
        states = [each if isinstance(each, pde.FieldCollection) else [each] for each in storage]
        return np.hstack([[_spline(field, condition)(*places) for field in state] for state in states]).T

    predict.uncounted = compiling
    return predict


def laplace(setting):
    sides = {"x": {"value": 0}, "y-": {"value": 0}, "y+": {"value": "sin(pi*x)"}}
    solution = pde.solve_laplace_equation(_square(setting), sides)
    return lambda points: _spline(solution, sides)(*points.T)


def cooling_square(setting):
    cells, *stepping = setting.split(",")
    cold = {"value": 0}
    return _march(pde.DiffusionPDE(bc=cold), pde.ScalarField(_square(cells), 1), COOLING_TIMES, cold, *stepping)


def gray_scott(setting):
    cells, *stepping = setting.split(",")
    grid = _square(cells, periodic=True)
    seed = pde.ScalarField(grid, pattern_seed(*grid.coordinate_arrays))
    rates = {"u": "8e-5*laplace(u) - u*v**2 + 0.04*(1 - u)", "v": "4e-5*laplace(v) + u*v**2 - 0.1*v"}
    return _march(pde.PDE(rates), pde.FieldCollection([1 - seed / 2, seed / 2]), PATTERN_TIMES, "periodic", *stepping)


def warm_up():
    laplace("4")
