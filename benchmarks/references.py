"""True values for the compared problems, found without cmfn."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.stats import qmc

# Where a solver keeps only snapshots, all are judged at these times. The square's crowd toward its sudden start.
COOLING_TIMES = 0.1 * np.sort(np.outer(0.5 ** np.arange(12), [0.75, 1]).ravel())
PATTERN_TIMES = np.linspace(125, 1250, 10)
NEAR_SHOCK = 0.03  # the share of Burgers' strip into which half of its points crowd


def _points(box, count=400):
    return np.random.default_rng(0).uniform(*np.transpose(box), (count, len(box)))


def _snapshots(times):
    """Even points in the unit square, and the same at each of the times."""
    places = qmc.Sobol(2, rng=0).random(1024)
    return places, np.column_stack([np.tile(places, (len(times), 1)), np.repeat(times, len(places))])


def laplace():
    x, y = (points := _points([(0, 1), (0, 1)])).T
    return points, np.sin(np.pi * x) * np.sinh(np.pi * y) / np.sinh(np.pi)


def boundary_layer():
    c = brentq(lambda c: 1 - 2 / (1 + c) - np.exp(-2 * c), 1, 2, xtol=1e-16)
    points = _points([(0, 1)])
    return points, 2 * c / (1 + np.exp(2 * c * (points[:, 0] - 1))) - c


def burgers():
    """The Cole-Hopf integral, by the trapezoid rule. Half the points crowd around the shock."""
    nu, points = 0.01 / np.pi, _points([(-1, 1), (0, 1)])
    points[::2, 0] *= NEAR_SHOCK
    offsets = np.linspace(-14, 14, 4001)
    origins = points[:, :1] - np.sqrt(4 * nu * points[:, 1:]) * offsets
    exponents = -(offsets**2) - np.cos(np.pi * origins) / (2 * np.pi * nu)
    weights = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    return points, -(weights * np.sin(np.pi * origins)).sum(axis=1) / weights.sum(axis=1)


def robertson():
    """An explicit eighth-order method with steps short enough to be stable."""

    def rates(_, state):
        a, b, c = state
        return [1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b]

    points = np.sort(_points([(0, 40)]), axis=0)
    return points, solve_ivp(
        rates, (0, 40), [1, 0, 0], "DOP853", points[:, 0], rtol=1e-13, atol=1e-19, max_step=8e-4
    ).y.T


def l_shape():
    """Harmonic functions fitted on the outline; by the maximum principle their misfit there bounds the error."""
    corners = np.array([0, 1, 1 + 1j, -1 + 1j, -1 - 1j, -1j])
    inward = np.exp(1j * np.pi / 4 * np.array([3, 3, 5, 7, 1, 3]))

    def harmonics(z):
        local = [((z - corner) / turn / 2)[:, None] + 1e-300 for corner, turn in zip(corners, inward, strict=True)]
        terms = [local[0] ** (np.arange(100) / 3)] + [w ** np.arange(2, 22, 2) * np.log(w) for w in local]
        return np.hstack([part for term in terms for part in (term.real, term.imag)])

    def outline(count):
        along = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        return (corners[:, None] + (np.roll(corners, -1) - corners)[:, None] * along).ravel()

    matrix = harmonics(outline(300))
    scale = np.maximum(np.abs(matrix).max(axis=0), 1e-300)
    weights = np.linalg.lstsq(matrix / scale, np.abs(outline(300)) ** 2 / 4, rcond=1e-15)[0] / scale

    def torsion(z):
        return harmonics(z) @ weights - np.abs(z) ** 2 / 4

    assert np.abs(torsion(outline(1111))).max() < 1e-10
    points = _points([(-1, 1), (-1, 1)], 540)
    points = points[(points[:, 0] < 0) | (points[:, 1] > 0)]
    return points, torsion(points @ [1, 1j])


def inclusion():
    x, y = (points := _points([(-1, 1), (-1, 1)])).T
    return points, x * (1 - 9 / 11 * 0.25 / np.maximum(x * x + y * y, 0.25))


def cube():
    """A rod's parabola, less what two pairs of faces take. Each series falls with the distance from its faces."""
    points = qmc.Sobol(3, rng=0).random(1024)
    x, y, z = np.sort(np.minimum(points, 1 - points), axis=1).T

    def decay(rate, depth):
        return (np.exp(-rate * depth) + np.exp(-rate * (1 - depth))) / (1 + np.exp(-rate))

    waves = np.pi * np.arange(1, 8000, 2)[:, None]
    bar = x * (1 - x) / 2 - (4 / waves**3 * np.sin(waves * x) * decay(waves, y)).sum(axis=0)
    across, ends = waves[:150], 0
    for wave in across:
        rate = np.hypot(wave, across)
        terms = np.sin(wave * x) * np.sin(across * y) * decay(rate, z) / (wave * across * rate**2)
        ends = ends + 16 * terms.sum(axis=0)
    return points, bar - ends


