"""What travels along a line: solitons, bending waves, kinks and free boundaries."""

import numpy as np

from benchmarks.families.case import Case, formula, stated
from benchmarks.families.draws import graded, graded_count, pick


def soliton(rng, level):
    """One of Korteweg and de Vries's, ever taller, on a ring so long that it does not meet its own tail."""
    k, start = graded(rng, 0.8, 3, level), pick(rng, -3, 3)
    span = round(graded(rng, 2, 8, level) / (4 * k**2), 4)
    wave = f"{2 * k**2!r}*(1 - tanh({k}*(x - {start} - {4 * k**2!r}*t))^2)"
    domain = {"x": [-30, 35], "t": [0, span]}
    problem = stated(domain, "u_t + 6*u*u_x + u_xxx = 0", [f"u = {wave} at t = 0"], periodic="x")
    return Case(problem, formula(wave, "xt"))


def ringing_beam(rng, level):
    """A pinned beam rings in its first mode and in an ever weaker, higher one."""
    m = graded_count(rng, 2, 8, level)
    weak = graded(rng, 0.5, 1e-3, level)
    span = graded(rng, 0.1, 0.3, level)
    exact = f"sin(pi*x)*cos(pi^2*t) + {weak}*sin({m}*pi*x)*cos({m**2}*pi^2*t)"
    conditions = [f"u = {exact} at t = 0", "u_t(x, 0) = 0", "u = 0 on boundary", "u_xx(0, t) = u_xx(1, t) = 0"]
    return Case(stated({"x": [0, 1], "t": [0, span]}, "u_tt + u_xxxx = 0", conditions), formula(exact, "xt"))


def plucked(rng, level):
    """An ever narrower triangle on a string. Truth: d'Alembert's formula."""
    place = pick(rng, 0.35, 0.65)
    width = graded(rng, 0.3, 0.03, level)

    def odd(x):
        x = (x + 1) % 2 - 1
        return np.sign(x) * (width - np.abs(np.abs(x) - place)).clip(0)

    conditions = [f"u(x, 0) = max({width} - abs(x - {place}), 0)", "u_t(x, 0) = 0", "u = 0 on boundary"]
    problem = stated({"x": [0, 1], "t": [0, pick(rng, 0.3, 1)]}, "u_tt = u_xx", conditions)
    return Case(problem, lambda x, t: (odd(x - t) + odd(x + t)) / 2, finest=1e-2)


def porous(rng, level):
    """Barenblatt's spreading mound, with an ever steeper edge."""
    power = round(1 + graded(rng, 0.5, 3, level), 2)
    rate, centre = 1 / (power + 1), pick(rng, -0.5, 0.5)
    spread = (power - 1) * rate / (2 * power)

    def truth(x, t):
        return t**-rate * (1 - spread * (x - centre) ** 2 * t ** (-2 * rate)).clip(0) ** (1 / (power - 1))

    conditions = [f"u(x, 1) = max(1 - {spread!r}*(x - {centre})^2, 0)^(1/({power} - 1))", "u = 0 on boundary"]
    return Case(stated({"x": [-7, 7], "t": [1, 2]}, f"u_t = diff(u^{power}, x, 2)", conditions), truth, finest=3e-3)


def obstacle(rng, level):
    """Oxygen is consumed only where there is some, behind an ever faster front."""
    speed, start = graded(rng, 0.5, 6, level), pick(rng, 0.2, 0.6)
    behind = f"{speed}*({start} + {speed}*t - x)"
    wave = f"where({behind} > 0, (exp({behind}) - 1 - {behind})/{speed}^2, 0)"
    domain = {"x": [0, 2], "t": [0, round(1 / speed, 3)]}
    conditions = [f"u = {wave} at t = 0", f"u = {wave} on boundary"]
    return Case(stated(domain, "min(u_t - u_xx + 1, u) = 0", conditions), formula(wave, "xt"), finest=1e-4)


FAMILIES = (soliton, ringing_beam, plucked, porous, obstacle)
