"""Fits and eigenvalues."""

import numpy as np
import pytest
from helpers import ELL, LINE, PLANE, disk, problem, solve
from scipy.special import jn_zeros

import cmfn_cli
from cmfn_cli import InputError


@pytest.fixture
def data(file):
    def write(**columns):
        rows = "\n".join(",".join(map(repr, row)) for row in np.transpose(list(columns.values())).tolist())
        return str(file(",".join(columns) + "\n" + rows, "data.csv"))

    return write


def test_constants_of_very_different_sizes_from_one_observed_unknown(data):
    t = np.linspace(1e3, 9e4, 12)
    readings = data(t=t, b=2e9 * 3e-5 / (8e-5 - 3e-5) * (np.exp(-3e-5 * t) - np.exp(-8e-5 * t)))
    solution = solve(
        {"t": [0, 1e5]},
        "a' = -3e-5*a; b' = 3e-5*a - k*b",
        "a(0) = A; b(0) = 0",
        "a, b",
        fit={"k": 1e-5, "A": 1e8},
        data=readings,
    )
    assert solution.converged
    assert solution.fitted == pytest.approx({"k": 8e-5, "A": 2e9}, rel=1e-9)


def test_a_constant_that_must_change_sign_across_many_windows(data):
    t = np.linspace(1, 80, 30)
    solution = solve(
        {"t": [0, 80]}, "u'' + u = g", "u(0) = 0; u'(0) = 0", fit={"g": 1}, data=data(t=t, u=-2 * (1 - np.cos(t)))
    )
    assert solution.converged
    assert solution.fitted["g"] == pytest.approx(-2, rel=1e-10)


def test_a_frequency_is_found_past_local_minima(data):
    t = np.linspace(0.2, 20, 60)
    solution = solve(
        {"t": [0, 20]}, "u'' + k*u = 0", "u(0) = 1; u'(0) = 0", fit={"k": 1}, data=data(t=t, u=np.cos(2 * t))
    )
    assert solution.fitted["k"] == pytest.approx(4, rel=1e-10)
    assert not solution.metrics["warnings"]


def test_noise_does_not_bend_the_equation_and_standard_errors_cover(data):
    x, rng, scores = np.linspace(0.1, 1, 25), np.random.default_rng(0), []
    sigma = 0.01 + 0.05 * x
    for run in range(40):
        spread = {"sigma": sigma} if run % 2 else {}
        readings = data(x=x, u=np.cosh(2 * x) + rng.normal(0, sigma if spread else 0.03, 25), **spread)
        solution = solve(LINE, "u'' = k*u", "u(0) = 1; u'(0) = 0", fit={"k": 3}, data=readings)
        assert np.abs(solution.evaluate("u'' - k*u", x)).max() < 1e-9
        scores.append((solution.fitted["k"] - 4) / solution.metrics["fitted"]["k"]["standard_error"])
    # For 40 normal scores, each of these holds 99 times in 100.
    assert 20 <= np.sum(np.abs(scores) < 1) <= 35
    assert np.sum(np.abs(scores) < 2) >= 34


def test_constants_that_the_data_cannot_tell_apart(data):
    x = np.linspace(0.1, 1, 9)
    solution = solve(
        LINE, "u' = -a*b*u + c", "u(0) = 1", fit={"a": 1, "b": 1, "c": 1}, data=data(x=x, u=np.exp(-3 * x))
    )
    assert solution.status == "not_identifiable"
    assert "cannot tell a and b apart" in solution.metrics["message"]


def test_data_outside_the_domain_are_refused(data):
    with pytest.raises(InputError, match=r"data\.csv:3:1: this point is outside"):
        solve(LINE, "u' = -k*u", "u(0) = 1", fit={"k": 1}, data=data(x=[0.5, 2.0], u=[1.0, 1.0]))


ENDS = "u(0) = 0; u(1) = 0"
SPECTRA = {
    "oscillator": (({"x": [-10, 10]}, "-u'' + x^2*u = E*u", "u(-10) = 0; u(10) = 0"), {}, [1, 3, 5, 7, 9, 11]),
    "hydrogen": (({"r": [0, 120]}, "-u''/2 - u/r = E*u", "u(0) = 0; u(120) = 0"), {}, [-1 / 2, -1 / 8, -1 / 18]),
    "zero": ((LINE, "u'' + E*u = 0", "u'(0) = 0; u'(1) = 0"), {}, [0, np.pi**2]),
    "buckling": ((LINE, "u'''' + E*u'' = 0", ENDS + "; u'(0) = 0; u'(1) = 0"), {}, [4 * np.pi**2]),
    "double": (({"x": [0, "2*pi"]}, "-u'' = E*u", []), {"periodic": "x"}, [0, 1, 1, 4, 4]),
    "bound to a wall": ((LINE, "-u'' = E*u", "u'(0) = -30*u(0); u(1) = 0"), {}, [-900]),
    "none skipped": ((LINE, "-u'' = E*u", ENDS), {}, (np.pi * np.arange(1, 26)) ** 2),
    "disk": (
        (PLANE, "-laplacian(u) = E*u", "u = 0 on rim"),
        {"shapes": {"rim": disk(1)}, "region": "rim"},
        [jn_zeros(order, 1)[0] ** 2 for order in (0, 1, 1, 2, 2)],
    ),
}


@pytest.mark.parametrize("kind", SPECTRA)
def test_the_lowest_eigenvalues(kind):
    parts, more, expected = SPECTRA[kind]
    solution = solve(*parts, **more, eigenvalue={"name": "E", "count": len(expected)})
    assert solution.converged
    assert solution.eigenvalues == pytest.approx(expected, rel=1e-9, abs=1e-10)


def test_the_l_shaped_drum_and_its_norm():
    solution = solve(
        PLANE,
        "-laplacian(u) = E*u",
        "u = 0 on a",
        shapes={"a": ELL},
        region="a",
        eigenvalue={"name": "E"},
        tolerance=1e-6,
    )
    assert solution.eigenvalues == pytest.approx([9.6397238440219], rel=1e-7)
    x, y = np.meshgrid(*[np.linspace(-0.995, 0.995, 200)] * 2)
    assert np.nansum(solution(x, y) ** 2) * 1e-4 == pytest.approx(1, abs=1e-4)


def test_eigenvalues_near_a_value_and_their_modes(cmfn, file):
    mapping = problem(LINE, "-u'' = E*u", ENDS, eigenvalue={"name": "E", "count": 3, "near": 4000})
    assert cmfn("solve", file(mapping)).code == 0
    assert cmfn_cli.load("outputs/case").eigenvalues == pytest.approx((np.pi * np.array([19, 20, 21])) ** 2, rel=1e-11)
    columns = cmfn("eval", "outputs/case", "--mode", 2, "--expr", "u'' + E*u").columns
    np.testing.assert_allclose(columns["u"], 2**0.5 * np.sin(20 * np.pi * columns["x"]), atol=1e-9)
    assert np.abs(columns["u'' + E*u"]).max() < 1e-5
    assert "Choose from 1 to 3" in cmfn("eval", "outputs/case", "--mode", 4).err


def test_complex_eigenvalues_are_not_passed_off_as_real():
    solution = solve({"x": [0, "2*pi"]}, "-u'' + 3*u' = E*u", [], periodic="x", eigenvalue={"name": "E", "count": 3})
    assert solution.eigenvalues == pytest.approx([0, 1 + 3j, 1 - 3j], abs=1e-9)
