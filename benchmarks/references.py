"""True values for the compared problems, found without cmfn."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq


def _points(box, count=400):
    return np.random.default_rng(0).uniform(*np.transpose(box), (count, len(box)))


def laplace():
    x, y = (points := _points([(0, 1), (0, 1)])).T
    return points, np.sin(np.pi * x) * np.sinh(np.pi * y) / np.sinh(np.pi)


def boundary_layer():
    c, points = brentq(lambda c: 1 - 2 / (1 + c) - np.exp(-2 * c), 1, 2, xtol=1e-16), _points([(0, 1)])
    return points, 2 * c / (1 + np.exp(2 * c * (points[:, 0] - 1))) - c


def burgers():
    """The Cole-Hopf integral, by the trapezoid rule. Half the points crowd around the shock."""
    nu, points = 0.01 / np.pi, _points([(-1, 1), (0, 1)])
    points[::2, 0] *= 0.03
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
