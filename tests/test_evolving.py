"""Marches in the plane and in space, with free boundaries, and what a stopped one leaves."""

import os
import re
import time

import numpy as np
import pytest
from helpers import PLANE, SQUARE, STRIP, assert_solves, disk, problem, relative, solve, start_cmfn
from scipy.integrate import quad

import cmfn_cli
from cmfn_cli.model.fields import Sparse
from cmfn_cli.solver.alarm import Alarm, OutOfTime

COOLING = (SQUARE | {"t": [0, 0.1]}, "u_t = laplacian(u)", "u(x, y, 0) = 1; u = 0 on boundary")
TORUS = {"x": [0, "2*pi"], "y": [0, "2*pi"], "t": [0, 1]}
FLOW = "u_t + u*u_x + v*u_y + p_x = 0.1*laplacian(u); v_t + u*v_x + v*v_y + p_y = 0.1*laplacian(v); u_x + v_y = 0"


def cooled_slab(x, t):
    waves = np.pi * np.arange(1, 1500, 2)
    return (4 / waves * np.sin(np.outer(x, waves)) * np.exp(-np.outer(t, waves**2))).sum(axis=1)


def cooled_square(x, y, t):
    return cooled_slab(x, t) * cooled_slab(y, t)


def test_a_cooling_square_is_stored_sparsely_with_its_conditions_exact(tmp_path):
    cmfn_cli.solve(problem(*COOLING), tolerance=1e-5, out=tmp_path, plots=False)
    assert_solves(solution := cmfn_cli.load(tmp_path), cooled_square, 1e-5)
    parts = [each.functions[0].terms[0].parts[0] for each in solution.outcome.fields.patches]
    assert sum(isinstance(part, Sparse) for part in parts) > len(parts) / 3
    whole = sum((part.full() if isinstance(part, Sparse) else part).coefficients.nbytes for part in parts)
    assert (tmp_path / "solution.cmfn").stat().st_size < whole / 2
    assert np.abs(solution(1.0, 0.37, np.geomspace(1e-7, 0.1, 20))).max() < 1e-12


def test_a_wave_written_as_two_equations():
    conditions = "u = 0 on boundary; u(x, y, 0) = sin(pi*x)*sin(2*pi*y); v(x, y, 0) = 0"
    solution, rate = (
        solve(SQUARE | {"t": [0, 1]}, "u_t = v; v_t = laplacian(u)", conditions, "u, v", tolerance=1e-6),
        5**0.5 * np.pi,
    )

    def truth(x, y, t):
        return np.sin(np.pi * x) * np.sin(2 * np.pi * y) * np.array([np.cos(rate * t), -rate * np.sin(rate * t)])

    assert_solves(solution, truth, 1e-6)


def test_drift_without_diffusion_on_a_torus():
    solution = solve(
        TORUS, "u_t + u_x + 2*u_y = 0", "u(x, y, 0) = exp(cos(x) + sin(y))", periodic="x, y", tolerance=1e-6
    )
    assert_solves(solution, lambda x, y, t: np.exp(np.cos(x - t) + np.sin(y - 2 * t)), 1e-6)


def test_vorticity_and_a_stream_function_that_is_pinned():
    equations = "w_t + s_y*w_x - s_x*w_y = 0.1*laplacian(w); laplacian(s) = -w"
    solution = solve(
        TORUS, equations, "w(x, y, 0) = 2*sin(x)*sin(y); s(0, 0, t) = 1", "w, s", periodic="x, y", tolerance=1e-5
    )
    assert_solves(solution, lambda x, y, t: np.sin(x) * np.sin(y) * np.exp(-0.2 * t) * [[2], [1]] + [[0], [1]], 1e-5)


def test_a_mean_that_no_pinned_potential_can_carry_is_not_converged():
    equations, start = "w_t = laplacian(w); laplacian(s) = -w", "w(x, y, 0) = 0.01 + sin(x); s(0, 0, t) = 0"
    assert not solve(TORUS, equations, start, "w, s", periodic="x, y", tolerance=1e-4).converged


