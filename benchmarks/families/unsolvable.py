"""Problems with no solution, many, or none that depends continuously on the data. To refuse them is right too."""

import numpy as np

from benchmarks.families.case import Case, stated
from benchmarks.families.draws import graded, graded_count, one_of, pick


def resonance(rng, level):
    """A string driven at an eigenvalue. By Fredholm's alternative: many solutions, or none if the mode is loaded."""
    mode = graded_count(rng, 1, 60, level)
    length = pick(rng, 0.5, 3)
    harmless = f"sin({mode + rng.integers(1, 4)}*pi*x/{length})"
    load, cause = one_of(
        rng, (harmless, "not_unique"), (f"{harmless} + {graded(rng, 1, 1e-3, level)}*x", "no_solution")
    )
    problem = stated({"x": [0, length]}, f"u'' + ({mode}*pi/{length})^2*u = {load}", ["u(0) = 0", f"u({length}) = 0"])
    return Case(problem, causes=[cause])


def blow_up(rng, level):
    """A march that ends ever less far beyond a pole, whose time is known in closed form."""
    rate, start = pick(rng, 0.5, 3), pick(rng, 0.5, 2)
    growth, pole = one_of(
        rng,
        ("u^2", 1 / start),
        ("u^3", 0.5 / start**2),
        ("(1 + u^2)", np.arctan(1 / start)),
        ("exp(u)", np.exp(-start)),
    )
    end = float(f"{pole / rate * (1 + graded(rng, 1, 1e-5, level)):.9g}")
    problem = stated({"t": [0, end]}, f"u' = {rate}*{growth}", [f"u(0) = {start}"])
    return Case(problem, causes=["blow_up", "singular", "no_solution", "error_growth"])


def outflow(rng, level):
    """Transport with consistent data on the side where it leaves, so that nothing fixes an ever thinner wedge."""
    side, k = one_of(rng, 0, 1), pick(rng, 1, 4)
    speed = pick(rng, 0.5, 1.5) * (1 if side else -1)
    conditions = [f"u(x, 0) = sin({k}*x)", f"u({side}, t) = sin({k}*({side} - {speed}*t))"]
    problem = stated({"x": [0, 1], "t": [0, graded(rng, 0.5, 1e-3, level)]}, f"u_t + {speed}*u_x = 0", conditions)
    return Case(problem, causes=["not_unique", "ill_posed"])


def cauchy_data(rng, level):
    """Value and slope on one side of an ever thinner strip, and nothing opposite: Hadamard's example."""
    equation = one_of(rng, "laplacian(u) = 0", f"u_xx + {pick(rng, 0.5, 2)}*u_yy = {pick(rng, 0, 3)}*u")
    conditions = ["u(0, y) = 0", "u(1, y) = 0", f"u(x, 0) = sin({rng.integers(1, 4)}*pi*x)", "u_y(x, 0) = 0"]
    problem = stated({"x": [0, 1], "y": [0, graded(rng, 1, 0.01, level)]}, equation, conditions)
    return Case(problem, causes=["ill_posed", "error_growth"])


FAMILIES = (resonance, blow_up, outflow, cauchy_data)
