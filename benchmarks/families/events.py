"""Switches on the unknown. Each truth is a closed form between the events, and Filippov's solution where it slides."""

import numpy as np
from scipy.optimize import brentq

from benchmarks.families.case import Case, Feature, stated
from benchmarks.families.draws import graded, graded_count, one_of, pick

GRAVITY = 9.81


def _marched(end, equation, conditions, truth, events, width=None):
    """The unknown is u. The quadrature is graded to a thousandth of the mean time between events, unless told."""
    features = [Feature(event, width or 1e-3 * end / len(events)) for event in events]
    return Case(stated({"t": [0, float(end)]}, equation, conditions), truth, {"t": features})


def bounce(rng, level):
    """A ball on an ever stiffer floor: parabolas in the air, and an arc of a sine at each contact."""
    height = pick(rng, 0.5, 2)
    stiffness = graded(rng, 100, 1e10, level)
    count = graded_count(rng, 1, 20, level)
    fall, rate = np.sqrt(2 * height / GRAVITY), np.sqrt(stiffness)
    contact = 2 * (np.pi - np.arctan(fall * rate)) / rate
    period = 2 * fall + contact

    def truth(t):
        from_top = np.abs(t - period * np.round(t / period))
        angle = rate * (from_top - fall)
        pressed = GRAVITY * ((np.cos(angle) - 1) / stiffness - fall / rate * np.sin(angle))
        return np.where(from_top < fall, height - GRAVITY * from_top**2 / 2, pressed)

    events = [j * period + fall + lag for j in range(count) for lag in (0, contact)]
    end = round((count + pick(rng, -0.2, 0.2)) * period, 3)
    equation = f"u'' = -{GRAVITY} + {stiffness}*max(-u, 0)"
    return _marched(end, equation, [f"u(0) = {height}", "u'(0) = 0"], truth, events, contact)


def relay(rng, level):
    """A force that flips as the unknown crosses a threshold, ever more often: parabolas."""
    force = pick(rng, 0.5, 3)
    swing = pick(rng, 0.5, 2)
    threshold = pick(rng, -1, 1)
    count = graded_count(rng, 2, 300, level)
    half_period = 2 * np.sqrt(2 * swing / force)

    def truth(t):
        turn = np.round(t / half_period)
        return threshold + (-1) ** turn * (swing - force * (t - turn * half_period) ** 2 / 2)

    push = one_of(rng, f"-{force}*sign(u - {threshold})", f"where(u > {threshold}, -{force}, {force})")
    end = round((count + pick(rng, -0.3, 0.3)) * half_period, 3)
    events = (np.arange(count) + 0.5) * half_period
    return _marched(end, f"u'' = {push}", [f"u(0) = {threshold} + {swing}", "u'(0) = 0"], truth, events)


