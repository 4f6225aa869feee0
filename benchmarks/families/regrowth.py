"""A mode is too faint for any error to show it, and then grows. The level sets how faint it is, or gets."""

import numpy as np
from scipy.linalg import expm

from benchmarks.families.case import Case, stated
from benchmarks.families.draws import graded, one_of, pick

_CAUSES = ("error_growth",)  # errors made at the bottom grow with the mode


def _dip(rng, level, deepest):
    """A rate of growth over t from 0 to 10, as text; and the amplitude, which falls by so many e-foldings."""
    depth = graded(rng, 3, deepest, level)
    return f"{depth}*2*(t - 5)/25", lambda t: np.exp(depth * t * (t - 10) / 25)


def slow_hopf(rng, level):
    """A spiral about a point, which may be the origin. Truth: its closed form."""
    rate, amplitude = _dip(rng, level, 150)
    turning, rest = graded(rng, 3, 250, level), one_of(rng, 0, 0, 1)
    equations = [f"u' = m*(u - {rest}) - {turning}*v", f"v' = m*v + {turning}*(u - {rest})"]
    problem = stated({"t": [0, 10]}, equations, [f"u(0) = {rest} + 1", "v(0) = 0"], "uv", definitions={"m": rate})

    def truth(t):
        return rest + amplitude(t) * np.cos(turning * t), amplitude(t) * np.sin(turning * t)

    return Case(problem, truth, causes=_CAUSES)


def _standing(rng, rate, amplitude):
    rest = one_of(rng, 0, 1)
    conditions = [f"u(x, 0) = {rest} + sin(pi*x)", f"u = {rest} on boundary"]
    equation = f"u_t = u_xx + (pi^2 + {rate})*(u - {rest})"
    return stated(
        {"x": [0, 1], "t": [0, 10]}, equation, conditions
    ), lambda x, t: rest + amplitude(t) * np.sin(np.pi * x)


def _travelling(rng, rate, amplitude):
    speed, rest = pick(rng, 0.5, 8), one_of(rng, 0, 1)
    # The fourth derivative and the second together damp every wave but the first.
    equation = f"u_t + {speed}*u_x = ({rate})*(u - {rest}) - 10*(u_xxxx + 2*u_xx + u - {rest})"
    problem = stated({"x": [0, "2*pi"], "t": [0, 10]}, equation, [f"u(x, 0) = {rest} + sin(x)"], periodic="x")
    return problem, lambda x, t: rest + amplitude(t) * np.sin(x - speed * t)


def _turning(rng, rate, amplitude):
    turning = pick(rng, 5, 30)
    equations = [f"u_t = u_xx/100 + m*u - {turning}*v", f"v_t = v_xx/100 + m*v + {turning}*u"]
    conditions = ["u(x, 0) = sin(pi*x)", "v(x, 0) = 0", "u = v = 0 on boundary"]
    problem = stated({"x": [0, 1], "t": [0, 10]}, equations, conditions, "uv", definitions={"m": f"pi^2/100 + {rate}"})
    return problem, lambda x, t: [amplitude(t) * np.sin(np.pi * x) * wave(turning * t) for wave in (np.cos, np.sin)]


def _beside_another(rng, rate, amplitude):
    """The mode has several waves, and a steady one of a single wave hides it."""
    waves = one_of(rng, 3, 4, 6)
    pattern = f"u_xxxx/{waves}^4 + 2*u_xx/{waves}^2 + u"
    source = f"(300*(1 - 1/{waves}^2)^2 - {rate})*sin(x)"
    conditions = [f"u(x, 0) = sin(x) + sin({waves}*x)", "u = 0 on boundary", "u_xx = 0 on boundary"]
    problem = stated({"x": [0, "pi"], "t": [0, 10]}, f"u_t = ({rate})*u - 300*({pattern}) + {source}", conditions)
    return problem, lambda x, t: np.sin(x) + amplitude(t) * np.sin(waves * x)


def returning_wave(rng, level):
    """One mode of a rod or a ring. Truth: its closed form."""
    problem, truth = one_of(rng, _standing, _turning, _travelling, _beside_another)(rng, *_dip(rng, level, 40))
    return Case(problem, truth, causes=_CAUSES, finest=one_of(rng, 0.0, 1e-2))  # a rough run loses a mode soonest


