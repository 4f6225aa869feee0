"""Constants fitted to data without noise, so that the best fit is the truth.

A relative change in any constant moves the solution by about as much or more, so one tolerance can serve for both.
"""

import numpy as np

from benchmarks.families.case import Case, stated
from benchmarks.families.draws import graded, graded_count, one_of, pick


def _starts(rng, constants, factor):
    return {name: float(f"{value * factor ** one_of(rng, -1, 1):.3g}") for name, value in constants.items()}


def fitted_oscillator(rng, level):
    """Damping and stiffness from ever more swings, among ever more local minima. Truth: closed form."""
    frequency = graded(rng, 6, 100, level)
    damping = pick(rng, 2, 4)
    constants = {"c": 2 * damping, "k": frequency**2 + damping**2}

    def truth(t):
        return np.exp(-damping * t) * (np.cos(frequency * t) + damping / frequency * np.sin(frequency * t))

    times = np.sort(rng.uniform(0, 1, graded_count(rng, 20, 200, level)))
    starts = _starts(rng, constants, 1.1 + level)
    problem = stated({"t": [0, 1]}, "u'' + c*u' + k*u = 0", ["u(0) = 1", "u'(0) = 0"], fit=starts)
    return Case(problem, truth, constants=constants, data={"t": times, "u": truth(times)})


def fitted_fin(rng, level):
    """A fin's decay rate and the flux at its root, from ever worse starts. Truth: closed form."""
    rate = graded(rng, 1.5, 1000, level)
    flux = graded(rng, 1, 1e6, rng.uniform())
    constants = {"m": rate**2, "q": flux}

    def truth(x):
        return flux / rate * (np.exp(-rate * x) + np.exp(rate * (x - 2))) / -np.expm1(-2 * rate)

    places = np.sort(rng.uniform(0, min(1, 3 / rate), rng.integers(12, 30)))
    starts = _starts(rng, constants, graded(rng, 1.5, 100, level))
    problem = stated({"x": [0, 1]}, "u'' = m*u", ["u'(0) = -q", "u'(1) = 0"], fit=starts)
    return Case(problem, truth, constants=constants, data={"x": places, "u": truth(places)})


FAMILIES = (fitted_oscillator, fitted_fin)
