"""A setting is a method and a tolerance: `adapt,1e-8`. The time includes reading the file, and the error estimate."""

import shutil
import tempfile
import time
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

import cmfn_cli
from benchmarks.peers.runs import RUNS
from benchmarks.references import conductivity_readings

FOLDERS = [Path(__file__).resolve().parents[up] / "problems" for up in (1, 2)]


def path_of(name):
    """The benchmark's own file, or else the example. None has `exact`, whose check would count in the time."""
    return next(path for folder in FOLDERS if (path := folder / f"{name}.yaml").exists())


def _solved(path, setting):
    method, tolerance = setting.split(",")
    return cmfn_cli.solve(path, method=method, tolerance=tolerance, threads=1)


def _forward(name, setting):
    began = time.perf_counter()
    if setting.startswith("auto"):  # which would otherwise load torch and its optimiser as it goes
        import_module("torch").optim.LBFGS([import_module("torch").zeros(1)])
    uncounted = time.perf_counter() - began
    solution = _solved(path_of(name), setting)

    def predict(points):
        return solution(*points.T).T

    predict.uncounted = uncounted
    return predict


def __getattr__(name):
    """Every problem but the fit is solved straight from its file."""
    if name not in RUNS:
        raise AttributeError(name)
    return partial(_forward, name)


def conductivity(setting):
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "conductivity.csv"
        np.savetxt(table, conductivity_readings(), delimiter=",", header="x,y,u,sigma", comments="")
        solution = _solved(shutil.copy(path_of("conductivity"), folder), setting)
    return lambda points: solution.evaluate("a", *points.T)


def warm_up():
    _solved(path_of("bratu"), "adapt,1e-3")
