"""Higher orders, and more coordinates."""

import math

import numpy as np

from benchmarks.families.case import Case, formula, spot, stated
from benchmarks.families.draws import graded, one_of, pick


def high_order(rng, level):
    """Order 3, 4 or 6 with clamped ends and thin layers, like a beam under tension.

    Truth: a cosine, plus the polynomial and two exponentials that meet the conditions.
    """
    order = one_of(rng, 3, 4, 6)
    width = graded(rng, 0.2, 1e-6, level)
    k, phase = pick(rng, 3, 9), pick(rng, 0, 3)
    equation = f"{width}^2*u_{'x' * order} - u_{'x' * (order - 2)} = cos({k}*x + {phase})"
    clamps = [(count // 2, count % 2) for count in range(order)]  # so many derivatives vanish at this end
    conditions = ["u" + "'" * n + f"({end}) = 0" for n, end in clamps]

    def particular(n, x):
        return np.real((1j * k) ** (n + 2 - order) * np.exp(1j * (k * x + phase))) / -(1 + (width * k) ** 2)

    def homogeneous(n, x):
        powers = [math.perm(power, n) * x ** max(power - n, 0) for power in range(order - 2)]
        return np.array([*powers, np.exp(-x / width) / (-width) ** n, np.exp((x - 1) / width) / width**n])

    weights = np.linalg.solve([homogeneous(*each) for each in clamps], [-particular(*each) for each in clamps])
    return Case(stated({"x": [0, 1]}, equation, conditions), lambda x: particular(0, x) + weights @ homogeneous(0, x))


def three_coordinates(rng, level):
    """The potential of a charge just outside a cube, or a spreading patch of heat in a square. Truth: closed forms."""
    x, y = pick(rng, 0.2, 0.8), pick(rng, 0.2, 0.8)
    squared = f"(x - {x})^2 + (y - {y})^2"
    if one_of(rng, "charge", "heat") == "charge":
        width, third = graded(rng, 5, 0.1, level), "z"
        solution = f"1/sqrt({squared} + (z + {width})^2)"
        equation = "laplacian(u) = 0"
        start = []
    else:
        width, third = graded(rng, 2, 0.08, level), "t"
        solution = f"exp(-({squared})/({width}^2*(1 + t)))/(1 + t)"
        equation = f"u_t = {width}^2/4*laplacian(u)"
        start = ["u(x, y, 0) = s"]
    domain = {"x": [0, 1], "y": [0, 1], third: [0, 1]}
    problem = stated(domain, equation, [*start, "u = s on boundary"], definitions={"s": solution})
    return Case(problem, formula(solution, domain), spot(x, y, width))


FAMILIES = (high_order, three_coordinates)
