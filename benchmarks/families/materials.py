"""Materials that meet along curves and oblique lines, where the flux is continuous and the slope is not."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import jv, jvp, yv, yvp

from benchmarks.families.case import Case, Eigenspace, spot, stated
from benchmarks.families.draws import graded, graded_count, one_of, pick
from benchmarks.families.plane import FLOOR, PLANE, Frame, closed, disk
from benchmarks.quadrature import polar_rule

CONDUCTION = "div(k*grad(u)) = 0"


def _contrast(rng, hard, level):
    return float(f"{graded(rng, 3, hard, level) ** one_of(rng, -1, 1):.3g}")


def _dipoles(radii, conductivities):
    """A and B of X (A + B/r^2) in each layer from the core outward, in a field of strength 1."""
    layers = [(1.0, 0.0)]
    for radius, inner, outer in zip(radii, conductivities, [*conductivities[1:], 1], strict=True):
        a, b = layers[-1]
        value = a + b / radius**2
        slope = inner / outer * (a - b / radius**2)
        layers.append(((value + slope) / 2, (value - slope) / 2 * radius**2))
    return [(a / layers[-1][0], b / layers[-1][0]) for a, b in layers]


def _round(rng, level, coats=0):
    frame, outer = Frame(rng), graded(rng, 0.45, 0.01, level)
    radii = [round(outer * (1 - graded(rng, 0.4, 0.05, level)), 6)] * coats + [outer]
    conductivities = [_contrast(rng, 1e4, level) for _ in radii]
    fields = [f"X*({a!r} + {b!r}/rr)" if b else f"{a!r}*X" for a, b in _dipoles(radii, conductivities)]
    k, exact = "1", fields[-1]
    for radius, conductivity, field in reversed(list(zip(radii, conductivities, fields, strict=False))):
        k = f"where(rr < {radius}^2, {conductivity}, {k})"
        exact = f"where(rr < {radius}^2, {field}, {exact})"
    case = {"features": spot(frame.x, frame.y, outer)}
    return closed(CONDUCTION, [f"u = {fields[-1]} on boundary"], {"u": exact}, frame.definitions | {"k": k}, case=case)


def _coated(rng, level):
    return _round(rng, level, coats=1)


def _elliptic(rng, level):
    frame = Frame(rng)
    a = pick(rng, 0.3, 0.6)
    contrast = _contrast(rng, 1e3, level)
    b = round(a / graded(rng, 1.3, 6, level), 4)
    focus = (a**2 - b**2) ** 0.5
    field = (a + b) / (a + contrast * b)
    within = f"(X/{a})^2 + (Y/{b})^2 < 1"
    definitions = frame.definitions | {
        "k": f"where({within}, {contrast}, 1)",
        "S": f"(sqrt((X - {focus!r})^2 + Y^2) + sqrt((X + {focus!r})^2 + Y^2))/2",
        "s": f"X*(1 + {a * (field - 1) / (a - b)!r}*(1 - sqrt(1 - ({focus!r}/S)^2)))",
    }
    return closed(CONDUCTION, ["u = s on boundary"], {"u": f"where({within}, {field!r}*X, s)"}, definitions)


def inclusion(rng, level):
    """A round, coated or elliptic inclusion in a uniform field, ever smaller or thinner and of ever more contrast."""
    return one_of(rng, _round, _coated, _elliptic)(rng, level)


def _oblique(rng, level):
    definitions = Frame(rng).definitions | {"k": f"where(Y > 0, {_contrast(rng, 1e5, level)}, 1)"}
    rate = graded(rng, 1, 6, level)
    definitions["s"] = f"exp({rate}*X)*(cos({rate}*Y) + sin({rate}*Y)/k)"
    return closed(CONDUCTION, ["u = s on boundary"], {"u": "s"}, definitions)


def _about_a_vertex(frame, definitions):
    case = {"features": spot(frame.x, frame.y, 1e-5), "causes": ["singular"]}
    return closed(CONDUCTION, ["u = s on boundary"], {"u": "s"}, frame.definitions | definitions, case=case)


def _wedge(rng, level):
    frame = Frame(rng)
    half = pick(rng, 0.3, 1.2)
    contrast = graded(rng, 2, 1e4, level)
    rest = np.pi - half
    a = brentq(lambda a: contrast * np.tan(a * half) * np.cos(a * rest) + np.sin(a * rest), 0.01, 1, xtol=1e-15)
    outside = f"cos({a!r}*{half})/cos({a!r}*(pi - {half}))*cos({a!r}*atan2(Y, -X))"
    definitions = {
        "k": f"where(Y < X*{np.tan(half):.17g}, where(-Y < X*{np.tan(half):.17g}, {contrast}, 1), 1)",
        "s": f"rr^{a / 2!r}*where(k > 1, cos({a!r}*atan2(Y, X)), {outside})",
    }
    return _about_a_vertex(frame, definitions)


def _crossing(rng, level):
    """Kellogg's chequerboard, with lines at any angle. The solution is odd in X and even in Y."""
    frame = Frame(rng)
    half = pick(rng, 0.5, 1.05)
    contrast = graded(rng, 2, 100, level)
    a = brentq(lambda a: contrast * np.tan(a * half) * np.tan(a * (np.pi / 2 - half)) - 1, 0, 1, xtol=1e-15)
    below, above = (f"{sign}Y < X*{np.tan(half):.17g}" for sign in ("", "-"))
    good = f"where(X > 0, cos({a!r}*atan2(Y, X)), -cos({a!r}*atan2(Y, -X)))"
    poor = f"cos({a!r}*{half})/sin({a!r}*(pi/2 - {half}))*sin({a!r}*atan2(X, abs(Y)))"
    definitions = {
        "k": f"where({below}, where({above}, {contrast}, 1), where({above}, 1, {contrast}))",
        "s": f"rr^{a / 2!r}*where(k > 1, {good}, {poor})",
    }
    return _about_a_vertex(frame, definitions)


