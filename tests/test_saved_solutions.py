"""Files that earlier releases wrote: they open whole and resume, and a batch solves them again."""

import json

import meshio
import numpy as np
import pytest
from saved import make
from saved.files import EVERY, FIRST, label, members

import cmfn_cli
from cmfn_cli import InputError
from cmfn_cli.problem.fingerprint import is_fingerprint_of
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.results import files, store
from cmfn_cli.solver import monitor

CHECKPOINTS = [path for path in EVERY if path.stem in make.STOPPED]


def test_the_first_format_has_a_file_of_each_kind_that_it_knew():
    assert len(list(FIRST.glob("*.cmfn"))) == 18


@pytest.mark.parametrize("path", EVERY, ids=label)
def test_solutions_of_earlier_releases_open_whole(path, file):
    record, solution = json.loads(path.with_suffix(".json").read_text()), store.load(path, to_resume=True)
    again = store.load(file(written := store.to_bytes(solution), "again.cmfn"), to_resume=True)
    assert store.to_bytes(again) == written
    for opened in (solution, again):
        assert opened.status == record["status"]
        assert opened.metrics == members(path.read_bytes())[0]["metrics"]
        for text, values in record["values"].items():
            found = opened.evaluate(text, *np.transpose(record["points"]))
            np.testing.assert_allclose(
                found, values, rtol=1e-9, atol=max(1e-9, opened.estimated_error * opened.converged)
            )


@pytest.mark.parametrize("path", EVERY, ids=label)
def test_a_saved_fingerprint_fits_its_problem_alone(path):
    saved, problem = cmfn_cli.load(path).fingerprint, make.problem(path.stem)
    assert is_fingerprint_of(saved, read_problem(problem))
    assert not is_fingerprint_of(
        saved, read_problem(problem | {"equations": "1.001*" + problem["equations"].strip("-")})
    )


def resumed(kind, folder, **changes):
    """The solution, and the loss at each step taken."""
    losses = []
    solution = cmfn_cli.solve(
        make.problem(kind) | changes,
        method=make.method(kind),
        out=folder,
        plots=False,
        resume=True,
        progress=lambda stage, iteration, loss, detail: losses.append(loss),
    )
    return solution, losses


def assert_resumes(kind, folder, elsewhere):
    with pytest.raises(InputError, match="problem has changed"):
        resumed(kind, folder, guess="0.25")
    (solution, losses), (afresh, all_losses) = resumed(kind, folder), resumed(kind, elsewhere)
    assert solution.status == afresh.status
    if kind == "stopped_training":
        assert losses[0] < all_losses[0] / 2
    else:
        points = afresh.domain.sample(20).T
        assert solution.converged
        assert losses != all_losses
        assert len(losses) <= len(all_losses)
        np.testing.assert_allclose(abs(solution(*points)), abs(afresh(*points)), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("path", CHECKPOINTS, ids=label)
def test_checkpoints_of_earlier_releases_resume(path, tmp_path):
    files.publish(tmp_path / "out", {store.CHECKPOINT: path.read_bytes()})
    assert_resumes(path.stem, tmp_path / "out", tmp_path / "afresh")


@pytest.mark.parametrize("kind", make.STOPPED)
def test_checkpoints_of_today_resume(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(monitor, "CHECKPOINT_SECONDS", 0)
    assert make.checkpoint(kind, tmp_path / "out").exists()
    assert_resumes(kind, tmp_path / "out", tmp_path / "afresh")


def test_a_finished_solution_with_an_interface_at_zero_resumes(tmp_path):
    files.publish(tmp_path, {store.SOLUTION: (path := FIRST / "interface_at_zero.cmfn").read_bytes()})
    solution, x = resumed(path.stem, tmp_path)[0], np.linspace(-1, 1, 9)
    assert solution.converged
    np.testing.assert_allclose(solution(x), cmfn_cli.load(path)(x), atol=1e-6)


def test_a_resumed_solve_that_is_stopped_does_not_borrow_the_verdict_of_another_version(tmp_path):
    files.publish(tmp_path, {store.SOLUTION: (FIRST / "cells.cmfn").read_bytes()})
    assert cmfn_cli.load(tmp_path).converged
    assert resumed("cells", tmp_path, solver={"max_seconds": 1e-9})[0].status == "time_limit"


@pytest.mark.parametrize("kind", ["fit", "modes"])
def test_a_batch_solves_again_what_another_version_called_converged(cmfn, file, tmp_path, kind):
    earlier, folder = cmfn_cli.load(path := FIRST / f"{kind}.cmfn"), tmp_path / "out/case"
    assert earlier.converged
    files.publish(folder, {store.SOLUTION: path.read_bytes(), "metrics.json": json.dumps(earlier.metrics).encode()})
    command = ["batch", file(make.problem(kind)), "--no-plots", "--out", "out"]
    assert "skipped" not in cmfn(*command).out
    assert cmfn_cli.load(folder).metrics["version"] == cmfn_cli.__version__
    assert "skipped" in cmfn(*command).out
    assert "skipped" not in cmfn(*command, "--tol", "1e-3").out


@pytest.mark.parametrize(("kind", "cell"), [("cells", "line"), ("hole", "quad"), ("solid", "hexahedron")])
def test_csv_npz_and_vtu_hold_the_same_values(cmfn, kind, cell):
    solution = cmfn_cli.load(FIRST / f"{kind}.cmfn")
    for suffix in ("csv", "npz", "vtu"):
        assert cmfn("export", FIRST / f"{kind}.cmfn", "--to", f"out.{suffix}", "--grid", 9).code == 0
    *points, values = np.loadtxt("out.csv", delimiter=",", skiprows=1).T
    np.testing.assert_array_equal(values, solution(*points))
    np.testing.assert_array_equal(np.load("out.npz")["u"], values.reshape([9] * len(points)))
    mesh = meshio.read("out.vtu")
    assert [block.type for block in mesh.cells] == [cell]
    assert np.isfinite(mesh.point_data["u"]).all()
    np.testing.assert_allclose(mesh.point_data["u"], solution(*mesh.points.T[: len(points)]), atol=1e-12)
