"""More coordinates than a grid can hold. Every truth is a closed form, and the error is taken at random points."""

import numpy as np

from benchmarks.families.case import Case, stated
from benchmarks.families.draws import graded, graded_count, one_of, pick

TOLERANCES = (1e-2, 3e-3, 1e-3)
_POINTS = 20_000


def _in_box(rng, domain, count=_POINTS):
    return rng.uniform(*np.array(domain).T, (count, len(domain))), np.ones(count)


def _in_ball(rng, count):
    directions = rng.normal(size=(_POINTS, count))
    return directions * (rng.uniform(size=_POINTS) ** (1 / count) / np.linalg.norm(directions, axis=1))[:, None]


def _ball(count):
    return {"shapes": {"ball": {"inside": "dot(x, x) < 1"}}, "region": "ball"}, {f"x1..x{count}": [-1, 1]}


def wide_cube(rng, level):
    """Ever more dimensions, with a reaction that may bring it near its first resonance."""
    count = graded_count(rng, 7, 14, level)
    near = one_of(rng, 0, 0, 0.5, 0.97)
    shift = float(f"{near * count * np.pi**2:.6g}")
    ratio = pick(rng, 0, 0.5)
    lowest = count * np.pi**2 - shift
    second = (count + 3) * np.pi**2 - shift
    source = f"prod(sin(pi*x))*({lowest!r} + {2 * ratio * second!r}*cos(pi*x1))"
    problem = stated({f"x1..x{count}": [0, 1]}, f"-laplacian(u) - {shift}*u = {source}", ["u = 0 on boundary"])

    def truth(*x):
        return np.prod(np.sin(np.pi * np.array(x)), axis=0) * (1 + 2 * ratio * np.cos(np.pi * x[0]))

    return Case(problem, truth, rule=_in_box(rng, [[0, 1]] * count))


def wide_ball(rng, level):
    """A cubic reaction in a ball of ever more dimensions, with a Robin condition."""
    count, a = graded_count(rng, 4, 20, level), pick(rng, 0.3, 1)
    region, domain = _ball(count)
    equation = f"laplacian(u) - u^3 = {2 * a}*({count} + {2 * a}*dot(x, x))*s - s^3"
    condition = f"u_n + u = {(1 + 2 * a) * float(np.exp(a))!r} on ball"
    problem = stated(domain, equation, [condition], definitions={"s": f"exp({a}*dot(x, x))"}, **region)
    return Case(
        problem, lambda *x: np.exp(a * np.sum(np.square(x), axis=0)), rule=(_in_ball(rng, count), np.ones(_POINTS))
    )


def wide_heat(rng, level):
    """Insulated walls and an ever shorter wave, in time."""
    count = int(rng.integers(5, 8))
    k = 1 + int(2.5 * level)
    rate = pick(rng, 0.02, 0.1)
    domain = {f"x1..x{count}": [0, 1], "t": [0, 1]}
    start = f"0.5 + cos({k}*pi*x1)*cos(pi*x2)"
    problem = stated(domain, f"u_t = {rate}*laplacian(u)", ["u_n = 0 on boundary", f"u = {start} at t = 0"])

    def truth(*x):
        return 0.5 + np.cos(k * np.pi * x[0]) * np.cos(np.pi * x[1]) * np.exp(-rate * (k**2 + 1) * np.pi**2 * x[-1])

    return Case(problem, truth, rule=_in_box(rng, [[0, 1]] * (count + 1)))


def wide_sheet(rng, level):
    """An ever thinner sheet of source, which bends the solution though no random point falls on it."""
    count = int(rng.integers(7, 10))
    place = pick(rng, 0.3, 0.7)
    width = graded(rng, 0.2, 1e-7, level)
    equation = f"-laplacian(u) + u = 1 + exp(-((x1 - {place})/{width})^2)/({width}*sqrt(pi))"
    problem = stated({f"x1..x{count}": [0, 1]}, equation, ["u_n = 0 on boundary"])
    nodes, weights = np.polynomial.legendre.leggauss(200)
    low = max(place - 7 * width, 0)
    high = min(place + 7 * width, 1)
    s = (low + high) / 2 + (high - low) / 2 * nodes
    masses = weights * (high - low) / 2 * np.exp(-(((s - place) / width) ** 2)) / width / np.pi**0.5

    def truth(x, *_):
        near = np.minimum(x[:, None], s)
        far = np.maximum(x[:, None], s)
        return 1 + np.cosh(near) * np.cosh(1 - far) @ masses / np.sinh(1)

    return Case(problem, truth, rule=_in_box(rng, [[0, 1]] * count), floor=1e-5)


