"""Coordinates, units and foreign notation: what a file leaves in doubt is named, with a form that works."""

import pytest
from helpers import CLEAN, LINE, STRIP, problem

from cmfn_cli import InputError
from cmfn_cli.errors import suggest
from cmfn_cli.problem.fingerprint import fingerprint
from cmfn_cli.problem.reader import read_problem


def refusal(source, **options):
    with pytest.raises(InputError) as raised:
        read_problem(source, **options)
    return raised.value


@pytest.mark.parametrize(
    "domain",
    [
        "0 < x < 1, 0 < y < 1, -1 < t < 2*pi",
        "0 <= x, y <= 1 and -1 ≤ t ≤ 2π",
        "[0 < x, y < 1, 2 pi > t > -1]",
        "{0 < x < 1, 0 < y < 1, -1 < t < 2*pi}",
        "{x: 0 < x < 1, y: [0, 1], t: -1 < t <= 2*pi}",
        "\n  - 0 < x < 1\n  - y: [0, 1]\n  - -1 < t < 2*pi",
        "|\n  0 < x < 1\n  0 < y < 1\n  -1 < t < 2*pi",
        "\n  0 < x < 1\n  0 < y < 1\n  -1 < t < 2*pi",
        "x, y ∈ [0, 1]; t in (-1, 2*pi)",
    ],
)
def test_a_domain_may_be_inequalities(file, domain):
    read = read_problem(file(f"domain: {domain}\nunknowns: u\nequations: u = x"))
    assert read.names.coordinates == ("x", "y", "t")
    assert read.box == ((0, 1), (0, 1), (-1, pytest.approx(6.283185307179586)))


@pytest.mark.parametrize(
    ("domain", "says"),
    [
        ("0 < x < 1, t > 0", "a lower and an upper end"),
        ("0 < x < 1,5", "decimal comma"),
        ("{x: 0 < y < 1}", "interval of x"),
        ("0 < x < 1, 0 < x < 2", "given twice"),
        ("1 < x < 0", "low to high"),
        (r"0 \le x \le 1", "0 <= x <= 1"),
    ],
)
def test_inequalities_that_make_no_domain(file, domain, says):
    assert says in str(refusal(file(f"domain: {domain}\nunknowns: u\nequations: u = x")))


def poisson(*coordinates, equation="laplacian(u) = 1", **more):
    return problem({name: [1, 2] for name in coordinates}, equation, "u = 0 on boundary", **more)


@pytest.mark.parametrize("names", ["r", "ρ", "r θ", "theta rho", "r φ", "r z", "r θ z", "ρ φ z", "r theta phi"])
def test_curvilinear_names_need_a_geometry(names):
    assert "geometry: cartesian" in refusal(poisson(*names.split())).remedy
    flat = read_problem(poisson(*"xyz"[: len(names.split())]))
    assert (
        read_problem(poisson(*names.split(), geometry="Cartesian")).equations[0].residual == flat.equations[0].residual
    )


@pytest.mark.parametrize("equation", ["∇²u = 1", "div(grad(u)) = 1", "biharmonic(u) = 1"])
def test_every_operator_needs_the_geometry(equation):
    assert "'geometry'" in refusal(poisson("r", "t", equation=equation)).cause


def test_other_names_and_written_out_operators_need_none():
    assert read_problem(poisson("r", "x")).domain.space == (0, 1)
    assert read_problem(problem({"r": [1, 2]}, "u'' + u'/r = 1", "u_n(1) = 0; u(2) = 0")).orders.tolist() == [[2]]


@pytest.mark.parametrize(
    ("geometry", "names", "harmonic"),
    [
        ("polar", "r θ", "r^3*cos(3θ) + log(r)"),
        ("cylindrical", "ρ z", "besselj(0, ρ)*exp(z)"),
        ("cylindrical", "r φ z", "besselj(1, r)*cos(φ)*exp(z)"),
        ("spherical", "r", "1/r"),
        ("spherical", "r θ φ", "sin(θ)*cos(φ)/r^2"),
    ],
)
def test_each_geometry_has_its_laplacian(geometry, names, harmonic):
    def warnings(exact):
        stated = poisson(*names.split(), equation="laplacian(u) = 0", geometry=geometry, exact=exact)
        return read_problem(stated | {"conditions": f"u = {exact} on boundary"}).warnings

    assert not warnings(harmonic)
    assert warnings(f"{harmonic} + {names[0]}^2")


def heat(time, equation="u_{0} = laplacian(u)", **more):
    return problem({"x": [0, 1], time: [0, 1]}, equation.format(time), "u = 0 on boundary; u(x, 0) = x - x^2", **more)


@pytest.mark.parametrize("time", ["tau", "τ", "T", "t_star"])
def test_names_like_time_ask_for_space(time):
    assert "space: [x]" in refusal(heat(time)).remedy
    assert read_problem(heat(time, space="x")).orders.tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("equation", "more"), [("-k*laplacian(u) = 1", {}), ("-k*u_xx = 1", {"quantities": {"total": "integral(u)"}})]
)
def test_a_parameter_that_counts_as_space_gets_a_warning(equation, more):
    family = problem({"x": [0, 1], "k": [1, 2]}, equation, "u = 0 on boundary", **more)
    (warning,) = read_problem(family).warnings
    assert "along k" in warning and "'space: [x]'" in warning
    assert not read_problem(family | {"space": "x"}).warnings
    assert not read_problem(problem({"a": [0, 1], "b": [0, 1]}, "laplacian(u) = 1", "u = 0 on boundary")).warnings


