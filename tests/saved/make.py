"""Adds the files that are missing from the folder of today's format: all, or the kinds named as arguments.

Those that exist stand for a release: never make them again, and never change their problems.
"""

import json
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

import cmfn_cli
from cmfn_cli.results import store
from cmfn_cli.solver import monitor

LINE, SQUARE, PLANE = {"x": [0, 1]}, {"x": [0, 1], "y": [0, 1]}, {"x": [-1, 1], "y": [-1, 1]}
HERE = Path(__file__).parent
HOLE = {"hole": {"disk": {"center": [0, 0], "radius": 0.4}}}
LAPLACE = "laplacian(u) = 0"
ROUGH = {"solver": {"tolerance": 0.01}}  # keeps a file small
KINDS = {
    "network": (
        SQUARE,
        LAPLACE,
        "u_n = s_n on boundary; u(0, 0) = 1",
        {"definitions": {"s": "exp(x)*cos(y)"}, "exact": "s"},
    ),
    "trained": (
        LINE,
        "u'' = -u",
        "u(0) = 0; u'(1) + u(1) = 2",
        {"solver": {"method": "lbfgs", "iterations": 40, "activation": "sigmoid"}},
    ),
    "cells": (LINE, "diff(where(x < 0.4, 1, k)*u', x) = besselj(0, x)", "u(0) = 0; u(1) = 1", {"parameters": {"k": 9}}),
    "windows": ({"t": [-30, 60]}, "u' = v; v' = -u", "u(0) = 0; v(0) = 1", {"unknowns": "u, v"}),
    "unfinished": ({"t": [0, 2]}, "u' = u^2", "u(0) = 1", {}),
    "corners": (
        PLANE,
        LAPLACE,
        "u = x*y on boundary",
        {"shapes": {"a": {"polygon": [[0, 0], [1, -1], [1, 1], [-1, 1], [-1, -1]]}}, "region": "a"},
    ),
    "notch": (
        PLANE,
        "laplacian(u) = 1",
        "u = 0 on boundary",
        {"shapes": {"a": {"rectangle": [[-0.3, 0], [0.3, 1]]}}, "region": "box - a", "solver": {"tolerance": 0.01}},
    ),
    "hole": (
        PLANE,
        LAPLACE,
        "u = erf(1) on hole; u_n + u = x on rim",
        {"shapes": HOLE | {"rim": {"inside": "x^2 + y^2 < 1"}}, "region": "rim - hole"},
    ),
    "hole_with_time": (
        PLANE | {"t": [0, 0.1]},
        "u_t = laplacian(u)",
        "u = x^2 + 2*t on boundary; u(x, y, 0) = x^2",
        {"shapes": HOLE, "region": "box - hole"},
    ),
    "solid": (
        PLANE | {"z": [-1, 1]},
        LAPLACE,
        "u = 1/sqrt(x^2 + y^2 + z^2) on boundary",
        {"shapes": {"hole": {"ball": {"center": [0, 0, 0], "radius": 0.5}}}, "region": "box - hole"},
    ),
    "interface_at_zero": (
        {"x": [-1, 1]},
        "diff(where(x < 0, 1, 3)*u' + 3*x*u, x) = 1",
        "u(-1) = 0; u(1) = 1",
        {},
    ),
    "slit": (
        PLANE,
        LAPLACE,
        "u = 0 on crack; u = 1 + y on box",
        {"shapes": {"crack": {"line": [[-0.5, -0.2], [0.5, 0.3]]}}, "region": "box - crack"} | ROUGH,
    ),
    "inner_line": (PLANE, LAPLACE, "u(x, 0) = 0 where x > 0; u = sqrt((sqrt(x^2 + y^2) - x)/2) on boundary", ROUGH),
    "inclusion": (
        PLANE,
        "div(where(x^2 + y^2 < 0.25, 4, 1)*grad(u)) = 0",
        "u = -x*(1 - 0.15/(x^2 + y^2)) on boundary",
        ROUGH,
    ),
    "sparse_windows": (SQUARE | {"t": [0, 0.01]}, "u_t = laplacian(u)", "u(x, y, 0) = 1; u = 0 on boundary", ROUGH),
    "tree_with_time": (
        PLANE | {"t": [0, 0.1]},
        "u_t = div(where(x^2 + y^2 < 0.25, 4, 1)*grad(u)) + t",
        "u = 0 on boundary; u(x, y, 0) = 0",
        {"solver": {"tolerance": 0.03}},
    ),
    "solid_tree": (
        PLANE | {"z": [-1, 1]},
        "div(where(x + y + z < 0.2, 4, 1)*grad(u)) = 0",
        "u = min((x + y + z - 0.2)/4, 0) + max(x + y + z - 0.2, 0) on boundary",
        ROUGH,
    ),
    "complex_modes": (
        LINE,
        "-u'' = E*u",
        "u(0) = 0; u'(1) = i*u(1)",
        {"eigenvalue": {"name": "E", "count": 2}, "definitions": {"flux": "im(conj(u)*u')"}},
    ),
    "infinite": ({"x": [0, "inf"]}, "2*u''' + u*u'' = 0", "u(0) = u'(0) = 0; u'(inf) = 1", {}),
    "table": (
        LINE,
        "diff(k(u)*u', x) = 0",
        "u(0) = 900; u(1) = 320",
        {"tables": {"k": str(HERE.parents[1] / "problems/steel_wall.csv")}, "definitions": {"flux": "k(u)*u'"}},
    ),
    "parts": (
        LINE,
        "A'' = 0 where x < 0.4; B'' = 1 where x > 0.4",
        "A(0) = 1; B(1) = 0; A'(0.4) = 2*B'(0.4); A(0.4) - B(0.4) = -A'(0.4)",
        {"unknowns": "A, B"},
    ),
    "polar": (
        {"r": [0, 1], "theta": [0, "2*pi"]},
        "laplacian(u) = floor(r + 1/2)",
        "u = cos(theta) on boundary",
        {"geometry": "polar", "definitions": {"heat": "integral(u)", "flow": "integral(u_n on right)"}} | ROUGH,
    ),
    "integral": (
        LINE,
        "u + memory = 1",
        "",
        {"definitions": {"memory": "integral(exp(x*s)*u(s), s, 0, 1)"}},
    ),
    "family": (
        LINE | {"a": [1, 2], "b": [1, 2], "c": [0, 1], "d": [0, 1]},
        "u_xx = a*u - c",
        "u = d at x = 0; u_x = b at x = 1",
        ROUGH,
    ),
    "radial_network": (
        {"x1..x5": [-1, 1]},
        "laplacian(u) = u",
        "u_n = 1 on ball",
        {"shapes": {"ball": {"inside": "dot(x, x) < 1"}}, "region": "ball"} | ROUGH,
    ),
    "fitted_function": (
        {"t": [0, 60]},
        "T' = -h(T)*(T - 21)",
        "T(0) = 90",
        {"unknowns": "T", "fit": {"h(T)": 0.01}, "data": str(HERE.parents[1] / "problems/cooling_fit.csv")},
    ),
    "quantities": (
        SQUARE,
        LAPLACE,
        "u = x*y on boundary",
        {"quantities": {"peak": "maximum(u)", "least": "minimum(u_n on top)", "share": "integral(u)/peak"}},
    ),
    "modes": (LINE, "-u'' = E*u", "u(0) = 0; u(1) = 0", {"eigenvalue": {"name": "E", "count": 2}}),
    "fit": (
        {"t": [0, 60]},
        "T' = -k*(T - 21)",
        "T(0) = 90",
        {"unknowns": "T", "fit": {"k": 0.01}, "data": str(HERE.parents[1] / "problems/cooling_fit.csv")},
    ),
}

