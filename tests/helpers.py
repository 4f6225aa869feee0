import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import cmfn_cli

ROOT = Path(__file__).resolve().parents[1]
PROBLEMS = ROOT / "problems"
LINE, SQUARE = {"x": [0, 1]}, {"x": [0, 1], "y": [0, 1]}
PLANE, STRIP = {"x": [-1, 1], "y": [-1, 1]}, {"x": [0, 1], "t": [0, 1]}
HALF, WHOLE = {"x": [0, "inf"]}, {"x": ["-inf", "inf"]}
DISK, TIME = {"r": [0, 1], "theta": [0, "2*pi"]}, {"t": [0, 3]}
CORE = {"shapes": {"core": {"disk": {"center": [0, 0], "radius": 0.5}}}, "unknowns": "A, B"}
ELL = {"polygon": [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]]}

CLEAN = """\
domain:
  x: [0, 1]
unknowns: u
parameters:
  nu: 0.5
equations:
  - u*u' = nu*u''
conditions:
  - u(0) = 1
  - u(1) = 0
"""


def disk(radius, *center):
    return {"disk": {"center": list(center or (0, 0)), "radius": radius}}


def problem(domain, equations, conditions, unknowns="u", **more):
    """Statements are separated by semicolons."""
    return {"domain": domain, "unknowns": unknowns, "equations": equations, "conditions": conditions} | more


def solve(*parts, tolerance=1e-8, **more):
    return cmfn_cli.solve(problem(*parts, **more), method="newton", tolerance=tolerance, max_seconds=90)


def relative(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


def spread(solution, count=400):
    low, high = np.array(solution.window).T
    points = low + (high - low) * np.random.default_rng(0).uniform(size=(count, len(low)))
    return points[solution.domain.contains(points)].T


def assert_solves(solution, truth, bound):
    """Converged, within the bound of a NumPy formula, and with an estimate that is not too hopeful."""
    assert solution.converged, solution.metrics["message"]
    points = solution.domain.sample(1500).T
    error = relative(solution(*points), np.asarray(truth(*points)))
    assert error < bound
    assert error < max(10 * solution.estimated_error, 1e-11)


def start_cmfn(*arguments, **options):
    command = [sys.executable, "-m", "cmfn_cli", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, env=environment, **streams | options)


def python(code, *arguments, **options):
    run = subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stderr
    return run.stdout
