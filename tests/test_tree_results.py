"""Pictures, reports and exports of solutions on a tree, with slits and curved interfaces."""

import io
import json

import matplotlib.image
import meshio
import numpy as np
import pytest
from helpers import PLANE, problem
from saved import make
from saved.files import SECOND, members

import cmfn_cli
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.results.canvas import colours
from cmfn_cli.results.sketch import sketch

KINDS = ["slit", "inner_line", "inclusion"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_saved_files_hold_trees(kind):
    description = json.dumps(members((SECOND / f"{kind}.cmfn").read_bytes())[0])
    assert '"kind": "legendre_tree"' in description
    assert '"kind": "tree"' in description
    assert ('"kind": "slit"' in description) == (kind != "inclusion")


def test_eval_gives_each_side_of_a_slit_its_own_slope(cmfn):
    places = ["--at", "x=0.25,y=1e-9", "--at", "x=0.25,y=-1e-9"]
    assert cmfn("eval", SECOND / "inner_line.cmfn", *places, "--expr", "u_y").columns["u_y"] == pytest.approx(
        [1, -1], rel=0.01
    )


def test_eval_gives_each_material_its_own_slope(cmfn):
    places = ["--at", "x=0.4999999,y=0", "--at", "x=0.5000001,y=0"]
    assert cmfn("eval", SECOND / "inclusion.cmfn", *places, "--expr", "u_x").columns["u_x"] == pytest.approx(
        [-0.4, -1.6], rel=0.01
    )


@pytest.mark.parametrize("kind", KINDS)
def test_csv_npz_and_vtu_hold_the_solution(cmfn, kind):
    solution = cmfn_cli.load(path := SECOND / f"{kind}.cmfn")
    for suffix in ("csv", "npz", "vtu"):
        assert cmfn("export", path, "--to", f"out.{suffix}", "--grid", 9).code == 0
    x, y, values = np.loadtxt("out.csv", delimiter=",", skiprows=1).T
    assert np.isfinite(values).all()
    np.testing.assert_array_equal(values, solution(x, y))
    np.testing.assert_array_equal(np.load("out.npz")["u"].ravel(), values)
    mesh = meshio.read("out.vtu")
    np.testing.assert_allclose(mesh.point_data["u"], solution(*mesh.points.T[:2]), atol=1e-12)


def test_no_cell_of_a_vtu_file_bridges_a_slit(cmfn):
    cmfn("export", SECOND / "inner_line.cmfn", "--to", "out.vtu", "--grid", 10)
    mesh = meshio.read("out.vtu")
    x, y, _ = mesh.points[mesh.cells[0].data].mean(axis=1).T
    assert not ((x > -0.1) & (abs(y) < 0.1)).any()
    assert len(x) == 9 * 9 - 5


def test_a_slit_is_solved_drawn_reported_and_resumed(cmfn, file, tmp_path):
    command = ["solve", file(make.problem("slit")), "--method", "newton", "--out", "out"]
    assert cmfn(*command).code == 0
    assert (tmp_path / "out/report.html").read_text().count("data:image/png") >= 3
    # The residual is vast at the tips, in cells too small to see. A scale that reached it would leave the map black.
    picture = matplotlib.image.imread(tmp_path / "out/residual.png")[..., :3]
    assert (np.ptp(picture, axis=2) > 0.1).mean() > 0.1
    before = cmfn_cli.load("out")(0.1, 0.5)
    assert cmfn(*command, "--resume", "--no-plots").code == 0
    assert cmfn_cli.load("out")(0.1, 0.5) == pytest.approx(before, rel=0.01)


def test_a_speck_does_not_set_the_colours():
    values, areas = np.r_[np.linspace(0, 1, 100), np.full(50, 20.0)], np.r_[np.ones(100), np.full(50, 1e-6)]
    assert colours(values, areas, small=False)["levels"][-1] < 1.1
    assert colours(values**8, areas, small=True)["norm"].vmax <= 10
    assert colours(values**8, np.ones(150), small=True)["norm"].vmax == 20**8


def test_check_draws_a_curved_interface():
    def picture(conductivity):
        mapping = problem(PLANE, f"div({conductivity}*grad(u)) = 1", "u = 0 on boundary")
        colour = matplotlib.image.imread(io.BytesIO(sketch(read_problem(mapping))))[..., :3]
        rows, columns = (slice(size * 3 // 10, size * 6 // 10) for size in colour.shape[:2])
        return colour[rows, columns]

    assert picture("2").min() > 0.8
    assert picture("where(x^2 + y^2 < 0.1, 4, 1)").min() < 0.6


def test_check_names_and_draws_a_slit_that_a_condition_made(cmfn, file, tmp_path):
    ran = cmfn("check", file(make.problem("inner_line")), "--plot", "domain.png")
    assert ran.code == 0
    assert "with 1 slit" in ran.out
    assert (tmp_path / "domain.png").exists()
