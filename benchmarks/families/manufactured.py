"""One unknown, order two at most, in one or two coordinates. The truth is the closed form under `exact`.

Some take their source from the solution. The others have plain data, so nothing in the file hints at the difficulty.
"""

import numpy as np

from benchmarks.families.case import Case, Feature, formula, spot, stated
from benchmarks.families.draws import graded, pick


def _plain(domain, equation, conditions, exact, features=None, causes=(), **more):
    truth = formula(more.get("definitions", {}).get(exact, exact), domain)
    return Case(stated(domain, equation, conditions, exact=exact, **more), truth, features or {}, causes=causes)


def _from_solution(domain, solution, operator, conditions, **more):
    equation = f"{operator.replace('@', 'u')} = {operator.replace('@', 's')}"
    return _plain(domain, equation, conditions, "s", definitions={"s": solution}, **more)


LINE, SQUARE = {"x": [0, 1]}, {"x": [0, 1], "y": [0, 1]}
PLANE = {"x": [-1, 1], "y": [-1, 1]}
ENDS = ["u(0) = s(0)", "u(1) = s(1)"]
RIM = ["u = s on boundary"]


def waves(rng, level):
    """Ever shorter waves, under a variable coefficient."""
    solution = f"sin({graded(rng, 3, 1e5, level)}*x + {pick(rng, 0, 3)})*exp({pick(rng, -2, 2)}*x)"
    return _from_solution(LINE, solution, f"@'' + {pick(rng, -3, 3)}*@' - (1 + x)*@", ENDS)


def end_layer(rng, level):
    """A boundary layer that may be low as well as thin."""
    width = graded(rng, 0.1, 1e-13, level)
    height = graded(rng, 1, 1e-5, rng.uniform())
    exact = f"cos(x) + {height}*(exp((x - 1)/{width}) - exp(-1/{width}))"
    conditions = ["u(0) = 1", f"u(1) = cos(1) + {height}*(1 - exp(-1/{width}))"]
    return _plain(LINE, f"{width}*u'' - u' = sin(x) - {width}*cos(x)", conditions, exact)


def interior_layer(rng, level):
    """A step at a turning point, with no source to point to it."""
    width = graded(rng, 0.03, 1e-9, level)
    place = pick(rng, 0.25, 0.75)
    step = f"erf((x - {place})/{width})"
    equation = f"{width}^2*u'' + 2*(x - {place})*u' = 0"
    features = {"x": [Feature(place, width)]}
    return _plain(LINE, equation, ENDS, "s", features, definitions={"s": f"{pick(rng, 0, 3)} + {step}"})


def spike(rng, level):
    """A narrow Gaussian load."""
    width = graded(rng, 0.1, 1e-7, level)
    place = pick(rng, 0.1, 0.9)
    z = f"((x - {place})/{width})"
    ramp = f"(x - {place})*erf{z} + {width}*exp(-{z}^2)/sqrt(pi)"
    source = f"2*exp(-{z}^2)/({width}*sqrt(pi))"
    return _plain(LINE, f"u'' = {source}", ENDS, "s", {"x": [Feature(place, width)]}, definitions={"s": ramp})


def root(rng, level):
    """A fractional power at one end."""
    return _from_solution(LINE, f"x^{round(2.4 - 2.35 * level, 3)} + cos(x)", "@'' - @", ENDS, causes=["singular"])


def near_resonance(rng, level):
    """A wave number ever closer to an eigenvalue."""
    resonant = rng.integers(1, 6) * np.pi
    gap = graded(rng, 0.5, 1e-13, level)
    k = f"{resonant + gap:.17g}"
    causes = ["error_growth"] * (gap < 1e-2) + ["no_solution", "not_unique"] * (gap < 1e-11)  # to working precision
    return _plain(LINE, f"u'' + {k}^2*u = 0", ["u(0) = 0", "u(1) = 1"], f"sin({k}*x)/sin({k})", causes=causes)


def nonlinear_front(rng, level):
    """A steep front under a cubic term."""
    place = pick(rng, 0.2, 0.8)
    width = graded(rng, 0.5, 1e-6, level)
    solution = f"tanh((x - {place})/{width})"
    features = {"x": [Feature(place, width)]}
    return _from_solution(LINE, solution, f"@'' - @^3 - {pick(rng, 0, 2)}*@", ENDS, features=features)


def unstable(rng, level):
    """A smooth solution from which its neighbours part exponentially."""
    rate = graded(rng, 1, 60, level)
    equation = f"u' = {rate}*(u - cos(3*t)) - 3*sin(3*t)"
    causes = ["error_growth"] * (rate > 4)
    return _plain({"t": [0, 1]}, equation, ["u(0) = 1"], "cos(3*t)", causes=causes)


def chirp(rng, level):
    """A long march through ever faster oscillations."""
    end = graded(rng, 2, 300, level)
    return _plain({"t": [0, end]}, "u'' = -4*t^2*u + 2*cos(t^2)", ["u(0) = 0", "u'(0) = 0"], "sin(t^2)")


def stiff(rng, level):
    """A fast transient before a slow solution."""
    rate = graded(rng, 10, 1e12, level)
    return _plain({"t": [0, 5]}, f"u' = -{rate}*(u - sin(t)) + cos(t)", ["u(0) = 1"], f"sin(t) + exp(-{rate}*t)")


