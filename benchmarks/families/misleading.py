"""Well-posed problems that look, on too few points, as if they had no solution or many."""

import numpy as np
from scipy.special import airy, dawsn

from benchmarks.families.case import Case, formula, stated
from benchmarks.families.draws import graded, one_of, pick


def _drift_outward(rng, level):
    diffusion = graded(rng, 0.3, 0.008, level)
    place = pick(rng, -0.05, 0.05)

    def rise(x):
        z = (x - place) / np.sqrt(2 * diffusion)
        return np.exp(z**2) * dawsn(z)

    problem = stated({"x": [-1, 1]}, f"{diffusion}*u'' - (x - {place})*u' = 0", ["u(-1) = 1", "u(1) = 2"])
    causes = ["error_growth"] * (diffusion < 0.1)  # errors grow by exp(1/(2 diffusion))
    return Case(problem, lambda x: 1 + (rise(x) - rise(-1)) / (rise(1) - rise(-1)), causes=causes)


def _waves_to_decay(rng, level):
    width = graded(rng, 0.4, 0.004, level)
    place = pick(rng, -0.5, 0.5)

    def truth(x):
        return airy((x - place) / width)[0]

    conditions = [f"u({end}) = {truth(end):.17g}" for end in (-1, 1)]
    problem = stated({"x": [-1, 1]}, f"{width}^3*u'' = (x - {place})*u", conditions)
    return Case(problem, truth, floor=1e-9 if width < 0.03 else 1e-11)  # the phase rounds, perhaps near a resonance


def turning_point(rng, level):
    """A drift that changes sign, exponentially ill-conditioned, or waves that turn to decay. Truth: Dawson and Airy."""
    return one_of(rng, _drift_outward, _waves_to_decay)(rng, level)


def radiating_end(rng, level):
    """A uniformly warm rod starts to radiate from one end, so its data clash at the corner.

    Truth: the half-line under a constant flux, which the incoming radiation is made to sustain. The far end is too far
    to feel it.
    """
    emission = graded(rng, 0.1, 1000, level)
    flux = pick(rng, 0.2, 0.7)
    length = pick(rng, 12, 15)
    radiating = f"u_x(0, t) = {flux} + {emission}*(u(0, t)^4 - (1 - 2*{flux}*sqrt(t/pi))^4)"
    domain = {"x": [0, length], "t": [0, 1]}
    problem = stated(domain, "u_t = u_xx", ["u(x, 0) = 1", radiating, f"u_x({length}, t) = 0"])
    return Case(problem, formula(f"1 - {flux}*(2*sqrt(t/pi)*exp(-x^2/(4*t)) - x*erfc(x/(2*sqrt(t))))", domain))


FAMILIES = (turning_point, radiating_end)
