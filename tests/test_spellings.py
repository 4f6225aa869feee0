"""Things side by side are read as people mean them, or else the doubt is named."""

import numpy as np
import pytest
from helpers import LINE, SQUARE, STRIP, problem, solve

import cmfn_cli
from cmfn_cli import InputError
from cmfn_cli.model.fields import Function, Patch, evaluate
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading.text import Text

X, T = 0.7, 0.4
S, C = np.sin(X), np.cos(X)
G = np.exp(2 * T)
NAMES = {
    "parameters": {"k": 3, "L": 0.5, "λ": 5, "ΔT": 11},
    "definitions": {
        "c": 7,
        "f": "1 + x^2",
        "g(x)": "x^3",
        "K(u)": "1 + u^2",
        "D": "u^3",
        "F(z)": "cos(z)",
        "P(k, w)": "k*F(w) + u",
    },
}
ON_A_LINE = read_problem(problem(LINE, "u' = 0", "u(0) = 0", **NAMES)), "sin(x)", [X]
IN_TIME = read_problem(problem(STRIP, "u_t = 0", "u(x, 0) = 0", **NAMES)), "sin(x)*exp(2*t)", [X, T]
IN_A_PLANE = read_problem(problem(SQUARE, "u_y = 0", "u(x, 0) = 0", **NAMES)), "sin(x)*exp(2*y)", [X, T]


def reading(text, setting):
    """The text's value at the setting's point, with the setting's formula for u, and any warnings."""
    read, formula, point = setting
    scope = Scope(read.names, read.domain.space, read.vocabulary)
    u, expression = (Reading(Text.given(each, "text"), scope).smooth() for each in (formula, text))
    return evaluate(expression, Patch((Function(u),)), np.array([point]))[0], scope.warnings


CLEAR = [
    (ON_A_LINE, ["d/dx u(x)", "du(x)/dx", "(du/dx)(x)", "(d/dx)(u)", "∂ₓu", "u(x)_x", "d sin(x)/dx", "u̇"], C),
    (ON_A_LINE, ["d^2/dx^2 u", "d/dx d/dx u", "d/dx du/dx", "∂_x^2 u", "∂²ₓu", "(d/dx)^2 u", "du'/dx", "ü"], -S),
    (ON_A_LINE, ["Derivative(u(x), x, 2)", "Derivative(u(x), (x, 2))", "d²u(x)/dx²", "Δu", "∇²u(x)"], -S),
    (ON_A_LINE, ["d/dx x^2", "d/dx (1 + x)^2 - 2", "d/dx x^2/2*2", "f'(x)", "g'(x)/(1.5x)"], 2 * X),
    (ON_A_LINE, ["u^2(x)", "u²(x)", "u''(x)^2", "u''^2(x)", "sin^2(x)", "|u(x)|u(x)", "u**(2)"], S**2),
    (ON_A_LINE, ["∂_x u^2", "du^2/dx", "(u^2)_x", "d(u^2)/dx", "2u d/dx u", "(d/dx u)*2u", "d/dx K(u)"], 2 * S * C),
    (ON_A_LINE, ["du/dx(L)", "du(L)/dx", "d/dx u(L)", "u(L)'", "diff(u(L), x)", "(du/dx)(x=L)"], np.cos(0.5)),
    (ON_A_LINE, ["(k*u')(0)", "k(0)*(du/dx)(0)", "d/dx g(1)", "(k*u)'(0)"], 3),
    (ON_A_LINE, ["e^u(x)", "e^sin(x)", "e^|u|"], np.exp(S)),
    (ON_A_LINE, ["2^u(x)"], 2**S),
    (ON_A_LINE, ["u^k(x)", "D(u)", "D(x)"], S**3),
    (ON_A_LINE, ["1/u(x)", "u/u^2(x)"], 1 / S),
    (ON_A_LINE, ["√u(x)", "√sin(x)", "√2 √(u/2)"], S**0.5),
    (ON_A_LINE, ["e⁻²ˣ"], np.exp(-2 * X)),
    (ON_A_LINE, ["2½"], 2.5),
    (ON_A_LINE, ["c(x)", "c(0)"], 7),
    (ON_A_LINE, ["kΔT"], 33),
    (ON_A_LINE, ["u^2(1 - x)"], S**2 * (1 - X)),
    (ON_A_LINE, ["d/dx(x*u)/x"], S / X + C),
    (ON_A_LINE, ["F(2x)", "F'(2x - pi/2)", "F^2(x) - F'(x)^2", "P(1, 2x) - u"], np.cos(2 * X)),
    (ON_A_LINE, ["d/dx F(u)"], -np.sin(S) * C),
    (ON_A_LINE, ["K'(u)", "D''(u)/3"], 2 * S),
    (IN_TIME, ["∂u(x,t)/∂t", "∂/∂t u(x, t)", "u(x, t)_t", "∂t u", "u̇(x, t)", "ü/2", "K'(u)"], 2 * S * G),
    (IN_TIME, ["u_x^2(x, t)", "(u_x)^2(x, t)"], (C * G) ** 2),
    (IN_TIME, ["∂u(L, t)/∂x", "∂/∂x u(L, t)", "(u_x)(L, t)", "(k*u)_x(L, t)/k(x, t)"], np.cos(0.5) * G),
    (IN_A_PLANE, ["∇²u(x, y)", "∇·∇u(x, y)", "∇·k∇u/3", "Δ²u/3", "∇⁴u/3"], 3 * S * G),
    (IN_A_PLANE, ["∇²u(L, y)", "laplacian(u)(L, y)"], 3 * np.sin(0.5) * G),
    (IN_A_PLANE, ["∇u·∇u", "|∇u|^2", "∇·u∇u - u∇²u", "∇²u²/2 - uΔu"], (C**2 + 4 * S**2) * G**2),
]


