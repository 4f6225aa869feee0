"""Functions and constants from readings that closed forms have made."""

import numpy as np
import pytest
from helpers import LINE, SQUARE, STRIP, problem, relative

import cmfn_cli
from benchmarks import trust
from benchmarks.families import draw
from cmfn_cli import InputError
from cmfn_cli.algebra.evidence import Regression

X = np.linspace(0, 1, 41)


@pytest.fixture
def fit(tmp_path):
    def solve(stated, sought, noise=0.0, **columns):
        name = list(columns)[-1]
        columns[name] = columns[name] + noise * np.random.default_rng(0).normal(size=len(columns[name]))
        np.savetxt(
            path := tmp_path / "data.csv",
            np.column_stack(list(columns.values())),
            "%.17g",
            ",",
            header=",".join(columns),
            comments="",
        )
        return cmfn_cli.solve(stated | {"fit": sought, "data": str(path)}, out=tmp_path / "out", plots=False)

    return solve


def test_the_bands_cover_the_truth_about_as_often_as_they_claim():
    rows = [
        trust.judged(draw(name, level, 1), 60) for name in ("fitted_conductivity", "fitted_load") for level in range(12)
    ]
    assert {(row.status, row.verdicts) for row in rows} == {("converged", "")}
    assert 0.58 < np.mean([row.within_one for row in rows]) < 0.85  # a normal distribution has 0.68 and 0.95
    assert np.mean([row.within_two for row in rows]) > 0.9


def test_readings_without_noise_give_many_digits(fit):
    solution = fit(problem(LINE, "u'' = q*u", "u(0) = 1; u(1) = e"), {"q(x)": 0}, x=X, u=np.exp(X**2))
    assert solution.converged and relative(solution.evaluate("q", X), 2 + 4 * X**2) < 1e-6


def test_a_conductivity_of_the_unknown_beside_a_constant(fit, cmfn):
    stated = problem(LINE, "diff(k(u)*u', x) = 0", "u(0) = c; k(u(1))*u'(1) = 4")
    solution = fit(stated, {"k(u)": 1, "c": 0.5}, 1e-4, x=X, u=np.sqrt(1 + 8 * X))  # k = u
    assert solution.fitted["c"] == pytest.approx(1, abs=4 * solution.metrics["fitted"]["c"]["standard_error"])
    columns = cmfn("eval", "out", "--grid", 9, "--expr", "k(2)").columns
    assert list(columns) == ["x", "u", "k", "k_error", "k(2)"]
    assert columns["k"] == pytest.approx(columns["u"], rel=0.01) and columns["k(2)"] == pytest.approx(2, rel=2e-3)


def test_a_boundary_flux_in_time(fit):
    stated = problem(STRIP, "u_t = u_xx", "u_x(0, t) = 0; u_x(1, t) = q(t); u(x, 0) = cosh(x)")
    solution = fit(stated, {"q(t)": 0}, 1e-4, x=0 * X + 0.9, t=X, u=np.cosh(0.9) * np.exp(X))
    assert solution.converged and relative(solution.evaluate("q", 1, X), np.sinh(1) * np.exp(X)) < 3e-3


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_where_the_data_do_not_determine_it_is_said(fit, noise):
    solution = fit(problem({"t": [0, 1]}, "u' = f", "u(0) = 0"), {"f(t)": 1}, noise, t=X / 2, u=np.sin(X / 2))
    (warning,) = solution.metrics["warnings"]
    assert "do not determine f" in warning and 0.5 < float(warning.split("for ")[1].split(" <")[0]) < 0.9
    assert solution.evaluate("f_error", 0.95) > 10 * solution.evaluate("f_error", 0.25)


def test_the_evidence_is_the_gaussian_density_of_the_data():
    from scipy.stats import multivariate_normal

    generator = np.random.default_rng(0)
    table, targets, spreads = generator.normal(size=(9, 4)), generator.normal(size=9), np.array([3, 1, 0.3, 0.1])
    density = multivariate_normal(cov=(table * spreads**2) @ table.T + 0.25 * np.eye(9)).logpdf(targets)
    assert Regression(table, targets).posterior(spreads, 0.5).evidence == pytest.approx(
        density + 4.5 * np.log(2 * np.pi)
    )


@pytest.mark.parametrize(
    ("equation", "sought", "says"),
    [
        ("u'' = 1", {"f(x)": 0}, "in no equation"),
        ("u'' = integral(f(s)*u(s), s, 0, 1)", {"f(x)": 0}, "inside an integral"),
        ("u'' = f(x, u, u', x^2)", {"f(a, b, c, d)": 0}, "limit of 3"),
        ("u'' = f + f_error", {"f(x)": 0, "f_error": 1}, "f_error"),
    ],
)
def test_what_is_refused_is_named(fit, equation, sought, says):
    with pytest.raises(InputError, match=says):
        fit(problem(LINE, equation, "u = 0 on boundary"), sought, x=X, u=X)


def plate(x, y):
    """-2 laplacian(u) + 30 u = 1, with cold edges."""
    odd = np.pi * np.arange(1, 400, 2)
    weights = 16 / np.outer(odd, odd) / (2 * np.add.outer(odd**2, odd**2) + 30)
    return np.einsum("mn,pm,pn->p", weights, np.sin(np.outer(x, odd)), np.sin(np.outer(y, odd)))


@pytest.mark.parametrize(("source", "status"), [("1", "converged"), ("q", "not_identifiable")])
def test_constants_of_a_plate(fit, source, status):
    x, y = np.random.default_rng(0).uniform(size=(2, 200))
    stated = problem(SQUARE, f"-k*laplacian(u) + r*u = {source}", "u = 0 on boundary")
    solution = fit(stated, {"k": 1, "r": 5} | ({"q": 2} if source == "q" else {}), 1e-4, x=x, y=y, u=plate(x, y))
    assert solution.status == status
    assert solution.fitted["r"] / solution.fitted["k"] == pytest.approx(15, rel=0.05)


def test_a_function_that_trades_off_against_a_constant_is_named(fit):
    solution = fit(
        problem(LINE, "-diff(k*u', x) = q", "u = 0 on boundary"), {"k(x)": 1, "q": 1}, 1e-4, x=X, u=X * (1 - X)
    )
    assert "do not determine k on 100%" in solution.metrics["warnings"][0]