def cooling_square():
    x, y, t = (points := _snapshots(COOLING_TIMES)[1]).T
    waves = np.pi * np.arange(1, 600, 2)[:, None]
    slabs = [(4 / waves * np.sin(waves * place) * np.exp(-(waves**2) * t)).sum(axis=0) for place in (x, y)]
    return points, slabs[0] * slabs[1]


def pattern_seed(x, y, exp=np.exp):
    return exp(-150 * (x - 0.5) ** 2 - 250 * (y - 0.5) ** 2)


def gray_scott(count=192):
    """Fourier series in space, and an explicit eighth-order method in time."""
    places, points = _snapshots(PATTERN_TIMES)
    waves = 2 * np.pi * np.fft.fftfreq(count, 1 / count)
    line = np.arange(count) / count
    diffusion = -np.multiply.outer([8e-5, 4e-5], np.add.outer(waves**2, waves[: count // 2 + 1] ** 2))

    def rates(_, state):
        u, v = fields = state.reshape(2, count, count)
        reaction = np.array([0.04 * (1 - u) - u * v * v, u * v * v - 0.1 * v])
        return (np.fft.irfft2(diffusion * np.fft.rfft2(fields)) + reaction).ravel()

    seed = pattern_seed(*np.meshgrid(line, line, indexing="ij"))
    start = np.ravel([1 - seed / 2, seed / 2])
    states = solve_ivp(rates, (0, PATTERN_TIMES[-1]), start, "DOP853", PATTERN_TIMES, rtol=1e-9, atol=1e-10).y.T
    series = np.fft.fft2(states.reshape(-1, 2, count, count)) / count**2
    along_x, along_y = (np.exp(1j * np.outer(column, waves)) for column in places.T)
    return points, ((along_x @ series) * along_y).sum(axis=-1).real.transpose(0, 2, 1).reshape(-1, 2)


def ten_dimensions():
    """Points are drawn where the solution is: evenly spread ones would nearly all miss it."""
    points = np.arccos(1 - 2 * _points([(0, 1)] * 10, 4000)) / np.pi
    return points, np.prod(np.sin(np.pi * points), axis=1)


def conductivity():
    x, y = (points := _points([(0, 1), (0, 1)])).T
    return points, 1 / (1 + x * x + y * y + (x - 1) ** 2 + (y - 1) ** 2)


def conductivity_readings(noise=0.01):
    """Rows of x, y, the temperature and its standard deviation."""
    x, y = (each.ravel() for each in np.meshgrid(*[np.linspace(0.01, 0.99, 50)] * 2))
    values = np.random.default_rng(0).normal(np.sin(np.pi * x) * np.sin(np.pi * y), noise)
    return np.column_stack([x, y, values, np.full_like(x, noise)])


def weights(problem, points):
    """What each point counts for in the L2 norm."""
    if problem == "cooling_square":
        return np.interp(points[:, 2], COOLING_TIMES, np.gradient(COOLING_TIMES))
    if problem == "burgers":
        return 1 / (1 + (np.abs(points[:, 0]) < NEAR_SHOCK) / NEAR_SHOCK)
    if problem == "ten_dimensions":
        return 1 / np.prod(np.sin(np.pi * points), axis=1)
    return np.ones(len(points))
