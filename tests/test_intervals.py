"""Interval enclosures, zeros and subdivision, against dense samples and closed forms."""

from itertools import product

import numpy as np
import pytest
import sympy as sp
from scipy import special

from cmfn_cli import limits
from cmfn_cli.solver.subdivision import Doubt, subdivide
from cmfn_cli.symbolic.boxes import Boxes, sampled_range
from cmfn_cli.symbolic.functions import Atan2, Exp, Gamma
from cmfn_cli.symbolic.intervals import Enclosure, coordinate_ranges
from cmfn_cli.symbolic.piecewise import SinPi, floor
from cmfn_cli.symbolic.switches import distinct, inner_roots
from cmfn_cli.symbolic.symbols import Where, coordinate
from cmfn_cli.symbolic.zeros import TooManySwitches, centred_range, may_vanish_inside, sign_changes

X, Y = coordinate(0), coordinate(1)
UNIT, SQUARE = ((0.0, 1.0),), ((0.0, 1.0), (0.0, 1.0))

# Each operation twice: for expressions, and in NumPy or SciPy for the truth.
UNARY = {
    **{name: (getattr(sp, name), getattr(np, name)) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "log")},
    **{f"a{n}": (getattr(sp, f"a{n}"), getattr(np, f"arc{n}")) for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"power {p}": (lambda z, p=p: z**p,) * 2 for p in (2, 3, 11, -1, -2, -3, 0.5, 1.5, -0.5)},
    "exp": (Exp, np.exp),
    "cot": (sp.cot, lambda z: 1 / np.tan(z)),
    "coth": (sp.coth, lambda z: 1 / np.tanh(z)),
    "erf": (sp.erf, special.erf),
    "erfc": (sp.erfc, special.erfc),
    "abs": (lambda z: Where(z, z, -z), np.abs),
    "gamma": (Gamma, special.gamma),
    "besselj": (lambda z: sp.besselj(1, z), special.j1),
    "bessely": (lambda z: sp.bessely(0, z), special.y0),
    "besseli": (lambda z: sp.besseli(0, z), special.i0),
    "besselk": (lambda z: sp.besselk(1, z), special.k1),
    "airyai": (sp.airyai, lambda z: special.airy(z)[0]),
    "airybiprime": (sp.airybiprime, lambda z: special.airy(z)[3]),
}
BINARY = {
    "sum": (lambda a, b: a + b,) * 2,
    "product": (lambda a, b: a * b,) * 2,
    "quotient": (lambda a, b: a / b,) * 2,
    "power": (lambda a, b: (1 + a**2) ** b,) * 2,
    "angle": (Atan2, np.arctan2),
    "max": (lambda a, b: Where(a - b, a, b), np.maximum),
    "min": (lambda a, b: Where(b - a, a, b), np.minimum),
    "jump": (lambda a, b: Where(a, b, 2 - b), lambda a, b: np.where(a > 0, b, 2 - b)),
}
TOTAL = ("sin", "cos", "tanh", "atan", "asinh", "erf", "abs", "power 2", "power 3")  # real and finite everywhere


def random_boxes(random, count):
    """From a millionth wide to several units, with the corners and 150 other points of each."""
    low, widths = random.uniform(-3, 3, (count, 2)), 10 ** random.uniform(-6, 0.8, (count, 2))
    fractions = np.r_[[[0, 0], [0, 1], [1, 0], [1, 1]], random.random((150, 2))]
    return Boxes(low, low + widths), low[:, None] + widths[:, None] * fractions


def random_expression(random, points, depth):
    """With its values at the points."""
    if not depth:
        a, b, c = random.normal(size=3).tolist()
        return a * X + b * Y + c, points @ [a, b] + c
    if random.random() < 0.4:
        pair, count = UNARY[random.choice(TOTAL)], 1
    else:
        pair, count = BINARY[random.choice(list(BINARY))], 2
    expressions, values = zip(*(random_expression(random, points, depth - 1) for _ in range(count)), strict=True)
    return pair[0](*expressions), pair[1](*values)


def enclosure(expression, boxes):
    return Enclosure(coordinate_ranges(*boxes))(expression)


def assert_encloses(bounds, values):
    finite = np.isfinite(values)
    values = np.where(finite, values, np.nan).T
    slack = 1e-9 * (1 + np.abs(values))  # rounding is not directed
    assert finite.mean() > 0.05
    assert not ((values + slack < bounds.low) | (values - slack > bounds.high)).any()


