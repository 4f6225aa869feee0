"""One family or more for each form that is lowered: complex values, infinite intervals, integrals, delays, tables,
curvilinear coordinates, vectors, parts and periodic forcing."""

import math

import numpy as np
from scipy import special
from scipy.integrate import solve_ivp

from benchmarks.families.case import Case, Eigenspace, Feature, formula, stated
from benchmarks.families.draws import graded, graded_count, one_of, pick
from benchmarks.quadrature import gauss_between, polar_rule, product_rule, toward


def _far_rule(scale):
    """Weighted as the manual says, by about the square of the scale over the distance."""
    share, weights = gauss_between(np.unique(toward((0, 1 - 1e-9), [0, 1], 25)), 12)
    return (scale * share / (1 - share))[:, None], weights


def absorbed_wave(rng, level):
    """A complex wavenumber, and a radiation condition."""
    k = complex(graded(rng, 3, 400, level), pick(rng, 0, 3))
    conditions = ["u(0) = 1", "u'(1) = i*k*u(1)"]
    problem = stated({"x": [0, 1]}, "u'' + k^2*u = 0", conditions, parameters={"k": f"{k.real} + {k.imag}*i"})
    return Case(problem, lambda x: np.exp(1j * k * x))


def damped_string(rng, level):
    """A dashpot at one end: the eigenvalue is complex, squared, and in a condition."""
    damping = pick(rng, 0.1, 0.9)
    count = graded_count(rng, 1, 12, level)
    values = [-math.atanh(damping) + 1j * math.pi * (k + 0.5) for k in range(count)][::-1]
    near = f"{math.pi * count / 2}*i"
    conditions = ["u(0) = 0", f"u'(1) = -{damping}*s*u(1)"]
    problem = stated({"x": [0, 1]}, "u'' = s^2*u", conditions, eigenvalue={"name": "s", "count": count, "near": near})
    return Case(problem, spectrum=[Eigenspace(s, [lambda x, s=s: np.sinh(s * x)]) for s in values])


def far_field(rng, level):
    """Exponential or algebraic decay, or a slope at infinity, on any scale."""
    scale = graded(rng, 1, one_of(rng, 1e-8, 1e8), level)
    power = pick(rng, 0.6, 3)
    z = f"(x/{scale})"
    equation, far, truth = one_of(
        rng,
        (f"{scale}^2*u'' = u - exp(-2*{z})", "u(inf) = 0", f"4/3*exp(-{z}) - exp(-2*{z})/3"),
        (f"(x + {scale})^2*u'' = {power}*{power + 1}*u", "u(inf) = 0", f"(1 + {z})^-{power}"),
        (f"{scale}^2*u'' = exp(-{z})", f"u'(inf) = 1/{scale}", f"{z} + exp(-{z})"),
        (f"{scale}^2*u'' = 2*u^3", "u(inf) = 0", f"1/(1 + {z})"),
    )
    points, weights = _far_rule(scale)
    weights = weights / (1 + points[:, 0] / scale) ** (2 * ("u'" in far))
    problem = stated({"x": [0, "inf"]}, equation, ["u(0) = 1", far])
    return Case(problem, formula(truth, "x"), rule=(points, weights), floor=1e-10)


def distant_trap(rng, level):
    """An oscillator on the whole line, ever narrower and further from zero."""
    centre = graded(rng, 0.5, 300, level)
    width = graded(rng, 1, 0.01, level)
    count = int(rng.integers(1, 5))
    problem = stated(
        {"x": ["-inf", "inf"]},
        f"-{width}^2*u'' + ((x - {centre})/{width})^2*u = E*u",
        ["u(-inf) = 0", "u(inf) = 0"],
        eigenvalue={"name": "E", "count": count},
    )

    def mode(order):
        return lambda x: special.eval_hermite(order, (x - centre) / width) * np.exp(-(((x - centre) / width) ** 2) / 2)

    spectrum = [Eigenspace(2 * order + 1.0, [mode(order)]) for order in range(count)]
    return Case(problem, spectrum=spectrum, rule=product_rule([centre + width * np.linspace(-12, 12, 60)], 12))


def singular_kernel(rng, level):
    """Abel's kernel, ever nearer to 1/s, in an equation of the first or the second kind."""
    power = round(0.1 + 0.85 * level * pick(rng, 0.8, 1), 3)
    rise = pick(rng, 0.3, 2.5)
    memory = f"integral(u(s)*(t - s)^-{power}, s, 0, t)"
    known = f"{special.beta(rise + 1, 1 - power)!s}*t^{rise + 1 - power:.3f}"
    equation = one_of(rng, f"{memory} = {known}", f"u + {memory} = t^{rise} + {known}")
    return Case(stated({"t": [0, 1]}, equation, []), lambda t: t**rise, floor=1e-10)


