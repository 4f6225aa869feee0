"""Each form that is lowered, and their combinations, against closed forms and SciPy."""

import numpy as np
import pytest
from helpers import DISK, HALF, LINE, PLANE, SQUARE, STRIP, TIME, WHOLE, disk, problem, relative, solve, spread
from scipy import special
from scipy.integrate import quad
from scipy.optimize import brentq

import cmfn_cli
from cmfn_cli import InputError

ELASTIC = {"U": ["u", "v"], "S": "grad(U) + grad(U)^T + div(U)*identity"}

# Domain, equations, conditions and other keys; then a NumPy formula for each unknown, and where to compare them.
CLOSED_FORMS = {
    "complex coefficient": (LINE, "u'' = 2j*u", "u(0) = 1; u'(0) = 1 + i", {}, lambda x: np.exp((1 + 1j) * x)),
    "modulus": (TIME, "u' = i*abs(u)^2*u", "u(0) = 2", {}, lambda t: 2 * np.exp(4j * t)),
    "conjugate": (TIME, "u' = conj(u)", "u(0) = 1 + i", {}, lambda t: np.exp(t) + 1j * np.exp(-t)),
    "derivative of a modulus": (
        LINE,
        "u' = diff(abs(u)^2, x)/4 + i",
        "u(0) = 0",
        {},
        lambda x: 2 - np.sqrt(4 - x**2) + 1j * x,
    ),
    "real problem with a complex source": (LINE, "u' = re(exp(i*x))", "u(0) = 0", {}, np.sin),
    "complex root and Bessel constant": (
        LINE,
        "u' = sqrt(i)*u",
        "u(0) = besselj(0, 1 + i)",
        {},
        lambda x: special.jv(0, 1 + 1j) * np.exp(1j**0.5 * x),
    ),
    "declared i": (TIME, "i' = -i", "i(0) = 1", {"unknowns": "i"}, lambda t: np.exp(-t)),
    "algebraic decay": ({"x": [1, "inf"]}, "4*x^2*u'' = 3*u", "u(1) = 1; u(inf) = 0", {}, lambda x: x**-0.5),
    "left half line": ({"x": ["-inf", 2]}, "u'' = u - 1", "u(2) = 0; u'(-inf) = 0", {}, lambda x: 1 - np.exp(x - 2)),
    "growth that no condition names": (
        WHOLE,
        "u'' = sech(x)^2",
        "u'(inf) = 1; u(0) = 0",
        {},
        lambda x: np.log(np.cosh(x)),
    ),
    "point load on the whole line": (
        WHOLE,
        "-u'' + u = 2*delta(x - 1)",
        "u = 0 on boundary",
        {},
        lambda x: np.exp(-abs(x - 1)),
    ),
    "flow past a cylinder": (
        DISK | {"r": [1, "inf"]},
        "laplacian(u) = 0",
        "u_r(1, theta) = 0; u_r(inf, theta) = cos(theta); u(1, 0) = 2",
        {"geometry": "polar"},
        lambda r, theta: (r + 1 / r) * np.cos(theta),
    ),
    "complex on the half line": (HALF, "u'' = 2j*u", "u(0) = 1; u(inf) = 0", {}, lambda x: np.exp(-(1 + 1j) * x)),
    "Fredholm": (LINE, "u + integral(exp(x*s)*u(s), s, 0, 1) = exp(x) + (exp(x + 1) - 1)/(x + 1)", "", {}, np.exp),
    "convolution": (TIME, "u = t + integral(sin(s)*u(t - s), s, 0, t)", "", {}, lambda t: t + t**3 / 6),
    "first kind": (TIME, "integral(cos(t - s)*u(s), s, 0, t) = t", "", {}, lambda t: 1 + t**2 / 2),
    "Abel's transform": (LINE, "integral(u(s)/sqrt(x^2 - s^2), s, 0, x) = pi/2 + x", "", {}, lambda x: 1 + x),
    "logarithmic kernel": (
        LINE,
        "u - integral(log(abs(x - s))*u(s), s, 0, 1) = 2 - x*log(x) - (1 - x)*log(1 - x)",
        "",
        {},
        lambda x: 1 + 0 * x,
    ),
    "Caputo": (
        TIME,
        "integral(u'(s)/sqrt(pi*(t - s)), s, 0, t) = -u",
        "u(0) = 1",
        {},
        lambda t: special.erfcx(np.sqrt(t)),
    ),
    "nonlinear in an integral": (
        LINE,
        "u''*integral(u'^2, x, 0, 1) = -2/3",
        "u(0) = u(1) = 0",
        {"guess": "sin(pi*x)/4"},
        lambda x: x - x**2,
    ),
    "double integral": (
        SQUARE,
        "u + integral(integral(s*u(s, r), r, 0, y), s, 0, 1) = x + y/3",
        "",
        {},
        lambda x, y: x,
    ),
    "integral to infinity": (HALF, "u'' = u", "integral(u, x, 0, inf) = 3; u(inf) = 0", {}, lambda x: 3 * np.exp(-x)),
    "mean of a periodic one": (
        LINE,
        "u'' = sin(2*pi*x)",
        "mean(u) = 1",
        {"periodic": "x"},
        lambda x: 1 - np.sin(2 * np.pi * x) / (2 * np.pi) ** 2,
    ),
    "boundary integral": (
        PLANE,
        "laplacian(u) = 4",
        "u_n = 2 on rim; mean(u on rim) = 3",
        {"shapes": {"rim": disk(1)}, "region": "rim"},
        lambda x, y: 2 + x**2 + y**2,
    ),
    "mean in a march": (
        STRIP,
        "u_t = u_xx + mean(u)",
        "u(x, 0) = 1 + cos(pi*x); u_n = 0 on boundary",
        {},
        lambda x, t: np.exp(t) + np.exp(-(np.pi**2) * t) * np.cos(np.pi * x),
    ),
    "mass given in a march": (
        STRIP,
        "u_t = u_xx",
        "u(x, 0) = sin(x); u = 0 on left; integral(u) = exp(-t)*(1 - cos(1))",
        {},
        lambda x, t: np.exp(-t) * np.sin(x),
    ),
    "memory in a march": (
        STRIP,
        "u_t = integral(u_xx(x, s), s, 0, t)",
        "u(x, 0) = sin(pi*x); u = 0 on boundary",
        {},
        lambda x, t: np.cos(np.pi * t) * np.sin(np.pi * x),
    ),
    "delay": ({"t": [0, 20]}, "u' = -u(t - pi/2)", "", {"history": "cos(t)"}, np.cos),
    "complex delay": ({"t": [0, 9]}, "u' = -u(t - pi/2)", "", {"history": "exp(i*t)"}, lambda t: np.exp(1j * t)),
    "neutral delay": (TIME, "u' = u'(t - 1) + 1", "", {"history": 0}, lambda t: np.interp(t, range(4), [0, 1, 3, 6])),
    "relay with a delay": (
        {"t": [0, 7]},
        "u' = -sign(u(t - 1))",
        "",
        {"history": 1},
        lambda t: np.interp(t, [0, 2, 4, 6, 8], [1, -1, 1, -1, 1]),
    ),
    "relay after an uneven history": (
        {"t": [0, 7]},
        "u' = -sign(u(t - 1))",
        "u(0) = 1",
        {"history": "t + 0.3"},
        lambda t: np.interp(t, [0, 0.7, 3.4, 5.4, 7.4], [1, 1.7, -1, 1, -1]),
    ),
    "relay that comes to rest": (
        {"t": [0, 4]},
        "u' = where(t < 0.3, -1, 0) + where(t > 2, sign(max(u(t - 1) - 0.5, 0)), 0)",
        "",
        {"history": 0.6},
        lambda t: np.maximum(0.6 - t, 0.3),
    ),
    "distributed delay": (TIME, "u' = -integral(u(s), s, t - pi, t)/2", "", {"history": "cos(t)"}, np.cos),
    "delay in a march": (
        {"x": [0, "pi"], "t": [0, 4]},
        "u_t = u_xx + u - u(x, t - pi/2)",
        "u = 0 on left, right",
        {"history": "sin(x)*cos(t)"},
        lambda x, t: np.sin(x) * np.cos(t),
    ),
    "disk with a zero slope at its centre": (
        DISK,
        "laplacian(u) = -4",
        "u(1, theta) = sin(theta); u_r(0, theta) = 0",
        {"geometry": "polar"},
        lambda r, theta: 1 - r**2 + r * np.sin(theta),
    ),
    "cooling cylinder": (
        {"r": [0, 1], "z": [0, 1], "t": [0, 0.1]},
        "u_t = laplacian(u)",
        "u(r, z, 0) = besselj(0, b*r)*sin(pi*z); u = 0 on boundary",
        {"geometry": "cylindrical", "parameters": {"b": {"root": "besselj(0, b)", "near": 2.4}}},
        lambda r, z, t: (
            special.j0((b := special.jn_zeros(0, 1)[0]) * r) * np.sin(np.pi * z) * np.exp(-(b**2 + np.pi**2) * t)
        ),
    ),
    "ball as a region": (
        {"r": [0, 1], "z": [-1, 1]},
        "laplacian(u) = -6",
        "u = 0 on boundary",
        {"geometry": "cylindrical", "shapes": {"ball": disk(1)}, "region": "ball"},
        lambda r, z: 1 - r**2 - z**2,
    ),
    "mean with the measure of a ball": (
        {"r": [0, 1]},
        "laplacian(u) = 6",
        "u'(1) = 2; mean(u) = 0",
        {"geometry": "spherical"},
        lambda r: r**2 - 0.6,
    ),
    "sides and tractions": (
        SQUARE,
        "div(S) = 0",
        "U = [y, 0] on left; dot(S, n) = [3, 1] on right; S*n = [1, 1]*n_y on top, bottom",
        {"unknowns": "u, v", "definitions": ELASTIC},
        lambda x, y: [x + y, 0 * x],
    ),
    "matrix of an ordinary system": (
        TIME,
        "X' = dot(A, X)",
        "X(0) = [0, 1]",
        {"unknowns": "u, v", "definitions": {"X": "[u, v]", "A": [[0, 1], [-1, 0]]}},
        lambda t: [np.sin(t), np.cos(t)],
    ),
    "cross product": (
        TIME,
        "V' = V × [0, 0, 1]",
        "V(0) = [0, 1, 2]",
        {"unknowns": "u, v, w", "definitions": {"V": ["u", "v", "w"]}},
        lambda t: [np.sin(t), np.cos(t), 2 + 0 * t],
    ),
    "one unknown with two equations": (
        LINE,
        "u'' = 0 where x < 0.5; u'' = 2 where x > 0.5",
        "u(0) = 0; u'(1) = 1",
        {},
        lambda x: np.maximum(x - 0.5, 0) ** 2,
    ),
    "sawtooth": (
        TIME,
        "u' = mod(t, 1) + floor(t) - ceil(t) + 1",
        "u(0) = 0",
        {},
        lambda t: (t // 1 + (t % 1) ** 2) / 2,
    ),
    "floor of the unknown": (
        TIME,
        "u' = 1/(1 + floor(u))",
        "u(0) = 0",
        {},
        lambda t: np.interp(t, [0, 1, 3], [0, 1, 2]),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    *parts, more, truth = CLOSED_FORMS[name]
    solution = solve(*parts, tolerance=1e-7, **more)
    assert solution.converged, solution.metrics["message"]
    error = relative(solution(*(points := spread(solution))), np.array(truth(*points)))
    assert error < min(1e-7, max(30 * solution.estimated_error, 1e-11))
    assert not solution.metrics["warnings"]


def test_a_rod_with_an_integral_is_marched():
    assert "windows" in solve(*CLOSED_FORMS["mean in a march"][:3]).metrics["representation"]


TANGENTS = [brentq(lambda k: k * np.sin(k) - np.cos(k), n * np.pi, n * np.pi + 1.57) ** 2 for n in range(3)]
SPECTRA = {
    "whole line": (WHOLE, "-u'' + x^2*u = E*u", "", {}, [1, 3, 5]),
    "exponential wall": (WHOLE, "-u'' + 25*(exp(-2*x) - 2*exp(-x))*u = E*u", "", {}, [-20.25, -12.25, -6.25]),
    "SI units": (
        HALF,
        "-6.1e-39*u'' - 2.3e-28*u/x = E*u",
        "u(0) = 0",
        {},
        -(2.3e-28**2) / 4 / 6.1e-39 / np.array([1, 4]),
    ),
    "eigenvalue in a condition": (LINE, "-u'' = E*u", "u(0) = 0; u'(1) = E*u(1)", {}, TANGENTS),
    "pairs of a real problem": ({"x": [0, "2*pi"]}, "-u'' + u' + u = E*u", "", {"periodic": "x"}, [1, 2 + 1j, 2 - 1j]),
    "square in a condition": (
        LINE,
        "u'' = E^2*u",
        "u(0) = 0; u'(1) = -E*u(1)/2",
        {},
        -np.arctanh(0.5) + 0.5j * np.pi * np.array([1, -1]),
    ),
    "absorbing medium": (LINE, "-u'' = (1 + i)*E*u", "u(0) = u(1) = 0", {}, np.pi**2 / (1 + 1j) * np.array([1, 4, 9])),
    "Bloch's phase": (LINE, "-u'' = E*u", "u(1) = exp(i)*u(0); u'(1) = exp(i)*u'(0)", {}, [1, (2 * np.pi - 1) ** 2]),
    "integral operator": (
        LINE,
        "u = E*integral(min(x, s)*u(s), s, 0, 1)",
        "",
        {"near": 1},
        (np.pi * np.array([0.5, 1.5])) ** 2,
    ),
    "sphere": (
        {"r": [0, 1], "theta": [0, "pi"]},
        "-laplacian(u) = E*u",
        "u = 0 on boundary",
        {"geometry": "spherical"},
        [np.pi**2, brentq(lambda k: np.tan(k) - k, 4, 4.6) ** 2],
    ),
}


@pytest.mark.parametrize("name", SPECTRA)
def test_spectra(name):
    *parts, more, values = SPECTRA[name]
    options = {"name": "E", "count": len(values)} | {key: more[key] for key in more if key == "near"}
    solution = solve(*parts, tolerance=1e-6, eigenvalue=options, **{key: more[key] for key in more if key != "near"})
    assert solution.converged, solution.metrics["message"]
    assert solution.eigenvalues == pytest.approx(values, rel=1e-8, abs=0)
    assert ("eigenvalues_imag" in solution.metrics) == np.iscomplexobj(values)


def test_a_complex_mode_has_norm_one_and_solves_its_equation():
    solution = solve(*SPECTRA["absorbing medium"][:3], eigenvalue={"name": "E", "near": "20 - 20j"})
    assert solution.evaluate("integral(abs(u)^2)", 0.5) == pytest.approx(1, rel=1e-10)
    assert np.abs(solution.evaluate("u'' + (1 + i)*E*u", [0.1, 0.7])).max() < 1e-8


def test_derivatives_and_values_at_infinity():
    solution = solve(HALF, "2*u''' + u*u'' = 0", "u(0) = u'(0) = 0; u'(inf) = 1")
    assert solution.evaluate("u''", 0) == pytest.approx(0.3320573362152, rel=1e-10)
    assert solution.evaluate("u'", [1e3, np.inf]) == pytest.approx(1, rel=1e-10)
    assert solution.evaluate("x - u", 200) == pytest.approx(1.7207876575205, rel=1e-9)


@pytest.mark.parametrize(
    "parts",
    [
        (HALF, "u'' + u = 0", "u(0) = 1; u(inf) = 0"),
        ({"x": [1, "inf"]}, "u'' + u'/x = 0", "u(1) = 1; u(inf) = 0"),
        (HALF, "u'' = u", "u(0) = 1; u(inf) = 1"),
        ({"x": [1, "inf"]}, "x^2*u'' = 2*u", "u(1) = 1; u(inf) = 0.5"),
        (HALF, "u'' = u^3", "u(0) = 1; u(inf) = 0.2"),
        (LINE, "u'' = 1", "u(0) = u(1) = 0; mean(u) = 1"),
        (LINE, "u - 3*integral(x*s*u(s), s, 0, 1) = 1", ""),
    ],
    ids=lambda parts: parts[1],
)
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_what_has_no_solution_is_not_converged(parts, tolerance):
    assert not cmfn_cli.solve(problem(*parts), tolerance=tolerance, max_seconds=2).converged


@pytest.mark.parametrize(
    ("parts", "more", "rows"),
    [
        (({"t": [0, 4]}, "u' = -u(t - c)", ""), {"history": 1}, "t,u\n0.5,0.5\n2,-0.755\n"),
        ((HALF, "u'' = c^2*u", "u(0) = 1; u(inf) = 0"), {}, f"x,u\n1,{np.exp(-1.3)}\n"),
        ((LINE, "u' = i*c*u", "u(0) = 1"), {}, f"x,u_re,u_im\n1,{np.cos(1.3)},{np.sin(1.3)}\n"),
        (
            (LINE, "u = 1 + integral(u(s)*abs(x - s)^c, s, 0, 1) - (x^(c + 1) + (1 - x)^(c + 1))/2.3", ""),
            {},
            "x,u\n0.2,1\n0.5,1\n",
        ),
    ],
    ids=["delay", "half line", "complex", "kernel"],
)
def test_fits(file, parts, more, rows):
    solution = solve(*parts, tolerance=1e-6, fit={"c": 1.1}, data=str(file(rows, "data.csv")), **more)
    assert solution.converged and solution.fitted["c"] == pytest.approx(1.3, rel=1e-6)


def test_operators_in_curvilinear_coordinates_against_cartesian_ones():
    """A linear field has a constant gradient, whatever the coordinates."""
    field = {"X": "r*sin(theta)*cos(phi)", "Y": "r*sin(theta)*sin(phi)", "Z": "r*cos(theta)"}
    field |= {"V": "Y*grad(X) + X*Z*grad(Z)"}  # (y, 0, x z)
    domain = {"r": [1, 2], "theta": [0.5, 2], "phi": [0, 1]}
    solution = cmfn_cli.solve(problem(domain, "u = r", "", geometry="spherical", definitions=field))
    r, theta, phi = point = (1.3, 0.9, 0.4)
    x, y, z = r * np.sin(theta) * np.cos(phi), r * np.sin(theta) * np.sin(phi), r * np.cos(theta)
    expected = {
        "div(V)": x,
        "dot(curl(V), grad(Z))": -1,
        "dot(∇×V, grad(Y))": -z,
        "dot((V·∇)V, grad(Z))": y * z + x * x * z,
        "dot(div(outer(V, V)), grad(Z))": y * z + 2 * x * x * z,
        "dot(laplacian(X^2*V), grad(Z))": 6 * x * z,
        "trace(dot(grad(V), transpose(grad(V))))": 1 + z * z + x * x,
    }
    assert {text: solution.evaluate(text, *point) for text in expected} == pytest.approx(expected, rel=1e-11)


def test_floor_and_its_kin_are_exact_at_whole_numbers():
    solution, x = solve({"x": [-4, 4]}, "u = x", ""), np.array([-3, -2.5, -1e-17, 0, 1, 2, 2.999, 3])
    for text, truth in (("floor(x)", np.floor(x)), ("ceil(x)", np.ceil(x)), ("mod(x, 2)", x % 2)):
        assert solution.evaluate(text, x).tolist() == truth.tolist()


def test_integrals_of_known_functions_are_numbers():
    texts = {
        "a": "integral(exp(-s^2), s, -inf, inf)",
        "b": "integral(s^-0.9, s, 0, 1)",
        "c": "mean(abs(s - 1/3), s, 0, 1)",
    }
    solution = solve(LINE, "u = 1", "", parameters=texts)
    assert [solution.evaluate(name, 0) for name in texts] == pytest.approx([np.pi**0.5, 10, 5 / 18], rel=1e-12)


@pytest.mark.parametrize(
    ("domain", "equation", "at_zero"),
    [
        (LINE, "u = 1 + integral(5e6/sqrt(pi)*exp(-1e14*(s - 0.001)^2)*u(s), s, 0, 1)", 2),
        (
            HALF,
            "u = 1/(1 + x) + exp(-x)*integral(100*exp(-(s - 2000)^2)*u(s), s, 0, inf)",
            1 + quad(lambda s: 100 * np.exp(-(s**2)) / (2001 + s), -9, 9)[0],
        ),
    ],
)
def test_a_narrow_peak_of_a_kernel_beside_a_bound(domain, equation, at_zero):
    assert solve(domain, equation, "")(0) == pytest.approx(at_zero, rel=1e-9)


def test_a_divergent_integral_is_not_converged_at_any_tolerance():
    solution = solve(HALF, "u = 1/(1 + x) + 0.001*exp(-x)*integral(u(s), s, 0, inf)", "", tolerance=1e-2)
    assert "diverges" in solution.metrics["message"]


@pytest.mark.parametrize(
    "parts",
    [
        ({"x": [1, "inf"]}, "x^2*u'' + 3*x*u' + u = 0", "u(1) = 1; u(inf) = 0"),
        (LINE, "2*x^2*u'' - x*u' + u = 0", "u(0) = 0; u(1) = 1"),
    ],
)
def test_a_condition_that_every_solution_meets_is_no_condition(parts):
    assert solve(*parts).status == "not_unique"


def test_a_skin_layer_needs_no_condition_on_the_axis():
    solution, r = solve({"r": [0, 1]}, "laplacian(u) = 400*u", "u(1) = 1", geometry="polar"), np.linspace(0, 1, 50)
    assert solution.converged and relative(solution(r), special.i0(20 * r) / special.i0(20)) < 1e-10


def test_the_normal_with_one_coordinate_and_a_part_at_infinity():
    assert solve(LINE, "u'' = 2", "u(0) = 0; dot(grad(u), n) = 2 on right")(1) == pytest.approx(1)
    equations, conditions = (
        "A'' = 0 where x < 1; B'' = B where x > 1",
        "A(0) = 2; A(1) = B(1); A'(1) = B'(1); B(inf) = 0",
    )
    solution = solve(HALF, equations, conditions, "A, B")
    assert np.isnan(solution(np.inf)[0]) and solution(1)[0] == pytest.approx(1)
    with pytest.raises(InputError, match="only in a part"):
        solution.evaluate("integral(A)", 0)


def test_an_imaginary_part_that_is_tiny_beside_the_real_one():
    solution = solve(LINE, "u'' + (11 + 0.001j)*(u - 2) = 0.003*sin(pi*x)", "u = 2 on boundary")
    assert solution.converged and solution(0.5) == pytest.approx(2 + 0.003 / (11 + 0.001j - np.pi**2), abs=1e-12)


@pytest.mark.parametrize("length", [1e-8, 1e8, 1e14])
@pytest.mark.parametrize("near", [0, 1])
def test_a_faint_source_far_beyond_the_unit_of_length_is_seen(length, near):
    equation, start = f"u'' = exp(-x/{length})/{length}^2 + {near}*exp(-x)", f"u(0) = {1 + near}; u'(inf) = 0"
    solution = cmfn_cli.solve(problem({"x": [0, "inf"]}, equation, start))
    x = np.outer([1, length], [0.1, 1, 3]).ravel()
    assert solution.converged
    np.testing.assert_allclose(solution(x), np.exp(-x / length) + near * np.exp(-x), atol=1e-6)
