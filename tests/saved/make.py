"""Adds the saved solutions that are missing. Those that exist stand for a release, and must never be made again."""

import json
from pathlib import Path

import cmfn_cli
from cmfn_cli.results import store

LINE, SQUARE, PLANE = {"x": [0, 1]}, {"x": [0, 1], "y": [0, 1]}, {"x": [-1, 1], "y": [-1, 1]}
HERE = Path(__file__).parent
HOLE = {"hole": {"disk": {"center": [0, 0], "radius": 0.4}}}
LAPLACE = "laplacian(u) = 0"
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
    "modes": (LINE, "-u'' = E*u", "u(0) = 0; u(1) = 0", {"eigenvalue": {"name": "E", "count": 2}}),
    "fit": (
        {"t": [0, 60]},
        "T' = -k*(T - 21)",
        "T(0) = 90",
        {"unknowns": "T", "fit": {"k": 0.01}, "data": str(HERE.parents[1] / "problems/cooling_fit.csv")},
    ),
}

if __name__ == "__main__":
    for kind, (domain, equations, conditions, more) in KINDS.items():
        if not (HERE / f"{kind}.cmfn").exists():
            solution = cmfn_cli.solve(
                {"name": kind, "domain": domain, "unknowns": "u", "equations": equations, "conditions": conditions}
                | more
            )
            points, slope = solution.domain.sample(8), f"{solution.unknowns[0]}_{solution.coordinates[0]}"
            values = {
                text: solution.evaluate(text, *points.T).tolist()
                for text in (*solution.unknowns, slope, *solution.vocabulary)
            }
            (HERE / f"{kind}.cmfn").write_bytes(store.to_bytes(solution))
            (HERE / f"{kind}.json").write_text(
                json.dumps({"status": solution.status, "points": points.tolist(), "values": values}) + "\n"
            )
            print(solution, solution.metrics["representation"])