def ring_down(rng, level):
    """A string's ringing dies away, and then a load makes it buckle. Truth: matrix exponentials for its one mode."""
    damping, speed = graded(rng, 0.5, 6, level), pick(rng, 4, 12)
    stiffness = (np.pi * speed) ** 2
    load = float(f"{stiffness + 3 * damping**2:.12g}")  # under which the mode grows as fast as it had decayed
    equation = f"u_tt + 2*{damping}*u_t = {speed}^2*u_xx + where(t > 5, {load}, 0)*u"
    conditions = ["u(x, 0) = sin(pi*x)", "u_t(x, 0) = 0", "u = 0 on boundary"]
    before, after = (np.array([[0, 1], [force - stiffness, -2 * damping]]) for force in (0, load))

    def truth(x, t):
        times, places = np.unique(t, return_inverse=True)
        heights = [(expm(after * max(each - 5, 0)) @ expm(before * min(each, 5)))[0, 0] for each in times]
        return np.array(heights)[places].reshape(np.shape(t)) * np.sin(np.pi * x)

    return Case(stated({"x": [0, 1], "t": [0, 10]}, equation, conditions), truth, floor=1e-10, causes=_CAUSES)


def _patterned(rng, seed):
    waves, rate = int(rng.integers(6, 30)), -np.log(seed) / 10
    equation = f"u_t = {rate}*(u - 1) - {4 * rate}*(u_xxxx/{waves}^4 + 2*u_xx/{waves}^2 + u - 1)"
    problem = stated({"x": [0, "2*pi"], "t": [0, 10]}, equation, [f"u(x, 0) = 1 + {seed}*cos({waves}*x)"], periodic="x")
    return problem, lambda x, t: 1 + seed * np.exp(rate * t) * np.cos(waves * x)


def _fed_by_a_side(rng, seed):
    steep, turning, rate = pick(rng, 2, 4), pick(rng, 3, 12), -np.log(seed) / 10
    equations = [f"u_t = u_xx + m*(u - 1) - {turning}*(v - 1)", f"v_t = v_xx + m*(v - 1) + {turning}*(u - 1)"]
    conditions = [f"u(x, 0) = 1 + {seed}*cosh({steep}*x)/cosh({steep})", "v(x, 0) = 1", "u_x(0, t) = v_x(0, t) = 0"]
    conditions += [f"{each}_x(1, t) = {steep}*tanh({steep})*({each}(1, t) - 1)" for each in "uv"]
    problem = stated({"x": [0, 1], "t": [0, 10]}, equations, conditions, "uv", parameters={"m": f"{rate} - {steep}^2"})

    def truth(x, t):
        mode = seed * np.cosh(steep * x) / np.cosh(steep) * np.exp((rate + 1j * turning) * t)
        return 1 + mode.real, 1 + mode.imag

    return problem, truth


def _pumped(rng, seed):
    """The example of Markus and Yamabe: frozen at any instant, every mode decays."""
    pace = -np.log(seed) / 5
    equations = ["u_t = u_xx/10 + a*(u - 1) + (b + p)*(v - 1)", "v_t = v_xx/10 + (b - p)*(u - 1) + c*(v - 1)"]
    factors = {"a": "p*(1.5*cos(p*t)^2 - 1)", "b": "-1.5*p*cos(p*t)*sin(p*t)", "c": "p*(1.5*sin(p*t)^2 - 1)"}
    conditions = [f"u(x, 0) = 1 + {seed}*sin(x)", "v(x, 0) = 1", "u = v = 1 on boundary"]
    more = {"parameters": {"p": float(pace)}, "definitions": factors}

    def truth(x, t):
        mode = seed * np.sin(x) * np.exp((pace / 2 - 0.1 - 1j * pace) * t)
        return 1 + mode.real, 1 + mode.imag

    return stated({"x": [0, "pi"], "t": [0, 10]}, equations, conditions, "uv", **more), truth


def faint_seed(rng, level):
    """A uniform state, with the seed of a pattern, a mode bound to a side, or a pumped one. Truth: closed forms."""
    kind, seed = one_of(rng, _patterned, _fed_by_a_side, _pumped), graded(rng, 1e-3, 1e-11, level)
    problem, truth = kind(rng, seed)
    floor = max(1e-11, 1e-16 / seed)  # the initial values round the seed
    return Case(problem, truth, floor=floor, causes=_CAUSES, finest=one_of(rng, 0.0, 1e-2))


FAMILIES = (slow_hopf, returning_wave, ring_down, faint_seed)
