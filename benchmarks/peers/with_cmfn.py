"""A setting is a method, with any further options: `lbfgs,iterations=500`."""

from functools import partial
from pathlib import Path

import cmfn_cli

PROBLEMS = Path(__file__).resolve().parents[2] / "problems"


def _solve(name, setting):
    method, *options = setting.split(",")
    solution = cmfn_cli.solve(PROBLEMS / f"{name}.yaml", method=method, **dict(option.split("=") for option in options))

    def predict(points):
        return solution(*points.T).T

    predict.seconds = solution.metrics["seconds"]["solve"]  # without imports, as for the others
    return predict


laplace, boundary_layer, l_shape, burgers, robertson = (
    partial(_solve, name) for name in ("laplace", "boundary_layer", "l_shape", "burgers", "robertson")
)
