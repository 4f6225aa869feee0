"""Systems in a plane: elasticity with tractions, scattering with absorbing sides, and steady viscous flow."""

import numpy as np
from scipy.special import jv, jvp, yv, yvp

from benchmarks.families.case import Case, spot, stated
from benchmarks.families.draws import graded, one_of, pick
from benchmarks.families.plane import FLOOR, PLANE, Frame, closed, disk
from benchmarks.quadrature import polar_rule

EQUILIBRIUM = ["diff(sxx, x) + diff(sxy, y) = 0", "diff(sxy, x) + diff(syy, y) = 0"]


def _stresses(shear, poisson):
    """Plane strain."""
    swelling = f"{2 * shear * poisson / (1 - 2 * poisson)!r}*(u_x + v_y)"
    return {
        "sxx": f"{2 * shear}*u_x + {swelling}",
        "syy": f"{2 * shear}*v_y + {swelling}",
        "sxy": f"{shear}*(u_y + v_x)",
    }


def _kirsch(rng, level, shear, poisson):
    frame = Frame(rng)
    a = graded(rng, 0.4, 0.02, level)
    kappa = 3 - 4 * poisson
    dx = f"(x - {frame.x})"
    dy = f"(y - {frame.y})"
    scale = f"sqrt(rr)/{8 * shear}"
    definitions = {"rr": f"{dx}^2 + {dy}^2", "q": f"{a}^2/rr", "th": f"atan2({dy}, {dx})"}
    definitions["U"] = f"{scale}*({kappa + 1}*(1 + 2*q)*cos(th) + 2*q*(1 - q)*cos(3*th))"
    definitions["V"] = f"{scale}*(({kappa - 3} + {2 - 2 * kappa}*q)*sin(th) + 2*q*(1 - q)*sin(3*th))"
    conditions = [f"sxx*{dx} + sxy*{dy} = 0 on hole", f"sxy*{dx} + syy*{dy} = 0 on hole"]
    conditions += ["u = U on box", "v = V on box"]
    keys = {"shapes": {"hole": disk(frame.x, frame.y, a)}, "region": "box - hole"}
    case = {"features": spot(frame.x, frame.y, a)}
    return closed(EQUILIBRIUM, conditions, {"u": "U", "v": "V"}, definitions, case=case, **keys)


def _lame(rng, level, shear, poisson):
    """A quarter of an ever thinner pipe under pressure."""
    a = round(1 - graded(rng, 0.6, 0.03, level), 4)
    strain = f"{a**2 / (1 - a**2) / (2 * shear)!r}*({1 - 2 * poisson} + 1/(x^2 + y^2))"
    conditions = ["sxx*x + sxy*y = -x on bore", "sxy*x + syy*y = -y on bore"]
    conditions += ["sxx*x + sxy*y = 0 on rim", "sxy*x + syy*y = 0 on rim"]
    conditions += ["u = 0 at x = 0", "sxy = 0 at x = 0", "v = 0 at y = 0", "sxy = 0 at y = 0"]
    keys = {"shapes": {"rim": disk(0, 0, 1), "bore": disk(0, 0, a)}, "region": "rim - bore"}
    domain = {name: [0, 1.1] for name in PLANE}
    case = {"rule": polar_rule((0, 0), np.linspace(a, 1, 9))}
    return closed(EQUILIBRIUM, conditions, {"u": f"x*{strain}", "v": f"y*{strain}"}, {}, domain, case, **keys)


def _cantilever(rng, level, shear, poisson):
    """Timoshenko's beam of depth 2 under an end load, ever longer. Plane strain changes its two constants."""
    length = graded(rng, 4, 200, level)
    nu = poisson / (1 - poisson)
    bending = 4 * 2 * shear / (1 - poisson)  # 6 E I
    definitions = {
        "U": f"-y*(({6 * length} - 3*x)*x + {2 + nu!r}*(y^2 - 1))/{bending!r}",
        "V": f"({3 * nu!r}*y^2*({length} - x) + {4 + 5 * nu!r}*x + ({3 * length} - x)*x^2)/{bending!r}",
    }
    conditions = ["u = U at x = 0", "v = V at x = 0", f"sxx = 0 at x = {length}"]
    conditions += [f"sxy = 0.75*(1 - y^2) at x = {length}"]
    conditions += [f"{stress} = 0 at y = {side}" for stress in ("sxy", "syy") for side in (-1, 1)]
    return closed(EQUILIBRIUM, conditions, {"u": "U", "v": "V"}, definitions, {"x": [0, length], "y": [-1, 1]})


