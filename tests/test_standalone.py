import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import LINE, ROOT, python, solve
from saved.files import EVERY, FIRST, label

import cmfn_cli
from cmfn_cli.model.fields import Function, Patch
from cmfn_cli.problem.view import Column
from cmfn_cli.results.standalone import stand_ins
from cmfn_cli.results.standalone.embedding import embedded
from cmfn_cli.results.standalone.script import standalone
from cmfn_cli.symbolic.canonical import OPERATIONS
from cmfn_cli.symbolic.piecewise import Sought, tabulated
from cmfn_cli.symbolic.series import Series
from cmfn_cli.symbolic.splines import Spline
from cmfn_cli.symbolic.symbols import Data, coordinate, number

WITHOUT = """
import sys
sys.modules.update(dict.fromkeys(sys.argv[1:]))  # importing any of them now fails
"""
CALL = """
import importlib.util, json, numpy
spec = importlib.util.spec_from_file_location("exported", "exported.py")
spec.loader.exec_module(exported := importlib.util.module_from_spec(spec))
values = numpy.atleast_2d(exported.solution(*numpy.array(json.load(sys.stdin))))
print(json.dumps((numpy.vstack([values.real, values.imag]) if numpy.iscomplexobj(values) else values).tolist()))
"""
LIBRARIES = ("sympy", "torch", "shapely", "scipy")


def exported_values(folder, points, without=LIBRARIES):
    given = json.dumps(np.asarray(points).tolist())
    return json.loads(python(WITHOUT + CALL, "cmfn_cli", *without, input=given, cwd=folder))


@pytest.mark.parametrize("path", EVERY, ids=label)
def test_the_exported_function_matches_eval(cmfn, tmp_path, path):
    mode = ["--mode", 2] if path.stem == "modes" else []
    assert cmfn("export", path, "--to", "exported.py", *mode).code == 0
    solution, columns = cmfn_cli.load(path), cmfn("eval", path, "--grid", 11, *mode).columns
    exported = exported_values(tmp_path, points := [columns[name] for name in solution.coordinates])
    shown = solution.names.in_parts().unknowns if solution.is_complex else solution.unknowns
    # Near-dependent singular terms cancel. Moving the points by one float shows the rounding that this leaves.
    moved = solution(*np.nextafter(points, 0.0), mode=2 if mode else None) - solution(*points, mode=2 if mode else None)
    rounding = 1e-12 + 16 * np.nanmedian(np.abs(moved))
    np.testing.assert_allclose(exported, [columns[name] for name in shown], rtol=1e-10, atol=rounding)


NEVER_IN_A_FUNCTION = ("derivative", "delta", "re", "im", "moved", "integral", "integral_over", "maximum", "minimum")


def test_every_operation_is_exported(file, tmp_path):
    solution, x = cmfn_cli.load(FIRST / "cells.cmfn"), coordinate(0)
    arguments = {1: [x], 2: [number(1), x], 3: [x - 0.5, x, -x], None: [x, x + 1]}
    evaluated = [each for name, each in OPERATIONS.items() if name not in (*NEVER_IN_A_FUNCTION, "table", "fitted")]
    table = Spline((np.array([0.5]),), (np.array([0.0, 0.5]),), np.array([[1.0, 2], [2, -3]]), 1, 0)
    lifts = [each.function(*arguments[each.operands]) for each in evaluated] + [tabulated(table, [x])]
    lifts.append(Sought(Data(Series("k", ((0.0, 1.0),), np.array([1.0, -2, 3]), (0,))), x))
    patch = Patch(tuple(map(Function, lifts)))
    names = replace(solution.names, unknowns=tuple(f"u{index}" for index in range(len(lifts))))
    view = replace(solution.view, columns=tuple(map(Column, range(len(lifts)))))
    solution = replace(solution, names=names, view=view, outcome=replace(solution.outcome, fields=patch))
    file(standalone(solution, None), "exported.py")
    np.testing.assert_allclose(exported_values(tmp_path, [[0.2, 0.9]], ["sympy"]), solution([0.2, 0.9]), rtol=1e-13)


def test_a_special_function_of_a_constant_needs_no_scipy(file, tmp_path):
    file(standalone(solve(LINE, "u'' = 0", "u(0) = 0; u(1) = besselj(0, 1)"), None), "exported.py")
    assert exported_values(tmp_path, [[0.5]]) == [[pytest.approx(0.7651976865579666 / 2)]]


def test_the_evaluation_code_imports_with_numpy_alone():
    code = "import cmfn_cli.model.fields, cmfn_cli.geometry.region; print('imported')"
    assert python(WITHOUT + code, *LIBRARIES, cwd=ROOT) == "imported\n"


def test_code_that_needs_more_than_numpy_is_not_embedded():
    with pytest.raises(LookupError, match="more than NumPy"):
        embedded("cmfn_cli.model.legendre", "axis_units", stand_ins.__name__)
