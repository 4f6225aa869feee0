"""Seeded problems with known solutions, from smooth to far too hard.

Some take their source from the solution. The others have plain data, so nothing in the file hints at the difficulty.
"""

import numpy as np


def _log(rng, easy, hard, level):
    """A value between easy and hard, on a logarithmic scale."""
    return float(f"{easy * (hard / easy) ** level * rng.uniform(0.8, 1.25):.3g}")


def _pick(rng, low, high):
    return round(float(rng.uniform(low, high)), 3)


def _from_solution(domain, solution, operator, conditions, **more):
    equation = f"{operator.replace('@', 'u')} = {operator.replace('@', 's')}"
    return {
        "domain": domain,
        "definitions": {"s": solution},
        "equations": [equation],
        "conditions": conditions,
        "exact": "s",
    } | more


def _plain(domain, equation, conditions, exact, **more):
    return {"domain": domain, "equations": [equation], "conditions": conditions, "exact": exact} | more


LINE, SQUARE = {"x": [0, 1]}, {"x": [0, 1], "y": [0, 1]}
PLANE = {"x": [-1, 1], "y": [-1, 1]}
ENDS = ["u(0) = s(0)", "u(1) = s(1)"]
RIM = ["u = s on boundary"]


def waves(rng, level):
    solution = f"sin({_log(rng, 3, 1e5, level)}*x + {_pick(rng, 0, 3)})*exp({_pick(rng, -2, 2)}*x)"
    return _from_solution(LINE, solution, f"@'' + {_pick(rng, -3, 3)}*@' - (1 + x)*@", ENDS)


def end_layer(rng, level):
    width, height = _log(rng, 0.1, 1e-13, level), _log(rng, 1, 1e-5, rng.uniform())
    exact = f"cos(x) + {height}*(exp((x - 1)/{width}) - exp(-1/{width}))"
    conditions = ["u(0) = 1", f"u(1) = cos(1) + {height}*(1 - exp(-1/{width}))"]
    return _plain(LINE, f"{width}*u'' - u' = sin(x) - {width}*cos(x)", conditions, exact)


def interior_layer(rng, level):
    width, place = _log(rng, 0.03, 1e-9, level), _pick(rng, 0.25, 0.75)
    step = f"erf((x - {place})/{width})"
    return _plain(
        LINE, f"{width}^2*u'' + 2*(x - {place})*u' = 0", ENDS, "s", definitions={"s": f"{_pick(rng, 0, 3)} + {step}"}
    )


def spike(rng, level):
    width, place = _log(rng, 0.1, 1e-7, level), _pick(rng, 0.1, 0.9)
    z = f"((x - {place})/{width})"
    ramp = f"(x - {place})*erf{z} + {width}*exp(-{z}^2)/sqrt(pi)"
    source = f"2*exp(-{z}^2)/({width}*sqrt(pi))"
    return _plain(LINE, f"u'' = {source}", ENDS, "s", definitions={"s": ramp})


def root(rng, level):
    return _from_solution(LINE, f"x^{round(2.4 - 2.35 * level, 3)} + cos(x)", "@'' - @", ENDS)


def near_resonance(rng, level):
    k = rng.integers(1, 6) * np.pi + _log(rng, 0.5, 1e-13, level)
    return _plain(LINE, f"u'' + {k:.17g}^2*u = 0", ["u(0) = 0", "u(1) = 1"], f"sin({k:.17g}*x)/sin({k:.17g})")


def nonlinear_front(rng, level):
    solution = f"tanh((x - {_pick(rng, 0.2, 0.8)})/{_log(rng, 0.5, 1e-6, level)})"
    return _from_solution(LINE, solution, f"@'' - @^3 - {_pick(rng, 0, 2)}*@", ENDS)


def unstable(rng, level):
    rate = _log(rng, 1, 60, level)
    return _plain({"t": [0, 1]}, f"u' = {rate}*(u - cos(3*t)) - 3*sin(3*t)", ["u(0) = 1"], "cos(3*t)")


def chirp(rng, level):
    end = _log(rng, 2, 300, level)
    return _plain({"t": [0, end]}, "u'' = -4*t^2*u + 2*cos(t^2)", ["u(0) = 0", "u'(0) = 0"], "sin(t^2)")


def stiff(rng, level):
    rate = _log(rng, 10, 1e12, level)
    return _plain({"t": [0, 5]}, f"u' = -{rate}*(u - sin(t)) + cos(t)", ["u(0) = 1"], f"sin(t) + exp(-{rate}*t)")


def plane_waves(rng, level):
    k = _log(rng, 2, 300, level)
    solution = f"sin({k}*x + {_pick(rng, 0, 3)})*cos({round(k * _pick(rng, 0.3, 1), 3)}*y)"
    conditions = ["u(0, y) = s", "u_x(1, y) + u(1, y) = s_x + s", "u(x, 0) = s", "u_y(x, 1) = s_y"]
    return _from_solution(SQUARE, solution, "div((1 + x*y)*grad(@)) - @", conditions)


