"""Cuts, series, tensors and the schema: how a solution reaches other tools."""

import csv
import json
import re
import xml.etree.ElementTree as ElementTree

import jsonschema
import meshio
import numpy as np
import pytest
import torch
import yaml
from helpers import LINE, PROBLEMS, ROOT, SQUARE, problem, solve

import cmfn_cli
from cmfn_cli.problem.reader import KEYS
from cmfn_cli.problem.schema import schema


def truth(x, y, t):
    return x**2 + x * y + 2 * t


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    conditions = "u = x^2 + x*y + 2*t on boundary; u(x, y, 0) = x^2 + x*y"
    solve(SQUARE | {"t": [0, 2]}, "u_t = laplacian(u)", conditions).save(folder := tmp_path_factory.mktemp("plate"))
    return folder


def test_save_writes_what_load_and_the_commands_need(plate):
    assert {path.name for path in plate.glob("[!.]*")} == {"solution.cmfn", "solution.csv", "metrics.json"}
    assert cmfn_cli.load(plate)(0.5, 0.2, 1) == pytest.approx(truth(0.5, 0.2, 1))


def test_lines_and_planes(cmfn, plate):
    line = cmfn("eval", plate, "--at", "y=1-x,t=2", "--grid", 5).columns
    np.testing.assert_allclose(line["u"], truth(x := np.linspace(0, 1, 5), 1 - x, 2))
    assert cmfn("export", plate, "--at", "y=0.5", "--grid", "3,4", "--expr", "grad(u)", "--to", "plane.npz").code == 0
    plane = np.load("plane.npz")
    assert plane["grad(u)_x"].shape == (3, 4)
    np.testing.assert_allclose(plane["grad(u)_x"], 2 * plane["x"] + 0.5, atol=1e-8)
    assert cmfn("export", plate, "--at", "x=1", "--at", "y=1", "--grid", 3, "--to", "probe.csv").code == 0
    with open("probe.csv") as table:
        assert [float(row["u"]) for row in csv.DictReader(table)] == pytest.approx([2, 4, 6])


@pytest.mark.parametrize(
    ("cut", "says"), [("z=1", "not a coordinate"), ("x=u", "only on the other"), ("x=y,y=x", "leaves free")]
)
def test_a_cut_that_is_none(cmfn, plate, cut, says):
    ran = cmfn("eval", plate, "--at", cut, "--grid", 3)
    assert ran.code == 2
    assert says in ran.err


def test_a_time_series_for_paraview(cmfn, plate, tmp_path):
    for grid, count in (("4,4,5", 5), ("4,4,3", 3)):
        assert cmfn("export", plate, "--to", "series.pvd", "--grid", grid).code == 0
        assert len(list(tmp_path.glob("*.vtu"))) == count
    listed = ElementTree.parse("series.pvd").findall("Collection/DataSet")
    assert [float(each.get("timestep")) for each in listed] == [0, 1, 2]
    for each in listed:
        mesh = meshio.read(each.get("file"))
        np.testing.assert_allclose(
            mesh.point_data["u"], truth(*mesh.points.T[:2], float(each.get("timestep"))), atol=1e-8
        )


def test_tensors_in_give_gradients_out(plate):
    solution, x = cmfn_cli.load(plate), torch.tensor([0.2, 0.7], dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(solution(x, 0.5, t=1).sum(), x, create_graph=True)
    assert slope.tolist() == pytest.approx([0.9, 1.9])
    assert torch.autograd.grad(slope.sum(), x)[0].tolist() == pytest.approx([2, 2])
    points = torch.tensor([[0.3, 0.4, 1.0], [0.6, 0.1, 0.5]], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda at: solution.evaluate("u*u_y", at), points)
    assert solution(points.bfloat16()).dtype == torch.bfloat16
    np.testing.assert_allclose(
        torch.func.vmap(torch.func.grad(solution))(points.detach()), [[1, 0.3, 2], [1.3, 0.6, 2]]
    )


def test_tensors_of_a_complex_system():
    solution = solve(LINE, "a' = i*a; b' = a", "a(0) = 1; b(0) = 0", "a, b")
    assert torch.autograd.gradcheck(solution, torch.tensor([0.3, 0.8], dtype=torch.float64, requires_grad=True))


@pytest.mark.parametrize("method", ["lbfgs", "network", "newton"])
def test_a_network_as_a_torch_program(cmfn, method):
    mapping = problem(LINE, "u'' = -u + exp(x)", "u(0) = 1; u'(1) + u(1) = sqrt(2)")
    solution = cmfn_cli.solve(mapping, method=method, iterations=20, tolerance=1e-3, out="out", plots=False)
    assert cmfn("export", "out", "--to", "network.pt2").code == 0
    x = torch.linspace(0, 1, 7, dtype=torch.float64)[:, None].requires_grad_()
    values, at = torch.export.load("network.pt2").module()(x), np.linspace(0, 1, 7)
    np.testing.assert_allclose(values.detach()[:, 0], solution(at), atol=1e-9)
    np.testing.assert_allclose(torch.autograd.grad(values.sum(), x)[0][:, 0], solution.evaluate("u'", at), atol=1e-8)


def test_polynomials_are_no_torch_program(cmfn):
    solve(LINE, "u'' = abs(x - 0.3)", "u(0) = 0; u(1) = 0").save("out")
    ran = cmfn("export", "out", "--to", "network.pt2")
    assert ran.code == 2
    assert "--method network" in ran.err


def shipped():
    yield from (pytest.param(path.read_text(), id=path.name) for path in sorted(PROBLEMS.glob("*.yaml")))
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        yield from (
            pytest.param(text, id=page.name) for text in re.findall(r"(?ms)^```yaml.*?\n(.*?)^```", page.read_text())
        )


@pytest.mark.parametrize("text", list(shipped()))
def test_the_schema_admits_every_shipped_file(text):
    assert [error.message for error in jsonschema.Draft7Validator(schema()).iter_errors(yaml.safe_load(text))] == []


def test_the_schema_has_the_readers_keys_and_finds_mistakes(cmfn):
    jsonschema.Draft7Validator.check_schema(printed := json.loads(cmfn("schema").out))
    assert set(KEYS) <= set(printed["properties"])
    good = problem(LINE, "u' = u", "u(0) = 1")
    mistakes = [{"solvr": {}}, {"solver": {"method": "euler"}}, {"shapes": {"a": {"blob": 1}}}, {"geometry": "round"}]
    judge = jsonschema.Draft7Validator(printed)
    assert [judge.is_valid(each) for each in (good, {"domain": LINE}, *(good | each for each in mistakes))] == [
        True
    ] + [False] * 5
