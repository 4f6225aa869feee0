"""Steady solids: singular edges, layers and spots in a block, and round inclusions and cavities."""

import numpy as np

from benchmarks.families.case import Case, formula, stated
from benchmarks.families.draws import graded, one_of, pick
from benchmarks.quadrature import product_rule, toward

CUBE, AROUND = ({name: [low, 1] for name in "xyz"} for low in (0, -1))
_TERMS = 800  # along each of two axes, which leaves an error below the floor


def heated_block(rng, level):
    """An ever flatter block with a uniform source and cold faces. Truth: a double series, summed exactly along z."""
    depth, height = pick(rng, 0.5, 1), graded(rng, 1, 0.1, level)
    odd = np.pi * np.arange(1, 2 * _TERMS, 2)
    k = np.hypot(odd[:, None], odd / depth)

    def truth(*arrays):
        (xs, i), (ys, j), (zs, n) = (np.unique(each, return_inverse=True) for each in arrays)
        along = 4 / odd * np.sin(np.outer(xs, odd))
        across = 4 / odd * np.sin(np.outer(ys, odd / depth))
        profiles = ((1 - (np.exp(-k * z) + np.exp(-k * (height - z))) / (1 + np.exp(-k * height))) / k**2 for z in zs)
        return np.array([along @ profile @ across.T for profile in profiles])[n, i, j]

    domain = {"x": [0, 1], "y": [0, depth], "z": [0, height]}
    rule = product_rule([toward(ends, ends, 3) for ends in domain.values()])
    return Case(stated(domain, "laplacian(u) = -1", ["u = 0 on boundary"]), truth, floor=1e-6, rule=rule)


def block(rng, level):
    """An ever thinner layer or smaller spot, with a varying conductivity, drift, a cubic term and a Robin face."""
    places = [pick(rng, 0.3, 0.7) for _ in CUBE]
    width = graded(rng, 0.4, 0.01, level)
    squared = " + ".join(f"({name} - {place})^2" for name, place in zip(CUBE, places, strict=True))
    feature = one_of(rng, f"exp(-({squared})/{width}^2)", f"tanh((z - {places[2]})/{width})")
    exact = f"1 + exp(x)*sin({pick(rng, 1, 4)}*y + z) + {feature}"
    operator = f"-div((1 + {pick(rng, 0, 3)}*x*y)*grad(U)) + {pick(rng, -5, 5)}*diff(U, y) + {one_of(rng, 0, 1)}*U^3"
    conditions = [f"u = s at {name} = {end}" for name in "yz" for end in (0, 1)]
    conditions += ["u = s at x = 0", "u_x + 2*u = diff(s, x) + 2*s at x = 1"]
    equation = " = ".join(operator.replace("U", name) for name in "us")
    rule = product_rule([toward((0, 1), [place], 4) for place in places])
    return Case(stated(CUBE, equation, conditions, definitions={"s": exact}), formula(exact, CUBE), rule=rule)


def _about_a_ball(rng, level):
    """Its centre, the square of the distance from there, its radius, and a rule that is finer around it."""
    centre = [pick(rng, -0.25, 0.25) for _ in AROUND]
    radius = graded(rng, 0.55, 0.08, level)
    squared = " + ".join(f"({name} - {place})^2" for name, place in zip(AROUND, centre, strict=True))
    edges = [np.r_[np.linspace(-1, 1, 5), (place + radius * np.linspace(-1.5, 1.5, 7)).clip(-1, 1)] for place in centre]
    return centre, f"({squared})", radius, product_rule(edges, 3)


def ball_inclusion(rng, level):
    """An ever smaller ball of another material in a uniform field."""
    (x, *_), squared, radius, rule = _about_a_ball(rng, level)
    contrast = graded(rng, 3, 100, level) ** one_of(rng, 1, -1)
    dipole = f"{(contrast - 1) / (contrast + 2)!r}"
    exact = f"(x - {x})*(1 - {dipole}*where({squared} < {radius}^2, 1, {radius}^3/{squared}^1.5))"
    equation = f"div(where({squared} < {radius}^2, {contrast!r}, 1)*grad(u)) = 0"
    far = f"u = (x - {x})*(1 - {dipole}*{radius}^3/{squared}^1.5) on boundary"
    return Case(stated(AROUND, equation, [far]), formula(exact, AROUND), rule=rule, finest=3e-3)


def ball_cavity(rng, level):
    """An ever smaller round cavity, insulated or held at zero."""
    centre, squared, radius, rule = _about_a_ball(rng, level)
    wall, exact = one_of(
        rng,
        ("u_n = 0", f"(x - {centre[0]})*(1 + {radius}^3/{squared}^1.5/2)"),
        ("u = 0", f"1 - {radius}/sqrt{squared}"),
    )
    keys = {"shapes": {"cavity": {"ball": {"center": centre, "radius": radius}}}, "region": "box - cavity"}
    far = f"u = {exact} + (1 - x^2)*(1 - y^2)*(1 - z^2) on box"  # or G alone would be the solution
    problem = stated(AROUND, "laplacian(u) = 0", [f"{wall} on cavity", far], **keys)
    return Case(problem, formula(exact, AROUND), rule=rule, finest=3e-3)


FAMILIES = (heated_block, block, ball_inclusion, ball_cavity)
