"""Functions fitted to readings with noise that grows with the level. Their bands must cover the truth."""

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.families.case import Case, stated
from benchmarks.families.draws import graded, graded_count, one_of, pick

LINE, SQUARE = {"x": [0, 1]}, {"x": [0, 1], "y": [0, 1]}


def _wavy(rng):
    """A positive function on [0, 1]: two waves and a hump."""
    a, b, c = rng.uniform(-0.3, 0.3, 3)
    k, m = rng.uniform(1, 9, 2)
    place = rng.uniform()
    return lambda x: 1 + a * np.sin(k * x + 1) + b * np.cos(m * x) + c / (1 + 30 * (x - place) ** 2)


def _integrated(slope, start):
    return solve_ivp(slope, (0, 1), start, "DOP853", dense_output=True, rtol=1e-12, atol=1e-14).sol


def _readings(rng, level, places, values):
    """Half of them state their noise."""
    sigma = graded(rng, 1e-5, 1e-2, level) * np.std(values)
    noisy = places | {"u": values + sigma * rng.normal(size=len(values))}
    return noisy | one_of(rng, {}, {"sigma": np.full(len(values), sigma)})


def fitted_conductivity(rng, level):
    """A rod with a known flux. Truth: SciPy's integral of the resistance."""
    k = _wavy(rng)
    x = rng.uniform(0, 1, graded_count(rng, 30, 200, rng.uniform()))
    solved = _integrated(lambda x, _: [(1 + x) / k(x)], [0])
    problem = stated(LINE, "diff(k*u', x) = 1", ["u(0) = 0", "k(1)*u'(1) = 2"], fit={"k(x)": pick(rng, 0.3, 3)})
    return Case(problem, solved, functions={"k": k}, data=_readings(rng, level, {"x": x}, solved(x)[0]))


def fitted_load(rng, level):
    """A string's load, from readings on only a part of it. Truth: SciPy, by shooting."""
    load = _wavy(rng)
    x = rng.uniform(0, one_of(rng, 1, 1, 0.6), graded_count(rng, 30, 200, rng.uniform()))
    shot = _integrated(lambda x, y: [y[1], -load(x)], [0, 0])

    def truth(x):
        return shot(x)[0] - x * shot(1)[0]

    problem = stated(LINE, "-u'' = f", ["u(0) = 0", "u(1) = 0"], fit={"f(x)": 0})
    return Case(problem, truth, functions={"f": load}, data=_readings(rng, level, {"x": x}, truth(x)))


def fitted_law(rng, level):
    """A rate of cooling that depends on the unknown. Truth: SciPy."""
    rate = _wavy(rng)
    t = np.linspace(0, 1, graded_count(rng, 30, 100, rng.uniform()))
    solved = _integrated(lambda _, u: -2 * rate(u) * u, [1])
    problem = stated({"t": [0, 1]}, "u' = -2*h(u)*u", ["u(0) = 1"], fit={"h(u)": pick(rng, 0.5, 2)})
    functions = {"h": lambda t: rate(solved(t)[0])}
    return Case(problem, solved, functions=functions, data=_readings(rng, level, {"t": t}, solved(t)[0]))


def fitted_source(rng, level):
    """A source in a square. Truth: a few of its modes."""
    modes = [(*rng.integers(1, 4, 2) * np.pi, rng.normal()) for _ in range(3)]

    def sum_of(power):
        return lambda x, y: sum(c * (m**2 + n**2) ** power * np.sin(m * x) * np.sin(n * y) for m, n, c in modes)

    x, y = rng.uniform(0, 1, (2, graded_count(rng, 200, 800, rng.uniform())))
    problem = stated(SQUARE, "-laplacian(u) = f", ["u = 0 on boundary"], fit={"f(x, y)": 0})
    data = _readings(rng, (1 + level) / 2, {"x": x, "y": y}, sum_of(-1)(x, y))
    return Case(problem, sum_of(-1), functions={"f": sum_of(0)}, data=data, finest=1e-5)


FAMILIES = (fitted_conductivity, fitted_load, fitted_law, fitted_source)