def test_a_channel_flow_from_rest_in_which_two_unknowns_stay_zero():
    pushed = FLOW.replace("laplacian(u)", "laplacian(u) + sin(pi*y)")
    walls = "u = 0 on boundary; v = 0 on boundary; u(x, y, 0) = 0; v(x, y, 0) = 0; p(0, 0, t) = 0"
    solution = solve(SQUARE | {"t": [0, 4]}, pushed, walls, "u, v, p", periodic="x", tolerance=1e-6)
    (x, y, t), rate = solution.domain.sample(500).T, 0.1 * np.pi**2
    u, *rest = solution(x, y, t)
    assert solution.converged and relative(u, np.sin(np.pi * y) * -np.expm1(-rate * t) / rate) < 1e-6
    assert np.abs(rest).max() < 1e-10


def test_a_flow_whose_walls_let_in_more_than_they_let_out_is_not_converged():
    sides = "u = 0.1*t*x + t*y on boundary; v = 0 on boundary; u(x, y, 0) = 0; v(x, y, 0) = 0; p(0, 0, t) = 0"
    posed = problem(SQUARE | {"t": [0, 0.2]}, FLOW, sides, "u, v, p")
    assert not cmfn_cli.solve(posed, tolerance=1e-3, max_seconds=4).converged


@pytest.mark.parametrize(("flux", "power"), [("diff(u^2, x, 2)", 2), ("diff(1.5*sqrt(u)*u_x, x)", 1.5)])
def test_a_front_in_a_porous_medium_keeps_its_mass(flux, power):
    rate = 1 / (power + 1)
    spread = (power - 1) * rate / (2 * power)
    start = f"u(x, 1) = max(1 - {spread}*x^2, 0)^{1 / (power - 1)}; u = 0 on boundary"
    solution = solve({"x": [-6, 6], "t": [1, 2]}, f"u_t = {flux}", start, tolerance=2e-3)
    assert_solves(
        solution, lambda x, t: t**-rate * (1 - spread * x**2 * t ** (-2 * rate)).clip(0) ** (1 / (power - 1)), 2e-3
    )
    first, last = (quad(lambda x, t=t: float(solution(x, t)), -6, 6, epsabs=1e-4, limit=200)[0] for t in (1, 2))
    assert last == pytest.approx(first, rel=2e-4)


def test_oxygen_that_is_consumed_only_where_there_is_some():
    wave = {"z": "0.5 + t - x", "s": "where(z > 0, exp(z) - 1 - z, 0)"}
    conditions = "u = s at t = 0; u = s on boundary"
    solution = solve(
        {"x": [0, 2], "t": [0, 1]}, "min(u_t - u_xx + 1, u) = 0", conditions, definitions=wave, tolerance=1e-3
    )
    assert_solves(solution, lambda x, t: np.exp(z := (0.5 + t - x).clip(0)) - 1 - z, 1e-3)


def test_an_american_put_against_a_binomial_tree():
    equation = "min(V_t - 0.045*S^2*V_SS - 0.05*S*V_S + 0.05*V, V - max(100 - S, 0)) = 0"
    conditions = "V(S, 0) = max(100 - S, 0); V(0, t) = 100; V(400, t) = 0"
    solution, steps = solve({"S": [0, 400], "t": [0, 1]}, equation, conditions, "V", tolerance=3e-4), 4000
    up, growth = np.exp(0.3 / steps**0.5), np.exp(0.05 / steps)
    chance, values = (growth - 1 / up) / (up - 1 / up), np.zeros(steps + 2)
    for step in range(steps, -1, -1):
        held = (chance * values[1:] + (1 - chance) * values[:-1]) / growth
        values = np.maximum(held, 100 - 100 * up ** np.arange(-step, step + 1, 2))
    assert solution.converged
    assert solution(100, 1) == pytest.approx(values[0], rel=1e-3)


def test_a_kink_that_travels():
    conditions = "u(x, 0) = max(0.3 - abs(x - 0.3), 0); u(0, t) = 0"
    solution = solve({"x": [0, 2], "t": [0, 1]}, "u_t + u_x = 0", conditions, tolerance=5e-3)
    assert_solves(solution, lambda x, t: (0.3 - np.abs(x - t - 0.3)).clip(0), 5e-3)