def elastic(rng, level):
    """Kirsch's plate, Lamé's pipe or Timoshenko's beam, in any units and ever nearer to incompressible."""
    shear = graded(rng, 1, 1e11, rng.uniform())
    poisson = round(0.5 - graded(rng, 0.25, 0.002, level), 4)
    case = one_of(rng, _kirsch, _lame, _cantilever)(rng, level, shear, poisson)
    case.problem["definitions"] = case.problem["definitions"] | _stresses(shear, poisson)
    return case


def scatterer(rng, level):
    """The wave that a soft disk scatters, within an absorbing circle. Truth: a series under that condition."""
    frame = Frame(rng, 0)
    radius = pick(rng, 0.2, 0.5)
    k = graded(rng, 2, 20, level)
    orders = np.arange(int(k * radius) + 22)[:, None]
    # J and Y, since the two Hankel functions cancel at high orders.
    miss_j = jvp(orders, k) - 1j * jv(orders, k)
    miss_y = yvp(orders, k) - 1j * yv(orders, k)

    def radial(r):
        return jv(orders, k * r) * miss_y - yv(orders, k * r) * miss_j

    def truth(x, y):
        z = frame.local(x, y)
        radii, ring = np.unique(np.round(abs(z), 14), return_inverse=True)
        shares = -np.where(orders, 2, 1) * 1j**orders * jv(orders, k * radius) * radial(radii) / radial(radius)
        wave = (shares[:, ring] * np.cos(orders * np.angle(z))).sum(axis=0)
        return wave.real, wave.imag

    equations = [f"laplacian({part}) + {k}^2*{part} = 0" for part in "uv"]
    conditions = [f"u = -cos({k}*X) on body", f"v = -sin({k}*X) on body"]
    conditions += [f"u_n + {k}*v = 0 on rim", f"v_n - {k}*u = 0 on rim"]
    keys = {"shapes": {"rim": disk(0, 0, 1), "body": disk(0, 0, radius)}, "region": "rim - body"}
    problem = stated(PLANE, equations, conditions, "uv", definitions=frame.definitions, **keys)
    return Case(problem, truth, floor=FLOOR, rule=polar_rule((0, 0), np.linspace(radius, 1, 13)))


def _navier_stokes(reynolds):
    return [f"u*{c}_x + v*{c}_y + p_{axis} = laplacian({c})/{reynolds}" for c, axis in ("ux", "vy")] + ["u_x + v_y = 0"]


def _kovasznay(rng, level):
    """The wake of a grid, seen through a round window."""
    reynolds = graded(rng, 5, 100, level)
    radius = pick(rng, 0.3, 0.5)
    y = pick(rng, -0.4, 0.4)
    rate = reynolds / 2 - (reynolds**2 / 4 + 4 * np.pi**2) ** 0.5
    definitions = {"U": f"1 - exp({rate!r}*x)*cos(2*pi*y)", "V": f"{rate!r}/(2*pi)*exp({rate!r}*x)*sin(2*pi*y)"}
    exact = {"u": "U", "v": "V", "p": f"(1 - exp({2 * rate!r}*x))/2"}
    conditions = ["u = U on rim", "v = V on rim", f"p(0, {y}) = 0"]
    keys = {"shapes": {"rim": disk(0, y, radius)}, "region": "rim"}
    return closed(_navier_stokes(reynolds), conditions, exact, definitions, **keys)


def _couette(rng, level):
    """Between a cylinder that turns and one at rest."""
    reynolds, a = graded(rng, 2, 300, level), pick(rng, 0.35, 0.6)
    b = a**2 / (1 - a**2)
    definitions = {"rr": "x^2 + y^2", "spin": f"{b!r}*(1/rr - 1)"}
    exact = {"u": "-y*spin", "v": "x*spin", "p": f"{b**2 / 2!r}*(rr - 2*log(rr/0.64) - 1/rr - 0.64 + 1/0.64)"}
    conditions = ["u = -y on shaft", "v = x on shaft", "u = 0 on rim", "v = 0 on rim", "p(0.8, 0) = 0"]
    keys = {"shapes": {"rim": disk(0, 0, 1), "shaft": disk(0, 0, a)}, "region": "rim - shaft"}
    return closed(_navier_stokes(reynolds), conditions, exact, definitions, **keys)


def steady_flow(rng, level):
    """Kovasznay's flow or Couette's on a shape, at ever higher Reynolds numbers."""
    return one_of(rng, _kovasznay, _couette)(rng, level)


FAMILIES = (elastic, scatterer, steady_flow)
