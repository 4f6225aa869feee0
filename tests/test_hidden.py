"""What lies between the points is found, and what switches on the solution is located."""

import numpy as np
import pytest
from helpers import LINE, PLANE, STRIP, assert_solves, disk, problem, relative, solve
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import brentq
from scipy.special import erf

import cmfn_cli

TIME = {"t": [0, 1]}


@pytest.mark.parametrize("width", [1e-3, 1e-6, 1e-9])
def test_a_pulse_of_any_width(width):
    solution = solve(TIME, f"u' = exp(-((t - 0.371)/{width})^2)/({width}*sqrt(pi))", "u(0) = 0", tolerance=1e-6)
    assert_solves(solution, lambda t: (1 + erf((t - 0.371) / width)) / 2, 1e-6)


def test_each_of_many_doses():
    solution = solve({"t": [0, 60]}, "u' = where(sin(2*pi*t) > 0.9999, 1, 0)", "u(0) = 0")
    assert solution(60.0) == pytest.approx(60 * np.arccos(0.9999) / np.pi, rel=1e-8)


def test_a_barrier_that_only_the_solution_meets():
    solution = solve({"t": [0, 2]}, "u'' = 2e8*(u - 1)*exp(-1e8*(u - 1)^2)", "u(0) = 0; u'(0) = 1")
    assert solution.converged
    assert solution(2.0) == pytest.approx(0, abs=1e-3)  # it has too little energy to pass, and comes back


def test_latent_heat():
    solution = solve({"t": [0, 3]}, "(1 + exp(-((u - 1)/1e-4)^2)/(1e-4*sqrt(pi)))*u' = 1", "u(0) = 0")
    assert solution.converged
    assert solution(3.0) == pytest.approx(2, rel=1e-8)


def test_many_narrow_sources_on_a_line():
    places = np.random.default_rng(0).uniform(0.05, 0.95, 12).round(4)
    source = " + ".join(f"exp(-((x - {place})/1e-5)^2)" for place in places)
    solution = solve(LINE, f"-u'' = ({source})/(1e-5*sqrt(pi))", "u(0) = 0; u(1) = 0", tolerance=1e-6)
    assert_solves(solution, lambda x: sum(np.minimum(x * (1 - place), place * (1 - x)) for place in places), 1e-6)


def test_a_brief_flux_into_a_rod():
    flux = "u_x(0, t) = -exp(-((t - 0.4)/1e-5)^2)/(1e-5*sqrt(pi))"
    solution = solve(STRIP, "u_t = 10*u_xx", f"u(x, 0) = 1; {flux}; u_x(1, t) = 0", tolerance=1e-4)
    assert solution.converged
    assert solution(0.5, 1.0) == pytest.approx(11, rel=1e-4)


def test_a_small_shape_given_by_an_inequality():
    shapes = {"rim": disk(1), "speck": {"inside": "(x - 0.3)^2 + (y - 0.2)^2 < 1e-8"}}
    logarithm = "log((x - 0.3)^2 + (y - 0.2)^2)"
    conditions = f"u = {logarithm} on rim; u = log(1e-8) on speck"
    solution = solve(PLANE, "laplacian(u) = 0", conditions, shapes=shapes, region="rim - speck", tolerance=1e-4)
    assert_solves(solution, lambda x, y: np.log((x - 0.3) ** 2 + (y - 0.2) ** 2), 1e-4)


def test_a_ball_on_a_spring():
    solution = solve({"t": [0, 3]}, "u'' = where(u < 0, -1e4*u, 0)", "u(0) = 1; u'(0) = -1", tolerance=1e-10)
    contact = np.pi / 100

    def height(t):
        return np.select([t < 1, t < 1 + contact], [1 - t, -np.sin(100 * (t - 1)) / 100], t - 1 - contact)

    assert_solves(solution, height, 1e-11)


def test_friction_that_sticks_says_whose_solution_it_is():
    solution = solve({"t": [0, 3]}, "u' = 0.5 - sign(u)", "u(0) = 1")
    assert_solves(solution, lambda t: np.maximum(1 - t / 2, 0), 1e-11)
    assert any("Filippov" in warning for warning in solution.metrics["warnings"])


@pytest.mark.parametrize(
    ("depth", "rate", "power", "end", "bound"),
    [(1.241, 1.351, 0.28, 65.452, 1e-10), (3.417, 1.307, 0.5, 244.96, 1e-9)],
    ids=["past", "short"],
)
def test_a_tank_that_stops_a_little_off_empty_counts_that_as_error(depth, rate, power, end, bound):
    solution = solve({"t": [0, end]}, f"u' = -{rate}*max(u, 0)^{power}", f"u(0) = {depth}", tolerance=1e-6)
    t = np.linspace(0, end, 20_001)
    truth = np.maximum(depth ** (1 - power) - (1 - power) * rate * t, 0) ** (1 / (1 - power))
    assert relative(solution(t), truth) < 2 * solution.estimated_error < bound


def test_a_switch_on_the_unknown_between_two_ends():
    solution = solve({"x": [-1, 1]}, "u'' = where(u > 0, 4*u, u)", "u(-1) = -sinh(1.3); u(1) = sinh(1.4)/2")
    assert_solves(solution, lambda x: np.where(x > 0.3, np.sinh(2 * (x - 0.3)) / 2, np.sinh(x - 0.3)), 1e-9)


