"""Whatever is typed, the only outcomes are a problem or our own error."""

import random

import pytest
from helpers import CLEAN, PROBLEMS

from cmfn_cli import InputError
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.results.reading import describe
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
    file((PROBLEMS / "cooling_fit.csv").read_bytes(), "cooling_fit.csv")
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


def test_random_domains(file):
    rng = random.Random(0)
    pieces = ["0 < x < 1", "0", "1", "x", "nu", "<", "≤", ">", ", ", " and ", " in ", "[0, 1]", "=", "[", "]", "x: "]
    texts = (CLEAN.replace("x: [0, 1]", "".join(rng.choices(pieces, k=rng.randint(1, 5)))) for _ in range(400))
    assert {outcome(file(text)) for text in texts} == {"problem", "error"}


def test_random_bytes(file):
    rng = random.Random(0)
    assert {outcome(file(rng.randbytes(rng.randrange(200)))) for _ in range(200)} == {"error"}
