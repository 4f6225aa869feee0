"""Time in a plane: quenching, waves, fronts, brief sources, instability and flow."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import erf, j0, j1, jn_zeros

from benchmarks.families.case import Case, formula, stated
from benchmarks.families.draws import graded, graded_count, one_of, pick
from benchmarks.families.plane import PLANE, disk
from benchmarks.quadrature import product_rule, toward

SQUARE = {"x": [0, 1], "y": [0, 1]}
ROUND = {"shapes": {"rim": disk(0, 0, 1)}, "region": "rim"}
_TERMS = 600  # of a series, which has converged by the first time of the rules below


def _even_rule(domain, *cells):
    return product_rule([np.linspace(*ends, count + 1) for ends, count in zip(domain.values(), cells, strict=True)])


def _slab(biot):
    """The temperature of a slab on [-1, 1] that starts at 1; an infinite Biot number holds its faces at 0."""
    turns = np.pi * np.arange(_TERMS)
    if np.isfinite(biot):
        waves = np.array([brentq(lambda k: k * np.sin(k) - biot * np.cos(k), n, n + np.pi / 2) for n in turns])
    else:
        waves = turns + np.pi / 2
    shares = 4 * np.sin(waves) / (2 * waves + np.sin(2 * waves))

    def temperature(x, t):
        xs, column = np.unique(x, return_inverse=True)
        ts, row = np.unique(t, return_inverse=True)
        summed = (shares * np.cos(np.outer(xs, waves)) @ np.exp(-np.outer(waves**2, ts)))[column, row]
        return summed if np.isfinite(biot) else np.where(t < 1e-3, erf((1 - np.abs(x)) / (2 * np.sqrt(t))), summed)

    return temperature


def quenched_plate(rng, level):
    """A uniform plate with cold or convecting edges, over an ever shorter time. Truth: a product of two slabs."""
    width, span = pick(rng, 0.3, 1), graded(rng, 0.5, 0.003, level)
    biot = one_of(rng, np.inf, graded(rng, 1, 30, rng.uniform()))
    edges = f"u_n + {biot}*u = 0 on boundary" if np.isfinite(biot) else "u = 0 on boundary"
    domain = {"x": [-1, 1], "y": [-width, width], "t": [0, span]}
    along = _slab(biot)
    across = _slab(biot * width)
    rule = product_rule([toward((-1, 1), (-1, 1), 5), toward(domain["y"], domain["y"], 5), toward((0, span), [0], 5)])
    problem = stated(domain, "u_t = laplacian(u)", ["u(x, y, 0) = 1", edges])
    return Case(problem, lambda x, y, t: along(x, t) * across(y / width, t / width**2), floor=1e-8, rule=rule)


def quenched_disk(rng, level):
    """A disk with a cold rim starts as a paraboloid or, harder, uniform. Truth: Bessel series."""
    span = graded(rng, 0.4, 0.02, level)
    zeros = jn_zeros(0, _TERMS)
    is_uniform = rng.uniform() < level
    shares = (2 / zeros if is_uniform else 8 / zeros**3) / j1(zeros)

    def truth(x, y, t):
        radii, ring = np.unique(np.hypot(x, y), return_inverse=True)
        ts, row = np.unique(t, return_inverse=True)
        return (shares * j0(np.outer(radii, zeros)) @ np.exp(-np.outer(zeros**2, ts)))[ring, row]

    points, weights = product_rule([toward((0, 1), [1], 5), np.linspace(0, 2 * np.pi, 8), toward((0, span), [0], 4)])
    r, angle, t = points.T
    rule = np.column_stack([r * np.cos(angle), r * np.sin(angle), t]), weights * r
    conditions = [f"u = {'1' if is_uniform else '1 - x^2 - y^2'} at t = 0", "u = 0 on rim"]
    problem = stated(PLANE | {"t": [0, span]}, "u_t = laplacian(u)", conditions, **ROUND)
    return Case(problem, truth, floor=1e-8, rule=rule, finest=1e-2 if is_uniform else 1e-4)


def _closed(domain, equations, conditions, exact, cells, finest=0.0, **more):
    """`exact` has a closed form for each unknown, in which the coordinates alone appear."""
    forms = [formula(text, domain) for text in exact.values()]
    problem = stated(domain, equations, conditions, exact, **more)
    return Case(problem, lambda *at: np.array([f(*at) for f in forms]), rule=_even_rule(domain, *cells), finest=finest)


def membrane(rng, level):
    """A low mode and an ever weaker, higher one, over more and more periods."""
    m, n = (graded_count(rng, 2, 9, level) for _ in range(2))
    weak = graded(rng, 0.5, 0.01, level)
    span = graded(rng, 1, 6, level)
    low = "sin(pi*x)*sin(pi*y)"
    high = f"{weak}*sin({m}*pi*x)*sin({n}*pi*y)"
    conditions = [f"u(x, y, 0) = {low} + {high}", "u_t(x, y, 0) = 0", "u = 0 on boundary"]
    exact = f"{low}*cos(sqrt(2)*pi*t) + {high}*cos(sqrt({m**2 + n**2})*pi*t)"
    return _closed(SQUARE | {"t": [0, span]}, "u_tt = laplacian(u)", conditions, {"u": exact}, (8, 8, 13))


def moving_front(rng, level):
    """An ever thinner front of Burgers' or Nagumo's equation crosses a square or a disk at a random angle."""
    k = graded(rng, 4, 80, level)
    angle = pick(rng, 0, 6.28)
    rest = pick(rng, 0.1, 0.4)
    cos = f"cos({angle})"
    sin = f"sin({angle})"
    speed = 1 - 2 * rest
    equation = one_of(
        rng,
        f"u_t + {2 * speed!r}*u*({cos}*u_x + {sin}*u_y) = {speed!r}*laplacian(u)/{k}",
        f"u_t = laplacian(u)/{k} + {2 * k}*u*(1 - u)*(u - {rest})",
    )
    front = f"0.5 - 0.5*tanh({k / 2}*({cos}*x + {sin}*y + 0.3 - {speed!r}*t))"
    domain = PLANE | {"t": [0, 1]}
    shape = one_of(rng, {}, {}, ROUND)
    disguise = " + t*(1 - x^2 - y^2)" if shape else ""  # or G alone would be the solution
    conditions = [f"u = {front} at t = 0", f"u = {front}{disguise} on boundary"]
    return _closed(domain, equation, conditions, {"u": front}, (14, 14, 3), 1e-3 if shape else 1e-4, **shape)


def late_flash(rng, level):
    """An ever briefer, smaller source heats a plate late in the span. Truth: a Gaussian that spreads from there."""
    x = pick(rng, 0.4, 0.6)
    y = pick(rng, 0.4, 0.6)
    when = pick(rng, 0.5, 0.8)
    width = graded(rng, 0.05, 0.004, level)
    brief = graded(rng, 0.02, 1e-6, level)
    power = pick(rng, 0.002, 0.01)
    # Conduction starts with the flash, and the source widens as the heat does: they differ by a factor in time.
    spread = f"({width}^2 + 0.0002*sqrt((t - {when})^2 + {brief}^2) + 0.0002*(t - {when}))"
    pace = f"(1 + (t - {when})/sqrt((t - {when})^2 + {brief}^2))"
    bump = f"{power}/{spread}*exp(-((x - {x})^2 + (y - {y})^2)/{spread})"
    mode = "sin(pi*x)*sin(pi*y)"
    equation = f"u_t = 0.00005*{pace}*laplacian(u) + {bump}*exp(-((t - {when})/{brief})^2)/(sqrt(pi)*{brief})"
    fading = f"exp(-pi^2/2*({spread} - {spread.replace('(t -', '(0 -')}))"
    exact = f"{mode}*{fading} + {bump}*(1 + erf((t - {when})/{brief}))/2"
    problem = stated(SQUARE | {"t": [0, 1]}, equation, [f"u(x, y, 0) = {mode}", "u = 0 on boundary"])
    rule = product_rule([toward((0, 1), [x], 5), toward((0, 1), [y], 5), toward((0, 1), [when], 5)], 3)
    return Case(problem, formula(exact, "xyt"), floor=1e-9, rule=rule, finest=1e-4)


def tiny_seed(rng, level):
    """An unstable mode grows from an ever smaller share of the start, until it is all that is left."""
    m = graded_count(rng, 2, 7, level)
    seed = graded(rng, 1e-2, 1e-10, level)
    rate = round(-np.log(seed), 2)
    modes = ("cos(x)", f"{seed}*cos({m}*x)")
    equation = f"u_t = {rate}*u - {rate}/{m**2 - 1}^2*(u_xxxx + {2 * m**2}*u_xx + {m**4}*u) + 0.1*u_yy"
    exact = f"{modes[0]}*cos(y)*exp(-0.1*t) + {modes[1]}*exp({rate}*t)"
    domain = {"x": [0, 2 * np.pi], "y": [0, 2 * np.pi], "t": [0, 1]}
    start = f"{modes[0]}*cos(y) + {modes[1]}"
    case = _closed(domain, equation, [f"u(x, y, 0) = {start}"], {"u": exact}, (10, 4, 8), periodic=["x", "y"])
    return replace(case, causes=["error_growth"])


def vortices(rng, level):
    """Taylor and Green's vortices drift over a torus, ever faster and with less viscosity."""
    nu = graded(rng, 0.1, 0.002, level)
    a = graded(rng, 0.3, 3, level)
    b = pick(rng, -1, 1)
    x = f"(x - {a}*t)"
    y = f"(y - {b}*t)"
    decay = f"exp(-{2 * nu}*t)"
    exact = {"u": f"{a} + sin{x}*cos{y}*{decay}", "v": f"{b} - cos{x}*sin{y}*{decay}"}
    exact["p"] = f"(cos(2*{x}) + cos(2*{y}))/4*{decay}^2"
    equations = [f"{c}_t + u*{c}_x + v*{c}_y + p_{axis} = {nu}*laplacian({c})" for c, axis in ("ux", "vy")]
    conditions = [f"{c} = {exact[c]} at t = 0" for c in "uv"]
    conditions += [f"p(0, 0, t) = (cos({2 * a}*t) + cos({2 * b}*t))/4*{decay}^2"]
    domain = {"x": [0, 2 * np.pi], "y": [0, 2 * np.pi], "t": [0, 1]}
    return _closed(domain, [*equations, "u_x + v_y = 0"], conditions, exact, (6, 6, 4), periodic=["x", "y"])


FAMILIES = (quenched_plate, quenched_disk, membrane, moving_front, late_flash, tiny_seed, vortices)
