"""Several unknowns. Each is judged against its own size, however small that is beside the others."""

import numpy as np
from scipy.special import ellipj, ellipk

from benchmarks.families.case import Case, stated
from benchmarks.families.draws import graded, graded_count, one_of, pick


def decay_chain(rng, level):
    """A stiff chain a -> b -> c whose later members are traces. Truth: Bateman's sums of exponentials."""
    first = pick(rng, 1, 2)
    fast = graded(rng, 5, 1e9, level)
    slow = pick(rng, 0.1, 0.5)
    share = graded(rng, 0.5, 1e-4, level)
    trace = graded(rng, 0.5, 1e-8, level)
    equations = [f"a' = -{first}*a", f"b' = {share}*a - {fast}*b", f"c' = {trace}*b - {slow}*c"]

    def member(t, *rates):
        return sum(np.exp(-rate * t) / np.prod([other - rate for other in rates if other != rate]) for rate in rates)

    def truth(t):
        return member(t, first), share * member(t, first, fast), share * trace * member(t, first, fast, slow)

    return Case(stated({"t": [0, pick(rng, 3, 8)]}, equations, ["a(0) = 1", "b(0) = 0", "c(0) = 0"], "abc"), truth)


def idle_unknown(rng, level):
    """A damped oscillator beside an unknown that stays zero, coupled to it or not. Truth: closed form."""
    rate = graded(rng, 2, 1000, level)
    damping = pick(rng, 0.2, 1)
    coupling = one_of(rng, 0, pick(rng, 0.1, 0.5))
    equations = [f"u' = {rate}*v", f"v' = -{rate}*u - {damping}*v + {coupling}*w", f"w' = -w + {coupling}*u*w"]
    frequency = np.sqrt(rate**2 - damping**2 / 4)

    def truth(t):
        decay = np.exp(-damping * t / 2)
        sine = np.sin(frequency * t) / frequency
        return decay * (np.cos(frequency * t) + damping / 2 * sine), -rate * decay * sine, 0 * t

    return Case(stated({"t": [0, pick(rng, 3, 7)]}, equations, ["u(0) = 1", "v(0) = 0", "w(0) = 0"], "uvw"), truth)


def coupled_layers(rng, level):
    """A boundary-value pair of very different sizes, with layers in one. Truth: four exponentials."""
    width = graded(rng, 0.2, 1e-7, level)
    size = graded(rng, 1, one_of(rng, 1e-10, 1e10), level)
    ends = [pick(rng, 1.5, 3), pick(rng, -1, 0), pick(rng, 0.5, 1), pick(rng, 0.5, 1)]
    equations = [f"{width}^2*u'' = u - v/{size}", f"v'' = 2*v - {size}*u"]
    conditions = [f"u(0) = {ends[0]}", f"u(1) = {ends[1]}", f"v(0) = {ends[2]}*{size}", f"v(1) = {ends[3]}*{size}"]
    # The squared decay rates m solve width^2 m^2 - (1 + 2 width^2) m + 1 = 0.
    larger = (1 + 2 * width**2 + np.sqrt(1 + 4 * width**4)) / 2
    squares = np.repeat([larger / width**2, 1 / larger], 2)
    walls = np.array([0, 1, 0, 1])

    def basis(x):
        decays = np.exp(-np.sqrt(squares) * np.abs(x[:, None] - walls))
        return np.stack([decays, decays / (2 - squares)])

    weights = np.linalg.solve(basis(np.array([0.0, 1.0])).reshape(4, 4), ends)
    return Case(stated({"x": [0, 1]}, equations, conditions, "uv"), lambda x: basis(x) @ weights * [[1], [size]])


def reacting_pair(rng, level):
    """Two diffusing species of very different sizes that turn into each other. Truth: two Fourier modes."""
    waves = graded_count(rng, 2, 24, level)
    turn = graded(rng, 2, 30, level)
    size = graded(rng, 1, 1e-9, level)
    first, second = (float(f"{pick(rng, 0.2, 2) / (waves * np.pi) ** 2:.3g}") for _ in range(2))
    equations = [f"u_t = {first}*u_xx + {turn}*v/{size}", f"v_t = {second}*v_xx - {turn}*{size}*u"]
    conditions = [f"u(x, 0) = sin(pi*x) + sin({waves}*pi*x)", "v(x, 0) = 0", "u = 0 on boundary", "v = 0 on boundary"]

    def mode(k, x, t):
        mean = (first + second) * k**2 / 2
        half_gap = (second - first) * k**2 / 2
        frequency = np.sqrt(turn**2 - half_gap**2)
        sine = np.sin(frequency * t) / frequency
        pair = np.stack([np.cos(frequency * t) + half_gap * sine, -size * turn * sine])
        return np.sin(k * x) * np.exp(-mean * t) * pair

    problem = stated({"x": [0, 1], "t": [0, 1]}, equations, conditions, "uv")
    return Case(problem, lambda x, t: mode(np.pi, x, t) + mode(waves * np.pi, x, t))


def pendulum_rod(rng, level):
    """A pendulum in Cartesian coordinates: index 3, with consistent initial values. Truth: Jacobi's functions."""
    release, end = pick(rng, 0.3, 2.2), graded(rng, 1, 100, level)
    equations = ["x'' = -lam*x", "y'' = -lam*y - 1", "x^2 + y^2 = 1"]
    conditions = [f"x(0) = sin({release})", "x'(0) = 0", f"y(0) = -cos({release})", "y'(0) = 0"]
    modulus = np.sin(release / 2)

    def truth(t):
        angle = 2 * np.arcsin(modulus * ellipj(ellipk(modulus**2) - t, modulus**2)[0])
        return np.sin(angle), -np.cos(angle), 3 * np.cos(angle) - 2 * np.cos(release)

    return Case(stated({"t": [0, end]}, equations, conditions, ["x", "y", "lam"]), truth)


FAMILIES = (decay_chain, idle_unknown, coupled_layers, reacting_pair, pendulum_rod)