def sectors(rng, level):
    """Materials parted by one oblique line, by a wedge, or by two lines that cross. Truth: separation of variables."""
    return one_of(rng, _oblique, _wedge, _crossing)(rng, level)


def _cored_disk(frame, core, conductivity):
    """The keys of a unit disk with a core of another material."""
    return {
        "domain": {name: [-1.5, 1.5] for name in PLANE},
        "definitions": frame.definitions | {"k": f"where(rr < {core}^2, {conductivity}, 1)"},
        "shapes": {"rim": disk(frame.x, frame.y, 1)},
        "region": "rim",
    }


def _cored_rule(frame, core):
    return polar_rule((frame.x, frame.y), [*np.linspace(0, core, 6), *np.linspace(core, 1, 8)], 64)


def _drum_spaces(frame, core, contrast, order, highest):
    """The eigenspaces with this many nodal diameters, up to a wave number."""
    slow = contrast**-0.5

    def ring(w, r, bessel_j=jv, bessel_y=yv):
        return bessel_j(order, w * r) * yv(order, w) - bessel_y(order, w * r) * jv(order, w)

    def flux_jump(w):
        inner = w * slow * core
        return jvp(order, inner) / slow * ring(w, core) - jv(order, inner) * ring(w, core, jvp, yvp)

    def mode(w, wave):
        def values(x, y):
            z = frame.local(x, y)
            inner = jv(order, w * slow * abs(z)) * ring(w, core) / jv(order, w * slow * core)
            return np.where(abs(z) < core, inner, ring(w, abs(z))) * wave(order * np.angle(z))

        return values

    grid = np.linspace(0.05, highest, 2000)
    for index in np.flatnonzero(np.diff(np.sign(flux_jump(grid)))):
        w = brentq(flux_jump, grid[index], grid[index + 1], xtol=1e-15)
        yield Eigenspace(w**2, [mode(w, wave) for wave in ((np.cos, np.sin) if order else (np.cos,))])


def cored_drum(rng, level):
    """The modes of a round drum with a core of another stiffness. Truth: Bessel functions, matched at the core."""
    frame = Frame(rng)
    core = pick(rng, 0.25, 0.7)
    contrast = _contrast(rng, 100, level)
    count = graded_count(rng, 1, 6, level)
    spaces = [space for order in range(count + 1) for space in _drum_spaces(frame, core, contrast, order, 25)]
    keys = _cored_disk(frame, core, contrast) | {"eigenvalue": {"name": "E", "count": count}}
    problem = stated(equations="-div(k*grad(u)) = E*u", conditions=["u = 0 on rim"], **keys)
    spectrum = sorted(spaces, key=lambda space: space.value)[:count]
    return Case(problem, floor=FLOOR, spectrum=spectrum, rule=_cored_rule(frame, core))


def fitted_core(rng, level):
    """The conductivity of a poor core in a heated disk. The core holds most of the norm, so one tolerance serves."""
    frame = Frame(rng)
    core = pick(rng, 0.45, 0.7)
    conductivity = graded(rng, 0.1, 1e-3, level)
    (inner, _), (_, dipole) = _dipoles([core], [conductivity])
    exact = (
        f"where(rr < {core}^2, 1 - {core}^2 + ({core}^2 - rr)/{conductivity} + {inner!r}*X,"
        f" 1 - rr + X*(1 + {dipole!r}/rr))"
    )
    keys = _cored_disk(frame, core, conductivity)
    case = closed("-div(k*grad(u)) = 4", [f"u = {1 + dipole!r}*X on rim"], {"u": exact}, **keys)
    count = rng.integers(12, 30)
    x, y = np.transpose([frame.point(r * np.exp(2j * np.pi * rng.uniform())) for r in rng.uniform(0, 0.95, count)])
    start = float(f"{conductivity * graded(rng, 1.5, 10, level) ** one_of(rng, -1, 1):.3g}")
    problem = case.problem | _cored_disk(frame, core, "c") | {"fit": {"c": start}}
    data = {"x": x, "y": y, "u": case.truth(x, y)[0]}
    return replace(case, problem=problem, constants={"c": conductivity}, data=data, rule=_cored_rule(frame, core))


FAMILIES = (inclusion, sectors, cored_drum, fitted_core)