def plane_waves(rng, level):
    """Waves in a square, with value, flux and Robin sides."""
    k = graded(rng, 2, 300, level)
    solution = f"sin({k}*x + {pick(rng, 0, 3)})*cos({round(k * pick(rng, 0.3, 1), 3)}*y)"
    conditions = ["u(0, y) = s", "u_x(1, y) + u(1, y) = s_x + s", "u(x, 0) = s", "u_y(x, 1) = s_y"]
    return _from_solution(SQUARE, solution, "div((1 + x*y)*grad(@)) - @", conditions)


def peak(rng, level):
    """A narrow bump in a square."""
    x = pick(rng, 0.2, 0.8)
    y = pick(rng, 0.2, 0.8)
    width = graded(rng, 0.3, 1e-4, level)
    bump = f"exp(-((x - {x})^2 + (y - {y})^2)/{width}^2)"
    features = spot(x, y, width)
    return _from_solution(SQUARE, f"{bump} + {pick(rng, 0, 1)}*x*y", "laplacian(@)", RIM, features=features)


def oblique_front(rng, level):
    """A front that follows neither axis."""
    solution = f"tanh((x + {pick(rng, 0.3, 1)}*y - {pick(rng, 0.5, 0.9)})/{graded(rng, 0.5, 1e-4, level)})"
    return _from_solution(SQUARE, solution, "laplacian(@)", RIM)


def near_pole(rng, level):
    """A harmonic function with a pole just outside the square."""
    place, gap = pick(rng, 0.1, 0.9), graded(rng, 1, 1e-6, level)
    solution = f"log((x - {place})^2 + (y + {gap})^2)"
    return _plain(SQUARE, "laplacian(u) = 0", RIM, "s", {"x": [Feature(place, gap)]}, definitions={"s": solution})


def travelling(rng, level):
    """A viscous shock of Burgers' equation."""
    nu = graded(rng, 0.2, 1e-4, level)
    solution = f"0.5 - 0.5*tanh((x - {pick(rng, 0.1, 0.4)} - t/2)/(4*{nu}))"
    conditions = ["u(x, 0) = s", "u(0, t) = s", "u(1, t) = s"]
    return _plain(
        {"x": [0, 1], "t": [0, 0.5]}, f"u_t + u*u_x = {nu}*u_xx", conditions, "s", definitions={"s": solution}
    )


def quench(rng, level):
    """Diffusion from a side whose value clashes with the initial one."""
    alpha = graded(rng, 5e-3, 1e-9, level)
    conditions = ["u(x, 0) = 0", "u(0, t) = 1", "u(1, t) = 0"]
    exact = f"erfc(x/(2*sqrt({alpha}*t)))"
    return _plain({"x": [0, 1], "t": [0, 1]}, f"u_t = {alpha}*u_xx", conditions, exact, causes=["singular"])


def holed_disk(rng, level):
    """A pole just inside the hole of a disk."""
    x, y = pick(rng, -0.3, 0.3), pick(rng, -0.3, 0.3)
    shapes = {"rim": {"disk": {"center": [0, 0], "radius": 1}}, "hole": {"disk": {"center": [x, y], "radius": 0.3}}}
    gap = graded(rng, 0.23, 1e-4, level)
    solution = f"log((x - {x} - {round(0.3 - gap, 6)})^2 + (y - {y})^2) + x*y"
    conditions = ["u = s on hole", "u_n + u = s_n + s on rim"]
    keys = {"definitions": {"s": solution}, "shapes": shapes, "region": "rim - hole"}
    return _plain(PLANE, "laplacian(u) = 0", conditions, "s", spot(x + 0.3, y, gap), **keys)


def notch(rng, level):
    """The singularity at an ever sharper re-entrant corner."""
    half = round(2.0 + 1.1 * level, 3)  # half of the interior angle
    tip = round(float(np.tan(np.pi - half)) * 2, 12)
    angle = float(np.pi - np.arctan(tip / 2))
    solution = f"(x^2 + y^2)^{np.pi / (4 * angle)!r}*cos({np.pi / (2 * angle)!r}*atan2(y, x))"
    solution += f" + {pick(rng, 0, 1)}*exp(x)*sin(y)"
    shapes = {"cut": {"polygon": [[0, 0], [-2, tip], [-2, -tip]]}}
    keys = {"definitions": {"s": solution}, "shapes": shapes, "region": "box - cut"}
    return _plain(PLANE, "laplacian(u) = 0", RIM, "s", spot(0, 0, 1e-6), ["singular"], **keys)


def wavy_ellipse(rng, level):
    """Waves in a shape given by `inside`, with a Robin rim."""
    solution = f"sin({graded(rng, 1, 150, level)}*(x + {pick(rng, 0, 1)}*y)) + x"
    shapes = {"body": {"inside": f"x^2 + y^2/{pick(rng, 0.3, 0.9)} < 1"}}
    return _from_solution(
        PLANE, solution, "laplacian(@) + @_x - 2*@", ["u_n + 2*u = s_n + 2*s on body"], shapes=shapes, region="body"
    )


BOXES = (waves, end_layer, interior_layer, spike, root, near_resonance, nonlinear_front, unstable, chirp, stiff)
BOXES += (plane_waves, peak, oblique_front, near_pole, travelling, quench)
SHAPES = (holed_disk, notch, wavy_ellipse)
FAMILIES = BOXES + SHAPES  # the order sets their random numbers
