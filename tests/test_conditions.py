import numpy as np
import pytest
from helpers import LINE, SQUARE, STRIP, assert_solves, problem, relative, solve
from scipy import special

import cmfn_cli
from cmfn_cli.model.fields import Combination, Function, Patch, Term, evaluate
from cmfn_cli.model.network import fixed_units
from cmfn_cli.problem.checks import probes
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.trial.build import build_trials


def manufactured(seed):
    """A random smooth function, box, operator and mix of conditions, with the function in NumPy."""
    rng = np.random.default_rng(seed)
    names = "xyz"[: [1, 2, 2, 1, 2, 3][seed % 6]]
    low, length = rng.uniform(-3, 3, len(names)).round(2), rng.uniform(0.5, 2, len(names)).round(2)
    wave, growth = (rng.uniform(-1, 1, (2, len(names))) * [[3 / len(names)], [1]] / length).round(2)
    wave_text, growth_text = (
        " + ".join(f"{k}*{name}" for k, name in zip(row, names, strict=True)) for row in (wave, growth)
    )
    fourth = len(names) == 1 and seed % 2
    operator = (
        "@_xxxx + @"
        if fourth
        else f"-div((2 + sin(x))*grad(@)) + {rng.uniform(-1, 1):.2f}*@_x + @ + {seed % 3 // 2}*@^3"
    )
    conditions = []
    for axis, name in enumerate(names):
        for end, outward in ((low[axis], "-"), (round(low[axis] + length[axis], 2), "+")):
            kinds = (
                [["@", "@_x"], ["@", "@_xx"], ["@_xx", "@_xxx"]]
                if fourth
                else [["@"], [f"@_{name}"], [f"2*@ {outward} @_{name}"]]
            )
            conditions += [
                f"{kind.replace('@', 'u')} = {kind.replace('@', 's')} at {name} = {end}"
                for kind in kinds[rng.integers(3)]
            ]
    domain = {name: [start, round(start + span, 2)] for name, start, span in zip(names, low, length, strict=True)}
    equation = f"{operator.replace('@', 'u')} = {operator.replace('@', 's')}"
    definitions = {"s": f"sin({wave_text} + 1) + exp({growth_text})/4"}
    return problem(
        domain, equation, conditions, definitions=definitions
    ), lambda *x: np.sin(wave @ x + 1) + np.exp(growth @ x) / 4


def untrained_violation(mapping):
    read = read_problem(mapping)
    trial = build_trials(read)[0]
    assert not trial.fitted
    network = Combination(fixed_units(read.box, 12, 1.0, 0), np.linspace(-1, 1, 12))
    fields = Patch(tuple(Function(ansatz.lift, (Term(ansatz.form, (network,)),)) for ansatz in trial.ansatz))
    assert np.abs(evaluate(read.equations[0].residual, fields, read.domain.sample(20))).max() > 1e-3
    return max(np.abs(evaluate(c.residual, fields, probes(read, c, 50)[0])).max() for c in read.conditions)


@pytest.mark.parametrize("seed", range(18))
def test_random_conditions_hold_untrained_and_the_solve_recovers_the_function(seed):
    mapping, truth = manufactured(seed)
    assert untrained_violation(mapping) < 1e-11
    assert_solves(cmfn_cli.solve(mapping, method="newton"), truth, 1e-6 if len(mapping["domain"]) == 3 else 1e-10)


BUILT_IN = {
    "inside": (({"x": [0, 2]}, "u'' + u = 0", "u(0.5) = cos(0.5); u'(1.2) = -sin(1.2)"), {}, np.cos),
    "coupled points": (({"x": [0, 2]}, "u'' + u = 0", "u(0) + u(2) = 1 + cos(2); u'(0) = 0"), {}, np.cos),
    "velocity": (
        (STRIP, "u_tt = u_xx", "u = 0 on boundary; u(x, 0) = 0; u_t(x, 0) = pi*sin(pi*x)"),
        {},
        lambda x, t: np.sin(np.pi * x) * np.sin(np.pi * t),
    ),
    "periodic": (({"x": [0, "2*pi"]}, "u'' - u = -2*cos(x)", []), {"periodic": "x"}, np.cos),
    "pinned point": (
        (SQUARE, "laplacian(u) = -2*pi^2*cos(pi*x)*cos(pi*y)", "u_n = 0 on boundary; u(0.5, 0.3) = 4"),
        {},
        lambda x, y: 4 + np.cos(np.pi * x) * np.cos(np.pi * y),
    ),
}


@pytest.mark.parametrize("kind", BUILT_IN)
def test_built_in_conditions(kind):
    parts, more, truth = BUILT_IN[kind]
    assert untrained_violation(problem(*parts, **more)) < 1e-13
    solution = solve(*parts, **more)
    assert_solves(solution, truth, 1e-11)
    assert all(
        entry["enforced"] == "exact" and entry["max_violation"] < 1e-12 for entry in solution.metrics["conditions"]
    )


@pytest.mark.parametrize(
    ("data", "smooth"),
    [
        ("sqrt((x - 0.37)^2)", False),
        ("asin(sin(4*x))", False),
        ("atan2(x - 0.37, -1)", False),
        ("1/(1e-4 + (x - 0.37)^2)", True),
    ],
)
def test_only_smooth_data_are_carried_across_the_domain(data, smooth):
    read = read_problem(problem(STRIP, "u_t = u_xx", f"u(x, 0) = {data}; u(0, t) = {data}; u(1, t) = {data}"))
    assert build_trials(read)[0].builds_in(read.conditions[0]) == smooth


