import numpy as np
import pytest
from helpers import PROBLEMS
from scipy.optimize import brentq

import cmfn_cli
from benchmarks.paper import ERRORS


def rms_error(name, **settings):
    solution = cmfn_cli.solve(PROBLEMS / f"{name}.yaml", **settings)
    return solution, next(iter(solution.metrics["errors"].values()))


@pytest.mark.parametrize("name", ERRORS)
def test_lbfgs_alone_beats_the_paper_and_knows_its_error(name):
    solution, error = rms_error(name, method="lbfgs")
    assert error["rms"] < ERRORS[name]
    assert error["relative_l2"] < solution.estimated_error < 2 * error["relative_l2"]
    assert solution.converged == (solution.estimated_error <= 1e-6)


@pytest.mark.parametrize("name", ERRORS)
def test_the_default_gives_twelve_digits_from_one_network(name):
    solution, error = rms_error(name)
    assert solution.converged
    assert error["rms"] < 1e-12
    assert [stage["name"] for stage in solution.metrics["stages"]][:2] == ["lbfgs", "newton"]
    assert solution.metrics["representation"] == "one network"


def test_the_penalty_baseline_misses_the_boundary():
    solution, error = rms_error("laplace", method="penalty", iterations=200)
    assert 1e-5 < error["rms"] < 0.05
    assert {condition["enforced"] for condition in solution.metrics["conditions"]} == {"fitted"}
    assert max(condition["max_violation"] for condition in solution.metrics["conditions"]) > 1e-4
    assert not solution.converged


def test_the_boundary_layers_derivatives_up_to_the_eighth(cmfn):
    assert cmfn("solve", PROBLEMS / "boundary_layer.yaml", "--no-plots").code == 0
    expressions = [f"diff(u, x, {order})" for order in range(1, 9)]
    columns = cmfn("eval", "outputs/boundary_layer", "--grid", 101, *(f"--expr={text}" for text in expressions)).columns
    c = brentq(lambda c: 1 - 2 / (1 + c) - np.exp(-2 * c), 1, 2, xtol=1e-16)
    derivative = np.polynomial.Polynomial([0, -c])  # u = -c tanh(c (x - 1)), as a polynomial in the tanh
    for text in expressions:
        derivative = c * derivative.deriv() * np.polynomial.Polynomial([1, 0, -1])
        exact = derivative(np.tanh(c * (columns["x"] - 1)))
        assert np.abs(columns[text] - exact).max() < 1e-3 * np.abs(exact).max()


@pytest.mark.parametrize(
    ("trial", "says"),
    [("{G: 1 - x^2/2}", "G does not satisfy u(1) = 0"), ("{w: x}", "breaks u(1) = 0"), ("{w: 0}", "zero everywhere")],
)
def test_a_trial_that_breaks_the_conditions_is_refused(cmfn, file, trial, says):
    ran = cmfn("solve", file((PROBLEMS / "boundary_layer.yaml").read_text() + f"trial: {trial}"))
    assert ran.code == 2
    assert says in ran.err


def test_a_weight_that_pins_a_slope_warns_and_runs(cmfn, file):
    ran = cmfn("solve", file((PROBLEMS / "boundary_layer.yaml").read_text() + "trial: {w: x^2*(1 - x)}"), "--no-plots")
    assert "w also pins the slope at u(0) = 1" in ran.err
    assert ran.code == 3
    assert cmfn_cli.load("outputs/case").evaluate("u'", 0) == pytest.approx(-1)


def test_a_good_trial_is_used(file):
    solution = cmfn_cli.solve(file((PROBLEMS / "integral.yaml").read_text() + "trial: {G: exp(-x), w: 1 - exp(-x)}"))
    assert solution.metrics["errors"]["y"]["rms"] < 1e-10
    assert solution.names.text(solution.outcome.fields.functions[0].lift) == "exp(-x)"


def test_a_seed_repeats_its_result_and_exact_plays_no_part(file):
    text, x = (PROBLEMS / "boundary_layer.yaml").read_text(), np.linspace(0, 1, 50)
    runs = [(text, 1), (text.replace("exact: ", "exact: 7 + "), 1), (text, 2)]
    first, again, other = (cmfn_cli.solve(file(content), seed=seed) for content, seed in runs)
    assert (first(x) == again(x)).all()
    assert first.estimated_error == again.estimated_error
    assert (first(x) != other(x)).any()
