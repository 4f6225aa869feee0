import json
import os
import pty
import subprocess
import sys
import zipfile

import matplotlib.image
import numpy as np
import pytest
import torch
from helpers import CLEAN, PROBLEMS, ROOT, SQUARE, problem, python

import cmfn_cli


def test_solve_writes_the_whole_result(cmfn, tmp_path):
    ran = cmfn("solve", PROBLEMS / "laplace.yaml")
    folder = tmp_path / "outputs/laplace"
    metrics = json.loads((folder / "metrics.json").read_text(), parse_constant=pytest.fail)
    assert ran.out.startswith("laplace: converged")
    assert "lbfgs" in ran.err
    assert "\x1b" not in ran.err
    assert {"status", "estimated_error", "coordinates", "unknowns", "errors", "conditions", "stages"} < set(metrics)
    assert {"fitted", "eigenvalues", "method", "seed", "device", "version"} < set(metrics)
    assert 0 < metrics["seconds"]["solve"] < metrics["seconds"]["total"]
    x, y, values = np.loadtxt(folder / "solution.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose(values, np.sin(np.pi * x) * np.sinh(np.pi * y) / np.sinh(np.pi), atol=1e-11)
    for name in ("solution", "residual", "history", "errors"):
        assert matplotlib.image.imread(folder / f"{name}.png").std() > 0.05
    page = (folder / "report.html").read_text()
    assert page.count("data:image/png") == 4
    assert "<mi>G</mi><mo>=</mo><mrow><mi>y</mi>" in page
    assert "http" not in page.replace("http-equiv", "").split("base64")[0]


def test_three_dimensions_are_plotted_as_slices(cmfn, file):
    mapping = problem(SQUARE | {"z": [0, 1]}, "laplacian(u) = 0", "u = x*y*z on boundary", exact="x*y*z")
    assert cmfn("solve", file(mapping), "--method", "newton").code == 0
    height, width, _ = matplotlib.image.imread("outputs/case/solution.png").shape
    assert width > 2.5 * height


def test_a_terminal_gets_one_live_line(file, tmp_path):
    reader, writer = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "cmfn_cli",
        "solve",
        file(CLEAN),
        "--method",
        "newton",
        "--no-plots",
        "--out",
        tmp_path / "out",
    ]
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=writer, check=True, env=os.environ | {"TERM": "xterm"})
    assert b"\x1b[2K" in os.read(reader, 100_000)


def test_set_json_and_quiet(cmfn, file):
    ran = cmfn(
        "solve",
        file(CLEAN),
        "--set",
        "nu=1e9",
        "--json",
        "--quiet",
        "--no-plots",
        "--method",
        "newton",
        "--out",
        "here",
    )
    assert (json.loads(ran.out)["status"], ran.err) == ("converged", "")
    assert cmfn("eval", "here", "--at", "x=1/4", "--expr", "nu*u'").columns == pytest.approx(
        {"x": 0.25, "u": 0.75, "nu*u'": -1e9}
    )


def test_check_prints_the_problem_as_understood(cmfn):
    printed = cmfn("check", PROBLEMS / "laplace.yaml").out
    assert "T_xx + T_yy = 0" in printed
    assert "G = y*sin(pi*x)" in printed
    assert "w = x*y*(1 - x)*(1 - y)" in printed
    assert "N_xx" in printed
    assert "fitted  -k*T'(0.1)" in cmfn("check", PROBLEMS / "radiating_wall.yaml").out


@pytest.mark.parametrize("name", ["cantilever", "ring", "plate_with_holes"])
def test_check_draws_the_conditions(cmfn, name):
    assert cmfn("check", PROBLEMS / f"{name}.yaml", "--plot", "sketch.png").code == 0
    assert matplotlib.image.imread("sketch.png").std() > 0.03


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["solve", "cas.yaml"], "Did you mean 'case.yaml'"),
        (["solve", "."], "cannot read"),
        (["solve", "case.yaml", "--set", "mu=1"], "Did you mean 'nu'"),
        (["solve", "case.yaml", "--set", "nu"], "name=value"),
        (["solve", "case.yaml", "--set", "nu=0,5"], "decimal comma"),
        (["solve", "case.yaml", "--tol", "-1"], "above 0"),
        (["solve", "case.yaml", "--out", "case.yaml/below"], "cannot write"),
        pytest.param(
            ["solve", "case.yaml", "--device", "cuda"],
            "no device",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="has CUDA"),
        ),
        (["eval", "nowhere"], "no saved solution"),
        (["eval", ROOT / "tests/saved/format-1/network.cmfn", "--at", "x=0.5"], "no value for y"),
        (["eval", ROOT / "tests/saved/format-1/network.cmfn", "--expr", "v_x"], "not declared"),
        (["eval", ROOT / "tests/saved/format-1/network.cmfn", "--grid", "99999"], "limit"),
        (["export", ROOT / "tests/saved/format-1/network.cmfn", "--to", "a.xlsx"], ".npz"),
        (["new", "laplas"], "Did you mean 'laplace'"),
    ],
)
def test_wrong_arguments(cmfn, file, arguments, says):
    file(CLEAN)
    ran = cmfn(*arguments)
    assert ran.code == 2
    assert says in ran.err


