import codecs

import numpy as np
import pytest
from helpers import CLEAN, PROBLEMS, SQUARE, STRIP, assert_solves, problem, python, solve

from cmfn_cli import InputError
from cmfn_cli.problem.fingerprint import fingerprint
from cmfn_cli.problem.reader import read_problem

EQUATION, CONDITIONS = "u*u' = nu*u''", "\n  - u(0) = 1\n  - u(1) = 0"
ORDINARY = {
    "mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": ("# 20 °C\n" + CLEAN.replace("u*u'", "u·u’")).encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace("  ", "\t").replace(": ", ":\t"),
    "non-breaking spaces": CLEAN.replace(" ", "\xa0"),
    "capitals and singulars": CLEAN.replace("equations", "EQUATION").replace("unknowns", "Unknown"),
    "two lists": CLEAN.replace("conditions:", "Boundary conditions:").replace(
        "  - u(1)", "initial_conditions:\n  - u(1)"
    ),
    "exponent": CLEAN.replace("0.5", "5e-1"),
    "bare point": CLEAN.replace("0.5", ".5"),
    "double equals": CLEAN.replace(" = ", " == "),
    "pasted": CLEAN.replace(EQUATION, "u·u′ − ν·u″ = 0"),
    "side by side": CLEAN.replace(EQUATION, "u u' = nu u''"),
    "leading minus": CLEAN.replace(EQUATION, "- nu*u'' + u*u' = 0"),
    "double quotes": CLEAN.replace(EQUATION, f'"{EQUATION}"'),
    "folded line": CLEAN.replace(EQUATION, "u*u' =\n    nu*u''"),
    "one line": CLEAN.replace(CONDITIONS, " [u(0) = 1, u(1) = 0]"),
    "one line without brackets": CLEAN.replace(CONDITIONS, " u(0) = 1, u(1) = 0"),
    "no dashes": CLEAN.replace("- u(", "u("),
    "a dash left out": CLEAN.replace("- u(1)", "  u(1)"),
    "a dash too far in": CLEAN.replace("- u(1)", "  - u(1)"),
    "block": CLEAN.replace("conditions:", "conditions: |").replace("- u(", "u("),
    "one tab among spaces": CLEAN.replace("  - u(1)", "\t- u(1)"),
    "at": CLEAN.replace("u(0) = 1", "u = 1 at x = 0"),
    "assignment": CLEAN.replace("  nu: 0.5", "  - nu = 0.5"),
    "document marks": f"---\n{CLEAN}...\n",
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_files_read_as_the_clean_one(file, kind):
    assert fingerprint(read_problem(file(ORDINARY[kind]))) == fingerprint(read_problem(file(CLEAN)))


def test_commas_inside_brackets_do_not_split_a_line(file):
    text = "domain: {x: [0, 1], t: [0, 1]}\nunknowns: u\nequations: u_t = u_xx\n"
    read = read_problem(file(text + "conditions: [u(0, t) = u(1, t) = 0, u(x, 0) = min(x, 1 - x)]"))
    assert [condition.places for condition in read.conditions] == [(((0, 0),),), (((0, 1),),), (((1, 0),),)]


def test_a_root_parameter_is_solved_for():
    assert float(read_problem(PROBLEMS / "boundary_layer.yaml").vocabulary["C"]) == pytest.approx(
        1.19967864025773, abs=1e-14
    )


@pytest.mark.parametrize(
    ("old", "new", "line", "says"),
    [
        ("nu*u''", "mu*u''", 7, "'mu' is not declared"),
        ("conditions", "condtions", 8, "Did you mean 'conditions'"),
        (EQUATION, "'nu*u'' = u*u_x'", 7, "single quotes"),
        (EQUATION, "'u*u' = nu*u'''", 7, "single quotes"),
        ("  nu: 0.5", "  nu: 0.5\n  ν: 0.1", 6, "given twice"),
        ("[0, 1]", "[0, 1,5]", 2, "decimal comma"),
        ("0.5", "0,5", 5, "decimal comma"),
        ("\n  nu: 0.5", " {nu: 0,5}", 4, "decimal comma"),
        ("[0, 1]", "-1:1", 2, "needs 2 numbers"),
        ("[0, 1]", "[1, 0]", 2, "low to high"),
        ("[0, 1]", "[inf, 0]", 2, "low to high"),
        ("[0, 1]", "[0, 1", 2, "not valid YAML"),
        ("nu*u''", "∫u dx", 7, "integral(EXPR, s, a, b)"),
        ("nu*u''", "nu*u'' + sqrt(x - 2)", 7, "not real"),
        ("nu*u''", "nu*u'' + 1/(x - 0.3)", 7, "not finite at x = 0.3"),
        ("u(1) = 0", "u(2) = 0", 10, "outside the domain"),
        ("- u(", "-u(", 10, "minus sign"),
        ("- u(", "– u(", 10, "minus sign"),
        ("u(1) = 0", "u = 0", 10, "does not say where"),
        ("u(1) = 0", "u(1)", 10, "not an equation"),
        ("  - u(1) = 0\n", "", 8, "Add one at x = 1"),
        ("u(1) = 0", "u(1) = 0\n  - u'(1) = 0", 11, "surplus"),
        ("unknowns: u", "unknowns: [u, v]", 7, "1 equation(s) for 2"),
        ("0.5", "2*nu", 5, "defined by each other"),
        ("0.5", "{root: nu^2 = -1, near: 1}", 5, "no root"),
        ("0.5", "!!python/object/apply:os.getcwd []", 5, "tags"),
        ("unknowns: u", "unknowns: u\nsolver: {method: newtn}", 4, "Did you mean 'newton'"),
    ],
)
def test_mistakes_show_the_line_and_the_cause(cmfn, file, old, new, line, says):
    text = CLEAN.replace(old, new)
    ran = cmfn("solve", file(text).name)
    assert ran.code == 2
    assert ran.err.startswith(f"case.yaml:{line}:")
    assert text.split("\n")[line - 1] in ran.err
    assert says in ran.err


def test_mistakes_and_check_do_not_wait_for_torch(file):
    code = """
import sys
from cmfn_cli.cli.main import main
for sys.argv[1:] in (["check", sys.argv[1]], ["solve", sys.argv[2]], ["solve", sys.argv[1], "--set", "mu=1"]):
    try:
        main()
    except SystemExit as stop:
        print("exit", stop.code, "torch" in sys.modules)
"""
    printed = python(code, file(CLEAN), file(CLEAN.replace("nu*", "mu*"), "bad.yaml"))
    assert printed.splitlines()[-3:] == ["exit 0 False", "exit 2 False", "exit 2 False"]


def test_an_exact_that_does_not_solve_the_problem_is_a_warning(file):
    assert "'exact' does not satisfy u*u'" in read_problem(file(CLEAN + "exact: 1 - x")).warnings[0]
    assert [path.name for path in PROBLEMS.glob("*.yaml") if read_problem(path).warnings] == []


def test_a_curved_jump_inside_a_derivative_is_solved():
    def truth(x, y):
        squared = x**2 + y**2
        return np.where(squared < 0.3, squared, 0.3 + (squared - 0.3) / 9) / 4

    outer = "u = where(x^2 + y^2 < 0.3, x^2 + y^2, 0.3 + (x^2 + y^2 - 0.3)/9)/4 on boundary"
    assert_solves(solve(SQUARE, "div(where(x^2 + y^2 < 0.3, 1, 9)*grad(u)) = 1", outer, tolerance=1e-6), truth, 1e-6)


def test_a_jump_that_follows_the_unknown_inside_a_derivative_is_refused():
    with pytest.raises(InputError, match="fixed place"):
        read_problem(problem(SQUARE, "div(where(u < 0.3, 1, 9)*grad(u)) = 1", "u = 0 on boundary"))


def test_check_refuses_a_condition_on_the_outflow_side(cmfn, file):
    ran = cmfn("check", file(problem(STRIP, "u_t + u_x = 0", "u(x, 0) = sin(x); u(1, t) = sin(1 - t)")))
    assert ran.code == 2
    assert "outflow" in ran.err
    assert cmfn("check", file(problem(STRIP, "u_t + u_x = 0", "u(x, 0) = sin(x); u(0, t) = -sin(t)"))).code == 0


DOUBLING = "".join(f"  d{level + 1}: sin(d{level}) + cos(d{level})\n" for level in range(35))
ALIASES = "".join(f"a{level + 1}: &a{level + 1} [{', '.join([f'*a{level}'] * 9)}]\n" for level in range(12))
PAST_A_LIMIT = {
    "size": CLEAN + "#" * 100_000,
    "nesting": CLEAN + "guess: " + "[" * 5000 + "]" * 5000,
    "aliases": CLEAN + "a0: &a0 [1]\n" + ALIASES,
    "brackets": CLEAN.replace("0.5", "(" * 500 + "1" + ")" * 500),
    "length": CLEAN.replace("0.5", "1+" * 6000 + "1"),
    "exponent": CLEAN.replace("0.5", "9^9^9^9"),
    "nested exponent": CLEAN.replace("nu*u''", "((2*x)^999)^999*u''"),
    "large number": CLEAN.replace("0.5", "exp(10^18*log(9))"),
    "factorial": CLEAN.replace("0.5", "gamma(99999999)"),
    "order": CLEAN.replace("nu*u''", "diff(u, x, 99999999)"),
    "derivative work": CLEAN.replace("nu*u''", "diff(tan(exp(u)/(1 + sin(x*u)^2))^x, x, 12)"),
    "doubling definitions": CLEAN + "definitions:\n  d0: x\n" + DOUBLING,
    "memory": CLEAN + "solver: {hidden: [1000, 1000], points: 1000000}",
}


@pytest.mark.parametrize("kind", PAST_A_LIMIT)
def test_input_past_a_limit_is_refused(file, kind):
    with pytest.raises(InputError, match="limit") as raised:
        read_problem(file(PAST_A_LIMIT[kind]))
    assert "case.yaml" in str(raised.value)
