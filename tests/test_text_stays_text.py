import csv
import json

import pytest
from helpers import CLEAN

NAMES = [
    "../../escaped",
    "/tmp/escaped",
    "..",
    r"$\frac{$ 日本",
    "<script>alert(1)</script>",
    '"""\nimport this #',
    "=cmd|' /C calc'!A0",
    "\x1b[2J",
]


@pytest.mark.parametrize("name", NAMES)
def test_a_name_is_only_a_name(cmfn, file, tmp_path, name):
    text = f"name: {json.dumps(name)}\ndescription: {json.dumps(name)}\n{CLEAN}"
    ran = cmfn("solve", file(text), "--method", "newton")
    (folder,) = (tmp_path / "outputs").iterdir()
    assert ran.code == 0
    assert "\x1b" not in ran.out
    assert (folder / "solution.png").exists()
    assert json.loads((folder / "metrics.json").read_text())["name"] == name
    assert "<script" not in (folder / "report.html").read_text()
    cmfn("export", folder, "--to", "exported.py")
    assert "import this" not in (tmp_path / "exported.py").read_text()


def test_the_summary_holds_no_formulas(cmfn, file):
    cmfn(
        "batch",
        file(f"name: '=1+1'\n{CLEAN}", "@risk.yaml").name,
        "--set",
        "nu=-0.5,+1/2",
        "--method",
        "newton",
        "--no-plots",
    )
    with open("outputs/batch/summary.csv") as table:
        rows = [(row["name"], row["file"], row["nu"]) for row in csv.DictReader(table)]
    assert rows == [("'=1+1", "'@risk.yaml", "-0.5"), ("'=1+1", "'@risk.yaml", "'+1/2")]
