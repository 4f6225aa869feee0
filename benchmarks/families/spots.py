"""What can hide between the points of a plane: sources, spots in the data, and holes."""

from itertools import product

import numpy as np
from scipy.special import exp1

from benchmarks.families.case import Case, Feature, formula, spot, stated
from benchmarks.families.draws import graded, graded_count, one_of, pick

SQUARE = {"x": [0, 1], "y": [0, 1]}
PLANE = {"x": [-1, 1], "y": [-1, 1]}
BANDWIDTH = 12  # a Gaussian of width w has nothing above rounding at wave numbers beyond this over w


def many_sources(rng, level):
    """Up to 16 narrow Gaussian sources on an uneven lattice, beside a smooth load.

    Truth: their potentials in free space, by the exponential integral. On the sides these are logarithms to rounding.
    """
    width = graded(rng, 0.03, 1e-5, level)
    count = min(graded_count(rng, 2, 16, level), 16)
    lines = int(np.ceil(np.sqrt(count)))
    xs, ys = ([round(0.2 + 0.6 * (j + pick(rng, 0.1, 0.9)) / lines, 3) for j in range(lines)] for _ in range(2))
    sources = [(x, y, pick(rng, 0.02, 0.1)) for x, y in rng.permutation(list(product(xs, ys)))[:count].tolist()]
    load = " + ".join(f"{power}*exp(-((x - {x})^2 + (y - {y})^2)/{width}^2)" for x, y, power in sources)
    sides = " + ".join(f"{power}*log((x - {x})^2 + (y - {y})^2)" for x, y, power in sources)

    def truth(x, y):
        u = np.sin(np.pi * x) * np.sin(np.pi * y)
        for a, b, power in sources:
            squared = (x - a) ** 2 + (y - b) ** 2
            u -= power * (np.log(squared) + exp1(squared / width**2))
        return u

    equation = f"-laplacian(u) = 2*pi^2*sin(pi*x)*sin(pi*y) + 4/{width}^2*({load})"
    features = {"x": [Feature(x, width) for x in xs], "y": [Feature(y, width) for y in ys]}
    return Case(stated(SQUARE, equation, [f"u = -({sides}) on boundary"]), truth, features)


def _power_series(coefficients, z):
    """Horner's rule within the unit disk, with each point joining in when its powers rise above rounding."""
    order = np.argsort(-np.abs(z))
    z, total = z[order], np.zeros_like(z)
    joined = np.searchsorted(-np.log(np.abs(z)), 37 / np.maximum(np.arange(len(coefficients)), 1e-9))
    for coefficient, count in zip(coefficients[::-1], joined[::-1], strict=True):
        total[:count] = total[:count] * z[:count] + coefficient
    return total[np.argsort(order)]


def _rim_spot(rng, level):
    width = graded(rng, 0.3, 3e-4, level)
    angle = pick(rng, 0, 6.28)
    height = float(f"{pick(rng, 0.2, 1) / width:.3g}")
    terms = int(BANDWIDTH / width) + 20
    chords = 2 * np.sin(np.pi * np.fft.fftfreq(2 * terms))
    cosines = np.fft.rfft(height * np.exp(-((chords / width) ** 2))).real[:terms] / terms
    cosines[0] = 1 + cosines[0] / 2

    def truth(x, y):
        return _power_series(cosines / (np.arange(terms) + 1), (x + 1j * y) * np.exp(-1j * angle)).real

    heating = f"u_n + u = 1 + {height}*exp(-((x - cos({angle}))^2 + (y - sin({angle}))^2)/{width}^2) on rim"
    disk = {"rim": {"disk": {"center": [0, 0], "radius": 1}}}
    problem = stated(PLANE, "laplacian(u) = 0", [heating], shapes=disk, region="rim")
    return Case(problem, truth, spot(np.cos(angle), np.sin(angle), width))


def _spot_along_x(rng, level, other, equation, conditions, decay):
    """Data on the side where the `other` coordinate is 0, from which the sine of wave number k falls as decay(k, .)."""
    width = graded(rng, 0.04, 1e-4, level)
    place = pick(rng, 0.3, 0.7)
    height = float(f"{pick(rng, 0.02, 0.1) / width:.3g}")
    k = np.pi * np.arange(1, BANDWIDTH / (np.pi * width))[:, None]
    sines = 2 * height * width * np.sqrt(np.pi) * np.exp(-((k * width / 2) ** 2)) * np.sin(k * place)
    sines[0] += 1

    def truth(x, y):
        xs, column = np.unique(x, return_inverse=True)
        ys, row = np.unique(y, return_inverse=True)
        return ((sines * np.sin(k * xs)).T @ decay(k, ys))[column, row]

    data = f"u(x, 0) = sin(pi*x) + {height}*exp(-((x - {place})/{width})^2)"
    problem = stated({"x": [0, 1], other: [0, 1]}, equation, [data, *conditions])
    return Case(problem, truth, {"x": [Feature(place, width)]})


def _side_spot(rng, level):
    def decay(k, y):
        return np.exp(-k * y) * np.expm1(-2 * k * (1 - y)) / np.expm1(-2 * k)

    return _spot_along_x(rng, level, "y", "laplacian(u) = 0", ["u(x, 1) = 0", "u(0, y) = 0", "u(1, y) = 0"], decay)


def _initial_spot(rng, level):
    rate = pick(rng, 0.01, 0.1)
    return _spot_along_x(
        rng, level, "t", f"u_t = {rate}*u_xx", ["u = 0 on boundary"], lambda k, t: np.exp(-rate * k**2 * t)
    )


def data_spot(rng, level):
    """A narrow Gaussian spot on a disk's rim, on a square's side or in initial data. Truth: Fourier series."""
    return one_of(rng, _rim_spot, _side_spot, _initial_spot)(rng, level)


def tiny_hole(rng, level):
    """A grounded round hole, known only by an inequality. Truth: a logarithm and a dipole."""
    x = pick(rng, -0.6, 0.6)
    y = pick(rng, -0.6, 0.6)
    radius = graded(rng, 0.2, 1e-6, level)
    squared = f"((x - {x})^2 + (y - {y})^2)"
    solution = f"log({squared}/{radius}^2) + {pick(rng, 0, 2)}*(x - {x})*(1 - {radius}^2/{squared})"
    keys = {"shapes": {"hole": {"inside": f"{squared} < {radius}^2"}}, "region": "box - hole"}
    problem = stated(PLANE, "laplacian(u) = 0", ["u = 0 on hole", f"u = {solution} on box"], **keys)
    return Case(problem, formula(solution, PLANE), spot(x, y, radius))


FAMILIES = (many_sources, data_spot, tiny_hole)
