"""A cause is named only if it is true."""

import numpy as np
import pytest
from helpers import PLANE, SQUARE, STRIP, assert_solves, disk, problem, solve

import cmfn_cli
from cmfn_cli import InputError

INSULATED = "u_n = 0 at y = 1; u_n = 0 at y = -1"


@pytest.mark.parametrize("speed", [1e-3, 2, 340])
def test_a_wave_of_any_speed_is_well_posed(speed):
    domain = {"x": [0, 1], "t": [0, 1 / speed]}
    solution = solve(domain, f"u_tt = {speed}^2*u_xx", "u(0, t) = 0; u(1, t) = 0; u(x, 0) = sin(pi*x); u_t(x, 0) = 0")
    assert_solves(solution, lambda x, t: np.sin(np.pi * x) * np.cos(np.pi * speed * t), 1e-8)


@pytest.mark.parametrize(
    ("domain", "equation", "conditions"),
    [
        (SQUARE, "laplacian(u) = 0", "u(0, y) = 0; u(1, y) = 0; u(x, 0) = sin(pi*x); u_y(x, 0) = 0"),
        (STRIP, "u_t = -u_xx", "u(0, t) = 0; u(1, t) = 0; u(x, 0) = sin(pi*x)"),
    ],
)
def test_ill_posed_problems(domain, equation, conditions):
    assert solve(domain, equation, conditions).status == "ill_posed"


def test_a_condition_on_the_outflow_side_is_refused():
    with pytest.raises(InputError, match="outflow"):
        solve(STRIP, "u_t + u_x = 0", "u(x, 0) = sin(x); u(1, t) = sin(1 - t)")


def test_an_unknown_that_stays_zero():
    solution = solve({"t": [0, 5]}, "u' = -u + u*v; v' = u*v - v", "u(0) = 1; v(0) = 0", unknowns="u, v")
    assert solution.converged
    assert solution.evaluate("u", 5.0) == pytest.approx(np.exp(-5), rel=1e-9)


def test_a_pendulum_on_its_rod():
    equations = "x'' = -T*x; y'' = -T*y; x^2 + y^2 = 1"
    solution = solve({"t": [0, 5]}, equations, "x(0) = 1; y(0) = 0; x'(0) = 0; y'(0) = 2", unknowns="x, y, T")
    assert solution.converged
    assert [solution.evaluate(name, 5.0) for name in "xT"] == pytest.approx([np.cos(10), 4], rel=1e-8)


@pytest.mark.parametrize("conductivity", ["1 + x^2*y^2", "where(x^2 + y^2 < 0.25, 10, 1)"])
def test_fluxes_that_miss_their_balance_by_a_thousandth(conductivity):
    conditions = f"k*u_x = 1.001 at x = 1; k*u_x = 1 at x = -1; {INSULATED}; u(0.8, 0.8) = 0"
    solution = solve(PLANE, "div(k*grad(u)) = 0", conditions, definitions={"k": conductivity}, tolerance=1e-4)
    assert solution.status == "no_solution"


def test_fluxes_that_balance():
    conditions = f"u_n = 1 at x = 1; u_n = 1 at x = -1; {INSULATED}; u(0, 0.8) = 0"
    assert_solves(solve(PLANE, "laplacian(u) = 1", conditions), lambda x, y: x**2 / 2, 1e-10)


def test_a_floating_body():
    stresses = {"sxx": "3*u_x + v_y", "syy": "3*v_y + u_x", "sxy": "u_y + v_x"}
    equations = "diff(sxx, x) + diff(sxy, y) = 0; diff(sxy, x) + diff(syy, y) = 0"
    sides = "sxx = 1 at x = 1; sxx = 1 at x = -1; sxy = 0 on box; syy = 0 at y = 1; syy = 0 at y = -1"
    rim = "sxx*x + sxy*y = 0 on hole; sxy*x + syy*y = 0 on hole"
    more = {"definitions": stresses, "shapes": {"hole": disk(0.3)}, "region": "box - hole", "tolerance": 1e-4}
    assert solve(PLANE, equations, f"{sides}; {rim}", "u, v", **more).status == "not_unique"


def test_modes_too_close_to_separate():
    spectrum = {"name": "E", "count": 2}
    solution = solve({"x": [-6, 6]}, "-u'' + 3*(x^2 - 9)^2*u = E*u", "u(-6) = 0; u(6) = 0", eigenvalue=spectrum)
    assert solution.status == "close_modes"


def test_a_moving_interface_is_refused():
    with pytest.raises(InputError, match="a jump inside a derivative"):
        solve(STRIP, "u_t = diff(where(x < 0.4 + 0.2*t, 1, 10)*u_x, x)", "u(x, 0) = x; u(0, t) = 0; u(1, t) = 1")


def test_a_slit_with_a_coordinate_that_is_not_marched_is_refused():
    more = {"shapes": {"crack": {"line": [[0, 0], [0.5, 0]]}}, "region": "box - crack", "space": ["x", "y"]}
    with pytest.raises(InputError, match="slit"):
        solve(PLANE | {"a": [0, 1]}, "laplacian(u) = a", "u = x on box; u_n = 0 on crack", **more)


def test_a_start_on_a_switch_that_repels():
    assert solve({"t": [0, 1]}, "u' = sign(u)", "u(0) = 0").status == "not_unique"


def test_a_faint_resonance():
    solution = solve({"x": [0, "pi"]}, "u'' + 9*u = 1e-9*sin(3*x) + sin(x)", "u(0) = 0; u(pi) = 0")
    assert solution.status == "no_solution"


def test_a_near_resonance_that_leaves_four_digits_has_a_solution():
    solution = solve({"x": [0, 1]}, "u'' + 9.4247779607939801^2*u = 0", "u(0) = 0; u(1) = 1", tolerance=1e-6)
    assert solution.status in ("rounding_limit", "unresolved")
    assert solution(0.5) == pytest.approx(np.sin(9.4247779607939801 / 2) / np.sin(9.4247779607939801), rel=1e-3)


@pytest.mark.parametrize(("kick", "status"), [("u^2", "no_convergence"), ("2*u", "no_solution")])
def test_an_impulse_past_which_no_value_suits_the_equation(kick, status):
    assert solve({"t": [0, 2]}, f"u' = {kick}*delta(t - 1)", "u(0) = 2").status == status


def test_a_delta_times_what_jumps_takes_the_mean_and_says_so():
    solution = solve({"t": [0, 2]}, "u' = u*delta(t - 1)", "u(0) = 2")
    (warning,) = solution.metrics["warnings"]
    assert solution(2) == pytest.approx(6) and "mean of its two sides" in warning
    assert not solve({"t": [0, 2]}, "u'' = u*delta(t - 1)", "u(0) = 2; u'(0) = 0").metrics["warnings"]


def test_a_network_does_not_hide_a_limit_that_is_not_reached():
    parts = {"x": [1, "inf"]}, "x^2*u'' = 2*u", "u(1) = 1; u(inf) = 0.5"
    solution = cmfn_cli.solve(problem(*parts), method="network", tolerance=1e-2, max_seconds=20)
    assert "does not tend to its value" in solution.metrics["message"]
