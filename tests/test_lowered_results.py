"""Every command, on each form that is lowered."""

import importlib.util
import pickle

import numpy as np
import pytest
from helpers import PROBLEMS

import cmfn_cli
from cmfn_cli.problem.fingerprint import fingerprint
from cmfn_cli.problem.reader import read_problem

EXAMPLES = ["orr_sommerfeld", "soliton", "hydrogen", "abel", "hutchinson", "steel_wall", "round_drum", "thick_pipe"]
EXAMPLES += ["contact", "square_wave"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_check_solve_eval_export_and_resume(cmfn, tmp_path, name):
    assert cmfn("new", name).code == 0
    checked = cmfn("check", f"{name}.yaml", "--plot", "sketch.png")
    assert (checked.code, checked.err) == (0, "")
    assert cmfn("solve", f"{name}.yaml", "--out", "out", "--method", "newton").code == 0
    assert (tmp_path / "out/solution.png").exists() and "<math" in (tmp_path / "out/report.html").read_text()
    assert cmfn("solve", f"{name}.yaml", "--out", "out", "--resume", "--no-plots").code == 0
    for table in tmp_path.glob("*.csv"):
        table.unlink()  # it travels with the solution
    for suffix in ("py", "npz", "vtu", "csv"):
        assert cmfn("export", "out", "--to", f"export.{suffix}", "--grid", 7).code == 0
    solution, columns = cmfn_cli.load(tmp_path / "out"), cmfn("eval", "out", "--grid", 7).columns
    values = np.atleast_2d(solution(*(points := [columns[axis] for axis in solution.coordinates])))
    parts = [part for each in values for part in (each.real, each.imag)] if solution.is_complex else values
    np.testing.assert_array_equal([columns[each] for each in solution.columns()], parts)
    assert np.isfinite(values).any(axis=1).all()
    module = importlib.util.module_from_spec(
        spec := importlib.util.spec_from_file_location("e", tmp_path / "export.py")
    )
    spec.loader.exec_module(module)
    np.testing.assert_allclose(
        np.atleast_2d(module.solution(*points)), values, rtol=1e-11, atol=1e-13 * np.nanmax(abs(values))
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_problem_can_be_sent_to_a_worker(name):
    problem = read_problem(PROBLEMS / f"{name}.yaml")
    assert fingerprint(pickle.loads(pickle.dumps(problem))) == fingerprint(problem)


def test_a_changed_table_is_another_problem(cmfn, tmp_path):
    cmfn("new", "steel_wall")
    assert cmfn("batch", "steel_wall.yaml", "--no-plots", "--jobs", 1).code == 0
    assert "skipped" in cmfn("batch", "steel_wall.yaml", "--no-plots", "--jobs", 1).out
    (table := tmp_path / "steel_wall.csv").write_text(table.read_text().replace("22.5", "22.6"))
    assert "has changed" in cmfn("solve", "steel_wall.yaml", "--out", "outputs/batch/steel_wall", "--resume").err
    assert "skipped" not in cmfn("batch", "steel_wall.yaml", "--no-plots", "--jobs", 1).out


def test_a_complex_expression_gives_two_columns(cmfn):
    cmfn("solve", PROBLEMS / "soliton.yaml", "--out", "out", "--no-plots")
    columns = cmfn(
        "eval", "out", "--at", "x=0,t=0", "--at", "x=inf,t=1", "--expr", "psi_x", "--expr", "abs(psi)"
    ).columns
    assert list(columns) == ["x", "t", "psi_re", "psi_im", "psi_x_re", "psi_x_im", "abs(psi)"]
    assert np.array(list(columns.values())[4:]) == pytest.approx(np.array([[0, 0], [0.5, 0], [1, 0]]), abs=1e-6)


def test_a_disk_is_exported_in_its_true_shape(cmfn, tmp_path):
    import meshio

    cmfn("solve", PROBLEMS / "round_drum.yaml", "--out", "out", "--no-plots")
    cmfn("export", "out", "--to", "disk.vtu", "--grid", 9)
    assert np.ptp(meshio.read(tmp_path / "disk.vtu").points, axis=0) == pytest.approx([2, 2, 0])