def test_new_lists_writes_and_never_overwrites(cmfn, tmp_path):
    assert "laplace" in cmfn("new").out
    assert cmfn("new", "cooling_fit").code == 0
    assert (tmp_path / "cooling_fit.csv").read_bytes() == (PROBLEMS / "cooling_fit.csv").read_bytes()
    assert "already exists" in cmfn("new", "cooling_fit").err
    assert cmfn("solve", "cooling_fit.yaml").code == 0
    assert (tmp_path / "outputs/cooling_fit/fit.png").exists()


def test_help_and_version_import_nothing_heavy(cmfn):
    assert cmfn("--version").out == f"cmfn {cmfn_cli.__version__}\n"
    assert python("import sys, cmfn_cli.cli.main; print({'numpy', 'sympy', 'torch'} & set(sys.modules))") == "set()\n"


def test_the_wheel_works_away_from_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert python("import cmfn_cli; print(cmfn_cli.__file__)", **options).startswith(str(tmp_path))
    for arguments in (["new", "laplace"], ["solve", "laplace.yaml", "--method", "newton", "--no-plots"]):
        python("from cmfn_cli.cli.main import main; main()", *arguments, **options)
    assert cmfn_cli.load(tmp_path / "outputs/laplace").converged


def test_the_api_takes_arrays_in_any_form():
    solution = cmfn_cli.solve(
        problem(SQUARE, "laplacian(u) = 0", "u = a*x*y on boundary", parameters={"a": 1}), parameters={"a": 3}
    )
    x, y = np.linspace(0, 1, 4)[:, None], np.array([0.2, 0.5])
    for values in (solution(x, y), solution(y=y, x=x), solution(np.stack(np.broadcast_arrays(x, y), axis=-1))):
        np.testing.assert_allclose(values, 3 * x * y, atol=1e-12)
    many = np.linspace(0, 1.25, 70_000)
    np.testing.assert_allclose(solution(many, 1), np.where(many <= 1, 3 * many, np.nan), atol=1e-12)
    assert solution.evaluate("u_xy", 0.5, 0.5) == pytest.approx(3)
    with pytest.raises(cmfn_cli.InputError, match="each of x, y"):
        solution(0.5)


def test_the_api_changes_no_global_setting():
    code = """
import sys, numpy, torch
def state():
    flags = torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled(), torch.get_default_device()
    return flags, torch.get_rng_state().tolist(), numpy.random.get_state()[1].tolist(), numpy.geterr()
before = state()
import cmfn_cli
with torch.no_grad():
    print(cmfn_cli.solve(sys.argv[1]).metrics["stages"][0]["iterations"], end=" ")
print(state() == before)
"""
    assert python(code, PROBLEMS / "boundary_layer.yaml") == "40 True\n"


def test_memory_and_threads_can_be_limited(cmfn, file):
    ran = cmfn(
        "solve", file(CLEAN), "--method", "newton", "--no-plots", "--json", "--max-memory", "1.5G", "--threads", 2
    )
    from_python = cmfn_cli.solve(file(CLEAN), method="newton", max_memory=3 * 2**29, threads=2)
    for settings in (json.loads(ran.out)["settings"], from_python.metrics["settings"]):
        assert (settings["max_memory"], settings["threads"]) == (3 * 2**29, 2)


@pytest.mark.parametrize(
    ("option", "value"), [("--max-memory", "4"), ("--max-memory", "lots"), ("--threads", "0"), ("--threads", "1.5")]
)
def test_a_limit_that_makes_no_sense_is_refused(cmfn, file, option, value):
    ran = cmfn("solve", file(CLEAN), option, value)
    assert ran.code == 2
    assert ran.err.startswith(option)
