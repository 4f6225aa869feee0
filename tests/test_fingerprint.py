import pytest
import sympy as sp
from helpers import LINE, PLANE, disk, problem
from saved import make
from saved.files import FIRST

import cmfn_cli
from cmfn_cli.problem import fingerprint as fingerprints
from cmfn_cli.problem.fingerprint import fingerprint, is_fingerprint_of
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.symbolic.canonical import digest
from cmfn_cli.symbolic.symbols import coordinate


def test_fingerprints_stay_as_they_were_saved():
    found = {kind: fingerprint(read_problem(make.problem(kind)))[:14] for kind in ("cells", "hole", "modes", "fit")}
    assert found == {
        "cells": "2:9c16b8032bba",
        "hole": "2:3fe7525e84d7",
        "modes": "2:7c13600b4e0c",
        "fit": "2:41abbb609b55",
    }


def test_order_counts_only_where_it_matters():
    x, y = coordinate(0), coordinate(1)
    for operation in (sp.Add, sp.Mul):
        assert digest(operation(x, sp.sin(y), evaluate=False)) == digest(operation(sp.sin(y), x, evaluate=False))
    assert digest(x**y) != digest(y**x)


def test_every_change_to_the_problem_changes_it(file):
    plain = problem(LINE, "u'' = 1", "u(0) = 0; u(1) = 0")
    holed = problem(PLANE, "laplacian(u) = 1", "u = 0 on boundary", shapes={"a": disk(0.3)}, region="box - a")
    modes = plain | {"equations": "-u'' = k*u"}
    fitted = plain | {"equations": "u'' = k", "fit": {"k": 1}, "data": str(file("x,u\n0.5,1\n", "one.csv"))}
    far, delayed = problem({"x": [0, "inf"]}, "u'' = u", "u(0) = 1; u(inf) = 0"), {"t": [0, 3]}
    parts = problem(
        LINE, "A'' = 0 where x < a; B'' = 1 where x > a", "A(0) = 1; B(1) = 0; A' = B' at x = a; A = B at x = a"
    )
    ring = problem(PLANE, "laplacian(u) = i*u + sin(pi*(x + y))", "u = 0 on boundary")
    mappings = [
        *(
            far,
            far | {"conditions": "u(0) = 1; u'(inf) = 0"},
            far | {"domain": {"x": ["-inf", 0]}, "conditions": "u(0) = 1; u(-inf) = 0"},
        ),
        *(problem(delayed, "u' = -u(t - 1)", "u(0) = 1", history=each) for each in ("1", "1 + t")),
        *(parts | {"unknowns": "A, B", "parameters": {"a": each}} for each in (0.4, 0.5)),
        *(ring, ring | {"periodic": ["x"]}, ring | {"periodic": ["y"]}),
        *(plain | {"equations": f"u'' = integral({each}*u(s), s, 0, 1)"} for each in ("s", "x")),
        *(
            plain | {"equations": "u'' = i*k(x)", "tables": {"k": str(file(f"x,k\n0,1\n1,{n}\n", f"{n}.csv"))}}
            for n in (2, 3)
        ),
        *(plain, holed, fitted),
        plain | {"equations": "u'' = 1 + 1e-12"},
        plain | {"conditions": "u(0) = 0; u'(1) = 0"},
        plain | {"guess": "x"},
        plain | {"trial": {"w": "x*(1 - x)"}},
        holed | {"region": "a"},
        holed | {"shapes": {"a": disk(0.31)}},
        holed | {"shapes": {"a": disk(0.3, 0.1, 0)}},
        *(modes | {"eigenvalue": {"name": "k"} | more} for more in ({}, {"count": 2}, {"near": 0}, {"near": 50})),
        fitted | {"fit": {"k": 2}},
        fitted | {"data": str(file("x,u\n0.5,2\n", "two.csv"))},
    ]
    assert len({fingerprint(read_problem(mapping)) for mapping in mappings}) == len(mappings)
    unchanged = plain | {"name": "other", "exact": "x*(x - 1)/2", "solver": {"tolerance": 0.01}}
    assert fingerprint(read_problem(unchanged)) == fingerprint(read_problem(plain))


@pytest.mark.parametrize(("value", "same"), [(None, True), ((), True), ("polar", False)])
def test_a_later_feature_counts_only_where_it_is_used(monkeypatch, value, same):
    given, form = read_problem(make.problem("modes")), fingerprints.canonical_form
    saved = [cmfn_cli.load(FIRST / "modes.cmfn").fingerprint, fingerprint(given)]
    monkeypatch.setattr(fingerprints, "canonical_form", lambda each: fingerprints._used(**form(each), later=value))
    assert [is_fingerprint_of(each, given) for each in saved] == [same, same]


# As release 0.1.0 gave them. Its roots differ from today's in the last bits, near zero above all.
INTERFACES = {
    "diff(where(x < 0, 1, 3)*u', x) = 1": "27b348e57fdd5413b05b881188a62260d091edc43f58fe9f617d7df9460d1018",
    "diff(where(x >= 0, 2, 1)*u', x) = delta(x)": "1f02c32f7b52bcf1a1d4846fabff4bf0bb801cccd6a64be12cfab57493a7b841",
    "u'' = delta(x)": "90aff5c3a3cd996aeb7ca75a8aded463a89ae5221565eab3163395555dc0633d",
    "diff(where(x < 0.001, 1, 700*x)*u', x) = 1": "4d4a1c6fcab5b0e25e93294d529bfd274d4d114c97a34b3376421b26ddba0492",
    "diff(where(sin(5*x) > 0, 1, 3)*u', x) = 1": "cbb46c76217c69a72c92a11e146ccc0d0c444c4ff382f4be091cfd0bfc95e24b",
    "diff(k*u', x) = 1": "9e802eaf6a2b2fec433a4da479e56bb156532c18b2996d8bc82d4f7e7cb6a141",
}


@pytest.mark.parametrize("equation", INTERFACES)
def test_the_first_format_knows_its_interfaces(equation):
    mapping = problem({"x": [-1, 2]}, equation, "u(-1) = 0; u(2) = 1", definitions={"k": "where(x > 0, 2, 1)"})
    given = read_problem(mapping)
    assert [each for each, saved in INTERFACES.items() if is_fingerprint_of(f"1:{saved}", given)] == [equation]