def test_the_bound_state_of_a_delta_well_comes_first():
    equation, spectrum = "-u'' - 60*delta(x)*u = E*u", {"name": "E", "count": 2}
    solution = solve({"x": [-1, 1]}, equation, "u(-1) = 0; u(1) = 0", eigenvalue=spectrum)
    assert solution.converged
    assert relative(np.array(solution.eigenvalues), [-900, np.pi**2]) < 1e-9


def test_the_bound_state_of_a_robin_end_comes_first():
    solution = solve(LINE, "-u'' = E*u", "u'(0) = -200*u(0); u(1) = 0", eigenvalue={"name": "E", "count": 1})
    assert solution.eigenvalues[0] == pytest.approx(-40_000, rel=1e-9)


def test_a_narrow_bump_in_the_initial_values():
    start = "u(x, 0) = sin(pi*x) + 1000*exp(-((x - 0.3719)/1e-4)^2)"
    solution = solve(STRIP, "u_t = 0.1*u_xx", f"{start}; u(0, t) = 0; u(1, t) = 0", tolerance=1e-5)
    waves = np.pi * np.arange(1, 40)
    amplitudes = 0.2 * np.sqrt(np.pi) * np.sin(0.3719 * waves) * np.exp(-((waves * 5e-5) ** 2)) + (waves < 4)
    assert solution.converged
    assert solution(0.5, 0.5) == pytest.approx(amplitudes @ (np.sin(waves / 2) * np.exp(-0.05 * waves**2)), rel=1e-5)


def test_a_narrow_bump_in_a_disk_is_not_passed_over():
    start = "u(x, y, 0) = 1 + 1e2*exp(-((x - 0.31)^2 + (y - 0.17)^2)/3e-4); u = 1 on rim"
    more = {"shapes": {"rim": disk(1)}, "region": "rim", "tolerance": 5e-2}
    solution = solve(PLANE | {"t": [0, 0.01]}, "u_t = laplacian(u)", start, **more)
    assert solution.converged
    assert solution(0.31, 0.17, 0.01) == pytest.approx(1 + 0.03 / (3e-4 + 0.04), rel=5e-2)


def test_a_thermostat_at_the_end_of_a_rod():
    conditions = "u(x, 0) = x^2/2; u_x(0, t) = 0; u_x(1, t) = where(u(1, t) < 1, 1, -1)"
    solution, waves = solve(STRIP, "u_t = u_xx", conditions, tolerance=1e-5), np.pi * (np.arange(2000) + 0.5)

    def held_from_a_half(x, t):
        modes = np.cos(np.outer(x, waves)) * np.exp(-np.outer((t - 0.5).clip(0), waves**2))
        return np.where(t < 0.5, x**2 / 2 + t, 1 - modes @ (2 * np.sin(waves) / waves**3))

    assert_solves(solution, held_from_a_half, 1e-5)
    assert any("Filippov" in warning for warning in solution.metrics["warnings"])


def test_a_dead_core():
    solution = solve(LINE, "u'' = where(u > 0, 50, 0)", "u(0) = 1; u(1) = 1")
    assert_solves(solution, lambda x: 25 * np.maximum(np.abs(x - 0.5) - 0.3, 0) ** 2, 1e-10)


def test_a_well_that_the_points_see_but_the_cells_cannot_hold():
    equation = "-u'' + (x^2 - 320*exp(-((x + 6.8)/0.034)^2))*u = E*u"
    solution = solve({"x": [-8, 8]}, equation, "u(-8) = 0; u(8) = 0", eigenvalue={"name": "E", "count": 2})
    x, step = np.linspace(-8, 8, 40_001, retstep=True)
    diagonal = 2 / step**2 + x**2 - 320 * np.exp(-(((x + 6.8) / 0.034) ** 2))
    truth = eigvalsh_tridiagonal(diagonal, np.full(len(x) - 1, -1 / step**2), "i", (0, 1))
    assert solution.eigenvalues == pytest.approx(truth, rel=1e-4)


def _narrow_well(width, **settings):
    """The solution, and its relative error. The reference is a delta well, which is off by about six widths."""
    equation = f"-u'' - 8*exp(-(x/{width})^2)/({width}*sqrt(pi))*u = E*u"
    well = problem({"x": [-1, 1]}, equation, "u(-1) = 0; u(1) = 0", eigenvalue={"name": "E", "count": 1})
    solution = cmfn_cli.solve(well, **settings)
    decay = brentq(lambda rate: rate / np.tanh(rate) - 4, 1, 9)
    return solution, abs(solution.eigenvalues[0] / -(decay**2) - 1)


def test_very_narrow_cells_do_not_pull_a_mode_to_zero():
    solution, error = _narrow_well(1e-8, tolerance=1e-5)
    assert solution.converged
    assert error < 1e-5


@pytest.mark.parametrize(("ridge", "width"), [(1e-12, 1e-8), (1e-15, 1e-16)])
def test_what_the_ridge_withholds_from_a_mode_is_in_the_estimate(ridge, width, monkeypatch):
    monkeypatch.setattr("cmfn_cli.studies.eigen.pairs.RIDGE", ridge)
    solution, error = _narrow_well(width, tolerance=1e-2, max_seconds=10)
    assert 1e-5 < error < solution.estimated_error