def test_conditions_that_couple_unknowns_are_fitted_and_measured():
    solution = solve(
        LINE, "u' = v; v' = -u", "u(0) + v(0) = 1; u(1)*v(1) = sin(1)*cos(1)", "u, v", guess={"u": "x", "v": 1}
    )
    assert_solves(solution, lambda x: [np.sin(x), np.cos(x)], 1e-12)
    first, second = solution.metrics["conditions"]
    assert first["enforced"] == second["enforced"] == "fitted"
    assert first["max_violation"] == pytest.approx(abs(solution(0).sum() - 1), abs=1e-15)


def test_unknowns_of_different_order_and_size():
    solution = solve(LINE, "u'' = -1e9*v; 1e9*v' = u'", "u(0) = 0; u(1) = sin(1); v(0) = 0", "u, v")
    assert relative(solution(x := np.linspace(0, 1, 9))[1], 1e-9 * np.sin(x)) < 1e-12


def test_thin_layers_at_the_clamped_ends_of_an_eighth_order_equation():
    conditions = "; ".join("u" + "'" * n + f"({end}) = 0" for n in range(4) for end in (-1, 1))
    solution = solve({"x": [-1, 1]}, "1e-6*u_xxxxxxxx - u_xxxxxx = 720", conditions, tolerance=1e-6)
    # u = a + b x^2 + c x^4 + d (exp(1000 (x - 1)) + its mirror image) - x^6; rows are its derivatives at x = 1.
    a, b, c, d = np.linalg.solve([[1, 1, 1, 1], [0, 2, 4, 1e3], [0, 2, 12, 1e6], [0, 0, 24, 1e9]], [1, 6, 30, 120])
    assert_solves(solution, lambda x: a + b * x**2 + c * x**4 + d * np.exp(1e3 * (np.abs(x) - 1)) - x**6, 1e-8)


def test_boundedness_stands_for_a_condition_at_a_singular_end():
    assert_solves(solve({"r": [0, 2]}, "u'' + u'/r + u = 0", "u(2) = besselj(0, 2)"), special.j0, 1e-12)


def test_a_start_where_the_slope_vanishes():
    assert_solves(solve(LINE, "u'' = 1e-9*u^4 - 10", "u'(0) = 0; u'(1) = 0"), lambda x: 1e10**0.25 + 0 * x, 1e-12)


def test_five_dimensions():
    domain, total = {name: [0, 1] for name in "abcde"}, "(a + b + c + d + e)"
    solution = solve(domain, f"-laplacian(u) = 5/4*sin({total}/2)", f"u = sin({total}/2) on boundary", tolerance=1e-5)
    assert_solves(solution, lambda *x: np.sin(sum(x) / 2), 1e-8)


def test_a_clamped_plate_matches_the_tabulated_deflection():
    solution = solve(SQUARE, "laplacian(laplacian(u)) = 1", "u = 0 on boundary; u_n = 0 on boundary", tolerance=1e-7)
    assert solution.converged
    assert solution(0.5, 0.5) == pytest.approx(1.265319e-3, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_units_do_not_matter(seed):
    """One problem in random units: x = a + L s, u = b + U v, and the equation times k."""
    rng = np.random.default_rng(seed)
    length, size, factor = 10.0 ** rng.uniform(-9, 9, 3) if seed else (1.0, 1.0, 1.0)
    start, offset = length * rng.uniform(-20, 20), size * rng.choice([0, 300])
    named = {"a": start, "L": length, "b": offset, "U": size, "k": factor}
    definitions = {"s": "(x - a)/L", "v": "(u - b)/U", "f": "sin(3*s) + s"}
    equation, conditions = (
        "k*(L^2*v'' - v^3) = k*(L^2*f'' - f^3)",
        "u(a) = b; L*v'(a + L) + v(a + L)^3 = 3*cos(3) + 1 + (sin(3) + 1)^3",
    )
    mapping = problem({"x": ["a", "a + L"]}, equation, conditions, parameters=named, definitions=definitions)
    solution, s = cmfn_cli.solve(mapping, method="newton" if seed % 2 else "auto"), np.linspace(0, 1, 101)
    assert solution.converged
    assert relative((solution(start + length * s) - offset) / size, np.sin(3 * s) + s) < 1e-10


def test_units_do_not_matter_in_a_flow():
    """Poiseuille flow of water in a channel of 20 micrometres; v is zero, and must not stop convergence."""
    equations = (
        "1e3*(u*u_x + v*u_y) + p_x = 1e-3*laplacian(u); 1e3*(u*v_x + v*v_y) + p_y = 1e-3*laplacian(v); u_x + v_y = 0"
    )
    conditions = "u = 1e7*y*(2e-5 - y) on boundary; v = 0 on boundary; p(0, 0) = 101325"
    solution = solve({"x": [0, 1e-4], "y": [0, 2e-5]}, equations, conditions, "u, v, p")
    assert solution.converged
    assert solution(5e-5, 1e-5)[[0, 2]] - [0, 101325] == pytest.approx([1e-3, -1], rel=1e-8)
