"""Eigenvalues and modes. The truth comes from `ritz`, except on rectangles."""

from itertools import groupby, product

import numpy as np

from benchmarks.families import ritz
from benchmarks.families.case import Case, Eigenspace, Feature, stated
from benchmarks.families.draws import exactly_summable, graded, graded_count, one_of, pick

FLOOR = 1e-10
DECAY_LENGTHS = np.array([0, 4, 8, 16, 32, 64])  # edges that resolve an exponential


def _on_a_line(interval, potential, count, spectrum, features=(), conditions=None):
    conditions = conditions or [f"u({end}) = 0" for end in interval]
    problem = stated({"x": interval}, f"-u''{potential} = E*u", conditions, eigenvalue={"name": "E", "count": count})
    return Case(problem, features={"x": features}, floor=FLOOR, spectrum=spectrum)


def smooth_well(rng, level):
    """Ever more states of a lopsided anharmonic oscillator."""
    count = graded_count(rng, 2, 40, level)
    centre = pick(rng, -1, 1)
    quartic = pick(rng, 0.005, 0.05)
    spectrum = ritz.lowest(count, np.linspace(-8, 8, 41), 0, lambda x: (x - centre) ** 2 + quartic * x**4)
    return _on_a_line([-8, 8], f" + ((x - {centre})^2 + {quartic}*x^4)*u", count, spectrum)


def delta_wells(rng, level):
    """Up to three attractive deltas in a box, each of which may bind a state far below the rest."""
    wells = [(pick(rng, 0.1, 0.9), graded(rng, 12, 3000, level) / 2**j) for j in range(rng.integers(1, 4))]
    count = len(wells) + int(rng.integers(1, 4))
    total = sum(strength for _, strength in wells)
    beside = [place + side * DECAY_LENGTHS / strength * 2 for place, strength in wells for side in (-1, 1)]
    edges = np.clip(np.concatenate([np.linspace(0, 1, 9), *beside]), 0, 1)
    spectrum = ritz.lowest(count, edges, -(total**2), deltas=[(place, -strength) for place, strength in wells])
    potential = "".join(f" - {strength}*delta(x - {place})*u" for place, strength in wells)
    return _on_a_line([0, 1], potential, count, spectrum, [Feature(place, 1 / strength) for place, strength in wells])


def narrow_well(rng, level):
    """A narrow Gaussian or square well in an oscillator: among its low modes, or so far out that none feels it."""
    distance, area = one_of(rng, (pick(rng, 0, 1.5), pick(rng, 3, 8)), (pick(rng, 5.5, 7), pick(rng, 18, 26)))
    place = exactly_summable(one_of(rng, -1, 1) * distance)
    width = exactly_summable(graded(rng, 0.1, 1e-7, level))
    text, shape = one_of(
        rng,
        (f"exp(-((x - {place})/{width})^2)/sqrt(pi)", lambda z: np.exp(-(z**2)) / np.sqrt(np.pi)),
        (f"where(abs(x - {place}) < {width}, 0.5, 0)", lambda z: (np.abs(z) < 1) / 2),
    )
    count = int(rng.integers(2, 5))
    # Measured from the well, so that the points within it do not round.
    edges = [*(np.linspace(-8, 8, 41) - place), *(width * np.array([-6, -4, -2, -1, 0, 1, 2, 4, 6]))]
    centred = ritz.lowest(count, edges, -(area**2), lambda s: (s + place) ** 2 - area / width * shape(s / width))
    spectrum = [Eigenspace(value, [lambda x, mode=mode: mode(x - place)]) for value, (mode,) in centred]
    return _on_a_line([-8, 8], f" + (x^2 - {area}/{width}*{text})*u", count, spectrum, [Feature(place, width)])


def robin_walls(rng, level):
    """Two Robin walls that each bind a state, the second written with its factor on the other side."""
    left = graded(rng, 8, 1e4, level)
    count = int(rng.integers(3, 6))
    right = float(f"{left * pick(rng, 0.3, 0.8):.3g}")
    edges = np.clip([*np.linspace(0, 1, 9), *(DECAY_LENGTHS / left), *(1 - DECAY_LENGTHS / right)], 0, 1)
    spectrum = ritz.lowest(count, edges, -2 * left**2, walls=(-left, -right))
    return _on_a_line([0, 1], "", count, spectrum, conditions=[f"u'(0) + {left}*u(0) = 0", f"u'(1)/{right} = u(1)"])


def double_well(rng, level):
    """Pairs that close up to rounding. Even and odd modes come from half the interval, so the reference never mixes."""
    depth = round(1 + 7.5 * level + pick(rng, 0, 0.5), 3)
    pairs = int(rng.integers(1, 3))
    even, odd = (
        ritz.lowest(pairs, np.linspace(0, 7, 22), 0, lambda x: (x**2 - depth) ** 2, walls=(middle, ritz.FIXED))
        for middle in (0, ritz.FIXED)
    )

    def mirrored(half, parity):
        return Eigenspace(half.value, [lambda x: np.sign(x) ** parity * half.modes[0](np.abs(x))])

    spectrum = [mirrored(half, parity) for pair in zip(even, odd, strict=True) for parity, half in enumerate(pair)]
    return _on_a_line([-7, 7], f" + (x^2 - {depth})^2*u", 2 * pairs, spectrum)


def rectangle_modes(rng, level):
    """Repeated eigenvalues of a drum whose sides are in a whole ratio. Truth: products of sines."""
    count = graded_count(rng, 3, 40, level)
    unit = pick(rng, 0.5, 2)
    wide, high = one_of(rng, (1, 1), (1, 1), (2, 1), (3, 2))

    def height(waves):
        """A whole number, so that repeats are found exactly."""
        return (waves[0] * high) ** 2 + (waves[1] * wide) ** 2

    def mode(m, n):
        return lambda x, y: np.sin(m * np.pi * x / (wide * unit)) * np.sin(n * np.pi * y / (high * unit))

    ascending = groupby(sorted(product(range(1, count + 1), repeat=2), key=height), height)
    scale = (np.pi / (wide * high * unit)) ** 2
    spectrum = [Eigenspace(scale * whole, [mode(*waves) for waves in group]) for whole, group in ascending]
    domain = {"x": [0, round(wide * unit, 3)], "y": [0, round(high * unit, 3)]}
    problem = stated(domain, "-laplacian(u) = E*u", ["u = 0 on boundary"], eigenvalue={"name": "E", "count": count})
    return Case(problem, spectrum=spectrum[:count])


FAMILIES = (smooth_well, delta_wells, narrow_well, robin_walls, double_well, rectangle_modes)
