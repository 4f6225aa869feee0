import numpy as np
import pytest
from helpers import LINE, SQUARE, STRIP, assert_solves, relative, solve
from scipy.integrate import solve_ivp
from scipy.special import ellipj, erf, erfc

WIDE = {"x": [-1, 1]}
HARD = {
    "layer at an end": (
        (WIDE, "1e-4*u'' + u' - 1.0001*u = 0", "u(-1) = 1 + exp(-2); u(1) = 1"),
        lambda x: np.exp(x - 1) + np.exp(-1.0001e4 * (1 + x)),
    ),
    "layer inside": (
        (WIDE, "1e-8*u'' + (x - 0.317)*u' = 0", "u(-1) = 0; u(1) = 2"),
        lambda x: 1 + erf((x - 0.317) / 2e-8**0.5),
    ),
    "nonlinear corner": (
        (LINE, "0.002*u'' + u'^2 = 1", "u(0) = 1.745 - 0.002*log(2); u(1) = 1.255 - 0.002*log(2)"),
        lambda x: 1 + 0.002 * np.log(np.cosh((x - 0.745) / 0.002)),
    ),
    "short pulse": (
        ({"t": [0, 100]}, "u' = 100*exp(-(100*(t - 61.3))^2)", "u(0) = 0"),
        lambda t: np.pi**0.5 / 2 * erfc(100 * (61.3 - t)),
    ),
    "stiff": (({"t": [0, 10]}, "u' = -1e7*(u - cos(t)) - sin(t)", "u(0) = 2"), np.cos),
    "both directions": (
        ({"t": [-40, 60]}, "u'' + sin(u) = 0", "u(0) = 0; u'(0) = 1"),
        lambda t: 2 * np.arcsin(ellipj(t, 0.25)[0] / 2),
    ),
    "kick and switch": (
        ({"t": [0, 10]}, "u'' + u = delta(t - 2) + where(t > 5, 1, 0)", "u(0) = 0; u'(0) = 0"),
        lambda t: (t > 2) * np.sin(t - 2) + (t > 5) * (1 - np.cos(t - 5)),
    ),
    "flux through a jump": (
        (LINE, "diff(where(x < 0.3, 1, 1e4)*u', x) = 0", "u(0) = 0; 1e4*u'(1) = 1"),
        lambda x: np.minimum(x, 0.3 + (x - 0.3) / 1e4),
    ),
    "jump outside the derivative": ((LINE, "where(x < 0.3, 1, 1e4)*u'' = 0", "u(0) = 0; u'(1) = 1"), lambda x: x),
    "stepped beam": (
        (LINE, "diff(where(x < 0.5, 2, 1)*u'', x, 2) = 0", "u(0) = 0; u'(0) = 0; u''(1) = 1; u'''(1) = 0"),
        lambda x: x**2 / 4 + np.maximum(x - 0.5, 0) ** 2 / 4,
    ),
    "scaled delta": (
        (LINE, "-u'' = 6*delta(2*x - 0.5)", "u(0) = 0; u(1) = 0"),
        lambda x: 3 * np.minimum(0.75 * x, 0.25 * (1 - x)),
    ),
    "jump in the data": (
        (SQUARE, "laplacian(u) = 0", "u(x, 0) = where(x < 0.4, pi, 0); u = atan2(y, x - 0.4) on boundary where y > 0"),
        lambda x, y: np.arctan2(y, x - 0.4),
    ),
}


@pytest.mark.parametrize("kind", HARD)
def test_ten_digits(kind):
    assert_solves(solve(*HARD[kind][0]), HARD[kind][1], 1e-10)


def test_a_narrow_source_is_not_missed():
    bump = "exp(-1e5*((x - 0.51)^2 + (y - 0.117)^2))"
    solution = solve(SQUARE, f"laplacian(u) = laplacian({bump})", "u = 0 on boundary", tolerance=1e-6)
    offsets = np.linspace(-0.01, 0.01, 41)
    assert solution.converged
    assert relative(solution(0.51 + offsets, 0.117), np.exp(-1e5 * offsets**2)) < 1e-6


def test_initial_and_boundary_values_that_clash():
    solution = solve(
        {"x": [0, 1], "t": [0, 0.005]}, "u_t = u_xx", "u(x, 0) = 0; u(0, t) = 1; u(1, t) = 0", tolerance=1e-6
    )
    assert_solves(solution, lambda x, t: erfc(x / 2 / t**0.5), 1e-6)
    assert [entry["enforced"] for entry in solution.metrics["conditions"]] == ["fitted", "exact", "exact"]
    missed = np.abs(solution(solution.domain.sample(300)[:, 0], 0)).max()  # the initial value is 0
    assert solution.metrics["conditions"][0]["max_violation"] == pytest.approx(missed, rel=1e-6, abs=1e-18)


def test_a_kink_in_the_initial_values_is_not_built_into_g():
    solution = solve(STRIP, "u_t = u_xx", "u(x, 0) = min(x, 1 - x); u = 0 on boundary", tolerance=1e-6)
    k = np.pi * np.arange(1, 4000, 2)[:, None]
    assert_solves(
        solution, lambda x, t: (4 * np.sin(k / 2) / k**2 * np.sin(k * x) * np.exp(-(k**2) * t)).sum(axis=0), 1e-6
    )


def test_a_moving_front():
    front = "0.5 - 0.5*tanh((x - 0.3 - t/2)/0.008)"
    conditions = f"u(x, 0) = {front}; u(0, t) = 1; u(1, t) = 0"
    solution = solve({"x": [0, 1], "t": [0, 0.2]}, "u_t + u*u_x = 0.002*u_xx", conditions, tolerance=1e-6)
    assert_solves(solution, lambda x, t: 0.5 - 0.5 * np.tanh((x - 0.3 - t / 2) / 0.008), 1e-6)


def test_a_species_that_dies_out_to_1e_minus_25():
    rates = "r' = r - r^2/26 - 0.12*r*p; p' = 0.28*p*(1 - 0.086*p) - 0.01*r*p"
    solution, t = solve({"t": [0, 300]}, rates, "r(0) = 1; p(0) = 1", "r, p"), np.linspace(0, 300, 200)

    def slopes(_, state):
        r, p = state
        return [r - r**2 / 26 - 0.12 * r * p, 0.28 * p * (1 - 0.086 * p) - 0.01 * r * p]

    assert solution.converged
    assert (
        relative(solution(t), solve_ivp(slopes, (0, 300), [1, 1], "DOP853", t, rtol=1e-13, atol=1e-20, max_step=0.2).y)
        < 1e-10
    )


def test_windows_are_one_differentiable_solution_whose_count_is_linear_in_the_span():
    short, long = (solve({"t": [0, end]}, "u'' + u = 0", "u(0) = 0; u'(0) = 1") for end in (200, 800))
    edges = long.outcome.fields.edges
    t = np.r_[edges, edges[1:] - 1e-9, np.linspace(0, 800, 500)]
    assert relative(long.evaluate("u'''", t), -np.cos(t)) < 1e-8
    assert 2 < len(long.outcome.stretches) / len(short.outcome.stretches) < 6