def friction(rng, level):
    """An oscillator with Coulomb friction, which sticks for good after so many swings: cosines about two centres."""
    swings = graded_count(rng, 1, 150, level)
    rate = pick(rng, 0.5, 3)
    reach = pick(rng, 0.02, 0.2)
    start = round(reach * (2 * swings + pick(rng, -0.8, 0.8)), 6)
    stop = swings * np.pi / rate

    def truth(t):
        swing = np.minimum(rate * t // np.pi, swings - 1)
        return (-1) ** swing * reach + (start - (2 * swing + 1) * reach) * np.cos(rate * np.minimum(t, stop))

    equation = f"u'' + {rate}^2*(u + {reach}*sign(u')) = 0"
    events = np.arange(1, swings + 1) * np.pi / rate
    return _marched(round(stop * pick(rng, 1.2, 1.6), 3), equation, [f"u(0) = {start}", "u'(0) = 0"], truth, events)


def thermostat(rng, level):
    """A heater that holds its setting by day, and falls behind each night. The returns are found by Brent's method."""
    setting = pick(rng, 18, 22)
    loss = pick(rng, 0.5, 1.5)
    power = pick(rng, 5, 10)
    rate = pick(rng, 0.5, 2)
    mean = pick(rng, 0.62, 0.72)
    swing = pick(rng, 0.45, 0.55)
    nights = graded_count(rng, 1, 60, level)
    start = round(setting - pick(rng, 0.5, 3), 3)
    equation = (
        f"u' = {loss}*({setting} - u) - {power}*({mean} + {swing}*sin({rate}*t)) + where(u < {setting}, {power}, 0)"
    )

    def periodic(t):
        wave = (loss * np.sin(rate * t) - rate * np.cos(rate * t)) / (loss**2 + rate**2)
        return power * ((mean - 1) / loss + swing * wave)

    def shortfall(t, since, initial):
        """How far the room is below the setting, with the heater on since a given time."""
        return periodic(t) + (initial - periodic(since)) * np.exp(-loss * (t - since))

    # The heater is too weak from each dusk to the next dawn, so the setting can be regained only by day.
    phase = np.arcsin((1 - mean) / swing)
    dusks = (phase + 2 * np.pi * np.arange(nights + 1)) / rate
    dawns = np.maximum(dusks - (np.pi + 2 * phase) / rate, 0)
    spells, behind = [], (0.0, setting - start)
    for dawn, dusk in zip(dawns, dusks, strict=True):
        if shortfall(dusk, *behind) < 0:
            spells.append((*behind, brentq(shortfall, dawn, dusk, behind, xtol=1e-14)))
            behind = (dusk, 0.0)
    since, initial, until = np.array([*spells, (*behind, np.inf)]).T

    def truth(t):
        spell = np.searchsorted(since, t, side="right") - 1
        return setting - np.where(t < until[spell], shortfall(t, since[spell], initial[spell]), 0)

    end = round(dusks[-1] + pick(rng, 0.5, 1.5) / rate, 3)
    return _marched(end, equation, [f"u(0) = {start}"], truth, [*since, *until[:-1]])


def draining_tank(rng, level):
    """A tank that empties in finite time, by Torricelli's law or a more abrupt one, and then stays empty."""
    depth = pick(rng, 0.5, 4)
    rate = pick(rng, 0.3, 3)
    power = one_of(rng, 0.5, round(0.5 - 0.4 * level, 2))
    empty = depth ** (1 - power) / (rate * (1 - power))
    outflow = "sqrt(max(u, 0))" if power == 0.5 else f"max(u, 0)^{power}"

    def truth(t):
        return depth * np.maximum(1 - t / empty, 0) ** (1 / (1 - power))

    end = round(empty * graded(rng, 1.5, 1000, level), 3)
    return _marched(end, f"u' = -{rate}*{outflow}", [f"u(0) = {depth}"], truth, [empty], 1e-6 * empty)


def contact(rng, level):
    """A loaded string that meets a stiff bed, or whose load drops, beyond a given deflection.

    The load never rises with u, so the solution is unique. The point of contact is drawn, and the gap follows from it.
    """
    length, load = pick(rng, 1, 3), pick(rng, 1, 10)
    touch = length * pick(rng, 0.1, 0.4)
    half = length / 2 - touch
    if one_of(rng, "bed", "drop") == "bed":
        rate = graded(rng, 3, 1e4, level)
        slope = load / rate * np.tanh(rate * half)
        width = 1 / rate
        switched = f"{load} - {rate}^2*max(u - gap, 0)"

        def beyond(s):
            return (
                load * np.expm1(-rate * s) * np.expm1(rate * (s - 2 * half)) / rate**2 / (1 + np.exp(-2 * rate * half))
            )
    else:
        rest = graded(rng, 0.5, 1e-3, level)
        slope = rest * half
        width = 1e-4
        switched = f"where(u < gap, {load}, {rest})"

        def beyond(s):
            return rest * s * (half - s / 2)

    gap = float(touch * (slope + load * touch / 2))

    def truth(x):
        s = np.minimum(x, length - x) - touch
        return gap + np.where(s < 0, s * (slope - load * s / 2), beyond(np.maximum(s, 0)))

    problem = stated(
        {"x": [0, length]}, f"-u'' = {switched}", ["u(0) = 0", f"u({length}) = 0"], parameters={"gap": gap}
    )
    return Case(problem, truth, {"x": [Feature(touch, width), Feature(length - touch, width)]})


FAMILIES = (bounce, relay, friction, thermostat, draining_tank, contact)
