"""Random numbers for the families, as plain floats that are short enough to read in a problem file."""


def graded(rng, easy, hard, level):
    """A value between easy, at level 0, and hard, at level 1, on a logarithmic scale."""
    return float(f"{easy * (hard / easy) ** level * rng.uniform(0.8, 1.25):.3g}")


def graded_count(rng, easy, hard, level):
    return max(easy, round(graded(rng, easy, hard, level)))


def pick(rng, low, high):
    return round(float(rng.uniform(low, high)), 3)


def one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def exactly_summable(value):
    """The nearest multiple of 2^-45. Sums of these do not round, so a narrow box has the width that is written."""
    return round(value * 2**45) / 2**45