def narrow_kernel(rng, level):
    """A Fredholm equation whose kernel is an ever narrower ridge, on the diagonal or beside it."""
    width = graded(rng, 0.5, 1e-5, level)
    shift = one_of(rng, 0, pick(rng, 0.05, 0.3))
    z = f"(x - {shift})/{width}"
    source = f"(erf(1/{width} - {z}) + erf({z}))*(x - {shift})/2"
    source += f" + {width}*(exp(-({z})^2) - exp(-(1/{width} - {z})^2))/(2*sqrt(pi))"
    ridge = f"integral(exp(-((x - s - {shift})/{width})^2)*u(s), s, 0, 1)/({width}*sqrt(pi))"
    return Case(stated({"x": [0, 1]}, f"3*u + {ridge} = 3*x + {source}", []), lambda x: x)


def fading_memory(rng, level):
    """A nonlinear Volterra equation over ever more periods."""
    end = graded(rng, 2, 300, level)
    rate = pick(rng, 0.1, 2)
    beat = pick(rng, 0.5, 3)
    kernel = f"exp(-{rate}*(t - s))*cos({beat}*(t - s))"
    problem = stated({"t": [0, end]}, f"u' = cos(t) - u/2 - integral({kernel}*u(s)^3, s, 0, t)", ["u(0) = 1"])

    def rates(t, state):
        u, memory = state
        return [np.cos(t) - u / 2 - memory.real, u**3 + (1j * beat - rate) * memory]

    path = solve_ivp(rates, (0, end), [1 + 0j, 0j], "DOP853", dense_output=True, rtol=1e-13, atol=1e-14).sol
    return Case(problem, lambda t: path(t)[0].real, floor=1e-9)


def zero_mean(rng, level):
    """Fluxes all round a plate with a hole, and a mean that fixes the constant."""
    radius, wave = graded(rng, 0.5, 0.02, level), pick(rng, 0.5, 3)
    truth = f"sin({wave}*x)*exp(y) + x/(x^2 + y^2)"  # odd in x, so its mean is zero
    problem = stated(
        {"x": [-1, 1], "y": [-1, 1]},
        f"laplacian(u) = (1 - {wave}^2)*sin({wave}*x)*exp(y)",
        ["u_n = s_n on boundary", "mean(u) = 1"],
        definitions={"s": truth},
        shapes={
            "hole": {"disk": {"center": [0, 0], "radius": radius}},
            "rim": {"disk": {"center": [0, 0], "radius": 1}},
        },
        region="rim - hole",
    )
    return Case(problem, formula(f"1 + {truth}", "xy"), rule=polar_rule((0, 0), np.geomspace(radius, 1, 20)))


