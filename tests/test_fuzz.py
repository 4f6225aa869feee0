"""Whatever is typed, the only outcomes are a problem or our own error."""

import random

import pytest
from helpers import CLEAN, PROBLEMS

from cmfn_cli import InputError
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.results.explanation import describe
from cmfn_cli.trial.build import build_trials

ATOMS = ["x", "u", "u'", "u''", "nu", "0", "1", "2", "-1", "0.5", "1e300", "1e-300", "pi", "e", "u(0)", "u_n", "du/dx"]
FORMS = ["({} + {})", "({} - {})", "{}*{}", "{}/({})", "({})^({})", "{} {}", "where({} < 0.5, {}, 1)", "max({}, {})"]
FORMS += ["besselj({}, {})", "atan2({}, {})", "diff({}, x)*{}", "div({}*grad({}))", "delta({})*{}"]
FORMS += [
    name + "({}) + {}"
    for name in ("sin", "tan", "log", "sqrt", "exp", "abs", "gamma", "asin", "acosh", "erf", "airyai")
]
ATOMS += ["u(x)", "u^2(x)", "du(x)/dx", "u̇", "ü", "Δu", "∇u", "F(u)", "F'(x)", "k(x)", "k'(u)", "u^(4)", "2 nu", "5 cm"]
FORMS += [
    "d/dx {} + {}",
    "d^2/dx^2({}) {}",
    "∂_x {}*{}",
    "d({})/dx - {}",
    "({})_x + {}",
    "∇²{} + {}",
    "∇·{}∇{}",
    "√{} {}",
]
FORMS += ["F({})^{}", "k({}) {}", "({})({})", "({})'({})", "|{}| {}", "Derivative({}, (x, {}))", "e^{}({})"]
DEFINITIONS = "definitions:\n  F(z): z*cos(z) + 2^z\n  k(u): 1 + u^2\n"
SCRAPS = [
    *"Δ√ẋ°<≤\u0307ˣ",
    "\\frac{",
    "(x)",
    "_x",
    " m",
    "geometry: polar\n",
    *"[]{}(),:-#&*!|>'\"=^/.\\ \n\t0_²∂∇",
    "on",
    "where",
    "d/dx",
    "null",
    "- ",
    ": ",
    "[]",
    "{}",
    "1e999",
    "\ud7ff",
    "\x01",
]


def outcome(path):
    try:
        read = read_problem(path)
        return describe(read, build_trials(read)[0]) and "problem"
    except InputError as error:
        return str(error) and "error"


def expression(rng, depth):
    return (
        rng.choice(FORMS).format(expression(rng, depth - 1), expression(rng, depth - 1))
        if rng.random() < depth / 2.5
        else rng.choice(ATOMS)
    )


@pytest.mark.parametrize("seed", range(4))
def test_random_expressions(file, seed):
    rng = random.Random(seed)
    places = [("nu*u''", "u'' + {}"), ("= 1", "= {}"), ("0.5", "{}"), ("unknowns: u", "unknowns: u\nexact: {}")]
    texts = (
        CLEAN.replace(old, new.format(expression(rng, 3))) + DEFINITIONS
        for old, new in rng.choices(places, [3, 1, 1, 1], k=150)
    )
    assert {outcome(file(text)) for text in texts} == {"problem", "error"}


@pytest.mark.parametrize("seed", range(4))
def test_mangled_files(file, seed):
    rng, seen = random.Random(seed), set()
    originals = [path.read_text() for path in sorted(PROBLEMS.glob("*.yaml"))]
    for table in PROBLEMS.glob("*.csv"):
        file(table.read_bytes(), table.name)
    for _ in range(200):
        text = rng.choice(originals)
        for _ in range(rng.randint(1, 2)):
            at, source = rng.randrange(text.index("\n"), len(text)), rng.randrange(len(text))
            text = (
                text[:at]
                + rng.choice([rng.choice(SCRAPS), text[source : source + 8], ""])
                + text[at + rng.choice([0, 1, 5]) :]
            )
        seen.add(outcome(file(text)))
    assert seen == {"problem", "error"}


