"""Random numbers for the families, as plain floats that are short enough to read in a problem file."""

import math

import numpy as np

_ROUND_FIGURES = np.array([1, 1.25, 2, 2.5, 5, 10])


class RoundNumbers(np.random.Generator):
    """Makes the draws below round, as people type them. Features then fall on cell edges, samples and each other."""


def graded(rng, easy, hard, level):
    """A value between easy, at level 0, and hard, at level 1, on a logarithmic scale."""
    value = easy * (hard / easy) ** level * rng.uniform(0.8, 1.25)
    if isinstance(rng, RoundNumbers):
        choices = _ROUND_FIGURES * math.copysign(10.0 ** math.floor(math.log10(abs(value))), value)
        value = choices[np.abs(np.log(choices / value)).argmin()]
    return float(f"{value:.3g}")


def graded_count(rng, easy, hard, level):
    return max(easy, round(graded(rng, easy, hard, level)))


def pick(rng, low, high):
    if isinstance(rng, RoundNumbers) and high > low:
        step = 2.0 ** math.floor(math.log2((high - low) / 2))
        return step * int(rng.integers(math.ceil(low / step), math.floor(high / step) + 1))
    return round(float(rng.uniform(low, high)), 3)


def one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def exactly_summable(value):
    """The nearest multiple of 2^-45. Sums of these do not round, so a narrow box has the width that is written."""
    return round(value * 2**45) / 2**45