@pytest.mark.parametrize(
    ("text", "setting", "expected"), [(text, setting, value) for setting, texts, value in CLEAR for text in texts]
)
def test_clear_spellings_are_read_without_a_warning(text, setting, expected):
    assert reading(text, setting) == (pytest.approx(expected, rel=1e-13), [])


@pytest.mark.parametrize(
    ("text", "expected", "says"),
    [
        ("k(x)", 3 * X, "as a factor"),
        ("k(u)", 3 * S, "as a factor"),
        ("k(L)", 1.5, "as a factor"),
        ("e(x)", np.e * X, "as a factor"),
        ("(u)(x)", S * X, "as a factor"),
        ("(f + g)(x)", (1 + X**2 + X**3) * X, "as a factor"),
        ("g^2(2x)", 2 * X**7, "as a factor"),
        ("c(u)", 7, "a constant"),
        ("f(1 + k)", 17, "as the argument"),
        ("K (u'')", 1 + S**2, "as the argument"),
        ("u^(4)", S**4, "diff(u, x, 4)"),
        ("u⁽⁴⁾(x)", S**4, "diff(u, x, 4)"),
        ("d/dx (1 - x^2) u'", -2 * X * C, "first bracket only"),
        ("d/dx(u)^2", C**2, "after the derivative"),
        ("d/dx(1 + x)^2", 2 + 2 * X, "before the derivative"),
        ("∇²u x", -S * X, "Add brackets"),
        ("√x u", X**0.5 * S, "one factor only"),
        ("e^-k x", np.exp(-3) * X, "exponent ends"),
        ("2^-λx", X / 32, "exponent ends"),
        ("k'", 0, "is constant"),
        ("K'", 2 * S * C, "K'(...)"),
    ],
)
def test_doubtful_spellings_get_a_warning(text, expected, says):
    value, (warning,) = reading(text, ON_A_LINE)
    assert value == pytest.approx(expected, rel=1e-13)
    assert says in warning


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("d/dx f(x) du/dx", "Add brackets"),
        ("d/dx u*u", "Add brackets"),
        ("d/dx k u", "Add brackets"),
        ("d/dx 1/x", "Add brackets"),
        ("(d/dx + 1)u", "anything to act on"),
        ("d/dx(2*u(0, y))", "already fixed"),
        ("√x(1 - x)", "how far the root reaches"),
        ("e^-λx", "where the exponent ends"),
        ("tan^{-1}(x)", "ambiguous"),
        ("laplacian^2(u)", "ambiguous"),
        ("Δx", "ambiguous"),
        ("u̇", "no coordinate is named t"),
        ("u^2_x", "(u^2)_x"),
        ("F", "needs its arguments"),
        ("P'(1, 2)", "several arguments"),
        ("F(1, 2)", "takes 1 argument"),
        ("k(0,5)", "decimal comma"),
        ("u(y, x)", "Write u(x, y)"),
        ("u(L, x)", "Write u(x, L)"),
    ],
)
def test_ambiguous_spellings_are_refused(text, says):
    with pytest.raises(InputError) as raised:
        reading(text, IN_A_PLANE)
    assert says in str(raised.value)