@pytest.mark.parametrize("name", UNARY)
def test_every_function_is_enclosed(name):
    boxes, points = random_boxes(np.random.default_rng(1), 400)
    with np.errstate(all="ignore"):
        assert_encloses(enclosure(UNARY[name][0](X), boxes), UNARY[name][1](points[..., 0]))


@pytest.mark.parametrize("seed", range(40))
def test_random_expressions_are_enclosed_with_and_without_the_mean_value_form(seed):
    random = np.random.default_rng(seed)
    boxes, points = random_boxes(random, 100)
    with np.errstate(all="ignore"):
        expression, values = random_expression(random, points, 1 + seed % 3)
        assert_encloses(enclosure(expression, boxes), values)
        assert_encloses(centred_range(expression, boxes)[0], values)


def test_the_mean_value_form_sees_a_branch_cut():
    bounds = centred_range(Atan2(Y, X), Boxes.of(((-1.01, -1.0), (-0.01, 0.02))))[0]
    assert_encloses(bounds, np.arctan2([[-0.005, 0.005]], -1.005))


@pytest.mark.parametrize("name", ["exp", "sin", "cos", "cosh", "erf", "abs", "power 2", "power 3"])
def test_one_function_is_enclosed_tightly(name):
    boxes, _ = random_boxes(np.random.default_rng(2), 100)
    values = UNARY[name][1](np.linspace(boxes.low[:, 0], boxes.high[:, 0], 2000))
    assert enclosure(UNARY[name][0](X), boxes).width == pytest.approx(np.ptp(values, axis=0), rel=1e-2)


def test_the_mean_value_form_narrows_terms_that_cancel():
    boxes, expression = Boxes.of(((0.7, 0.701),)), sp.sin(X) ** 2 + sp.cos(X) ** 2 - 1
    assert centred_range(expression, boxes)[0].width < 1e-5 < 1e-3 < enclosure(expression, boxes).width


@pytest.mark.parametrize("width", [1e-2, 1e-5, 1e-9])
def test_a_narrow_peak_is_wild_along_its_own_axis_until_the_box_is_as_narrow(width):
    peak = Exp(-(((X - 0.37) / width) ** 2)) + sp.sin(Y)
    assert enclosure(peak, Boxes.of(SQUARE)).wild.ravel() == pytest.approx([1, 0])
    assert not enclosure(peak, Boxes.of(((0.37 - width, 0.37 + width), (0, 1)))).wild.any()


def test_three_samples_bound_a_parabola():
    random = np.random.default_rng(3)
    coefficients, boxes = random.normal(size=(3, 200)), Boxes.of(UNIT)
    values = np.polynomial.polynomial.polyval(boxes.samples((0,))[:, 0], coefficients)
    assert_encloses(
        sampled_range(values.ravel(), 1, (0,)), np.polynomial.polynomial.polyval(np.linspace(0, 1, 99), coefficients)
    )


@pytest.mark.parametrize("count", [1, 50, 5000])
def test_every_root_is_found_however_many(count):
    roots = sign_changes(sp.cos(count * sp.pi * X), UNIT)
    assert roots == pytest.approx((np.arange(count) + 0.5) / count, abs=1e-14)


@pytest.mark.parametrize("gap", [1e-2, 1e-6, 1e-10, 1e-13])
def test_every_root_is_found_however_close(gap):
    centre = np.random.default_rng(4).uniform(0.2, 0.8)
    roots = pytest.approx([centre - gap, centre + gap], abs=1e-15)
    assert sign_changes((X - centre) ** 2 - gap**2, UNIT) == roots
    assert sign_changes(Exp(-(((X - centre) / gap) ** 2)) - np.exp(-1), UNIT) == roots


@pytest.mark.parametrize("seed", range(5))
def test_the_roots_of_a_product(seed):
    random = np.random.default_rng(seed)
    roots = np.sort(random.uniform(0.1, 0.8, 3)[:, None] + [0, 10 ** random.uniform(-11, -2)], axis=None)
    assert sign_changes(sp.Mul(*(X - root for root in roots.tolist())), UNIT) == pytest.approx(roots, abs=1e-15)


def test_the_roots_of_special_functions():
    assert sign_changes(sp.besselj(0, X), ((0.0, 100.0),)) == pytest.approx(special.jn_zeros(0, 32), rel=1e-13)
    assert sign_changes(sp.airyai(X), ((-20.0, 5.0),)) == pytest.approx(special.ai_zeros(19)[0][::-1], rel=1e-11)