def test_a_round_inclusion_in_time(tmp_path):
    shape = {"q": "x^2 + y^2 - 0.25", "s": "where(q < 0, q/10, q)"}
    equation, conditions = (
        "u_t = div(where(q < 0, 10, 1)*grad(u)) + s*cos(t) - 4*sin(t)",
        "u = 0 at t = 0; u = q*sin(t) on boundary",
    )
    cmfn_cli.solve(
        problem(PLANE | {"t": [0, 1]}, equation, conditions, definitions=shape),
        tolerance=1e-4,
        out=tmp_path,
        plots=False,
    )

    def truth(x, y, t):
        return np.where((q := x**2 + y**2 - 0.25) < 0, q / 10, q) * np.sin(t)

    assert_solves(solution := cmfn_cli.load(tmp_path), truth, 1e-4)
    assert "tree" in solution.metrics["representation"]


def test_leaves_follow_a_front_through_a_disk_and_merge_behind_it():
    front = {
        "definitions": {"s": "1/(1 + exp(30*(0.8*x + 0.6*y + 0.3 - t)))"},
        "shapes": {"rim": disk(1)},
        "region": "rim",
    }
    equation, conditions = "u_t + 2*u*(0.8*u_x + 0.6*u_y) = laplacian(u)/30", "u = s at t = 0; u = s on rim"
    solution = solve(PLANE | {"t": [0, 1.8]}, equation, conditions, tolerance=1e-2, **front)
    assert_solves(solution, lambda x, y, t: 1 / (1 + np.exp(30 * (0.8 * x + 0.6 * y + 0.3 - t))), 1e-2)
    cells = [stretch.mesh.cells for stretch in solution.outcome.stretches]
    assert cells[-1] < max(cells) / 2


def test_a_stop_in_the_finer_march_leaves_the_rough_one_whole():
    def stop(stage, iteration, loss, detail):
        seen.append(detail.startswith("100%"))
        if any(seen[:-2]):
            raise OutOfTime

    seen = []
    solution = cmfn_cli.solve(problem(*COOLING), progress=stop)
    x, y, t = solution.domain.sample(2000).T
    assert solution.status == "time_limit" and "is within reach" in solution.metrics["message"]
    assert relative(solution(x, y, t), cooled_square(x, y, t)) < solution.estimated_error < 0.03


def test_a_tolerance_out_of_reach_is_given_up_before_the_time_is():
    conditions = "u(x, 0) = max(0.2 - abs(x - 0.5), 0); u_t(x, 0) = 0; u = 0 on boundary"
    solution = cmfn_cli.solve(problem(STRIP, "u_tt = u_xx", conditions), tolerance=1e-7, max_seconds=40)
    assert solution.status == "time_limit" and "out of reach" in solution.metrics["message"]
    assert solution.estimated_error < 0.05


def test_the_alarm_stops_work_that_never_looks_at_the_clock():
    with pytest.raises(OutOfTime), Alarm() as alarm:
        alarm.set(time.perf_counter())
        for _ in range(10**10):
            pass


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_the_live_line_shows_time_share_and_estimate(file, tmp_path, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    ours, theirs = os.openpty()
    running = start_cmfn(
        "solve", file(problem({"t": [0, 1e6]}, "u'' = -u", "u(0) = 1; u'(0) = 0")), cwd=tmp_path, stderr=theirs
    )
    os.close(theirs)
    shown = ""
    while len(set(re.findall(r"([\d.]+) s  newton +\d+% of the span, estimated error", shown))) < 3:
        shown += os.read(ours, 10_000).decode(errors="replace")
    assert running.poll() is None
    running.kill()
    running.communicate()


def test_grids_too_long_for_dense_matrices_along_an_axis(monkeypatch):
    monkeypatch.setattr("cmfn_cli.spaces.tensor.space._DENSE_ON_GRIDS", 5)
    test_a_channel_flow_from_rest_in_which_two_unknowns_stay_zero()
    assert_solves(solve(*COOLING, tolerance=1e-3), cooled_square, 1e-3)
    test_vorticity_and_a_stream_function_that_is_pinned()