@pytest.mark.parametrize("seed", range(2))
def test_things_side_by_side(file, seed):
    rng = random.Random(seed)
    pieces = [*ATOMS, *"()()^^'_/*, xkF√∇Δ∂²|", "d/dx", "∂_x", "∇·", "(x)", "(0)", "(x=1)", "_x", "sin", "laplacian"]
    places = [("nu*u''", "u'' + {}"), ("u(1) = 0", "u(1) = {}"), ("cos(z)", "{}")]
    texts = (
        (CLEAN + DEFINITIONS).replace(old, new.format("".join(rng.choices(pieces, k=rng.randint(2, 5)))))
        for old, new in rng.choices(places, k=400)
    )
    assert {outcome(file(text)) for text in texts} == {"problem", "error"}


NEWER_ATOMS = [
    "i",
    "2j",
    "inf",
    "n",
    "n_x",
    "identity",
    "[u, x]",
    "[[u, 1], [0, x]]",
    "u(s)",
    "s",
    "u(x - 1)",
    "T(u)",
    "T(x)",
]
NEWER_FORMS = [
    "integral({}, s, 0, {})",
    "integral({}, x, {}, 1)",
    "mean({})*{}",
    "integral({} on right) + {}",
    "mod({}, {})",
]
NEWER_FORMS += [
    name + "({}) + {}" for name in ("re", "conj", "arg", "floor", "ceil", "T", "trace", "curl", "grad", "u")
]
NEWER_FORMS += [
    "dot({}, {})",
    "cross({}, {})",
    "[{}, {}]",
    "({} + {})",
    "{}*{}",
    "{}/({})",
    "({})^({})",
    "diff({}, x)*{}",
]
SETTINGS = [
    ("x: [0, 1]", "x: [0, 1]"),
    ("x: [0, 1]", "x: [0, inf]"),
    ("x: [0, 1]", "x: [-inf, inf]"),
    ("unknowns: u", "unknowns: u\nhistory: 1 + x"),
    ("unknowns: u", "unknowns: u\ngeometry: spherical"),
    ("  nu: 0.5", "  mu: 0.5\neigenvalue: nu"),
    ("equations:", "equations:\n  - u'' = 1 where x > 1/2"),
]


def newer(rng, depth):
    if rng.random() < depth / 2.5:
        return rng.choice(NEWER_FORMS).format(newer(rng, depth - 1), newer(rng, depth - 1))
    return rng.choice(rng.choice([NEWER_ATOMS, ATOMS[:10], ATOMS[:3]]))


@pytest.mark.parametrize("seed", range(4))
def test_random_combinations_of_the_forms_that_are_lowered(file, seed):
    rng, seen = random.Random(seed), set()
    file("u,T\n0,1\n0.4,3\n2,2\n", "table.csv")
    for _ in range(150):
        old, new = rng.choice([("u*u'", "u + {}"), ("u*u'", "{}"), ("u(1) = 0", "u(1) = {}"), ("u(1) = 0", "{} = 1")])
        text = CLEAN.replace(old, new.format(newer(rng, 2))).replace(*rng.choice(SETTINGS))
        text = text.replace("nu*u''", "nu*u'' where x < 1/2") if "where x >" in text else text
        seen.add(outcome(file(text + "tables: {T: table.csv}\n")))
    assert seen == {"problem", "error"}


def test_random_tables(file):
    rng, seen = random.Random(0), set()
    cells = ["1", "2", "3", "0.5", "1,5", "", "x", "k", "nan", "#", '"', "-1", "1e999", "[K]"]
    for _ in range(400):
        width, delimiter = rng.randint(1, 4), rng.choice(",;\t ")
        rows = (
            rng.choices(cells, [9, 9, 9, 9, *[1] * 10], k=width + (rng.random() < 0.1))
            for _ in range(rng.randint(0, 5))
        )
        file("\n".join(map(delimiter.join, rows)), "k.csv")
        seen.add(outcome(file(CLEAN.replace("nu*u''", "k(u)*u''") + "tables: {k: k.csv}")))
    assert seen == {"problem", "error"}


def test_random_domains(file):
    rng = random.Random(0)
    pieces = ["0 < x < 1", "0", "1", "x", "nu", "<", "≤", ">", ", ", " and ", " in ", "[0, 1]", "=", "[", "]", "x: "]
    texts = (CLEAN.replace("x: [0, 1]", "".join(rng.choices(pieces, k=rng.randint(1, 5)))) for _ in range(400))
    assert {outcome(file(text)) for text in texts} == {"problem", "error"}


def test_random_bytes(file):
    rng = random.Random(0)
    assert {outcome(file(rng.randbytes(rng.randrange(200)))) for _ in range(200)} == {"error"}
