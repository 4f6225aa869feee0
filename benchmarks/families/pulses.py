"""The ways to write a pulse of area 1 about z = 0, each with its first and second integrals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import erfc, spence


class Pulse(NamedTuple):
    text: str  # with {offset} for the distance from its middle, and {width}; its area is the width
    step: Callable  # the integral from minus infinity, in z = offset/width
    ramp: Callable  # an integral of the step


def _box_step(z):
    return (np.clip(z, -1, 1) + 1) / 2


def _box_ramp(z):
    return _box_step(z) ** 2 + np.maximum(z - 1, 0)


def _tanh_step(z):
    near = np.minimum(z, 25)  # beyond this the pulse is below rounding, and the difference would cancel
    return (np.logaddexp(0, 2 * near + 6) - np.logaddexp(0, 2 * near - 6)) / 12


def _tanh_ramp(z):
    near = np.minimum(z, 25)
    return (spence(1 + np.exp(2 * near - 6)) - spence(1 + np.exp(2 * near + 6))) / 24 + (z - near)


PULSES = (
    Pulse(
        "exp(-(({offset})/{width})^2)/sqrt(pi)",
        lambda z: erfc(-z) / 2,
        lambda z: (z * erfc(-z) + np.exp(-(z**2)) / np.sqrt(np.pi)) / 2,
    ),
    Pulse(
        "1/(pi*(1 + (({offset})/{width})^2))",
        lambda z: np.arctan2(1, -z) / np.pi,
        lambda z: (z * np.arctan2(1, -z) - np.log1p(z**2) / 2) / np.pi,
    ),
    Pulse("where(abs({offset}) < {width}, 0.5, 0)", _box_step, _box_ramp),
    Pulse("(heaviside({offset} + {width}) - heaviside({offset} - {width}))/2", _box_step, _box_ramp),
    Pulse("(tanh(({offset})/{width} + 3) - tanh(({offset})/{width} - 3))/12", _tanh_step, _tanh_ramp),
)