def peak(rng, level):
    bump = f"exp(-((x - {_pick(rng, 0.2, 0.8)})^2 + (y - {_pick(rng, 0.2, 0.8)})^2)/{_log(rng, 0.3, 1e-4, level)}^2)"
    return _from_solution(SQUARE, f"{bump} + {_pick(rng, 0, 1)}*x*y", "laplacian(@)", RIM)


def oblique_front(rng, level):
    solution = f"tanh((x + {_pick(rng, 0.3, 1)}*y - {_pick(rng, 0.5, 0.9)})/{_log(rng, 0.5, 1e-4, level)})"
    return _from_solution(SQUARE, solution, "laplacian(@)", RIM)


def near_pole(rng, level):
    solution = f"log((x - {_pick(rng, 0.1, 0.9)})^2 + (y + {_log(rng, 1, 1e-6, level)})^2)"
    return _plain(SQUARE, "laplacian(u) = 0", RIM, "s", definitions={"s": solution})


def travelling(rng, level):
    nu = _log(rng, 0.2, 1e-4, level)
    solution = f"0.5 - 0.5*tanh((x - {_pick(rng, 0.1, 0.4)} - t/2)/(4*{nu}))"
    conditions = ["u(x, 0) = s", "u(0, t) = s", "u(1, t) = s"]
    return _plain(
        {"x": [0, 1], "t": [0, 0.5]}, f"u_t + u*u_x = {nu}*u_xx", conditions, "s", definitions={"s": solution}
    )


def quench(rng, level):
    alpha = _log(rng, 5e-3, 1e-9, level)
    conditions = ["u(x, 0) = 0", "u(0, t) = 1", "u(1, t) = 0"]
    return _plain({"x": [0, 1], "t": [0, 1]}, f"u_t = {alpha}*u_xx", conditions, f"erfc(x/(2*sqrt({alpha}*t)))")


def holed_disk(rng, level):
    x, y = _pick(rng, -0.3, 0.3), _pick(rng, -0.3, 0.3)
    shapes = {"rim": {"disk": {"center": [0, 0], "radius": 1}}, "hole": {"disk": {"center": [x, y], "radius": 0.3}}}
    solution = f"log((x - {x} - {round(0.3 - _log(rng, 0.23, 1e-4, level), 6)})^2 + (y - {y})^2) + x*y"
    conditions = ["u = s on hole", "u_n + u = s_n + s on rim"]
    return _plain(
        PLANE, "laplacian(u) = 0", conditions, "s", definitions={"s": solution}, shapes=shapes, region="rim - hole"
    )


def notch(rng, level):
    half = round(2.0 + 1.1 * level, 3)  # half of the interior angle
    tip = round(float(np.tan(np.pi - half)) * 2, 12)
    angle = float(np.pi - np.arctan(tip / 2))
    solution = f"(x^2 + y^2)^{np.pi / (4 * angle)!r}*cos({np.pi / (2 * angle)!r}*atan2(y, x))"
    solution += f" + {_pick(rng, 0, 1)}*exp(x)*sin(y)"
    shapes = {"cut": {"polygon": [[0, 0], [-2, tip], [-2, -tip]]}}
    return _plain(PLANE, "laplacian(u) = 0", RIM, "s", definitions={"s": solution}, shapes=shapes, region="box - cut")


def wavy_ellipse(rng, level):
    solution = f"sin({_log(rng, 1, 150, level)}*(x + {_pick(rng, 0, 1)}*y)) + x"
    shapes = {"body": {"inside": f"x^2 + y^2/{_pick(rng, 0.3, 0.9)} < 1"}}
    return _from_solution(
        PLANE, solution, "laplacian(@) + @_x - 2*@", ["u_n + 2*u = s_n + 2*s on body"], shapes=shapes, region="body"
    )


BOXES = (waves, end_layer, interior_layer, spike, root, near_resonance, nonlinear_front, unstable, chirp, stiff)
BOXES += (plane_waves, peak, oblique_front, near_pole, travelling, quench)
SHAPES = (holed_disk, notch, wavy_ellipse)
FAMILIES = BOXES + SHAPES
LEVELS = 12


def problem(family, level, seed=0):
    """`level` counts from 0, smooth, to LEVELS - 1, beyond reach."""
    rng = np.random.default_rng([seed, FAMILIES.index(family), level])
    tolerance = float(rng.choice([1e-3, 1e-6, 1e-6, 1e-9]))
    named = {"name": f"{family.__name__}-{level}", "unknowns": ["u"], "solver": {"tolerance": tolerance}}
    return named | family(rng, level / (LEVELS - 1))