def test_time_is_time():
    assert read_problem(heat("time")).domain.space == (0,)


def test_counts_mention_space_only_where_it_matters():
    assert "'space'" in refusal(heat("s")).remedy
    assert "'space'" in refusal(heat("tau", "u_tau = u_xx")).remedy
    assert "'space'" in refusal(heat("s") | {"conditions": "u(0, s) = u(1, s) = u(x, 0) = 0"}).remedy
    assert "'space'" not in refusal(problem(STRIP, "u_t = laplacian(u)", "u(x, 0) = u(0, t) = 0")).remedy


MASS = CLEAN.replace("  nu: 0.5", "  nu: 0.5\n  m: 2\n  K: 3")


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("0.5", "0.05 m", 5),
        ("0.5", "5e-2m^2", 5),
        ("[0, 1]", "[0, 0.5 m]", 2),
        ("= 1", "= 300 K", 11),
        ("u(1)", "u(0.5 m)", 12),
    ],
)
def test_a_declared_name_that_may_be_a_unit_is_a_warning(file, old, new, line):
    (warning,) = read_problem(file(MASS.replace(old, new))).warnings
    assert f"case.yaml:{line}:" in warning
    assert "unit" in warning


@pytest.mark.parametrize("value", ["0.05*m", "1/(2m)", "sqrt(2 m)", "2 m nu", "1/m", "2 min(m, K)"])
def test_products_are_not_units(file, value):
    text = MASS.replace("nu*u''", "a*u''").replace("  m: 2", f"  m: 2\n  a: {value}")
    assert read_problem(file(text)).warnings == ()


def test_a_unit_given_with_set_is_a_warning(file):
    (warning,) = read_problem(file(MASS), {"nu": "0.05 m"}).warnings
    assert warning.startswith("--set")


def test_an_error_shows_the_doubt_that_may_have_caused_it():
    error = refusal(problem(LINE, "u^(4) = 1", "u(0) = u'(0) = u(1) = u'(1) = 0"))
    assert "surplus" in error.cause
    assert "diff(u, x, 4)" in str(error)


def test_unknowns_declared_with_other_arguments_are_a_warning():
    (warning,) = read_problem(problem(STRIP, "u_t = 1", "u(x, 0) = 0", "u(t, x)")).warnings
    assert "u(t, x) is read as u(x, t)" in warning


@pytest.mark.parametrize(
    "latex",
    [
        r"u \frac{du}{dx} = \nu \frac{d^{2}u}{dx^{2}}",
        r"$u \cdot u_{x} = \nu\,\nabla^2 u$",
        r'"u u_x = \nu u_{xx}"',
        r"\frac{\partial}{\partial x}\left(\frac{u^2}{2}\right) = \nu \ddot{u}",
    ],
)
def test_latex_is_refused_with_the_same_equation_in_plain_text(file, latex):
    error = refusal(file(CLEAN.replace("u*u' = nu*u''", latex)))
    assert "LaTeX" in error.cause
    plain = CLEAN.replace("u*u' = nu*u''", error.remedy.split(": ")[1])
    assert fingerprint(read_problem(file(plain))) == fingerprint(read_problem(file(CLEAN)))


@pytest.mark.parametrize(
    ("term", "says"),
    [
        ("5 cm", "0.05 for 5 cm"),
        ("20 °C", "write 20"),
        ("(u - 20°C)", "write 20"),
        ("50 W/(m K)", "no units"),
        ("5 cm + x", "0.05 for 5 cm"),
        ("uxx", "u_xx"),
        ("u_t", "coordinates in 'domain': x"),
        ("du/dt", "du/dx"),
        ("sinx", "sin(x)"),
        ("nusin(x)", "nu*sin("),
        ("H(x - 0.5)", "heaviside"),
        ("J0(x)", "besselj(0, x)"),
        ("source(x)", "'definitions'"),
        ("u^(iv)", "diff(u, x, 4)"),
        ("v'", "'unknowns'"),
        ("1.5x10^-3", "1.5e-3"),
        ("u_x|_{x=0}", "u_x(x=0)"),
    ],
)
def test_what_is_not_declared_gets_its_own_remedy(file, term, says):
    message = str(refusal(file(CLEAN.replace("nu*u''", term))))
    assert says in message
    assert "Did you mean" not in message
    assert "Add it under 'parameters'" not in message


@pytest.mark.parametrize("name", ["Re", "alpha", "phi", "tau", "a", "cp", "T_inf"])
def test_a_new_constant_is_not_taken_for_a_slip(file, name):
    assert refusal(file(CLEAN.replace("nu*", f"{name}*"))).remedy == "Add it under 'parameters'."


def test_a_new_line_before_u_is_not_latex():
    read = read_problem(problem(LINE, "\nu*u'' = 1\n", "\nu = 1 at x = 0;\nu = 2 at x = 1"))
    assert [condition.text for condition in read.conditions] == ["u = 1 at x = 0", "u = 2 at x = 1"]


def test_only_near_choices_are_suggested():
    choices = ["equations", "trial", "tolerance"]
    assert [suggest(word, choices) for word in ("equatoins", "tol")] == [
        "Did you mean 'equations'?",
        "Did you mean 'tolerance'?",
    ]
    assert all(suggest(word, choices).startswith("Choose from") for word in ("quantities", "tables"))
