"""Marches in which collocation is not square, against closed forms."""

import numpy as np
from helpers import ELL, PLANE, STRIP, assert_solves, disk, relative, solve
from scipy.special import j0, jn_zeros

ZERO = float(jn_zeros(0, 1)[0])
DRUM = {"shapes": {"rim": disk(1)}, "region": "rim"}


def test_a_round_membrane():
    conditions = f"u = 0 on rim; u(x, y, 0) = besselj(0, {ZERO}*sqrt(x^2 + y^2)); u_t(x, y, 0) = 0"
    solution = solve(PLANE | {"t": [0, 3]}, "u_tt = laplacian(u)", conditions, tolerance=1e-5, **DRUM)
    assert_solves(solution, lambda x, y, t: j0(ZERO * np.hypot(x, y)) * np.cos(ZERO * t), 1e-5)


def test_a_polygon_whose_data_change_in_time():
    conditions = "u = exp(-2*t)*sin(x + y) on boundary; u(x, y, 0) = sin(x + y)"
    more = {"shapes": {"ell": ELL}, "region": "ell", "tolerance": 1e-5}
    solution = solve(PLANE | {"t": [0, 1]}, "u_t = laplacian(u)", conditions, **more)
    assert_solves(solution, lambda x, y, t: np.exp(-2 * t) * np.sin(x + y), 1e-5)


def test_a_radial_equation_that_needs_no_condition_at_the_centre():
    conditions = f"u(1, t) = 0; u(x, 0) = besselj(0, {ZERO}*x)"
    solution = solve(STRIP, "x*u_t = x*u_xx + u_x", conditions, tolerance=1e-7)
    assert_solves(solution, lambda x, t: j0(ZERO * x) * np.exp(-(ZERO**2) * t), 1e-7)


def test_taylor_and_greens_vortices():
    equations = "u_t + u*u_x + v*u_y + p_x = laplacian(u); v_t + u*v_x + v*v_y + p_y = laplacian(v); u_x + v_y = 0"
    sides = "u = sin(x)*cos(y)*exp(-2*t) on boundary; v = -cos(x)*sin(y)*exp(-2*t) on boundary"
    start = "u(x, y, 0) = sin(x)*cos(y); v(x, y, 0) = -cos(x)*sin(y); p(0, 0, t) = exp(-4*t)/2"
    domain = {"x": [0, 1], "y": [0, 1], "t": [0, 0.3]}
    solution = solve(domain, equations, f"{sides}; {start}", "u, v, p", tolerance=1e-3)
    x, y, t = solution.domain.sample(500).T
    assert solution.converged
    assert relative(solution.evaluate("p", x, y, t), (np.cos(2 * x) + np.cos(2 * y)) / 4 * np.exp(-4 * t)) < 1e-3


def test_a_radial_equation_whose_second_derivative_is_mixed():
    conditions = f"u(r, 0) = besselj(0, {ZERO}*r); u(1, t) = 0"
    solution = solve({"r": [0, 1], "t": [0, 1]}, "u_t - laplacian(u_t) = -u", conditions, geometry="polar")
    assert_solves(solution, lambda r, t: j0(ZERO * r) * np.exp(-t / (1 + ZERO**2)), 1e-8)