def residuals(*parts, **more):
    read = read_problem(problem(*parts, **more))
    assert not read.warnings
    return [statement.residual for statement in (*read.equations, *read.conditions)]


def test_dots_and_greek_subscripts():
    rest = {"unknowns": "θ", "parameters": {"m": 2, "c": 3}}
    plain = residuals({"t": [0, 1]}, "m*θ'' + c*θ' = (θ^2)'", "θ(0) = 1; θ'(0) = 0", **rest)
    assert residuals({"t": [0, 1]}, "mθ̈ + cθ̇ = ∂ₜθ²", "θ(0) = 1; θ̇(0) = 0", **rest) == plain
    ring = {"θ": [0, 1]}
    assert residuals(ring, "(u^2)_θ = 1", "u(0) = 1") == residuals(ring, "2*u*u' = 1", "u(0) = 1")


def test_declared_names_win_over_spellings():
    names = {"ẋ": 2, "Δu": 3, "Derivative": 5, "u_x": 7}
    written = residuals(LINE, "du/dx u = ẋ + Δu + Derivative(1 + x) + u_x", "u(0) = 1", parameters=names)
    assert written == residuals(LINE, "u'*u = 17 + 5*x", "u(0) = 1")


def test_a_bracket_after_a_formula_in_a_condition_is_its_place():
    assert residuals(LINE, "u'' = 0", "u^2(1/2) = 1; ((1 + x)*u')(1) = 4") == residuals(
        LINE, "u'' = 0", "u(0.5)^2 = 1; 2*u'(1) = 4"
    )


def test_arguments_follow_the_definition_not_the_domain():
    flux = {"definitions": {"q(t, x)": "t*u_x"}}
    assert residuals(STRIP, "u_x = 1", "q(t, 0) = 1", **flux) == residuals(STRIP, "u_x = 1", "t*u_x(0, t) = 1")


@pytest.mark.parametrize(
    ("definition", "call", "says"),
    [
        ({"L(w)": "diff(w, x)"}, "L(u)", "its own argument"),
        ({"q(u)": "u*u'"}, "q(2*u)", "would not follow"),
        ({"p(x)": "delta(x - 0.5)"}, "p(x - 0.1)", "holds a delta"),
        ({"F(z)": "9^z"}, "F(9^9)", "limit"),
        ({"F(z, z)": "z"}, "1", "given twice"),
        ({"F(z)": "F(z - 1)"}, "1", "circular"),
    ],
)
def test_calls_that_would_lose_something_are_refused(definition, call, says):
    with pytest.raises(InputError, match=says):
        read_problem(problem(LINE, f"u'' = {call}", "u(0) = 0; u(1) = 0", definitions=definition))


def test_a_saved_solution_keeps_its_functions_and_its_geometry(cmfn, file, caplog):
    more = {"geometry": "cartesian", "definitions": {"F(z)": "z^2", "k(u)": "1 + u"}}
    written = file(problem({"r": [0, 1]}, "laplacian(u) = 2", "u(0) = 0; u(1) = 1", **more))
    assert cmfn("solve", written, "--out", "out", "--no-plots").code == 0
    solution = cmfn_cli.load(written.parent / "out")
    assert solution.evaluate("F(3r) + k(2) + laplacian(u)", 0.5) == pytest.approx(2.25 + 3 + 2)
    assert solution.evaluate("u^(2)", 0.5) == pytest.approx(0.5**4)
    assert "read as a power" in caplog.text


def test_an_operator_in_front_solves_the_right_equation():
    assert solve({"t": [1, 2]}, "d/dt u(t) = -u^2(t)", "u(1) = 1")(2) == pytest.approx(0.5)
