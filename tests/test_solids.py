"""Steady problems in three and four coordinates: boxes without matrices, and shapes on the tree."""

import numpy as np
import pytest
from helpers import assert_solves, problem, python, relative, solve

import cmfn_cli
from cmfn_cli.algebra.separable import across

CUBE = {"x": [0, 1], "y": [0, 1], "z": [0, 1]}
AROUND = {"x": [-1, 1], "y": [-1, 1], "z": [-1, 1]}


def test_a_cube_with_a_uniform_source():
    def truth(x, y, z):
        m, n = (each.ravel() * np.pi for each in np.meshgrid(*[np.arange(1, 160, 2)] * 2))
        k = np.hypot(m, n)
        profile = 1 - (np.exp(-np.outer(z, k)) + np.exp(-np.outer(1 - z, k))) / (1 + np.exp(-k))
        return (16 / (m * n * k**2) * np.sin(np.outer(x, m)) * np.sin(np.outer(y, n)) * profile).sum(axis=1)

    solution = solve(CUBE, "laplacian(u) = -1", "u = 0 on boundary", tolerance=1e-6)
    points = np.random.default_rng(0).uniform(0.05, 0.95, (3, 200))
    assert solution.converged and relative(solution(*points), truth(*points)) < 1e-5


def test_a_large_solid_is_stored_to_its_tolerance(tmp_path):
    faces = "; ".join(f"u = {int((name, end) == ('z', 1))} at {name} = {end}" for name in "xyz" for end in (0, 1))
    cmfn_cli.solve(problem(CUBE, "laplacian(u) = 0", faces), tolerance=2e-4, out=tmp_path, plots=False)
    solution, (x, y, z) = cmfn_cli.load(tmp_path), np.random.default_rng(0).uniform(0, 1, (3, 2000))
    turned = [(x, y, z), (x, y, 1 - z), (y, z, x), (y, z, 1 - x), (z, x, y), (z, x, 1 - y)]
    assert solution.converged and relative(sum(solution(*each) for each in turned), 1 + 0 * x) < 2e-4
    (part,) = solution.outcome.fields.functions[0].terms[0].parts
    assert (tmp_path / "solution.cmfn").stat().st_size < part.full().coefficients.nbytes / 2


def test_drift_nonlinear_terms_and_every_kind_of_side():
    equation = "u_x + (1 + x)*u_y + u^3 - laplacian(u)/20 = diff(s, x) + (1 + x)*diff(s, y) + s^3 - laplacian(s)/20"
    sides = "u = s at x = 0; u_x + 2*u = diff(s, x) + 2*s at x = 1"
    sides += "; u_z = diff(s, z) at z = 0; u_z + u^4 = diff(s, z) + s^4 at z = 1"
    solution = solve(CUBE, equation, sides, periodic="y", definitions={"s": "exp(x*z)*sin(2*pi*y) + x^2"})
    assert_solves(solution, lambda x, y, z: np.exp(x * z) * np.sin(2 * np.pi * y) + x**2, 1e-10)


def test_a_bar_in_tension_contracts_by_poissons_ratio():
    equations = "; ".join(f"laplacian({u}) + 2.5*diff(e, {x}) = 0" for u, x in zip("uvw", "xyz", strict=True))
    rollers = "u = 0 at x = 0; v_x = 0 at x = 0; w_x = 0 at x = 0; v = 0 at y = 0; u_y = 0 at y = 0; w_y = 0 at y = 0"
    rollers += "; w = 0 at z = 0; u_z = 0 at z = 0; v_z = 0 at z = 0"
    free = "1.5*e + 2*u_x = 2.6 at x = 1; u_y + v_x = 0 at x = 1; u_z + w_x = 0 at x = 1; 1.5*e + 2*v_y = 0 at y = 1"
    free += "; u_y + v_x = 0 at y = 1; v_z + w_y = 0 at y = 1"
    free += "; 1.5*e + 2*w_z = 0 at z = 1; u_z + w_x = 0 at z = 1; v_z + w_y = 0 at z = 1"
    solution = solve(
        CUBE, equations, f"{rollers}; {free}", "u, v, w", definitions={"e": "u_x + v_y + w_z"}, tolerance=1e-6
    )
    assert_solves(solution, lambda x, y, z: [x, -0.3 * y, -0.3 * z], 1e-6)


def test_stokes_flow():
    equations = (
        "; ".join(f"laplacian({u}) = p_{x}" for u, x in zip("uvw", "xyz", strict=True)) + "; u_x + v_y + w_z = 0"
    )
    flow = "u = x*exp(y)*sin(z) on boundary; v = z^2 - exp(y)*sin(z) on boundary; w = x^2 on boundary; p(0, 0, 0) = 0"
    solution = solve(CUBE, equations, flow, "u, v, w, p", tolerance=1e-6)
    assert_solves(
        solution, lambda x, y, z: [x * np.exp(y) * np.sin(z), z**2 - np.exp(y) * np.sin(z), x**2, 2 * (y + z)], 1e-6
    )