def test_roots_that_crowd_toward_an_end():
    assert sign_changes(sp.sin(1 / X), ((1e-3, 1.0),)) == pytest.approx(1 / np.pi / np.arange(318, 0, -1), rel=1e-12)


@pytest.mark.parametrize("switch", [X * (1 - X), (X - 0.3) ** 2, sp.sin(sp.pi * X), 2 + sp.cos(40 * X)])
def test_a_touch_or_a_zero_at_an_end_is_no_change_of_sign(switch):
    assert sign_changes(switch, UNIT) == ()


@pytest.mark.parametrize("count", [2, 5, 8, 16, 80])
def test_roots_that_fall_on_the_edges_of_the_boxes(count):
    turns = np.arange(1, count) / count
    for wave in (sp.sin(count * sp.pi * X), SinPi(count * X), -SinPi(count * X)):
        assert distinct(inner_roots(wave, UNIT), 1.0) == pytest.approx(turns, abs=1e-14)
    for phase, duty in product((count * X - floor(count * X), 1 + count * X + floor(-count * X)), (0.02, 0.9)):
        edges = np.sort(np.r_[turns, (np.arange(count) + duty) / count])
        assert distinct(inner_roots(duty - phase, UNIT), 1.0) == pytest.approx(edges, abs=1e-14)


def test_too_many_roots_are_refused_and_not_cut_short(monkeypatch):
    monkeypatch.setattr(limits, "SWITCHES", 100)
    with pytest.raises(TooManySwitches):
        sign_changes(sp.sin(1234 * X), UNIT)


def test_a_zero_at_one_point_of_a_plane():
    distance = (X - 0.3137) ** 2 + (Y - 0.7211) ** 2
    assert may_vanish_inside(distance, SQUARE)
    assert not may_vanish_inside(distance + 1e-12, SQUARE)
    assert not may_vanish_inside(X * (1 - Y), SQUARE)


def searched(expression, box, allowance):
    def doubt(boxes, _):
        share, wild = boxes.widths.prod(axis=1), enclosure(expression, boxes).wild
        return Doubt(np.ones(boxes.size, dtype=bool), wild * share, wild.max(axis=0), share)

    return subdivide(Boxes.of(box), np.zeros(1, dtype=int), doubt, allowance, 1e-2)


@pytest.mark.parametrize("width", [1e-3, 1e-5, 1e-7])
def test_subdivision_puts_a_sample_on_every_spot(width):
    centres = np.random.default_rng(5).uniform(0.1, 0.9, (9, 2))
    spots = sp.Add(*(Exp(-((X - a) ** 2 + (Y - b) ** 2) / width**2) for a, b in centres.tolist()))
    leaves = searched(spots, SQUARE, 1e-3 * width**2)
    distances = np.linalg.norm(leaves.boxes.samples((0, 1))[:, None] - centres, axis=2).min(axis=0)
    assert distances.max() < 1.5 * width
    assert leaves.doubt <= 1e-3 * width**2
    assert leaves.boxes.widths.prod(axis=1).sum() == pytest.approx(1)


def test_a_smooth_formula_is_not_subdivided():
    leaves = searched(Exp(X) * sp.sin(3 * Y), SQUARE, 1e-15)
    assert (leaves.boxes.size, leaves.doubt, leaves.rounding, len(leaves.rough)) == (0, 0, 0, 0)


def test_work_that_runs_out_is_counted_as_doubt():
    """No number of boxes confines a circle's jump to this allowance."""
    leaves = searched(Where(0.16 - (X - 0.5) ** 2 - (Y - 0.5) ** 2, 1, 0), SQUARE, 1e-12)
    low, high = (corner - 0.5 for corner in leaves.boxes)
    nearest, farthest = (np.linalg.norm(each, axis=1) for each in (np.clip(0, low, high), np.maximum(-low, high)))
    crossed = leaves.boxes.widths[(nearest < 0.4) & (farthest > 0.4)].prod(axis=1).sum()
    assert leaves.doubt == pytest.approx(crossed, rel=1e-6)
    assert leaves.doubt > 1e-6
    assert leaves.rough.tolist() == [0]


def test_what_floating_point_cannot_cut_is_counted_as_rounding():
    leaves = searched(Where(X - 0.3, 1, 0), UNIT, 0.0)
    assert leaves.doubt == 0
    assert np.spacing(0.3) <= leaves.rounding < 20 * np.spacing(0.3)