def wide_layer(rng, level):
    """Drift against an ever weaker diffusion. A network may hide the layer, or put it on the wrong side."""
    count = int(rng.integers(7, 10))
    weak = graded(rng, 0.3, 1e-5, level)
    conditions = [
        "u = 0 at x1 = 0",
        "u = 0 at x1 = 1",
        *(f"u_n = 0 at x{k} = {end}" for k in range(2, count + 1) for end in (0, 1)),
    ]
    problem = stated({f"x1..x{count}": [0, 1]}, f"diff(u, x1) - {weak}*laplacian(u) = 1", conditions)

    def truth(x, *_):
        return x - (np.exp((x - 1) / weak) - np.exp(-1 / weak)) / -np.expm1(-1 / weak)

    return Case(problem, truth, rule=_in_box(rng, [[0, 1]] * count))


def wide_floating(rng, level):
    """Only fluxes are given, so any constant may be added; or the fluxes do not even balance."""
    count = graded_count(rng, 7, 12, level)
    flux = one_of(rng, 0, 0.01)
    problem = stated({f"x1..x{count}": [0, 1]}, "laplacian(u) = cos(pi*x1)", [f"u_n = {flux} on boundary"])
    return Case(problem, causes=("not_unique", "no_solution"))


def oscillator_family(rng, level):
    """Damping, frequency and both initial values as parameters, over ever more swings."""
    span = graded(rng, 2, 20, level)
    domain = {"t": [0, span], "z": [0.05, 0.5], "w": [1, 2], "a": [1, 2], "b": [-1, 1]}
    problem = stated(domain, "u_tt + 2*z*u_t + (w^2 + z^2)*u = 0", ["u = a at t = 0", "u_t = b at t = 0"])

    def truth(t, z, w, a, b):
        return np.exp(-z * t) * (a * np.cos(w * t) + (b + a * z) / w * np.sin(w * t))

    return Case(problem, truth, rule=_in_box(rng, list(domain.values())))


def rod_family(rng, level):
    """Up to ten parameters in a rod's resistance, one of which may matter only in a narrow range."""
    count = graded_count(rng, 4, 10, level)
    width = one_of(rng, 0.5, 0.5, graded(rng, 0.1, 1e-3, level))
    count, place = min(count, 10), pick(rng, -0.8, 0.8)
    terms = " + ".join(f"p{k}*cos({k}*pi*x)/{2 * k * k}" for k in range(1, count + 1))
    flux = f"1 + exp(-((p{count} - {place})/{width})^2)"
    conditions = ["u = 0 at x = 0", f"u_x/R = {flux} at x = 1"]
    problem = stated(
        {"x": [0, 1], f"p1..p{count}": [-1, 1]}, "diff(u_x/R, x) = 0", conditions, definitions={"R": f"1 + {terms}"}
    )

    def truth(x, *p):
        resistance = x + sum(own * np.sin(k * np.pi * x) / (2 * np.pi * k**3) for k, own in enumerate(p, 1))
        return resistance * (1 + np.exp(-(((p[-1] - place) / width) ** 2)))

    return Case(problem, truth, rule=_in_box(rng, [[0, 1], *[[-1, 1]] * count]))


def corner_family(rng, level):
    """Drift, decay and a leaking end. The solution changes fastest where all three are small together."""
    domain = {"x": [0, 1], "P": [pick(rng, 0.5, 2), graded(rng, 5, 100, level)], "D": [0.1, pick(rng, 2, 20)]}
    domain |= {"B": [0, graded(rng, 2, 100, level)], "q": [0, pick(rng, 1, 3)]}
    problem = stated(domain, "-u_xx + P*u_x + D*u = q", ["u = 1 at x = 0", "u_x + B*u = 0 at x = 1"])

    def truth(x, drift, decay, leak, source):
        rise = (drift + np.sqrt(drift**2 + 4 * decay)) / 2
        fall, far = -decay / rise, source / decay
        at_end = (fall + leak) * np.exp(fall)
        layer = ((1 - far) * at_end + leak * far) / (np.exp(-rise) * at_end - rise - leak)
        return far + layer * np.exp(rise * (x - 1)) + (1 - far - layer * np.exp(-rise)) * np.exp(fall * x)

    return Case(problem, truth, rule=_in_box(rng, list(domain.values()), 10 * _POINTS))


FAMILIES = (wide_cube, wide_ball, wide_heat, wide_sheet, wide_layer, wide_floating)
FAMILIES += (oscillator_family, rod_family, corner_family)
