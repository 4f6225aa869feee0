"""What can hide between the points along one coordinate. Each feature keeps its effect as it narrows."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from benchmarks.families.case import Case, Feature, stated
from benchmarks.families.draws import exactly_summable, graded, graded_count, one_of, pick
from benchmarks.families.pulses import PULSES

REACH = 7  # widths, beyond which a Gaussian is below rounding


def barrier(rng, level):
    """A particle that a narrow Gaussian barrier reflects or, less often, only delays.

    Truth: free flight, and SciPy's DOP853 across the barrier, in units of its width.
    """
    width = graded(rng, 0.5, 1e-7, level)
    place = pick(rng, -2, 2)
    speed = pick(rng, 0.7, 2)
    start = round(place - pick(rng, 5, 8), 3)
    height = round(speed**2 * (pick(rng, 0.7, 3) if rng.uniform() < 0.8 else pick(rng, 0.1, 0.35)), 3)
    arrival = (place - start - REACH * width) / speed
    duration = 4 * REACH

    def motion(_, state):
        return state[1], 2 * height / speed**2 * state[0] * np.exp(-(state[0] ** 2))

    near = solve_ivp(
        motion, (0, duration), (-REACH, 1), "DOP853", dense_output=True, rtol=1e-13, atol=1e-14, max_step=0.1
    )

    def truth(t):
        scaled = (t - arrival) * speed / width
        within = np.clip(scaled, 0, duration)
        position, velocity = near.sol(within)
        return place + width * (position + velocity * (scaled - within))

    equation = f"u'' = 2*{height}*(u - {place})/{width}^2*exp(-((u - {place})/{width})^2)"
    problem = stated({"t": [0, pick(rng, 14, 20)]}, equation, [f"u(0) = {start}", f"u'(0) = {speed}"])
    return Case(problem, truth, {"t": [Feature((place - start) / speed, width / speed)]})


def latent_heat(rng, level):
    """A body cools through a narrow peak in its heat capacity.

    Truth: time is an integral over the temperature, which a fine spline gives and bisection inverts.
    """
    width = graded(rng, 2, 1e-6, level)
    latent = pick(rng, 5, 30)
    rate = pick(rng, 0.03, 0.08)
    ambient = pick(rng, 10, 20)
    freezing = pick(rng, 45, 60)
    start = pick(rng, 80, 95)
    z = np.linspace(-REACH, REACH, 20001)
    delay = CubicSpline(
        z, latent * np.exp(-(z**2)) / (np.sqrt(np.pi) * (freezing + width * z - ambient))
    ).antiderivative()

    def time_at(u):
        held = delay(REACH) - delay(np.clip((u - freezing) / width, -REACH, REACH))
        return (np.log((start - ambient) / (u - ambient)) + held) / rate

    def truth(t):
        u = np.full_like(t, (start + ambient) / 2)
        step = (start - ambient) / 4
        for halvings in range(52):
            u += np.sign(time_at(u) - t) * step / 2**halvings
        return u

    equation = f"(1 + {latent}/({width}*sqrt(pi))*exp(-((u - {freezing})/{width})^2))*u' = -{rate}*(u - {ambient})"
    begins, ends = (float(time_at(freezing + side * 3 * width)) for side in (1, -1))
    problem = stated({"t": [0, round(ends * pick(rng, 1.2, 2), 3)]}, equation, [f"u(0) = {start}"])
    return Case(problem, truth, {"t": [Feature(begins, width), Feature(ends, width)]})


def doses(rng, level):
    """A leaky tank gets ever more and shorter rectangular doses from one periodic test. Truth: a geometric sum."""
    count = graded_count(rng, 3, 400, level)
    duty = graded(rng, 0.1, 1e-5, level)
    period, leak = pick(rng, 0.5, 2), pick(rng, 0.05, 0.3)
    first = round(period * pick(rng, 0.2, 0.8), 3)
    height = float(f"{pick(rng, 0.1, 1) / duty:.3g}")
    angle = f"pi*(t - {first})/{period}"
    tests = [f"abs(sin({angle})) < sin({duty}*pi/2)"] + [f"cos(2*{angle}) > cos({duty}*pi)"] * (duty > 1e-3)
    length = duty * period
    opens = first - length / 2

    def truth(t):
        earlier = np.maximum((t - opens) // period, 0)
        since = t - opens - earlier * period
        flowing = np.clip(since, 0, length)
        latest = -np.expm1(-leak * flowing) * np.exp(-leak * (since - flowing))
        left = np.expm1(leak * length) * -np.expm1(-leak * period * earlier) / np.expm1(leak * period)
        return np.exp(-leak * t) + height / leak * (latest + left * np.exp(-leak * since))

    equation = f"u' = -{leak}*u + where({one_of(rng, *tests)}, {height}, 0)"
    features = [Feature(first + j * period, length / 2) for j in range(count)]
    problem = stated({"t": [0, round(count * period, 3)]}, equation, ["u(0) = 1"])
    return Case(problem, truth, {"t": features}, floor=1e-10)  # the rounding of a cosine near 1 moves the edges


def pulse(rng, level):
    """One pulse, down to 1e-9 of the span, as a source or a rate in a march or as a load on a string.

    Truth: the integrals in `pulses`.
    """
    span = pick(rng, 1, 10)
    area = pick(rng, 0.5, 2)
    shape = one_of(rng, *PULSES)
    place = exactly_summable(span * pick(rng, 0.2, 0.8))
    width = exactly_summable(span * graded(rng, 0.02, 1e-9, level))
    role = one_of(rng, "source", "rate", "load")
    leak = round(pick(rng, 0.5, 2) / span, 3)
    axis = "x" if role == "load" else "t"
    text = f"{area}/{width}*" + shape.text.format(offset=f"{axis} - {place}", width=width)

    def given(t):
        return area * (shape.step((t - place) / width) - shape.step(-place / width))

    def bent(x):
        return area * width * (shape.ramp((x - place) / width) - shape.ramp(-place / width))

    equation, conditions, truth = {
        "source": (
            f"u' = -{leak}*u + {text}*exp(-{leak}*t)",
            ["u(0) = 1"],
            lambda t: np.exp(-leak * t) * (1 + given(t)),
        ),
        "rate": (f"u' = ({text} - {leak})*u", ["u(0) = 1"], lambda t: np.exp(given(t) - leak * t)),
        "load": (
            f"-u'' = {leak} + {text}",
            ["u(0) = 0", f"u({span}) = 0"],
            lambda x: leak * x * (span - x) / 2 + bent(span) * x / span - bent(x),
        ),
    }[role]
    return Case(stated({axis: [0, span]}, equation, conditions), truth, {axis: [Feature(place, width)]})


def initial_bump(rng, level):
    """A narrow Gaussian in the initial temperature of a rod. Truth: the heat kernel, and its images in the ends."""
    width = graded(rng, 0.02, 1e-7, level)
    place = pick(rng, 0.25, 0.75)
    heat = pick(rng, 0.01, 0.2)
    diffusivity = pick(rng, 0.02, 0.1)

    def truth(x, t):
        spread = width**2 + 4 * diffusivity * t
        images = (side * np.exp(-((x - side * place - 2 * k) ** 2) / spread) for k in range(-2, 3) for side in (1, -1))
        return np.sin(np.pi * x) * np.exp(-diffusivity * np.pi**2 * t) + heat * sum(images) / np.sqrt(spread)

    start = f"u(x, 0) = sin(pi*x) + {heat}/{width}*exp(-((x - {place})/{width})^2)"
    problem = stated({"x": [0, 1], "t": [0, 1]}, f"u_t = {diffusivity}*u_xx", [start, "u(0, t) = 0", "u(1, t) = 0"])
    return Case(problem, truth, {"x": [Feature(place, width)], "t": [Feature(0, width**2)]})


FAMILIES = (barrier, latent_heat, doses, pulse, initial_bump)
