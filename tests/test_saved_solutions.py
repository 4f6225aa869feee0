import io
import json
import zipfile

import meshio
import numpy as np
import pytest
from helpers import ROOT, python
from saved.make import KINDS

import cmfn_cli
from cmfn_cli import InputError
from cmfn_cli.results import store

SAVED = ROOT / "tests/saved"


@pytest.mark.parametrize("kind", KINDS)
def test_solutions_of_earlier_releases_open_whole(kind, file):
    record, solution = json.loads((SAVED / f"{kind}.json").read_text()), cmfn_cli.load(SAVED / f"{kind}.cmfn")
    for opened in (solution, cmfn_cli.load(file(store.to_bytes(solution), "again.cmfn"))):
        assert opened.status == record["status"]
        for text, values in record["values"].items():
            found = opened.evaluate(text, *np.transpose(record["points"]))
            np.testing.assert_allclose(
                found, values, rtol=1e-9, atol=max(1e-9, opened.estimated_error * opened.converged)
            )


STANDALONE = """
import sys
sys.modules.update(dict.fromkeys(["torch", "cmfn_cli", "sympy"]))  # importing any of them now fails
import json, numpy, exported
print(json.dumps(numpy.atleast_2d(exported.solution(*numpy.array(json.load(sys.stdin)))).tolist()))
"""


@pytest.mark.parametrize("kind", KINDS)
def test_the_exported_function_matches_eval(cmfn, tmp_path, kind):
    path, mode = SAVED / f"{kind}.cmfn", ["--mode", 2] if kind == "modes" else []
    assert cmfn("export", path, "--to", "exported.py", *mode).code == 0
    solution, columns = cmfn_cli.load(path), cmfn("eval", path, "--grid", 11, *mode).columns
    points = json.dumps([columns[name].tolist() for name in solution.coordinates])
    exported = json.loads(python(STANDALONE, input=points, cwd=tmp_path))
    # Near-dependent singular terms cancel, so a rough solution's last digits depend on the order of summation.
    rounding = max(1e-10, solution.estimated_error / 100 * solution.converged)
    np.testing.assert_allclose(exported, [columns[name] for name in solution.unknowns], rtol=1e-10, atol=rounding)


@pytest.mark.parametrize(("kind", "cell"), [("cells", "line"), ("hole", "quad"), ("solid", "hexahedron")])
def test_csv_npz_and_vtu_hold_the_same_values(cmfn, kind, cell):
    solution = cmfn_cli.load(SAVED / f"{kind}.cmfn")
    for suffix in ("csv", "npz", "vtu"):
        assert cmfn("export", SAVED / f"{kind}.cmfn", "--to", f"out.{suffix}", "--grid", 9).code == 0
    *points, values = np.loadtxt("out.csv", delimiter=",", skiprows=1).T
    np.testing.assert_array_equal(values, solution(*points))
    np.testing.assert_array_equal(np.load("out.npz")["u"], values.reshape([9] * len(points)))
    mesh = meshio.read("out.vtu")
    assert [block.type for block in mesh.cells] == [cell]
    assert np.isfinite(mesh.point_data["u"]).all()
    np.testing.assert_allclose(mesh.point_data["u"], solution(*mesh.points.T[: len(points)]), atol=1e-12)


def altered(change):
    with zipfile.ZipFile(SAVED / "network.cmfn") as archive, zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
        change(description := json.loads(archive.read("solution.json")))
        copy.writestr("solution.json", json.dumps(description))
        copy.writestr("numbers.bin", archive.read("numbers.bin"))
    return buffer.getvalue()


def test_a_newer_format_asks_for_an_upgrade(file):
    with pytest.raises(InputError, match="format 99"):
        cmfn_cli.load(file(altered(lambda description: description.update(format=99)), "solution.cmfn"))


@pytest.mark.parametrize(
    "damage",
    [lambda whole: whole[: len(whole) // 2], lambda whole: whole[:-900] + b"\1" * 8 + whole[-892:], lambda _: b""],
)
def test_damage_is_reported(cmfn, file, damage):
    file(damage((SAVED / "network.cmfn").read_bytes()), "solution.cmfn")
    ran = cmfn("eval", ".")
    assert ran.code == 2
    assert "damaged" in ran.err


@pytest.mark.parametrize(
    "entry",
    [
        ["sin", ["CODE"]],
        ["symbol", "CODE"],
        ["eval", {"source": "CODE"}],
        ["Function", {"lift": "CODE"}],
        ["array", "O", [1], 0],
    ],
)
def test_opening_a_solution_runs_no_code(file, tmp_path, entry):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    planted = json.loads(json.dumps(entry).replace("CODE", code))
    with pytest.raises(InputError, match="damaged"):
        cmfn_cli.load(
            file(altered(lambda description: description["objects"].__setitem__(0, planted)), "solution.cmfn")
        )
    assert not (tmp_path / "ran").exists()
