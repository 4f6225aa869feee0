"""Quantities against closed forms. Each one's estimate must cover its true error."""

import time

import numpy as np
import pytest
from helpers import ELL, LINE, PLANE, SQUARE, disk, problem, solve

import cmfn_cli
from cmfn_cli.studies.quantities.estimate import Estimate
from cmfn_cli.studies.quantities.refinement import compared
from cmfn_cli.studies.solution import Solution

DECAY = np.exp(-(np.pi**2) / 2)
HEAT = ({"x": [0, 1], "t": [0, 0.5]}, "u_t = u_xx", "u = 0 on boundary; u(x, 0) = sin(pi*x)")
RING = {"shapes": {"rim": disk(1), "hole": disk(0.3)}, "region": "rim - hole"}
LOG = np.log(0.3)
ODD = np.arange(1, 200, 2)
ARCH = (LINE, "u'' = -2", "u(0) = 0; u(1) = 0")
CASES = {
    "rod in time": (
        problem(*HEAT),
        {
            "u(0.5, 0.5)": DECAY,
            "maximum(maximum(u))": 1,
            "minimum(u(0.25, t))": DECAY * np.sqrt(0.5),
            "mean(u(x, 0.2))/maximum(u(x, 0.2))": 2 / np.pi,
            "integral(u_x(0, t), t, 0, 0.5)": (1 - DECAY) / np.pi,
        },
    ),
    "coaxial cable": (
        problem(PLANE, "laplacian(u) = 0", "u = 1 on hole; u = 0 on rim", **RING),
        {
            "integral(u_n on hole)": -2 * np.pi / LOG,
            "maximum(abs(grad(u)))": -1 / (0.3 * LOG),
            "minimum(x*u_n on rim)": 1 / LOG,
            "mean(x*n_x on hole)": -0.15,
            "integral(exp(-1e8*((x - 0.6)^2 + y^2))*u)*1e8/pi": np.log(0.6) / LOG,
        },
    ),
    "square bar": (
        problem(SQUARE, "laplacian(u) = -1", "u = 0 on boundary"),
        {
            "integral(u)": 1 / 12 - 16 / np.pi**5 * np.sum(np.tanh(ODD * np.pi / 2) / ODD**5),
            "integral(u_n on left, top)": -0.5,
        },
    ),
    "ball": (
        problem({"r": [0, 2]}, "laplacian(u) = -6", "u(2) = 0", geometry="spherical"),
        {"integral(u)": 4 * np.pi * (32 / 3 - 32 / 5), "integral(u_n on boundary)": -64 * np.pi, "maximum(u)": 4},
    ),
    "half line": (
        problem({"x": [0, "inf"]}, "u'' = u", "u(0) = 1; u(inf) = 0"),
        {"integral(u^2)": 0.5, "maximum(x*u)": 1 / np.e, "integral(x^2*u)": 2},
    ),
    "complex": (
        problem(LINE, "u' = i*u", "u(0) = 1"),
        {"integral(u)": (np.exp(1j) - 1) / 1j, "maximum(im(u))": np.sin(1)},
    ),
    "twin peaks": (
        problem(LINE, "u'' = 0", "u(0) = 1; u(1) = 1.01"),
        {"maximum(u*(exp(-1e6*(x - 0.8)^2) + exp(-400*(x - 0.2)^2)))": 1.008 + 0.01**2 / (4e6 * 1.008)},
    ),
    "poles, kinks and thresholds": (
        problem(*ARCH),
        {
            "integral(1/sqrt(u))": np.pi,
            "integral(log(u))": -2,
            "mean(where(u > 0.2, 1, 0))": np.sqrt(0.2),
            "mean(where(u > 0.25 - 1e-4, 1, 0))": 0.02,
            "integral(abs(u'))": 0.5,
        },
    ),
    "peaks in a plane": (
        problem(PLANE, "laplacian(u) = 0", "u = x on boundary"),
        {
            "maximum(u^2 + 2*exp(-1e8*(x^2 + (y - 0.43)^2)))": 2,
            "maximum(where(x^2 + y^2 < 0.25, u + y, 0))": np.sqrt(0.5),
            "integral(1 on boundary)": 8,
        },
    ),
    "mode": (
        problem(LINE, "-u'' = E*u", "u(0) = 0; u(1) = 0", eigenvalue="E"),
        {"integral(u'^2)": np.pi**2, "sqrt(E)": np.pi},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_values_and_their_errors(name):
    mapping, truths = CASES[name]
    quantities = {f"q{index}": text for index, text in enumerate(truths)}
    solution = cmfn_cli.solve(mapping | {"quantities": quantities}, method="newton")
    assert solution.converged, solution.metrics["message"]
    for key, text in quantities.items():
        error = abs(solution.quantities[key] / truths[text] - 1)
        assert error < min(1e-6, max(3 * solution.metrics["quantities"][key]["estimated_error"], 1e-11)), text


def test_curves_places_vectors_and_zeros():
    quantities = {"heat": "integral(u)", "top": "maximum(x*u(x, 0))", "net": "u_x(0, 0.1) + u_x(1, 0.1)"}
    solution = solve(*HEAT, quantities=quantities | {"twice": "2*heat", "push": "integral(u(x, 0)*[1, 2])"})
    found = solution.metrics["quantities"]
    assert solution.converged
    truth = 4 / np.pi * np.exp(-(np.pi**2) * np.array(found["twice"]["along"]["t"]))
    np.testing.assert_allclose(solution.quantities["twice"], truth, atol=1e-8)
    assert np.tan(np.pi * found["top"]["at"]["x"]) == pytest.approx(-np.pi * found["top"]["at"]["x"], abs=1e-4)
    assert abs(found["net"]["value"]) <= found["net"]["absolute_error"] < 1e-7
    assert solution.quantities["push_2"] == pytest.approx(4 / np.pi)


def test_the_solver_refines_for_a_quantity():
    mapping = problem(SQUARE, "laplacian(u) = -1", "u = 0 on boundary")
    loose = cmfn_cli.solve(mapping, method="newton", tolerance=1e-2)
    assert loose.quantity("u_xx(0.01, 0.01)").estimated_error > 1e-2 or loose.estimated_error < 1e-6
    tight = cmfn_cli.solve(mapping | {"quantities": {"bend": "u_xx(0.01, 0.01)"}}, method="newton", tolerance=1e-5)
    assert tight.converged
    assert tight.quantities["bend"] == pytest.approx(-0.5, rel=1e-5)  # by symmetry


def test_an_infinite_stress_is_not_converged():
    quantities = {"stress": "maximum(abs(grad(u)))"}
    solution = solve(
        PLANE,
        "laplacian(u) = -1",
        "u = 0 on boundary",
        shapes={"ell": ELL},
        region="ell",
        quantities=quantities,
        tolerance=1e-3,
    )
    assert solution.status == "unresolved"
    assert "'stress' has no sure digit" in solution.metrics["message"]
    assert solution.estimated_error < 1e-3


@pytest.mark.parametrize(
    ("parts", "text"),
    [
        (ARCH, "1000 + integral(1/u)"),
        (ARCH, "integral(1/(u - 0.2))"),
        (({"x": [0, "inf"]}, "u' = -u^2", "u(0) = 1"), "integral(u)"),
        ((LINE, "u'' = 2500*u", "u(0) = 1; u'(1) = 0"), "log(abs(u(0.9)))"),  # lost in rounding
        ((HEAT[0], HEAT[1], "u = 0 on boundary; u(x, 0) = 1"), "maximum(maximum(u))"),  # polynomials overshoot a jump
    ],
)
def test_what_has_no_sure_value_is_not_converged(parts, text):
    solution = solve(*parts, quantities={"q": text}, tolerance=1e-2)
    assert (solution.status, "'q' has" in solution.metrics["message"]) == ("unresolved", True)


def test_an_area_above_a_threshold_and_a_least_value_of_zero():
    quantities = {"area": "integral(where(u > 0.99, 1, 0))", "least": "minimum(u + 1)"}
    solution = solve(PLANE, "laplacian(u) = -4", "u = 1 - x^2 - y^2 on boundary", quantities=quantities, tolerance=1e-2)
    area = solution.metrics["quantities"]["area"]
    assert solution.converged
    assert abs(area["value"] - 0.01 * np.pi) < area["absolute_error"]
    assert solution.quantities["least"] == pytest.approx(0, abs=1e-9)


def test_a_line_through_a_hole_has_no_values_there():
    solution = cmfn_cli.solve(CASES["coaxial cable"][0], method="newton")
    line = solution.quantity("u(x, 0)")
    x = np.abs(line.along["x"])
    assert np.isnan(line.value[x < 0.29]).all()
    np.testing.assert_allclose(line.value[x > 0.31], np.log(x[x > 0.31]) / LOG, atol=1e-9)
    assert solution.quantity("maximum(u(0, y))").value == pytest.approx(1)


def test_quantities_that_run_out_of_time_are_not_converged(monkeypatch):
    def endless(*_):
        while True:
            time.sleep(0.01)

    monkeypatch.setattr(Solution, "estimate", endless)
    solution = cmfn_cli.solve(problem(*ARCH, quantities={"q": "integral(u)"}), method="newton", max_seconds=2)
    assert (solution.status, solution.metrics["quantities"]["q"]["value"]) == ("time_limit", None)


def test_an_integral_does_not_drop_a_point_load():
    with pytest.raises(cmfn_cli.InputError, match="holds a delta"):
        solve(LINE, "-u'' = delta(x - 0.3)", "u(0) = 0; u(1) = 0", quantities={"load": "integral(-u'')"})


def test_a_change_beyond_the_earlier_estimate_raises_the_later_one():
    assert compared(Estimate(1.1, 1e-4, 1.0), Estimate(1.0, 1e-3, 1.0), 10.0).absolute_error >= 0.01
    assert compared(Estimate(1.0, 1e-4, 1.0), Estimate(1.0, 1e-3, 1.0), 10.0).absolute_error == pytest.approx(1e-4 / 30)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("u", "still depends on x, t"),
        ("u(2, 0)", "x = 2 is outside"),
        ("integral(u on rim)", "rim"),
        ("u_n", "normal derivative"),
        ("maximum(u, 1)", "max"),
        ("maximum(i*u)", "complex"),
        ("integral(maximum(u), t, 0, 0.5)", "varies with t"),
    ],
)
def test_mistakes_name_their_line(cmfn, file, text, says):
    path = file(problem(*HEAT, quantities={"q": text}))
    for command in ("check", "solve"):
        ran = cmfn(command, path)
        assert ran.code == 2
        assert says in ran.err
        assert f":{len(path.read_text().splitlines())}:" in ran.err


def test_the_summary_leads_with_them_and_eval_takes_them(cmfn, file):
    ran = cmfn("solve", file(problem(*HEAT, quantities={"probe": "u(0.5, 0)"})), "--no-plots", "--out", "out")
    assert ran.out.splitlines()[1].split()[:2] == ["probe", "1"]
    ran = cmfn(
        "eval", "out", "--at", "x=0.1,t=0.5", "--expr", "integral(u)", "--expr", "probe", "--expr", "maximum(u(x, 0))"
    )
    assert [ran.columns[text][0] for text in ("integral(u)", "probe")] == pytest.approx([2 / np.pi * DECAY, 1])
    assert "maximum(u(x, 0)) is 1 at x = 0.5 (estimated error" in ran.err
    loaded = cmfn_cli.load("out")
    assert loaded.quantities == pytest.approx({"probe": 1})
    assert loaded.quantity("mean(u(x, 0))").value == pytest.approx(2 / np.pi)
