"""SciPy's solve_bvp and solve_ivp. A setting is the method, if there is a choice, and the tolerance or grid."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_bvp, solve_ivp
from scipy.interpolate import CubicSpline


def boundary_layer(setting):
    nodes = np.linspace(0, 1, 11)
    found = solve_bvp(
        lambda _, u: np.vstack([u[1], 2 * u[0] * u[1]]),
        lambda left, right: np.array([left[0] - 1, right[0]]),
        nodes,
        np.vstack([1 - nodes, -np.ones(11)]),
        tol=float(setting),
        max_nodes=100_000,
    )
    return lambda points: found.sol(points[:, 0])[0]


def robertson(setting):
    def rates(_, state):
        a, b, c = state
        return [1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b]

    method = setting.split(",")[0]
    tolerance = float(setting.split(",")[1])
    found = solve_ivp(rates, (0, 40), [1, 0, 0], method, dense_output=True, rtol=tolerance, atol=tolerance * 1e-5)
    return lambda points: found.sol(points[:, 0]).T


def burgers(setting):
    """The method of lines, with fourth-order differences; the solution is odd and of period 2."""
    count = int(setting)
    nodes, step = np.linspace(-1, 1, count + 1), 2 / count
    shifts = [
        sparse.eye_array(count, k=k) + sparse.eye_array(count, k=k - np.sign(k) * count) * (k != 0)
        for k in range(-2, 3)
    ]
    slope = sparse.csr_array(sum(w * s for w, s in zip([1, -8, 0, 8, -1], shifts, strict=True)) / (12 * step))
    bend = sparse.csr_array(
        sum(w * s for w, s in zip([-1, 16, -30, 16, -1], shifts, strict=True)) * 0.01 / np.pi / (12 * step**2)
    )
    found = solve_ivp(
        lambda _, u: bend @ u - slope @ (u * u / 2),
        (0, 1),
        -np.sin(np.pi * nodes[:-1]),
        "BDF",
        dense_output=True,
        jac=lambda _, u: sparse.csc_array(bend - slope * u),
        rtol=1e-10,
        atol=1e-12,
    )
    return lambda points: np.array([CubicSpline(nodes[:-1], found.sol(t))(x) for x, t in points])


def warm_up():
    boundary_layer("1e-2")
    robertson("Radau,1e-2")
