import elements
import numpy as np
import pytest
from helpers import ELL, PLANE, SQUARE, assert_solves, disk, problem, relative, solve
from scipy.special import j0, jn_zeros

from cmfn_cli import InputError
from cmfn_cli.problem.reader import read_problem

SOLID = PLANE | {"z": [-1, 1]}
LAPLACE, HARMONIC = "laplacian(u) = 0", "exp(x)*sin(y)"


def harmonic(x, y):
    return np.exp(x) * np.sin(y)


REGIONS = {
    "union": ({"a": disk(0.6, -0.35, 0), "b": disk(0.6, 0.35, 0)}, "a + b"),
    "intersection": ({"a": disk(0.9, -0.35, 0), "b": {"inside": "y < 0.5 - x^2"}}, "a & b"),
    "touching rectangles": (
        {"a": {"rectangle": [[-1, -1], [0, 1]]}, "b": {"rectangle": {"x": [0, 1], "y": [0, 1]}}},
        "a + b",
    ),
    "square hole": ({"a": {"rectangle": [[-0.4, -0.4], [0.4, 0.4]]}}, "box - a"),
}


@pytest.mark.parametrize("kind", REGIONS)
def test_combined_shapes(kind):
    shapes, region = REGIONS[kind]
    assert_solves(solve(PLANE, LAPLACE, f"u = {HARMONIC} on boundary", shapes=shapes, region=region), harmonic, 1e-10)


def test_dirichlet_data_are_built_in_where_a_smooth_weight_exists():
    solution = solve(PLANE, LAPLACE, "u = x^3 on rim", shapes={"rim": disk(1)}, region="rim")
    assert_solves(solution, lambda x, y: (3 * x + x**3 - 3 * x * y**2) / 4, 1e-12)
    assert solution.metrics["conditions"][0]["enforced"] == "exact"


@pytest.mark.parametrize("data", ["cos(2*atan2(y, x))", "(x^2 - y^2)/(x^2 + y^2)"])
def test_data_need_only_make_sense_on_the_boundary(data):
    solution = solve(PLANE, LAPLACE, f"u = {data} on rim", shapes={"rim": disk(1)}, region="rim")
    assert_solves(solution, lambda x, y: x**2 - y**2, 1e-11)
    assert solution.metrics["conditions"][0]["enforced"] == "fitted"
    assert solution.metrics["conditions"][0]["max_violation"] < 1e-11


def test_harmonic_data_with_a_pole_inside_are_not_the_solution():
    solution = solve(PLANE, LAPLACE, "u = log((x - 0.137)^2 + y^2) on rim", shapes={"rim": disk(1)}, region="rim")
    assert_solves(solution, lambda x, y: np.log((1 - 0.137 * x) ** 2 + (0.137 * y) ** 2), 1e-10)


def test_a_flux_on_a_hole_points_into_the_hole():
    ring = {"shapes": {"rim": disk(1), "hole": disk(0.5)}, "region": "rim - hole"}
    solution = solve(PLANE, LAPLACE, "u = 0 on rim; u_n = 2 on hole", tolerance=1e-11, **ring)
    assert_solves(solution, lambda x, y: -np.log(np.hypot(x, y)), 1e-11)


def test_a_curve_that_touches_the_box_and_data_that_jump():
    solution = solve(
        {"x": [-1, 1], "y": [0, 1]}, LAPLACE, "u = 1 on arc; u = 0 on box", shapes={"arc": disk(1)}, region="arc"
    )
    assert_solves(solution, lambda x, y: 2 / np.pi * np.arctan2(2 * y, 1 - x**2 - y**2), 1e-11)


def test_a_change_of_type_in_the_middle_of_a_side():
    root = "sqrt(sqrt(x^2 + y^2))*cos(atan2(y, x)/2)"
    conditions = f"u(x, 0) = 0 where x < 0; u_y(x, 0) = 0 where x > 0; u = {root} on boundary where y > 0"
    assert_solves(solve({"x": [-1, 1], "y": [0, 1]}, LAPLACE, conditions), lambda x, y: np.sqrt(x + 1j * y).real, 1e-10)


