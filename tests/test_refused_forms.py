"""Forms and combinations that are not supported, each refused by name."""

import pytest
from helpers import CORE, DISK, HALF, LINE, PLANE, SQUARE, TIME, disk, problem

from cmfn_cli import InputError
from cmfn_cli.problem.reader import read_problem

TWO = "A'' = 0 where x < 0.4; B'' = 0 where x > 0.4"
REFUSED = [
    ((LINE, "u' = max(u, i)", "u(0) = 1"), {}, "not supported for a complex value"),
    ((LINE, "u' = erf(i*u)", "u(0) = 1"), {}, "erf is not supported for a complex value"),
    ((LINE, "u' = j*u", "u(0) = 1"), {}, "write i or 1j"),
    ((LINE, "u' = inf", "u(0) = 1"), {}, "infinity can only be a place"),
    ((LINE, "u'' = u", "u(0) = 1; u(inf) = 0"), {}, "outside the domain"),
    ((HALF, "u''' = u", "u(0) = 1; u'(inf) = 1; u(inf) = 0"), {}, "grow without bound"),
    ((HALF | {"y": [0, 1]}, "laplacian(u) = 0", "u = 0 on boundary"), {"shapes": {"a": disk(1)}}, "infinite interval"),
    ((LINE, "u = 1 + integral(u, s, 0, x)", ""), {}, "ambiguous whether u varies with s"),
    ((LINE, "u = 1 + integral(u(s)/(x - s), s, 0, 1)", ""), {}, "does not converge"),
    ((LINE, "u = 1 + integral(u(s), s, 0, 2)", ""), {}, "outside the domain"),
    ((LINE, "u = 1 + integral(u(s)*u(x - s), s, 0, x)", ""), {}, "two places at once"),
    ((LINE, "u = 1 + integral(sin(u(s) - u), s, 0, 1)", ""), {}, "cannot be split"),
    ((LINE, "u = diff(integral(u(s)/sqrt(x - s), s, 0, x), x)", ""), {}, "Caputo"),
    ((LINE, "u = " + "integral(" * 4 + "u" + ", x, 0, x)" * 4, ""), {}, "limit of 3"),
    ((TIME, "u' = u(t - 1)", "u(0) = 1"), {}, "no 'history'"),
    ((TIME, "u' = u(t + 1)", "u(0) = 1"), {"history": 1}, "later time"),
    ((TIME, "u' = u(t/2)", "u(0) = 1"), {"history": 1}, "constant delay"),
    ((TIME, "u' = u(t - 1e-9)", "u(0) = 1"), {"history": 1}, "limit of 100,000 delays"),
    ((TIME, "u'' = u(t - 1)", "u(0) = u(3) = 1"), {"history": 1}, "at the start"),
    ((TIME, "u' = u(t - 1) + integral(u(s)/sqrt(t - s), s, 0, t)", ""), {"history": 1}, "cannot be combined"),
    ((TIME, "u' = -integral(u(s), s, t - 1, t)", ""), {"history": "1/(t + 0.5)^2"}, "over the history does not"),
    ((LINE, "u' = u", "u(0) = 1"), {"fit": {}, "data": "none.csv"}, "nothing to fit"),
    (({"r": [-1, 1]}, "laplacian(u) = 1", "u(1) = 0"), {"geometry": "polar"}, "cannot be negative"),
    ((DISK | {"theta": [0, 360]}, "laplacian(u) = 1", "u(1, theta) = 0"), {"geometry": "polar"}, "radians"),
    ((DISK, "laplacian(u) = 1", "u(1, theta) = 0"), {"geometry": "spherical"}, "polar angle"),
    ((SQUARE, "grad(u) = [1, 2, 3]", ""), {}, "2 components meets a vector of 3"),
    ((SQUARE, "laplacian(u) = n_x", "u = 0 on boundary"), {}, "belongs under 'conditions'"),
    ((LINE, TWO, "A(0) = 1; B(1) = 0; A(0.4) = B(0.4)", "A, B"), {}, r"1 condition\(s\) join A and B, and 2"),
    ((LINE, TWO, "A(0) = 1; B(1) = 0; A(0.5) = B(0.5); A'(0.4) = B'(0.4)", "A, B"), {}, "do not meet there"),
    ((LINE, TWO, "A(0) = 1; A(1) = 0; A(0.4) = B(0.4); A'(0.4) = B'(0.4)", "A, B"), {}, "applies nowhere"),
    ((LINE, TWO.replace("> 0.4", "> 0.41"), "A(0) = 1; B(1) = 0", "A, B"), {}, "must cover the domain"),
    ((LINE, "u'' = 0 where x < 0.4; 3*u'' = 1 where x > 0.4", "u(0) = u(1) = 0"), {}, "ambiguous how u passes"),
    (
        (PLANE, "laplacian(A) = 0 in core; laplacian(B) = 0 in box - core", "A = B on core; A_n + 2*B_n = 0 on core"),
        CORE,
        "one normal for both",
    ),
    ((HALF, "u'' = u", "u(0) = 1; u(inf) = 0"), {"solver": {"method": "lbfgs"}}, "lbfgs is not supported"),
]


@pytest.mark.parametrize(("parts", "more", "words"), REFUSED, ids=[words for *_, words in REFUSED])
def test_what_is_refused_is_named(parts, more, words):
    with pytest.raises(InputError, match=words) as caught:
        read_problem(problem(*parts, **more))
    assert caught.value.place.line