def delayed(rng, level):
    """Hutchinson's equation over ever more delays, from a history that its start does not continue."""
    rate = pick(rng, 0.5, 1.9)
    count = graded_count(rng, 3, 150, level)
    lag = pick(rng, 0.3, 3)
    steps, start = [lambda t: 0.5 + 0.2 * np.sin(t)], 0.8
    for step in range(count):
        span, before = (step * lag, (step + 1) * lag), steps[-1]
        found = solve_ivp(
            lambda t, u, before=before: rate / lag * u * (1 - before(t - lag)),
            *(span, [start], "DOP853"),
            **{"dense_output": True, "rtol": 3e-14, "atol": 1e-15, "max_step": lag / 20},
        )
        steps.append(lambda t, path=found.sol: path(t)[0])
        start = found.y[0, -1]

    def truth(t):
        step = np.minimum(t // lag, count - 1)
        return np.piecewise(t, [step == k for k in range(count)], steps[1:])

    equation = f"u' = {rate}/{lag}*u*(1 - u(t - {lag}))"
    problem = stated({"t": [0, f"{count}*{lag}"]}, equation, ["u(0) = 0.8"], history="0.5 + 0.2*sin(t)")
    return Case(problem, truth, floor=1e-9)


def _table(rng, count):
    """Rough values, and their integral from the first knot, which is piecewise quadratic."""
    knots = np.r_[0, np.sort(rng.uniform(0, 1, count - 2)), 1]
    values = rng.uniform(1, 4, count)
    areas = np.r_[0, np.cumsum(np.diff(knots) * (values[1:] + values[:-1]) / 2)]
    return knots, values, areas


def tabulated_conductivity(rng, level):
    """Ever more kinks at places that depend on the solution; Kirchhoff's potential is linear."""
    knots, values, areas = _table(rng, graded_count(rng, 3, 40, level))

    def truth(x):
        piece = np.clip(np.searchsorted(areas, x * areas[-1]) - 1, 0, len(knots) - 2)
        rest = x * areas[-1] - areas[piece]
        slope = (np.diff(values) / np.diff(knots))[piece]
        return knots[piece] + 2 * rest / (values[piece] + np.sqrt(values[piece] ** 2 + 2 * slope * rest))

    problem = stated({"x": [0, 1]}, "diff(k(u)*u', x) = 0", ["u(0) = 0", "u(1) = 1"])
    return Case(problem, truth, tables={"k": {"u": knots, "k": values}})


def tabulated_source(rng, level):
    knots, values, areas = _table(rng, graded_count(rng, 4, 2000, level))

    def truth(t):
        piece = np.clip(np.searchsorted(knots, t) - 1, 0, len(knots) - 2)
        return np.exp(-areas[piece] - (t - knots[piece]) * (values[piece] + np.interp(t, knots, values)) / 2)

    return Case(stated({"t": [0, 1]}, "u' = -f(t)*u", ["u(0) = 1"]), truth, tables={"f": {"t": knots, "f": values}})


def round_bodies(rng, level):
    """A point source ever nearer to a disk, or to a ball about whose axis it lies."""
    distance = 1 + graded(rng, 2, 0.02, level)
    is_ball = one_of(rng, True, False)
    square = f"(r^2 - 2*{distance}*r*cos(theta) + {distance}^2)"
    truth, turn = (f"1/sqrt{square}", math.pi) if is_ball else (f"log{square}", 2 * math.pi)
    problem = stated(
        {"r": [0, 1], "theta": [0, turn]},
        "laplacian(u) = 0",
        [f"u = {truth} on boundary"],
        geometry="spherical" if is_ball else "polar",
    )
    return Case(problem, formula(truth, ["r", "theta"]))


def pressed_pipe(rng, level):
    """Lamé's solution, in tensors, for an ever thicker wall and a material ever harder to compress."""
    inner = graded(rng, 0.7, 0.02, level)
    ratio = round(0.5 - graded(rng, 0.25, 0.002, level), 4)
    definitions = {"U": "[u, w]", "E": "(grad(U) + transpose(grad(U)))/2"}
    definitions["S"] = f"(E + {ratio}/(1 - 2*{ratio})*trace(E)*identity)/(1 + {ratio})"
    conditions = ["dot(S, n) = -n on left", "dot(S, n) = 0 on right, top", "w = u_z = 0 on bottom"]
    problem = stated(
        {"r": [inner, 1], "z": [0, 1]}, "div(S) = 0", conditions, "uw", definitions=definitions, geometry="cylindrical"
    )
    load = inner**2 / (1 - inner**2)
    return Case(problem, lambda r, z: [load * ((1 - ratio) * r + (1 + ratio) / r), -2 * ratio * load * z], floor=1e-10)


def poor_contact(rng, level):
    """A round core in a uniform gradient, with a contact resistance and an ever greater contrast."""
    contrast = graded(rng, 2, one_of(rng, 1e4, 1e-4), level)
    resistance = graded(rng, 0.1, one_of(rng, 30, 1e-4), level)
    radius = pick(rng, 0.2, 0.7)
    far = (1 + contrast + resistance * contrast / radius) / 2
    outside = f"x*({far} + {(far - contrast) * radius**2}/(x^2 + y^2))"
    problem = stated(
        {"x": [-1, 1], "y": [-1, 1]},
        ["laplacian(A) = 0 in core", "laplacian(B) = 0 in rim - core"],
        [f"{contrast}*A_n = B_n on core", f"A - B = -{resistance}*B_n on core", f"B = {outside} on rim"],
        "AB",
        shapes={name: {"disk": {"center": [0, 0], "radius": r}} for name, r in (("core", radius), ("rim", 1))},
        region="rim",
    )

    def truth(x, y):
        is_core = np.hypot(x, y) < radius
        return [x * is_core, formula(outside, "xy")(x, y) * ~is_core]

    return Case(
        problem, truth, rule=polar_rule((0, 0), np.r_[np.linspace(0, radius, 5), np.linspace(radius, 1, 9)[1:]])
    )


def pulse_train(rng, level):
    """A circuit under ever more and shorter pulses, written with mod, floor or ceil."""
    period = graded(rng, 0.7, 0.004, level)
    duty = graded(rng, 0.5, 1e-4, level)
    phase = one_of(
        rng, f"mod(t, {period})/{period}", f"t/{period} - floor(t/{period})", f"1 + t/{period} - ceil(t/{period})"
    )
    problem = stated({"t": [0, 2]}, f"u' + u = where({phase} < {duty}, 1/{duty}, 0)", ["u(0) = 0"])

    def truth(t):
        count, since = np.divmod(t, period)
        each = np.expm1(duty * period) / duty * np.exp(-period)
        latest = np.exp(-since) * np.expm1(np.minimum(since, duty * period)) / duty
        return each * np.expm1(-count * period) / np.expm1(-period) * np.exp(-since) + latest

    return Case(problem, truth, features={"t": [Feature(0, duty * period)]}, floor=1e-9)


FAMILIES = (
    absorbed_wave,
    damped_string,
    far_field,
    distant_trap,
    singular_kernel,
    narrow_kernel,
    fading_memory,
    zero_mean,
    delayed,
    tabulated_conductivity,
    tabulated_source,
    round_bodies,
    pressed_pipe,
    poor_contact,
    pulse_train,
)