@pytest.mark.parametrize(
    ("text", "conductivity", "reaction"),
    [("1 + x^2/2 + y/3", lambda x, y: 1 + x**2 / 2 + y / 3, 0), ("1", lambda x, y: 1, 9)],
)
def test_singular_terms_serve_other_operators(text, conductivity, reaction):
    equation = f"-div(({text})*grad(u)) + {reaction}*u = 1"
    solution = solve(PLANE, equation, "u = 0 on boundary", shapes={"ell": ELL}, region="ell")
    points = solution.domain.sample(200)
    assert solution.converged
    assert relative(solution(*points.T), elements.on_l_shape(conductivity, reaction)(points)) < 2e-6


def test_a_hollow_ball():
    solution = solve(
        SOLID,
        LAPLACE,
        "u = 1 on a; u = 2.5 on b",
        shapes={"a": disk(1, 0, 0, 0), "b": disk(0.4, 0, 0, 0)},
        region="a - b",
    )
    assert_solves(solution, lambda *x: 1 / np.linalg.norm(x, axis=0), 1e-9)


def test_a_solid_inequality_with_a_robin_condition():
    solution = solve(
        SOLID, "laplacian(u) = -6", "u_n + u = -2 on a", shapes={"a": {"inside": "x^2 + y^2 + z^2 < 1"}}, region="a"
    )
    assert_solves(solution, lambda x, y, z: 1 - x**2 - y**2 - z**2, 1e-10)


def test_a_disk_with_time():
    k = float(jn_zeros(0, 1)[0])
    conditions = f"u = 0 on rim; u(x, y, 0) = besselj(0, {k}*sqrt(x^2 + y^2))"
    solution = solve(
        PLANE | {"t": [0, 1]},
        "u_t = 0.2*laplacian(u)",
        conditions,
        shapes={"rim": disk(1)},
        region="rim",
        tolerance=1e-7,
    )
    assert_solves(solution, lambda x, y, t: j0(k * np.hypot(x, y)) * np.exp(-0.2 * k * k * t), 1e-7)


@pytest.mark.parametrize(
    ("shapes", "region", "conditions", "says"),
    [
        ({"a": disk(0.3), "b": disk(0.5)}, "a - b", "u = 0 on boundary", "region is empty"),
        (
            {"a": {"polygon": [[0, 0], [1, 1], [1, 0], [0, 1]]}},
            "a",
            "u = 0 on boundary",
            r"crosses itself at \(0.5, 0.5\)",
        ),
        ({"a": disk(0.3)}, "box - a", "u = 0 on box", "boundary of 'a' near .* has no condition"),
        ({"a": disk(0.3)}, "box - a", "u = 0 on boundary; u = 1 on a", "has two conditions"),
        ({"a": disk(1)}, "a", "u = 0 on a where y < 0; u = 1 on a where y > 0.1", "has no condition"),
        ({"hole": disk(0.3)}, "box - hol", "u = 0 on boundary", "Did you mean 'hole'"),
        ({"a": disk(0.5)}, "a", "u = 0 on a; u = 1 on box", "applies nowhere"),
    ],
)
def test_faulty_regions(shapes, region, conditions, says):
    with pytest.raises(InputError, match=says):
        read_problem(problem(PLANE, LAPLACE, conditions, shapes=shapes, region=region))


def test_a_gap_on_the_side_of_a_box_is_found():
    with pytest.raises(InputError, match="missing"):
        read_problem(problem(SQUARE, LAPLACE, "u = 0 on boundary where y > 0; u(x, 0) = 1 where x < 0.5"))


def test_eval_gives_nan_outside_and_values_on_the_boundary(cmfn, file):
    mapping = problem(PLANE, LAPLACE, "u = x on boundary", shapes={"hole": disk(0.5)}, region="box - hole")
    assert cmfn("solve", file(mapping), "--no-plots").code == 0
    ran = cmfn("eval", "outputs/case", "--points", file("x,y\n0.1,0.1\n0.3,0.4\n1,1\n1.1,0\n", "points.csv"))
    np.testing.assert_allclose(ran.columns["u"], [np.nan, 0.3, 1, np.nan], atol=1e-10)
    assert ran.code == 0
    assert "2 of 4 points lie outside" in ran.err