def test_layers_of_two_materials():
    equation, sides = "div(where(z < 0.4, 50, 1)*grad(u)) = 0", "u = 0 at z = 0; u = 1 at z = 1"
    solution = solve(CUBE, equation, sides, periodic="x, y")
    assert_solves(solution, lambda x, y, z: np.where(z < 0.4, z / 50, z - 0.392) / 0.608, 1e-10)


def test_a_narrow_source_is_found():
    spot = {"s": "exp(-3000*((x - 0.3)^2 + (y - 0.6)^2 + (z - 0.45)^2))"}
    solution = solve(CUBE, "laplacian(u) = laplacian(s)", "u = 1 on boundary", definitions=spot, tolerance=1e-3)
    assert solution.converged and solution(0.3, 0.6, 0.45) == pytest.approx(2, rel=2e-2)


@pytest.mark.parametrize(
    ("equation", "conditions"),
    [
        ("laplacian(u) + 6*pi^2*u = sin(pi*x)*sin(pi*y)*sin(pi*z)", "u = 0 on boundary"),
        ("laplacian(u) = cos(pi*x)", "u_n = 0 on boundary"),
        ("laplacian(u) = 0.01 + cos(pi*x)", "u_n = 0 on boundary; u(0, 0, 0) = 0"),
    ],
)
def test_gmres_does_not_pass_off_one_of_many_solutions_or_of_none(equation, conditions):
    assert not cmfn_cli.solve(problem(CUBE, equation, conditions), max_seconds=3).converged


def test_four_coordinates():
    solution = solve(
        CUBE | {"a": [1, 2]},
        "a*laplacian(u) = -sin(pi*x)*sin(pi*y)*sin(pi*z)",
        "u = 0 on boundary",
        space="x, y, z",
        tolerance=1e-5,
    )
    assert_solves(
        solution, lambda x, y, z, a: np.prod(np.sin(np.pi * np.array([x, y, z])), axis=0) / (3 * np.pi**2 * a), 1e-5
    )


def test_a_small_solid_does_not_wait_for_torch():
    posed = problem(CUBE, "laplacian(u) = -1", "u = 0 on boundary")
    assert (
        python(f"import sys, cmfn_cli; print(cmfn_cli.solve({posed}).converged, 'torch' in sys.modules)")
        == "True False\n"
    )


@pytest.mark.parametrize("name", ["cpu", "meta", "cuda"])
def test_products_on_a_torch_device(name):
    import torch

    from cmfn_cli.training.products import across_on

    if name == "cuda" and not torch.cuda.is_available():
        pytest.skip("no GPU")
    rng = np.random.default_rng(0)
    matrices, values = [rng.normal(size=(3, 4)), None, 1j * rng.normal(size=(7, 6))], rng.normal(size=(2, 4, 5, 6))
    result = across_on(torch.device(name), matrices, values)
    assert (result.device.type, result.shape, result.dtype) == (name, (2, 3, 5, 7), torch.complex128)
    assert name == "meta" or result.cpu().numpy() == pytest.approx(
        np.einsum("ai,cj,nibj->nabc", *matrices[::2], values)
    )


def test_banded_products_agree_with_plain_ones():
    rng = np.random.default_rng(0)
    band = sum(np.roll(np.diag(rng.normal(size=120)), shift, axis=1) for shift in range(-5, 6))
    values = rng.normal(size=(5, 120, 120))
    assert across([band, band.T], values) == pytest.approx(band @ values @ band)


def test_a_ball_with_a_core_of_another_material():
    more = {"shapes": {"ball": {"ball": {"center": [0, 0, 0], "radius": 1}}}, "region": "ball", "tolerance": 1e-3}
    solution = solve(AROUND, "div(where(x^2 + y^2 + z^2 < 0.16, 10, 1)*grad(u)) = -6", "u_n + u = -2 on ball", **more)
    assert_solves(solution, lambda x, y, z: np.minimum(1 - (q := x**2 + y**2 + z**2), 0.856 - q / 10), 1e-3)


def test_a_plate_with_a_hole_drilled_through_it():
    more = {"shapes": {"hole": {"inside": "x^2 + y^2 < 0.04"}}, "region": "box - hole", "tolerance": 3e-3}
    conditions = "u_n = 0 on hole; u = x*(1 + 0.04/(x^2 + y^2))*(1 + z) on box"
    solution = solve(AROUND | {"z": [0, 0.5]}, "laplacian(u) = 0", conditions, **more)
    assert_solves(solution, lambda x, y, z: x * (1 + 0.04 / (x**2 + y**2)) * (1 + z), 3e-3)


def test_a_block_with_a_re_entrant_edge():
    more = {
        "shapes": {"notch": {"box": {"x": [0, 1], "y": [-1, 0], "z": [-1, 1]}}},
        "region": "box - notch",
        "tolerance": 3e-3,
    }
    solution = solve(
        AROUND, "laplacian(u) = 0", "u = (x^2 + y^2)^(1/3)*cos(2/3*atan2(-x - y, y - x)) on boundary", **more
    )
    assert_solves(solution, lambda x, y, z: np.hypot(x, y) ** (2 / 3) * np.cos(2 / 3 * np.arctan2(-x - y, y - x)), 3e-3)
