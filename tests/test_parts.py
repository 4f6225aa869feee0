"""Unknowns that live in different parts of the domain."""

import numpy as np
import pytest
from helpers import CORE, HALF, PLANE, STRIP, relative, solve, spread
from scipy.optimize import brentq


def test_three_layers_with_two_contacts():
    equations = "A'' = 0 where x < 1; B'' = 0 where 1 < x < 2; C'' = 0 where x > 2"
    conditions = "A(0) = 9; C(3) = 0; A'(1) = 2*B'(1); A(1) - B(1) = -A'(1); B(2) = C(2); 2*B'(2) = C'(2)/2"
    solution = solve({"x": [0, 3]}, equations, conditions, "A, B, C")
    expected = [[7, np.nan, np.nan], [5, 4, np.nan], [np.nan, 4, 0]]
    np.testing.assert_allclose(solution([1, 2, 3]), expected, atol=1e-11)
    assert solution.evaluate("A(1) - B(1)", 2.5) == pytest.approx(2)


def test_parts_of_different_orders_and_counts():
    equations = "u'' = v where x < 1; v'' = 0 where x < 1; w'' = 0 where x > 1"
    conditions = "u(0) = 0; v(0) = 2; v'(1) = 0; u(1) = w(1); u'(1) = w'(1); w(2) = 3"
    np.testing.assert_allclose(
        solve({"x": [0, 2]}, equations, conditions, "u, v, w")([0.5, 1.5]).T, [[0.25, 2, np.nan], [np.nan, np.nan, 2]]
    )


def test_a_finite_well_with_an_unknown_outside():
    equations = "-A'' - 10*A = E*A where x < 1; -B'' = E*B where x > 1"
    solution = solve(HALF, equations, "A'(0) = 0; A(1) = B(1); A'(1) = B'(1); B(inf) = 0", "A, B", eigenvalue="E")
    level = brentq(lambda k: k * np.tan(k) - np.sqrt(10 - k**2), 0.1, 1.5)
    assert solution.eigenvalues == pytest.approx([level**2 - 10], rel=1e-10)


def test_parts_in_time():
    equations = "A_t = A_xx where x < 0.5; B_t = B_xx/4 where x > 0.5"
    conditions = "A(x, 0) = cos(x); B(x, 0) = 2*cos(2*x); A_x(0, t) = 0; B(1, t) = 2*exp(-t)*cos(2)"
    conditions += "; A(0.5, t)/cos(0.5) = B(0.5, t)/(2*cos(1)); A_x(0.5, t)/sin(0.5) = B_x(0.5, t)/(4*sin(1))"
    solution = solve(STRIP, equations, conditions, "A, B")
    assert np.diag(solution([0.2, 0.8], 0.7)) == pytest.approx(
        np.exp(-0.7) * np.array([np.cos(0.2), 2 * np.cos(1.6)]), rel=1e-7
    )


@pytest.mark.parametrize(
    "core", [{"rectangle": [[-0.3, -2], [2, 2]]}, {"polygon": [[-0.5, -0.5], [0.5, -0.4], [0, 0], [0.1, 0.5]]}], ids=str
)
def test_parts_in_a_plane(core):
    conditions = "A - B = 1 on core; A_n = B_n on core; B = x*y on boundary" + "; A = 1 + x*y on boundary" * (
        "rectangle" in core
    )
    solution = solve(
        PLANE,
        "laplacian(A) = 0 in core; laplacian(B) = 0 in box - core",
        conditions,
        **CORE | {"shapes": {"core": core}},
    )
    first, second = solution(*(points := spread(solution)))
    assert (np.isnan(first) != np.isnan(second)).all() and np.isnan(first).any() and np.isnan(second).any()
    assert relative(np.where(np.isnan(first), second, first - 1), points.prod(axis=0)) < 1e-8
    assert max(each["max_violation"] for each in solution.metrics["conditions"]) < 1e-6
