"""A mode that is too faint for any error to show it, and then grows, is not lost."""

import numpy as np
import pytest
from helpers import assert_solves, relative, solve

import cmfn_cli
from benchmarks import trust
from benchmarks.families import draw, regrowth
from cmfn_cli.algebra.radau import radau
from cmfn_cli.studies.march.modes import Regrowth
from cmfn_cli.studies.march.waves import fastest_wave


def test_a_slow_passage_through_a_hopf_bifurcation():
    equations = "u' = (t - 35)/10*u - 30*v; v' = (t - 35)/10*v + 30*u"
    solution = solve({"t": [0, 70]}, equations, "u(0) = 1; v(0) = 0", "u, v")
    assert_solves(solution, lambda t: np.exp(t * (t - 70) / 20) * [np.cos(30 * t), np.sin(30 * t)], 1e-10)


def test_a_fall_by_two_hundred_e_foldings():
    assert_solves(solve({"t": [0, 40]}, "u' = (t - 20)*u", "u(0) = 1"), lambda t: np.exp(t * (t - 40) / 2), 1e-10)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_a_rod_whose_source_overtakes_its_losses(tolerance):
    parts = {"x": [0, 1], "t": [0, 20]}, "u_t = u_xx + (pi^2 + t - 10)*u", "u(x, 0) = sin(pi*x); u = 0 on boundary"
    solution = solve(*parts, tolerance=tolerance)
    assert_solves(solution, lambda x, t: np.sin(np.pi * x) * np.exp(t * (t - 20) / 2), tolerance)


def test_a_rough_march_keeps_an_oscillation_that_returns():
    equations = "u_t = u_xx/100 + m*u - 2*v; v_t = v_xx/100 + m*v + 2*u"
    conditions = "u(x, 0) = sin(pi*x); v(x, 0) = 0; u = v = 0 on boundary"
    rate = {"m": "(t - 16)/10 + pi^2/100"}
    solution = solve({"x": [0, 1], "t": [0, 33]}, equations, conditions, "u, v", tolerance=1e-2, definitions=rate)
    assert_solves(
        solution, lambda x, t: np.sin(np.pi * x) * np.exp(t * (t - 32) / 20) * [np.cos(2 * t), np.sin(2 * t)], 1e-2
    )


@pytest.mark.parametrize("kind", [regrowth._patterned, regrowth._fed_by_a_side, regrowth._pumped])
@pytest.mark.parametrize("seed", [1e-7, 1e-11])
def test_a_seed_far_below_the_tolerance(kind, seed):
    stated, truth = kind(np.random.default_rng(0), seed)
    assert_solves(cmfn_cli.solve(stated, method="adapt", tolerance=1e-2), truth, 1e-2)


def test_a_seed_that_varies_along_one_axis_of_a_plane():
    case = draw("tiny_seed", 11, seed=141421)
    assert_solves(cmfn_cli.solve(case.problem, method="adapt", tolerance=1e-2), case.truth, 1e-2)


def test_a_pulse_that_returns_between_the_points_of_wide_cells():
    equations = "u_t = u_xx/10 + m*(u - 1) - 5*v; v_t = v_xx/10 + m*v + 5*(u - 1)"
    conditions = "u(x, 0) = 1 + exp(-5*(x - 1.3)^2); v(x, 0) = 0; u = 1 on boundary; v = 0 on boundary"
    gain = {"m": "1 - 10*(x - 1.3)^2 + (t - 30)/25"}
    solution = solve({"x": [-10, 10], "t": [0, 60]}, equations, conditions, "u, v", tolerance=1e-2, definitions=gain)
    assert not solution.converged or solution(1.3, 60)[1] == pytest.approx(np.sin(300), abs=0.1)


@pytest.mark.parametrize("family", ["slow_hopf", "returning_wave", "ring_down"])
@pytest.mark.parametrize("level", [4, 9])
def test_the_estimate_keeps_its_promise(family, level):
    assert not trust.judged(draw(family, level), seconds=30, method="adapt").verdicts


@pytest.mark.parametrize(("depth", "tolerance"), [(19, 1e-2), (22, 1e-2), (26, 1e-4), (28, 1e-4)])
def test_two_runs_do_not_share_the_error_of_their_iteration_on_a_faint_mode(depth, tolerance):
    equation = f"u_t = u_xx + (pi^2 + {depth}*2*(t - 5)/25)*(u - 1)"
    conditions = "u(x, 0) = 1 + sin(pi*x); u = 1 on boundary"
    solution = solve({"x": [0, 1], "t": [0, 10]}, equation, conditions, tolerance=tolerance)
    x, t = np.meshgrid(np.linspace(0.025, 0.975, 20), np.linspace(0.01, 9.99, 500))
    error = relative(solution(x, t), 1 + np.exp(depth * ((t - 5) ** 2 / 25 - 1)) * np.sin(np.pi * x))
    assert solution.converged and error < 2 * solution.estimated_error


@pytest.mark.parametrize("stages", [3, 5, 9])
def test_the_reach_of_a_window_gives_about_the_error_asked_for(stages):
    rule = radau(stages)
    z = 1j * rule.reach(1e-7)
    stepped = np.linalg.solve(np.eye(stages) - z * rule.matrix, np.ones(stages))[-1]
    assert 3e-8 < abs(stepped - np.exp(z)) <= 1e-7


def test_a_narrow_band_of_growing_waves_is_found():
    def exponents_at(numbers):
        return (1 - 300 * (1 - (numbers / 7.3) ** 2) ** 2 + 0j).reshape(1, -1, 1)

    number, found = fastest_wave(exponents_at, np.r_[0, np.geomspace(1, 100, 10)])
    assert number == pytest.approx(7.3, rel=0.02) and found.item().real > 0.8


def test_only_growth_that_sets_in_after_a_loss_counts():
    def is_found(rates, losses):
        regrowth = Regrowth()
        return any(regrowth.is_found(rate, 1.0, loses) for rate, loses in zip(rates, losses, strict=True))

    assert is_found([-50, 1.5, 1.5], [True, False, False])
    assert not is_found([9, 9, -50], [False, False, True])
    assert not is_found([9, 9, 9], [True, True, True])
