"""Tables of measured values, used as functions in a problem."""

import numpy as np
import pytest
from helpers import LINE, STRIP, TIME, problem, solve
from scipy import interpolate
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

from cmfn_cli import InputError
from cmfn_cli.problem.reader import read_problem

KNOTS, HEIGHTS = np.array([0, 0.3, 0.45, 1.0]), np.array([1, 2, 1.5, 3.0])
TABLE = "x,k\n" + "".join(f"{x},{k}\n" for x, k in zip(KNOTS, HEIGHTS, strict=True))


@pytest.mark.parametrize("kind", ["linear", "cubic"])
def test_a_table_as_a_coefficient_and_as_initial_values(file, kind):
    tables = {"k": {"file": str(file(TABLE, "k.csv")), "interpolation": kind}}
    curve = interpolate.make_interp_spline(KNOTS, HEIGHTS, 1 if kind == "linear" else 3)
    resistance = quad(lambda x: 1 / curve(x), 0, 1, points=KNOTS)[0]
    assert solve(LINE, "(k(x)*u')' = 0", "u(0) = 0; u'(1) = 1/3", tables=tables)(1) == pytest.approx(
        resistance, rel=1e-9
    )
    rod = solve(STRIP, "u_t = u_xx", "u(x, 0) = k(x); u_n = 0 on boundary", tolerance=1e-5, tables=tables)
    assert rod.evaluate("mean(u)", 0, [0.01, 1]) == pytest.approx(float(curve.integrate(0, 1)), rel=1e-5)


def test_a_table_of_two_arguments_one_an_unknown(file):
    times, levels, rng = np.array([0, 1, 3.0]), np.array([-1, 0.2, 0.5, 4]), np.random.default_rng(1)
    values = rng.uniform(0.1, 1, (3, 4))
    rows = [f"{t};{y};{values[i, j]}".replace(".", ",") for i, t in enumerate(times) for j, y in enumerate(levels)]
    solution = solve(
        TIME, "u' = f(t, u)", "u(0) = 0", tables={"f": str(file("\n".join(["t;u;f", *rows[::-1]]), "f.csv"))}
    )
    rate = interpolate.RegularGridInterpolator((times, levels), values)
    truth = solve_ivp(lambda t, y: rate([t, y[0]]), (0, 3), [0], rtol=1e-10, atol=1e-12).y[0, -1]
    assert solution(3) == pytest.approx(truth, rel=1e-8)


def test_a_conductivity_table_in_a_march_keeps_the_heat(file):
    conditions = "u(x, 0) = 0.1; -k(u(0, t))*u_x(0, t) = t; u_x(1, t) = 0"
    solution = solve(STRIP, "u_t = (k(u)*u_x)_x", conditions, tolerance=1e-5, tables={"k": str(file(TABLE, "k.csv"))})
    assert solution.converged and solution.evaluate("mean(u)", 0, 1) == pytest.approx(0.6, rel=1e-5)


def test_a_table_inside_a_fit(file):
    def potential(u):
        return quad(np.interp, 0, u, (KNOTS, HEIGHTS), points=KNOTS[u > KNOTS])[0]

    places = np.array([0.2, 0.5, 0.7])
    readings = [brentq(lambda u, x=x: potential(u) - 5 * x * (1 - x), 1e-9, 1) for x in places]
    data = file("x,u\n" + "".join(f"{x},{u}\n" for x, u in zip(places, readings, strict=True)), "data.csv")
    more = {"tables": {"k": str(file(TABLE, "k.csv"))}, "fit": {"q": 3}, "data": str(data)}
    assert solve(LINE, "(k(u)*u')' = -q", "u(0) = u(1) = 0", **more).fitted["q"] == pytest.approx(10, rel=1e-8)


def test_leaving_a_table_gets_a_warning_and_its_end_is_held(file):
    solution = solve(TIME, "u' = k(t)", "u(0) = 0", tables={"k": str(file(TABLE, "k.csv"))})
    assert solution(3) == pytest.approx(np.trapezoid(HEIGHTS, KNOTS) + 6, rel=1e-12)
    assert "covers the range 0 to 1, but is used from 0 to 3" in solution.metrics["warnings"][0]


@pytest.mark.parametrize(
    "content",
    [
        "0 1\n0.3 2\n0.45 1.5\n1 3\n",
        "Steel, measured 2 times\n\nx;k\nm;W/mK\n1;3\n0;1\n0,3;2\n0,45;1,5\n0,3;2\n",
        '"","x","k"\n"1",0,1\n"2",0.3,2\n"3",0.45,1.5\n"4",1,3\n',
        "x\tk\tc\tnote\n0\t1\t7\tcold\n0.3\t2\t8\t\n0.4\t\t9\t\n0.45\t1.5\t9\t\n1\t3\t9\thot\n",
        "# x, value\n0, 1\n0.3, 2\n# a remark\n0.45, 1.5\n1, 3",
    ],
)
def test_tables_as_people_save_them(file, content):
    path = file(content.replace("\n", "\r\n").encode("utf-16"), "k.csv")
    solution = solve(LINE, "u = k(x)", "", tables={"k": str(path)})
    assert solution([0.1, 0.4, 0.9]) == pytest.approx(np.interp([0.1, 0.4, 0.9], KNOTS, HEIGHTS), rel=1e-11)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,k\n0,1\n0,2\n1,3\n", "another row has the same x"),
        ("x,k\n0,1\n0.5,high\n1,3\n", "'high' under 'k' is not a number"),
        ("x,y,f\n0,0,1\n0,1,1\n1,0,2\n", "no value at x = 1, y = 1"),
        ("x,k\n0,1\n", "two or more values of x"),
        ("only text\n", "no row has two numbers"),
        ("x,k\n" + "".join(f"{k},1\n" for k in range(20_001)), "beyond the limit"),
    ],
    ids=range(6),
)
def test_bad_tables(file, content, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_problem(problem(LINE, "u = k(x)", "", tables={"k": str(file(content, "k.csv"))}))
    assert caught.value.place.file.endswith("k.csv")