# Solves that are killed after a number of steps, and leave a checkpoint.
STOPPED = {
    "stopped_march": (5, ({"t": [-100, 20]}, "u'' + u = 0", "u(0) = 1; u'(0) = 0", {})),
    "stopped_region": (
        3,
        (
            PLANE,
            "laplacian(u) = -exp(x)",
            "u = 0 on boundary",
            {"shapes": HOLE | {"rim": {"inside": "x^2 + exp(y^2/2) < 1.6"}}, "region": "rim - hole"},
        ),
    ),
    "stopped_tree": (2, (*KINDS["inclusion"][:3], {"solver": {"tolerance": 1e-5}})),
    "stopped_fit": (4, KINDS["fit"]),
    "stopped_modes": (
        3,
        ({"x": [-9, 9]}, "-u'' + x^2*u = E*u", "u(-9) = 0; u(9) = 0", {"eigenvalue": {"name": "E", "near": 4.5}}),
    ),
    "stopped_training": (
        3,
        (
            LINE,
            "u'' = -exp(u)/2 + gamma(1 + x)*atan2(x, 2)",
            "u(0) = 0; u(1) = 0",
            {"guess": "x*(1 - x)", "trial": {"w": "x*(1 - x)*e^x"}, "solver": {"method": "lbfgs", "iterations": 100}},
        ),
    ),
}


def problem(kind):
    domain, equations, conditions, more = KINDS[kind] if kind in KINDS else STOPPED[kind][1]
    return {"name": kind, "domain": domain, "unknowns": "u", "equations": equations, "conditions": conditions} | more


def method(kind):
    """Of a stopped solve."""
    return problem(kind).get("solver", {}).get("method", "newton")


def checkpoint(kind, folder):
    """Solves until the kill, and returns the checkpoint's path. Checkpoints must be set to follow every step."""
    steps = iter(range(STOPPED[kind][0] - 1, -1, -1))

    def kill(*_):
        if not next(steps):
            raise SystemExit

    with suppress(SystemExit):
        cmfn_cli.solve(problem(kind), method=method(kind), out=folder, plots=False, progress=kill)
    return Path(folder) / store.CHECKPOINT


def record(solution):
    """What the file must give in every later release."""
    points = replace(solution.domain, box=solution.window).sample(8)
    defined = (
        name for name in solution.vocabulary if name.isidentifier() and name not in ("k", "x")
    )  # a table and a vector
    texts = (*solution.unknowns, f"{solution.unknowns[0]}_{solution.coordinates[0]}", *defined)
    if solution.is_complex:
        texts = [f"{part}({text})" for text in texts for part in ("re", "im")]
    values = {text: np.real(solution.evaluate(text, *points.T)).tolist() for text in texts}
    return {"status": solution.status, "points": points.tolist(), "values": values}


if __name__ == "__main__":
    monitor.CHECKPOINT_SECONDS = 0
    (folder := HERE / f"format-{store.FORMAT}").mkdir(exist_ok=True)
    for kind in sys.argv[1:] or (*KINDS, *STOPPED):
        if not (path := folder / f"{kind}.cmfn").exists():
            if kind in STOPPED:
                with tempfile.TemporaryDirectory() as out:
                    path.write_bytes(checkpoint(kind, out).read_bytes())
                solution = cmfn_cli.load(path)
            else:
                path.write_bytes(store.to_bytes(solution := cmfn_cli.solve(problem(kind))))
            path.with_suffix(".json").write_text(json.dumps(record(solution)) + "\n")
            print(solution, solution.metrics["representation"])
