import numpy as np
import pytest
from scipy import special

from cmfn_cli import InputError
from cmfn_cli.model.fields import Function, Patch, evaluate
from cmfn_cli.problem.expressions import Reading
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading.text import Text
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.symbols import number

X, Y = POINT = 0.7, 0.4
U = np.sin(X) * np.exp(2 * Y)
U_X = np.cos(X) * np.exp(2 * Y)


def value(text, coordinates=("x", "y"), **parameters):
    """The text's value at POINT, for u = sin(x) exp(2y), or sin(x) in one dimension."""
    axes = tuple(range(len(coordinates)))
    scope = Scope(Names(coordinates, ("u",)), axes, {name: number(given) for name, given in parameters.items()})
    u = Reading(Text.given("*".join([f"sin({coordinates[0]})", "exp(2*y)"][: len(axes)]), "u"), scope).smooth()
    return evaluate(
        Reading(Text.given(text, "text"), scope).smooth(), Patch((Function(u),)), np.array([POINT[: len(axes)]])
    )[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("2**-x", 2**-X),
        ("1e-3 + .5 + 1/2", 1.001),
        ("x/y/2", X / Y / 2),
        ("x - -y", X + Y),
        ("2x y", 2 * X * Y),
        ("x(1 - x)^2", X * (1 - X) ** 2),
        ("u(1 - u)", U * (1 - U)),
        ("(1 + x)(1 - y)", (1 + X) * (1 - Y)),
        ("sin(x)^2 + cos^2(x)", 1),
        ("e^(-x) + 2e^x", np.exp(-X) + 2 * np.exp(X)),
        ("exp((x - 1)/1.5e-4) + 1", 1),
        ("2πx − 3·y × x² ÷ 2", 2 * np.pi * X - 1.5 * Y * X**2),
        ("√x + |y − 1| + x⁻¹", X**0.5 + 0.6 + 1 / X),
        ("u_xxy", -2 * U),
        ("u_{xx}", -U),
        ("du/dx + d^2u/dy^2", U_X + 4 * U),
        ("∂u/∂x + ∂²u/∂x∂y", 3 * U_X),
        ("2du/dx", 2 * U_X),
        ("d/dx(x*u) + d(u^2)/dy", U + X * U_X + 4 * U**2),
        ("diff(u, x, 2, y)", -2 * U),
        ("∇²u + Δu + laplacian(u)", 9 * U),
        ("div(x*grad(u))", 3 * X * U + U_X),
        ("∇·(x∇u)", 3 * X * U + U_X),
        ("dot(grad(u), grad(u))", U_X**2 + 4 * U**2),
        ("u(0.2, y) + u_x(x=0)", (np.sin(0.2) + 1) * np.exp(2 * Y)),
        ("where(0.5 < x < 0.6 or y <= 0.4, 1, 2) + where(x > 0.5 and y > 0.5, 10, 20)", 21),
        ("min(x, y, 0.5) + max(x, y) + sign(-x)", 0.1),
        ("besselj(1, x) + besselk(0.5, y)", special.jv(1, X) + special.kv(0.5, Y)),
        (
            "diff(airyai(x) + gamma(x) + erf(x), x)",
            special.airy(X)[1] + special.gamma(X) * special.psi(X) + 2 * np.exp(-(X**2)) / np.pi**0.5,
        ),
        ("tan(x + pi/2)", -1 / np.tan(X)),
    ],
)
def test_reads_as_a_textbook_does(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("text", ["u u''", "u·u″", "u’’ u", 'u"*u', "(u')' u", "u(x)*u''(x)"])
def test_primes(text):
    assert value(text, ("x",)) == pytest.approx(-(np.sin(X) ** 2))


@pytest.mark.parametrize("name", ["E", "I", "S", "N", "e", "pi", "beta", "gamma", "lambda", "delta", "u_0"])
def test_a_declared_name_wins(name):
    assert value(f"{name}*x + {name}(1 + x)", **{name: 3}) == pytest.approx(3 + 6 * X)


def test_declared_names_are_not_leibniz():
    assert value("du/dx", du=6, dx=2) == 3


def test_greek_letters_and_their_spellings_agree():
    assert value("νu + ν + nu", nu=2) == pytest.approx(2 * U + 4)
    assert value("u_theta + ∂u/∂θ", ("θ", "y")) == pytest.approx(2 * U_X)


@pytest.mark.parametrize(
    ("text", "says", "column"),
    [
        ("1/2x", "ambiguous", 3),
        ("e^2x", "ambiguous", 1),
        ("sin^-1(x)", "ambiguous", 1),
        ("x + sinn(x)", "Did you mean 'sin'", 5),
        ("1 + xy", "x*y", 5),
        ("sin x", "sin(x)", 1),
        ("u'", "several coordinates", 1),
        ("x + 0,5", "decimal comma", 6),
        ("1 000", "no sign", 3),
        ("(x + 1", "not closed", 7),
        ("grad(u)", "vector", 1),
        ("2 + sqrt(-1)", "i*sqrt(2)", 5),
        ("integral(u, x)", "two bounds", 1),
        ("x/0", "not finite", 3),
        ("__import__('os')", "not expected", 12),
    ],
)
def test_mistakes_name_their_cause_and_column(text, says, column):
    with pytest.raises(InputError) as raised:
        value(text)
    assert says in str(raised.value)
    assert raised.value.place.column == column
